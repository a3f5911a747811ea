"""A user's own model with its data, under settings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sealjax.engine.optimize.convergence import FitWarning, listed
from sealjax.engine.optimize.optimum import Optimum
from sealjax.engine.parameters import Scalar
from sealjax.engine.problem import EFFECTS, HIDDEN, NOISE, Inputs
from sealjax.engine.tracing.text_data import TextFactor
from sealjax.errors import InputError, suggestion
from sealjax.inference.case import Case
from sealjax.inference.data_settings import changed_data
from sealjax.inference.model import Model
from sealjax.inference.own.binding import factor_notes, require_numbers, term_inputs
from sealjax.inference.own.fit import ObjectiveFit
from sealjax.inference.own.function_model import FunctionModel
from sealjax.inference.parameter import Parameter, declared_settings, effects_of, level_notes
from sealjax.inference.resolver import Prepared, Resolver
from sealjax.inference.solution import Solution
from sealjax.settings.changes import Settings


class OwnCase(Case):
    """A user's own model with its data.

    `prepared.details` names the data that have missing values. It tells for each whether the user's
    function compares them with a number.
    """

    def fit(self, solution: Solution) -> ObjectiveFit:
        """Return the `solution` as an `ObjectiveFit`."""
        return ObjectiveFit(solution)

    def model_warnings(self, optimum: Optimum, values: Inputs) -> Iterator[FitWarning]:
        """Yield the usual warnings, and those about missing values that may spoil the fit."""
        yield from super().model_warnings(optimum, values)
        for name, compared in self.prepared.details.items():
            if not optimum.converged:
                yield FitWarning("missing", f"The data {name} have missing values.")
            if compared:
                yield FitWarning(
                    "missing",
                    f"The data {name} have missing values, and the objective compares them with "
                    "a number as if they were known. Test for them with jnp.isnan, or leave them "
                    "out.",
                )


class OwnResolver(Resolver):
    """The resolver of a user's own model.

    `parameters` have the starts, fixed values and maps of this fit, and those named in `reml` are
    random. `start_notes` say what was done with the starts.
    """

    case_type = OwnCase
    starts_at_prior = False
    model: FunctionModel

    def __init__(
        self,
        model: FunctionModel,
        parameters: Sequence[Parameter],
        data: Inputs,
        reml: tuple[str, ...] = (),
        start_notes: Sequence[str] = (),
    ) -> None:
        super().__init__(model.variant(parameters, reml), declared_settings(parameters), data)
        self.parameters, self.start_notes = tuple(parameters), tuple(start_notes)
        self._scalars = {one.name: one for p in parameters if not p.random for one in p.scalars()}

    def declared(self, model: Model) -> tuple[Parameter, ...]:
        """Return the parameters with the starts that this fit was given."""
        return self.parameters

    def scalar(self, default: Scalar, settings: Settings, size: Any) -> Scalar:
        """Return a parameter under the settings, from the start that this fit was given."""
        return super().scalar(self._scalars[default.name], settings, size)

    def least(self, default: Scalar) -> float:
        """Return the lowest lower bound, which is 0 for a parameter on the log scale."""
        return 0.0 if default.log_scale else -np.inf

    def prepare(self, settings: Settings) -> Prepared:
        """Apply the `settings` to the data, trace the user's functions, and check both."""
        model, data = self.model, changed_data(self.data, settings)
        require_numbers(data, model.binding.declared, model.years)
        years = _years(model.years, data)
        model.binding.check_times()
        inputs, notes = term_inputs(model.data_terms, data, settings, years)
        if model.random:
            inputs |= {EFFECTS: effects_of(self.parameters), NOISE: np.zeros(0)}
        notes += [*_reml_notes(model), *level_notes(self.parameters, model.reml), *self.start_notes]
        model = model.suited_to(data, inputs)
        programs, read = model.programs(inputs), model.factors_read(inputs)
        notes += factor_notes(data, read)
        shapes = programs[-1].shapes
        model.binding.check_names([*model.starts(), *shapes])
        for name in model.series:
            if shapes.get(name, ())[:1] != (len(years or ()),):
                raise InputError(
                    f"The states must include the series '{name}', with a row for each of the "
                    f"{len(years or ())} years.{suggestion(name, shapes.keys() - {name})}"
                )
        _refuse_undeclared_series(model, shapes, data, years)
        if model.data_terms and not any(term.is_in_use(inputs) for term in model.data_terms):
            raise InputError("No data are left to fit: all are missing or left out.")
        model.check_indices({p.name: p.start for p in self.parameters}, inputs)
        shown = {name: shape for name, shape in shapes.items() if not name.startswith(HIDDEN)}
        unread = {name for name, form in data.forms.items() if isinstance(form, TextFactor)} - read
        gaps = [name for name in sorted(data.keys() - unread) if np.isnan(data[name]).any()]
        return Prepared(
            model,
            inputs,
            np.array(years or (), int),
            series=tuple(name for name in model.series if len(shapes[name]) == 1),
            derived=(*(name for name, shape in shown.items() if not shape), *model.reml_levels),
            notes=tuple(notes),
            details={name: name in programs[0].compared_data for name in gaps},
        )


def _reml_notes(model: Model) -> Iterator[str]:
    if model.reml:
        yield (
            f"This is a REML fit, with {listed(model.reml)} integrated out. Compare its objective "
            "or AIC only with REML fits that have the same fixed effects."
        )


def _refuse_undeclared_series(
    model: FunctionModel, shapes: Inputs, data: Inputs, years: range | None
) -> None:
    """Refuse a yearly state that a term with a time would match by position, and not by year."""
    if not years:
        return
    for term in (term for term in model.binding.declared if term.time):
        named = (name for name in term.arguments.values() if isinstance(name, str))
        for name in (name for name in named if name not in model.series):
            yearly = shapes.get(name, ())[:1] == (len(years),)
            if yearly and not np.array_equal(data[str(term.time)], years):
                raise InputError(
                    f"In the term {term.name}, the state '{name}' has a row for each of the "
                    "model's years, but is not among its series. Add it to series, so that it is "
                    f"read in the years '{term.time}'. If it has a row for each row of the data, "
                    f'give it as lambda s, data: s["{name}"].'
                )


def _years(name: str | None, data: Inputs) -> range | None:
    if name is None:
        return None
    if name not in data:
        raise InputError(f"There are no data '{name}' for the years.{suggestion(name, data)}")
    years = data[name]
    if years.ndim != 1 or not len(years) or years[0] % 1 != 0 or (np.diff(years) != 1).any():
        raise InputError(
            f"The model's years, '{name}', must be whole and follow each other with no gap. Data "
            "that have gaps need years of their own, named by their term's time."
        )
    return range(int(years[0]), int(years[-1]) + 1)
