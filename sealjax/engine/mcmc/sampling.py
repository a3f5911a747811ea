"""Run Markov chains with the No-U-Turn Sampler (NUTS).

A posterior is the density exp(-objective) with respect to the parameters' natural scale, and is 0
outside their bounds. A `Target` gives it in coordinates that have no bounds. Random effects are
sampled together with the parameters, so there is no approximation.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sealjax.engine.backend.batching import join
from sealjax.engine.backend.compiling import compiled, held
from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.backend.workers import Arrays, Runner
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import FEW_PARAMETERS, Problem
from sealjax.errors import optional

if TYPE_CHECKING:
    from jax import Array

# Compiled code has room for this many iterations or points, and is told how many are wanted. So one
# compilation serves any length of chain.
_ROOM = 128
# The chains pause about this often, to show their progress and to let the user stop them.
_PAUSE_SECONDS, _FIRST_ROUND = 0.5, 8


class Density(NamedTuple):
    """The code of a posterior. Each function takes the `problem`, the coordinates and the data.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    at : callable
        It returns the log density, and the same point in solver coordinates with no noise.
    features : callable, optional
        It returns a few numbers through which the leading coordinates act on the model. Where a
        leader meets a bound or loses its effect, a straight ridge turns a corner. So warm-up makes
        the other coordinates follow the features, and not the leaders themselves.
    """

    problem: Problem
    at: Callable[[Problem, Array, Any], tuple[Array, Array]]
    features: Callable[[Problem, Array, Any], Array] | None = None


class Target(NamedTuple):
    """A posterior in the coordinates in which it is sampled.

    Parameters
    ----------
    density : Density
        Its code.
    data : object
        The arrays that the code needs.
    start : ndarray
        The coordinates of a point near the mode.
    scale : ndarray, optional
        The rough SD of each coordinate. Warm-up then learns a metric, and the density must have
        features. Without it, the coordinates are taken to be whitened already.
    leaders : ndarray, optional
        A mask of the only coordinates that the features depend on.
    """

    density: Density
    data: Any
    start: Floats
    scale: Floats | None = None
    leaders: Mask | None = None


class Tuning(NamedTuple):
    """What the chains need to go on: their `positions`, a row each, and the size of their `step`.

    `axes` is the metric, as the matrix that turns standard normal numbers into positions. `follows`
    has a row for each feature, which says how far it moves the coordinates from the position.
    """

    positions: Floats
    step: float
    axes: Floats | None = None
    follows: Floats | None = None


class Evaluated(NamedTuple):
    """The log density at some positions, and what comes with it. Each array has a row for each."""

    values: Any
    gradients: Any
    points: Any
    features: Any


def _times(matrix: Array | None, vector: Array) -> Array:
    """Multiply by the transpose. A product would call a library, and so split the whole loop."""
    return vector if matrix is None else (matrix * vector[:, None]).sum(axis=0)


def _evaluated(density: Density, position: Array, follows: Array | None, data: Any) -> Evaluated:
    def at(y: Array) -> tuple[Array, Any]:
        features = density.features and density.features(density.problem, y, data)
        # No leader follows a feature, so this move has a Jacobian determinant of 1.
        moved = y if follows is None or features is None else y + _times(follows, features)
        value, point = density.at(density.problem, moved, data)
        return value, (point, features)

    if len(position) > FEW_PARAMETERS:
        (value, more), gradient = jax.value_and_grad(at, has_aux=True)(position)
        return Evaluated(value, gradient, *more)

    def along(direction: Array) -> Any:
        return jax.jvp(at, (position,), (direction,), has_aux=True)

    value, gradient, more = jax.vmap(along, out_axes=(None, 0, None))(jnp.eye(len(position)))
    return Evaluated(value, gradient, *more)


def _filled(count: Array, turn: Callable[[Array, Any], tuple[Any, Any]], carried: Any) -> Any:
    """Do as `lax.scan` does, for a `count` of turns that is not known when compiling."""
    turn = jax.jit(turn)

    def body(number: Array, both: Any) -> Any:
        carried, row = turn(number, both[0])
        put = partial(lax.dynamic_update_index_in_dim, index=number, axis=0)
        return carried, jax.tree.map(put, both[1], row)

    row = jax.eval_shape(turn, count, carried)[1]
    empty = jax.tree.map(lambda leaf: jnp.zeros((_ROOM, *leaf.shape), leaf.dtype), row)
    return lax.fori_loop(jnp.zeros_like(count), count, body, (carried, empty))


@cache
def _points_kernel(density: Density) -> Callable[..., Any]:
    def evaluate(rows: Array, count: Array, follows: Array | None, data: Any) -> Any:
        def turn(number: Array, _: None) -> Any:
            return None, _evaluated(density, rows[number], follows, data)

        return _filled(count, turn, None)[1]

    return compiled(evaluate, recipe=evaluate, own_sums=True)


def _iterate(density: Density, chain: Any, plan: Any, frame: Any) -> Any:
    """Move one `chain` on. Its position counts from `origin`, along the `axes` of the metric."""
    blackjax = optional("blackjax", "sampling")
    (state, averages), (seed, first, count, step, rate) = chain, plan
    origin, axes, transposed, follows, data = frame
    nuts, is_tuning = blackjax.mcmc.nuts.build_kernel(), rate > 0
    begin, adapt, _ = blackjax.adaptation.step_size.dual_averaging_adaptation(rate)

    def forward(z: Array) -> tuple[Array, Array]:
        found = _evaluated(density, origin + _times(transposed, z), follows, data)
        return found.values, _times(axes, found.gradients)

    whitened = jax.custom_vjp(lambda z: forward(z)[0])
    whitened.defvjp(forward, lambda gradient, weight: (weight * gradient,))

    def turn(number: Array, carried: Any) -> Any:
        state, averages = carried
        size = jnp.where(is_tuning, jnp.exp(averages[0]), step)
        key, unit = jax.random.fold_in(jax.random.key(seed), first + number), jnp.ones(len(origin))
        state = blackjax.mcmc.hmc.HMCState(*state)
        state, info = nuts(key, state, whitened, size, unit)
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
def _chain_kernel(density: Density) -> Callable[..., Any]:
    def iterate(chain: Any, plan: Any, frame: Any) -> Any:
        return _iterate(density, chain, plan, frame)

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

    def evaluate(self, rows: Floats, follows: Floats | None = None) -> Evaluated:
        """Evaluate the density at the positions in `rows`, whose tuning has these `follows`."""
        kernel, parts = _points_kernel(self.target.density), []
        for first in range(0, len(rows), _ROOM):
            count = len(own := rows[first : first + _ROOM])
            filled = np.pad(own, ((0, _ROOM - count), (0, 0)))
            parts.append(kernel(filled, np.int64(count), follows, self.target.data))
        self.gradients += len(rows)
        return jax.tree.map(lambda leaf: leaf[: len(rows)], join(parts))  # type: ignore[no-any-return]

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
            The new tuning, and the ``"positions"`` and the sampler's statistics, with a row for
            each chain and a column for each iteration.
        """
        kernel, (origins, step, axes, follows) = _chain_kernel(self.target.density), tuning
        values, gradients, *_ = self.evaluate(origins, follows)
        metric = held((axes, None if axes is None else axes.T.copy(), follows))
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
        return tuning._replace(positions=record["positions"][:, -1], step=step), record

    def _report(self) -> None:
        if self._runner.progress:
            self._runner.progress(self.done, max(self.expected, self.done))


def end_to_end(records: list[Arrays]) -> Arrays:
    """Join the `records` of consecutive runs of the same chains."""
    return {key: np.concatenate([own[key] for own in records], axis=1) for key in records[0]}
