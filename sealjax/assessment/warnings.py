"""The warnings that are about seal models: surveys that are missed, and a poor approximation."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sealjax.engine.laplace.mode import find_mode
from sealjax.engine.optimize.convergence import FitWarning, listed
from sealjax.engine.optimize.optimum import Optimum
from sealjax.engine.problem import EFFECTS, Inputs
from sealjax.inference.case import BAD_TYPICAL_MISS, Case
from sealjax.stock.surveys import Survey

# The miss of one survey, in standard errors, from which the fit is called bad.
_BAD_MISS = 3.0
# The mode is too flat if the random effects have this SD in their least certain direction, given
# the data. Without any data, that SD is 1.
_FLAT_MODE = 2.0


def laplace_warnings(case: Case, optimum: Optimum) -> Iterator[FitWarning]:
    """Yield a warning if the random effects' mode is too flat for Laplace's approximation.

    As the mode flattens, the approximate objective falls without limit, and the fit is drawn
    towards that point.
    """
    point = optimum.point[: len(case.parameters) + len(case.inputs[EFFECTS])]
    mode = find_mode(case.model.problem, point, case.inputs, math.inf)
    if mode and (spread := np.linalg.norm(mode.factor.root, 2)) > _FLAT_MODE:
        yield FitWarning(
            "laplace_doubtful",
            f"Laplace's approximation is poor here: the random effects are {spread:.2g} times as "
            "uncertain with the data as without. Tighten the priors on the process, or sample.",
        )


def survey_warnings(surveys: Sequence[Survey], values: Inputs) -> Iterator[FitWarning]:
    """Yield a warning if the model misses one of the `surveys` by far, or all by much."""
    residuals = values["survey_residuals"][: len(surveys)].tolist()
    missed = [
        f"{survey.label} ({abs(miss):.1f} SEs {'above' if miss > 0 else 'below'} the model)"
        for survey, miss in zip(surveys, residuals, strict=True)
        if abs(miss) > _BAD_MISS
    ]
    typical = math.hypot(*residuals) / len(surveys) ** 0.5
    if missed:
        what = f"the survey{'s' if len(missed) > 1 else ''} of {listed(missed)}"
    elif typical > BAD_TYPICAL_MISS:
        what = f"the surveys, typically by {typical:.1f} SEs"
    else:
        return
    yield FitWarning(
        "survey_misfit",
        f"The model badly misses {what}. The standard errors assume that it is right, "
        "and so are too small.",
    )
