"""Integrate the random effects out at one set of parameters, by Laplace's approximation as in TMB.

Let f be the joint objective, u* its mode in the random effects, and H its Hessian in the effects at
that mode. The marginal objective is then f(u*) + log det H / 2. The gradient and Hessian of the
first part follow from the joint Hessian. The gradient of the second part needs third derivatives,
and one batch of directional derivatives of the gradient gives all that are needed. The implicit
function theorem gives the change of the mode with the parameters.

Only two kernels are compiled, and neither contains a solver, so compiling is quick.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sealjax.engine.backend.compiling import compiled
from sealjax.engine.backend.runtime import jax, jnp
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import EFFECTS, Inputs, Problem

if TYPE_CHECKING:
    from jax import Array

# These two are Newton decrements, which are squared distances to the mode in standard errors.
TIGHT = 1e-14
_ROUNDING_SETS_IN = 1e-9

_NEWTON_STEPS = 100
_STEP_LENGTHS = 0.3 ** np.arange(14)


class Mode(NamedTuple):
    """The minimum of the joint objective over the random effects, at one set of parameters.

    The derivatives were computed one Newton step before the mode, and are corrected for that step.

    Parameters
    ----------
    point : ndarray
        The parameters, followed by the random effects at their mode.
    value : float
        The joint objective at the mode.
    gradient : ndarray
        The gradient of that minimum with respect to the parameters.
    hessian : ndarray
        The Hessian of that minimum with respect to the parameters.
    jacobian : ndarray
        The derivatives of the mode with respect to the parameters.
    factor : ndarray
        The lower Cholesky factor of the Hessian with respect to the random effects.
    step : ndarray
        The last Newton step, which led to the mode.
    decrement : float
        The Newton decrement before that step.
    """

    point: Floats
    value: float
    gradient: Floats
    hessian: Floats
    jacobian: Floats
    factor: Floats
    step: Floats
    decrement: float

    def predicted(self, parameters: Floats) -> Floats:
        """Return other `parameters`, followed by a first-order prediction of the mode there."""
        count = len(parameters)
        effects = self.point[count:] + self.jacobian @ (parameters - self.point[:count])
        return np.concatenate([parameters, effects])

    @property
    def root(self) -> Floats:
        """The matrix R for which R' R is the covariance of the effects, given the parameters."""
        inverse: Floats = _lapack().dtrtri(self.factor, lower=True)[0]
        return inverse


@cache
def _lapack() -> Any:
    from scipy.linalg import lapack

    return lapack


@cache
def joint_hessian(problem: Problem) -> Callable[..., Any]:
    """Compile the joint objective of the parameters and random effects, with its derivatives.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.

    Returns
    -------
    callable
        A function of a point and the inputs, which returns the objective, gradient and Hessian.
    """

    def kernel(point: Array, inputs: Inputs) -> Any:
        def along(direction: Array) -> Any:
            value_and_gradient = jax.value_and_grad(lambda at: problem.objective_at(at, inputs))
            (value, gradient), (_, row) = jax.jvp(value_and_gradient, (point,), (direction,))
            return value, gradient, row

        return jax.vmap(along, out_axes=(None, None, 0))(jnp.eye(len(point)))

    return compiled(kernel, recipe=kernel, packed=True)


@cache
def _half_logdet_gradient(problem: Problem) -> Callable[..., Any]:
    """Compile the gradient of half the log determinant.

    Because d log det H = trace(R dH R'), derivatives are needed only along the rows of R.
    """

    def kernel(point: Array, root: Array, inputs: Inputs) -> Any:
        def objective(parameters: Array, effects: Array) -> Array:
            return problem.objective_of({**problem.named(parameters), EFFECTS: effects}, inputs)

        def third_derivatives(direction: Array) -> Array:
            def along(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
                return lambda at: jax.jvp(function, (at,), (direction,))[1]

            gradient = partial(jax.grad(objective, (0, 1)), point[:count])
            return jnp.concatenate(along(along(gradient))(point[count:]))

        count = len(problem.names)
        return jax.vmap(third_derivatives)(root).sum(axis=0) / 2

    return compiled(kernel, recipe=kernel, packed=True)


def _finite(value: float, gradient: Floats, hessian: Floats) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.isfinite(value + gradient.sum() + hessian.sum()))


