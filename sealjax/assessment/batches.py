"""Many fits at once, each with its standard errors and its verdict."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sealjax.assessment.case import Case
from sealjax.engine.delta import standard_errors
from sealjax.engine.derivatives import reported_with_derivatives, run_derivatives
from sealjax.engine.lanes import Batch
from sealjax.engine.optimum import Optimum
from sealjax.engine.parameters import PARAMETER_INPUTS, Floats
from sealjax.engine.problem import Inputs, Problem
from sealjax.models.model import DERIVED, SERIES

# Each set of varying inputs is compiled apart, so these cheap ones always vary.
_ALWAYS_VARYING = (*PARAMETER_INPUTS, "surveys", "survey_weight")


def shapes(case: Case) -> tuple[tuple[int, ...], ...]:
    return tuple(array.shape for array in case.inputs.values())


def stacked(cases: Sequence[Case], singly: bool) -> Batch:
    """Of cases with the same shapes."""
    first, varying = cases[0].inputs, {}
    for key, array in first.items():
        column = [case.inputs[key] for case in cases]
        if key in _ALWAYS_VARYING or any(other is not array for other in column):
            rows = np.array(column)
            if key in _ALWAYS_VARYING or (rows != array).any():
                varying[key] = rows
    return Batch(first, varying, singly)


def shortened(batch: Batch, cases: Sequence[Case]) -> Batch:
    """Without the spare years that keep a single refit from compiling, which a batch would feel."""
    if batch.singly or cases[0].model.random:
        return batch
    years = max(case.scenario.timeline.short_length for case in cases)

    def cut(inputs: Inputs) -> Inputs:
        return {k: a[..., :years, :] if k == "future_catch" else a for k, a in inputs.items()}

    return Batch(cut(batch.shared), cut(batch.varying))


@dataclass(frozen=True)
class Reports:
    """A row a fit: all that it reports, and the SEs, which are NaN unless it converged."""

    values: dict[str, Any]
    errors: dict[str, Floats]

    def headline(self, names: Sequence[str], now: Any) -> tuple[Floats, Floats]:
        """Estimates and SEs of the parameters, the stock in the years `now`, and the derived."""
        rows = np.arange(len(self.values["D"]))
        estimates, errors = (
            np.column_stack(
                [t[n][rows, now] if n in SERIES else t[n] for n in (*names, *SERIES, *DERIVED)]
            )
            for t in (self.values, self.errors)
        )
        return estimates, errors


def covariances(optima: Sequence[Optimum]) -> Floats:
    return np.array([o.covariance if o.converged else o.covariance * np.nan for o in optima])


def reports(problem: Problem, optima: Sequence[Optimum], batch: Batch) -> Reports:
    points, matrices = np.array([optimum.point for optimum in optima]), covariances(optima)
    values, slopes = run_derivatives(reported_with_derivatives, problem, points, batch)
    values.update(zip(problem.names, problem.to_natural(points, batch.merged).T, strict=True))
    names = (*problem.names, *SERIES, *DERIVED)
    with np.errstate(over="ignore", invalid="ignore"):
        return Reports(values, {name: standard_errors(slopes[name], matrices) for name in names})
