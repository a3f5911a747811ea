"""What a seal model is: a recursion for a stock's pups and 1+ seals, fitted to its pup surveys.

From the recursion come the reported quantities and the alarms, and with those the advice.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sealjax.engine.backend.runtime import jnp
from sealjax.engine.problem import Inputs, Values
from sealjax.inference.model import NEVER, Model
from sealjax.inference.parameter import Parameter
from sealjax.inference.terms.term import States, Term
from sealjax.models.seal_terms import NORMAL_SURVEYS, SurveyTerm
from sealjax.settings.changes import Settings
from sealjax.stock.scenario import Scenario

if TYPE_CHECKING:
    from jax import Array

    from sealjax.models.recursion import Recursion

SERIES = ("pups", "one_plus", "total")
DERIVED = ("D", "D_max", "Nmax")

_EXTENDED: dict[tuple[SealModel, tuple[str, ...]], SealModel] = {}


class Population(NamedTuple):
    """Numbers by year from the first, before that year's catch.

    `alarms` marks, by code, the years in which each goes off. `extras` are further states to
    report, and `unreported` are states that only the model's terms need.
    """

    pups: Array
    one_plus: Array
    alarms: Values
    extras: Values = MappingProxyType({})
    unreported: Values = MappingProxyType({})


@dataclass(frozen=True, eq=False, kw_only=True)
class SealModel(Model):
    """A model of a stock. Its first term is the pup surveys.

    Attributes
    ----------
    simulate
        `simulate(p, inputs, projecting)` runs the padded years of the fit with no future catch, or
        the years of `future_catch` with it.
    prepare
        Adds to the inputs that all seal models get.
    missing
        Names the data that a scenario lacks.
    settings
        The first words of the model's own keys.
    levers
        The parameters that make the stock larger (+1) or smaller (-1), the best first.
    needs_prior
        The parameters that must have a prior or be fixed.
    notes
        Says what the model leaves out or assumes.
    extends
        The name of a model whose settings in a stock hold for this one too.
    optional, optional_names
        The further parameters that settings call for, and a pattern for their names.
    plain
        The same model without those.
    recursion
        What a user's own model was made from.
    """

    innovations = True

    simulate: Callable[[Values, Inputs, bool], Population]
    prepare: Callable[[Scenario], Inputs]
    missing: Callable[[Scenario], Iterable[str]]
    settings: frozenset[str]
    terms: tuple[Term, ...] = (NORMAL_SURVEYS,)
    levers: Mapping[str, int] = field(default_factory=lambda: {"K": 1, "M": -1})
    needs_prior: tuple[str, ...] = ()
    notes: Callable[[Scenario], Iterable[str]] | None = None
    extends: str = ""
    optional: Callable[[Settings], tuple[Parameter, ...]] | None = None
    optional_names: str = ""
    plain: SealModel | None = None
    recursion: Recursion | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process has its own copy of sealjax's models, but is sent a user's model."""
        if self.plain:
            return _extended, (self.plain, self.parameters[len(self.plain.parameters) :])
        if self.recursion:
            return import_module("sealjax.models.own").received, (self.name, self.recursion)
        return import_module("sealjax.models").model_named, (self.name,)

    @property
    def survey_term(self) -> SurveyTerm:
        assert isinstance(self.terms[0], SurveyTerm)
        return self.terms[0]

    def under(self, settings: Settings) -> SealModel:
        """Return the model with the parameters that these settings call for."""
        extra = self.optional(settings) if self.optional else ()
        return _extended(self.plain or self, extra) if extra else self.plain or self

    def identity(self, inputs: Inputs) -> str:
        return (
            repr([self.declarations, self.recursion.digests(inputs)])
            if self.recursion
            else self.name
        )

    def inputs(self, scenario: Scenario) -> dict[str, Any]:
        """Return the scenario's data as the compiled code takes them."""
        time = scenario.timeline
        return {
            **self.survey_term.inputs(scenario),
            "catch_years": (np.arange(time.fit_length) < time.now).astype(float),
            "now_and_horizon": np.array([time.now, time.now + time.horizon], np.int32),
            "future_catch": scenario.future_catch,
            "ogive": scenario.ogive,
            **self.prepare(scenario),
        }

    def states(self, p: Values, inputs: Inputs) -> States:
        pups, one_plus, _, extras, unreported = self.simulate(p, inputs, False)
        return {
            "pups": pups,
            "one_plus": one_plus,
            "total": pups + one_plus,
            **extras,
            **unreported,
        }

    def report(self, p: Values, inputs: Inputs) -> States:
        pups, one_plus, alarms, extras, _ = self.simulate(p, inputs, True)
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
            "survey_residuals": self.survey_term.squares(jnp, {"pups": pups, **extras}, inputs),
            **extras,
            **{
                f"first_{part}{code}": jnp.where(on & years, index, NEVER).min()
                for code, on in alarms.items()
                for part, years in (("", index < now), ("projected_", index >= now))
            },
        }


def _extended(plain: SealModel, extra: tuple[Parameter, ...]) -> SealModel:
    """Return the same object each time, so that fits with these parameters share compiled code."""
    if (key := (plain, tuple(parameter.name for parameter in extra))) not in _EXTENDED:
        _EXTENDED.setdefault(key, replace(plain, parameters=plain.parameters + extra, plain=plain))
    return _EXTENDED[key]


def missing_ogive(scenario: Scenario) -> Iterable[str]:
    if scenario.ogive is None:
        yield "maturity or pregnancy rates by age (maturity.csv or pregnancy.csv)"


def missing_reproduction(scenario: Scenario) -> Iterable[str]:
    yield from missing_ogive(scenario)
    if scenario.fecundity is None:
        yield "fecundity (fecundity.csv, or the setting fecundity)"
