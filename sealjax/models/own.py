"""Users' own seal models: making one, loading one from its file, and finding one by name."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import Any

from sealjax.engine.tracing.programs import Function
from sealjax.engine.tracing.user_data import user_arrays
from sealjax.errors import InputError, suggestion
from sealjax.inference.own.binding import declared_terms
from sealjax.inference.parameter import Parameter
from sealjax.inference.terms.term import Term
from sealjax.models.model_files import run_model_file
from sealjax.models.recursion import Recursion
from sealjax.models.seal_model import DERIVED, SERIES, SealModel
from sealjax.models.seal_terms import LOGNORMAL_SURVEYS, NORMAL_SURVEYS
from sealjax.models.wgharp import WGHARP
from sealjax.settings import values
from sealjax.settings.changes import Settings

_RESERVED = (*SERIES, "year", "survey_residuals", "survey_scale", *DERIVED)
_SURVEY_TERMS = {"normal": NORMAL_SURVEYS, "lognormal": LOGNORMAL_SURVEYS}
_LOADED: dict[str, SealModel] = {}
_RECEIVED: dict[tuple[str, str], SealModel] = {}
_NUMBERS = count(1)
_AS_SAVED = " as it was saved"


def _check(parameters: Sequence[Parameter], series: Sequence[str]) -> None:
    names = [p.name if isinstance(p, Parameter) else "" for p in parameters] + list(series)
    if not all(names) or all(p.random for p in parameters):
        raise InputError("A seal model takes a list of Parameter, and not all of them random.")
    for name in names:
        if names.count(name) > 1 or name in _RESERVED or name.startswith("first_"):
            raise InputError(f"The name {name} is taken. Choose another.")
    for p in (p for p in parameters if p.random and p.shape):
        raise InputError(
            f"{p.name} must start at a single number: in a seal model, a random parameter is one "
            "standard normal number a year."
        )


def seal_model(
    simulate: Function,
    parameters: Sequence[Parameter],
    *,
    series: Sequence[str] = (),
    uses_fecundity: bool = True,
    terms: Sequence[Term] = (),
    data: Any = None,
    surveys: str = "normal",
) -> SealModel:
    """Make a population model that is fitted to a stock, and gets the advice and every analysis.

    Parameters
    ----------
    simulate : function
        ``simulate(p, data)`` returns a dictionary with ``pups`` and ``one_plus`` by year, before
        that year's catch. ``data`` has a row a year of ``year``, ``pup_catch``,
        ``one_plus_catch``, ``ogive`` and ``fecundity``, and your own `data` with other names.
    parameters : list of Parameter
        What is estimated. A random one is one standard normal number a year.
    series : list of str, optional
        Further results of `simulate` that have a row a year. They join the trajectory.
    uses_fecundity : bool, default True
        False if the model needs no fecundity from the stock.
    terms : list of Term, optional
        Likelihood terms beside the pup surveys, such as `binomial`. They tie your `data` to
        anything that `simulate` returns.
    data : dict of array_like, or DataFrame, optional
        The data of those terms.
    surveys : {"normal", "lognormal"}, default "normal"
        The distribution of the pup surveys. A lognormal survey has the modelled pups as its
        median, and its own CV.

    Returns
    -------
    model
        Pass it to `sealjax.fit`, or give its file as ``--model path.py:name``.
    """
    _check(parameters, series)
    declared = declared_terms(terms, parameters)
    for term in (term for term in declared if term.name.lower() in ("surveys", "reproduction")):
        raise InputError(
            f"The term name '{term.name}' is taken. Give that term another with name=."
        )
    survey_term = _SURVEY_TERMS[values.checked("surveys", surveys, values.one_of(*_SURVEY_TERMS))]
    recursion = Recursion(
        simulate,
        tuple(parameters),
        tuple(series),
        uses_fecundity,
        declared,
        user_arrays(data),
        survey_term,
    )
    name = f"own-{next(_NUMBERS)}"
    _LOADED[name] = recursion.model(name)
    return _LOADED[name]


def current(model: SealModel) -> SealModel:
    """The model with its function as it is at present. Earlier fits keep their own version."""
    if not (first := model.recursion):
        return model
    latest = first.newer or model
    if not (latest.recursion or first).is_current():
        latest = first.newer = first.afresh().model(model.name)
    if not names_a_file(model.name):
        _LOADED[model.name] = latest
    return latest


def received(name: str, source: Recursion) -> SealModel:
    """A model from another process. One that was sent before keeps its compiled code."""
    if (key := (name, source.token)) in _RECEIVED:
        kept = _RECEIVED[key].recursion
        if kept and kept.frozen.follows(source.frozen.function):
            return _RECEIVED[key]
    _RECEIVED[key] = source.model(name)
    return _RECEIVED[key]


def candidates(name: str) -> list[SealModel]:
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


def unmatched(name: str) -> SealModel:
    """A placeholder for a saved result's model, under a name that finds no other model."""
    free = names_a_file(name) and name not in _LOADED
    name = name if free else name + _AS_SAVED
    return replace(WGHARP, name=name, optional=None, extends=WGHARP.name)


def known(name: str) -> SealModel | None:
    """A model that this process has loaded; or for a file, a stand-in that refuses to run."""
    if name in _LOADED or not (names_a_file(name) or name.endswith(_AS_SAVED)):
        return _LOADED.get(name)

    def refuse(_: Settings) -> Any:
        raise not_loaded(name)

    return replace(WGHARP, name=name, parameters=(), optional=refuse, optional_names=r"\w+")


def load_model(name: str) -> SealModel:
    """Run a Python file, and take a seal model from it.

    Parameters
    ----------
    name : str
        ``"path.py:name"``. The name may be left out if the file makes only one model.

    Returns
    -------
    model
        For `sealjax.fit`. Results that were saved with it can now be reopened.
    """
    if not names_a_file(str(name)):
        raise InputError(f"Name a model's file as path.py:name, not '{name}'.")
    file, variable = re.split(r"(?i)(?<=\.py)(?::(?=\w*$)|$)", str(name), maxsplit=1)
    before = set(_LOADED)
    try:
        contents = run_model_file(file)
    finally:
        for made in _LOADED.keys() - before:
            del _LOADED[made]
    models = {key: value for key, value in contents.items() if isinstance(value, SealModel)}
    variable = variable or (next(iter(models)) if len(models) == 1 else "")
    if variable not in models:
        raise InputError(
            f"{file} has no model '{variable}' made by modelling.seal_model."
            f"{suggestion(variable, models)} It has: {', '.join(models) or 'none'}."
        )
    name, model = str(name), current(models[variable])
    if not (name in _LOADED and _computes_the_same(_LOADED[name].recursion, model.recursion)):
        _LOADED[name] = replace(model, name=name)
    return _LOADED[name]


def _computes_the_same(old: Recursion | None, new: Recursion | None) -> bool:
    """If so, the old one is kept, for the sake of its compiled code."""
    return (
        old is not None
        and new is not None
        and old.declarations == new.declarations
        and old.frozen.is_traced
        and old.frozen.follows(new.frozen.function)
    )
