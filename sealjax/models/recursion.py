"""One version of a user's seal model. Its recursion is traced once, and then cannot change."""

from __future__ import annotations

import secrets
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sealjax.engine.backend.runtime import jnp
from sealjax.engine.problem import EFFECTS, NOISE, Inputs, Values
from sealjax.engine.tracing.programs import FrozenFunction, Function, signature_of
from sealjax.engine.tracing.statics import Statics
from sealjax.engine.tracing.switches import find_statics
from sealjax.engine.tracing.user_data import forms_of
from sealjax.errors import InputError
from sealjax.inference.data_settings import changed_data
from sealjax.inference.own.binding import (
    DATA,
    Binding,
    factor_notes,
    require_numbers,
    term_inputs,
    users_data,
)
from sealjax.inference.parameter import Parameter, declared_settings, level_notes
from sealjax.inference.terms.distributed import DistributionTerm
from sealjax.models.seal_model import (
    DERIVED,
    SERIES,
    Population,
    SealModel,
    missing_ogive,
    missing_reproduction,
)
from sealjax.models.seal_terms import SurveyTerm
from sealjax.models.wgharp import WGHARP, pups_and_one_plus
from sealjax.stock.scenario import Scenario

_YEARLY = ("year", "pup_catch", "one_plus_catch", "ogive", "fecundity")
_NOT_STATES = (*DERIVED, "survey_residuals", "survey_scale")


def _yearly_data(inputs: Inputs, years: int, projecting: bool, xp: Any = jnp) -> dict[str, Any]:
    """Return the stock's data by year, in the form that the user's function takes.

    `xp` is `jax.numpy` inside a trace, and `numpy` outside one.
    """
    catch = inputs["past_catch"][:years] + (inputs["future_catch"][:years] if projecting else 0)
    data = {
        "year": inputs["years"],
        "pup_catch": catch[:, 0],
        "one_plus_catch": catch[:, 1],
        "ogive": xp.broadcast_to(inputs["ogive"][:years], (years, inputs["ogive"].shape[1])),
        **({"fecundity": inputs["fecundity"]} if "fecundity" in inputs else {}),
    }
    return {key: column[:years] for key, column in data.items()}


@dataclass(frozen=True, eq=False)
class _WithOwnData:
    """A user's recursion that also gets the user's own data.

    After the recursion, it runs any functions that the user gave as the arguments of terms.
    """

    simulate: Function
    binding: Binding

    def __call__(self, p: Values, given: Inputs) -> Any:
        own = users_data(given)
        result = self.simulate(dict(p), own | {key: given[key] for key in _YEARLY if key in given})
        if not isinstance(result, Mapping) or not result.keys() >= {"pups", "one_plus"}:
            return result
        states = {**p, **result, "total": result["pups"] + result["one_plus"]}
        return {**result, **self.binding.term_states(states, own, given)}


def _results(
    series: Sequence[str], keeps_all: bool, result: Any, p: Values, data: Inputs
) -> Values:
    """Check what the user's recursion returned, and keep the results that are needed.

    Results that `series` does not name are kept only with `keeps_all`, for a model with terms.
    """
    keys, years = ("pups", "one_plus", *series), data["year"].shape
    for key in keys:
        shape = np.shape(result.get(key, 0)) if isinstance(result, Mapping) else ()
        if (shape[:1] if key in series else shape) != years:
            raise InputError(f"The model must return a dictionary with {key}, one a year.")
    others = [k for k in result if keeps_all and k not in (*p, "total", *_NOT_STATES)]
    return {str(key): jnp.asarray(result[key], float) for key in (*keys, *others)}


