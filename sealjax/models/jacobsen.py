"""Jacobsen's (1984) model of females by age, which is fitted to age samples of breeders.

The parameter `P` is the number of pups born in the year before the first catch, and `M` is the
natural mortality. `R4`, `R5` and `R6` are the shares of those ages that have started to breed.
Arrays by age run from age 1 to a plus group.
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
# These name two reported arrays: the females by year and age, and the age shares of each sample.
NUMBERS, SHARES = f"{HIDDEN}numbers", f"{HIDDEN}shares"
# Each R stays above 0, because the likelihood takes the logarithm of each age's share.
LEAST_RECRUITED = 1e-6

# A shortfall of this many females in a catch costs the fit as much as a residual of 1 SE.
_SHORTFALL = 10.0


class Ages(NamedTuple):
    """The ages that define the model.

    Females start to breed at age `first`, and all of them breed from age `full`. The plus group
    begins at age `plus`.
    """

    first: int
    full: int
    plus: int

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the parameters: P, M, and an R for each age at which only some breed."""
        return ("P", "M", *(f"R{age}" for age in range(self.first, self.full)))


class Females(NamedTuple):
    """The pups born, and the females at age, in each year before its catch.

    `shortfall` is the part of the year's catch that could not be taken, because too few females
    were left.
    """

    pups: Array
    females: Array
    shortfall: Array


def _recruited(ages: Ages, values: Values) -> Array:
    """Return the share of each age that has started to breed."""
    partly = [values[name][None] for name in ages.names[2:]]
    return jnp.concatenate(
        [jnp.zeros(ages.first - 1), *partly, jnp.ones(ages.plus - ages.full + 1)]
    )


def _start(ages: Ages, values: Values, inputs: Inputs, pup_survival: Array) -> Array:
    """Return the females at age in the first year.

    The young ages are year classes that were never hunted. The older ages are the survivors of a
    group whose size is given for two years earlier.
    """
    survival, age = jnp.exp(-values["M"]), jnp.arange(1, ages.plus + 1)
    born = inputs["birth_females"] * inputs["startup_births"]
    young = born * pup_survival * jnp.exp(-values["M"] * (age - 1))
    beyond = age - inputs["startup_older_from"]
    spread = jnp.exp(-values["M"] * jnp.maximum(beyond, 0)) * (beyond >= 0)
    older = inputs["startup_older"] * survival**2 * spread
    start: Array = values["P"] * (young + older * jnp.where(age < ages.plus, 1 - survival, 1.0))
    return start


def _floored(numbers: Array) -> Array:
    """Leave numbers of 1 or more unchanged, and keep lower ones above 0 with a smooth curve.

    This keeps their logarithms finite.
    """
    below = jnp.maximum(1 - numbers, 0.0)
    return jnp.where(numbers >= 1, numbers, 1 / (1 + below + below**2))


def project(ages: Ages, values: Values, inputs: Inputs, years: int) -> Females:
    """Return the `Females` in the first `years` years, for these `ages`, `values` and `inputs`."""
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
    """Return the age composition of the breeders in the year of each sample."""
    sampled = females.at[inputs["sample_index"]].get(mode="promise_in_bounds")
    breeders = (sampled * _recruited(ages, values))[:, ages.first - 1 :]
    return breeders / breeders.sum(axis=1, keepdims=True)


def _mean_age(ages: Ages, values: Values) -> Array:
    """Return the mean age at first birth: each age times the share that starts to breed at it."""
    return ages.full - sum((values[name] for name in ages.names[2:]), jnp.zeros(()))


@dataclass(frozen=True, eq=False, kw_only=True)
class JacobsenModel(Model):
    """Jacobsen's model for one choice of `ages`.

    Its objective leaves out all constants, so it is half the deviance plus the priors' terms.
    """

    ages: Ages

    def states(self, p: Values, inputs: Inputs) -> States:
        """Return the samples' age shares and the catch shortfall, given `p` and the `inputs`."""
        run = project(self.ages, p, inputs, len(inputs["fitted_years"]))
        shortfall = run.shortfall @ inputs["fitted_years"] / _SHORTFALL
        return {SHARES: _shares(self.ages, p, inputs, run.females), "shortfall": shortfall}

    def report(self, p: Values, inputs: Inputs) -> States:
        """Return the series, mean age and alarm years, given `p` and the `inputs`."""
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
        """Return 0 for any `scalars`, because the objective leaves out all constants."""
        return 0.0

    def identity(self, inputs: Inputs) -> str:
        """Return the model's declarations, which identify it whatever the `inputs` are."""
        return self.declarations


def first_shortfall(report: Inputs) -> np.ndarray:
    """Find the first year in which the catch exceeds an age group.

    Parameters
    ----------
    report : dict
        The values that the model reports, for one fit or for a batch.

    Returns
    -------
    ndarray
        The index of that year, or `NEVER` if there is none.
    """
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
    """Make Jacobsen's model.

    The starting value and the upper bound of P are set later, from the size of the catch.

    Parameters
    ----------
    ages : Ages
        The breeding ages and the age of the plus group.
    least_squares : bool
        Whether to fit the age shares by least squares, in place of the multinomial likelihood.

    Returns
    -------
    JacobsenModel
        The same arguments give the same object, so that fits share their compiled code.
    """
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
