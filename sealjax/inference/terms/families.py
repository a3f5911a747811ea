"""The distributions that a likelihood term can have.

Each formula is written once for both array libraries. `xp` is `jax.numpy` inside compiled code,
and `numpy` when a finished fit is described, so that describing it compiles nothing.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from sealjax.engine.backend.runtime import jnp
from sealjax.engine.elementwise import elementwise
from sealjax.engine.parameters import Floats, Mask

Arguments = Mapping[str, Any]

HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2

# Below this relative miss, a series replaces a deviance that rounding would spoil.
_SMALL_MISS = 1e-2
_STIRLING_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


class DataRange(NamedTuple):
    """The range of each datum. If it `has_atom`, the lower end has a probability of its own."""

    lower: Any = -np.inf
    upper: Any = np.inf
    discrete: bool = False
    has_atom: bool = False


def log_gamma(xp: Any, x: Any) -> Any:
    """Return the logarithm of the gamma function of `x`, in the array library `xp`."""
    return import_module("scipy.special" if xp is np else "jax.scipy.special").gammaln(x)


def _times_log(xp: Any, count: Any, x: Any) -> Any:
    """Return count * log(x), which is 0, with finite derivatives, where both are 0."""
    return count * xp.log(xp.where((count == 0) & (x == 0), 1.0, x))


def _shares(weights: Any) -> Any:
    return weights / weights.sum(axis=-1, keepdims=True)


@dataclass(frozen=True)
class Family(ABC):
    """A kind of distribution, such as the Poisson.

    `stand_ins` names its arguments, each with a harmless value for the rows that are left out.
    A family `by_row` treats the last axis of the data as one observation. It is a sum of squares
    when only the arguments in `squares_in` are estimated. One that is not a `likelihood` is only
    a measure of misfit, so its curvature is no variance.
    """

    name: ClassVar[str]
    stand_ins: ClassVar[Mapping[str, float]]
    by_row: ClassVar[bool] = False
    squares_in: ClassVar[tuple[str, ...]] = ()
    likelihood: ClassVar[bool] = True

    @abstractmethod
    def negative_log_density(self, xp: Any, observed: Any, given: Arguments) -> Any:
        """Return minus the log density of each observation, with all its constants."""

    @abstractmethod
    def moments(self, observed: Floats, given: Arguments) -> tuple[Floats, Floats]:
        """Return the mean and the SD of each number in the data."""

    @abstractmethod
    def draw(self, random: Generator, count: int, observed: Floats, given: Arguments) -> Floats:
        """Return `count` simulated copies of the data, along a new first axis."""

    def squares(self, xp: Any, observed: Any, given: Arguments) -> Any:
        """Return residuals, half of whose squares are the negative log density less a constant."""
        raise NotImplementedError

    def saturated(self, observed: Floats) -> Arguments:
        """Return the values of `squares_in` that fit the data exactly."""
        raise NotImplementedError

    def limits(self, given: Arguments) -> DataRange:
        """Return the values that the data can have."""
        return DataRange()

    def residuals(self, observed: Floats, given: Arguments) -> Floats:
        """Return each number less its mean, in SDs."""
        mean, sd = self.moments(observed, given)
        return (observed - mean) / np.where((sd == 0) & (observed == mean), 1.0, sd)

    def impossible(self, observed: Floats, known: Arguments) -> Iterator[tuple[Mask, str]]:
        """Yield the data that cannot occur, and why. `known` has the arguments that are data."""
        yield np.isinf(observed), "is not finite"


@dataclass(frozen=True)
class Normal(Family):
    """The normal distribution."""

    name = "normal"
    stand_ins: ClassVar = {"mean": 1.0, "sd": 1.0}
    squares_in: ClassVar = ("mean",)

    def squares(self, xp: Any, observed: Any, given: Arguments) -> Any:
        """Return each number minus its mean, in SDs."""
        return (observed - given["mean"]) * (1 / given["sd"])

    def negative_log_density(self, xp: Any, observed: Any, given: Arguments) -> Any:
        """Return half the squared residual, plus log(sd) and the constant."""
        return self.squares(xp, observed, given) ** 2 / 2 + xp.log(given["sd"]) + HALF_LOG_TWO_PI

    def saturated(self, observed: Floats) -> Arguments:
        """Return the data as their own means."""
        return {"mean": observed}

    def moments(self, observed: Floats, given: Arguments) -> tuple[Floats, Floats]:
        """Return the arguments, which are the mean and the SD."""
        return given["mean"], given["sd"]

    def draw(self, random: Generator, count: int, observed: Floats, given: Arguments) -> Floats:
        """Return `count` normal copies of the data."""
        return random.normal(given["mean"], given["sd"], (count, *observed.shape))

    def impossible(self, observed: Floats, known: Arguments) -> Iterator[tuple[Mask, str]]:
        """Yield the data that are not finite, or whose SD is not above 0."""
        yield from super().impossible(observed, known)
        if "sd" in known:
            yield ~(known["sd"] > 0), "has an SD that is not above 0"


@dataclass(frozen=True)
class LogNormal(Family):
    """The distribution whose logarithm is normal, with the SD `sd`."""

    name = "lognormal"
    stand_ins: ClassVar = {"median": 1.0, "sd": 1.0}
    squares_in: ClassVar = ("median",)

    def squares(self, xp: Any, observed: Any, given: Arguments) -> Any:
        """Return the logarithm of each number over its median, in SDs."""
        return xp.log(observed / given["median"]) / given["sd"]

    def negative_log_density(self, xp: Any, observed: Any, given: Arguments) -> Any:
        """Return minus the log density of the data themselves, and not of their logarithms."""
        misfit = self.squares(xp, observed, given) ** 2 / 2
        return misfit + xp.log(given["sd"] * observed) + HALF_LOG_TWO_PI

    def saturated(self, observed: Floats) -> Arguments:
        """Return the data as their own medians."""
        return {"median": observed}

    def moments(self, observed: Floats, given: Arguments) -> tuple[Floats, Floats]:
        """Return the mean and the SD on the scale of the data."""
        mean = given["median"] * np.exp(given["sd"] ** 2 / 2)
        return mean, mean * np.sqrt(np.expm1(given["sd"] ** 2))

    def limits(self, given: Arguments) -> DataRange:
        """Return the positive numbers."""
        return DataRange(0.0)

    def residuals(self, observed: Floats, given: Arguments) -> Floats:
        """Return the residuals on the log scale, where they are normal."""
        return np.asarray(self.squares(np, observed, given))

    def draw(self, random: Generator, count: int, observed: Floats, given: Arguments) -> Floats:
        """Return `count` lognormal copies of the data."""
        return random.lognormal(np.log(given["median"]), given["sd"], (count, *observed.shape))

    def impossible(self, observed: Floats, known: Arguments) -> Iterator[tuple[Mask, str]]:
        """Yield the data that a normal term refuses, and those that are not above 0."""
        yield from Normal().impossible(observed, known)
        yield observed <= 0, "is not above 0"


@dataclass(frozen=True)
class _Counts(Family):
    def limits(self, given: Arguments) -> DataRange:
        return DataRange(0.0, given.get("trials", np.inf), discrete=True)

    def impossible(self, observed: Floats, known: Arguments) -> Iterator[tuple[Mask, str]]:
        yield from super().impossible(observed, known)
        yield observed < 0, "is negative"
        yield np.nan_to_num(observed) % 1 != 0, "is not a whole number. Give counts, not shares"


@dataclass(frozen=True)
class Poisson(_Counts):
    """Counts whose variance is their mean."""

    name = "Poisson"
    stand_ins: ClassVar = {"mean": 1.0}

    def negative_log_density(self, xp: Any, observed: Any, given: Arguments) -> Any:
        """Return minus the log probability of each count."""
        mean = given["mean"]
        return mean - _times_log(xp, observed, mean) + log_gamma(xp, observed + 1)

    def moments(self, observed: Floats, given: Arguments) -> tuple[Floats, Floats]:
        """Return the mean, and its square root."""
        return given["mean"], np.sqrt(given["mean"])

    def draw(self, random: Generator, count: int, observed: Floats, given: Arguments) -> Floats:
        """Return `count` Poisson copies of the data."""
        return random.poisson(given["mean"], (count, *observed.shape)).astype(float)


@dataclass(frozen=True)
class NegativeBinomial(_Counts):
    """Counts whose variance is mean + mean^2 / size, as R's `dnbinom(mu=, size=)` has it."""

    name = "negative binomial"
    stand_ins: ClassVar = {"mean": 1.0, "size": 1.0}

    def negative_log_density(self, xp: Any, observed: Any, given: Arguments) -> Any:
        """Return minus the log probability of each count."""
        mean, size = given["mean"], given["size"]
        ways = _log_rising(xp, size, observed) - log_gamma(xp, observed + 1)
        return size * xp.log1p(mean / size) - _times_log(xp, observed, mean / (mean + size)) - ways

    def moments(self, observed: Floats, given: Arguments) -> tuple[Floats, Floats]:
        """Return the mean, and the SD with its overdispersion."""
        return given["mean"], np.sqrt(given["mean"] + given["mean"] ** 2 / given["size"])

    def draw(self, random: Generator, count: int, observed: Floats, given: Arguments) -> Floats:
        """Return `count` copies of the data, as Poisson counts whose means are gamma."""
        size, shape = given["size"], (count, *observed.shape)
        return random.poisson(random.gamma(size, given["mean"] / size, shape)).astype(float)


