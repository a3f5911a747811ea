"""Finish a fit with Newton steps on the exact Hessian, and judge the point that it reached."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sealjax.engine.backend.batching import Batch, run
from sealjax.engine.derivatives import Derivatives, with_hessian
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import Inputs, Problem

# The Newton decrement, g' H^-1 g, is the squared distance to the optimum in standard errors.
CONVERGED_DECREMENT = 1e-10
# The least eigenvalue that counts as positive, of the Hessian scaled to a unit diagonal.
SMALLEST_EIGENVALUE = 1e-8

_POLISHED_DECREMENT = 1e-15
# Along a level ridge, rounding alone can bend the objective down by less than this.
_CLEARLY_NEGATIVE = 1e-4
_STATIONARY = 1e-6
_NEWTON_STEPS = 20
_BATCH_NEWTON_STEPS = 150
_SETTLED_DECREMENT = 1e-12
_SHORTEST_LENGTH = 1e-9
_STEP_LENGTHS = (1.0, 0.25, 0.05, 0.01)
# An SE this many times the parameter's size shows that it ran off to where it has no effect.
_FLAT = 1e3


@dataclass(frozen=True)
class Optimum:
    """A point in solver coordinates, and the shape of the objective around it.

    `free` leaves out the parameters that are fixed or pressed against a bound. `weakest` is
    the direction of least curvature, and `covariance` is NaN unless that curvature is positive.
    `scale` is the distance along each parameter alone in which the objective bends by a half.
    With random effects, `point` and `covariance` are joint; the rest are of the parameters alone.
    """

    point: Floats
    value: float
    free: Mask
    step: Floats
    decrement: float
    min_eigenvalue: float
    min_eigenvector: Floats
    covariance: Floats
    scale: Floats | None = None

    @property
    def saddle(self) -> bool:
        """Whether the gradient is 0 here although the objective curves down in some direction."""
        return self.min_eigenvalue < -_CLEARLY_NEGATIVE and self.decrement < _STATIONARY

    @property
    def definite(self) -> bool:
        return self.min_eigenvalue > SMALLEST_EIGENVALUE

    @property
    def converged(self) -> bool:
        return self.definite and self.decrement < CONVERGED_DECREMENT


def check_convergence(
    problem: Problem, points: Floats, derivatives: Derivatives, inputs: Inputs
) -> list[Optimum]:
    """An optimum for each row of `points`, from the objective's `shape` there."""
    value, gradient, hessian = derivatives
    lower, upper = problem.box(inputs)
    active = ((points <= lower) & (gradient >= 0)) | ((points >= upper) & (gradient <= 0))
    # A standard deviation of 0 has no gradient, so there only the curvature tells a minimum.
    diagonal = hessian.diagonal(0, 1, 2)
    active &= ~(np.abs(gradient) < np.sqrt(np.maximum(-CONVERGED_DECREMENT * diagonal, 0)))
    scale = 1 / np.sqrt(np.fmax(np.abs(diagonal), 1e-200))
    free = ~active & (lower < upper)
    both_free = free[:, None] & free[:, :, None]
    identity = np.eye(points.shape[1])
    gradient, hessian = np.where(free, gradient, 0.0), np.where(both_free, hessian, identity)
    finite = np.isfinite(value) & np.isfinite(gradient).all(1) & np.isfinite(hessian).all((1, 2))
    gradient[~finite], hessian[~finite] = 0.0, identity

    unit = 1 / np.sqrt(np.maximum(np.abs(hessian.diagonal(0, 1, 2)), 1e-200))
    eigenvalues, vectors = np.linalg.eigh(hessian * unit[:, None] * unit[:, :, None])
    # Flooring the eigenvalues gives a downhill step even where the Hessian is not definite.
    axes = vectors * unit[:, :, None]
    floored = np.maximum(np.abs(eigenvalues), SMALLEST_EIGENVALUE)
    inverse = (axes / floored[:, None]) @ axes.swapaxes(1, 2) * both_free
    step = -(inverse * gradient[:, None]).sum(2)
    least = np.where(finite, eigenvalues[:, 0], np.nan)
    columns = (
        points,
        np.where(finite, value, np.inf).tolist(),
        free,
        step,
        np.where(finite, np.abs((step * gradient).sum(1)), np.inf).tolist(),
        least.tolist(),
        vectors[:, :, 0],
        np.where((least > SMALLEST_EIGENVALUE)[:, None, None], inverse, np.nan),
        scale,
    )
    return [Optimum(*row) for row in zip(*columns, strict=True)]


