"""Fit a batch of variations on one case, from its optimum, with a second try where needed."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sealjax.assessment import starts
from sealjax.assessment.batches import shortened
from sealjax.assessment.case import Case
from sealjax.engine import laplace, least_squares, marginal
from sealjax.engine.derivatives import reported_scalars
from sealjax.engine.lanes import Batch, run_many
from sealjax.engine.minimise import SAME_OPTIMUM
from sealjax.engine.optimum import Optimum, at_edge, on_bounds, polish_all
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import EFFECTS

_STRAY_IN_SES = 0.5


class Replicates(NamedTuple):
    """A row a replicate. `scalars` has each reported number that is not a series."""

    points: Floats
    objective: Floats
    converged: Mask
    scalars: dict[str, Any]


class Guesses(NamedTuple):
    """A row a replicate: its optimum, and the curvature there that Gauss-Newton leaves out."""

    points: Floats
    secants: Floats | None = None


def _scalars(case: Case, points: Floats, batch: Batch) -> dict[str, Any]:
    short = shortened(batch, [case])
    return dict(run_many(reported_scalars, case.model.problem, points, short, slim=True))


def _fit(case: Case, guesses: Guesses, batch: Batch, base: Optimum) -> Replicates:
    problem, (points, secants) = case.model.problem, guesses
    if case.model.random:
        outcome = marginal.solve(problem, points, batch, base.point)
    else:
        retreat = starts.retreat(case.model, base)
        outcome = least_squares.solve(
            problem, points, batch, secants, retreat=retreat, patient=False
        )
    scalars = _scalars(case, outcome.points, batch)
    return Replicates(outcome.points, outcome.objective, outcome.converged, scalars)


def with_process_error(case: Case, fits: Replicates, batch: Batch, shocks: Floats) -> Replicates:
    """Each replicate's random effects, moved as if their means had been the normal `shocks`.

    That adds the part of their variance that resampling the data cannot: little in a year that
    is well observed, and all of the process variance in a projection.
    """
    count = len(case.parameters)
    fitted = count + len(case.inputs[EFFECTS])
    points = fits.points.copy()
    for row in np.flatnonzero(fits.converged).tolist():
        inputs = batch.row(row)
        mode = laplace.find_mode(case.model.problem, points[row, :fitted], inputs, np.inf)
        assert mode is not None
        root, (past, future) = mode.root, np.split(shocks[row], [fitted - count])
        points[row, count:] += np.concatenate([root.T @ (root @ past), future])
    return fits._replace(points=points, scalars=_scalars(case, points, batch))


def fit_replicates(
    case: Case, base: Optimum, batch: Batch, count: int, guesses: Guesses | None = None
) -> Replicates:
    from_base = Guesses(np.tile(base.point, (count, 1)))
    first = _fit(case, guesses or from_base, batch, base)
    if guesses and len(strayed := _strayed(first, guesses, base)):
        plain = _fit(case, Guesses(from_base.points[strayed]), batch.take(strayed), base)
        _keep_better(first, strayed, plain)
    problem = case.model.problem
    edge = on_bounds(problem, first.points, case.inputs).any(axis=1)
    if len(stuck := np.flatnonzero(edge | at_edge(problem, base, case.inputs))):
        part = batch.take(stuck)
        fresh = Guesses(starts.fresh_points(case, part, len(stuck)))
        _keep_better(first, stuck, _fit(case, fresh, part, base))
    trapped = starts.trapped(case.model, first.scalars)
    # Chance alone adds about a half for each survey, and more to a fit that was poor already.
    poor = first.objective > 2 * base.value + len(case.scenario.surveys) + starts.MUCH_WORSE
    doubtful = np.flatnonzero(~first.converged | trapped | poor)
    if not len(doubtful):
        return first
    again = batch.take(doubtful)
    moved, _ = starts.balanced(case, from_base.points[doubtful], again)
    _keep_better(first, doubtful, _fit(case, Guesses(moved), again, base))

    unfinished = np.flatnonzero(~first.converged & np.isfinite(first.objective))
    if len(unfinished) and not case.model.random:
        third = _by_newton(case, first.points[unfinished], batch.take(unfinished))
        _replace_rows(first, unfinished, third, third.converged)
    return first


def _strayed(fits: Replicates, guesses: Guesses, base: Optimum) -> Any:
    """A guess that was far out may have led to a false optimum."""
    reach = _STRAY_IN_SES * np.sqrt(np.where(base.free, base.covariance.diagonal(), np.inf))
    near = (np.abs(fits.points - guesses.points) < reach).all(axis=1)
    return np.flatnonzero(~(near & fits.converged))


def _keep_better(fits: Replicates, rows: Any, others: Replicates) -> None:
    margin = np.where(others.converged, SAME_OPTIMUM, -SAME_OPTIMUM)
    _replace_rows(fits, rows, others, others.objective < fits.objective[rows] + margin)


def _by_newton(case: Case, points: Floats, batch: Batch) -> Replicates:
    """A stiff penalty that acts in several years at once needs the exact Hessian."""
    optima = polish_all(case.model.problem, points, batch)
    points, objective, converged = map(
        np.array, zip(*((o.point, o.value, o.converged) for o in optima), strict=True)
    )
    return Replicates(points, objective, converged, _scalars(case, points, batch))


def _replace_rows(fits: Replicates, rows: Any, others: Replicates, chosen: Mask) -> None:
    columns = zip(
        (*fits[:3], *fits.scalars.values()), (*others[:3], *others.scalars.values()), strict=True
    )
    for whole, part in columns:
        whole[rows[chosen]] = part[chosen]