def _stirling_remainder(inverse: Any) -> Any:
    """Return log(Gamma(x)) less Stirling's formula, given 1 / x. It is exact from x = 8 on."""
    remainder = 0.0
    for coefficient in _STIRLING_SERIES[::-1]:
        remainder = remainder * inverse**2 + coefficient
    return remainder * inverse


def _eight_factors(x: Any, scale: Any) -> Any:
    """Return x (x + 1) ... (x + 7), with each factor times a `scale` that prevents overflow."""
    ends, one = (x * scale) * ((x + 7) * scale), scale * scale
    return ends * (ends + 6 * one) * (ends + 10 * one) * (ends + 12 * one)


def _log_rising(xp: Any, base: Any, count: Any) -> Any:
    """Return log(Gamma(base + count) / Gamma(base)).

    Both arguments of the gamma function are raised by 8, to where Stirling's series holds. This
    takes three logarithms, and is many times as fast as two gamma functions with their derivatives.
    It also stays exact with a large base, where data that are not overdispersed send a parameter.
    """
    if xp is np:
        return _rising_series(np, base, count)
    return elementwise(_RISING_IN_JAX)(*xp.broadcast_arrays(base * 1.0, count * 1.0))


def _rising_series(xp: Any, base: Any, count: Any) -> Any:
    raised = base + 8
    low, high = 1 / raised, 1 / (raised + count)
    series = (raised - 0.5) * xp.log1p(count * low) + count * (xp.log(raised + count) - 1)
    series += _stirling_remainder(high) - _stirling_remainder(low)
    return series + xp.log(_eight_factors(base, high) / _eight_factors(base + count, high))


