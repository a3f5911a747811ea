"""Tie a user's terms to the user's function and data.

The engine's terms take only names and numbers. So an argument that is a function becomes one more
state, which is traced together with the user's own function.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from sealjax.engine.backend.runtime import jnp
from sealjax.engine.problem import HIDDEN, Inputs
from sealjax.engine.tracing.sparse_data import SparseLayout
from sealjax.engine.tracing.text_data import TextFactor, how_to_convert
from sealjax.engine.tracing.user_data import forms_of
from sealjax.errors import InputError, suggestion
from sealjax.inference.data_settings import omitted_rows
from sealjax.inference.parameter import Parameter
from sealjax.inference.resampling import PRIORS
from sealjax.inference.terms.distributed import DistributionTerm
from sealjax.inference.terms.foreign import (
    Foreign,
    ForeignTerm,
    foreign_states,
    in_double_precision,
)
from sealjax.inference.terms.term import States
from sealjax.settings.changes import Settings

# The user's data are the inputs whose keys begin like this.
DATA = "data "
# A function that gives arrays the forms in which the user's code gets them, while that code runs.
Presenter = Callable[[Inputs], AbstractContextManager[dict[str, Any]]]


def users_data(inputs: Inputs) -> dict[str, Any]:
    """Return the user's own data among a model's inputs."""
    return {key.removeprefix(DATA): inputs[key] for key in sorted(inputs) if key.startswith(DATA)}


def declared_terms(terms: Any, parameters: Sequence[Parameter]) -> tuple[DistributionTerm, ...]:
    """Return the user's terms, and one for each prior that is not normal."""
    listed = list(terms) if isinstance(terms, Sequence) else [terms]
    if not all(isinstance(term, DistributionTerm) for term in listed):
        raise InputError("terms must be a list of terms, such as modelling.normal(...).")
    for p in (p for p in parameters if p._has_other_prior):
        listed.append(DistributionTerm(p._prior_term, p.name, Foreign(), {"distribution": p.prior}))
    names = [term.name for term in listed]
    for name in (name for name in names if names.count(name) > 1 or name == PRIORS):
        raise InputError(f"The term name '{name}' is taken. Give that term another with name=.")
    return tuple(listed)


