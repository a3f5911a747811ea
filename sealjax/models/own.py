"""Make a user's own seal model, load one from its file, or find one by its name."""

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
from sealjax.models.seal_terms import SURVEY_TERMS
from sealjax.models.wgharp import WGHARP
from sealjax.settings import values
from sealjax.settings.changes import Settings

_RESERVED = (*SERIES, "year", "survey_residuals", "survey_scale", *DERIVED)
_LOADED: dict[str, SealModel] = {}
_RECEIVED: dict[tuple[str, str], SealModel] = {}
_NUMBERS = count(1)
_AS_SAVED = " as it was saved"


def _check(parameters: Sequence[Parameter], series: Sequence[str]) -> None:
    names = [p.name if isinstance(p, Parameter) else "" for p in parameters] + list(series)
    if not all(names) or all(p.random or not p._levels.count for p in parameters):
        raise InputError(
            "A seal model takes a list of Parameter, and not all of them random, empty or fixed by "
            "a map."
        )
    for name in names:
        if names.count(name) > 1 or name in _RESERVED or name.startswith("first_"):
            raise InputError(f"The name {name} is taken. Choose another.")
    for p in (p for p in parameters if p.random and p.shape):
        raise InputError(
            f"{p.name} must start at a single number: in a seal model, a random parameter is one "
            "standard normal number a year."
        )
    for p in (p for p in parameters if p.random and (p._levels.held or p.phase > 1)):
        raise InputError(
            f"{p.name} cannot be fixed, mapped or phased: in a seal model, a random parameter is "
            "one standard normal number a year. Fix or phase the SD that multiplies it."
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
    """Make your own population model for a stock. It gets the advice and every analysis.

    Parameters
    ----------
    simulate : function
        ``simulate(p, data)`` returns a dictionary with ``pups`` and ``one_plus``, the numbers in
        each year before its catch. ``p`` holds the parameters by name. ``data`` holds ``year``,
        ``pup_catch``, ``one_plus_catch``, ``ogive`` and ``fecundity``, each with a row for each
        year, and also your own `data`.
    parameters : list of Parameter
        The parameters to estimate. A random parameter is one standard normal number for each year.
    series : list of str, optional
        The names of further results of `simulate` that have a row for each year. They are added to
        the fit's trajectory.
    uses_fecundity : bool, default True
        False if the model needs no fecundity from the stock.
    terms : list of Term, optional
        Likelihood terms to use as well as the pup surveys, such as `binomial`. They compare your
        `data` with anything that `simulate` returns.
    data : dict of array_like, or DataFrame, optional
        The data of those terms. Their names must differ from those of the stock's data.
    surveys : {"normal", "lognormal"}, default "normal"
        The distribution of the pup surveys. A lognormal survey has the modelled pups as its median,
        and keeps its own CV.

    Returns
    -------
    model
        Pass it to `sealjax.fit`, or name its file with ``--model path.py:name``.
    """
    _check(parameters, series)
    declared = declared_terms(terms, parameters)
    for term in (term for term in declared if term.name.lower() in ("surveys", "reproduction")):
        raise InputError(
            f"The term name '{term.name}' is taken. Give that term another with name=."
        )
    survey_term = SURVEY_TERMS[values.checked("surveys", surveys, values.one_of(*SURVEY_TERMS))]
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
    """Return the version of `model` that follows the user's functions as they are at present.

    Earlier fits keep the version that they were made with.
    """
    if not (first := model.recursion):
        return model
    latest = first.newer or model
    if not (latest.recursion or first).is_current():
        latest = first.newer = first.afresh().model(model.name)
    if not names_a_file(model.name):
        _LOADED[model.name] = latest
    return latest


def received(name: str, source: Recursion) -> SealModel:
    """Return the model with this `name` and `source`, which another process has sent.

    If the same model was sent before, that copy is returned, so that its compiled code is reused.
    """
    if (key := (name, source.token)) in _RECEIVED:
        kept = _RECEIVED[key].recursion
        if kept and kept.frozen.follows(source.frozen.function):
            return _RECEIVED[key]
    _RECEIVED[key] = source.model(name)
    return _RECEIVED[key]


def candidates(name: str) -> list[SealModel]:
    """List the loaded models that a saved result may have been made with.

    Parameters
    ----------
    name : str
        The name of the model in the saved result.

    Returns
    -------
    list of SealModel
        A model with that name comes first. The others follow, the newest first.
    """
    newest_first = list(_LOADED.values())[::-1]
    loaded = sorted(newest_first, key=lambda model: model.name != name)
    return [current(model) for model in loaded]


def names_a_file(name: str) -> bool:
    """Tell whether a model's `name` has the form ``path.py`` or ``path.py:name``."""
    return bool(re.fullmatch(r".+\.py(:\w*)?", name, re.IGNORECASE))


def not_loaded(name: str) -> InputError:
    """Return the error that tells the user how to load the model with this `name`."""
    remedy = (
        "If you trust it, give it as --model, or first call sealjax.modelling.load_model on it."
        if names_a_file(name.removesuffix(_AS_SAVED))
        else "It was made in Python. First make it again with sealjax.modelling.seal_model."
    )
    return InputError(
        f"This rests on the model {name}, and sealjax runs no code that a file names. {remedy}"
    )


def is_own(name: str) -> bool:
    """Tell whether this `name` is that of a user's model, and not of one of sealjax's."""
    name = name.removesuffix(_AS_SAVED)
    return names_a_file(name) or bool(re.fullmatch(r"own-[0-9]+", name))


def unmatched(name: str) -> SealModel:
    """Return a placeholder for the saved model with this `name`, which no loaded model matches.

    The placeholder gets a name that cannot be mistaken for that of a loaded model.
    """
    free = names_a_file(name) and name not in _LOADED
    name = name if free else name + _AS_SAVED
    return replace(WGHARP, name=name, optional=None, extends=WGHARP.name)


def known(name: str) -> SealModel | None:
    """Return the user's model with this `name` if it is loaded.

    If it is not, a model from a file or from a saved result gets a placeholder that refuses to run.
    Any other name gives None.
    """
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
        models = {key: current(x) for key, x in contents.items() if isinstance(x, SealModel)}
    finally:
        # The file's models are known by the file's name, and not by the numbers that they got.
        for made in _LOADED.keys() - before:
            del _LOADED[made]
    variable = variable or (next(iter(models)) if len(models) == 1 else "")
    if variable not in models:
        raise InputError(
            f"{file} has no model '{variable}' made by modelling.seal_model."
            f"{suggestion(variable, models)} It has: {', '.join(models) or 'none'}."
        )
    name, model = str(name), models[variable]
    if not (name in _LOADED and _computes_the_same(_LOADED[name].recursion, model.recursion)):
        _LOADED[name] = replace(model, name=name)
    return _LOADED[name]


def _computes_the_same(old: Recursion | None, new: Recursion | None) -> bool:
    """Tell whether two versions of a model compute the same thing.

    If they do, the caller keeps the old version, so that its compiled code is reused.
    """
    return (
        old is not None
        and new is not None
        and old.declarations == new.declarations
        and old.frozen.is_traced
        and old.frozen.follows(new.frozen.function)
    )
