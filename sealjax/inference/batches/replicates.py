"""Fit a batch of variations on one case, from its optimum, with a second try where needed."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sealjax.engine.backend.batching import Batch, run, run_many
from sealjax.engine.derivatives import reported_scalars
from sealjax.engine.laplace import batched
from sealjax.engine.laplace.batched import HessianRegression
from sealjax.engine.optimize import joint_mode
from sealjax.engine.optimize.batch import by_newton, solve_batch
from sealjax.engine.optimize.least_squares import Outcome
from sealjax.engine.optimize.minimise import SAME_OPTIMUM, check_solver
from sealjax.engine.optimize.optimum import Optimum, at_edge, on_bounds
from sealjax.engine.parameters import Floats, Mask
from sealjax.inference import search
from sealjax.inference.case import Case
from sealjax.inference.solution import Solution

_STRAY_IN_SES, _FAR_IN_SES = 0.5, 3.0
# A variance this near its bound is on it. The second number serves where the fit gives no SE.
_TOUCHING_IN_SES, _TOUCHING = 1e-3, 1e-8


class Replicates(NamedTuple):
    """Fitted replicates, with a row for each. `scalars` are the reported single numbers."""

    points: Floats
    objective: Floats
    converged: Mask
    scalars: dict[str, Any]


class Guesses(NamedTuple):
    """The predicted optimum of each replicate.

    `secants` predict the part of the Hessian there that the solver does not compute.
    """

    points: Floats
    secants: Floats | HessianRegression | None = None


def _scalars(case: Case, points: Floats, batch: Batch) -> dict[str, Any]:
    problem = case.model.problem
    if problem.has_many_effects(batch.shared):
        found = run(reported_scalars, problem, points, replace(batch, singly=True))
        return {name: np.array(column) for name, column in found.items()}
    return dict(run_many(reported_scalars, problem, points, case.batched(batch), small_output=True))


def _replicates(case: Case, outcome: Outcome, batch: Batch) -> Replicates:
    return Replicates(*outcome, _scalars(case, outcome.points, batch))


def _fit(solution: Solution, guesses: Guesses, batch: Batch) -> Replicates:
    case, (points, secants) = solution.case, guesses
    secants = solution.curvature_guess if secants is None else secants
    retreat = case.search.retreat(case.model, solution.optimum)
    outcome = solve_batch(case.model.problem, points, batch, secants, retreat)
    return _replicates(case, outcome, batch)


def with_process_error(case: Case, fits: Replicates, batch: Batch, shocks: Floats) -> Replicates:
    """Move each replicate's random effects as if their means had been the normal `shocks`.

    This adds the part of their variance that resampling the data cannot give. That part is small in
    a year that is well observed, and is all of the process variance in a projection.
    """
    points, problem = fits.points.copy(), case.model.problem
    shifts = (joint_mode if problem.joint_mode else batched).shifts_of_modes(
        problem, points, batch, shocks
    )
    points[fits.converged, len(problem.names) :] += shifts[fits.converged]
    return fits._replace(points=points, scalars=_scalars(case, points, batch))


def about_the_fit(solution: Solution, fits: Replicates, batch: Batch, truth: Floats) -> Replicates:
    """Add each replicate's errors in its own `truth` of random effects to the `solution`'s effects.

    The states of replicates then vary as the fit's estimates of them do, and not as new states do.
    """
    own, points = slice(len(solution.case.parameters), None), fits.points.copy()
    points[:, own] += solution.optimum.point[own] - truth[:, own]
    return fits._replace(points=points, scalars=_scalars(solution.case, points, batch))


def _standard_errors(base: Optimum) -> Floats:
    """Return the parameters' SEs in solver coordinates. They are NaN where one is not free."""
    return np.sqrt(np.where(base.free, base.covariance.diagonal()[: len(base.free)], np.nan))


def ended_on_bound(solution: Solution, points: Floats) -> Mask:
    """Mark the replicates of a `solution` whose `points` have a parameter on a bound.

    The objective is level where the SD of random effects is 0, so a fit stops just short of that.
    """
    problem, inputs = solution.case.model.problem, solution.case.inputs
    marked = on_bounds(problem, points, inputs)
    if problem.random:
        (lower, upper), own = problem.box(inputs), points[:, : len(problem.names)]
        reach = np.nan_to_num(_TOUCHING_IN_SES * _standard_errors(solution.optimum), nan=_TOUCHING)
        # With a huge SE, the whole range could otherwise count as its own end.
        reach = np.minimum(reach, _TOUCHING_IN_SES * (upper - lower))
        marked |= np.minimum(own - lower, upper - own) < reach
    return np.asarray(marked.any(axis=1))


