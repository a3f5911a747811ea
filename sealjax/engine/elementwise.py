"""Cheap derivatives of a long formula that works on arrays element by element.

Automatic differentiation carries every direction through every operation of a formula. With this
rule it works out each element's derivative once, and only multiplies the directions by that.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

from sealjax.engine.backend.runtime import jax, jnp

if TYPE_CHECKING:
    from jax import Array


@cache
def elementwise(function: Callable[..., Array]) -> Callable[..., Array]:
    """Return the `function`, whose arguments are floats of one shape, with that rule."""

    def partial_derivative(at: int) -> Callable[..., Array]:
        def derivative(*arrays: Array) -> Any:
            def alone(own: Array) -> Array:
                return function(*arrays[:at], own, *arrays[at + 1 :])

            return jax.jvp(alone, (arrays[at],), (jnp.ones_like(arrays[at]),))[1]

        return derivative

    derivatives = cache(partial_derivative)

    def rule(arrays: Any, changes: Any) -> tuple[Array, Any]:
        zero = jax.custom_derivatives.SymbolicZero
        moving = (at for at, change in enumerate(changes) if not isinstance(change, zero))
        total = sum(elementwise(derivatives(at))(*arrays) * changes[at] for at in moving)
        return with_rule(*arrays), total

    with_rule = jax.custom_jvp(function)
    with_rule.defjvp(rule, symbolic_zeros=True)
    return with_rule
