"""Users' own seal models: a recursion over plain yearly data, and loading one from its file."""

from __future__ import annotations

import re
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from sealjax.engine.declared import Parameter
from sealjax.engine.problem import EFFECTS, NOISE, Inputs, Values
from sealjax.engine.runtime import jnp
from sealjax.engine.tracing import FrozenFunction, Function, signature_of
from sealjax.errors import InputError, suggestion
from sealjax.models.model import DERIVED, Model, Population, missing_ogive, missing_reproduction
from sealjax.models.model_files import run_model_file
from sealjax.models.wgharp import WGHARP, pups_and_one_plus
from sealjax.stock.scenario import Scenario
from sealjax.stock.settings import Settings

_RESERVED = ("pups", "one_plus", "total", "year", "survey_residuals", "survey_scale", *DERIVED)
_LOADED: dict[str, Model] = {}
_RECEIVED: dict[tuple[str, str], Model] = {}
_NUMBERS = count(1)
_AS_SAVED = " as it was saved"


def _yearly_data(inputs: Inputs, years: int, projecting: bool, xp: Any = jnp) -> dict[str, Any]:
    """`xp` is `jax.numpy` inside a trace, and `numpy` outside one."""
    catch = inputs["past_catch"][:years] + (inputs["future_catch"][:years] if projecting else 0)
    data = {
        "year": inputs["years"],
        "pup_catch": catch[:, 0],
        "one_plus_catch": catch[:, 1],
        "ogive": xp.broadcast_to(inputs["ogive"][:years], (years, inputs["ogive"].shape[1])),
        **({"fecundity": inputs["fecundity"]} if "fecundity" in inputs else {}),
    }
    return {key: column[:years] for key, column in data.items()}


def _yearly_results(series: Sequence[str], result: Any, p: Values, data: Inputs) -> Values:
    keys = ("pups", "one_plus", *series)
    for key in keys:
        if not isinstance(result, Mapping) or np.shape(result.get(key, 0)) != data["year"].shape:
            raise InputError(f"The model must return a dictionary with {key}, one a year.")
    return {key: jnp.asarray(result[key], float) for key in keys}


def _check(parameters: Sequence[Parameter], series: Sequence[str]) -> None:
    names = [p.name if isinstance(p, Parameter) else "" for p in parameters] + list(series)
    if not all(names) or all(p.random for p in parameters):
        raise InputError("A seal model takes a list of Parameter, and not all of them random.")
    for name in names:
        if names.count(name) > 1 or name in _RESERVED or name.startswith("first_"):
            raise InputError(f"The name {name} is taken. Choose another.")
    for p in parameters:
        if p.shape:
            raise InputError(f"{p.name} must start at a single number in a seal model.")


def _defaults(parameters: Sequence[Parameter]) -> Settings:
    settings = {f"fix.{p.name}": float(p.start) for p in parameters if p.fixed}
    for p in (p for p in parameters if p.prior):
        keys = f"priors.{p.name}.mean", f"priors.{p.name}.sd"
        settings.update(zip(keys, map(float, p.prior or ()), strict=True))
    return settings


