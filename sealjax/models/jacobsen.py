"""Jacobsen (1984): females by age, fitted to age samples of those that breed.

The parameters are `P`, the pups born in the year before the first catch; `M`; and `R4`, `R5`,
`R6`, the share of each age that has joined the breeders. Arrays by age run from 1 to a plus group.
"""

from __future__ import annotations

from functools import cache, partial
from typing import TYPE_CHECKING, NamedTuple

from sealjax.engine.problem import Inputs, Problem, Values
from sealjax.engine.runtime import jnp, lax
from sealjax.models.model import NEVER

if TYPE_CHECKING:
    from jax import Array

CATCHES = ("pup_catch", "mature_catch", "immature_catch", "shared_catch")

# A shortfall of this many females in a catch weighs as one standard error in the fit.
_SHORTFALL = 10.0
# Below this relative miss, a series replaces a deviance that rounding would spoil.
_SMALL_MISS = 1e-2


class Ages(NamedTuple):
    """Females start to breed at `first`, and all do so from `full`."""

    first: int
    full: int
    plus: int

    @property
    def names(self) -> tuple[str, ...]:
        return ("P", "M", *(f"R{age}" for age in range(self.first, self.full)))


class Projection(NamedTuple):
    """By year, before the catch. `shortfall` is the catch that no females were left to supply."""

    pups: Array
    females: Array
    shortfall: Array


def _recruited(ages: Ages, values: Values) -> Array:
    partly = [values[name][None] for name in ages.names[2:]]
    return jnp.concatenate(
        [jnp.zeros(ages.first - 1), *partly, jnp.ones(ages.plus - ages.full + 1)]
    )


def _start(ages: Ages, values: Values, inputs: Inputs, pup_survival: Array) -> Array:
    """Unhunted year classes, and the older females that were counted two years before."""
    survival, age = jnp.exp(-values["M"]), jnp.arange(1, ages.plus + 1)
    born = inputs["birth_females"] * inputs["startup_births"]
    young = born * pup_survival * jnp.exp(-values["M"] * (age - 1))
    beyond = age - inputs["startup_older_from"]
    spread = jnp.exp(-values["M"] * jnp.maximum(beyond, 0)) * (beyond >= 0)
    older = inputs["startup_older"] * survival**2 * spread
    start: Array = values["P"] * (young + older * jnp.where(age < ages.plus, 1 - survival, 1.0))
    return start


def _floored(numbers: Array) -> Array:
    """As it is from 1 up, and then smoothly down to 0, so that logarithms stay finite."""
    below = jnp.maximum(1 - numbers, 0.0)
    return jnp.where(numbers >= 1, numbers, 1 / (1 + below + below**2))


def project(ages: Ages, values: Values, inputs: Inputs, years: int) -> Projection:
    survival = jnp.exp(-values["M"])
    pup_survival = jnp.exp(-values["M"] * inputs["pup_mortality_ratio"])
    recruited = _recruited(ages, values)
    immature = (jnp.arange(1, ages.plus + 1) < ages.first) / (ages.first - 1)

    def step(females: Array, catch: Inputs) -> tuple[Array, Projection]:
        breeders = jnp.sum(recruited * females)
        pups = inputs["pregnancy"] * breeders
        hunted = (
            catch["mature_catch"] / breeders * recruited + catch["shared_catch"] / females.sum()
        )
        older = females * (1 - hunted) - catch["immature_catch"] * immature
        young = inputs["birth_females"] * (pups - catch["pup_catch"])
        left = _floored(older) * survival
        aged = [(_floored(young) * pup_survival)[None], left[:-2], (left[-2] + left[-1])[None]]
        shortfall = -jnp.minimum(young, 0.0) - jnp.minimum(older, 0.0).sum()
        return jnp.concatenate(aged), Projection(pups, females, shortfall)

    catches = {name: inputs[name][:years] for name in CATCHES}
    return lax.scan(step, _start(ages, values, inputs, pup_survival), catches)[1]