_RISING_IN_JAX = partial(_rising_series, jnp)


@dataclass(frozen=True)
class Binomial(_Counts):
    """The number of successes in a known number of trials."""

    name = "binomial"
    stand_ins: ClassVar = {"trials": 1.0, "probability": 0.5}

    def negative_log_density(self, xp: Any, observed: Any, given: Arguments) -> Any:
        """Return minus the log probability of each count, or NaN for a chance outside 0 to 1."""
        return self.negative_log_kernel(xp, observed, given) - self.log_ways(xp, observed, given)

    def log_ways(self, xp: Any, observed: Any, given: Arguments) -> Any:
        """Return the logarithm of the number of ways in which each count can arise."""
        ways = log_gamma(xp, given["trials"] + 1) - log_gamma(xp, observed + 1)
        return ways - log_gamma(xp, given["trials"] - observed + 1)

    def negative_log_kernel(self, xp: Any, observed: Any, given: Arguments) -> Any:
        """Return minus the log probability of one of those ways."""
        failures, chance = given["trials"] - observed, given["probability"]
        density = _times_log(xp, observed, chance) + _times_log(xp, failures, 1 - chance)
        # A count of 0 would otherwise reward a probability below 0.
        return xp.where((chance >= 0) & (chance <= 1), -density, xp.nan)

    def moments(self, observed: Floats, given: Arguments) -> tuple[Floats, Floats]:
        """Return the mean and the SD of the number of successes."""
        mean = given["trials"] * given["probability"]
        return mean, np.sqrt(mean * (1 - given["probability"]))

    def draw(self, random: Generator, count: int, observed: Floats, given: Arguments) -> Floats:
        """Return `count` binomial copies of the data."""
        trials = np.rint(given["trials"]).astype(np.int64)
        return random.binomial(trials, given["probability"], (count, *observed.shape)).astype(float)

    def impossible(self, observed: Floats, known: Arguments) -> Iterator[tuple[Mask, str]]:
        """Yield the data that are no counts, or that do not fit their number of trials."""
        yield from super().impossible(observed, known)
        if "trials" in known:
            yield ~(observed <= known["trials"]), "is more than its number of trials"
            yield known["trials"] % 1 != 0, "has a number of trials that is not whole"