class Source:
    """One version of a user's seal model. `newer` is the model that has since replaced it."""

    def __init__(
        self,
        simulate: Function,
        parameters: Sequence[Parameter],
        series: Sequence[str],
        uses_fecundity: bool,
    ) -> None:
        self.parameters, self.series = tuple(parameters), tuple(series)
        self.uses_fecundity = uses_fecundity
        self.recursion = FrozenFunction(
            simulate, partial(_yearly_results, self.series), "The model"
        )
        self.newer: Model | None = None
        self.token = secrets.token_hex()
        self._fixed = [p for p in parameters if not p.random]
        self._random = [p.name for p in parameters if p.random]
        self._starts = {p.name: np.array(p.start, float) for p in self._fixed}
        self._checked: set[object] = set()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "newer": None, "_checked": set()}

    @property
    def declarations(self) -> str:
        parameters = [(p.scalars(), p.random) for p in self.parameters]
        return repr([parameters, self.series, self.uses_fecundity])

    def digest(self, scenario: Scenario) -> str:
        """A text that changes with anything that the model computes for this scenario."""
        runs = self._runs(scenario, self._inputs(scenario))
        return repr([self.declarations, [self.recursion.digest(signature_of(*r)) for r in runs]])

    def model(self, name: str) -> Model:
        scalars = {p.name: p.scalars()[0] for p in self._fixed}
        bounded = {key for key, p in scalars.items() if p.log_scale or p.upper - p.lower < np.inf}
        return Model(
            name=name,
            parameters=tuple(replace(p, fixed=False) for p in scalars.values()),
            simulate=self._population,
            prepare=self._prepare,
            missing=missing_reproduction if self.uses_fecundity else missing_ogive,
            settings=frozenset({"fecundity", "future_fecundity"} if self.uses_fecundity else ()),
            alarms=WGHARP.alarms[:1],
            levers={key: sign for key, sign in WGHARP.levers.items() if key in bounded},
            random=bool(self._random),
            series=self.series,
            defaults=_defaults(self._fixed),
            extends=WGHARP.name,
            source=self,
        )

    def _population(self, values: Values, inputs: Inputs, projecting: bool) -> Population:
        years = len(inputs["future_catch" if projecting else "catch_years"])
        data = _yearly_data(inputs, years, projecting)
        p = {name: values[name] for name in self._starts}
        if random := self._random:
            p.update(zip(random, values[EFFECTS].reshape(-1, len(random))[:years].T, strict=True))
        result = self.recursion(p, data)
        pups, one_plus = result["pups"], result["one_plus"]
        left = jnp.minimum(pups - data["pup_catch"], one_plus - data["one_plus_catch"])
        extras = {key: result[key] for key in self.series}
        return Population(pups, one_plus, {"floor": ~(left >= 1)}, (), extras)

    def _inputs(self, scenario: Scenario) -> dict[str, Any]:
        time = scenario.timeline
        inputs: dict[str, Any] = {
            "years": time.padded_years.astype(float),
            "past_catch": pups_and_one_plus(scenario.past_catch),
        }
        if self.uses_fecundity:
            inputs["fecundity"] = scenario.fecundity
        if self._random:
            inputs[EFFECTS] = np.zeros(len(self._random) * time.fit_length)
            inputs[NOISE] = np.zeros(len(self._random) * (time.length - time.fit_length))
        return inputs

    def _runs(self, scenario: Scenario, inputs: Inputs) -> list[tuple[Inputs, Inputs]]:
        """The arguments of the recursion in the fit, in its projection, and in a batch's."""
        time = scenario.timeline
        inputs = {**inputs, "ogive": scenario.ogive, "future_catch": scenario.future_catch}
        return [
            (
                {**self._starts, **dict.fromkeys(self._random, np.zeros(years))},
                _yearly_data(inputs, years, years > time.fit_length, np),
            )
            for years in (time.fit_length, time.length, time.short_length)
        ]

    def _prepare(self, scenario: Scenario) -> Inputs:
        """Every analysis's program is traced here, so that a later change cannot reach the fit."""
        time, inputs = scenario.timeline, self._inputs(scenario)
        layout = time, np.asarray(scenario.ogive).shape
        if layout not in self._checked:
            runs = self._runs(scenario, inputs)
            self.recursion.program(*(signature_of(*run) for run in runs))
            deciding = set()
            # The years after those that are shown only pad the arrays, so their indices are free.
            for (p, data), shown in zip(runs[:2], (time.now + 1, len(time.years)), strict=True):
                check = self.recursion.program(signature_of(p, data)).index_check
                check([*p.values(), *data.values()], shown)
                deciding.update(check.deciding_data)
            if deciding <= {"year"}:
                self._checked.add(layout)
        return inputs


def seal_model(
    simulate: Function,
    parameters: Sequence[Parameter],
    *,
    series: Sequence[str] = (),
    uses_fecundity: bool = True,
) -> Model:
    """A population model for `sealjax.fit`, fitted to the stock's pup surveys.

    `simulate(p, data)` returns `pups`, `one_plus` and any other `series`, by year, before that
    year's catch. `data` has a row a year of `year`, `pup_catch`, `one_plus_catch`, `ogive` and,
    if the model `uses_fecundity`, `fecundity`. A random parameter is one standard normal a year.
    """
    _check(parameters, series)
    name = f"own-{next(_NUMBERS)}"
    _LOADED[name] = Source(simulate, parameters, series, uses_fecundity).model(name)
    return _LOADED[name]


