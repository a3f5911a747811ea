"""Helpers that let a recursion track only the young cohorts and the 1+ total.

The survival of 1+ seals does not depend on age. So once the ogive has levelled off at `p[A]`, the
older ages matter only through the total `N1`:

    sum(p N) = p[A] N1 - sum((p[A] - p[a]) N[a]), where the last sum is over the young ages.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.problem import Inputs

if TYPE_CHECKING:
    from jax import Array

    Cohorts = tuple[Array, ...] | Array

# When each cohort is a separate scalar, its values for all the fits of a batch lie side by side in
# memory. That runs twice as fast as one array, but with more cohorts than this it compiles slowly.
_MOST_SCALARS = 20


def geometric(youngest: Array, ratio: Array, ages: int, as_array: bool = False) -> Cohorts:
    """Return `ages` cohorts that begin with `youngest`, each `ratio` times the one before.

    They are separate scalars in a tuple, unless they are many or `as_array` is True.
    """
    if as_array or ages > _MOST_SCALARS:
        return youngest * ratio ** jnp.arange(ages)
    return tuple(youngest * ratio**age for age in range(ages))


def aged(cohorts: Cohorts, youngest: Array, survivors: Callable[[Array, Any], Array]) -> Cohorts:
    """Return the `cohorts` one year later, with `youngest` as the new age 1.

    `survivors(numbers, at)` returns how many of the numbers survive the year. Its `at` is their
    index or slice, in which 0 is age 1.
    """
    if isinstance(cohorts, tuple):
        return (youngest, *(survivors(number, at) for at, number in enumerate(cohorts[:-1])))
    return jnp.concatenate([youngest[None], survivors(cohorts[:-1], slice(len(cohorts) - 1))])


def breeders(ogive: Array, cohorts: Cohorts, total: Array | float) -> Array:
    """Return sum(p N) for this `ogive`, from the young `cohorts` and the 1+ `total`."""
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
    """Run a recursion over the years of the fit or of the projection.

    Parameters
    ----------
    step : function
        ``step(state, year)`` returns the next state and that year's outputs. ``year`` holds one row
        of `yearly`, and that year's ``ogive``.
    state : pytree
        The state in the first year.
    yearly : dict
        Arrays that have a row for each year.
    inputs : dict
        The model's inputs, which give the ogive and the number of years.
    projecting : bool
        Whether to include the future years.

    Returns
    -------
    tuple
        The last state, and the outputs of all years.
    """
    years = len(inputs["future_catch" if projecting else "catch_years"])
    ogive = inputs["ogive"]
    constant = {"ogive": ogive[0]} if len(ogive) == 1 else {}
    rows = jax.tree.map(
        lambda leaf: leaf[:years], yearly if constant else {**yearly, "ogive": ogive}
    )
    return lax.scan(lambda carried, year: step(carried, {**year, **constant}), state, rows)
