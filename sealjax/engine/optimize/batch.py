"""Fit a batch of problems, each from its own start, by the solver that suits them."""

from __future__ import annotations

import numpy as np

from sealjax.engine.backend.batching import Batch
from sealjax.engine.laplace import batched
from sealjax.engine.laplace.batched import HessianRegression
from sealjax.engine.optimize import joint_mode, least_squares
from sealjax.engine.optimize.least_squares import Outcome, Retreat
from sealjax.engine.optimize.optimum import Optimum, polish_all
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Problem


def solve_batch(
    problem: Problem,
    starts: Floats,
    batch: Batch,
    secants: Floats | HessianRegression | None = None,
    retreat: Retreat | None = None,
) -> Outcome:
    """Fit a batch with the solver that suits the problem, without computing standard errors.

    Only the least-squares solver uses `retreat`.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    starts : ndarray
        The starting points in solver coordinates, with one row for each fit.
    batch : Batch
        The inputs of all the fits.
    secants : ndarray or HessianRegression, optional
        For each fit, a guess at the part of the Hessian that the solver does not compute. That is
        what Gauss-Newton leaves out, or the part that comes from Laplace's log determinant. For a
        joint mode it is one guess at the covariance, for all the fits.
    retreat : Retreat, optional
        How to move away from a start whose objective is far too high.

    Returns
    -------
    Outcome
        The point and the objective that each fit reached, and whether it converged.
    """
    if problem.joint_mode:
        return _outcome(joint_mode.fit_all(problem, starts, batch, secants))
    if problem.random:
        return batched.solve(problem, starts, batch, secants)
    assert not isinstance(secants, HessianRegression)
    if problem.suits_least_squares:
        return least_squares.solve(
            problem, starts, batch, secants, retreat=retreat, long_round=False
        )
    return by_newton(problem, starts, batch)


def fit_batch(
    problem: Problem, starts: Floats, batch: Batch, secants: Floats | None = None
) -> list[Optimum]:
    """Fit a batch from starts that are near the optima, with each fit's covariance.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    starts : ndarray
        The starting points in solver coordinates, with one row for each fit.
    batch : Batch
        The inputs of all the fits.
    secants : ndarray, optional
        With random effects, a guess at the Hessian of half the log determinant. For a joint mode,
        a guess at the covariance.

    Returns
    -------
    list of Optimum
        The point that each fit reached.
    """
    if problem.joint_mode:
        return joint_mode.fit_all(problem, starts, batch, secants)
    if problem.random:
        return batched.fit_all(problem, starts, batch, secants)
    return polish_all(problem, starts, batch)


def by_newton(problem: Problem, starts: Floats, batch: Batch) -> Outcome:
    """Fit a batch by damped Newton steps with the exact Hessian.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    starts : ndarray
        The starting points in solver coordinates, with one row for each fit.
    batch : Batch
        The inputs of all the fits.

    Returns
    -------
    Outcome
        The point and the objective that each fit reached, and whether it converged.
    """
    return _outcome(polish_all(problem, starts, batch))


def _outcome(optima: list[Optimum]) -> Outcome:
    ends = ((optimum.point, optimum.value, optimum.converged) for optimum in optima)
    return Outcome(*map(np.array, zip(*ends, strict=True)))
