"""Finish a fit with Newton steps on the exact Hessian, and judge the point that it reached."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sealjax.engine.derivatives import curvature
from sealjax.engine.lanes import run_one
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import Inputs, Problem

# The Newton decrement, g' H^-1 g, is the squared distance to the optimum in standard errors.
CONVERGED_DECREMENT = 1e-10
# The least eigenvalue that counts as positive, of the Hessian scaled to a unit diagonal.
SMALLEST_EIGENVALUE = 1e-8

_POLISHED_DECREMENT = 1e-15
_NEWTON_STEPS = 8
_STEP_LENGTHS = (1.0, 0.25, 0.05, 0.01)


@dataclass(frozen=True)
class Optimum:
    """A point in solver coordinates, and the shape of the objective around it.

    `free` leaves out the parameters that are fixed or pressed against a bound. `weakest` is
    the direction of least curvature, and `covariance` is NaN unless that curvature is positive.
    """

    point: Floats
    value: float
    free: Mask
    step: Floats
    decrement: float
    least_curvature: float
    weakest: Floats
    covariance: Floats

    @property
    def definite(self) -> bool:
        return self.least_curvature > SMALLEST_EIGENVALUE

    @property
    def converged(self) -> bool:
        return self.definite and self.decrement < CONVERGED_DECREMENT


def examine(problem: Problem, point: Floats, inputs: Inputs) -> Optimum:
    value, gradient, hessian = run_one(curvature, problem, point, inputs)
    lower, upper = problem.box(inputs)
    pressed = ((point <= lower) & (gradient >= 0)) | ((point >= upper) & (gradient <= 0))
    free = ~pressed & (lower < upper)
    both_free = free & free[:, None]
    gradient = np.where(free, gradient, 0.0)
    hessian = np.where(both_free, hessian, np.eye(len(point)))
    unknown = np.full_like(hessian, np.nan)
    if not (np.isfinite(value) and np.isfinite(gradient).all() and np.isfinite(hessian).all()):
        still = np.zeros_like(point)
        return Optimum(point, np.inf, free, still, np.inf, np.nan, still, unknown)

    unit = 1 / np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1e-200))
    eigenvalues, vectors = np.linalg.eigh(hessian * unit * unit[:, None])
    # Flooring the eigenvalues gives a downhill step even where the Hessian is not definite.
    axes = vectors * unit[:, None]
    inverse = (axes / np.maximum(np.abs(eigenvalues), SMALLEST_EIGENVALUE)) @ axes.T * both_free
    step = -inverse @ gradient
    return Optimum(
        point=point,
        value=float(value),
        free=free,
        step=step,
        decrement=float(abs(step @ gradient)),
        least_curvature=float(eigenvalues[0]),
        weakest=vectors[:, 0],
        covariance=inverse if eigenvalues[0] > SMALLEST_EIGENVALUE else unknown,
    )


def polish(problem: Problem, point: Floats, inputs: Inputs) -> Optimum:
    here = examine(problem, point, inputs)
    for _ in range(_NEWTON_STEPS):
        if not _POLISHED_DECREMENT < here.decrement < np.inf:
            break
        better = _newton_step(problem, here, inputs)
        if better is None:
            break
        here = better
    return here


def _newton_step(problem: Problem, here: Optimum, inputs: Inputs) -> Optimum | None:
    rounding = 1e-11 * (1 + abs(here.value))
    for length in _STEP_LENGTHS:
        point = np.clip(here.point + length * here.step, *problem.box(inputs))
        there = examine(problem, point, inputs)
        # This close, rounding hides the fall in the objective but not that in the decrement.
        level = there.value <= here.value + rounding and there.decrement < here.decrement
        if level or there.value < here.value - rounding:
            return there
    return None