def _downhill(hessian: Floats, gradient: Floats) -> Floats:
    """Return a downhill step for a Hessian that is not positive definite."""
    eigenvalues, vectors = np.linalg.eigh(hessian)
    size = np.abs(eigenvalues)
    step: Floats = -vectors @ (gradient @ vectors / np.maximum(size, 1e-6 * size.max() + 1e-12))
    return step


def find_mode(
    problem: Problem, point: Floats, inputs: Inputs, tolerance: float = TIGHT
) -> Mode | None:
    """Find the mode of the random effects by Newton's method.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    point : ndarray
        The parameters, followed by starting values for the random effects.
    inputs : dict
        The data, bounds and priors.
    tolerance : float, optional
        The Newton decrement at which the search stops.

    Returns
    -------
    Mode or None
        The mode, or None if none was found.
    """
    count, lapack, derivatives = len(problem.names), _lapack(), joint_hessian(problem)
    value, gradient, hessian = derivatives(point, inputs)
    if not _finite(value, gradient, hessian):
        return None
    before = np.inf
    for _ in range(_NEWTON_STEPS):
        inner_hessian, inner_gradient = hessian[count:, count:], gradient[count:]
        factor, indefinite = lapack.dpotrf(inner_hessian, lower=True, clean=True)
        step = (
            _downhill(inner_hessian, inner_gradient)
            if indefinite
            else -lapack.dpotrs(factor, inner_gradient, True)[0]
        )
        decrement = float(-step @ inner_gradient)
        if decrement <= tolerance or before / 4 < decrement < _ROUNDING_SETS_IN:
            if indefinite:
                return None
            cross = hessian[count:, :count]
            jacobian = -lapack.dpotrs(factor, cross, True)[0]
            return Mode(
                np.concatenate([point[:count], point[count:] + step]),
                float(value) - decrement / 2,
                gradient[:count] + step @ cross,
                hessian[:count, :count] + cross.T @ jacobian,
                jacobian,
                factor,
                step,
                decrement,
            )
        before, ceiling = decrement, value + 1e-11 * (1 + abs(value))
        for length in _STEP_LENGTHS:
            trial = np.concatenate([point[:count], point[count:] + length * step])
            value, gradient, hessian = derivatives(trial, inputs)
            if value < ceiling - 1e-4 * length * decrement and _finite(value, gradient, hessian):
                break
        else:
            return None
        point = trial
    return None


def half_logdet(problem: Problem, mode: Mode, inputs: Inputs) -> tuple[float, Floats]:
    """Compute half the log determinant of the random effects' Hessian at their mode.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    mode : Mode
        The mode of the random effects.
    inputs : dict
        The data, bounds and priors.

    Returns
    -------
    tuple
        The value of log det H / 2, and its total derivative with respect to the parameters.
    """
    count = len(problem.names)
    at = np.concatenate([mode.point[:count], mode.point[count:] - mode.step])
    gradient = _half_logdet_gradient(problem)(at, mode.root, inputs)
    value = np.log(mode.factor.diagonal()).sum() + gradient[count:] @ mode.step
    return float(value), gradient[:count] + gradient[count:] @ mode.jacobian


def joint_covariance(mode: Mode, covariance: Floats, size: int) -> Floats:
    """Compute the joint covariance of parameters and random effects, as TMB's sdreport does.

    Parameters
    ----------
    mode : Mode
        The mode of the random effects at the optimum.
    covariance : ndarray
        The covariance matrix of the parameters.
    size : int
        The size of the result. Elements after the fitted effects are independent standard normals.

    Returns
    -------
    ndarray
        The joint covariance matrix.
    """
    count, known = len(covariance), len(mode.point)
    joint_jacobian, root = np.vstack([np.eye(count), mode.jacobian]), mode.root
    joint = np.eye(size)
    joint[:known, :known] = joint_jacobian @ covariance @ joint_jacobian.T
    joint[count:known, count:known] += root.T @ root
    return joint
