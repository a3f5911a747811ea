"""Finish a fit with Newton steps on the exact Hessian, and check whether it has converged."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sealjax.engine.backend.batching import Batch, run
from sealjax.engine.derivatives import Derivatives, with_hessian
from sealjax.engine.laplace.variance import GivenParameters
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import Inputs, Problem

# The Newton decrement, g' H^-1 g, is the squared distance to the optimum in standard errors.
CONVERGED_DECREMENT = 1e-10
# An eigenvalue counts as positive above this, when the Hessian is scaled to a unit diagonal.
SMALLEST_EIGENVALUE = 1e-8

_POLISHED_DECREMENT = 1e-15
# Along a flat ridge, rounding alone can give a negative eigenvalue of up to this size.
_CLEARLY_NEGATIVE = 1e-4
_STATIONARY = 1e-6
_NEWTON_STEPS = 20
_BATCH_NEWTON_STEPS = 150
_SETTLED_DECREMENT = 1e-12
_SHORTEST_LENGTH = 1e-9
_STEP_LENGTHS = (1.0, 0.25, 0.05, 0.01)
# If an SE is this many times the parameter's size, the parameter has moved to where it has no
# effect.
_FLAT = 1e3


@dataclass(frozen=True)
class Optimum:
    """The point that a solver reached, and the shape of the objective around it.

    With random effects, `point` and `covariance` cover both the parameters and the effects. The
    other fields cover only the parameters. With many effects, so does `covariance`.

    Parameters
    ----------
    point : ndarray
        The point, in solver coordinates.
    value : float
        The objective. It is infinite if the objective or its derivatives are not finite.
    free : ndarray
        A mask of the parameters that are neither fixed nor held by a bound.
    step : ndarray
        The Newton step from this point.
    decrement : float
        The Newton decrement, which is the squared distance to the optimum in standard errors.
    min_eigenvalue : float
        The smallest eigenvalue of the Hessian, after scaling it to a unit diagonal.
    min_eigenvector : ndarray
        The eigenvector of that eigenvalue, which is the direction that is least well determined.
    covariance : ndarray
        The inverse of the Hessian. It is NaN unless the Hessian is positive definite.
    scale : ndarray, optional
        For each parameter alone, the distance over which the quadratic term of the objective
        changes by a half.
    effects : GivenParameters, optional
        With many random effects, their distribution given the parameters. It is absent if they
        have no mode.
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
    effects: GivenParameters | None = None

    @property
    def has_joint_covariance(self) -> bool:
        """Whether the `covariance` covers the whole `point`."""
        return len(self.covariance) == len(self.point)

    @property
    def saddle(self) -> bool:
        """Whether the gradient is 0 here although the objective curves down in some direction."""
        return self.min_eigenvalue < -_CLEARLY_NEGATIVE and self.decrement < _STATIONARY

    @property
    def definite(self) -> bool:
        """Whether the Hessian of the free parameters is positive definite."""
        return self.min_eigenvalue > SMALLEST_EIGENVALUE

    @property
    def converged(self) -> bool:
        """Whether the Hessian is positive definite and the Newton decrement is small enough."""
        return self.definite and self.decrement < CONVERGED_DECREMENT


def check_convergence(
    problem: Problem, points: Floats, derivatives: Derivatives, inputs: Inputs
) -> list[Optimum]:
    """Work out from the objective's derivatives whether each of some points is an optimum.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    points : ndarray
        The points in solver coordinates, with one row for each fit.
    derivatives : Derivatives
        The objective, gradient and Hessian at each point, with the fits on the first axis.
    inputs : dict
        The data, bounds and priors.

    Returns
    -------
    list of Optimum
        The description of each point, which says whether its fit has converged.
    """
    value, gradient, hessian = derivatives
    lower, upper = problem.box(inputs)
    active = ((points <= lower) & (gradient >= 0)) | ((points >= upper) & (gradient <= 0))
    # The gradient is 0 at a standard deviation of 0, so there only the Hessian shows whether the
    # bound is a minimum.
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
    if not len(identity):  # With no parameters, there is no direction that could be undetermined.
        eigenvalues, vectors = np.ones((len(points), 1)), np.zeros((len(points), 0, 1))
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
    """Find the estimated parameters that are on a bound.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    points : ndarray
        One or more points in solver coordinates, with the parameters on the last axis.
    inputs : dict
        The data, bounds and priors.

    Returns
    -------
    ndarray
        A mask with the parameters on its last axis. It is false for a fixed parameter.
    """
    lower, upper = problem.box(inputs)
    own = points[..., : len(problem.names)]
    marked: Mask = ((own <= lower) | (own >= upper)) & (lower < upper)
    return marked