def _shares(ages: Ages, values: Values, inputs: Inputs, females: Array) -> Array:
    """The breeders' age composition in the year of each sample."""
    sampled = females.at[inputs["sample_index"]].get(mode="promise_in_bounds")
    breeders = (sampled * _recruited(ages, values))[:, ages.first - 1 :]
    return breeders / breeders.sum(axis=1, keepdims=True)


def _mean_age(ages: Ages, values: Values) -> Array:
    """At first birth: the sum of each age times the share that is recruited at it."""
    return ages.full - sum((values[name] for name in ages.names[2:]), jnp.zeros(()))


def _quantities(ages: Ages, values: Values, pups: Array) -> Array:
    """What a profile can hold: log P, M, each R, the mean age, and log pups by year."""
    scalars = [jnp.log(values["P"]), *(values[name] for name in ages.names[1:])]
    return jnp.concatenate([jnp.stack([*scalars, _mean_age(ages, values)]), jnp.log(pups)])


def deviance_residuals(counts: Array, shares: Array) -> Array:
    """Half their squares sum to the multinomial's negative log-likelihood, plus a constant."""
    size = counts.sum(axis=-1, keepdims=True)
    observed = counts / jnp.maximum(size, 1)
    miss = observed / shares - 1
    small = jnp.abs(miss) < _SMALL_MISS
    safe = jnp.where(small | (counts == 0), 1.0, miss + 1)
    # The deviance over Pearson's (observed - share)^2 / share.
    exact = 2 * (safe * jnp.log(safe) - miss) / jnp.where(small, 1.0, miss) ** 2
    series = 1 - miss * (1 / 3 - miss * (1 / 6 - miss * (1 / 10 - miss * (1 / 15 - miss / 21))))
    return miss * jnp.sqrt(shares * jnp.where(small, series, exact)) * jnp.sqrt(size)


def _residuals(ages: Ages, values: Values, inputs: Inputs) -> Array:
    pups, females, shortfall = project(ages, values, inputs, len(inputs["fitted_years"]))
    counts, shares = inputs["counts"], _shares(ages, values, inputs, females)
    size = counts.sum(axis=1, keepdims=True)
    squares = jnp.sqrt(size) * (counts / jnp.maximum(size, 1) - shares)
    misses = jnp.where(inputs["least_squares"], squares, deviance_residuals(counts, shares))
    held = _quantities(ages, values, pups).at[inputs["held"]].get(mode="promise_in_bounds")
    others = [
        shortfall @ inputs["fitted_years"] / _SHORTFALL,
        (held - inputs["held_at"]) * inputs["held_weight"],
    ]
    return jnp.concatenate([misses.ravel(), jnp.stack(others)])


def _brief(ages: Ages, values: Values, run: Projection) -> dict[str, Array]:
    first = jnp.where(run.shortfall > 0, jnp.arange(len(run.pups)), NEVER).min()
    return {"quantities": _quantities(ages, values, run.pups), "first_shortfall": first}


def _brief_report(ages: Ages, values: Values, inputs: Inputs) -> Values:
    return _brief(ages, values, project(ages, values, inputs, len(inputs["pup_catch"])))


def _report(ages: Ages, values: Values, inputs: Inputs) -> Values:
    run = project(ages, values, inputs, len(inputs["pup_catch"]))
    return {
        **_brief(ages, values, run),
        "pups": run.pups,
        "females": run.females.sum(axis=1),
        "breeders": run.pups / inputs["pregnancy"],
        "numbers": run.females,
        "shares": _shares(ages, values, inputs, run.females),
        "mean_age": _mean_age(ages, values),
    }


@cache
def problem(ages: Ages, brief: bool = False) -> Problem:
    """A `brief` report has only what batches of fits need."""
    log_scale = tuple(name == "P" for name in ages.names)
    report = partial(_brief_report if brief else _report, ages)
    return Problem(ages.names, log_scale, residuals=partial(_residuals, ages), report=report)
