"""Run Markov chains with the No-U-Turn Sampler (NUTS).

A posterior is the density exp(-objective) with respect to the parameters' natural scale, and is 0
outside their bounds. A `Target` gives it in coordinates that have no bounds. Random effects are
sampled together with the parameters, so there is no approximation.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sealjax.engine.backend.batching import join
from sealjax.engine.backend.compiling import compiled, held
from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.backend.workers import Arrays, Runner
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import FEW_PARAMETERS, Problem
from sealjax.errors import optional

if TYPE_CHECKING:
    from jax import Array

Density = Callable[[Problem, "Array", Any], tuple["Array", "Array"]]

# Compiled code has room for this many iterations or points, and is told how many are wanted. So one
# compilation serves any length of chain.
_ROOM = 128
# The chains pause about this often, to show their progress and to let the user stop them.
_PAUSE_SECONDS, _FIRST_ROUND = 0.5, 8
MOST_DOUBLINGS = 10


class Target(NamedTuple):
    """A posterior in the coordinates in which it is sampled.

    Parameters
    ----------
    density : callable
        ``density(problem, y, data)`` returns the log density at the coordinates ``y``, and the same
        point in solver coordinates with no noise.
    problem : Problem
        The problem, which holds the code of the objective.
    data : object
        The arrays that `density` needs.
    start : ndarray
        The coordinates of a point near the mode.
    scale : ndarray, optional
        The rough SD of each coordinate. Warm-up then learns a metric. Without it, the coordinates
        are taken to be whitened already.
    """

    density: Density
    problem: Problem
    data: Any
    start: Floats
    scale: Floats | None = None


class Tuning(NamedTuple):
    """What the chains need to go on: their `positions`, a row each, and the size of their `step`.

    `axes` is the metric, as the matrix that turns standard normal numbers into coordinates.
    """

    positions: Floats
    axes: Floats | None
    step: float


def _with_gradient(density: Density, problem: Problem, y: Array, data: Any) -> Any:
    """Return the log density, the solver's point and the gradient."""

    def at(y: Array) -> tuple[Array, Array]:
        return density(problem, y, data)

    if len(y) > FEW_PARAMETERS:
        (value, point), gradient = jax.value_and_grad(at, has_aux=True)(y)
        return value, point, gradient
    along = jax.vmap(lambda v: jax.jvp(at, (y,), (v,), has_aux=True), out_axes=(None, 0, None))
    value, gradient, point = along(jnp.eye(len(y)))
    return value, point, gradient


def _filled(count: Array, turn: Callable[[Array, Any], tuple[Any, Any]], carried: Any) -> Any:
    """Do as `lax.scan` does, for a `count` of turns that is not known when compiling."""
    turn = jax.jit(turn)

    def body(number: Array, both: Any) -> Any:
        carried, row = turn(number, both[0])
        return carried, jax.tree.map(lambda rows, new: rows.at[number].set(new), both[1], row)

    row = jax.eval_shape(turn, count, carried)[1]
    empty = jax.tree.map(lambda leaf: jnp.zeros((_ROOM, *leaf.shape), leaf.dtype), row)
    return lax.fori_loop(jnp.zeros_like(count), count, body, (carried, empty))


@cache
def _points_kernel(density: Density, problem: Problem) -> Callable[..., Any]:
    def evaluate(rows: Array, count: Array, data: Any) -> Any:
        def turn(number: Array, _: None) -> Any:
            return None, _with_gradient(density, problem, rows[number], data)

        return _filled(count, turn, None)[1]

    return compiled(evaluate, recipe=(evaluate,), own_sums=True)


