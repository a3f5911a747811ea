"""Fit a batch of variations on one case, from its optimum, with a second try where needed."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sealjax.assessment import starts
from sealjax.assessment.case import Case
from sealjax.engine import least_squares
from sealjax.engine.derivatives import reported
from sealjax.engine.lanes import Batch, run
from sealjax.engine.optimum import Optimum
from sealjax.engine.parameters import Floats, Mask


class Replicates(NamedTuple):
    """A row a replicate. `scalars` has each reported number that is not a series."""

    points: Floats
    objective: Floats
    converged: Mask
    scalars: dict[str, Any]


def _fit(case: Case, points: Floats, batch: Batch) -> Replicates:
    outcome = least_squares.solve(case.model.problem, points, batch)
    report = run(reported, case.model.problem, outcome.points, batch)
    scalars = {name: value for name, value in report.items() if value.ndim == 1}
    return Replicates(outcome.points, outcome.objective, outcome.converged, scalars)


def fit_replicates(case: Case, base: Optimum, batch: Batch, count: int) -> Replicates:
    optimum = base.point
    first = _fit(case, np.tile(optimum, (count, 1)), batch)
    trapped = starts.trapped(case.model, first.scalars)
    # Chance alone adds about a half for each survey, and more to a fit that was poor already.
    poor = first.objective > 2 * base.value + len(case.scenario.surveys) + starts.MUCH_WORSE
    doubtful = np.flatnonzero(~first.converged | trapped | poor)
    if not len(doubtful):
        return first
    again = batch.take(doubtful)
    moved, _ = starts.balanced(case, np.tile(optimum, (len(doubtful), 1)), again)
    second = _fit(case, moved, again)
    margin = np.where(second.converged, starts.SAME_OPTIMUM, -starts.SAME_OPTIMUM)
    better = second.objective < first.objective[doubtful] + margin
    columns = zip(
        (*first[:3], *first.scalars.values()), (*second[:3], *second.scalars.values()), strict=True
    )
    for whole, part in columns:
        whole[doubtful[better]] = part[better]
    return first
