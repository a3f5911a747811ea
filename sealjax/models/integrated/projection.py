"""The years of the integrated model from the assessment year on, in which the kills are given.

Each future year has three standard normal numbers of noise. Two are its effects on pregnancy and on
pup survival. The third chooses the past year whose ice, herd shares and climate it has. Where that
number is exactly 0, as it is in a fit and never in a draw, the year has the period's mean instead.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.problem import Inputs, Values
from sealjax.models.integrated import dynamics

if TYPE_CHECKING:
    from jax import Array

# The parameters hold the noise under this name, with a row for each future year.
FUTURE = "future noise"
# The columns of the noise, which has a row for each future year.
YEAR_NOISE = ("uF", "uS", "environment")

# No hunt can take every seal before other causes take some. A kill that would need a hazard above
# this one, at which fewer than 1% survive, is not taken in full.
HIGHEST_REMOVAL_HAZARD = 5.0
_NEWTON_STEPS = 7


def _killed(removal: Array, numbers: Array, others: Array) -> tuple[Array, Array]:
    """Return the kills under a `removal` hazard, and their derivative by that hazard."""
    survival, inverse = jnp.exp(-others) * jnp.exp(-removal), 1 / (others + removal)
    exposure = (1 - survival) * inverse
    derivative = exposure + removal * (survival - exposure) * inverse
    return removal * (numbers * exposure).sum(), (numbers * derivative).sum()


def _solve(kills: Array, numbers: Array, others: Array) -> Array:
    """Find the hazard by Newton's method, on the logarithm of the seals that are not killed.

    That logarithm is nearly linear in the hazard.
    """
    whole = numbers.sum()

    def improved(_: Array, removal: Array) -> Array:
        killed, derivative = _killed(removal, numbers, others)
        miss = jnp.log1p((kills - killed) / (whole - kills))
        return removal + miss * (whole - killed) / derivative

    return lax.fori_loop(0, _NEWTON_STEPS, improved, 0 * whole)  # type: ignore[no-any-return]


@cache
def _solver() -> Callable[[Array, Array, Array], Array]:
    """Return `_solve` with its derivative by the implicit function theorem."""
    solve = jax.custom_jvp(_solve)

    @solve.defjvp
    def rule(given: Any, changes: Any) -> tuple[Array, Array]:
        removal = solve(*given)
        (by_numbers, by_others), derivative = jax.grad(_killed, (1, 2), has_aux=True)(
            removal, *given[1:]
        )
        moved = changes[0] - (by_numbers * changes[1] + by_others * changes[2]).sum()
        return removal, moved / derivative

    return solve


def removal_hazard(kills: Array, numbers: Array, others: Array) -> tuple[Array, Array]:
    """Return the hazard at which a hunt makes these `kills`, and whether it falls short of them.

    The hunt takes from the `numbers` at each age, and competes with the hazards of the `others`.
    """
    is_short = ~(kills <= _killed(jnp.array(HIGHEST_REMOVAL_HAZARD), numbers, others)[0])
    removal = _solver()(jnp.where(is_short, 0.0, kills), numbers, others)
    return jnp.where(is_short, HIGHEST_REMOVAL_HAZARD, removal), is_short


def future_years(p: Values, noise: Array, areas: tuple[str, ...], inputs: Inputs) -> Inputs:
    """Return the effects, the ice hazard and the climate of each year that has a row of `noise`.

    The assessment year comes first. It keeps the fit's climate and effect on pregnancy, because
    the fit's last pups meet that climate, and that year may have a survey.
    """
    now, (first, count) = inputs["now_and_horizon"][0], inputs["environment_period"]
    fitted = np.arange(len(inputs["ice"]))
    weights = ((fitted >= first) & (fitted < first + count)) / count
    drawn = lax.stop_gradient(noise[:, 2])
    chosen = first + jnp.minimum(jax.scipy.special.ndtr(drawn) * count, count - 1).astype(int)

    def resembling(past: Array) -> Array:
        return jnp.where(drawn == 0, (weights * past).sum(), past[chosen])

    ice = resembling(dynamics.ice_hazard(p, areas, inputs["ice"], inputs["area_shares"]))
    climate = resembling(inputs["climate"][:-1])
    return {
        "uF": noise[:, 0].at[0].set(p["uF"][now]),
        "uS": noise[:, 1],
        "ice_hazard": ice,
        "climate": climate.at[0].set(inputs["climate"][now]),
        # The last year's pups meet the first climate that was drawn, which no other year uses.
        "next_climate": jnp.roll(climate, -1),
    }


def future_kills(landed: Array, inputs: Inputs) -> Array:
    """Return all the kills of pups and of 1+ seals, given the catch that the quota's hunt lands."""
    kills: Array = landed / inputs["quota_recovery"] + inputs["other_kills"]
    return kills


def future_year(p: Values, ages: Array, year: Inputs, inputs: Inputs) -> tuple[Array, Any]:
    """Return next year's ages and this year's states.

    `year` holds one row of `future_years`. It also holds either the ``kills`` of pups and of 1+
    seals, or their two ``removal_hazards``.
    """
    logit = dynamics.adult_logit(p, ages, year["climate"], year["uF"], inputs)
    rates = dynamics.pregnancy_rates(p, logit, inputs)
    pups = dynamics.births(rates, ages, inputs)
    others = dynamics.hazards(p, ages, year["ice_hazard"], year["next_climate"], year["uS"], inputs)
    states = {"pups": pups, "one_plus": ages.sum(), "fecundity": rates[-1]}
    if "kills" in year:
        competing = (others.pup_natural + others.pup_ice)[None]
        pup_removal, states["shortfall"] = removal_hazard(year["kills"][0], pups[None], competing)
        removal, states["collapse"] = removal_hazard(year["kills"][1], ages, others.one_plus)
    else:
        pup_removal, removal = year["removal_hazards"]
    older, deaths = dynamics.survive(ages, pups, others, pup_removal, removal)
    return older, states | deaths


def project(p: Values, ages: Array, yearly: Inputs, inputs: Inputs) -> dict[str, Any]:
    """Return the states of each year in `yearly`, from the `ages` in the first of them."""
    return lax.scan(lambda now, year: future_year(p, now, year, inputs), ages, yearly)[1]  # type: ignore[no-any-return]
