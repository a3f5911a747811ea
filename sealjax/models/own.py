"""Users' own seal models: a recursion over plain yearly data, and loading one from its file."""

from __future__ import annotations

import re
import runpy
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sealjax.engine.declared import Parameter, in_users_code, refuse_single_precision
from sealjax.engine.problem import EFFECTS, NOISE, Inputs, Values
from sealjax.engine.runtime import jnp
from sealjax.errors import InputError, suggestion
from sealjax.models.model import DERIVED, Model, Population, missing_ogive, missing_reproduction
from sealjax.models.wgharp import WGHARP, pups_and_one_plus
from sealjax.stock.scenario import Scenario
from sealjax.stock.settings import Settings

Recursion = Callable[[Mapping[str, Any], Mapping[str, Any]], Mapping[str, Any]]

_RESERVED = ("pups", "one_plus", "total", "year", "survey_residuals", "survey_scale", *DERIVED)
_LOADED: dict[str, Model] = {}


def _yearly_data(inputs: Inputs, projecting: bool) -> dict[str, Any]:
    years = len(inputs["future_catch" if projecting else "catch_years"])
    catch = inputs["past_catch"][:years] + (inputs["future_catch"] if projecting else 0)
    data = {
        "year": inputs["years"],
        "pup_catch": catch[:, 0],
        "one_plus_catch": catch[:, 1],
        "ogive": jnp.broadcast_to(inputs["ogive"][:years], (years, inputs["ogive"].shape[1])),
        **({"fecundity": inputs["fecundity"]} if "fecundity" in inputs else {}),
    }
    return {key: column[:years] for key, column in data.items()}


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


def seal_model(
    simulate: Recursion,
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
    fixed = [p for p in parameters if not p.random]
    random = [p.name for p in parameters if p.random]

    def population(values: Values, inputs: Inputs, projecting: bool) -> Population:
        data, p = _yearly_data(inputs, projecting), {p.name: values[p.name] for p in fixed}
        years = len(data["year"])
        if random:
            p.update(zip(random, values[EFFECTS].reshape(-1, len(random))[:years].T, strict=True))
        with in_users_code("The model"):
            result = refuse_single_precision(simulate, p, data)
        for key in ("pups", "one_plus", *series):
            if not isinstance(result, Mapping) or np.shape(result.get(key, 0)) != (years,):
                raise InputError(f"The model must return a dictionary with {key}, one a year.")
        pups, one_plus = result["pups"], result["one_plus"]
        left = jnp.minimum(pups - data["pup_catch"], one_plus - data["one_plus_catch"])
        extras = {key: result[key] for key in series}
        return Population(pups, one_plus, {"floor": ~(left >= 1)}, (), extras)

    def prepare(scenario: Scenario) -> Inputs:
        time = scenario.timeline
        inputs: dict[str, Any] = {
            "years": time.padded_years.astype(float),
            "past_catch": pups_and_one_plus(scenario.past_catch),
        }
        if uses_fecundity:
            inputs["fecundity"] = scenario.fecundity
        if random:
            inputs[EFFECTS] = np.zeros(len(random) * time.fit_length)
            inputs[NOISE] = np.zeros(len(random) * (time.length - time.fit_length))
        return inputs

    scalars = {p.name: p.scalars()[0] for p in fixed}
    bounded = {name for name, p in scalars.items() if p.log_scale or p.upper - p.lower < np.inf}
    name = f"own-{len(_LOADED) + 1}"
    _LOADED[name] = Model(
        name=name,
        parameters=tuple(replace(p, fixed=False) for p in scalars.values()),
        simulate=population,
        prepare=prepare,
        missing=missing_reproduction if uses_fecundity else missing_ogive,
        settings=frozenset({"fecundity", "future_fecundity"} if uses_fecundity else ()),
        alarms=WGHARP.alarms[:1],
        levers={name: sign for name, sign in WGHARP.levers.items() if name in bounded},
        random=bool(random),
        series=tuple(series),
        defaults=_defaults(fixed),
        extends=WGHARP.name,
        source=repr(simulate),
    )
    return _LOADED[name]


def names_a_file(name: str) -> bool:
    return bool(re.fullmatch(r".+\.py(:\w*)?", name, re.IGNORECASE))


def known(name: str) -> Model | None:
    """A model that this process has loaded; or for a file, a stand-in that refuses to run."""
    if name in _LOADED or not names_a_file(name):
        return _LOADED.get(name)

    def refuse(_: Settings) -> Any:
        raise InputError(
            f"This rests on the model {name}, and sealjax runs no code that a file names. If you "
            "trust it, give it as --model, or first call sealjax.modelling.load_model on it."
        )

    return replace(WGHARP, name=name, parameters=(), optional=refuse, optional_names=r"\w+")


def load_model(name: str) -> Model:
    """Run the file in "path.py:name", unless it is unchanged, and take the model of that name."""
    if not names_a_file(str(name)):
        raise InputError(f"Name a model's file as path.py:name, not '{name}'.")
    file, variable = re.split(r"(?i)(?<=\.py)(?::(?=\w*$)|$)", str(name), maxsplit=1)
    try:
        source = Path(file).expanduser().read_bytes().decode(errors="replace")
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}).") from None
    if name in _LOADED and _LOADED[name].source == source:
        return _LOADED[name]
    path = str(Path(file).expanduser())
    try:
        contents = runpy.run_path(path)
    except Exception as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == path]
        where = f"{file}, line {lines[-1]}" if lines else file
        raise InputError(f"{where}: {type(error).__name__}: {error}") from error
    models = {key: value for key, value in contents.items() if isinstance(value, Model)}
    variable = variable or (next(iter(models)) if len(models) == 1 else "")
    if variable not in models:
        raise InputError(
            f"{file} has no model '{variable}' made by modelling.seal_model."
            f"{suggestion(variable, models)} It has: {', '.join(models) or 'none'}."
        )
    _LOADED[name] = replace(models[variable], name=str(name), source=source)
    return _LOADED[name]