@dataclass(frozen=True, eq=False)
class Binding:
    """A user's `declared` terms, with the names of the `data` and of the yearly `series`."""

    declared: tuple[DistributionTerm, ...]
    data: frozenset[str]
    series: tuple[str, ...]
    # Tracing fills this in, because only then are the user's distributions built.
    event_ranks: dict[str, int] = field(default_factory=dict)

    @property
    def has_functions(self) -> bool:
        """Whether any term has an argument that is a function or a distribution."""
        return any(_is_code(x) for term in self.declared for x in term.arguments.values())

    @property
    def observed(self) -> set[str]:
        """The names of what the terms observe."""
        return {term.observed for term in self.declared}

    def terms(
        self, is_current: Callable[[], bool], present: Presenter
    ) -> tuple[DistributionTerm, ...]:
        """Return the terms as the engine takes them.

        `is_current` tells whether the user's code is still what was fitted.
        """
        return tuple(self._bound(term, is_current, present) for term in self.declared)

    def _bound(
        self, term: DistributionTerm, is_current: Callable[[], bool], present: Presenter
    ) -> DistributionTerm:
        place = {"data": self.data, "series": self.series, "prefix": DATA}
        bound = replace(term, **place, omittable=term.observed in self.data)  # type: ignore[arg-type]
        if isinstance(term.family, Foreign):
            fields = {key: getattr(bound, key) for key in bound.__dataclass_fields__}
            fields["arguments"] = {key: _state_key(term, key) for key in Foreign.stand_ins}
            build = partial(self._rebuilt, term, is_current, present)
            return ForeignTerm(**fields, distribution=build, event_ranks=self.event_ranks)
        named = {k: _state_key(term, k) if _is_code(x) else x for k, x in term.arguments.items()}
        return replace(bound, arguments=named)

    def _rebuilt(
        self,
        term: DistributionTerm,
        is_current: Callable[[], bool],
        present: Presenter,
        states: States,
        inputs: Inputs,
    ) -> Any:
        if not is_current():
            raise InputError(
                f"The distribution of {term.name}, or a value that the model reads, has changed "
                "since this fit was made. Fit it again."
            )
        seen = self._seen_by(term, states, inputs)
        with present({name: jnp.asarray(x) for name, x in users_data(inputs).items()}) as data:
            return _built(term.arguments["distribution"], seen, data)

    def _seen_by(self, term: DistributionTerm, states: States, inputs: Inputs) -> States:
        """Return the states with each series in the years of the term's rows."""
        dated = (name for name in self.series if term.time and name in states)
        return {**states, **{name: states[name][inputs[term.index_key]] for name in dated}}

    def row_inputs(self, inputs: Inputs) -> dict[str, Any]:
        """Return the inputs that `term_states` needs beside the data."""
        if not self.has_functions:
            return {}
        own = (term for term in self.declared if term.observed in self.data)
        return {
            k: inputs[k] for term in own for k in (term.used_key, term.index_key) if k in inputs
        }

    def term_states(self, states: States, data: Inputs, rows: Inputs) -> dict[str, Any]:
        """Call the terms' functions, inside the trace of the user's model."""
        found: dict[str, Any] = {}
        for term in self.declared:
            for key, function in ((k, x) for k, x in term.arguments.items() if _is_code(x)):
                value = _built(function, self._seen_by(term, states, rows), data)
                if isinstance(term.family, Foreign):
                    observed = {**states, **data}[term.observed]
                    used = rows.get(term.used_key, jnp.ones(observed.shape)) > 0
                    parts = foreign_states(term.name, value, observed, used)
                    self.event_ranks[term.name] = len(getattr(value, "event_shape", ()))
                else:
                    parts = {key: jnp.asarray(value, float)}
                found |= {_state_key(term, part): array for part, array in parts.items()}
        return found

    def check_names(self, states: Collection[str]) -> None:
        """Refuse a name in a term that stands for nothing, or for two things."""
        for term in self.declared:
            named = [x for x in (term.observed, *term.arguments.values()) if isinstance(x, str)]
            for name in named:
                if name in states and name in self.data:
                    raise InputError(
                        f"In the term {term.name}, '{name}' is the name of data and of a state or "
                        "a parameter too. Rename one of them."
                    )
                if name not in states and name not in self.data:
                    raise InputError(
                        f"In the term {term.name}, '{name}' is no state, parameter or data."
                        f"{suggestion(name, [*states, *self.data])}"
                    )

    def check_times(self) -> None:
        """Refuse a term with a time, if its data or their years are not among the data."""
        for term in (term for term in self.declared if term.time):
            if term.time not in self.data or term.observed not in self.data:
                missing = term.observed if term.time in self.data else term.time
                raise InputError(
                    f"The term {term.name} has a time, but there are no data '{missing}'."
                    f"{suggestion(str(missing), self.data)}"
                )


def require_numbers(data: Inputs, terms: Sequence[DistributionTerm], years: str | None) -> None:
    """Refuse text or a sparse matrix that a term names, or that is named as the model's `years`."""
    users = {years: "The model's years are"}
    for term in terms:
        names = (term.observed, term.time, *term.arguments.values())
        users |= {name: f"The term {term.name} uses" for name in names if isinstance(name, str)}
    for name, form in forms_of(data).items():
        if name not in users or (isinstance(form, TextFactor) and form.declared):
            continue
        if isinstance(form, SparseLayout):
            raise InputError(
                f"{users[name]} the data '{name}', which are a sparse matrix. Give them as an "
                "array, with .toarray()."
            )
        text = form.shown if isinstance(form, TextFactor) else f"'{form.text}'"
        raise InputError(
            f"{users[name]} the data '{name}', which are text and not numbers: {text}. "
            f"{how_to_convert(name)}"
        )


def factor_notes(data: Inputs, read: Collection[str]) -> list[str]:
    """Return the notes about those factors among the `data` that the model has `read`."""
    factors = ((name, form) for name, form in forms_of(data).items() if name in read)
    return [note for name, f in factors if isinstance(f, TextFactor) for note in f.notes(name)]