def current(model: Model) -> Model:
    """The model with its function as it is at present. Earlier fits keep their own version."""
    if not (first := model.source):
        return model
    latest = first.newer or model
    recursion = (latest.source or first).recursion
    if not recursion.follows(recursion.function):
        source = Source(recursion.function, first.parameters, first.series, first.uses_fecundity)
        latest = first.newer = source.model(model.name)
    if not names_a_file(model.name):
        _LOADED[model.name] = latest
    return latest


def received(name: str, source: Source) -> Model:
    """A model from another process. One that was sent before keeps its compiled code."""
    if (key := (name, source.token)) in _RECEIVED:
        kept = _RECEIVED[key].source
        if kept and kept.recursion.follows(source.recursion.function):
            return _RECEIVED[key]
    _RECEIVED[key] = source.model(name)
    return _RECEIVED[key]


def candidates(name: str) -> list[Model]:
    """The loaded models that a saved result may have been made with, the likeliest first."""
    newest_first = list(_LOADED.values())[::-1]
    loaded = sorted(newest_first, key=lambda model: model.name != name)
    return [current(model) for model in loaded]


def names_a_file(name: str) -> bool:
    return bool(re.fullmatch(r".+\.py(:\w*)?", name, re.IGNORECASE))


def not_loaded(name: str) -> InputError:
    remedy = (
        "If you trust it, give it as --model, or first call sealjax.modelling.load_model on it."
        if names_a_file(name.removesuffix(_AS_SAVED))
        else "It was made in Python. First make it again with sealjax.modelling.seal_model."
    )
    return InputError(
        f"This rests on the model {name}, and sealjax runs no code that a file names. {remedy}"
    )


def is_own(name: str) -> bool:
    name = name.removesuffix(_AS_SAVED)
    return names_a_file(name) or bool(re.fullmatch(r"own-[0-9]+", name))


def unmatched(name: str) -> Model:
    """A placeholder for a saved result's model, under a name that finds no other model."""
    free = names_a_file(name) and name not in _LOADED
    name = name if free else name + _AS_SAVED
    return replace(WGHARP, name=name, optional=None, extends=WGHARP.name)


def known(name: str) -> Model | None:
    """A model that this process has loaded; or for a file, a stand-in that refuses to run."""
    if name in _LOADED or not (names_a_file(name) or name.endswith(_AS_SAVED)):
        return _LOADED.get(name)

    def refuse(_: Settings) -> Any:
        raise not_loaded(name)

    return replace(WGHARP, name=name, parameters=(), optional=refuse, optional_names=r"\w+")


def load_model(name: str) -> Model:
    """Run the file in "path.py:name", and take the model of that name."""
    if not names_a_file(str(name)):
        raise InputError(f"Name a model's file as path.py:name, not '{name}'.")
    file, variable = re.split(r"(?i)(?<=\.py)(?::(?=\w*$)|$)", str(name), maxsplit=1)
    before = set(_LOADED)
    try:
        contents = run_model_file(file)
    finally:
        for made in _LOADED.keys() - before:
            del _LOADED[made]
    models = {key: value for key, value in contents.items() if isinstance(value, Model)}
    variable = variable or (next(iter(models)) if len(models) == 1 else "")
    if variable not in models:
        raise InputError(
            f"{file} has no model '{variable}' made by modelling.seal_model."
            f"{suggestion(variable, models)} It has: {', '.join(models) or 'none'}."
        )
    name, model = str(name), current(models[variable])
    if not (name in _LOADED and _computes_the_same(_LOADED[name].source, model.source)):
        _LOADED[name] = replace(model, name=name)
    return _LOADED[name]


def _computes_the_same(old: Source | None, new: Source | None) -> bool:
    """If so, the old one is kept, for the sake of its compiled code."""
    return (
        old is not None
        and new is not None
        and old.declarations == new.declarations
        and old.recursion.is_traced
        and old.recursion.follows(new.recursion.function)
    )
