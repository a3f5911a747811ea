"""The exact Hessian of an objective that is a recursion over years, with effects in each year.

Automatic differentiation would run the whole recursion once for each parameter and effect. But a
year depends on the earlier ones only through its state. So each year is differentiated by its own
state, the parameters and its own effects, all years at once. The chain rule then joins these small
matrices, in one pass backwards and one forwards.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sealjax.engine.backend.compiling import compiled
from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import EFFECTS, Inputs, Problem, Values

if TYPE_CHECKING:
    from jax import Array


class Stages(NamedTuple):
    """An objective as a recursion. It is `misfit`, plus `priors`, plus half the squared effects.

    Parameters
    ----------
    first : callable
        ``first(p)`` returns the first year's state, which is a vector.
    step : callable
        ``step(p, state, effects, year)`` returns the next state, and that year's outputs by name.
    yearly : dict
        The data, with a row for each year. `step` gets one row as its ``year``.
    misfit : callable
        A function of the outputs and the parameters by name, each with a row for each year. It
        must be a sum of parts that each depend on one year.
    priors : callable
        A function of the parameters by name.
    """

    first: Callable[[Values], Array]
    step: Callable[[Values, Array, Array, Inputs], tuple[Array, Any]]
    yearly: Inputs
    misfit: Callable[[Values], Array]
    priors: Callable[[Values], Array]


class _Blocks(NamedTuple):
    """The derivatives of each year by its state, the parameters and its effects, in that order.

    `hessians` are those of the year's misfit plus its next state times that state's gradient.
    `jacobians` are those of the next state. The other two are by the parameters alone: the Jacobian
    of the first state, and the Hessian of the priors plus the first state times its gradient.
    """

    hessians: Any
    jacobians: Any
    first_jacobian: Any
    first_hessian: Any


def _blocks(problem: Problem, point: Array, inputs: Inputs) -> _Blocks:
    assert problem.stages is not None
    stages, count = problem.stages(inputs), len(problem.names)
    years = len(jax.tree.leaves(stages.yearly)[0])
    theta, effects = point[:count], point[count:].reshape(years, -1)

    def named(theta: Array) -> Values:
        return {name: value for name, value in problem.named(theta).items() if name != EFFECTS}

    def whole(shifts: Array) -> tuple[Array, Array]:
        def step(state: Array, row: Any) -> Any:
            following, outputs = stages.step(p, state + row[0], *row[1:])
            return following, (state, outputs)

        states, outputs = lax.scan(step, first, (shifts, effects, stages.yearly))[1]
        return stages.misfit({**p, **outputs}), states

    p = named(theta)
    first = stages.first(p)
    gradients, states = jax.grad(whole, has_aux=True)(jnp.zeros((years, len(first))))
    next_gradients = jnp.concatenate([gradients[1:], jnp.zeros((1, len(first)))]).T

    def one_year(own: Array, year: Inputs) -> tuple[Array, Any]:
        state, theta, effects = jnp.split(own, [len(first), len(first) + count])
        following, outputs = stages.step(p := named(theta), state, effects, year)
        return following, {**p, **outputs}

    def lagrangian(columns: Array) -> tuple[Array, Array]:
        # The years are on the last axis, which suits the processor's vector instructions.
        following, outputs = jax.vmap(one_year, (1, 0), (1, 0))(columns, stages.yearly)
        return stages.misfit(outputs) + (next_gradients * following).sum(), following

    columns = jnp.concatenate([states.T, jnp.tile(theta[:, None], years), effects.T])

    def along(direction: Array) -> Any:
        moved = jnp.broadcast_to(direction[:, None], columns.shape)
        return jax.jvp(jax.grad(lagrangian, has_aux=True), (columns,), (moved,))[1]

    def before_first_year(theta: Array) -> tuple[Array, Array]:
        p = named(theta)
        first, normal = stages.first(p), problem.prior_residuals(p, inputs)
        return stages.priors(p) + (normal**2).sum() / 2 + gradients[0] @ first, first

    hessians, jacobians = jax.vmap(along)(jnp.eye(len(columns)))
    first_hessian, first_jacobian = jax.jacfwd(jax.grad(before_first_year, has_aux=True))(theta)
    return _Blocks(hessians, jacobians, first_jacobian, first_hessian)


@cache
def _compiled_blocks(problem: Problem) -> Callable[[Floats, Inputs], _Blocks]:
    # The results are large, and packing them into one array would take as long as computing them.
    return compiled(partial(_blocks, problem), recipe=(_blocks, problem), own_sums=True)


def _backwards(blocks: _Blocks, later_effects_adjust: bool = False) -> tuple[Floats, Floats]:
    """Return each year's Hessian with all that the later years add to it, and its Jacobian."""
    (size, count), (width, _, years) = blocks.first_jacobian.shape, blocks.hessians.shape
    # The parameters are carried from year to year, as a part of the state that never changes.
    carried = size + count
    jacobians = np.zeros((years, carried, width))
    jacobians[:, :size], jacobians[:, size:, size:carried] = blocks.jacobians.T, np.eye(count)
    totals, later = blocks.hessians.T.copy(), np.zeros((carried, carried))
    for total, jacobian in zip(totals[::-1], jacobians[::-1], strict=True):
        total += jacobian.T @ (later @ jacobian)
        later = total[:carried, :carried]
        if later_effects_adjust:
            effects, cross = total[carried:, carried:], total[carried:, :carried]
            later = later - cross.T @ np.linalg.solve(effects + np.eye(len(effects)), cross)
    return totals, jacobians


def yearly_hessians(problem: Problem, point: Floats, inputs: Inputs) -> Floats:
    """Return the Hessian of each year's and all later years' part of the objective.

    It is by the year's state, the parameters and the year's effects, and leaves out the density of
    those effects. The later effects move to their best values. The `problem`, `point` and `inputs`
    are as for `stagewise_hessian`.
    """
    return _backwards(_compiled_blocks(problem)(point, inputs), later_effects_adjust=True)[0]


def stagewise_hessian(problem: Problem, point: Floats, inputs: Inputs) -> Floats:
    """Compute the Hessian of a problem that has `stages`.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    point : ndarray
        The parameters in solver coordinates, and then the effects year by year, with no noise.
    inputs : dict
        The data, bounds and priors.

    Returns
    -------
    ndarray
        The Hessian by the whole point.
    """
    blocks = _compiled_blocks(problem)(point, inputs)
    totals, jacobians = _backwards(blocks)
    (size, count), carried = blocks.first_jacobian.shape, jacobians.shape[1]
    each, later = totals.shape[1] - carried, totals[0, :carried, :carried]

    # Going forwards, `moved` is the derivative of the carried state by all that came before it.
    hessian, moved = np.zeros((len(point), len(point))), np.zeros((len(point), carried))
    moved[:count] = np.hstack([blocks.first_jacobian.T, np.eye(count)])
    hessian[:count, :count] = moved[:count] @ later @ moved[:count].T + blocks.first_hessian
    for year, (total, jacobian) in enumerate(zip(totals, jacobians, strict=True)):
        earlier, own = slice(at := count + each * year), slice(at, at + each)
        hessian[earlier, own] = moved[earlier] @ total[:carried, carried:]
        hessian[own, earlier] = hessian[earlier, own].T
        hessian[own, own] = total[carried:, carried:] + np.eye(each)
        moved[earlier, :size] = moved[earlier] @ jacobian[:size, :carried].T
        moved[own, :size] = jacobian[:size, carried:].T
    return hessian