@dataclass(frozen=True)
class Multinomial(_Counts):
    """Counts by class along the last axis. `shares` are scaled to sum to 1 in each row."""

    name = "multinomial"
    stand_ins: ClassVar = {"shares": 1.0}
    by_row = True
    squares_in: ClassVar = ("shares",)

    def negative_log_density(self, xp: Any, observed: Any, given: Arguments) -> Any:
        """Return minus the log probability of each row."""
        cells = _times_log(xp, observed, _shares(given["shares"])) - log_gamma(xp, observed + 1)
        return -cells.sum(axis=-1) - log_gamma(xp, observed.sum(axis=-1) + 1)

    def squares(self, xp: Any, observed: Any, given: Arguments) -> Any:
        """Return the deviance residuals."""
        size, shares = observed.sum(axis=-1, keepdims=True), _shares(given["shares"])
        empty = (shares == 0) & (observed == 0)
        shares = xp.where(empty, 1.0, shares)
        miss = xp.where(empty, 0.0, observed / xp.maximum(size, 1) / shares - 1)
        small = xp.abs(miss) < _SMALL_MISS
        safe = xp.where(small | (observed == 0), 1.0, miss + 1)
        # This is the deviance over Pearson's (observed - share)^2 / share.
        exact = 2 * (safe * xp.log(safe) - miss) / xp.where(small, 1.0, miss) ** 2
        series = 1 - miss * (1 / 3 - miss * (1 / 6 - miss * (1 / 10 - miss * (1 / 15 - miss / 21))))
        return miss * xp.sqrt(shares * xp.where(small, series, exact)) * xp.sqrt(size)

    def saturated(self, observed: Floats) -> Arguments:
        """Return the counts as their own shares. An empty row gets equal shares."""
        return {"shares": np.where(observed.any(axis=-1, keepdims=True), observed, 1.0)}

    def moments(self, observed: Floats, given: Arguments) -> tuple[Floats, Floats]:
        """Return the mean and the SD of each count, given the size of its row."""
        size, shares = observed.sum(axis=-1, keepdims=True), _shares(given["shares"])
        return size * shares, np.sqrt(size * shares * (1 - shares))

    def draw(self, random: Generator, count: int, observed: Floats, given: Arguments) -> Floats:
        """Return `count` copies of the data, in which each row keeps its size."""
        sizes = observed.sum(axis=-1).astype(np.int64)
        drawn = random.multinomial(sizes, _shares(given["shares"]), (count, *sizes.shape))
        return drawn.astype(float)


