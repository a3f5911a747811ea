"""The integrated model's future from a draw's own state, for catch advice and carrying capacity.

The state holds the parameters, the seals at each age in the assessment year, and each future year's
effects, ice and climate. So a trial catch reruns none of the fitted years.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from sealjax.engine.backend.runtime import jnp
from sealjax.engine.problem import Inputs, Values
from sealjax.models.integrated import history
from sealjax.models.integrated.dynamics import LOG_LEAST_HAZARD
from sealjax.models.integrated.history import AGES, YEAR_EFFECTS
from sealjax.models.integrated.projection import (
    FUTURE,
    YEAR_NOISE,
    future_kills,
    future_years,
    project,
)
from sealjax.models.seal_model import YEARS_AHEAD, Onward, Population, ahead

if TYPE_CHECKING:
    from jax import Array

# In the state, the keys of the future years' effects, ice and climate begin with this.
_YEARLY = "future "


def _departure(areas: tuple[str, ...], p: Values, inputs: Inputs) -> tuple[Population, Values]:
    past, years = history.history(p, areas, inputs), jnp.arange(len(inputs[YEARS_AHEAD]))
    yearly = future_years(p, p[FUTURE], areas, inputs)
    state = {name: value for name, value in p.items() if name not in (*YEAR_EFFECTS, FUTURE)}
    state |= {_YEARLY + key: jnp.take(x, years, mode="clip") for key, x in yearly.items()}
    state[AGES] = past[AGES][inputs["now_and_horizon"][0]]
    return Population(past["pups"], past["one_plus"], {}), state


def _under_catch(state: Values, inputs: Inputs) -> Population:
    yearly = {k.removeprefix(_YEARLY): x for k, x in state.items() if k.startswith(_YEARLY)}
    yearly["kills"] = future_kills(ahead(inputs["future_catch"], inputs), inputs)
    future = project(state, state[AGES], yearly, inputs)
    alarms = {code: future[code] for code in ("collapse", "shortfall")}
    return Population(future["pups"], future["one_plus"], alarms)


def _unhunted(areas: tuple[str, ...], state: Values, noise: Array, inputs: Inputs) -> Array:
    """Return the total in each year of the `noise`, with both removal hazards at their least."""
    # Of the fit's effects, the future needs only that on pregnancy in the assessment year.
    p = {**state, "uF": jnp.full(len(inputs["catch_years"]), state[f"{_YEARLY}uF"][0])}
    hazards = jnp.full((len(noise), 2), jnp.exp(LOG_LEAST_HAZARD))
    yearly = {**future_years(p, noise, areas, inputs), "removal_hazards": hazards}
    future = project(p, state[AGES], yearly, inputs)
    total: Array = future["pups"] + future["one_plus"]
    return total


def onward(areas: tuple[str, ...]) -> Onward:
    """Return how the model goes on from the assessment year, if these `areas` have ice."""
    return Onward(
        partial(_departure, areas), _under_catch, partial(_unhunted, areas), len(YEAR_NOISE)
    )
