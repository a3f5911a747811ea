"""Carry only the young cohorts through a scan.

Survival of 1+ seals does not depend on age. So once the ogive has levelled off at `p[A]`, older
ages matter only through the total: sum(p N) = p[A] N1 - sum((p[A] - p[a]) N[a]) over young ages.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.problem import Inputs

if TYPE_CHECKING:
    from jax import Array

    Cohorts = tuple[Array, ...] | Array

# As separate scalars, cohorts keep the lanes of a batch side by side, which runs twice as fast
# as one array. Past this many they compile too slowly.
_MOST_SCALARS = 20


def geometric(youngest: Array, ratio: Array, ages: int, as_array: bool = False) -> Cohorts:
    """Ages from 1, each `ratio` times the one before."""
    if as_array or ages > _MOST_SCALARS:
        return youngest * ratio ** jnp.arange(ages)
    return tuple(youngest * ratio**age for age in range(ages))


def aged(cohorts: Cohorts, youngest: Array, survivors: Callable[[Array, Any], Array]) -> Cohorts:
    """A year on. `survivors` takes numbers and their place, an index or a slice from age 1."""
    if isinstance(cohorts, tuple):
        return (youngest, *(survivors(number, at) for at, number in enumerate(cohorts[:-1])))
    return jnp.concatenate([youngest[None], survivors(cohorts[:-1], slice(len(cohorts) - 1))])


def breeders(ogive: Array, cohorts: Cohorts, total: Array | float) -> Array:
    """sum(p N), from the young cohorts and the 1+ total."""
    young = len(ogive) - 1
    shortfall = ogive[-1] - ogive[:young]
    if isinstance(cohorts, tuple):
        return ogive[-1] * total - sum(shortfall[at] * cohorts[at] for at in range(young))
    return ogive[-1] * total - jnp.sum(shortfall * cohorts[:young])


def scan_years(
    step: Callable[[Any, Inputs], tuple[Any, Any]],
    state: Any,
    yearly: Inputs,
    inputs: Inputs,
    projecting: bool,
) -> tuple[Any, Any]:
    """Scan `step` over the years of the fit or of the projection, adding each year's ogive."""
    years = len(inputs["future_catch" if projecting else "catch_years"])
    ogive = inputs["ogive"]
    constant = {"ogive": ogive[0]} if len(ogive) == 1 else {}
    rows = jax.tree.map(
        lambda leaf: leaf[:years], yearly if constant else {**yearly, "ogive": ogive}
    )
    return lax.scan(lambda carried, year: step(carried, {**year, **constant}), state, rows)