@dataclass(frozen=True)
class SquaredShares(Multinomial):
    """Multinomial counts that are fitted by least squares on their shares."""

    name = "multinomial, fitted by least squares"
    likelihood = False

    def squares(self, xp: Any, observed: Any, given: Arguments) -> Any:
        """Return the observed minus the expected shares, times the root of the row's size."""
        size = observed.sum(axis=-1, keepdims=True)
        return xp.sqrt(size) * (observed / xp.maximum(size, 1) - _shares(given["shares"]))

    def negative_log_density(self, xp: Any, observed: Any, given: Arguments) -> Any:
        """Return half of each row's sum of squares, which stands in for a density."""
        return (self.squares(xp, observed, given) ** 2).sum(axis=-1) / 2


@dataclass(frozen=True)
class DirichletMultinomial(_Counts):
    """Multinomial counts whose shares vary among rows. A higher `concentration` varies less."""

    name = "Dirichlet-multinomial"
    stand_ins: ClassVar = {"shares": 1.0, "concentration": 1.0}
    by_row = True

    def negative_log_density(self, xp: Any, observed: Any, given: Arguments) -> Any:
        """Return minus the log probability of each row, or NaN if a weight is negative."""
        return self.negative_log_kernel(xp, observed, given) - self.log_ways(xp, observed, given)

    def log_ways(self, xp: Any, observed: Any, given: Arguments) -> Any:
        """Return the logarithm of the number of ways in which each row can arise."""
        return log_gamma(xp, observed.sum(axis=-1) + 1) - log_gamma(xp, observed + 1).sum(axis=-1)

    def negative_log_kernel(self, xp: Any, observed: Any, given: Arguments) -> Any:
        """Return minus the log probability of one of those ways."""
        weights, size = _shares(given["shares"]) * given["concentration"], observed.sum(axis=-1)
        present = xp.where((weights == 0) & (observed == 0), 1.0, weights)
        cells = _log_rising(xp, present, observed)
        whole = _log_rising(xp, weights.sum(axis=-1), size)
        return xp.where((weights >= 0).all(axis=-1), whole - cells.sum(axis=-1), xp.nan)

    def moments(self, observed: Floats, given: Arguments) -> tuple[Floats, Floats]:
        """Return the multinomial's mean, and its SD widened by the overdispersion."""
        mean, sd = Multinomial().moments(observed, given)
        size, concentration = observed.sum(axis=-1, keepdims=True), given["concentration"]
        return mean, sd * np.sqrt((size + concentration) / (1 + concentration))

    def draw(self, random: Generator, count: int, observed: Floats, given: Arguments) -> Floats:
        """Return `count` copies of the data, with Dirichlet shares for each row."""
        weights, shape = _shares(given["shares"]) * given["concentration"], observed.shape
        # Gamma numbers with a small shape underflow, so their logarithms are drawn.
        with np.errstate(divide="ignore"):
            logs = np.log(random.gamma(weights + 1, size=(count, *shape)))
            logs += np.log(random.uniform(size=(count, *shape))) / weights
        shares = _shares(np.exp(logs - logs.max(axis=-1, keepdims=True)))
        return random.multinomial(observed.sum(axis=-1).astype(np.int64), shares).astype(float)


FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Normal(),
        LogNormal(),
        Poisson(),
        NegativeBinomial(),
        Binomial(),
        Multinomial(),
        SquaredShares(),
        DirichletMultinomial(),
    )
}
