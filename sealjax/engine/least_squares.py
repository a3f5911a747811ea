"""The fused least-squares solver, for warm refits and batches.

An iteration is one forward-mode pass for the residuals and their Jacobian, and one small
Cholesky solve, all inside one compiled loop. Three things keep iterations few on a curved ridge:

- a step may go uphill once, since a good step along the ridge first climbs its wall;
- near the optimum, a secant update supplies the curvature that Gauss-Newton leaves out;
- lanes run in short rounds, and only the unfinished go on, so few wait for the slowest.

No lane reads another, so a fit does not depend on the batch that it is in.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sealjax.engine.lanes import Batch, Block, run, with_derivatives
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import Problem
from sealjax.engine.runtime import jax, jnp, lax

if TYPE_CHECKING:
    from jax import Array

# The squared distance to the optimum, in standard errors, before one last step that is free.
TOLERANCE = 1e-10
# Each round's passes, and how far uphill its steps may go. The last only descends.
_LONG_ROUNDS = ((60, 10.0), (600, 0.0))
# Before those, a batch takes short rounds, sized for starts that are near or are not.
_SHORT_ROUNDS = {True: ((5, 10.0), (3, 10.0), (8, 10.0)), False: ((7, 10.0), (4, 10.0), (10, 10.0))}

_NEAR_OPTIMUM = 0.1
_LONGEST_LOG_STEP = 1.0
_SMALLEST_PIVOT = 1e-9
_SHORTEST_STEP = 1e-12
_ROUNDING = 1e-11


class Outcome(NamedTuple):
    points: Floats
    objective: Floats
    converged: Mask
    stopped: Mask
    passes: Floats


class _Point(NamedTuple):
    x: Array
    value: Array
    jacobian: Array
    gradient: Array
    gauss_newton: Array
    secant: Array


class _State(NamedTuple):
    here: _Point
    value_before: Array
    step: Array
    decrement: Array
    determined: Array
    caution: Array
    slack: Array
    stopped: Array
    passes: Array


def _dot(left: Any, right: Any) -> Any:
    """A sum of products over the first axis, written out so that XLA fuses it."""
    if len(left) > 40:
        return jnp.sum(left * right, axis=0)
    return sum(a * b for a, b in zip(left, right, strict=True))


def _solve(matrix: Array, right: Array, held: Array, damping: Array) -> tuple[Array, Array]:
    """Solve by L D L' for the parameters not held, and say if the matrix is positive definite."""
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


def _secant_update(old: _Point, step: Array, jacobian: Array, residuals: Array) -> Array:
    """Dennis, Gay and Welsch's update of the sum of each residual times its own Hessian."""
    observed = _dot((jacobian - old.jacobian).swapaxes(0, 1), residuals[:, None])
    error = observed - _dot(old.secant, step[:, None])
    pull = _dot(old.gauss_newton, step[:, None])
    weight = pull / (_dot(pull, step) + 1e-200)
    spread = error[:, None] * weight[None] + weight[:, None] * error[None]
    update: Array = spread - _dot(error, step) * weight[:, None] * weight[None]
    return old.secant + update


