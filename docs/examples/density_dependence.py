"""A seal model in which fecundity falls as the stock grows.

sealjax fit nwa-hooded --model docs/examples/density_dependence.py:model
"""

import jax.numpy as jnp
from jax import lax

from sealjax import modelling


def simulate(p, data):
    s, s0 = jnp.exp(-p["M"]), jnp.exp(-p["M0"])

    def step(N, year):
        one_plus = modelling.floor(N.sum() - year["one_plus_catch"]) + year["one_plus_catch"]
        N = N * one_plus / N.sum()
        fecundity = year["fecundity"] * jnp.exp(-p["crowding"] * one_plus / p["K"])
        born = fecundity / 2 * jnp.sum(year["ogive"] * N)
        pups_left = modelling.floor(born - year["pup_catch"])

        survivors = N / one_plus * modelling.floor(one_plus - year["one_plus_catch"]) * s
        aged = jnp.append(pups_left * s0, survivors[:-1]).at[-1].add(survivors[-1])
        pups = pups_left + year["pup_catch"]
        return aged, {"pups": pups, "one_plus": one_plus, "fecundity": fecundity}

    older = s ** jnp.arange(data["ogive"].shape[1])
    stable = p["K"] * (older * (1 - s)).at[-1].set(older[-1])
    return lax.scan(step, stable, data)[1]


model = modelling.seal_model(
    simulate,
    [
        modelling.Parameter("K", 1e6, log_scale=True),
        modelling.Parameter("M", 0.11, lower=0, upper=1),
        modelling.Parameter("M0", 0.33, lower=0, upper=1),
        modelling.Parameter("crowding", 0.1, lower=0, upper=3, prior=(0.1, 0.05)),
    ],
    series=["fecundity"],
)
