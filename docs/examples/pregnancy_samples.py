"""A seal model with a binomial term: the pregnancy rate is estimated from females examined.

    sealjax assess nwa-hooded --model docs/examples/pregnancy_samples.py:model

The samples are made up.
"""

import jax.numpy as jnp
from jax import lax

from sealjax import modelling

BREEDING_FEMALES = 0.25
PUP_SURVIVAL = 0.65


def simulate(p, data):
    pregnancy = 1 / (1 + jnp.exp(-p["logit"][0] - p["logit"][1] * (data["year"] - 1990) / 10))

    def step(one_plus, year):
        rate, pup_catch, one_plus_catch = year
        pups = BREEDING_FEMALES * rate * one_plus
        older = modelling.floor(one_plus - one_plus_catch) * jnp.exp(-p["M"])
        return older + modelling.floor(pups - pup_catch) * PUP_SURVIVAL, (pups, one_plus)

    yearly = pregnancy, data["pup_catch"], data["one_plus_catch"]
    _, (pups, one_plus) = lax.scan(step, p["K"], yearly)
    return {"pups": pups, "one_plus": one_plus, "pregnancy": pregnancy}


model = modelling.seal_model(
    simulate,
    [
        modelling.Parameter("K", 5e5, log_scale=True),
        modelling.Parameter("M", 0.1, lower=0, upper=1),
        modelling.Parameter("logit", [1.0, 0.0], prior=([1, 0], [2, 0.5])),
    ],
    series=["pregnancy"],
    uses_fecundity=False,
    terms=[modelling.binomial("pregnant", "examined", "pregnancy", time="sampled")],
    data={
        "sampled": [1975, 1982, 1990, 1996, 2003],
        "examined": [140, 90, 160, 120, 150],
        "pregnant": [117, 71, 127, 89, 113],
    },
)
