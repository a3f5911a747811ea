"""The size that the reference levels are shares of: the carrying capacity, or else Nmax."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sealjax.assessment.advice.futures import Futures, state_in
from sealjax.assessment.advice.simulation import normal_numbers, seed_of
from sealjax.assessment.case import StockCase
from sealjax.display import seals
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import NOISE, Inputs
from sealjax.errors import InputError
from sealjax.models.seal_model import SealModel

if TYPE_CHECKING:
    from jax import Array

NMAX, CARRYING_CAPACITY = "Nmax", "carrying_capacity"

# The carrying capacity is the mean total from the first to the second of these years ahead.
SETTLED, LAST = 50, 100
NOISE_STREAM = 1
# A stock has not levelled off if the second half of those years differs from the first by more.
_MOST_DRIFT = 0.2
# An estimate is too vague to use if the ends of its interval have a ratio above this.
_WIDEST = 4.0


class Reference(NamedTuple):
    """What the reference levels are shares of.

    `name` is `NMAX` or `CARRYING_CAPACITY`, and `size` is that number of seals. `capacity` has the
    carrying capacity's estimate and interval, wherever there is one.
    """

    name: str
    size: float
    capacity: dict[str, float] | None = None
    warnings: tuple[str, ...] = ()


def _has_own_run(model: SealModel) -> bool:
    return bool(model.onward and model.onward.unhunted)


def wants_capacity(case: StockCase) -> bool:
    """Tell whether the `case`'s levels may rest on a carrying capacity. Refuse one with none."""
    asked = case.settings.get("advice.reference")
    if asked == "carrying-capacity" and not (_has_own_run(case.model) or case.model.recursion):
        raise InputError(
            f"The model {case.model.name} has no density dependence, and so no carrying capacity. "
            "Take the reference levels from Nmax, or use the model integrated."
        )
    return asked == "carrying-capacity" or (asked is None and _has_own_run(case.model))


def _unhunted(model: SealModel, noise: Array, inputs: Inputs) -> dict[str, Array]:
    assert model.onward and model.onward.unhunted
    return {"totals": model.onward.unhunted(state_in(inputs), noise.reshape(LAST + 1, -1), inputs)}


def unhunted_totals(futures: Futures) -> Floats:
    """Return each draw's total with no removals, from the assessment year to `LAST` years on."""
    case, count = futures.case, len(futures.points)

    def noise(columns: int) -> Floats:
        return normal_numbers(seed_of(case.settings), NOISE_STREAM, columns, count).T

    if case.model.onward and case.model.onward.unhunted:
        numbers = noise((LAST + 1) * case.model.onward.yearly_noise)
        found = futures.from_state(_unhunted, case.scenario.future_catch, numbers)
        return np.asarray(found["totals"][futures.usable])
    long = case.changed({"horizon": max(LAST, len(case.years) - case.scenario.timeline.now - 1)})
    more = len(long.inputs.get(NOISE, ())) - len(case.inputs.get(NOISE, ()))
    longer = replace(futures, case=long, points=np.hstack([futures.points, noise(more)]))
    return longer.under(np.zeros_like(long.scenario.future_catch)).totals[:, : LAST + 1]


def _capacity(futures: Futures | None) -> tuple[dict[str, float] | None, str]:
    """Return the carrying capacity with its interval, or None; and any reason to doubt it."""
    if futures is None:
        return None, "no futures could be simulated about this fit"
    totals = np.nan_to_num(unhunted_totals(futures)[:, SETTLED:], nan=0.0, posinf=0.0)
    early, late = (half.mean(axis=1) for half in np.array_split(totals, 2, axis=1))
    drift = np.median(np.divide(late, early, out=np.zeros_like(late), where=early > 0))
    if not abs(drift - 1) <= _MOST_DRIFT:
        return None, (
            f"with no removals the stock does not level off within {LAST} years, so its density "
            "dependence is weak or absent"
        )
    estimate, lower, upper = np.quantile(totals.mean(axis=1), [0.5, 0.025, 0.975]).tolist()
    vague = f"its 95% interval is as wide as {seals(lower)} to {seals(upper)}"
    capacity = {"estimate": estimate, "lower": lower, "upper": upper}
    return capacity, vague if upper > _WIDEST * lower else ""


def reference_of(
    case: StockCase, nmax: float, futures: Callable[[], Futures | None], insist: bool
) -> Reference:
    """Return what the levels of a `case` rest on. `futures` is called only if they are needed.

    If the user asked for a carrying capacity that does not exist, that is refused with `insist`.
    Otherwise the levels are shares of `nmax`, with a warning.
    """
    if not wants_capacity(case):
        return Reference(NMAX, nmax)
    (capacity, doubt), asked = _capacity(futures()), "advice.reference" in case.settings
    if capacity and (asked or not doubt):
        warnings = (f"The carrying capacity is poorly known: {doubt}.",) if doubt else ()
        return Reference(CARRYING_CAPACITY, capacity["estimate"], capacity, warnings)
    problem = f"The carrying capacity cannot be estimated: {doubt}."
    if asked and insist:
        raise InputError(f"{problem} Take the reference levels from Nmax.")
    return Reference(NMAX, nmax, capacity, (f"{problem} The reference levels are shares of Nmax.",))