def iterate(problem: Problem, start: Array, block: Block) -> tuple[Array, ...]:
    """One round, as a kernel."""
    lower, upper = block["box_lower"], block["box_upper"]
    residuals_at = block.each(problem.residuals_at)
    longest = np.where(problem.logged, _LONGEST_LOG_STEP, np.inf)[:, None]

    def propose(here: _Point, caution: Array) -> tuple[Array, Array, Array]:
        at_lower, at_upper = here.x <= lower, here.x >= upper
        held = (at_lower & (here.gradient >= 0)) | (at_upper & (here.gradient <= 0))
        matrix = here.gauss_newton + here.secant
        newton, definite = _solve(matrix, -here.gradient, held, jnp.zeros(()))
        decrement = -_dot(newton, here.gradient)
        held |= (at_lower & (newton < 0)) | (at_upper & (newton > 0))
        # Refused steps first only shorten, and then also turn towards the gradient.
        matrix = jnp.where(definite, matrix, here.gauss_newton)
        step, _ = _solve(matrix, -here.gradient, held, 1e-9 * (caution**-3 - 1))
        step *= caution
        room = jnp.minimum(jnp.where(step < 0, here.x - lower, upper - here.x), longest)
        share = jnp.where((room > 0) & (step != 0), room / jnp.abs(step), 1.0)
        # A hair too far, so that clipping lands a parameter exactly on its bound.
        return step * jnp.minimum(share.min(axis=0) * (1 + 1e-9), 1.0), decrement, definite

    def advance(state: _State) -> _State:
        old = state.here
        x = jnp.clip(old.x + state.step, lower, upper)
        residuals, jacobian = with_derivatives(residuals_at, x)
        rows = jacobian.swapaxes(0, 1)
        value = 0.5 * _dot(residuals, residuals)
        near = state.decrement < _NEAR_OPTIMUM
        trial = _Point(
            x=x,
            value=value,
            jacobian=jacobian,
            gradient=_dot(rows, residuals[:, None]),
            gauss_newton=_dot(rows[:, :, None], rows[:, None]),
            secant=jnp.where(near, _secant_update(old, x - old.x, jacobian, residuals), 0.0),
        )
        came_down = old.value <= state.value_before
        ceiling = old.value + jnp.where(came_down, state.slack, 0.0)
        accept = (value < ceiling + _ROUNDING * (1 + value)) & ~state.stopped
        kept = old._replace(secant=jnp.zeros_like(old.secant))
        here = jax.tree.map(lambda new, same: jnp.where(accept, new, same), trial, kept)
        caution = jnp.where(accept, jnp.minimum(2 * state.caution, 1.0), state.caution / 3)
        step, decrement, determined = propose(here, caution)
        stuck = (caution < _SHORTEST_STEP) | ~jnp.isfinite(here.value)

        def unless_stopped(new: Array, same: Array) -> Array:
            return jnp.where(state.stopped, same, new)

        return _State(
            here=here,
            value_before=jnp.where(accept, old.value, state.value_before),
            step=unless_stopped(step, state.step),
            decrement=unless_stopped(decrement, state.decrement),
            determined=unless_stopped(determined, state.determined),
            caution=caution,
            slack=jnp.where(accept & (value > old.value), 0.7 * state.slack, state.slack),
            stopped=state.stopped | (decrement < TOLERANCE) | stuck,
            passes=state.passes + ~state.stopped,
        )

    def unfinished(state: _State) -> Array:
        return jnp.any(~state.stopped & (state.passes < block["budget"]))

    size, lanes = start.shape
    count = len(jax.eval_shape(residuals_at, start))
    zeros, square = jnp.zeros(lanes), jnp.zeros((size, size, lanes))
    infinite, no = zeros + jnp.inf, jnp.zeros(lanes, bool)
    # An infinite value makes the first pass accept the start, so the model is compiled once.
    nowhere = _Point(start, infinite, jnp.zeros((size, count, lanes)), 0 * start, square, square)
    first = _State(
        nowhere, infinite, 0 * start, infinite, no, zeros + 1, zeros + block["slack"], no, zeros
    )
    last = lax.while_loop(unfinished, advance, first)
    converged = (last.decrement < TOLERANCE) & last.determined & jnp.isfinite(last.here.value)
    points = jnp.clip(last.here.x + jnp.where(converged, last.step, 0.0), lower, upper)
    return points, last.here.value, converged, last.stopped, last.passes


def solve(
    problem: Problem, starts: Floats, batch: Batch, *, near: bool = False, patient: bool = True
) -> Outcome:
    """Fit each row of `starts`, in solver coordinates. Only if `patient` is the last round run."""
    if problem.objective is not None:
        raise ValueError("The least-squares solver needs an objective made of residuals alone.")
    shared, varying = dict(batch.shared), dict(batch.varying)
    for inputs in (shared, varying):
        for side in {"lower", "upper"} & inputs.keys():
            inputs[f"box_{side}"] = problem.to_point(inputs[side])
    batch = Batch(shared, varying)

    count = len(starts)
    unset = np.zeros(count, bool)
    outcome = Outcome(starts.copy(), np.zeros(count), unset, unset.copy(), np.zeros(count))
    rows = np.arange(count)
    for budget, slack in (*(_SHORT_ROUNDS[near] if varying else ()), *_LONG_ROUNDS[: 1 + patient]):
        todo = batch.take(rows).sharing(budget=np.array(float(budget)), slack=np.array(slack))
        latest = Outcome(*run(iterate, problem, outcome.points[rows], todo))
        latest = latest._replace(passes=latest.passes + outcome.passes[rows])
        for whole, part in zip(outcome, latest, strict=True):
            whole[rows] = part
        rows = rows[~latest.stopped]
        if not len(rows):
            break
    return outcome