def _far(solution: Solution, points: Floats) -> Any:
    """Mark the replicates with new random effects that ended far from the `solution`.

    Their data are unlike the fit's, so the start from the fit may have led to a local optimum.
    """
    model, base = solution.case.model, solution.optimum
    if not model.random or model.innovations:
        return False
    moved = np.abs(points - base.point)[:, : len(base.free)]
    return (moved > _FAR_IN_SES * _standard_errors(base)).any(axis=1)


def fit_replicates(
    solution: Solution,
    batch: Batch,
    count: int,
    guesses: Guesses | None = None,
    afresh: bool = False,
) -> Replicates:
    """Fit each of the `count` rows of a `batch`, from its guess or from the `solution`.

    A row that failed, or that may be at a local optimum, is tried again from other starts. With
    `afresh`, every row also gets a fresh start, because its data may be unlike the solution's.
    """
    case, base = solution.case, solution.optimum
    problem, from_base = case.model.problem, np.tile(base.point, (count, 1))
    fits = _fit(solution, guesses or Guesses(from_base), batch)

    def try_again(rows: Any, points: Floats, secants: Floats | None = None) -> None:
        _keep_better(fits, rows, _fit(solution, Guesses(points, secants), batch.take(rows)))

    if guesses and len(strayed := _strayed(fits, guesses, base)):
        try_again(strayed, from_base[strayed])
    doubtful = ended_on_bound(solution, fits.points) | _far(solution, fits.points)
    if len(stuck := np.flatnonzero(doubtful | (afresh or at_edge(problem, base, case.inputs)))):
        # A single fit begins with no guess at the Hessian, so this start takes the same path.
        is_own = problem.random and not problem.innovations
        no_guess = np.zeros((len(problem.names),) * 2) if is_own else None
        for points in case.search.fresh_points(case, batch.take(stuck), len(stuck)):
            try_again(stuck, points, no_guess)
    misled = search.misled(case.model, fits.scalars)
    if len(suspect := np.flatnonzero(~fits.converged | misled | _poor(case, fits, base))):
        for points in case.search.second_points(case, from_base[suspect], batch.take(suspect)):
            try_again(suspect, points)
        _finish(case, fits, batch)
    return fits


def _poor(case: Case, fits: Replicates, base: Optimum) -> Any:
    """Mark the fits whose objective is higher than chance explains, at about 1/2 for each datum."""
    data = sum(int(own.used.sum()) for own in case.observations)
    expected = base.value + abs(base.value) + data
    return fits.objective > (expected + search.MUCH_WORSE if data else np.inf)


def _finish(case: Case, fits: Replicates, batch: Batch) -> None:
    """Try slower ways on the rows that have still not converged."""
    problem = case.model.problem
    rows = np.flatnonzero(~fits.converged & np.isfinite(fits.objective))
    if len(rows) and problem.suits_least_squares:
        # A stiff penalty that acts in several years at once needs the exact Hessian.
        part = batch.take(rows)
        finished = _replicates(case, by_newton(problem, fits.points[rows], part), part)
        _replace_rows(fits, rows, finished, finished.converged)
    rows = np.flatnonzero(~fits.converged)
    if len(rows) and case.search.tries_rows_alone(case.model):
        solver = check_solver(case.search.first_solver(case.model), problem)
        alone = (case.with_inputs(batch.row(row)) for row in rows.tolist())
        optima = (search.best(case.search.attempts(own, solver)).optimum for own in alone)
        ends = ((optimum.point, optimum.value, optimum.converged) for optimum in optima)
        outcome = Outcome(*map(np.array, zip(*ends, strict=True)))
        _keep_better(fits, rows, _replicates(case, outcome, batch.take(rows)))


def _strayed(fits: Replicates, guesses: Guesses, base: Optimum) -> Any:
    """Return the rows that ended far from their guess, which may have led to a local optimum."""
    own = slice(len(base.free))
    reach = _STRAY_IN_SES * np.sqrt(np.where(base.free, base.covariance.diagonal()[own], np.inf))
    near = (np.abs(fits.points - guesses.points)[:, own] < reach).all(axis=1)
    return np.flatnonzero(~(near & fits.converged))


def _keep_better(fits: Replicates, rows: Any, others: Replicates) -> None:
    margin = np.where(others.converged, SAME_OPTIMUM, -SAME_OPTIMUM)
    _replace_rows(fits, rows, others, others.objective < fits.objective[rows] + margin)


def _replace_rows(fits: Replicates, rows: Any, others: Replicates, chosen: Mask) -> None:
    columns = zip(
        (*fits[:3], *fits.scalars.values()), (*others[:3], *others.scalars.values()), strict=True
    )
    for whole, part in columns:
        whole[rows[chosen]] = part[chosen]
