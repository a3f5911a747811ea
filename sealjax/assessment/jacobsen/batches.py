"""Many fits at once: from several starts, along profiles, and to resampled ages."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sealjax.assessment.jacobsen.case import AgeCase
from sealjax.engine import least_squares
from sealjax.engine.derivatives import reported
from sealjax.engine.lanes import Batch, run_many
from sealjax.engine.parameters import Floats, Mask
from sealjax.models.jacobsen import problem

_START_SIZES = (1, 0.25, 4, 16)
_START_SHIFTS = (0, -0.06, 0.06)
# A profile's first step: in the logarithm of a number of pups, in M, and in anything else.
_LOG_STEP, _M_STEP, _OTHER_STEP = 0.1, 0.01, 0.05
_STIFFNESS = 10.0
_ROUNDS = 40
# A fit that fails takes a hundred times as long as one that does not.
_MOST_FAILURES = 3
_TOLERANCE = 1e-4


class Fits(NamedTuple):
    """A row a fit. `unbounded` marks P on its upper bound, and `short` a catch that is not met."""

    points: Floats
    objective: Floats
    converged: Mask
    quantities: Floats
    unbounded: Mask
    short: Mask
    first_shortfall: NDArray[np.int64]

    def take(self, rows: Any) -> Fits:
        return Fits(*(column[rows] for column in self))

    def put(self, rows: Any, fits: Fits) -> None:
        for whole, part in zip(self, fits, strict=True):
            whole[rows] = part


def is_logarithm(case: AgeCase, held: Any) -> Any:
    return (held == 0) | (held > len(case.parameters))


def _steps(case: AgeCase, held: NDArray[Any]) -> Floats:
    return np.select([is_logarithm(case, held), held == 1], [_LOG_STEP, _M_STEP], _OTHER_STEP)


def fit_many(
    case: AgeCase,
    starts: Floats,
    counts: Floats | None = None,
    held: NDArray[Any] | None = None,
    held_at: Floats | None = None,
    distance: Floats | float = 0.0,
) -> Fits:
    """Fit from each start, to its own `counts`, with the quantity `held` drawn to `held_at`.

    The pull is a stiff residual. Whatever value it brings the quantity to, the rest of the
    objective is the least that this value allows, so the fit lies exactly on the profile. The
    pull softens with the `distance` from the optimum, so that a flat profile is no narrow ridge.
    """
    size, own = len(starts), case.inputs["counts"]
    weight = (
        np.zeros(size) if held is None else _STIFFNESS / np.maximum(_steps(case, held), distance)
    )
    varying = {
        "counts": np.broadcast_to(own if counts is None else counts, (size, *own.shape)),
        "held": np.zeros(size, np.int64) if held is None else held.astype(np.int64),
        "held_at": np.zeros(size) if held_at is None else held_at,
        "held_weight": weight,
    }
    brief = problem(case.ages, brief=True)
    outcome = least_squares.solve(brief, starts, Batch(case.inputs, varying))
    report = run_many(reported, brief, outcome.points, Batch(case.inputs))
    reached = report["quantities"][np.arange(size), varying["held"]]
    pull = 0.5 * ((reached - varying["held_at"]) * weight) ** 2
    lower, upper = brief.box(case.inputs)
    return Fits(
        outcome.points,
        outcome.objective - pull,
        outcome.converged,
        report["quantities"],
        (outcome.points[:, 0] >= upper[0]) & (lower[0] < upper[0]),
        report["first_shortfall"] < case.fitted_years,
        report["first_shortfall"],
    )


def best_fits(case: AgeCase, counts: Floats, sizes: Sequence[float] = _START_SIZES) -> Fits:
    """For each row of `counts`, the lowest fit from starts that differ in P and M."""
    fitted = problem(case.ages, brief=True)
    given = fitted.to_point(np.array([parameter.start for parameter in case.parameters]))
    moves = np.array([(np.log(size), shift) for size, shift in product(sizes, _START_SHIFTS)])
    starts = given + np.pad(moves, ((0, 0), (0, len(given) - 2)))
    starts = np.unique(np.clip(starts, *fitted.box(case.inputs)), axis=0)
    fits = fit_many(case, np.tile(starts, (len(counts), 1)), np.repeat(counts, len(starts), axis=0))
    score = np.nan_to_num(fits.objective, nan=np.inf) + 1e-6 * ~fits.converged
    best = score.reshape(len(counts), -1).argmin(axis=1)
    return fits.take(best + len(starts) * np.arange(len(counts)))


def fits_at(case: AgeCase, start: Floats, place: int, wanted: Floats) -> Fits:
    """With one quantity at each of these values, or as near as its bounds and the catches allow."""
    points, held = np.tile(start, (len(wanted), 1)), np.full(len(wanted), place)
    wanted = np.clip(wanted, *_range(case, held).T)
    fits, target = fit_many(case, points, None, held, wanted), wanted.copy()
    for _ in range(_ROUNDS):
        gap = wanted - fits.quantities[:, place]
        at = np.flatnonzero(fits.converged & ~fits.short & (np.abs(gap) > 1e-7))
        if not len(at):
            break
        target[at] += gap[at]
        fits.put(at, fit_many(case, fits.points[at], None, held[at], target[at]))
    return fits


class Limits(NamedTuple):
    """By fit, quantity, and lower then upper. A limit that was not found is NaN.

    One that the samples do not set is the end of the quantity's range, or infinite for a number of
    pups. One that is `short` is set by the catches, which no smaller stock could supply.
    """

    values: Floats
    short: Mask


def _range(case: AgeCase, held: NDArray[Any]) -> Floats:
    lower, upper = problem(case.ages, brief=True).box(case.inputs)
    ages = case.ages.full - upper[2:].sum(), case.ages.full - lower[2:].sum()
    ends = np.array([*zip(lower, upper, strict=True), ages, (0.0, np.log(1e15))])
    within: Floats = ends[np.minimum(held, len(ends) - 1)]
    return within


def profile_limits(
    case: AgeCase, best: Fits, counts: Floats, names: Sequence[str], drop: float
) -> Limits:
    """Where each quantity's profile has risen by `drop`, for all fits and both sides at once.

    The root of twice the rise is nearly linear in the distance, so a secant search is short.
    """
    places = [case.quantity(name) for name in names]
    shape = (len(best.points), len(places), 2)
    fit, which, upper = (index.ravel() for index in np.indices(shape))
    held, side, goal = np.array(places)[which], 2.0 * upper - 1, np.sqrt(2 * drop)
    centre, end = best.quantities[fit, held], _range(case, held)[np.arange(len(fit)), upper]
    # A target may pass the end of the range, since the pull stops short of its target.
    room, logged = 1.1 * np.abs(end - centre), is_logarithm(case, held)

    limit, short = np.full(len(fit), np.nan), np.zeros(len(fit), bool)
    points, distance = best.points[fit], np.minimum(_steps(case, held), room)
    inside, outside = np.zeros(len(fit)), np.full(len(fit), np.inf)
    last_distance, last_root, failures = np.zeros((3, len(fit)))
    at = np.flatnonzero(best.converged[fit])
    for _ in range(_ROUNDS):
        if not len(at):
            break
        here = distance[at]
        target = centre[at] + side[at] * here
        fits = fit_many(case, points[at], counts[fit[at]], held[at], target, here)
        failures[at] += ~fits.converged
        rise = fits.objective - best.objective[fit[at]]
        root = np.sqrt(2 * np.maximum(np.nan_to_num(rise, nan=1e6), 0))
        reached = fits.quantities[np.arange(len(at)), held[at]]
        blocked = fits.short & (root < goal) & (np.abs(target - reached) > here / 2)
        found = fits.converged & (blocked | (np.abs(root - goal) < _TOLERANCE))
        endless = fits.unbounded & logged[at] & (side[at] > 0)
        ended = (root < goal) & ((here >= room[at]) | endless) & ~found & fits.converged
        limit[at[found]], short[at[found]] = reached[found], fits.short[found]
        limit[at[ended]] = np.where(endless, np.inf, reached)[ended]

        points[at] = np.where(
            (fits.converged & (root < 3 * goal))[:, None], fits.points, points[at]
        )
        inside[at] = np.where(root < goal, here, inside[at])
        outside[at] = np.where(root < goal, outside[at], here)
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = here + (goal - root) * (here - last_distance[at]) / (root - last_root[at])
        farthest = np.minimum(outside[at], 4 * here)
        fallback = np.where(np.isinf(outside[at]), farthest, (inside[at] + outside[at]) / 2)
        usable = (secant > inside[at]) & (secant < farthest)
        last_distance[at], last_root[at] = here, root
        distance[at] = np.minimum(np.where(usable, secant, fallback), room[at])
        # A profile that falls below its own fit shows that the fit was not the best.
        at = at[~found & ~ended & ~(rise < -1e-3) & (failures[at] < _MOST_FAILURES)]
    natural = np.where(logged, np.exp(limit), limit)
    return Limits(*(array.reshape(shape) for array in (natural, short)))