def evaluate(target: Target, rows: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the `target`'s log density, solver's point and gradient at each of these `rows`."""
    kernel, parts = _points_kernel(target.density, target.problem), []
    for first in range(0, len(rows), _ROOM):
        count = len(own := rows[first : first + _ROOM])
        found = kernel(np.pad(own, ((0, _ROOM - count), (0, 0))), np.int64(count), target.data)
        parts.append([part[:count] for part in found])
    return tuple(join(parts))


def _times(matrix: Array | None, vector: Array) -> Array:
    """Multiply by the transpose. A product would call a library, and so split the whole loop."""
    return vector if matrix is None else (matrix * vector[:, None]).sum(axis=0)


def _iterate(density: Density, problem: Problem, chain: Any, plan: Any, frame: Any) -> Any:
    """Move one `chain` on. Its position counts from `origin`, along the `axes` of the metric."""
    blackjax = optional("blackjax", "sampling")
    (state, averages), (seed, first, count, step, rate) = chain, plan
    origin, axes, transposed, data = frame
    nuts, is_tuning = blackjax.mcmc.nuts.build_kernel(), rate > 0
    begin, adapt, _ = blackjax.adaptation.step_size.dual_averaging_adaptation(rate)

    def forward(z: Array) -> tuple[Array, Array]:
        value, _, gradient = _with_gradient(density, problem, origin + _times(transposed, z), data)
        return value, _times(axes, gradient)

    whitened = jax.custom_vjp(lambda z: forward(z)[0])
    whitened.defvjp(forward, lambda gradient, weight: (weight * gradient,))

    def turn(number: Array, carried: Any) -> Any:
        state, averages = carried
        size = jnp.where(is_tuning, jnp.exp(averages[0]), step)
        key, unit = jax.random.fold_in(jax.random.key(seed), first + number), jnp.ones(len(origin))
        state = blackjax.mcmc.hmc.HMCState(*state)
        state, info = nuts(key, state, whitened, size, unit, MOST_DOUBLINGS)
        tuned = jnp.stack(adapt(type(fresh)(*averages), info.acceptance_rate))
        return (tuple(state), tuned), {
            "positions": origin + _times(transposed, state.position),
            "diverging": info.is_divergent,
            "acceptance_rate": info.acceptance_rate,
            "n_steps": info.num_integration_steps,
            "step_size": size,
            "energy": info.energy,
            "lp": state.logdensity,
        }

    fresh = begin(step)
    return _filled(count, turn, (state, jnp.where(first, averages, jnp.stack(fresh))))


@cache
def _chain_kernel(density: Density, problem: Problem) -> Callable[..., Any]:
    def iterate(chain: Any, plan: Any, frame: Any) -> Any:
        return _iterate(density, problem, chain, plan, frame)

    version = optional("blackjax", "sampling").__version__
    return compiled(iterate, recipe=(iterate, version), own_sums=True)


class Sampler:
    """Chains on one `target`. Their draws depend on the `seed`, and not on the `runner`'s threads.

    `expected` is the number of iterations that the progress is counted against, and `gradients` is
    the number of gradients that have been computed.
    """

    def __init__(self, target: Target, seed: int, runner: Runner) -> None:
        self.target = target._replace(data=held(target.data))
        self.random, self._runner = np.random.default_rng(seed), runner
        self.done = self.expected = self.gradients = 0
        self._round = _FIRST_ROUND

    def evaluate(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the log density, the solver's point and the gradient at each of these `rows`."""
        self.gradients += len(rows)
        return evaluate(self.target, rows)

    def run(self, tuning: Tuning, count: int, rate: float = 0.0) -> tuple[Tuning, Arrays]:
        """Move each chain on.

        Parameters
        ----------
        tuning : Tuning
            Where the chains are, and how they move.
        count : int
            The number of iterations of each chain.
        rate : float, optional
            The acceptance rate to which the step size is tuned. By default the step stays as it is.

        Returns
        -------
        tuple
            The new tuning, and the ``"positions"`` and the sampler's statistics, with a row for each
            chain and a column for each iteration.
        """
        kernel = _chain_kernel(self.target.density, self.target.problem)
        origins, axes, step = tuning
        values, _, gradients = self.evaluate(origins)
        metric = held((axes, None if axes is None else axes.T.copy()))
        gradients = gradients if axes is None else np.einsum("ci,ij->cj", gradients, axes)
        chains = [
            ((np.zeros(len(gradient)), value, gradient), np.zeros(5))
            for value, gradient in zip(values, gradients, strict=True)
        ]
        seeds, rounds, first = self.random.integers(2**62, size=len(chains)), [], 0

        def move(numbers: range) -> Arrays:
            at = numbers.start
            plan = seeds[at], np.int64(first), np.int64(length), np.float64(step), np.float64(rate)
            chains[at], drawn = kernel(chains[at], plan, (origins[at], *metric, self.target.data))
            return {key: rows[None, :length] for key, rows in drawn.items()}

        runner = replace(self._runner, block_size=1, progress=None)
        while length := min(self._round, count - first):
            self._report()
            began = time.monotonic()
            rounds.append(join(runner.map(move, len(chains))))
            pace = length / max(time.monotonic() - began, 1e-6)
            self._round = int(np.clip(pace * _PAUSE_SECONDS, 1, _ROOM))
            first, self.done = first + length, self.done + length * len(chains)
        self._report()
        record = end_to_end(rounds)
        self.gradients += int(record["n_steps"].sum())
        if rate:
            step = float(np.exp(np.median([averages[1] for _, averages in chains])))
        return Tuning(record["positions"][:, -1], axes, step), record

    def _report(self) -> None:
        if self._runner.progress:
            self._runner.progress(self.done, max(self.expected, self.done))


def end_to_end(records: list[Arrays]) -> Arrays:
    """Join the `records` of consecutive runs of the same chains."""
    return {key: np.concatenate([own[key] for own in records], axis=1) for key in records[0]}
