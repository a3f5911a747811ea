"""The Hessian of the state-space model's objective in its random effects, by formula.

Automatic differentiation gives the same matrix, and is its check in the tests. But Laplace's
approximation needs the gradient of this matrix too, and a batch gets that several times as fast
from this formula.

A year's results depend on four numbers: the 1+ seals alive, the log dilution, the immature share
and the process. Let Z hold the derivatives of those four by the effects. Let W be the Hessian
of the year's results, each weighted by the objective's derivative by that result. Then the whole
Hessian is the identity plus the sum over the years of Z' W Z.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.problem import Values
from sealjax.models.wgharp import floor

if TYPE_CHECKING:
    from jax import Array

    Three = Sequence[Array]


def _scan(backward: bool, shortfall: Array, slopes: Sequence[Three], forcing: Three) -> Three:
    years, ages = shortfall.shape
    # A cohort stays in one slot of a ring buffer, so that a year writes only one slot. Each year
    # ends by weighting the slots for the next one.
    year, turn = np.arange(years)[:, None], np.arange(years)[:: -1 if backward else 1]
    age = (turn[:, None] - np.arange(ages)) % ages
    if backward:  # A year's cohort gets the shortfalls that it will have in later years.
        slopes = list(zip(*slopes, strict=True))
    by_slot = jnp.pad(shortfall, ((0, ages), (0, 0)))[year + (age if backward else 1), age]

    def advance(carried: Any, now: Any) -> Any:
        (begun, ring), (slot, weights, slope, added) = carried, now
        *ended, cohort = (sum(map(jnp.multiply, slope[i], begun), added[i]) for i in range(3))
        ring = lax.dynamic_update_index_in_dim(ring, cohort, slot, 0, allow_negative_indices=False)
        return ([*ended, sum(map(jnp.multiply, weights, ring))], ring), begun

    zeros = jnp.zeros_like(forcing[0][0])
    start, yearly = ([zeros] * 3, jnp.zeros((ages, *zeros.shape))), (by_slot, slopes, forcing)
    return list(lax.scan(advance, start, (turn % ages, *yearly), reverse=backward)[1])


def _linear_years(
    backward: bool, shortfall: Array, slopes: Sequence[Three], forcing: Three
) -> Three:
    """Run the linearised recursion, and return the three numbers that each year begins with.

    A year's three results are its `slopes` times those numbers, plus its `forcing`. Run `backward`,
    it is the adjoint recursion. Each is the other's derivative in reverse mode, which stores less
    than differentiating the scan would.
    """

    def forward(shortfall: Array, slopes: Sequence[Three], forcing: Three) -> Any:
        begun = _scan(backward, shortfall, slopes, forcing)
        return begun, (shortfall, slopes, begun)

    def pull_back(kept: Any, weights: Three) -> Any:
        shortfall, slopes, begun = kept
        adjoint = _scan(not backward, shortfall, slopes, weights)
        left, right = (begun, adjoint) if backward else (adjoint, begun)
        return None, [[jnp.sum(a * b, axis=1) for b in right] for a in left], adjoint

    run = jax.custom_vjp(partial(_scan, backward))
    run.defvjp(forward, pull_back)
    return run(shortfall, slopes, forcing)


def _floor_with_slopes(x: Array) -> tuple[Array, Array, Array]:
    """Return the floor of `x`, and its first two derivatives divided by it."""
    value, rise = floor(x), 3 - 2 * x
    first = jnp.where(x >= 1, value**-1, rise * value)
    return value, first, jnp.where(x >= 1, 0.0, 2 * (first**2 - value))


@dataclass(frozen=True)
class _Form:
    """A linear or quadratic form in a year's four numbers. It holds no entry that is always 0.

    Whole vectors and matrices would make XLA multiply and sum all those zeros.
    """

    entries: dict[Any, Any]

    def __add__(self, other: _Form) -> _Form:
        both = {
            key: x + other.entries[key] for key, x in self.entries.items() if key in other.entries
        }
        return _Form(self.entries | other.entries | both)

    def __sub__(self, other: _Form) -> _Form:
        return self + -1 * other

    def __rmul__(self, factor: Any) -> _Form:
        return _Form({key: factor * x for key, x in self.entries.items()})

    def __matmul__(self, other: _Form) -> _Form:
        """Return the product of two linear forms. Its keys are pairs of numbers, in order."""
        product = _Form({})
        for (i, x), (k, y) in itertools.product(self.entries.items(), other.entries.items()):
            product += _Form({(min(i, k), max(i, k)): x * y})
        return product


def autoregression(rho: Array, forcing: Array, backward: bool = False) -> Array:
    """Return the AR(1) process that has this `rho` and `forcing`, or `backward` its adjoint."""

    def step(before: Array, forcing_now: Array) -> tuple[Array, Array]:
        x = rho * before + forcing_now
        return x, x

    return lax.scan(step, jnp.zeros_like(forcing[0]), forcing, reverse=backward)[1]


class _Linearised(NamedTuple):
    """The map from changes in the effects to changes in each year's four numbers, which is Z.

    Each effect forces the process by its `scales`. `by_process` and `slopes` are the derivatives of
    a year's three results, by the process and by the three other numbers.
    """

    rho: Array
    scales: Array
    by_process: Three
    shortfall: Array
    slopes: Sequence[Three]

    def times(self, changes: Array) -> list[Array]:
        """Return Z times the matrix of `changes`, with one array for each of the four numbers."""
        process = autoregression(self.rho, self.scales[:, None] * changes)[-len(self.shortfall) :]
        forcing = [slope[:, None] * process for slope in self.by_process]
        return [*_linear_years(False, self.shortfall, self.slopes, forcing), process]

    def from_process(self, weights: Array) -> Array:
        """Return derivatives by the effects, given `weights` that are those by the process."""
        padded = jnp.pad(weights, ((len(self.scales) - len(weights), 0), (0, 0)))
        return self.scales[:, None] * autoregression(self.rho, padded, backward=True)

    def transposed_times(self, weights: Sequence[Array]) -> Array:
        """Return Z' times four arrays of `weights`."""
        adjoint = _linear_years(True, self.shortfall, self.slopes, list(weights[:3]))
        parts = (slope[:, None] * own for slope, own in zip(self.by_process, adjoint, strict=True))
        return self.from_process(sum(parts, weights[3]))


