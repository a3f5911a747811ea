"""Fit a batch of problems that have random effects."""

from __future__ import annotations

import numpy as np

from sealjax.engine.backend.batching import Batch
from sealjax.engine.laplace.marginal import MarginalObjective
from sealjax.engine.optimize.least_squares import Outcome
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Problem

_LOOSE = 1e-3


def solve(problem: Problem, starts: Floats, batch: Batch, base: Floats) -> Outcome:
    """Fit a batch of problems that have random effects, without computing standard errors.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    starts : ndarray
        The starting points in solver coordinates, with one row for each fit.
    batch : Batch
        The inputs of all the fits.
    base : ndarray
        The optimum for the batch's shared inputs, in solver coordinates.

    Returns
    -------
    Outcome
        The point and the objective that each fit reached, and whether it converged.
    """
    count, rows = len(problem.names), len(starts)
    shared, approximation = MarginalObjective(problem, batch.shared), np.zeros((count, count))
    if centre := shared.at(base):
        approximation = np.nan_to_num(shared.half_logdet_hessian(centre, approximation)[0])
    points, values, converged = starts.copy(), np.full(rows, np.inf), np.zeros(rows, bool)
    for row in range(rows):
        objective = MarginalObjective(problem, batch.row(row))
        if here := objective.at(starts[row], _LOOSE):
            here, _, converged[row] = objective.descend(here, approximation)
            points[row] = np.pad(here.mode.point, (0, len(base) - len(here.mode.point)))
            values[row] = here.value
    return Outcome(points, values, converged)
