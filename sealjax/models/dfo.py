"""The Canadian model (Hammill and Stenson 2006), with catches at age and years of poor ice.

The mortality of pups is a multiple of that of 1+ seals. The plain recursion by age is in
`tests/oracles.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.problem import Inputs, Values
from sealjax.errors import InputError
from sealjax.inference.model import Alarm
from sealjax.inference.parameter import Parameter
from sealjax.models.cohorts import aged, breeders, geometric, scan_years
from sealjax.models.seal_model import Population, SealModel, missing_reproduction
from sealjax.stock.scenario import Scenario
from sealjax.stock.settings import entries

if TYPE_CHECKING:
    from jax import Array

PUP_MORTALITY_RATIO = 3.0

_NEWTON_STEPS = 9


def _births(rates: Array, x: Array) -> tuple[Array, Array]:
    """Return sum(rates[a] x^a) over all ages from 1, and its derivative with respect to x."""
    young, derivative = jnp.zeros_like(x), jnp.zeros_like(x)
    for shortfall in (rates[-1] - rates[:-1])[::-1]:
        young, derivative = (young + shortfall) * x, derivative * x + young + shortfall
    return rates[-1] * x / (1 - x) - young, rates[-1] / (1 - x) ** 2 - derivative


def _root(rates: Array, births: Array) -> Array:
    """Solve sum(rates[a] x^a) = births for x.

    Newton's method works on the odds x / (1 - x), because the sum is nearly linear in them.
    """

    def improved(_: Array, odds: Array) -> Array:
        value, derivative = _births(rates, odds / (1 + odds))
        return jnp.maximum(odds - (value - births) / derivative * (1 + odds) ** 2, odds / 4)

    start = (births + jnp.maximum(rates[-1] - rates, 0).sum()) / rates[-1]
    odds: Array = lax.fori_loop(0, _NEWTON_STEPS, improved, start)
    return odds / (1 + odds)


@cache
def _stable_ratio() -> Callable[[Array, Array], Array]:
    """Return a function that gives x = N[a+1] / N[a] in the stable age distribution.

    This x is the root of sum(rates[a] x^a) = births. It is differentiated implicitly, and only with
    respect to `births`. If it were differentiated through the iterations, its second derivative
    would take ten times as long to compile as the rest of the model.
    """
    ratio = jax.custom_jvp(_root)

    def change(births_change: Array, x: Array, rates: Array, _: Array) -> Array:
        return births_change / _births(rates, x)[1]

    ratio.defjvps(None, change)
    return ratio


def simulate(values: Values, inputs: Inputs, projecting: bool) -> Population:
    """Run the model's recursion from a stable age distribution.

    Parameters
    ----------
    values : dict
        The values of the parameters, by name.
    inputs : dict
        The stock's data, from `SealModel.inputs`.
    projecting : bool
        If True, the future years and their catches are included. If False, only the years of the
        fit are run.

    Returns
    -------
    Population
        The numbers of seals and the alarms, by year.
    """
    half = jnp.exp(-values["M"] / 2)
    s0 = jnp.exp(-inputs["pup_mortality_ratio"] * values["M"])

    def step(state: Any, year: Inputs) -> tuple[Any, Any]:
        one_plus, cohorts = state
        before = jnp.asarray(cohorts)
        pups = year["fecundity"] / 2 * breeders(year["ogive"], cohorts, one_plus)
        future_pups, future_one_plus = year["future"] if projecting else (0, 0)
        spared = half - future_one_plus / one_plus if projecting else half
        caught = year["catch"][1:]

        recruits = (pups * year["ice"] - year["catch"][0] - future_pups) * s0
        cohorts = aged(cohorts, recruits, lambda number, at: (number * spared - caught[at]) * half)
        next_one_plus = (one_plus * spared - year["one_plus_catch"]) * half + recruits
        # The alarm marks only the year in which a cohort turns negative. Otherwise a cohort that
        # turned negative long ago would hide a later collapse.
        after = jnp.asarray(cohorts)
        negative = (recruits < 0) | jnp.any((after[1:] < 0) & (before[:-1] >= 0))
        negative |= (next_one_plus < after.sum()) & (one_plus - before[:-1].sum() >= 0)
        return (next_one_plus, cohorts), (pups, one_plus, {"negative_cohort": negative})

    recruits_per_pup = s0 / half**2
    x = _stable_ratio()(inputs["ogive"][0], 2 / (inputs["fecundity"][0] * recruits_per_pup))
    age_one = values["K"] / (1 / (recruits_per_pup * x) + 1 / (1 - x))
    # A fit needs only the young cohorts. A projection tracks every age below the plus group, so
    # that it can see any of them turn negative.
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


DFO = SealModel(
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
