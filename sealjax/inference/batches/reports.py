"""Many fits at once, each with its standard errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sealjax.engine.backend.batching import Batch
from sealjax.engine.delta import linearise, standard_errors
from sealjax.engine.derivatives import reported_with_derivatives, run_derivatives
from sealjax.engine.optimize.optimum import Optimum
from sealjax.engine.parameters import PARAMETER_INPUTS, Floats
from sealjax.inference.case import Case


def stacked(cases: Sequence[Case], singly: bool) -> Batch:
    """Return the inputs of cases that have the same shapes, as one batch."""
    first, varying = cases[0].inputs, {}
    always = (*PARAMETER_INPUTS, *cases[0].always_varying)
    for key, array in first.items():
        column = [case.inputs[key] for case in cases]
        if key in always or any(other is not array for other in column):
            rows = np.array(column)
            if key in always or (rows != array).any():
                varying[key] = rows
    return Batch(first, varying, singly)


@dataclass(frozen=True)
class Reports:
    """The reports of many fits, with a row for each. `errors` are the headline results' SEs."""

    values: dict[str, Any]
    errors: dict[str, Floats]

    def headline(self, case: Case, now: Any) -> tuple[Floats, Floats]:
        """Return the estimates and SEs of the case's `columns`, with series in the years `now`.

        A series is NaN in a fit that cannot give it for that year.
        """
        rows, series = np.arange(len(self.errors[case.columns[0]])), case.series
        years = int(np.max(now)) + 1
        known = np.broadcast_to(case.known_years(self.values, years), (len(rows), years))[rows, now]
        estimates, errors = (
            np.column_stack(
                [t[n][rows, now] * known if n in series else t[n] for n in case.columns]
            )
            for t in (self.values, self.errors)
        )
        return estimates, errors


def covariances(optima: Sequence[Optimum]) -> Floats:
    """Return each fit's inverse Hessian, which is NaN unless it converged."""
    return np.array([o.covariance if o.converged else o.covariance * np.nan for o in optima])


def reports(case: Case, optima: Sequence[Optimum], batch: Batch) -> Reports:
    """Return the reports of fits that are all of the same model as `case`."""
    problem, points = case.model.problem, np.array([optimum.point for optimum in optima])
    if problem.has_many_effects(batch.shared):
        each = [linearise(problem, optimum, batch.row(at)) for at, optimum in enumerate(optima)]
        known = [1.0 if optimum.converged else np.nan for optimum in optima]
        return Reports(
            {name: np.array([own.values[name] for own in each]) for name in each[0].values},
            {
                name: np.array([own.se(name) * one for own, one in zip(each, known, strict=True)])
                for name in case.columns
            },
        )
    values, derivatives = run_derivatives(reported_with_derivatives, problem, points, batch)
    values.update(zip(problem.names, problem.to_natural(points, batch.merged).T, strict=True))
    with np.errstate(over="ignore", invalid="ignore"):
        matrices = case.covariances(covariances(optima), values, derivatives, batch)
        errors = {name: standard_errors(derivatives[name], matrices) for name in case.columns}
    return Reports(values, errors)
