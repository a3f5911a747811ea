"""The equations of one year of the integrated model, which the fit and the projection share.

`p` holds the parameters by name, and `ages` holds the number of 1+ seals at each age from 1. Pups
are not part of it. Every cause of death is a hazard, so no cohort can turn negative.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sealjax.engine.backend.runtime import jax, jnp
from sealjax.engine.problem import Inputs, Values

if TYPE_CHECKING:
    from jax import Array

# Every log hazard is counted from this one, at which about one seal in 1,000 dies in a year.
LOG_LEAST_HAZARD = -7.0
# The worst ice adds this much to the log hazard of a herd's pups.
_ICE_RANGE = 8.0
FEMALE_SHARE = 0.5


class Hazards(NamedTuple):
    """One year's hazards, apart from removals. `one_plus` has one for each age."""

    pup_natural: Array
    pup_ice: Array
    one_plus: Array


def crowding(phi: Array, theta: Array, ages: Array, inputs: Inputs) -> Array:
    """Return (`phi` m)^`theta`, where m is the sum of the `ages` in the size unit of `inputs`."""
    return jnp.exp(theta * jnp.log(phi * ages.sum() / inputs["size_unit"]))


def adult_logit(p: Values, ages: Array, climate: Array, effect: Array, inputs: Inputs) -> Array:
    """Return the logit of the adults' pregnancy rate, given the `climate` and the year `effect`."""
    crowded = crowding(p["phiF"], p["thetaF"], ages, inputs)
    return p["beta1"] - crowded - p.get("deltaF", 0.0) * climate + p["sigmaF"] * effect


def pregnancy_rates(p: Values, logit: Array, inputs: Inputs) -> Array:
    """Return the pregnancy rate of each age from 1 to the adults, whose rate has this `logit`."""
    breeds = inputs["breeds"]
    years_to_adult = np.arange(len(breeds))[::-1]
    rates: Array = breeds * jax.nn.sigmoid(logit - p["beta2"] * years_to_adult**2)
    return rates


def births(rates: Array, ages: Array, inputs: Inputs) -> Array:
    """Return the pups that are alive at the survey, given the pregnancy `rates` and the `ages`."""
    older = jnp.broadcast_to(rates[-1], (len(ages) - len(rates),))
    pups: Array = (jnp.concatenate([rates, older]) * ages).sum()
    return FEMALE_SHARE * inputs["birth_survival"] * pups  # type: ignore[no-any-return]


def ice_hazard(p: Values, areas: tuple[str, ...], ice: Array, shares: Array) -> Array:
    """Return the pups' hazard from the `ice` of the `areas`, which have these `shares` of the pups.

    The areas run along the last axis.
    """
    if not areas:
        return jnp.zeros(ice.shape[:-1])
    psi = jnp.stack([p[f"psi{area}"] for area in areas])
    severity = jax.nn.sigmoid(psi - p["psi2"] * ice)
    return (shares * jnp.exp(LOG_LEAST_HAZARD + _ICE_RANGE * severity)).sum(axis=-1)


def natural_log_hazards(p: Values, ages: Array, inputs: Inputs) -> tuple[Array, Array]:
    """Return the log natural hazards of pups, before climate and year effect, and of each age."""
    age = np.arange(len(ages) + 1)
    young, old = (
        jnp.maximum(inputs["prime_age"] - age, 0),
        jnp.maximum(age - inputs["prime_age"], 0),
    )
    by_age = LOG_LEAST_HAZARD + p["alpha0"] + p["alpha1"] * young + p["alpha2"] * old**2
    crowded = crowding(p["phiS"], p["thetaS"], ages, inputs)
    return by_age[0] + crowded, by_age[1:] + crowded * jnp.exp(-p["zeta"] * np.log(age[1:] + 0.5))


def hazards(
    p: Values, ages: Array, ice: Array, next_climate: Array, effect: Array, inputs: Inputs
) -> Hazards:
    """Return a year's hazards, given that of the `ice` and the year `effect` on the pups.

    Pups meet the climate of the next year, in which they first have to feed themselves.
    """
    pups, one_plus = natural_log_hazards(p, ages, inputs)
    pups += p.get("deltaS", 0.0) * next_climate + p["sigmaS"] * effect
    return Hazards(jnp.exp(pups), ice, jnp.exp(one_plus))


def survive(
    ages: Array, pups: Array, others: Hazards, pup_removal: Array, one_plus_removal: Array
) -> tuple[Array, dict[str, Any]]:
    """Return next year's ages, and the share of the seals that each cause of death takes.

    `others` are the hazards that compete with those of the removals.
    """
    pup_total = others.pup_natural + others.pup_ice + pup_removal
    total = others.one_plus + one_plus_removal
    pup_survival, survivors = jnp.exp(-pup_total), ages * jnp.exp(-total)
    stay = jnp.where(np.arange(len(ages)) == len(ages) - 1, survivors, 0.0)
    older = jnp.concatenate([(pups * pup_survival)[None], survivors[:-1]]) + stay

    pup_exposure, deaths, one_plus = (1 - pup_survival) / pup_total, ages - survivors, ages.sum()
    removed = one_plus_removal * (deaths / total).sum() / one_plus
    return older, {
        "pup_survival": pup_survival,
        "pup_mortality_natural": others.pup_natural * pup_exposure,
        "pup_mortality_ice": others.pup_ice * pup_exposure,
        "pup_mortality_removals": pup_removal * pup_exposure,
        "one_plus_mortality_natural": deaths.sum() / one_plus - removed,
        "one_plus_mortality_removals": removed,
    }
