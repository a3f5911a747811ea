"""The fused least-squares solver, which is used for warm starts and for batches.

A batch runs in short rounds of Gauss-Newton iterations. Only the unfinished fits go on to the next
round, so few fits have to wait for the slowest. No fit reads another's values, so a result does not
depend on the batch that it is in.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sealjax.engine.backend.batching import Batch, run_many, run_one
from sealjax.engine.optimize.gauss_newton import NEAR_OPTIMUM, TOLERANCE, RoundResult, iterate
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import BOX, Inputs, Problem


class Round(NamedTuple):
    """The limits of one round of iterations.

    Parameters
    ----------
    max_passes : float
        The largest number of evaluations of the residuals.
    max_rise : float, optional
        How much the objective may rise in an uphill step.
    tolerance : float, optional
        A fit stops when its Newton decrement is below this.
    last_step_below : float, optional
        If the Newton decrement is below this at the end of the round, the fit takes one last step
        without evaluating it.
    """

    max_passes: float
    max_rise: float = 10.0
    tolerance: float = TOLERANCE
    last_step_below: float = TOLERANCE


class Retreat(NamedTuple):
    """A rule for moving away from a start whose objective is far too high.

    Parameters
    ----------
    step : ndarray
        The step in solver coordinates. It is repeated for as long as the objective falls.
    threshold : float
        The rule applies only if the objective at the start is above this.
    """

    step: Floats
    threshold: float


class Outcome(NamedTuple):
    """The results of a batch of fits, with one row for each fit.

    Parameters
    ----------
    points : ndarray
        The points reached, in solver coordinates.
    objective : ndarray
        The objective of each fit.
    converged : ndarray
        Whether each fit converged.
    """

    points: Floats
    objective: Floats
    converged: Mask


STANDARD_ROUND, LONG_ROUND = Round(60.0), Round(600.0, max_rise=0.0)
# Before those two rounds, a batch takes short rounds with these numbers of passes. The key says
# whether the starts are near their optima.
_SHORT_ROUNDS = {True: (2.0, 1.0, 2.0, 8.0), False: (7.0, 4.0, 10.0)}


def solver_inputs(problem: Problem, inputs: Inputs, retreat: Retreat | None) -> dict[str, Any]:
    """Add to the inputs all that `iterate` reads, except for the limits of a round.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    inputs : dict
        The data, bounds and priors.
    retreat : Retreat or None
        How to move away from a start whose objective is far too high.

    Returns
    -------
    dict
        The inputs, with the bounds in solver coordinates, a zero secant matrix and the retreat.
    """
    if problem.objective is not None:
        raise ValueError("The least-squares solver needs an objective made of residuals alone.")
    size = len(problem.names)
    step, threshold = retreat or (np.zeros(size), np.inf)
    own = {"secant": np.zeros((size, size)), "retreat": step, "retreat_above": threshold}
    return {**inputs, **dict(zip(BOX, problem.box(inputs), strict=True)), **own}


def _prepared(
    problem: Problem, batch: Batch, count: int, secants: Floats | None, retreat: Retreat | None
) -> Batch:
    shared, varying = solver_inputs(problem, batch.shared, retreat), dict(batch.varying)
    for side, key in zip(("lower", "upper"), BOX, strict=True):
        if side in varying:
            varying[key] = problem.to_point(varying[side])
    none = np.broadcast_to(shared["secant"], (count, *shared["secant"].shape))
    varying["secant"] = none if secants is None else secants
    return Batch(shared, varying)


def _run(problem: Problem, points: Floats, batch: Batch, limits: Round) -> RoundResult:
    reached: RoundResult = run_many(
        iterate, problem, points, batch.sharing(**limits._asdict()), small_output=problem.small
    )
    return reached


def one_round(problem: Problem, start: Floats, inputs: Inputs, limits: Round) -> Floats:
    """Run one round of iterations for a single fit.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    start : ndarray
        The starting point, in solver coordinates.
    inputs : dict
        The data, bounds and priors.
    limits : Round
        The limits of the round.

    Returns
    -------
    ndarray
        The point reached, in solver coordinates.
    """
    own = solver_inputs(problem, inputs, None) | limits._asdict()
    point: Floats = run_one(iterate, problem, start, own).points
    return point


def gradients_at(problem: Problem, points: Floats, batch: Batch) -> tuple[Floats, Floats]:
    """Compute the gradient and the Gauss-Newton matrix at points, even outside the bounds.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    points : ndarray
        The points in solver coordinates, with one row for each fit.
    batch : Batch
        The inputs of all the fits.

    Returns
    -------
    tuple of ndarray
        The gradients and the matrices, with the fits on the first axis.
    """
    free = np.full(len(problem.names), np.inf)
    batch = _prepared(problem, batch, len(points), None, None)
    unbounded = batch.sharing(**dict(zip(BOX, (-free, free), strict=True)))
    reached = _run(problem, points, unbounded, Round(1.0))
    return reached.gradient, reached.gauss_newton


def solve(
    problem: Problem,
    starts: Floats,
    batch: Batch,
    secants: Floats | None = None,
    *,
    retreat: Retreat | None = None,
    long_round: bool = True,
) -> Outcome:
    """Fit a batch by least squares, without computing standard errors.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    starts : ndarray
        The starting points in solver coordinates, with one row for each fit.
    batch : Batch
        The inputs of all the fits.
    secants : ndarray, optional
        For each fit, a guess at the part of the Hessian that Gauss-Newton leaves out. Give these
        only if the starts are near their optima.
    retreat : Retreat, optional
        How to move away from a start whose objective is far too high.
    long_round : bool, optional
        Whether fits that are still unfinished get a last, long round.

    Returns
    -------
    Outcome
        The point and the objective that each fit reached, and whether it converged.
    """
    batch = _prepared(problem, batch, len(starts), secants, retreat)
    short = _SHORT_ROUNDS[secants is not None]
    long = [STANDARD_ROUND, LONG_ROUND] if long_round else [STANDARD_ROUND]
    first, *later = *(Round(n, last_step_below=NEAR_OPTIMUM) for n in short), *long
    reached = _run(problem, starts, batch, first)
    for limits in later:
        if reached.stopped.all():
            break
        rows = np.flatnonzero(~reached.stopped)
        part = Batch(batch.shared, {**batch.varying, "secant": reached.secant}).take(rows)
        latest = _run(problem, reached.points[rows], part, limits)
        for whole, own in zip(reached, latest, strict=True):
            whole[rows] = own
    return Outcome(*reached[:3])
