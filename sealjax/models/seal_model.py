"""A seal model is a recursion for a stock's pups and 1+ seals, fitted to its pup surveys.

The reported quantities and the alarms are worked out from the recursion, and the advice is worked
out from them.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sealjax.engine.backend.runtime import jnp
from sealjax.engine.problem import Inputs, Problem, Values
from sealjax.inference.model import NEVER, Model
from sealjax.inference.parameter import Parameter
from sealjax.inference.terms.term import States, Term
from sealjax.models.seal_terms import NORMAL_SURVEYS, SurveyTerm
from sealjax.settings.changes import Settings
from sealjax.stock.scenario import Scenario
from sealjax.stock.stock import Stock

if TYPE_CHECKING:
    from jax import Array

    from sealjax.models.recursion import Recursion

SERIES = ("pups", "one_plus", "total")
DERIVED = ("D", "D_max", "Nmax")
# In the inputs of the advice, this key holds the index of each year from the assessment year on.
YEARS_AHEAD = "years ahead"

_EXTENDED: dict[tuple[SealModel, tuple[str, ...]], SealModel] = {}


class Population(NamedTuple):
    """The result of a recursion. Its arrays have a row for each year, from the first.

    Attributes
    ----------
    pups, one_plus
        The numbers of pups and of older seals, before that year's catch.
    alarms
        For the code of each alarm, whether it is raised in each year.
    extras
        Further states to report.
    unreported
        States that only the model's likelihood terms need.
    """

    pups: Array
    one_plus: Array
    alarms: Values
    extras: Values = MappingProxyType({})
    unreported: Values = MappingProxyType({})


def ahead(yearly: Array, inputs: Inputs) -> Array:
    """Return the rows of a `yearly` array for the years that the advice's `inputs` look at."""
    return jnp.take(yearly, inputs[YEARS_AHEAD], axis=0, mode="clip")


