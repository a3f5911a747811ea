"""The derivatives of the joint objective that Laplace's approximation needs, and their dense form.

Let H be the Hessian in the random effects. Newton's method needs H, the mode's change with the
parameters needs the rest of the joint Hessian, and the gradient of log det H needs third
derivatives. None of the kernels contains a solver, so compiling is quick.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sealjax.engine.backend.compiling import compiled
from sealjax.engine.backend.memory import keep_freed_memory
from sealjax.engine.backend.runtime import jax, jnp
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import EFFECTS, Inputs, Problem
from sealjax.engine.sparse.factor import DenseFactor, Factor, lapack

if TYPE_CHECKING:
    from jax import Array

# With more effects than this, their derivatives are taken apart from the parameters'.
# That compiles more, but a covariance that the parameters make is not differentiated for each.
_MOST_TOGETHER = 40


class Local(NamedTuple):
    """The joint objective at a `point`, with its `gradient` in the random effects.

    Only the `JointObjective` that made it knows the form of the `hessian`.
    """

    point: Floats
    value: float
    gradient: Floats
    hessian: Any


class JointObjective(ABC):
    """The joint objective of a `problem` with these `inputs`."""

    def __init__(self, problem: Problem, inputs: Inputs) -> None:
        keep_freed_memory()
        self.problem, self.inputs, self.count = problem, inputs, len(problem.names)

    def change_data(self, inputs: Inputs) -> None:
        """Go on with other `inputs` of the same shapes, and keep what is known about H."""
        self.inputs = inputs

    @abstractmethod
    def at(self, point: Floats) -> Local | None:
        """Evaluate the objective at a `point`, or return None if anything there is not finite."""

    @abstractmethod
    def factor(self, local: Local) -> Factor | None:
        """Factor H, or return None if it is not positive definite."""

    @abstractmethod
    def downhill(self, local: Local) -> Floats:
        """Return a downhill step in the effects, from a point where H is not positive definite."""

    @abstractmethod
    def by_parameters(self, local: Local) -> tuple[Floats, Floats] | None:
        """Return the gradient in the parameters, and the joint Hessian's columns for them.

        The result is None if H turned out to be wrong, and has to be computed again.
        """

    @abstractmethod
    def half_logdet_gradient(self, local: Local, factor: Any) -> Floats:
        """Return the gradient of log det H / 2, in both the parameters and the effects."""

    def mixed_product(self, local: Local, effects: Floats) -> Floats:
        """Return the change of the gradient in the parameters, along a change in the `effects`."""
        found = self.by_parameters(local)
        assert found is not None
        product: Floats = effects @ found[1][self.count :]
        return product


def split_objective(problem: Problem, inputs: Inputs) -> Callable[[Array, Array], Array]:
    """Return the joint objective as a function of the parameters and of the effects.

    What depends on the parameters alone is then not differentiated along the effects.
    """

    def objective(parameters: Array, effects: Array) -> Array:
        return problem.objective_of({**problem.named(parameters), EFFECTS: effects}, inputs)

    return objective


def downhill_step(hessian: Floats, gradient: Floats) -> Floats:
    """Return Newton's step for a `gradient`, with no negative eigenvalue in the `hessian`."""
    eigenvalues, vectors = np.linalg.eigh(hessian)
    size = np.maximum(np.abs(eigenvalues), 1e-6 * np.abs(eigenvalues).max() + 1e-12)
    step: Floats = -vectors @ (gradient @ vectors / size)
    return step


def all_finite(*arrays: Any) -> bool:
    """Tell whether every number in the `arrays` is finite."""
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.isfinite(sum(array.sum() for array in arrays)))


def _has_effects_apart(problem: Problem, size: int) -> bool:
    return not problem.innovations and size - len(problem.names) > _MOST_TOGETHER


def _products(
    problem: Problem, inputs: Inputs, rows: Array, parameters: Array, effects: Array
) -> Any:
    """Multiply some rows by H."""
    gradient = jax.grad(partial(split_objective(problem, inputs), parameters))
    return jax.vmap(lambda row: jax.jvp(gradient, (effects,), (row,))[1])(rows)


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

        count, size = len(problem.names), len(point)
        together = count if _has_effects_apart(problem, size) else size
        value, gradient, rows = jax.vmap(along, out_axes=(None, None, 0))(jnp.eye(together, size))
        if together < size:
            own = _products(problem, inputs, jnp.eye(size - count), point[:count], point[count:])
            rows = jnp.vstack([rows, jnp.hstack([rows[:, count:].T, own])])
        return value, gradient, rows

    return compiled(kernel, recipe=kernel, packed=True)


@cache
def _half_logdet_gradient(problem: Problem) -> Callable[..., Any]:
    """Compile the gradient of half the log determinant.

    Because d log det H = trace(R dH R'), derivatives are needed only along the rows of R.
    """

    def kernel(point: Array, root: Array, inputs: Inputs) -> Any:
        def third_derivatives(direction: Array) -> Array:
            def along(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
                return lambda at: jax.jvp(function, (at,), (direction,))[1]

            gradient = partial(jax.grad(split_objective(problem, inputs), (0, 1)), point[:count])
            return jnp.concatenate(along(along(gradient))(point[count:]))

        def half_trace(parameters: Array, effects: Array) -> Any:
            return jnp.sum(_products(problem, inputs, root, parameters, effects) * root) / 2

        count = len(problem.names)
        if _has_effects_apart(problem, len(point)):
            return jnp.concatenate(jax.grad(half_trace, (0, 1))(point[:count], point[count:]))
        return jax.vmap(third_derivatives)(root).sum(axis=0) / 2

    return compiled(kernel, recipe=kernel, packed=True)


class DenseJointObjective(JointObjective):
    """The joint objective of a problem that has few effects. One call gives its whole Hessian."""

    def at(self, point: Floats) -> Local | None:
        """Evaluate the objective at a `point`, or return None if anything there is not finite."""
        value, gradient, hessian = joint_hessian(self.problem)(point, self.inputs)
        if not all_finite(value, gradient, hessian):
            return None
        return Local(point, float(value), gradient[self.count :], (gradient, hessian))

    def _inner(self, local: Local) -> Any:
        return local.hessian[1][self.count :, self.count :]

    def factor(self, local: Local) -> Factor | None:
        """Factor H, or return None if it is not positive definite."""
        lower, indefinite = lapack().dpotrf(self._inner(local), lower=True, clean=True)
        return None if indefinite else DenseFactor(lower)

    def downhill(self, local: Local) -> Floats:
        """Return Newton's step with the signs of H's negative eigenvalues changed."""
        return downhill_step(self._inner(local), local.gradient)

    def by_parameters(self, local: Local) -> tuple[Floats, Floats]:
        """Return the gradient in the parameters, and the joint Hessian's columns for them."""
        gradient, hessian = local.hessian
        return gradient[: self.count], hessian[:, : self.count]

    def half_logdet_gradient(self, local: Local, factor: DenseFactor) -> Floats:
        """Return the gradient of log det H / 2, in both the parameters and the effects."""
        gradient: Floats = _half_logdet_gradient(self.problem)(
            local.point, factor.root, self.inputs
        )
        return gradient
