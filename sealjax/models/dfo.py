"""The Canadian model (Hammill and Stenson 2006): catches at age, and years of poor ice.

Pups die at a multiple of the 1+ rate. The plain recursion by age is in `tests/oracles.py`.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.engine.parameters import Parameter
from sealjax.engine.problem import Inputs, Values
from sealjax.engine.runtime import jax, jnp, lax
from sealjax.errors import InputError
from sealjax.models.cohorts import aged, breeders, geometric, scan_years
from sealjax.models.model import Alarm, Model, Population, missing_reproduction
from sealjax.stock.scenario import Scenario
from sealjax.stock.settings import entries

if TYPE_CHECKING:
    from jax import Array

PUP_MORTALITY_RATIO = 3.0

_NEWTON_STEPS = 7


def _stable_ratio(rates: Array) -> Array:
    """x = N[a+1] / N[a] in the dominant eigenvector, the root of sum(rates[a] x^a) = 1.

    The sum is nearly linear in the odds x / (1 - x), which are also the sum of all x^a.
    """

    def improved(odds: Array, rates: Array) -> Array:
        def excess(odds: Array) -> Array:
            x = odds / (1 + odds)
            return breeders(rates, geometric(x, x, len(rates) - 1), odds) - 1

        value, slope = jax.jvp(excess, (odds,), (jnp.ones_like(odds),))
        return jnp.maximum(odds - value / slope, odds / 4)

    held = lax.stop_gradient(rates)
    odds = (1 + jnp.maximum(held[-1] - held, 0).sum()) / held[-1]
    odds = lax.fori_loop(0, _NEWTON_STEPS, lambda _, odds: improved(odds, held), odds)
    # From the root, two more steps give its exact first and second derivatives.
    odds = improved(improved(odds, rates), rates)
    return odds / (1 + odds)


def simulate(values: Values, inputs: Inputs, projecting: bool) -> Population:
    half = jnp.exp(-values["M"] / 2)
    s0 = jnp.exp(-inputs["pup_mortality_ratio"] * values["M"])

    def step(state: Any, year: Inputs) -> tuple[Any, Any]:
        one_plus, cohorts = state
        pups = year["fecundity"] / 2 * breeders(year["ogive"], cohorts, one_plus)
        future_pups, future_one_plus = year["future"] if projecting else (0, 0)
        spared = half - future_one_plus / one_plus if projecting else half
        caught = year["catch"][1:]

        recruits = (pups * year["ice"] - year["catch"][0] - future_pups) * s0
        cohorts = aged(cohorts, recruits, lambda number, at: (number * spared - caught[at]) * half)
        next_one_plus = (one_plus * spared - year["one_plus_catch"]) * half + recruits
        numbers = jnp.asarray(cohorts)
        negative = (numbers.min() < 0) | (next_one_plus < numbers.sum())
        return (next_one_plus, cohorts), (pups, one_plus, {"negative_cohort": negative})

    recruits_per_pup = s0 / half**2
    x = _stable_ratio(inputs["fecundity"][0] / 2 * inputs["ogive"][0] * recruits_per_pup)
    age_one = values["K"] / (1 / (recruits_per_pup * x) + 1 / (1 - x))
    # A fit needs only the young cohorts; seeing one go negative takes all below the plus group.
    ages = inputs["past_catch"].shape[1] - 2 if projecting else inputs["ogive"].shape[1] - 1
    yearly = {
        "catch": inputs["past_catch"],
        "one_plus_catch": inputs["past_catch"][:, 1:].sum(axis=1),
        "future": inputs["future_catch"],
        "fecundity": inputs["fecundity"],
        "ice": inputs["ice_survival"],
    }
    start = (age_one / (1 - x), geometric(age_one, x, ages))
    _, (pups, one_plus, alarms) = scan_years(step, start, yearly, inputs, projecting)
    return Population(pups, one_plus, alarms)


def _prepare(scenario: Scenario) -> Inputs:
    time, settings = scenario.timeline, scenario.settings
    ice = np.ones(time.length)
    for year, survival in entries(settings, "ice_survival.YEAR"):
        if int(year) < scenario.stock.catches.first_year:
            raise InputError(f"The setting ice_survival.{year} is before the first catch year.")
        if time.first_year <= int(year) <= time.last_year:
            ice[int(year) - time.first_year] = survival
    return {
        "past_catch": scenario.past_catch,
        "fecundity": scenario.fecundity,
        "ice_survival": ice,
        "pup_mortality_ratio": np.array(settings.get("pup_mortality_ratio", PUP_MORTALITY_RATIO)),
    }


def _missing(scenario: Scenario) -> Iterable[str]:
    yield from missing_reproduction(scenario)
    ogive, oldest = scenario.ogive, scenario.past_catch.shape[1] - 1
    if not scenario.stock.catches.by_age:
        yield "catch at age (a column for each age in catches.csv; there are only pups and 1+)"
    elif ogive is not None and oldest < ogive.shape[1]:
        yield f"catch at age up to {ogive.shape[1]}+, where the ogive levels off, not {oldest}+"
    if ogive is not None and ogive[0, -1] == 0:
        yield "a birth rate above 0 for the oldest age"


DFO = Model(
    name="dfo",
    parameters=(
        Parameter("K", 5e5, lower=0, log_scale=True),
        Parameter("M", 0.1, lower=0, upper=1),
    ),
    simulate=simulate,
    prepare=_prepare,
    missing=_missing,
    settings=frozenset({"fecundity", "future_fecundity", "ice_survival", "pup_mortality_ratio"}),
    alarms=(
        Alarm(
            "negative_cohort",
            "with a negative cohort",
            in_fit="The catch of {year} leaves a negative cohort: it takes more seals of one age "
            "than the model has. Check the catch at age and the ice years.",
            in_projection="The future catch of {year} leaves a negative cohort, so the "
            "projection is not to be believed from then on. Lower the catch.",
        ),
    ),
)