@dataclass(eq=False)
class Recursion:
    """The arguments that a user gave to `seal_model`, with the traced program.

    If the user's functions have changed since, `newer` is the model that replaced this one.
    """

    simulate: Function
    parameters: tuple[Parameter, ...]
    series: tuple[str, ...]
    uses_fecundity: bool
    terms: tuple[DistributionTerm, ...]
    data: Inputs
    survey_term: SurveyTerm

    def __post_init__(self) -> None:
        self._binding = Binding(self.terms, frozenset(self.data), (*SERIES, *self.series))
        self._binding.check_times()
        require_numbers(self.data, self.terms, None)
        # The first trace adds the sizes and switches that the recursion needs.
        self._statics = Statics.of(self.data, DATA)
        self.factors_read: set[str] = set()
        traced = (
            _WithOwnData(self.simulate, self._binding) if self.terms or self.data else self.simulate
        )
        self.frozen = FrozenFunction(
            traced, partial(_results, self.series, bool(self.terms)), "The model"
        )
        self._bound = self._binding.terms(self.is_current, self._presented)
        self._starts = {p.name: np.array(p.start, float) for p in self.parameters if not p.random}
        self._random = [p.name for p in self.parameters if p.random]
        self._checked: set[object] = set()
        self.newer: SealModel | None = None
        self.token = secrets.token_hex()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "newer": None, "_checked": set()}

    def is_current(self) -> bool:
        """Tell whether the user's functions still compute what this version does."""
        return self.frozen.follows(self.frozen.function)

    def _presented(self, data: Inputs) -> AbstractContextManager[dict[str, Any]]:
        return replace(self._statics, prefix="").presented(data)

    def afresh(self) -> Recursion:
        """Return a new version, which will trace the user's functions as they are at present."""
        return replace(self)

    @property
    def declarations(self) -> str:
        """A text that changes whenever the model's declarations or the user's data change."""
        data = [(name, array.shape, array.tobytes()) for name, array in self.data.items()]
        forms: list[Any] = sorted(forms_of(self.data).items())
        return repr([self.model("").declarations, self.uses_fecundity, data + forms])

    def digests(self, inputs: Inputs) -> list[str]:
        """Return hashes that change whenever the model's computation on these `inputs` does."""
        lengths = len(inputs["catch_years"]), len(inputs["future_catch"])
        runs = self._runs(inputs, *lengths)
        return [self.frozen.digest(signature_of(*run, self._statics)) for run in runs]

    def model(self, name: str) -> SealModel:
        """Return a seal model with this `name` that runs this recursion."""
        scalars = [one for p in self.parameters if not p.random for one in p.scalars()]
        bounded = {p.name for p in scalars if p.log_scale or p.upper - p.lower < np.inf}
        return SealModel(
            name=name,
            parameters=self.parameters,
            terms=(self.survey_term, *self._bound),
            simulate=self._population,
            prepare=self._prepare,
            missing=missing_reproduction if self.uses_fecundity else missing_ogive,
            settings=frozenset({"fecundity", "future_fecundity"} if self.uses_fecundity else ()),
            alarms=WGHARP.alarms[:1],
            size_parameters={
                key: sign for key, sign in WGHARP.size_parameters.items() if key in bounded
            },
            series=self.series,
            notes=lambda scenario: self._own_inputs(scenario)[1] + level_notes(self.parameters),
            defaults=declared_settings(self.parameters),
            extends=WGHARP.name,
            recursion=self,
        )

    def _given(self, inputs: Inputs, years: int, projecting: bool, xp: Any = jnp) -> Inputs:
        own = {key: inputs[key] for key in sorted(inputs) if key.startswith(DATA)}
        return _yearly_data(inputs, years, projecting, xp) | own | self._binding.row_inputs(inputs)

    def _population(self, p: Values, inputs: Inputs, projecting: bool) -> Population:
        years = len(inputs["future_catch" if projecting else "catch_years"])
        data = self._given(inputs, years, projecting)
        p = {name: p[name] for name in self._starts} | {u: p[u][:years] for u in self._random}
        extras = dict(self.frozen(p, data, self._statics))
        pups, one_plus = extras.pop("pups"), extras.pop("one_plus")
        left = jnp.minimum(pups - data["pup_catch"], one_plus - data["one_plus_catch"])
        return Population(pups, one_plus, {"floor": ~(left >= 1)}, extras)

    def _own_inputs(self, scenario: Scenario) -> tuple[dict[str, Any], list[str]]:
        time, settings = scenario.timeline, scenario.settings
        data, years = (
            changed_data(self.data, settings),
            range(time.first_year, time.assessment_year + 1),
        )
        inputs, notes = term_inputs(self._bound, data, settings, years, may_drop_years=True)
        return inputs, notes + factor_notes(data, self.factors_read)

    def _runs(self, inputs: Inputs, fitted: int, *projected: int) -> list[tuple[Inputs, Inputs]]:
        """Return the recursion's arguments for the fit, and for projections of these lengths."""
        return [
            (
                {**self._starts, **dict.fromkeys(self._random, np.zeros(years))},
                self._given(inputs, years, years > fitted, np),
            )
            for years in (fitted, *projected)
        ]

    def _prepare(self, scenario: Scenario) -> Inputs:
        """Return the model's inputs, and trace the programs that any analysis will need.

        They are all traced now, so that a later change to the user's code cannot affect this fit.
        """
        time = scenario.timeline
        inputs: dict[str, Any] = {
            "years": time.padded_years.astype(float),
            "past_catch": pups_and_one_plus(scenario.past_catch),
            **({"fecundity": scenario.fecundity} if self.uses_fecundity else {}),
            **self._own_inputs(scenario)[0],
        }
        if self._random:
            inputs[EFFECTS] = np.zeros(len(self._random) * time.fit_length)
            inputs[NOISE] = np.zeros(len(self._random) * (time.length - time.fit_length))
        layout = time, np.asarray(scenario.ogive).shape, *(array.dtype for array in inputs.values())
        if layout not in self._checked and self._check(scenario, inputs) <= {"year"}:
            self._checked.add(layout)
        for name in sorted(self._statics.differences(changed_data(self.data, scenario.settings))):
            raise InputError(
                f"The model uses the data '{name}' as a size or a switch, so a setting cannot "
                "change them. Make a seal model with the other value."
            )
        return inputs

    def _check(self, scenario: Scenario, inputs: Inputs) -> set[str]:
        """Check the model's names and indices. Return the names of the data used in indices."""
        time, deciding = scenario.timeline, set()
        inputs = {**inputs, "ogive": scenario.ogive, "future_catch": scenario.future_catch}
        runs = self._runs(inputs, time.fit_length, time.length, time.short_length)
        if not self.frozen.is_traced:
            observed = self._binding.observed
            self._statics = find_statics([self.frozen], runs[0], self.data, observed, prefix=DATA)
        program = self.frozen.program(*(signature_of(*run, self._statics) for run in runs))
        shapes, self.factors_read = program.shapes, program.factors_read
        self._binding.check_names([*self._starts, *shapes, "total"])
        # Years after those that are shown only pad the arrays, so their indices are not checked.
        for (p, data), shown in zip(runs[:2], (time.now + 1, len(time.years)), strict=True):
            check = self.frozen.program(signature_of(p, data, self._statics)).index_check
            check([*p.values(), *data.values()], shown)
            deciding.update(check.deciding_data)
        return deciding
