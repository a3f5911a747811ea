"""The fused least-squares solver, for warm refits and batches.

Lanes run in short rounds of `gauss_newton`, and only the unfinished go on, so few wait for the
slowest. No lane reads another, so a fit does not depend on the batch that it is in.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sealjax.engine.backend.batching import Batch, run_many, run_one
from sealjax.engine.optimize.gauss_newton import NEAR_OPTIMUM, TOLERANCE, RoundResult, iterate
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import BOX, Inputs, Problem


class Round(NamedTuple):
    """The most passes, and how far uphill a step may go.

    A lane stops at a decrement that is `enough`. Below `onward`, it ends on a last, free step.
    """

    max_passes: float
    max_rise: float = 10.0
    tolerance: float = TOLERANCE
    last_step_below: float = TOLERANCE


class Retreat(NamedTuple):
    """From a start whose objective is `hopeless`, go by this `step` for as long as that helps."""

    step: Floats
    threshold: float


class Outcome(NamedTuple):
    """A row a fit."""

    points: Floats
    objective: Floats
    converged: Mask


STANDARD_ROUND, LONG_ROUND = Round(60.0), Round(600.0, max_rise=0.0)
# Before those, a batch takes short rounds, sized for starts that are near or are not.
_SHORT_ROUNDS = {True: (2.0, 1.0, 2.0, 8.0), False: (7.0, 4.0, 10.0)}


def solver_inputs(problem: Problem, inputs: Inputs, retreat: Retreat | None) -> dict[str, Any]:
    """With all that `iterate` reads, but for a round's limits."""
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
    own = solver_inputs(problem, inputs, None) | limits._asdict()
    point: Floats = run_one(iterate, problem, start, own).points
    return point


def gradients_at(problem: Problem, points: Floats, batch: Batch) -> tuple[Floats, Floats]:
    """The gradient and the Gauss-Newton matrix at each point, even one outside the bounds."""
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
    """Fit each row of `starts`, in solver coordinates. Only if `patient` is the last round run.

    Starts that are near their optima may come with `secants`: guesses at the curvature there
    that Gauss-Newton leaves out.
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
