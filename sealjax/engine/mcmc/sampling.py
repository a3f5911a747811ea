"""Sample the density exp(-objective) with the No-U-Turn Sampler (NUTS).

The density is with respect to the parameters' natural scale, and is 0 outside their bounds. The
sampler moves in whitened coordinates, so warm-up only has to tune the step size. Random effects are
sampled together with the parameters, so there is no approximation.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.engine.backend.compiling import compiled
from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.mcmc.whitening import Whitening, to_solver_point
from sealjax.engine.problem import FEW_PARAMETERS, NOISE, Inputs, Problem
from sealjax.errors import optional

if TYPE_CHECKING:
    from jax import Array

# Compiled code returns after this many iterations, so one compilation serves any length of chain.
_CHUNK = 250


def _log_density(
    problem: Problem, transform: Whitening, inputs: Inputs
) -> Callable[[Array], Array]:
    def density(z: Array) -> Array:
        point, log_jacobian = to_solver_point(z, transform)
        from_logs = jnp.where(problem.logged, point[: len(problem.names)], 0).sum()
        value: Array = log_jacobian + from_logs - problem.objective_at(point, inputs)
        return value

    if len(transform.centre) > FEW_PARAMETERS:
        return density

    def forward(z: Array) -> Any:
        return jax.vmap(lambda v: jax.jvp(density, (z,), (v,)), out_axes=(None, 0))(jnp.eye(len(z)))

    by_forward_mode = jax.custom_vjp(density)
    by_forward_mode.defvjp(forward, lambda gradient, weight: (weight * gradient,))
    return by_forward_mode


@cache
def _chunk_kernel(problem: Problem) -> Callable[..., Any]:
    blackjax = optional("blackjax", "sampling")
    nuts = blackjax.mcmc.nuts.build_kernel()

    def chunk(
        z: Array, tuning: Any, seed: Array, plan: Any, transform: Whitening, inputs: Inputs
    ) -> Any:
        first, warmup, target = plan
        density = _log_density(problem, transform, inputs)
        begin, adapt, settled = blackjax.adaptation.step_size.dual_averaging_adaptation(target)
        fresh = begin(0.5)
        tuning = type(fresh)(
            *(
                jnp.where(first, old, new).astype(jnp.result_type(new))
                for old, new in zip(tuning, fresh, strict=True)
            )
        )

        def iterate(carried: Any, numbered: Any) -> Any:
            (state, tuning), (number, key) = carried, numbered
            warming = number < warmup
            step = jnp.where(warming, jnp.exp(tuning.log_step_size), settled(tuning))
            state, info = nuts(key, state, density, step, jnp.ones_like(z))
            tuned = adapt(tuning, info.acceptance_rate)
            tuning = jax.tree.map(lambda new, old: jnp.where(warming, new, old), tuned, tuning)
            return (state, tuning), {
                "points": to_solver_point(state.position, transform)[0],
                "diverging": info.is_divergent,
                "acceptance_rate": info.acceptance_rate,
                "n_steps": info.num_integration_steps,
                "step_size": step,
                "energy": info.energy,
                "lp": state.logdensity,
            }

        numbered = first + jnp.arange(_CHUNK), jax.random.split(jax.random.key(seed), _CHUNK)
        start = blackjax.mcmc.nuts.init(z, density)
        (state, tuning), drawn = lax.scan(iterate, (start, tuning), numbered)
        return state.position, jnp.stack(tuning), drawn

    return compiled(chunk)


def run_chain(
    problem: Problem,
    transform: Whitening,
    inputs: Inputs,
    random: np.random.Generator,
    *,
    warmup: int,
    draws: int,
    target_accept: float,
) -> dict[str, Any]:
    """Run one Markov chain.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    transform : Whitening
        The transform from whitened coordinates to solver coordinates.
    inputs : dict
        The data, bounds and priors.
    random : np.random.Generator
        The source of the chain's random numbers.
    warmup : int
        The number of warm-up iterations, which are discarded.
    draws : int
        The number of draws to keep.
    target_accept : float
        The acceptance rate to which the step size is tuned.

    Returns
    -------
    dict
        The draws in solver coordinates, under ``"points"``, and the sampler's statistics for each.
    """
    kernel = _chunk_kernel(problem)
    # The chain starts near the optimum, so that it is on the ridge even if the ridge is curved.
    # Warm-up then spreads the chains apart.
    z, tuning, chunks = 0.3 * random.standard_normal(len(transform.centre)), np.zeros(5), []
    for first in range(0, warmup + draws, _CHUNK):
        plan = np.int64(first), np.int64(warmup), np.float64(target_accept)
        z, tuning, drawn = kernel(z, tuning, random.integers(2**62), plan, transform, inputs)
        chunks.append(drawn)
    record = {
        key: np.concatenate([chunk[key] for chunk in chunks])[warmup:][:draws] for key in chunks[0]
    }
    if problem.random:
        noise = random.standard_normal((draws, len(inputs[NOISE])))
        record["points"] = np.hstack([record["points"], noise])
    return record
