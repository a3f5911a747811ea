"""Everything that a reader of a fit must be told."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from sealjax.assessment.case import Case
from sealjax.engine.health import Flag, convergence_flags, listed, parameter_flags
from sealjax.engine.laplace import find_mode
from sealjax.engine.optimum import Optimum
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import EFFECTS, Inputs

# In standard errors: one survey's miss, and the root mean square of all.
_BAD_MISS = 3.0
_BAD_TYPICAL_MISS = 2.0
# The random effects' SD given the data, in their least certain direction. Without data it is 1.
_FLAT_MODE = 2.0


def fit_flags(case: Case, optimum: Optimum, values: Inputs, errors: Floats) -> Iterator[Flag]:
    """The gravest first. `values` are the reported ones, and `errors` the parameters' SEs."""
    yield from convergence_flags(case.model.names, optimum)
    if case.model.random:
        yield from _laplace_flags(case, optimum)
    yield from alarm_flags(case, values)
    yield from _survey_flags(case, values)
    for parameter, se in zip(case.parameters, errors.tolist(), strict=True):
        yield from parameter_flags(parameter, float(values[parameter.name]), se)


def _laplace_flags(case: Case, optimum: Optimum) -> Iterator[Flag]:
    """As a mode flattens, the approximation falls without limit, and draws the fit to it."""
    point = optimum.point[: len(case.parameters) + len(case.inputs[EFFECTS])]
    mode = find_mode(case.model.problem, point, case.inputs, math.inf)
    if mode and (spread := np.linalg.norm(mode.root, 2)) > _FLAT_MODE:
        yield Flag(
            "laplace_doubtful",
            f"Laplace's approximation is poor here: the random effects are {spread:.2g} times as "
            "uncertain with the data as without. Tighten the priors on the process, or sample.",
        )


def alarm_flags(case: Case, values: Inputs) -> Iterator[Flag]:
    time = case.scenario.timeline
    for alarm in case.model.alarms:
        for code, message in alarm.messages.items():
            year = time.first_year + int(values[f"first_{code}"])
            if year <= time.last_year:
                yield Flag(code, message.format(year=year))


def _survey_flags(case: Case, values: Inputs) -> Iterator[Flag]:
    surveys = case.scenario.surveys
    residuals = values["survey_residuals"][: len(surveys)].tolist()
    missed = [
        f"{survey.label} ({abs(miss):.1f} SEs {'above' if miss > 0 else 'below'} the model)"
        for survey, miss in zip(surveys, residuals, strict=True)
        if abs(miss) > _BAD_MISS
    ]
    typical = math.hypot(*residuals) / len(surveys) ** 0.5
    if missed:
        what = f"the survey{'s' if len(missed) > 1 else ''} of {listed(missed)}"
    elif typical > _BAD_TYPICAL_MISS:
        what = f"the surveys, typically by {typical:.1f} SEs"
    else:
        return
    yield Flag(
        "survey_misfit",
        f"The model badly misses {what}. The standard errors assume that it is right, "
        "and so are too small.",
    )
