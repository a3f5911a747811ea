"""Fit the parameters and the year effects together, at the mode of their joint density.

That is how ADMB models with yearly deviations are fitted. Nothing is integrated out, so the SDs of
the effects must be fixed. BFGS does most of the work. The exact Hessian gives it a new start now
and then, decides whether the fit has converged, and gives the covariance.
"""

from __future__ import annotations

from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.engine.backend.batching import Batch, Block, at_any_point, run_one
from sealjax.engine.backend.blas import one_blas_thread
from sealjax.engine.backend.memory import keep_freed_memory
from sealjax.engine.backend.runtime import jax, jnp
from sealjax.engine.derivatives import Derivatives, with_gradient
from sealjax.engine.optimize import bfgs
from sealjax.engine.optimize.optimum import Optimum, check_convergence
from sealjax.engine.optimize.stagewise import stagewise_hessian
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import EFFECTS, Inputs, Problem

if TYPE_CHECKING:
    from jax import Array

_MOST_ROUNDS = 40
# Far from the optimum the Hessian changes quickly, so the first rounds are short.
_FIRST_STEPS, _MOST_STEPS = 20, 160
# These multiples of its diagonal are added to a Hessian in turn, until it is positive definite.
_DAMPINGS = (0.0, *(10.0**power for power in range(-4, 7)))


def _penalty_jacobian(problem: Problem, points: Array, block: Block) -> Any:
    def residuals(point: Array, inputs: Inputs) -> Array:
        return jnp.concatenate(problem.own_residuals(problem.named(point), inputs))

    return block.each(jax.jacrev(residuals))(points)


def _inverse(matrix: Floats) -> Floats | None:
    """Return the inverse of a symmetric `matrix`, or None unless it is positive definite."""
    lapack = import_module("scipy.linalg.lapack")
    root, failed = lapack.dpotrf(matrix.T, lower=True)
    if failed or not np.isfinite(root.diagonal()).all():
        return None
    half = lapack.dpotri(root, lower=True, overwrite_c=True)[0]
    inverse: Floats = half + half.T
    np.fill_diagonal(inverse, half.diagonal())
    return inverse


class JointModeObjective:
    """The objective of a problem with these inputs, as a function of parameters and effects.

    No data depend on the noise, so its mode is 0 and it is left out. Only a profile penalty on a
    projected quantity can move it.
    """

    def __init__(self, problem: Problem, inputs: Inputs, length: int) -> None:
        self.problem, self.inputs, self.length = problem, inputs, length
        self.count = len(problem.names)
        self.fitted = self.count + len(inputs[EFFECTS])
        self.size = length if problem.unpenalised else self.fitted
        unbounded = np.full(self.size - self.count, np.inf)
        lower, upper = problem.box(inputs)
        self.box = np.r_[lower, -unbounded], np.r_[upper, unbounded]
        self._with_gradient = at_any_point(with_gradient, problem, self.box[0], inputs)

    def evaluate(self, point: Floats) -> tuple[float, Floats]:
        """Return the objective and its gradient. The objective is infinite unless both exist."""
        value, gradient = self._with_gradient(point)
        return float(value) if np.isfinite(value + gradient.sum()) else np.inf, gradient

    def hessian(self, point: Floats) -> Floats:
        """Return the Hessian. That of a profile penalty, which needs no SEs, is Gauss-Newton's."""
        plain = self.problem.unpenalised or self.problem
        inputs = {key: x for key, x in self.inputs.items() if not key.startswith("penalty")}
        fitted = stagewise_hessian(plain, point[: self.fitted], inputs)
        if not self.problem.unpenalised:
            return fitted
        hessian = np.eye(self.size)
        hessian[: self.fitted, : self.fitted] = fitted
        jacobian: Floats = run_one(_penalty_jacobian, self.problem, point, self.inputs)
        return hessian + jacobian.T @ jacobian

    def examine(self, point: Floats, hessian: Floats) -> Optimum:
        """Check whether a `point` with this `hessian` is the mode, and give its covariance.

        The effects are eliminated, so that the parameters are checked as those of any fit are.
        """
        (value, gradient), own, rest = (
            self.evaluate(point),
            slice(self.count),
            slice(self.count, None),
        )
        covariance = np.eye(self.length)
        effects = _inverse(hessian[rest, rest]) if value < np.inf else None
        if effects is None:
            effects, value = np.zeros_like(hessian[rest, rest]), np.nan
        with np.errstate(all="ignore"):  # A fit that failed may hold any numbers.
            following = np.vstack([np.eye(self.count), -effects @ hessian[rest, own]])
            reduced = value, gradient @ following, hessian[own] @ following
            derivatives = Derivatives(*(np.array([part]) for part in reduced))
            (found,) = check_convergence(self.problem, point[None, own], derivatives, self.inputs)
            covariance[: self.size, : self.size] = following @ found.covariance @ following.T
            covariance[self.count : self.size, self.count : self.size] += effects
            decrement = found.decrement + np.nan_to_num(gradient[rest] @ effects @ gradient[rest])
        whole = np.pad(point, (0, self.length - self.size))
        return replace(found, point=whole, decrement=float(decrement), covariance=covariance)

    def guess_from(self, covariance: Floats) -> Floats | None:
        """Return a fit's `covariance` as a guess at the inverse Hessian, if it can serve as one."""
        if len(covariance) != self.length or not np.isfinite(covariance.diagonal()).all():
            return None
        inverse, is_fixed = covariance[: self.size, : self.size].copy(), self.box[0] == self.box[1]
        for at in np.flatnonzero(is_fixed & (inverse.diagonal() > 0)):
            inverse -= np.outer(inverse[at], inverse[at] / inverse[at, at])
        inverse[is_fixed], inverse[:, is_fixed] = 0.0, 0.0
        # A parameter that a bound held has no variance, but must be able to leave the bound.
        held = np.flatnonzero(~is_fixed & (inverse.diagonal() == 0))
        inverse[held, held] = inverse.diagonal()[inverse.diagonal() > 0].min(initial=1.0)
        return inverse

    def damped_inverse(self, point: Floats, hessian: Floats) -> Floats:
        """Return the inverse of the `hessian`, after damping it if it is not positive definite.

        Where it has overflowed, the result gives each coordinate of the `point` a short step.
        """
        is_fixed = self.box[0] == self.box[1]
        matrix = np.where(is_fixed | is_fixed[:, None], 0.0, hessian)
        diagonal = np.where(is_fixed, 1.0, matrix.diagonal())
        for damping in _DAMPINGS if np.isfinite(matrix).all() else ():
            np.fill_diagonal(matrix, diagonal + damping * np.maximum(np.abs(diagonal), 1))
            if (inverse := _inverse(matrix)) is not None:
                return np.where(is_fixed, 0.0, inverse)
        return np.diag(~is_fixed / (1 + np.abs(self.evaluate(point)[1])))