@dataclass(frozen=True)
class Onward:
    """How a model goes on from the assessment year, so that a trial catch need not rerun the past.

    Attributes
    ----------
    departure
        ``departure(p, inputs)`` returns the population up to the assessment year, and the state
        that the future starts from. That state includes the parameters and effects that it needs.
    simulate
        ``simulate(state, inputs)`` returns the population in the years that `ahead` selects.
    unhunted
        For a model with density dependence, ``unhunted(state, noise, inputs)`` returns the total
        with no removals, in each year that has a row of `noise`.
    yearly_noise
        The number of standard normal numbers in such a row.
    """

    departure: Callable[[Values, Inputs], tuple[Population, Values]]
    simulate: Callable[[Values, Inputs], Population]
    unhunted: Callable[[Values, Array, Inputs], Array] | None = None
    yearly_noise: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class SealModel(Model):
    """A population model of a stock. Its first likelihood term is that of the pup surveys.

    Attributes
    ----------
    simulate
        The recursion, ``simulate(p, inputs, projecting)``. If ``projecting`` is False, it runs the
        padded years of the fit with no future catch. If it is True, it runs all the years of the
        input ``future_catch``, and takes that catch.
    prepare
        Returns the inputs that this model needs, beyond those that all seal models get.
    missing
        Names the data that the model needs and a scenario lacks.
    settings
        The first part of the key of each setting that is special to this model.
    covariates
        A regular expression that matches the labels of the covariates that it can use.
    size_parameters
        The parameters that can be moved to find a good start, the most useful first. The value is
        +1 if raising the parameter makes the stock larger, and -1 if it makes it smaller.
    needs_prior
        The parameters that must have a prior or be fixed.
    notes
        Returns sentences on what the model leaves out or assumes in a scenario.
    extends
        The name of another model. A stock's settings for that model apply to this one too.
    optional
        Returns the further parameters that some settings add to the model.
    optional_names
        A regular expression that matches the names of those parameters.
    effects_derivatives
        ``effects_derivatives(p, inputs, misfit)`` is a formula for `Problem.effects_derivatives`.
        ``misfit(states)`` is the sum of the likelihood terms.
    trim
        The function for `Problem.trim`.
    onward
        The recursion from the assessment year on, which makes advice from many draws faster.
    plain
        The same model without those parameters, or None if this model has none of them.
    recursion
        The function and declarations that a user's own model was made from.
    """

    innovations = True

    simulate: Callable[[Values, Inputs, bool], Population]
    prepare: Callable[[Scenario], Inputs]
    missing: Callable[[Scenario], Iterable[str]]
    settings: frozenset[str]
    terms: tuple[Term, ...] = (NORMAL_SURVEYS,)
    covariates: str = r"\w+"
    size_parameters: Mapping[str, int] = field(default_factory=lambda: {"K": 1, "M": -1})
    needs_prior: tuple[str, ...] = ()
    notes: Callable[[Scenario], Iterable[str]] | None = None
    extends: str = ""
    optional: Callable[[Settings], tuple[Parameter, ...]] | None = None
    optional_names: str = ""
    effects_derivatives: Callable[[Values, Inputs, Callable[[States], Array]], Any] | None = None
    trim: Callable[[Inputs, Collection[str]], Mapping[str, slice]] | None = None
    onward: Onward | None = None
    plain: SealModel | None = None
    recursion: Recursion | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle a user's model whole, and sealjax's own models by name alone."""
        if self.plain:
            return _extended, (self.plain, self.parameters[len(self.plain.parameters) :])
        if self.recursion:
            return import_module("sealjax.models.own").received, (self.name, self.recursion)
        return import_module("sealjax.models").model_named, (self.name,)

    @property
    def survey_term(self) -> SurveyTerm:
        """The likelihood term of the pup surveys."""
        assert isinstance(self.terms[0], SurveyTerm)
        return self.terms[0]

    def under(self, settings: Settings, stock: Stock | None = None) -> SealModel:
        """Return this model with the optional parameters that the `settings` and `stock` add."""
        extra = self.optional(settings) if self.optional else ()
        return _extended(self.plain or self, extra) if extra else self.plain or self

    def identity(self, inputs: Inputs) -> str:
        """Return the model's name or, for a user's model, a hash of its code on these `inputs`."""
        return (
            repr([self.declarations, self.recursion.digests(inputs)])
            if self.recursion
            else self.name
        )

    def inputs(self, scenario: Scenario) -> dict[str, Any]:
        """Return the data of a `scenario` as the arrays that the compiled code takes."""
        time = scenario.timeline
        return {
            **self.survey_term.inputs(scenario),
            "catch_years": (np.arange(time.fit_length) < time.now).astype(float),
            "now_and_horizon": np.array([time.now, time.now + time.horizon], np.int32),
            "future_catch": scenario.future_catch,
            "ogive": scenario.ogive,
            **self.prepare(scenario),
        }

    def parameters_at(self, point: Array, inputs: Inputs) -> Values:
        """Return the parameters and effects at a solver's `point`, as the recursion takes them."""
        return self._unpacked(self.problem.named(point), inputs)

    def states(self, p: Values, inputs: Inputs) -> States:
        """Return the states in the fitted years, given the parameters `p` and the `inputs`."""
        pups, one_plus, _, extras, unreported = self.simulate(p, inputs, False)
        return {
            "pups": pups,
            "one_plus": one_plus,
            "total": pups + one_plus,
            **extras,
            **unreported,
        }

    def _problem(self, **parts: Any) -> Problem:
        formula = self._effects_derivatives if self.effects_derivatives else None
        drawn = ("prior_mean", *(term.prefix + term.observed for term in self.data_terms))
        return super()._problem(
            **parts, effects_derivatives=formula, trim=self.trim, usually_varying=drawn
        )

    def _effects_derivatives(self, values: Values, inputs: Inputs) -> Any:
        def misfit(states: States) -> Any:
            return sum(term.objective(jnp, states, inputs) for term in self.terms)

        assert self.effects_derivatives is not None
        return self.effects_derivatives(self._unpacked(values, inputs), inputs, misfit)

    def report(self, p: Values, inputs: Inputs) -> States:
        """Return the projection, its derived quantities and alarms, given `p` and the `inputs`."""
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
    """Return the `plain` model with `extra` parameters.

    The same object is returned each time, so that fits with these parameters share compiled code.
    """
    if (key := (plain, tuple(parameter.name for parameter in extra))) not in _EXTENDED:
        _EXTENDED.setdefault(key, replace(plain, parameters=plain.parameters + extra, plain=plain))
    return _EXTENDED[key]


def missing_ogive(scenario: Scenario) -> Iterable[str]:
    """Yield the name of the missing data if the `scenario` has no ogive."""
    if scenario.ogive is None:
        yield "maturity or pregnancy rates by age (maturity.csv or pregnancy.csv)"


def missing_reproduction(scenario: Scenario) -> Iterable[str]:
    """Yield the names of the missing data if the `scenario` has no ogive or no fecundity."""
    yield from missing_ogive(scenario)
    if scenario.fecundity is None:
        yield "fecundity (fecundity.csv, or the setting fecundity)"
