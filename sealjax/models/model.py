"""What a population model is, and the fit to pup surveys that all of them share.

A model supplies a recursion. From it come the residuals, the reported quantities and the alarms,
and with those the fit, its standard errors and the bootstrap.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib import import_module
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sealjax.engine.parameters import Parameter
from sealjax.engine.problem import EFFECTS, Inputs, Problem, Values
from sealjax.engine.runtime import jnp
from sealjax.stock.scenario import Scenario
from sealjax.stock.settings import Settings
from sealjax.stock.timeline import padded

if TYPE_CHECKING:
    from jax import Array

    from sealjax.models.own import Source

SERIES = ("pups", "one_plus", "total")
DERIVED = ("D", "D_max", "Nmax")
NEVER = 1_000_000

_SPARE_SURVEYS = 3


class Population(NamedTuple):
    """Numbers by year from the first, before that year's catch.

    `alarms` marks, by code, the years in which each goes off. `penalties` are residuals beside
    those of the surveys, and `extras` are further quantities to report. Among them, `survey_scale`
    multiplies the surveys' SEs.
    """

    pups: Array
    one_plus: Array
    alarms: Values
    penalties: tuple[Array, ...] = ()
    extras: Values = MappingProxyType({})


class Observation(NamedTuple):
    """A datum on one of a model's series. `at` counts years from the first."""

    series: str
    at: int
    value: float
    sd: float


@dataclass(frozen=True)
class Alarm:
    """A state in which a model's numbers are not to be believed. Messages take a `{year}`.

    Where a `trap` acts the objective misleads a solver, so starts are moved clear of it.
    """

    code: str
    label: str
    in_fit: str
    in_projection: str = ""
    trap: bool = False

    @cached_property
    def messages(self) -> dict[str, str]:
        """By the code of each flag that it can raise."""
        projected = {f"projected_{self.code}": self.in_projection} if self.in_projection else {}
        return {self.code: self.in_fit, **projected}


@dataclass(frozen=True, eq=False)
class Model:
    """`parameters` hold the default starts and the widest lower bounds.

    `simulate(values, inputs, projecting)` runs the padded years of the fit with no future catch,
    or the years of `future_catch` with it. `prepare` adds to the inputs that all models get, and
    `missing` names the data that a scenario lacks. `settings` are the first words of the model's
    own keys. `levers` are the parameters that make the stock larger (+1) or smaller (-1), best
    first.

    A `random` model's effects are standard normal, and `prepare` gives their number. `objective`
    has terms that are no squares, `series` names extras that run by year, and `observations`
    lists a scenario's data on those. `defaults` are settings beneath the stock's, and the stock's
    settings for the model that this one `extends` hold too. `optional` gives the parameters that
    the settings call for, whose names match `optional_names`. `source` is what a user's
    model was made from.
    """

    name: str
    parameters: tuple[Parameter, ...]
    simulate: Callable[[Values, Inputs, bool], Population]
    prepare: Callable[[Scenario], Inputs]
    missing: Callable[[Scenario], Iterable[str]]
    settings: frozenset[str]
    alarms: tuple[Alarm, ...] = ()
    levers: Mapping[str, int] = field(default_factory=lambda: {"K": 1, "M": -1})
    random: bool = False
    objective: Callable[[Values, Inputs], Array] | None = None
    series: tuple[str, ...] = ()
    observations: Callable[[Inputs], Iterable[Observation]] | None = None
    notes: Callable[[Scenario], Iterable[str]] | None = None
    defaults: Settings = field(default_factory=dict)
    extends: str = ""
    optional: Callable[[Settings], tuple[Parameter, ...]] | None = None
    optional_names: str = ""
    plain: Model | None = None
    source: Source | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process has its own copy of sealjax's models, but is sent a user's model."""
        if self.plain:
            return _extended, (self.plain, self.parameters[len(self.plain.parameters) :])
        if self.source:
            return import_module("sealjax.models.own").received, (self.name, self.source)
        return import_module("sealjax.models").model_named, (self.name,)

    def under(self, settings: Settings) -> Model:
        """With the parameters that these settings call for."""
        extra = self.optional(settings) if self.optional else ()
        return _extended(self.plain or self, extra) if extra else self.plain or self

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @cached_property
    def problem(self) -> Problem:
        log_scale = tuple(parameter.log_scale for parameter in self.parameters)
        return Problem(
            self.names, log_scale, self._residuals, self.objective, self._report, self.random
        )

    def inputs(self, scenario: Scenario) -> dict[str, Any]:
        time, surveys = scenario.timeline, scenario.surveys
        slots = survey_slots(scenario)
        rows = [(survey.year - time.first_year, survey.pups, 1 / survey.sd) for survey in surveys]
        table = np.array(rows + [(0, 0.0, 0.0)] * (slots - len(rows))).T.copy()
        return {
            "survey_index": table[0].astype(np.int32),
            "surveys": table[1],
            "survey_weight": table[2],
            "catch_years": (np.arange(time.fit_length) < time.now).astype(float),
            "now_and_horizon": np.array([time.now, time.now + time.horizon], np.int32),
            "future_catch": scenario.future_catch,
            "ogive": scenario.ogive,
            **self.prepare(scenario),
        }

    def _residuals(self, values: Values, inputs: Inputs) -> list[Array]:
        population = self.simulate(values, inputs, False)
        surveys = _survey_residuals(population.pups, population.extras, inputs)
        effects = [values[EFFECTS]] if self.random else []
        return [surveys, *map(jnp.ravel, population.penalties), *effects]

    def _report(self, values: Values, inputs: Inputs) -> Values:
        pups, one_plus, alarms, _, extras = self.simulate(values, inputs, True)
        total = pups + one_plus
        index = jnp.arange(len(total))
        now, horizon = inputs["now_and_horizon"]
        largest = jnp.max(jnp.where(index <= now, total, -jnp.inf))
        return {
            "pups": pups,
            "one_plus": one_plus,
            "total": total,
            "D": one_plus[horizon] / one_plus[now],
            "D_max": total[horizon] / largest,
            "Nmax": largest,
            "survey_residuals": _survey_residuals(pups, extras, inputs),
            **extras,
            **{
                f"first_{part}{code}": jnp.where(on & years, index, NEVER).min()
                for code, on in alarms.items()
                for part, years in (("", index < now), ("projected_", index >= now))
            },
        }


def survey_slots(scenario: Scenario) -> int:
    return padded(max(len(scenario.stock.surveys) + _SPARE_SURVEYS, len(scenario.surveys)), 8)


@cache
def _extended(plain: Model, extra: tuple[Parameter, ...]) -> Model:
    """Cached, so that every fit with these parameters shares their compiled code."""
    return replace(plain, parameters=plain.parameters + extra, plain=plain)


def _survey_residuals(pups: Array, extras: Values, inputs: Inputs) -> Array:
    modelled = pups.at[inputs["survey_index"]].get(mode="promise_in_bounds")
    residuals: Array = (inputs["surveys"] - modelled) * inputs["survey_weight"]
    return residuals / extras["survey_scale"] if "survey_scale" in extras else residuals


def missing_ogive(scenario: Scenario) -> Iterable[str]:
    if scenario.ogive is None:
        yield "maturity or pregnancy rates by age (maturity.csv or pregnancy.csv)"


def missing_reproduction(scenario: Scenario) -> Iterable[str]:
    yield from missing_ogive(scenario)
    if scenario.fecundity is None:
        yield "fecundity (fecundity.csv, or the setting fecundity)"