def _is_code(argument: Any) -> bool:
    return callable(argument) or hasattr(argument, "log_prob")


def _built(argument: Any, states: States, data: Inputs) -> Any:
    if hasattr(argument, "log_prob"):
        return in_double_precision(argument)
    return argument(dict(states), dict(data))


def _state_key(term: DistributionTerm, argument: str) -> str:
    return f"{HIDDEN}{term.name}: {argument}"


def term_inputs(
    terms: Sequence[DistributionTerm],
    data: Mapping[str, Any],
    settings: Settings,
    years: range | None,
    may_drop_years: bool = False,
) -> tuple[dict[str, Any], list[str]]:
    """Return the data as inputs with each term's rows, and a note for each that loses some.

    `years` are those that the model's series can be read in.
    """
    inputs, notes = {f"{DATA}{name}": array for name, array in data.items()}, []
    for term in (term for term in terms if term.has_data):
        if not isinstance(term.family, Foreign):
            inputs[DATA + term.observed] = data[term.observed].astype(float)
        observed = inputs[DATA + term.observed]
        if term.family.by_row and (observed.ndim < 2 or observed.shape[-1] < 2):
            raise InputError(
                f"The data '{term.observed}' need a row for each sample and a column for each "
                f"class, but their shape is {observed.shape}."
            )
        used = np.array(~np.isnan(observed))
        if term.family.by_row:
            used[:] = used.all(axis=-1, keepdims=True)
        if missing := int((~used).sum()):
            what = "numbers are in rows with a" if term.family.by_row else "have a"
            notes.append(
                f"In '{term.observed}', {missing:,} of {used.size:,} {what} missing value, and "
                "are left out."
            )
        by_row = np.atleast_1d(used)
        by_row[omitted_rows(settings, term.name, len(by_row))] = False
        if term.time:
            notes += _place_in_years(term, inputs, by_row, years, may_drop_years)
        inputs[term.used_key] = used.astype(float)
        _check_data(term, inputs, used)
    return inputs, notes


def _place_in_years(
    term: DistributionTerm, inputs: dict[str, Any], used: Any, years: range | None, may_drop: bool
) -> list[str]:
    time = np.atleast_1d(inputs[f"{DATA}{term.time}"])
    if time.shape != used.shape[:1]:
        raise InputError(
            f"The data '{term.time}' must have one year for each of the {len(used)} rows of "
            f"'{term.observed}', but their shape is {time.shape}."
        )
    counts = used.reshape(len(used), -1).any(axis=1)
    for row in np.flatnonzero(counts & ~(time % 1 == 0))[:1]:
        raise InputError(f"The data '{term.time}', row {row}: {time[row]:g} is not a whole year.")
    if years is None:
        return []
    inside = (time >= years[0]) & (time <= years[-1])
    inputs[term.index_key] = np.where(inside, time - years[0], 0).astype(np.int32)
    outside = np.flatnonzero(counts & ~inside)
    if not len(outside):
        return []
    if not may_drop:
        raise InputError(
            f"The data '{term.time}', row {outside[0]}: {time[outside[0]]:g} is outside the "
            f"model's years, {years[0]} to {years[-1]}."
        )
    used[outside] = False
    dropped = ", ".join(f"{year:g}" for year in np.unique(time[outside]))
    return [f"Rows of '{term.observed}' outside the fitted years are left out: {dropped}."]


def _check_data(term: DistributionTerm, inputs: Inputs, used: Any) -> None:
    observed = inputs[DATA + term.observed].astype(float)
    with np.errstate(invalid="ignore"):
        problems = list(term.family.impossible(observed, term.known_arguments(inputs)))
    for wrong, cause in problems:
        for at in np.argwhere(np.atleast_1d(wrong & used))[:1].tolist():
            value = np.atleast_1d(observed)[tuple(at)]
            raise InputError(
                f"The data '{term.observed}', row {at[0]} (counted from 0): {value:g} {cause}. "
                f"The term {term.name} is {term.family.name}."
            )