def on_bounds(problem: Problem, points: Floats, inputs: Inputs) -> Mask:
    """For each parameter along the last axis, whether it is estimated and is on a bound."""
    lower, upper = problem.box(inputs)
    own = points[..., : len(problem.names)]
    marked: Mask = ((own <= lower) | (own >= upper)) & (lower < upper)
    return marked


def at_edge(problem: Problem, optimum: Optimum, inputs: Inputs) -> bool:
    """Whether a parameter is on a bound, or has run off to where the objective is flat.

    A solver that starts from such a point may stay there, however much better another point is.
    """
    count = len(problem.names)
    reach = _FLAT * np.maximum(np.abs(optimum.point[:count]), 1)
    flat = np.sqrt(np.abs(optimum.covariance.diagonal()[:count])) > reach
    return bool((flat | on_bounds(problem, optimum.point, inputs)).any())


def examine_all(problem: Problem, points: Floats, batch: Batch) -> list[Optimum]:
    return check_convergence(
        problem, points, run(with_hessian, problem, points, batch), batch.merged
    )


def examine(problem: Problem, point: Floats, inputs: Inputs) -> Optimum:
    return examine_all(problem, point[None], Batch(inputs))[0]


def polish(problem: Problem, here: Optimum, inputs: Inputs) -> Optimum:
    for _ in range(_NEWTON_STEPS):
        if not _POLISHED_DECREMENT < here.decrement < np.inf:
            break
        better = _newton_step(problem, here, inputs)
        if better is None:
            break
        here = better
    return here


def _improves(here: Optimum, there: Optimum) -> bool:
    rounding = 1e-11 * (1 + abs(here.value))
    # This close, rounding hides the fall in the objective but not that in the decrement.
    level = there.value <= here.value + rounding and there.decrement < here.decrement
    return level or there.value < here.value - rounding


def _newton_step(problem: Problem, here: Optimum, inputs: Inputs) -> Optimum | None:
    for length in _STEP_LENGTHS:
        point = np.clip(here.point + length * here.step, *problem.box(inputs))
        if _improves(here, there := examine(problem, point, inputs)):
            return there
    return None


def polish_all(
    problem: Problem, points: Floats, batch: Batch, steps: int = _BATCH_NEWTON_STEPS
) -> list[Optimum]:
    """Damped Newton steps for a batch, for where Gauss-Newton lacks too much of the curvature."""
    optima, lengths = examine_all(problem, points, batch), np.ones(len(points))
    rows, enough = np.arange(len(points)), _POLISHED_DECREMENT
    for _ in range(steps):
        going = [enough < optima[row].decrement < np.inf for row in rows.tolist()]
        # After one step, rounding may be all that is left.
        rows, enough = rows[going & (lengths[rows] > _SHORTEST_LENGTH)], _SETTLED_DECREMENT
        if not len(rows):
            break
        part = batch.take(rows)
        trials = [optima[row].point + lengths[row] * optima[row].step for row in rows]
        found = examine_all(problem, np.clip(trials, *problem.box(part.merged)), part)
        for row, there in zip(rows, found, strict=True):
            if _improves(optima[row], there):
                optima[row], lengths[row] = there, min(1.0, 3 * lengths[row])
            else:
                lengths[row] /= 3
    return optima