def fit(problem: Problem, start: Floats, inputs: Inputs, guess: Floats | None = None) -> Optimum:
    """Find the joint mode of a problem's parameters and effects.

    Parameters
    ----------
    problem : Problem
        The problem, which must have `stages`.
    start : ndarray
        The starting point in solver coordinates: the parameters, the effects and the noise.
    inputs : dict
        The data, bounds and priors.
    guess : ndarray, optional
        The covariance of a similar fit. It saves computing the Hessian at the start.

    Returns
    -------
    Optimum
        The best point that was found. Its point and covariance cover the effects and the noise.
    """
    keep_freed_memory()
    objective = JointModeObjective(problem, inputs, len(start))
    point, evaluate, box = (
        np.clip(start[: objective.size], *objective.box),
        objective.evaluate,
        objective.box,
    )
    with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
        inverse, is_settled = None if guess is None else objective.guess_from(guess), False
        if inverse is not None:
            point, is_settled = bfgs.descend(evaluate, point, inverse, box, _MOST_STEPS)
        for turn in range(_MOST_ROUNDS):
            hessian = objective.hessian(point)
            if is_settled and (optimum := objective.examine(point, hessian)).converged:
                return optimum
            inverse = objective.damped_inverse(point, hessian)
            before, steps = point, min(_FIRST_STEPS * 2**turn, _MOST_STEPS)
            point, is_settled = bfgs.descend(evaluate, point, inverse, box, steps)
            if point is before:
                break
        else:
            hessian = objective.hessian(point)
        return objective.examine(point, hessian)


def fit_all(problem: Problem, starts: Floats, batch: Batch, guess: Any = None) -> list[Optimum]:
    """Do as `fit` does for each row of `starts` and of a `batch`, all with the same `guess`.

    The fits of a `problem` run one after another, since each of them fills the processor.
    """
    return [fit(problem, start, batch.row(row), guess) for row, start in enumerate(starts)]


def covariance_at(problem: Problem, point: Floats, inputs: Inputs) -> Floats:
    """Return the covariance that a `problem` has if its mode with `inputs` is at the `point`."""
    objective = JointModeObjective(problem, inputs, len(point))
    with one_blas_thread():
        own = point[: objective.size]
        return objective.examine(own, objective.hessian(own)).covariance


def shifts_of_modes(problem: Problem, points: Floats, batch: Batch, means: Floats) -> Floats:
    """Return how far the effects at the `points` would move if they had these `means`.

    The parameters of the `problem` are held. Each row of the `batch` is one fit.
    """
    shifts, count = means.copy(), len(problem.names)
    for row, point in enumerate(points):
        inputs = batch.row(row)
        hessian = stagewise_hessian(problem, point[: count + len(inputs[EFFECTS])], inputs)
        effects, own = _inverse(hessian[count:, count:]), slice(len(hessian) - count)
        shifts[row, own] = np.nan if effects is None else effects @ means[row, own]
    return shifts
