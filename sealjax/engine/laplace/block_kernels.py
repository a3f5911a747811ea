"""The kernels of Laplace's approximation for a block of fits.

Each evaluates its points once and takes no step, so a fit that is finished never waits for another.
Let H be the Hessian in the effects. It is inverted inside the kernel, without LAPACK, so that the
kernel runs on any device and its stored code can be found without tracing. With many effects, H
is a band.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from sealjax.engine.backend.batching import Block, with_derivatives
from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.laplace import block_band
from sealjax.engine.laplace.joint import split_objective
from sealjax.engine.problem import EFFECTS, Inputs, Problem

if TYPE_CHECKING:
    from jax import Array


_BY_PARAMETERS = ("joint value", "joint gradient", "joint Hessian by parameters")


class EffectsStep(NamedTuple):
    """The joint objective's `value`, and Newton's `step` in the effects with its `decrement`.

    If H is positive `definite`, `matrix` is its inverse. If not, there is no such step. `matrix` is
    then H itself, and `step` is the gradient. Only a band always has a step downhill.
    """

    value: Any
    step: Any
    decrement: Any
    definite: Any
    matrix: Any


class Marginals(NamedTuple):
    """Laplace's approximation for many fits. It is corrected for the last step to the mode.

    Parameters
    ----------
    point : ndarray
        The parameters, followed by the random effects at their mode.
    value : ndarray
        The marginal objective. It is infinite if there is no mode, or anything is not finite.
    gradient : ndarray
        The gradient of the marginal objective.
    half_logdet_gradient : ndarray
        The part of the gradient that comes from half the log determinant.
    hessian : ndarray
        The Hessian of the other part, which is the joint objective at the mode.
    jacobian : ndarray
        The derivatives of the mode with respect to the parameters.
    decrement : ndarray
        The Newton decrement of the effects before the last step.
    variance : ndarray
        The largest variance that any effect has, given the parameters.
    """

    point: Any
    value: Any
    gradient: Any
    half_logdet_gradient: Any
    hessian: Any
    jacobian: Any
    decrement: Any
    variance: Any


class _Eliminated(NamedTuple):
    inverse: Array
    solved: Array
    removed: Array
    half_logdet: Array
    definite: Array


def _eliminate(hessian: Array, border: Array) -> _Eliminated:
    """Return the inverse of H, `border` times it, and that times the transposed `border`.

    This is Gauss-Jordan elimination in its symmetric form, which is one update of rank one for each
    pivot.
    """
    size, extra = len(hessian), len(border)
    unit = lax.rsqrt(jnp.maximum(jnp.abs(jnp.diagonal(hessian)), 1e-200))
    scaled, places = border * unit, jnp.arange(size + extra)
    matrix = jnp.block(
        [[hessian * unit * unit[:, None], scaled.T], [scaled, jnp.zeros((extra, extra))]]
    )

    # The next row is carried apart, so that XLA can update the matrix in place.
    def sweep(carried: Any, at: Array) -> tuple[Any, Array]:
        matrix, row = carried
        pivot = element(row, at)
        # With this entry, the update also gives the pivot's own row and column their new values.
        row = jnp.where(places == at, pivot - 1, row)
        matrix -= (row / pivot)[:, None] * row
        return (matrix, element(matrix, at + 1)), pivot

    element = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    (matrix, _), pivots = lax.scan(sweep, (matrix, matrix[0]), places[:size])
    definite = jnp.all(pivots > 0)
    inverse = (2 * jnp.eye(size) - matrix[:size, :size]) * unit * unit[:, None]
    half_logdet = jnp.sum(jnp.log(pivots) / 2 - jnp.log(unit))
    return _Eliminated(
        inverse, matrix[size:, :size] * unit, -matrix[size:, size:], half_logdet, definite
    )


def _eliminated(inputs: Inputs, hessian: Array, border: Array) -> _Eliminated:
    if block_band.SOURCES in inputs:
        return _Eliminated(*block_band.eliminate(inputs, hessian, border))
    return _eliminate(hessian, border)


def _hessian_rows(function: Callable[[Array], Any], at: Array) -> tuple[Any, Any]:
    """Return what a `function` gives, and its change along each element of its argument."""
    return jax.vmap(lambda along: jax.jvp(function, (at,), (along,)), out_axes=(None, 0))(
        jnp.eye(len(at))
    )


def _by_structure(problem: Problem, inputs: Inputs, parameters: Array, effects: Array) -> Any:
    """Return the objective, gradient and H in the effects, without a direction for each effect."""
    if problem.effects_derivatives is None:
        return block_band.derivatives(problem, inputs, parameters, effects)
    return problem.effects_derivatives({**problem.named(parameters), EFFECTS: effects}, inputs)


def _effects_step(problem: Problem, point: Array, inputs: Inputs) -> EffectsStep:
    parameters, effects = jnp.split(point, [len(problem.names)])
    if problem.effects_derivatives or block_band.SOURCES in inputs:
        value, gradient, hessian = _by_structure(problem, inputs, parameters, effects)
    else:
        objective = partial(split_objective(problem, inputs), parameters)
        (value, gradient), (_, hessian) = _hessian_rows(jax.value_and_grad(objective), effects)
    found = _eliminated(inputs, hessian, gradient[None])
    if block_band.SOURCES in inputs:
        decrement = found.removed[0, 0]
        value = jnp.where(jnp.isfinite(value + decrement), value, jnp.inf)
        return EffectsStep(value, -found.solved[0], decrement, found.definite, found.inverse)
    return EffectsStep(
        jnp.where(jnp.isfinite(value + gradient.sum() + hessian.sum()), value, jnp.inf),
        jnp.where(found.definite, -found.solved[0], gradient),
        found.removed[0, 0],
        found.definite,
        jnp.where(found.definite, found.inverse, hessian),
    )


def _third_derivatives(problem: Problem, point: Array, inputs: Inputs, weights: Array) -> Array:
    """Return the gradient of the sum of the entries of H times their `weights`."""
    parameters, effects = jnp.split(point, [len(problem.names)])
    gradient = partial(jax.grad(split_objective(problem, inputs), (0, 1)), parameters)

    def along(first: Array, second: Array) -> Any:
        return jax.jvp(lambda at: jax.jvp(gradient, (at,), (first,))[1], (effects,), (second,))[1]

    return jnp.concatenate(jax.vmap(along)(jnp.eye(len(effects)), weights), axis=1).sum(axis=0)


def _marginal(problem: Problem, point: Array, inputs: Inputs) -> Marginals:
    count = len(problem.names)
    parameters, effects = jnp.split(point, [count])
    objective = jax.value_and_grad(lambda at: problem.objective_at(at, inputs))
    if problem.effects_derivatives or block_band.SOURCES in inputs:
        if problem.effects_derivatives:
            value, gradient, rows = (inputs[key] for key in _BY_PARAMETERS)
        else:
            (value, gradient), (_, rows) = _hessian_rows(
                lambda at: objective(jnp.concatenate([at, effects])), parameters
            )
        hessian, pull_back = jax.vjp(
            lambda at: _by_structure(problem, inputs, at[:count], at[count:])[2], point
        )
    else:
        (value, gradient), (_, whole) = _hessian_rows(objective, point)
        rows, hessian = whole[:count], whole[count:, count:]

        def pull_back(weights: Array) -> tuple[Array]:
            return (_third_derivatives(problem, point, inputs, weights),)

    found = _eliminated(inputs, hessian, jnp.concatenate([rows[:, count:], gradient[None, count:]]))
    # The change of log det H is the sum of the changes of its entries times those of its inverse.
    (third,) = pull_back(found.inverse / 2)
    through_mode, decrement = -jnp.sum(found.solved * third[count:], axis=1), found.removed[-1, -1]
    half_logdet_gradient = third[:count] + through_mode[:count]
    value += found.half_logdet + through_mode[-1] - decrement / 2
    gradient = gradient[:count] - found.removed[-1, :count] + half_logdet_gradient
    hessian = rows[:, :count] - found.removed[:count, :count]
    sound = found.definite & jnp.isfinite(value + gradient.sum() + hessian.sum())
    return Marginals(
        jnp.concatenate([parameters, effects - found.solved[-1]]),
        jnp.where(sound, value, jnp.inf),
        gradient,
        half_logdet_gradient,
        hessian,
        -found.solved[:count].T,
        decrement,
        (found.inverse[:, 0] if block_band.SOURCES in inputs else found.inverse.diagonal()).max(),
    )


def by_parameters(problem: Problem, points: Array, block: Block) -> dict[str, Array]:
    """Compute the inputs that `marginals` needs for a `problem` that has a formula for H.

    They are the joint objective at the `points` of the `block`, its gradient, and its Hessian's
    rows for the parameters. So few directions run faster in a wider block than H does.
    """
    count, objective = len(problem.names), block.each(jax.value_and_grad(problem.objective_at))
    (value, gradient), (_, rows) = with_derivatives(
        lambda at: objective(jnp.concatenate([at, points[count:]])), points[:count]
    )
    return dict(zip(_BY_PARAMETERS, (value, gradient, rows), strict=True))


def effects_steps(problem: Problem, points: Array, block: Block) -> EffectsStep:
    """Compute Newton's step in the effects, for the `points` of a `block` of a `problem`'s fits."""
    found: EffectsStep = block.each(partial(_effects_step, problem))(points)
    return found


def marginals(problem: Problem, points: Array, block: Block) -> Marginals:
    """Compute the approximation from `points` near the modes, for a `block` of a `problem`."""
    found: Marginals = block.each(partial(_marginal, problem))(points)
    return found
