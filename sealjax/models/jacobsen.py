"""Jacobsen (1984): females by age, fitted to age samples of those that breed.

The parameters are `P`, the pups born in the year before the first catch; `M`; and `R4`, `R5`,
`R6`, the share of each age that has joined the breeders. Arrays by age run from 1 to a plus group.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sealjax.engine.backend.runtime import jnp, lax
from sealjax.engine.parameters import Scalar
from sealjax.engine.problem import HIDDEN, Inputs, Values
from sealjax.inference.model import NEVER, Alarm, Model
from sealjax.inference.parameter import Parameter
from sealjax.inference.terms.distributed import DistributionTerm
from sealjax.inference.terms.families import Multinomial, SquaredShares
from sealjax.inference.terms.term import Penalty, States

if TYPE_CHECKING:
    from jax import Array

CATCHES = ("pup_catch", "mature_catch", "immature_catch", "shared_catch")
SERIES = ("pups", "females", "breeders")
# The females by year and age, and the breeders' age composition in each sample.
NUMBERS, SHARES = f"{HIDDEN}numbers", f"{HIDDEN}shares"
# An age that never breeds would have no logarithm in the likelihood.
LEAST_RECRUITED = 1e-6

# A shortfall of this many females in a catch weighs as one standard error in the fit.
_SHORTFALL = 10.0


class Ages(NamedTuple):
    """Females start to breed at `first`, and all do so from `full`."""

    first: int
    full: int
    plus: int

    @property
    def names(self) -> tuple[str, ...]:
        return ("P", "M", *(f"R{age}" for age in range(self.first, self.full)))


class Females(NamedTuple):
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


def project(ages: Ages, values: Values, inputs: Inputs, years: int) -> Females:
    survival = jnp.exp(-values["M"])
    pup_survival = jnp.exp(-values["M"] * inputs["pup_mortality_ratio"])
    recruited = _recruited(ages, values)
    immature = (jnp.arange(1, ages.plus + 1) < ages.first) / (ages.first - 1)

    def step(females: Array, catch: Inputs) -> tuple[Array, Females]:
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
        return jnp.concatenate(aged), Females(pups, females, shortfall)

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


@dataclass(frozen=True, eq=False, kw_only=True)
class JacobsenModel(Model):
    """Its objective has no constants, so that it is half the deviance with the priors."""

    ages: Ages

    def states(self, p: Values, inputs: Inputs) -> States:
        run = project(self.ages, p, inputs, len(inputs["fitted_years"]))
        shortfall = run.shortfall @ inputs["fitted_years"] / _SHORTFALL
        return {SHARES: _shares(self.ages, p, inputs, run.females), "shortfall": shortfall}

    def report(self, p: Values, inputs: Inputs) -> States:
        run = project(self.ages, p, inputs, len(inputs["pup_catch"]))
        first = jnp.where(run.shortfall > 0, jnp.arange(len(run.pups)), NEVER).min()
        in_fit = first < inputs["fitted_years"].sum()
        return {
            "pups": run.pups,
            "females": run.females.sum(axis=1),
            "breeders": run.pups / inputs["pregnancy"],
            "mean_age": _mean_age(self.ages, p),
            NUMBERS: run.females,
            SHARES: _shares(self.ages, p, inputs, run.females),
            "first_floor": jnp.where(in_fit, first, NEVER),
            "first_projected_floor": jnp.where(in_fit, NEVER, first),
        }

    def prior_constant(self, scalars: tuple[Scalar, ...]) -> float:
        return 0.0

    def identity(self, inputs: Inputs) -> str:
        return self.declarations


def first_shortfall(report: Inputs) -> np.ndarray:
    """Return the index of the first year in which the catch exceeds an age group."""
    return np.asarray(np.minimum(report["first_floor"], report["first_projected_floor"]))


_FLOOR = Alarm(
    "floor",
    "with a catch that exceeds an age group",
    in_fit="In {year} the catch exceeds an age group, and the model invents seals to cover it. Do "
    "not use these numbers.",
    in_projection="In {year} the catch exceeds an age group, so no later numbers are given.",
    misleads=True,
)


@cache
def jacobsen_model(ages: Ages, least_squares: bool) -> JacobsenModel:
    """Return the model. The start and upper bound of P are later set from the size of the catch."""
    rising = np.linspace(0, 1, len(ages.names))[1:-1].tolist()
    recruited = zip(ages.names[2:], rising, strict=True)
    family = SquaredShares() if least_squares else Multinomial()
    samples = DistributionTerm(
        "samples", "counts", family, {"shares": SHARES}, data=frozenset({"counts"}), omittable=True
    )
    return JacobsenModel(
        name="jacobsen",
        parameters=(
            Parameter("P", 1e5, lower=1, log_scale=True),
            Parameter("M", 0.12, lower=0.01, upper=1),
            *(Parameter(name, start, lower=LEAST_RECRUITED, upper=1) for name, start in recruited),
        ),
        terms=(samples, Penalty("shortfall")),
        series=SERIES,
        alarms=(_FLOOR,),
        ages=ages,
    )
