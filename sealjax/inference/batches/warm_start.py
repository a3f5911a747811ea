"""Predict each replicate's optimum, and the Hessian there, from its draws.

A good prediction leaves the solver two or three iterations of the seven or more that it would take.
A few combinations of the draws move the optimum, and the others only change the Hessian. So both
are close to a polynomial in the first combinations, times a linear function of the others. That
regression is fitted to a pilot sample of replicates. The pilot has its own seed, so a prediction
depends only on the fit and on the replicate's own draws.

With random effects, every draw moves some effect. The regression is then quadratic in all the
draws, and it predicts the effects too. The Hessian has a regression of its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb
from typing import Any

import numpy as np

from sealjax.engine.backend.batching import Batch
from sealjax.engine.laplace.batched import HessianRegression, hessian_regression
from sealjax.engine.optimize.least_squares import gradients_at
from sealjax.engine.parameters import Floats
from sealjax.inference import resampling
from sealjax.inference.batches.replicates import Guesses, fit_replicates
from sealjax.inference.batches.sources import chosen_sources
from sealjax.inference.resampling import Plan, Source
from sealjax.inference.search import misled
from sealjax.inference.solution import Solution

_PILOT_SEED = 2**60
_PILOT_PER_TERM = 2.5
_SMALLEST_PILOT, _LARGEST_PILOT = 192, 768
_DEGREE = 4
_MOST_MOVING = 3
_MOST_FOR_PRODUCTS = 16
_PILOT_PER_PARAMETER = 9
_LEAST_SOUND = 0.95
_WAY_TO_BOUND = 0.9
_LEAST_MOVEMENT = 0.003
# A polynomial is unreliable beyond this many SDs, so scores that lie further out are cut back.
_FARTHEST = 4.0
_STEP_IN_SES, _STEP_IN_SDS = 1e-7, 1e-4


def _product(matrix: Floats, columns: Floats) -> Floats:
    """Multiply matrices without BLAS, whose rounding depends on the number of columns."""
    product: Floats = np.einsum("ij,jk->ik", matrix, columns)
    return product


def _count_terms(draws: int, moving: int) -> int:
    return comb(moving + _DEGREE, moving) + (draws - moving) * (moving + 1)


@dataclass(frozen=True)
class _Basis:
    """The regression's predictors.

    `axes` turn centred draws into standard scores. The first `moving` scores are those that move
    the optimum.
    """

    centre: Floats
    axes: Floats
    moving: int

    def terms(self, draws: Floats) -> Floats:
        """Return the predictors, with a column for each row of `draws` and one spare column.

        NumPy sums a single column in another order, which would change the last digit of a
        replicate that is alone in its block.
        """
        centred = np.zeros((draws.shape[1], len(draws) + 1))
        centred[:, :-1] = draws.T - self.centre[:, None]
        scores, others = np.split(_product(self.axes, centred), [self.moving])
        scores /= np.maximum(np.sqrt(sum(np.square(scores))) / _FARTHEST, 1)
        terms = np.ones((_count_terms(len(self.axes), self.moving), len(draws) + 1))
        places: dict[tuple[int, ...], int] = {(): 0}
        for order in range(1, _DEGREE + 1):
            for factors in combinations_with_replacement(range(self.moving), order):
                places[factors] = at = len(places)
                np.multiply(terms[places[factors[:-1]]], scores[factors[-1]], terms[at])
        crossed = terms[len(places) :].reshape(self.moving + 1, *others.shape)
        np.multiply(terms[: self.moving + 1, None], others.clip(-_FARTHEST, _FARTHEST), crossed)
        return terms


@dataclass(frozen=True)
class _Quadratic:
    """Predictors that are the standard scores of the draws, and their products in these `pairs`."""

    centre: Floats
    weights: Floats
    pairs: tuple[Any, ...]

    def terms(self, draws: Floats) -> Floats:
        """Return the predictors, as `_Basis.terms` does."""
        scores = np.zeros((draws.shape[1], len(draws) + 1))
        scores[:, :-1] = ((draws - self.centre) * self.weights).T.clip(-_FARTHEST, _FARTHEST)
        products = scores[self.pairs[0]] * scores[self.pairs[1]]
        return np.vstack([np.ones(len(draws) + 1), scores, products])


@dataclass(frozen=True)
class WarmStart:
    """The fitted regression. `box` has the bounds within which its predictions are kept."""

    basis: _Basis | _Quadratic
    coefficients: Floats
    box: tuple[Floats, Floats]
    hessians: HessianRegression | None = None

    def guesses(self, draws: Sequence[Floats]) -> Guesses:
        """Return the predictions for the replicates that have these `draws` of each source."""
        with np.errstate(all="ignore"):  # The caller's own draws may be of any size.
            guessed = _product(self.coefficients, self.basis.terms(np.hstack(draws)))[:, :-1]
        if self.hessians:
            return Guesses(np.clip(guessed.T, *self.box), self.hessians)
        size = len(self.box[0])
        secants = np.empty((size, size, guessed.shape[1]))
        rows, columns = np.triu_indices(size)
        secants[rows, columns] = secants[columns, rows] = guessed[size:]
        return Guesses(np.clip(guessed[:size].T, *self.box), secants.T)


def _hessian_remainder(solution: Solution, points: Floats, batch: Batch, ses: Floats) -> Floats:
    """Return the Hessian minus its Gauss-Newton part, at each of the `points`.

    It is found by finite differences of the gradient, because they need no more code to be
    compiled.
    """
    count, steps = len(points), np.vstack([np.zeros(len(ses)), _STEP_IN_SES * ses.T])
    stepped = (points + steps[:, None]).reshape(-1, len(ses))
    gradients, gauss_newton = gradients_at(
        solution.case.model.problem, stepped, batch.take(np.tile(np.arange(count), len(steps)))
    )
    scaled = (gradients @ ses).reshape(len(steps), count, -1)
    hessian = (scaled[1:] - scaled[0]).swapaxes(0, 1) / _STEP_IN_SES
    left_out = (hessian + hessian.swapaxes(1, 2)) / 2 - ses.T @ gauss_newton[:count] @ ses
    back = np.linalg.pinv(ses)
    return np.asarray(back.T @ left_out @ back)


def _basis(solution: Solution, sources: list[Source], draws: Floats, ses: Floats) -> _Basis | None:
    """Return the predictors. The moving scores are those that change the gradient at the fit."""
    case, drawn, centre = solution.case, np.ptp(draws, axis=0) > 0, draws.mean(axis=0)
    sds = np.diag(draws.std(axis=0))[drawn]
    stepped = centre + np.vstack([0 * centre, _STEP_IN_SDS * sds])
    ends = np.cumsum([len(source.columns) for source in sources])
    batch = resampling.batch_from(case.inputs, sources, np.split(stepped, ends[:-1], axis=1))
    points = np.tile(solution.optimum.point, (len(stepped), 1))
    gradients = gradients_at(case.model.problem, points, batch)[0] @ ses
    if not (np.isfinite(gradients).all() and drawn.any()):
        return None
    directions, movement, _ = np.linalg.svd(gradients[1:] - gradients[0])
    moving = min(int(np.count_nonzero(movement > _LEAST_MOVEMENT * movement[0])), _MOST_MOVING)
    return _Basis(centre, directions.T @ (sds / np.square(sds).sum(axis=1)[:, None]), moving)


def _regression(terms: Floats, values: Floats) -> Floats:
    """Solve the normal equations, which are far quicker than an SVD and exact enough here."""
    squares = terms.T @ terms
    ridge = 1e-10 * np.trace(squares) / len(squares) * np.eye(len(squares))
    return np.asarray(np.linalg.solve(squares + ridge, terms.T @ values))


def _pilot_size(terms: int) -> int:
    return max(64 * -(-int(_PILOT_PER_TERM * terms) // 64), _SMALLEST_PILOT)


def _with_effects(solution: Solution, sources: list[Source]) -> WarmStart | None:
    """Return the regression for a model with innovations. With many draws it has only squares."""
    case, problem = solution.case, solution.case.model.problem
    width = sum(len(source.columns) for source in sources)
    pairs = np.triu_indices(width) if width <= _MOST_FOR_PRODUCTS else np.diag_indices(width)
    if (count := _pilot_size(1 + width + len(pairs[0]))) > _LARGEST_PILOT:
        return None
    draws = [source.draw(range(count)) for source in sources]
    batch = resampling.batch_from(case.inputs, sources, draws)
    pilot = fit_replicates(solution, batch, count)
    sound = pilot.converged & ~misled(case.model, pilot.scalars)
    if sound.mean() < _LEAST_SOUND:
        return None
    columns, points, base = (
        np.hstack(draws)[sound],
        pilot.points[sound],
        solution.curvature_guess,
    )
    assert base is not None
    weights = 1 / np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), np.inf)
    basis = _Quadratic(columns.mean(axis=0), weights, pairs)
    few = np.flatnonzero(sound)[: _PILOT_PER_PARAMETER * (len(base) + 1)]
    hessians = hessian_regression(problem, pilot.points[few], batch.take(few), base)
    # A start on a bound could stay there, so a guess goes only part of the way to one.
    centre, unbounded = (
        solution.optimum.point[: len(base)],
        np.full(points.shape[1] - len(base), np.inf),
    )
    lower, upper = (centre + _WAY_TO_BOUND * (end - centre) for end in problem.box(case.inputs))
    box = np.r_[lower, -unbounded], np.r_[upper, unbounded]
    return WarmStart(basis, _coefficients(basis, columns, points), box, hessians)


def _coefficients(basis: _Basis | _Quadratic, draws: Floats, learned: Floats) -> Floats:
    coefficients = _regression(basis.terms(draws)[:, :-1].T, learned - learned.mean(0))
    coefficients[0] += learned.mean(0)
    return coefficients.T.copy()


def warm_start(solution: Solution, kinds: list[str], plan: Plan) -> WarmStart | None:
    """Return the regression for replicates that resample these `kinds` of data.

    There is none for a large problem, or if replicates of the pilot fail or meet the floor.
    """
    case, optimum = solution.case, solution.optimum
    has_innovations = case.model.random and case.model.innovations and not case.model.joint_mode
    if not ((case.model.problem.small or has_innovations) and optimum.free.any()):
        return None
    sources, _ = chosen_sources(solution, kinds, plan._replace(seed=_PILOT_SEED))
    if has_innovations:
        return _with_effects(solution, sources)
    width = sum(len(source.columns) for source in sources)
    terms = _count_terms(width, min(width, int(optimum.free.sum()), _MOST_MOVING))
    if (count := _pilot_size(terms)) > _LARGEST_PILOT:
        return None
    draws = [source.draw(range(count)) for source in sources]
    batch = resampling.batch_from(case.inputs, sources, draws)
    ses = np.zeros((len(optimum.free), optimum.free.sum()))
    ses[optimum.free] = np.linalg.cholesky(optimum.covariance[optimum.free][:, optimum.free])
    columns = np.hstack(draws)
    if (basis := _basis(solution, sources, columns, ses)) is None:
        return None
    pilot = fit_replicates(solution, batch, count)
    if not pilot.converged.all() or np.any(misled(case.model, pilot.scalars)):
        return None
    remainder = _hessian_remainder(solution, pilot.points, batch, ses)
    learned = np.hstack([pilot.points, remainder[:, *np.triu_indices(len(ses))]])
    box = case.model.problem.box(case.inputs)
    return WarmStart(basis, _coefficients(basis, columns, learned), box)