def at_edge(problem: Problem, optimum: Optimum, inputs: Inputs) -> bool:
    """Check whether a parameter is on a bound, or has moved to where the objective is flat.

    A solver that starts from such a point may stay there, however much better another point is.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    optimum : Optimum
        The optimum of the fit.
    inputs : dict
        The data, bounds and priors.

    Returns
    -------
    bool
        Whether that is so for any estimated parameter.
    """
    count = len(problem.names)
    reach = _FLAT * np.maximum(np.abs(optimum.point[:count]), 1)
    flat = np.sqrt(np.abs(optimum.covariance.diagonal()[:count])) > reach
    return bool((flat | on_bounds(problem, optimum.point, inputs)).any())


def examine_all(problem: Problem, points: Floats, batch: Batch) -> list[Optimum]:
    """Compute the exact derivatives at each point of a batch, and check convergence there.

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
    list of Optimum
        The description of each point.
    """
    return check_convergence(
        problem, points, run(with_hessian, problem, points, batch), batch.merged
    )


def examine(problem: Problem, point: Floats, inputs: Inputs) -> Optimum:
    """Compute the exact derivatives at one point, and check convergence there.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    point : ndarray
        A point in solver coordinates.
    inputs : dict
        The data, bounds and priors.

    Returns
    -------
    Optimum
        The description of the point.
    """
    return examine_all(problem, point[None], Batch(inputs))[0]


def polish(problem: Problem, here: Optimum, inputs: Inputs) -> Optimum:
    """Refine one fit by Newton steps, until they no longer improve it.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    here : Optimum
        The point that a solver reached.
    inputs : dict
        The data, bounds and priors.

    Returns
    -------
    Optimum
        The refined point, or `here` itself if no step was taken.
    """
    for _ in range(_NEWTON_STEPS):
        if not _POLISHED_DECREMENT < here.decrement < np.inf:
            break
        better = _newton_step(problem, here, inputs)
        if better is None:
            break
        here = better
    return here


def rounding(value: Any) -> Any:
    """Return the rise in an objective of this `value` that rounding alone may cause."""
    return 1e-11 * (1 + abs(value))


def _improves(here: Optimum, there: Optimum) -> bool:
    noise = rounding(here.value)
    # Very near the optimum, rounding hides the fall in the objective, but the fall in the decrement
    # is still visible.
    level = there.value <= here.value + noise and there.decrement < here.decrement
    return level or there.value < here.value - noise


def _newton_step(problem: Problem, here: Optimum, inputs: Inputs) -> Optimum | None:
    for length in _STEP_LENGTHS:
        point = np.clip(here.point + length * here.step, *problem.box(inputs))
        if _improves(here, there := examine(problem, point, inputs)):
            return there
    return None


def polish_all(
    problem: Problem, points: Floats, batch: Batch, steps: int = _BATCH_NEWTON_STEPS
) -> list[Optimum]:
    """Refine a batch of fits by damped Newton steps.

    This is for problems in which the Gauss-Newton matrix is too far from the Hessian.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    points : ndarray
        The points in solver coordinates, with one row for each fit.
    batch : Batch
        The inputs of all the fits.
    steps : int, optional
        The largest number of steps.

    Returns
    -------
    list of Optimum
        The point that each fit reached.
    """
    optima, lengths = examine_all(problem, points, batch), np.ones(len(points))
    rows, enough = np.arange(len(points)), _POLISHED_DECREMENT
    for _ in range(steps):
        going = [enough < optima[row].decrement < np.inf for row in rows.tolist()]
        # The tolerance is looser after the first step, because only rounding error may be left.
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
