"""Laplace's approximation, as in TMB: integrate the random effects out at one set of parameters.

With f the joint objective, u* its mode in the random effects and H its Hessian in them there,
the marginal objective is f(u*) + log det H / 2. The first part's gradient and Hessian follow from
the joint Hessian. The second, the volume, takes third derivatives, and one batch of directional
derivatives of the gradient gives all that are needed. The mode moves with the parameters as the
implicit function theorem says.

Only two kernels are compiled, and neither holds a solver, which keeps compiling short.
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

# Newton decrements, which are squared distances to the mode in standard errors.
TIGHT = 1e-14
_ROUNDING_SETS_IN = 1e-9

_NEWTON_STEPS = 100
_STEP_LENGTHS = 0.3 ** np.arange(14)


class Mode(NamedTuple):
    """The joint objective at its least over the random effects, as a function of the parameters.

    `point` has the parameters and then the effects. Derivatives were taken one last Newton `step`
    short of it, and are corrected for that. `follows` is the mode's derivative by the parameters,
    and `factor` the lower Cholesky factor of the Hessian in the effects.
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
        """The joint point at other parameters, to first order."""
        count = len(parameters)
        effects = self.point[count:] + self.jacobian @ (parameters - self.point[:count])
        return np.concatenate([parameters, effects])

    @property
    def root(self) -> Floats:
        """R, where R' R is the covariance of the effects given the parameters."""
        inverse: Floats = _lapack().dtrtri(self.factor, lower=True)[0]
        return inverse


@cache
def _lapack() -> Any:
    from scipy.linalg import lapack

    return lapack


@cache
def joint_hessian(problem: Problem) -> Callable[..., Any]:
    """The joint objective, its gradient and its Hessian."""

    def kernel(point: Array, inputs: Inputs) -> Any:
        def along(direction: Array) -> Any:
            value_and_gradient = jax.value_and_grad(lambda at: problem.objective_at(at, inputs))
            (value, gradient), (_, row) = jax.jvp(value_and_gradient, (point,), (direction,))
            return value, gradient, row

        return jax.vmap(along, out_axes=(None, None, 0))(jnp.eye(len(point)))

    return compiled(kernel, recipe=kernel, packed=True)


@cache
def _half_logdet_gradient(problem: Problem) -> Callable[..., Any]:
    """d log det H = trace(R dH R'), so the rows of R are all the directions that matter."""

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
    """A step where the Hessian is not positive definite."""
    eigenvalues, vectors = np.linalg.eigh(hessian)
    size = np.abs(eigenvalues)
    step: Floats = -vectors @ (gradient @ vectors / np.maximum(size, 1e-6 * size.max() + 1e-12))
    return step


def find_mode(
    problem: Problem, point: Floats, inputs: Inputs, tolerance: float = TIGHT
) -> Mode | None:
    """By Newton's method from the effects in `point`. None if there is no mode to be found."""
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
    """log det H / 2, and its total derivative by the parameters."""
    count = len(problem.names)
    at = np.concatenate([mode.point[:count], mode.point[count:] - mode.step])
    gradient = _half_logdet_gradient(problem)(at, mode.root, inputs)
    value = np.log(mode.factor.diagonal()).sum() + gradient[count:] @ mode.step
    return float(value), gradient[:count] + gradient[count:] @ mode.jacobian


def joint_covariance(mode: Mode, covariance: Floats, size: int) -> Floats:
    """Of parameters and effects, as TMB's sdreport has it; then standard normals up to `size`."""
    count, known = len(covariance), len(mode.point)
    joint_jacobian, root = np.vstack([np.eye(count), mode.jacobian]), mode.root
    joint = np.eye(size)
    joint[:known, :known] = joint_jacobian @ covariance @ joint_jacobian.T
    joint[count:known, count:known] += root.T @ root
    return joint
