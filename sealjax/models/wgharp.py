"""The working group's model (Øigård et al. 2011), as its ADMB program computes it.

The catch of 1+ seals is shared among the ages in proportion to their numbers. So the recursion
needs only the 1+ total, and each young cohort's share of it. The plain recursion by age is in
`tests/oracles.py`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.engine.backend.runtime import jnp
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs, Values
from sealjax.inference.model import Alarm
from sealjax.inference.parameter import Parameter
from sealjax.inference.terms.term import Penalty
from sealjax.models.cohorts import aged, breeders, geometric, scan_years
from sealjax.models.seal_model import Population, SealModel, missing_ogive, missing_reproduction
from sealjax.models.seal_terms import NORMAL_SURVEYS
from sealjax.stock.scenario import Scenario

if TYPE_CHECKING:
    from jax import Array

SMALL_STOCK_THRESHOLD = 10_000.0
SMALL_STOCK_WEIGHT = 0.004
_PENALTY = "small-stock penalty"


def floor(x: Array) -> Array:
    """Keep a number of seals above 0, as the working group's ADMB program does.

    Parameters
    ----------
    x : array_like
        The seals that are left after a catch. It is negative if the catch was too large.

    Returns
    -------
    array
        `x` itself where it is 1 or more. Below 1, a smooth curve that approaches 0 but stays above
        it.
    """
    y = 1 - x
    return jnp.where(x >= 1, x, (1 + y + y * y) ** -1)


def simulate(
    values: Values, inputs: Inputs, projecting: bool, as_array: bool = False
) -> Population:
    """Run the model's recursion from a stable age distribution.

    Parameters
    ----------
    values : dict
        The values of the parameters, by name. If they include "shares", the young cohorts start
        with those shares of `K`.
    inputs : dict
        The stock's data, from `SealModel.inputs`.
    projecting : bool
        If True, the future years and their catches are included. If False, only the years of the
        fit are run.
    as_array : bool, default False
        Whether to hold the cohorts in one array. That compiles much faster, but runs more slowly.

    Returns
    -------
    Population
        The numbers of seals and the alarms, by year.
    """
    K, s, s0 = values["K"], jnp.exp(-values["M"]), jnp.exp(-values["M0"])

    def step(state: Any, year: Inputs) -> tuple[Any, Any]:
        alive, shares, shortfall = state
        pup_catch, one_plus_catch = year["catch"]
        one_plus_left = floor(alive - one_plus_catch)
        one_plus = one_plus_left + one_plus_catch
        fecundity = values["F"] if "F" in values else year["fecundity"]
        born = fecundity / 2 * one_plus * breeders(year["ogive"], shares, 1.0)
        pups_left = floor(born - pup_catch)

        next_alive = one_plus_left * s + pups_left * s0
        recruited = pups_left * s0 * next_alive**-1
        shares = aged(shares, recruited, lambda share, _: share * (1 - recruited))
        shortfall += jnp.minimum(one_plus - year["threshold"], 0) ** 2
        alarms = {
            "floor": (one_plus_left < 1) | (pups_left < 1),
            "small_stock": one_plus < year["threshold"],
        }
        return (next_alive, shares, shortfall), (pups_left + pup_catch, one_plus, alarms)

    past, future = inputs["past_catch"], inputs["future_catch"]
    threshold = inputs["small_stock_threshold"] * inputs["catch_years"]
    yearly = {
        "catch": past[: len(future)] + future if projecting else past,
        "threshold": jnp.pad(threshold, (0, len(future) - len(threshold))),
    }
    if "F" not in values:
        yearly["fecundity"] = inputs["fecundity"]
    # The year before the first catch has just enough pups to replace its deaths. So the first catch
    # year also has K seals aged 1+, with the same stable age distribution.
    stable = geometric(1 - s, s, inputs["ogive"].shape[1] - 1, as_array)
    start = (K, values.get("shares", stable), jnp.zeros_like(K))
    (*_, shortfall), (pups, one_plus, alarms) = scan_years(step, start, yearly, inputs, projecting)

    # The whole small-stock penalty is the square of one residual. A square root has no derivative
    # at 0, so the inner `where` keeps 0 away from it.
    acts = shortfall > 0
    penalty = jnp.where(acts, jnp.sqrt(2 * SMALL_STOCK_WEIGHT * jnp.where(acts, shortfall, 1)), 0)
    return Population(pups, one_plus, alarms, {"start_pups": K * (1 - s) / s0}, {_PENALTY: penalty})


def pups_and_one_plus(catch: Floats) -> Floats:
    """Return a `catch` by year and age as two columns: the pups, and all older seals."""
    return np.column_stack([catch[:, 0], catch[:, 1:].sum(axis=1)])


def _prepare_original(scenario: Scenario) -> Inputs:
    threshold = scenario.settings.get("small_stock_threshold", SMALL_STOCK_THRESHOLD)
    return {
        "past_catch": pups_and_one_plus(scenario.past_catch),
        "small_stock_threshold": np.array(threshold),
    }


def _prepare(scenario: Scenario) -> Inputs:
    return {**_prepare_original(scenario), "fecundity": scenario.fecundity}


WGHARP = SealModel(
    name="wgharp",
    parameters=(
        Parameter("K", 1e6, lower=0, log_scale=True),
        Parameter("M", 0.11, lower=0, upper=1),
        Parameter("M0", 0.33, lower=0, upper=1),
    ),
    terms=(NORMAL_SURVEYS, Penalty(_PENALTY)),
    simulate=simulate,
    prepare=_prepare,
    missing=missing_reproduction,
    settings=frozenset({"fecundity", "future_fecundity", "small_stock_threshold"}),
    alarms=(
        Alarm(
            "floor",
            "on the population floor",
            in_fit="The fit rests on the population floor from {year}: the catch is larger than "
            "the stock, and the model invents seals to cover it. Check the catches, fecundity "
            "and bounds.",
            in_projection="The projection hits the population floor in {year}: the future catch "
            "is larger than the stock, and the model invents seals to cover it. Its numbers from "
            "then on mean only that the stock is gone.",
            misleads=True,
        ),
        Alarm(
            "small_stock",
            "held up by the small-stock penalty",
            in_fit="The small-stock penalty acts from {year} and pushes the estimates up. If the "
            "stock really is this small, lower the setting small_stock_threshold.",
        ),
    ),
)

WGHARP_ORIGINAL = replace(
    WGHARP,
    name="wgharp-original",
    parameters=(*WGHARP.parameters, Parameter("F", 0.8, lower=0, upper=1)),
    prepare=_prepare_original,
    missing=missing_ogive,
    needs_prior=("F",),
    settings=frozenset({"small_stock_threshold"}),
)
