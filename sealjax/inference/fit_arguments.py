"""The parameters of one fit: those that were declared, under its start, fix, map and reml."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sealjax.engine.optimize.convergence import listed
from sealjax.engine.parameters import Floats
from sealjax.errors import InputError, suggestion
from sealjax.inference.case import Case
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.levels import HELD
from sealjax.inference.parameter import Parameter

Declared = dict[str, Parameter]


def _named(declared: Declared, name: Any) -> Parameter:
    if name not in declared:
        raise InputError(f"There is no parameter '{name}'.{suggestion(str(name), declared)}")
    return declared[name]


def _by_name(argument: str, given: Any) -> Mapping[str, Any]:
    if given is not None and not hasattr(given, "items"):
        earlier = ", or an earlier fit" if argument == "start" else ""
        raise InputError(
            f"{argument} must be a dictionary by the parameters' names{earlier}, not "
            f"{type(given).__name__}."
        )
    return {} if given is None else dict(given.items())


def with_maps(declared: Declared, maps: Any) -> Declared:
    """Return the parameters with these `maps` in place of their own. None is a missing level."""
    return declared | {
        name: replace(_named(declared, name), map=HELD if levels is None else levels)
        for name, levels in _by_name("map", maps).items()
    }


def with_values(declared: Declared, values: Any, fixing: bool) -> Declared:
    """Return the parameters with `values` as their starts, and held there if `fixing`.

    A value for one element, such as "b[2]", is for every element of its level.
    """
    starts: dict[str, Any] = {}
    fixed: dict[str, Any] = {}
    for label, value in _by_name("fix" if fixing else "start", values).items():
        name = str(label).partition("[")[0]
        old = _named(declared, name)
        try:
            numbers = np.asarray(value, float)
        except (TypeError, ValueError):
            raise InputError(f"The value of {label} must be numbers.") from None
        shape = old.shape if label == name else ()
        if numbers.shape not in ((), shape):
            raise InputError(f"{label} has the shape {shape}, not {numbers.shape}.")
        if label == name:
            starts[name], fixed[name] = np.array(np.broadcast_to(numbers, shape)), True
            continue
        if name not in starts:
            starts[name] = np.array(old.start, float)
            fixed[name] = np.array(np.broadcast_to(old.fixed, old.shape), bool)
        place = old._place_of(label)
        places = place
        if old.map is not None and old.map[place] != HELD:
            places = old.map == old.map[place]
        starts[name][places] = numbers
        if fixed[name] is not True:
            fixed[name][places] = True
    return declared | {
        name: replace(declared[name], start=start, **({"fixed": fixed[name]} if fixing else {}))
        for name, start in starts.items()
    }


def reml_names(declared: Declared, reml: Any) -> tuple[str, ...]:
    """Return the names in `reml` in their declared order, if each can be integrated out."""
    names = [] if reml is None or reml is False else [reml] if isinstance(reml, str) else reml
    if not isinstance(names, Iterable):
        raise InputError('reml names the fixed effects to integrate out, as in reml=["beta"].')
    chosen = {p.name: p for p in (_named(declared, name) for name in names)}
    for p in chosen.values():
        if p.random:
            raise InputError(f"{p.name} is random already. reml names fixed effects.")
        if limit := p._what_limits_it:
            raise InputError(
                f"REML integrates {p.name} over all numbers with equal weight, so it cannot have "
                f"{limit}. Declare it without, or leave it out of reml."
            )
    return tuple(name for name in declared if name in chosen)


def integrated(declared: Declared, reml: tuple[str, ...]) -> Declared:
    """Return the parameters with those named in `reml` made random."""
    return declared | {name: replace(declared[name], random=True) for name in reml}


def earlier_fit(start: Any) -> ModelFit | None:
    """Return the fit that `start` is or rests on, or None if it is no result."""
    places = () if isinstance(start, Mapping) else (start, getattr(start, "fit", None))
    return next((fit for fit in places if isinstance(fit, ModelFit)), None)


def _estimates_for(names: Collection[str], fit: ModelFit) -> dict[str, Floats]:
    """Return an earlier fit's estimate of each parameter that has one of the `names`."""
    solution = solution_of(fit)
    known = [p.name for p in solution.case.model.parameters if p.name in solution.states]
    if not any(name in names for name in known):
        raise InputError(
            "The earlier fit has no parameter of this model, so it cannot serve as a start. It "
            f"has {listed(known or ['none'])}."
        )
    return {name: np.asarray(solution.states[name], float) for name in known if name in names}


def values_in(declared: Declared, fit: ModelFit) -> dict[str, Floats]:
    """Return an earlier fit's values, for fixed parameters too, but no effects of another shape."""
    return {
        name: values
        for name, values in _estimates_for(declared, fit).items()
        if not declared[name].random or values.shape == declared[name].shape
    }


def start_settings(case: Case, start: Any) -> dict[str, float]:
    """Return the settings that start a `case` from an earlier fit, within the case's bounds.

    This is for a model whose starts are settings. Those that the user gave are kept.
    """
    if not (fit := earlier_fit(start)):
        raise InputError(
            f"start must be an earlier fit, not {type(start).__name__}. Give single starts as "
            "settings, such as start.K."
        )
    declared = {p.name: p for p in case.model.parameters if not p.random}
    earlier = {
        label: value
        for name, array in _estimates_for(declared, fit).items()
        for p in [declared[name]]
        if array.shape in ((), p.shape)
        for label, value in zip(p._level_labels, p._levels.mean(array).tolist(), strict=True)
    }
    return {
        f"start.{p.name}": min(max(value, p.lower), p.upper)
        for p in case.parameters
        if not p.fixed and f"start.{p.name}" not in case.changes
        if (0 if p.log_scale else -math.inf) < (value := earlier.get(p.name, math.nan)) < math.inf
    }


def from_earlier_fit(declared: Declared, fit: ModelFit) -> tuple[Declared, list[str]]:
    """Return the parameters with an earlier fit's estimates as starts, and notes on that.

    Whatever this fit holds fixed keeps its value, so that a start never changes the model.
    """
    started, notes = dict(declared), []
    if not fit.converged:
        notes.append("The starts come from an earlier fit that did not converge.")
    for name, earlier in _estimates_for(declared, fit).items():
        p = declared[name]
        if earlier.shape not in ((), p.shape):
            notes.append(
                f"{p.name} keeps its declared start, because its shape is {p.shape} here and "
                f"{earlier.shape} in the earlier fit."
            )
            continue
        is_free = ~np.asarray(p.fixed, bool) & (True if p.map is None else p.map != HELD)
        usable = np.isfinite(earlier) & (earlier > (0 if p.log_scale else -math.inf))
        inside = np.clip(earlier, p.lower, p.upper)
        if (is_free & ~usable).any():
            notes.append(
                f"{p.name} keeps its declared start where the earlier estimate is "
                f"{'not above 0' if p.log_scale else 'not finite'}."
            )
        if (is_free & usable & (inside != earlier)).any():
            notes.append(f"{p.name} starts on a bound, because the earlier estimate is beyond it.")
        started[p.name] = replace(p, start=np.where(is_free & usable, inside, p.start))
    return started, notes