def _quadratic(weights: dict[tuple[int, int], Array], linear: _Linearised) -> Array:
    """Return the sum over the years of Z' W Z, where W has these `weights`."""

    def weighted(weights: Any, moved: Sequence[Array]) -> list[Any]:
        whole = {key: (x if key[0] == key[1] else x / 2)[:, None] for key, x in weights.items()}
        return [sum(whole[min(i, k), max(i, k)] * moved[k] for k in range(4)) for i in range(4)]

    def plain(weights: Any, moved: Sequence[Array], linear: _Linearised) -> Array:
        return linear.transposed_times(weighted(weights, moved))

    def pull_back(kept: Any, matrix: Array) -> Any:
        # Because W is symmetric, the Z on the left changes the sum as much as that on the right.
        weights, moved, linear = kept
        turned = linear.times(matrix + matrix.T)
        by_weights = {(i, k): jnp.sum(turned[i] * moved[k], axis=1) / 2 for i, k in weights}
        return by_weights, weighted(weights, turned), None

    product = jax.custom_vjp(plain)
    product.defvjp(lambda *arguments: (plain(*arguments), arguments), pull_back)
    return product(weights, linear.times(jnp.eye(len(linear.scales))), linear)


def effects_derivatives(
    p: Values,
    years: Values,
    scales: Array,
    misfit: Callable[[Array, Array], Array],
    highest_odds: float,
) -> tuple[Array, Array, Array]:
    """Compute the objective without its priors, and its derivatives by the random effects.

    Parameters
    ----------
    p : dict
        The values of the parameters and of the effects `u`.
    years : dict
        The data and the states of the recursion, with a row for each year.
    scales : Array
        The factor by which each effect forces the process. The effects end with the `years`.
    misfit : function
        The likelihood terms, given the pups and the fecundity of every year. Each datum may depend
        on only one of those numbers.
    highest_odds : float
        The cap on the ratio of recruits to surviving 1+ seals.

    Returns
    -------
    tuple of Array
        The objective, its gradient and its Hessian.
    """
    fitted, first = (years["pups"], years["fecundity"]), -len(scales)
    (value, by), (_, twice_by) = jax.jvp(
        jax.value_and_grad(misfit, (0, 1)), fitted, tuple(map(jnp.ones_like, fitted))
    )
    by_pups, by_fecundity, twice_by_pups, twice_by_fecundity = (x[first:] for x in (*by, *twice_by))
    year = {name: column[first:] for name, column in years.items()}

    # The steps of a year, as the recursion takes them.
    s, s0, (pup_catch, one_plus_catch) = jnp.exp(-p["M"]), jnp.exp(-p["M0"]), year["catch"].T
    fecundity, immature, dilution = (
        year["fecundity"],
        year["immature"],
        jnp.exp(year["log_dilution"]),
    )
    left, left_slope, left_bend = _floor_with_slopes(year["alive"] - one_plus_catch)
    females, mature = (left + one_plus_catch) / 2, year["mature"] - dilution * immature
    pups, pups_slope, pups_bend = _floor_with_slopes(fecundity * females * mature - pup_catch)
    odds = pups * (s0 / s) * left**-1
    uncapped, odds = odds < highest_odds, jnp.where(odds < highest_odds, odds, highest_odds)
    cohort, recruited = odds * jnp.exp(-year["log_dilution"]), odds * (1 + odds) ** -1

    # A name that begins with d_ holds the derivatives of a step by the year's four numbers.
    ones = jnp.ones_like(left)
    d_alive, d_log_dilution, d_immature, d_process = (_Form({at: ones}) for at in range(4))
    d_log_left, d_females = left_slope * d_alive, left * left_slope / 2 * d_alive
    d_mature = -dilution * (d_immature + immature * d_log_dilution)
    d_fecundity = fecundity * (1 - fecundity) * d_process
    d_breeders = mature * d_females + females * d_mature
    d_born = females * mature * d_fecundity + fecundity * d_breeders
    d_log_pups = pups_slope * d_born
    d_pups, d_log_odds = pups * d_log_pups, uncapped * (d_log_pups - d_log_left)
    d_log_cohort = d_log_odds - d_log_dilution
    results = (
        2 * s * d_females + s0 * d_pups,
        d_log_dilution - recruited * d_log_odds,
        cohort * d_log_cohort,
    )
    slopes = [[result.entries[at] for at in range(3)] for result in results]

    # A name that begins with by_ holds the derivative of the objective by a step.
    direct = [(by_pups * d_pups.entries[at])[:, None] for at in range(3)]
    by_alive, by_log_dilution, by_cohort = (
        column[:, 0] for column in _linear_years(True, year["shortfall"], slopes, direct)
    )
    by_log_odds = uncapped * (by_cohort * cohort - by_log_dilution * recruited)
    by_log_pups = (by_alive * s0 + by_pups) * pups + by_log_odds
    by_born = by_log_pups * pups_slope
    by_log_left = (by_alive * s + by_born * fecundity * mature / 2) * left - by_log_odds
    by_mature = by_born * fecundity * females
    by_fecundity += by_born * females * mature
    weights = (
        by_cohort * cohort * d_log_cohort @ d_log_cohort
        - by_log_dilution * recruited * (1 - recruited) * d_log_odds @ d_log_odds
        + (by_log_odds * d_log_left @ d_log_left + by_log_left * left_bend * d_alive @ d_alive)
        + (twice_by_pups * pups**2 - by_log_odds) * d_log_pups @ d_log_pups
        + by_log_pups * pups_bend * d_born @ d_born
        + 2 * by_born * (d_fecundity @ d_breeders + fecundity * d_females @ d_mature)
        + by_mature * d_log_dilution @ (d_mature - dilution * d_immature)
        + by_fecundity * (1 - 2 * fecundity) * d_fecundity @ d_process
        + twice_by_fecundity * d_fecundity @ d_fecundity
    )

    by_process = [result.entries[3] for result in results]
    linear, u = _Linearised(p["rho"], scales, by_process, year["shortfall"], slopes), p["u"]
    gradient = u + linear.from_process((by_fecundity * d_fecundity.entries[3])[:, None])[:, 0]
    hessian = jnp.eye(len(u)) + _quadratic(weights.entries, linear)
    return value + jnp.sum(u**2) / 2, gradient, hessian
