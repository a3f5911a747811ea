"""The fitted years of the integrated model, in which the removal hazards are estimated."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sealjax.engine.backend.runtime import jnp, lax
from sealjax.engine.problem import HIDDEN, Inputs, Values
from sealjax.models.integrated import dynamics
from sealjax.models.integrated.dynamics import LOG_LEAST_HAZARD

if TYPE_CHECKING:
    from jax import Array

# Each year has one standard normal effect on pregnancy, on pup survival, and on each removal.
YEAR_EFFECTS = ("uF", "uS", "u0", "u1")

# These states are for the likelihood terms. The first two have a column for each age from 1.
AGES, PREGNANCY = f"{HIDDEN}ages", f"{HIDDEN}pregnancy"
REPORTED = {"pups": f"{HIDDEN}reported pups", "one_plus": f"{HIDDEN}reported one_plus"}


def first_ages(p: Values, inputs: Inputs) -> Array:
    """Return the number of seals at each age in the first year."""
    ages: Array = p["N0"] * inputs["size_unit"] * inputs["starting_ages"]
    return ages


def yearly_data(inputs: Inputs) -> Inputs:
    """Return the `inputs` that have a row for each of the fit's padded years."""
    own = {key: inputs[key] for key in ("ice", "area_shares", "hunted", "recovery")}
    return own | {"climate": inputs["climate"][:-1], "next_climate": inputs["climate"][1:]}


def past_year(
    p: Values, ages: Array, year: Inputs, areas: tuple[str, ...], inputs: Inputs
) -> tuple[Array, dict[str, Any]]:
    """Return next year's ages and this year's states.

    `year` holds one row of `yearly_data`, and that year's `YEAR_EFFECTS`.
    """
    logit = dynamics.adult_logit(p, ages, year["climate"], year["uF"], inputs)
    rates = dynamics.pregnancy_rates(p, logit, inputs)
    pups, one_plus = dynamics.births(rates, ages, inputs), ages.sum()
    ice = dynamics.ice_hazard(p, areas, year["ice"], year["area_shares"])
    others = dynamics.hazards(p, ages, ice, year["next_climate"], year["uS"], inputs)
    pup_removal = year["hunted"][0] * jnp.exp(LOG_LEAST_HAZARD + p["g0"] + p["sigmaH"] * year["u0"])
    removal = year["hunted"][1] * jnp.exp(LOG_LEAST_HAZARD + p["g1"] + p["sigmaH"] * year["u1"])
    older, deaths = dynamics.survive(ages, pups, others, pup_removal, removal)
    return older, {
        "pups": pups,
        "one_plus": one_plus,
        "fecundity": rates[-1],
        **deaths,
        AGES: ages,
        PREGNANCY: rates,
        REPORTED["pups"]: year["recovery"][0] * pups * deaths["pup_mortality_removals"],
        REPORTED["one_plus"]: year["recovery"][1]
        * one_plus
        * deaths["one_plus_mortality_removals"],
    }


def history(p: Values, areas: tuple[str, ...], inputs: Inputs) -> dict[str, Any]:
    """Return the states in each of the fit's padded years. `areas` are those that have ice."""
    yearly = {**yearly_data(inputs), **{name: p[name] for name in YEAR_EFFECTS}}

    def step(ages: Array, year: Inputs) -> tuple[Array, dict[str, Any]]:
        return past_year(p, ages, year, areas, inputs)

    return lax.scan(step, first_ages(p, inputs), yearly)[1]
