"""Simulate futures about one fit, as a quick stand-in for its posterior.

The parameters, the year effects and the future effects are drawn from the normal distribution that
the standard errors come from. But the fits that match the surveys lie on a narrow, curved ridge,
and a straight step along it gives a stock that is far too small, or gone. So each draw is moved
back to the ridge, until its total in the last survey's year is the one that the delta method gives
for that draw on the log scale. The move is the shortest that does so, in standard errors.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sealjax.assessment.advice.futures import Futures
from sealjax.assessment.advice.roots import FOUND, falling_roots
from sealjax.assessment.fit import stock_case
from sealjax.engine.optimize.convergence import listed
from sealjax.engine.parameters import Floats, Mask
from sealjax.inference.analyses.bootstrap import DEFAULT_SEED
from sealjax.inference.case import Case
from sealjax.inference.solution import Solution
from sealjax.settings.changes import Settings

# A quick look is rough in any case, and each of its futures takes longer.
_FUTURES, _QUICK_LOOK_FUTURES = 2000, 1000

# A move is solved to this share of the total, or to the second share of its own length.
_ON_RIDGE, _SAME_MOVE = 1e-4, 1e-3
# A reflection at one bound may cross another. A draw that is still outside is put on the bound.
_REFLECTIONS = 4
# A draw that needs a longer move than this, in standard errors, is nothing like the fit.
_LONGEST_MOVE = 10.0
# Beyond these shares of the draws, the normal distribution is a poor likeness of the posterior.
_MOST_OUTSIDE = 0.05
_MOST_LEFT_OUT = 0.025


class SimulatedFutures(NamedTuple):
    """The `futures` about a fit, which are None if most failed, and what to say about them."""

    futures: Futures | None
    warnings: list[str]


def seed_of(settings: Settings) -> int:
    """Return the seed of the advice's random numbers under these `settings`."""
    return int(settings.get("advice.seed", DEFAULT_SEED))


def count_of(case: Case) -> int:
    """Return the number of futures that are simulated for a `case`."""
    usual = _QUICK_LOOK_FUTURES if case.model.joint_mode else _FUTURES
    return int(case.settings.get("advice.futures", usual))


@lru_cache(maxsize=4)
def normal_numbers(seed: int, stream: int, rows: int, count: int) -> Floats:
    """Return standard normal numbers, with `rows` rows and a column for each of `count` draws.

    The second half of the draws mirrors the first, which steadies the medians. More rows leave the
    first ones as they are. Each use of one `seed` has its own `stream`.
    """
    half = np.random.default_rng([stream, seed]).standard_normal((rows, -(-count // 2)))
    numbers = np.hstack([half, -half])[:, :count]
    numbers.flags.writeable = False
    return numbers


def square_root(covariance: Floats) -> Floats:
    """Return the symmetric root of a `covariance`, which may be singular.

    This root changes smoothly with the matrix, so that similar fits get similar draws.
    """
    sd = np.sqrt(np.maximum(covariance.diagonal(), 0))
    unit = np.where(sd > 0, sd, 1)
    values, vectors = np.linalg.eigh(covariance / unit / unit[:, None])
    return np.asarray(sd[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)


def _reflect(points: Floats, covariance: Floats, lower: Floats, upper: Floats) -> None:
    """Reflect the `points` at the parameters' bounds, so that they do not pile up on them.

    All that is correlated with a parameter moves with it, or the draw would leave the ridge.
    """
    for _ in range(_REFLECTIONS):
        for at in np.flatnonzero(covariance.diagonal()[: len(lower)] > 0):
            beyond = points[:, at] - np.clip(points[:, at], lower[at], upper[at])
            rows = np.flatnonzero(beyond)
            points[rows] -= 2 * np.outer(beyond[rows], covariance[at] / covariance[at, at])


def simulate_futures(solution: Solution) -> SimulatedFutures:
    """Return the futures about a `solution`, with the seed and the number in its settings."""
    case, optimum = stock_case(solution), solution.optimum
    covariance, own = optimum.covariance, slice(len(case.parameters))
    count, (lower, upper) = count_of(case), case.model.problem.box(case.inputs)
    numbers = normal_numbers(seed_of(case.settings), 0, len(covariance), count)
    drawn = optimum.point + (square_root(covariance) @ numbers).T
    outside = (drawn[:, own] < lower) | (drawn[:, own] > upper)
    _reflect(drawn, covariance, lower, upper)

    year = max(survey.year for survey in case.scenario.surveys) - case.scenario.timeline.first_year
    total = solution.report.values["total"][year]
    slopes = solution.report.derivatives["total"][:, year] / total
    target = total * np.exp((drawn - optimum.point) @ slopes)
    # One unit of this direction raises the total by about its own size.
    squared_length = covariance.diagonal() @ slopes**2
    direction = covariance.diagonal() * slopes / (squared_length or 1)

    def moved(rows: Any, distance: Floats) -> Floats:
        points: Floats = drawn[rows] + distance[:, None] * direction
        points[:, own] = np.clip(points[:, own], lower, upper)
        return points

    def shortfall(rows: Any, distance: Floats) -> Floats:
        reached = Futures(case, moved(rows, distance)).present("surveyed")
        return np.asarray(1 - reached / target[rows])

    with np.errstate(all="ignore"):  # A draw far from the ridge may overflow.
        first = shortfall(slice(None), np.zeros(count))
        sign, longest = np.where(first < 0, -1.0, 1.0), _LONGEST_MOVE * squared_length**0.5

        def excess(rows: Any, distance: Floats) -> Floats:
            found = sign[rows] * shortfall(rows, sign[rows] * distance)
            return np.where(distance > longest, np.nan, found)

        guess = np.minimum(np.abs(first) * target / total, longest)
        distance, status = falling_roots(excess, np.abs(first), guess, _ON_RIDGE, _SAME_MOVE)
    kept = status == FOUND
    if kept.sum() < count / 2:
        return SimulatedFutures(None, [_failure(count - int(kept.sum()), count)])
    futures = Futures(case, moved(kept, (sign * distance)[kept]))
    return SimulatedFutures(futures, list(_doubts(solution, outside, kept)))


def _failure(failed: int, count: int) -> str:
    return (
        f"Futures cannot be simulated about this fit: {failed:,} of {count:,} draws could not be "
        "brought back to the surveys. This advice is by the delta method, which may be too "
        "hopeful. Take the uncertainty from the posterior."
    )


def _doubts(solution: Solution, outside: Mask, kept: Mask) -> Iterator[str]:
    """Yield the warnings about draws that fell `outside` the bounds, or that were not `kept`."""
    remedy = "The simulated chances and catches may be too high. Check them with the posterior."
    if (left_out := int((~kept).sum())) > _MOST_LEFT_OUT * len(kept):
        yield (
            f"{left_out:,} of {len(kept):,} simulated futures could not be brought back to the "
            f"surveys, and are left out. {remedy}"
        )
    if solution.case.model.joint_mode:
        return  # Its advice always says that it is a quick look.
    parameters = solution.case.parameters
    held = ~solution.optimum.free & [not parameter.fixed for parameter in parameters]
    near = held | (outside.mean(axis=0) > _MOST_OUTSIDE)
    if names := [p.name for p, is_near in zip(parameters, near, strict=True) if is_near]:
        yield (
            f"The simulated futures are doubtful, because {listed(names)} "
            f"{'lie' if len(names) > 1 else 'lies'} close to a bound, where the uncertainty is "
            f"lopsided. {remedy}"
        )
