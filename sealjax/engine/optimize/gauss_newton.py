"""A kernel that runs one round of a Gauss-Newton fit with bounds.

Each iteration makes one forward-mode pass for the residuals and their Jacobian, and one small
Cholesky solve. All iterations run inside one compiled loop. Three things keep their number small on
a curved ridge:

- A step may go uphill once, because a good step along the ridge first climbs its side.
- Near the optimum, a secant update supplies the part of the Hessian that Gauss-Newton leaves out.
- If the objective at the start is far too high, the fit first retreats by fixed steps, because the
  gradient there is misleading.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sealjax.engine.backend.batching import Block, with_derivatives
from sealjax.engine.backend.compiling import as_one_kernel
from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.problem import BOX, Problem

if TYPE_CHECKING:
    from jax import Array

# A fit has converged below this Newton decrement, which is the squared distance to the optimum in
# standard errors. It then takes one last step, which needs no evaluation.
TOLERANCE = 1e-10
NEAR_OPTIMUM = 0.1

_LONGEST_LOG_STEP = 1.0
_SMALLEST_PIVOT = 1e-9
_SHORTEST_STEP = 1e-12
_ROUNDING = 1e-11


class RoundResult(NamedTuple):
    """The state of each fit at the end of a round.

    Parameters
    ----------
    points : ndarray
        The points reached, in solver coordinates.
    objective : ndarray
        The objective at the last point that was evaluated and accepted.
    converged : ndarray
        Whether the fit converged.
    stopped : ndarray
        Whether the fit needs no more rounds, because it has converged or is stuck.
    secant : ndarray
        The approximation to the part of the Hessian that Gauss-Newton leaves out.
    gradient : ndarray
        The gradient, at the same point as `objective`.
    gauss_newton : ndarray
        The Gauss-Newton matrix J'J, at the same point.
    """

    points: Any
    objective: Any
    converged: Any
    stopped: Any
    secant: Any
    gradient: Any
    gauss_newton: Any


class _Point(NamedTuple):
    x: Array
    value: Array
    jacobian: list[Array]
    gradient: Array
    gauss_newton: Array
    secant: Array


class _State(NamedTuple):
    here: _Point
    value_before: Array
    step: Array
    decrement: Array
    determined: Array
    step_scale: Array
    max_rise: Array
    retreating: Array
    stopped: Array
    passes: Array


def _dot(left: Array, right: Array) -> Any:
    """Return the dot product over the second last axis, written out so that XLA fuses it."""
    if left.shape[-2] > 40:
        return jnp.sum(left * right, axis=-2)
    return sum(left[..., at, :] * right[..., at, :] for at in range(left.shape[-2]))


def _over_residuals(left: Sequence[Array], right: Sequence[Array]) -> Any:
    return sum(map(_dot, left, right))


def _solve(matrix: Array, right: Array, held: Array, damping: Array) -> tuple[Array, Array]:
    """Solve for the parameters that are not held, by an L D L' factorisation.

    The second result says whether the matrix is positive definite.
    """
    size = len(right)
    factor: dict[tuple[int, int], Array] = {}
    pivots: list[Array] = []
    forward: list[Array] = []
    definite = jnp.ones(right.shape[1:], bool)
    for i in range(size):
        for j in range(i):
            entry = jnp.where(held[i] | held[j], 0.0, matrix[i, j])
            known = sum(factor[i, k] * factor[j, k] * pivots[k] for k in range(j))
            factor[i, j] = (entry - known) / pivots[j]
        diagonal = jnp.where(held[i], 1.0, matrix[i, i])
        pivot = diagonal * (1 + damping) - sum(factor[i, k] ** 2 * pivots[k] for k in range(i))
        least = _SMALLEST_PIVOT * jnp.abs(diagonal) + 1e-200
        definite &= pivot > least
        pivots.append(jnp.maximum(pivot, least))
        known = sum(factor[i, k] * forward[k] for k in range(i))
        forward.append(jnp.where(held[i], 0.0, right[i]) - known)
    solution: dict[int, Array] = {}
    for i in reversed(range(size)):
        known = sum(factor[k, i] * solution[k] for k in range(i + 1, size))
        solution[i] = forward[i] / pivots[i] - known
    return jnp.stack([solution[i] for i in range(size)]), definite


def _secant_update(old: _Point, step: Array, observed: Array) -> Array:
    """Update the part of the Hessian that Gauss-Newton leaves out, as Dennis, Gay and Welsch do.

    That part is the sum of each residual times its own Hessian.
    """
    error = observed - _dot(old.secant, step)
    product = _dot(old.gauss_newton, step)
    weight = product / (_dot(product, step) + 1e-200)
    spread = error[:, None] * weight[None] + weight[:, None] * error[None]
    update: Array = spread - _dot(error, step) * weight[:, None] * weight[None]
    return old.secant + update


def iterate(problem: Problem, start: Array, block: Block) -> RoundResult:
    """Run one round of Gauss-Newton iterations on a block of fits.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    start : Array
        The starting points in solver coordinates, with one column for each fit.
    block : Block
        The inputs of the fits. They must include those from `least_squares.solver_inputs`, and the
        fields of a `least_squares.Round`.

    Returns
    -------
    RoundResult
        The state of each fit at the end of the round.
    """
    lower, upper = (block[key] for key in BOX)
    residuals_at = block.each(problem.residuals_at)
    longest = np.where(problem.logged, _LONGEST_LOG_STEP, np.inf)[:, None]

    def propose(here: _Point, step_scale: Array) -> tuple[Array, Array, Array]:
        at_lower, at_upper = here.x <= lower, here.x >= upper
        held = (at_lower & (here.gradient >= 0)) | (at_upper & (here.gradient <= 0))
        matrix = here.gauss_newton + here.secant
        newton, definite = _solve(matrix, -here.gradient, held, jnp.zeros(()))
        decrement = -_dot(newton, here.gradient)
        held |= (at_lower & (newton < 0)) | (at_upper & (newton > 0))
        # After a few rejected steps, the step is only shortened. After more, it also turns towards
        # steepest descent.
        matrix = jnp.where(definite, matrix, here.gauss_newton)
        step, _ = _solve(matrix, -here.gradient, held, 1e-9 * (step_scale**-3 - 1))
        step *= step_scale
        room = jnp.minimum(jnp.where(step < 0, here.x - lower, upper - here.x), longest)
        share = jnp.where((room > 0) & (step != 0), room / jnp.abs(step), 1.0)
        # The step goes very slightly too far, so that clipping puts a parameter exactly on its
        # bound.
        return step * jnp.minimum(share.min(axis=0) * (1 + 1e-9), 1.0), decrement, definite

    def evaluate(old: _Point, x: Array) -> _Point:
        """Evaluate the point `x`. Its `secant` holds the gradient change for the next update."""
        residuals, jacobian = with_derivatives(residuals_at, x)
        gradient = _over_residuals(jacobian, residuals)
        return _Point(
            x=x,
            value=0.5 * _over_residuals(residuals, residuals),
            jacobian=jacobian,
            gradient=gradient,
            gauss_newton=_over_residuals([part[:, None] for part in jacobian], jacobian),
            secant=gradient - _over_residuals(old.jacobian, residuals),
        )

    def advance(state: _State) -> _State:
        old = state.here
        x = jnp.clip(old.x + state.step, lower, upper)
        trial = as_one_kernel(partial(evaluate, old), x, jnp.minimum(block.shared["max_passes"], 1))
        updated, value = _secant_update(old, x - old.x, trial.secant), trial.value
        near = state.decrement < NEAR_OPTIMUM
        trial = trial._replace(secant=jnp.where(near, updated, block["secant"]))
        came_down = old.value <= state.value_before
        ceiling = old.value + jnp.where(came_down, state.max_rise, 0.0)
        accept = (value < ceiling + _ROUNDING * (1 + value)) & ~state.stopped
        kept = old._replace(secant=jnp.zeros_like(old.secant))
        here = jax.tree.map(lambda new, same: jnp.where(accept, new, same), trial, kept)
        step_scale = jnp.where(accept, jnp.minimum(2 * state.step_scale, 1.0), state.step_scale / 3)
        step, decrement, determined = propose(here, step_scale)
        too_high = (state.passes > 0) | (value > block["retreat_above"])
        retreating = state.retreating & too_high & (value < old.value)
        step = jnp.where(retreating, block["retreat"], step)
        stuck = (step_scale < _SHORTEST_STEP) | ~jnp.isfinite(here.value)

        def unless_stopped(new: Array, same: Array) -> Array:
            return jnp.where(state.stopped, same, new)

        return _State(
            here=here,
            value_before=jnp.where(accept, old.value, state.value_before),
            step=unless_stopped(step, state.step),
            decrement=unless_stopped(decrement, state.decrement),
            determined=unless_stopped(determined, state.determined),
            step_scale=step_scale,
            max_rise=jnp.where(accept & (value > old.value), 0.7 * state.max_rise, state.max_rise),
            retreating=retreating,
            stopped=state.stopped | (decrement < block["tolerance"]) | stuck,
            passes=state.passes + ~state.stopped,
        )

    def unfinished(state: _State) -> Array:
        return jnp.any(~state.stopped & (state.passes < block["max_passes"]))

    size, width = start.shape
    jacobian = [jnp.zeros((size, *part.shape)) for part in jax.eval_shape(residuals_at, start)]
    zeros, square = jnp.zeros(width), jnp.zeros((size, size, width))
    infinite, no = zeros + jnp.inf, jnp.zeros(width, bool)
    # With an infinite value here, the first pass accepts the start. The model then needs no
    # evaluation outside the loop, and so is compiled only once.
    placeholder = _Point(start, infinite, jacobian, 0 * start, square, square)
    first = _State(
        here=placeholder,
        value_before=infinite,
        step=0 * start,
        decrement=infinite,
        determined=no,
        step_scale=zeros + 1,
        max_rise=zeros + block["max_rise"],
        retreating=~no,
        stopped=no,
        passes=zeros,
    )
    last = lax.while_loop(unfinished, advance, first)
    here = last.here
    sound = last.determined & jnp.isfinite(here.value)
    takes_last_step = sound & (last.decrement < block["last_step_below"])
    return RoundResult(
        points=jnp.clip(here.x + jnp.where(takes_last_step, last.step, 0.0), lower, upper),
        objective=here.value,
        converged=sound & (last.decrement < TOLERANCE),
        stopped=last.stopped,
        secant=jnp.where(takes_last_step, here.secant, 0.0),
        gradient=here.gradient,
        gauss_newton=here.gauss_newton,
    )
