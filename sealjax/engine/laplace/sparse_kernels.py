"""Kernels for the derivatives of a joint objective along a few sums of its random effects.

They are not packed, because joining results as large as theirs takes as long as computing them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from sealjax.engine.backend.compiling import compiled
from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.laplace.joint import split_objective
from sealjax.engine.problem import Inputs, Problem
from sealjax.engine.tracing import jaxprs

if TYPE_CHECKING:
    from jax import Array

# Directions are taken a few at a time, so that no array for them has more numbers than this. Larger
# arrays fall out of the processor's cache, and are given back to the system after each call.
_MOST_NUMBERS = 2**19


def _width(linear: Callable[..., Any], like: Array) -> int:
    """Return how many directions to put through a linear map at once."""
    jaxpr, each = jax.make_jaxpr(linear)(like).jaxpr, [like.size, 1]

    def record(path: jaxprs.Path, labels: list[jaxprs.Labels]) -> jaxprs.Labels:
        if depends := frozenset().union(*labels):
            each.extend(math.prod(result.aval.shape) for result in path[-1].outvars)
        return depends

    jaxprs.propagate(jaxpr, [frozenset({"direction"})], record)
    # A larger array that all directions share, such as a covariance, is read again in every turn.
    shared = (math.prod(constant.aval.shape) for constant in jaxpr.constvars)
    return int(max(max([_MOST_NUMBERS, *shared]) // max(each), 1))


def _in_turns(
    function: Callable[..., Any], linear: Callable[..., Any], like: Array, count: int
) -> Any:
    """Apply a function to each of `count` numbers, as many at once as suits the `linear` map."""
    turns = math.ceil(count / _width(linear, like))
    if turns <= 1:
        return jax.vmap(function)(jnp.arange(count))
    width = math.ceil(count / turns)
    numbers = jnp.minimum(jnp.arange(turns * width), count - 1).reshape(turns, width)
    # Without the checkpoint, reverse mode would keep the arrays of every turn.
    results = lax.map(jax.checkpoint(jax.vmap(function)), numbers)  # type: ignore[attr-defined,unused-ignore]
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], results)


def _linearised(problem: Problem, parameters: Array, effects: Array, inputs: Inputs) -> Any:
    """Return the gradient in the effects, the product with their Hessian, and the objective."""
    objective = partial(split_objective(problem, inputs), parameters)
    return jax.linearize(lambda at: jax.value_and_grad(objective)(at)[::-1], effects, has_aux=True)


@cache
def compressed_hessian(problem: Problem, count: int, with_value: bool = True) -> Callable[..., Any]:
    """Compile the joint objective, with its gradient and its compressed Hessian in the effects.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    count : int
        The number of colours.
    with_value : bool, optional
        If not, the objective is given as 0. That saves the work on terms that hold no effects.

    Returns
    -------
    callable
        A function of a point, the effects' colours, their weights, and the inputs.
    """

    def kernel(point: Array, colours: Array, weights: Array, inputs: Inputs) -> Any:
        parameters, effects = jnp.split(point, [len(problem.names)])
        gradient, times, value = _linearised(problem, parameters, effects, inputs)

        def product(colour: Array) -> Any:
            return times(jnp.where(colours == colour, weights, 0.0))

        return (
            value if with_value else jnp.zeros(()),
            gradient,
            _in_turns(product, times, effects, count),
        )

    return compiled(kernel, recipe=kernel, own_sums=True)


@cache
def half_logdet_gradient(problem: Problem) -> Callable[..., Any]:
    """Compile the gradient of half the log determinant.

    Because d log det H = trace(Z dH), where Z is the inverse of H, it is the gradient of a weighted
    sum of the compressed Hessian.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.

    Returns
    -------
    callable
        A function of a point, the effects' colours, the weights that hold Z, and the inputs.
    """

    def kernel(point: Array, colours: Array, weights: Array, inputs: Inputs) -> Any:
        def weighted_sum(parameters: Array, effects: Array) -> Any:
            times = _linearised(problem, parameters, effects, inputs)[1]

            def term(colour: Array) -> Any:
                return jnp.sum(times((colours == colour).astype(float)) * weights[colour])

            return _in_turns(term, times, effects, len(weights)).sum()

        return jax.grad(weighted_sum, (0, 1))(*jnp.split(point, [len(problem.names)]))

    return compiled(kernel, recipe=kernel, own_sums=True)


@cache
def hessian_columns(problem: Problem) -> Callable[..., Any]:
    """Compile the joint Hessian's product with one change in the effects, and its parameters' rows.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.

    Returns
    -------
    callable
        A function of a point, the change, whether the rows are wanted, and the inputs. It returns
        the product, the gradient in the parameters, and the rows. The product and the rows each
        come in two parts: that for the parameters, and that for the effects.
    """

    def kernel(point: Array, change: Array, with_rows: Array, inputs: Inputs) -> Any:
        gradient = jax.grad(split_objective(problem, inputs), (0, 1))
        parameters, effects = jnp.split(point, [count := len(problem.names)])

        def rows() -> Any:
            (own, _), times = jax.linearize(lambda at: gradient(at, effects), parameters)

            def row(at: Array) -> Any:
                return times((jnp.arange(count) == at).astype(float))

            return own, _in_turns(row, times, parameters, count)

        def zeros() -> Any:
            return jnp.zeros(count), (jnp.zeros((count, count)), jnp.zeros((count, len(effects))))

        # A branch saves compiling a second kernel for the product alone.
        product = jax.jvp(partial(gradient, parameters), (effects,), (change,))[1]
        return product, *lax.cond(with_rows, rows, zeros)

    return compiled(kernel, recipe=kernel, own_sums=True)
