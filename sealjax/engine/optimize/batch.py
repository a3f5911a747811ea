"""Fit a batch of problems, each from its own start, by the solver that suits them."""

from __future__ import annotations

import numpy as np

from sealjax.engine.backend.batching import Batch
from sealjax.engine.laplace import marginal
from sealjax.engine.optimize import least_squares
from sealjax.engine.optimize.least_squares import Outcome, Retreat
from sealjax.engine.optimize.optimum import polish_all
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Problem


def solve_batch(
    problem: Problem,
    starts: Floats,
    batch: Batch,
    base: Floats,
    secants: Floats | None = None,
    retreat: Retreat | None = None,
) -> Outcome:
    """Fit each row of `starts`, with no standard errors. `base` is the shared inputs' optimum.

    Only the least-squares solver uses `secants` and `retreat`.
    """
    if problem.random:
        return marginal.solve(problem, starts, batch, base)
    if problem.suits_least_squares:
        return least_squares.solve(
            problem, starts, batch, secants, retreat=retreat, long_round=False
        )
    return by_newton(problem, starts, batch)


def by_newton(problem: Problem, starts: Floats, batch: Batch) -> Outcome:
    """Fit each row of `starts` by damped Newton steps on the exact Hessian."""
    ends = ((o.point, o.value, o.converged) for o in polish_all(problem, starts, batch))
    return Outcome(*map(np.array, zip(*ends, strict=True)))
