"""The one route from settings to a case, for a fresh fit, a refit and a sweep's row alike."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from sealjax.engine.parameters import Prior, Scalar, parameter_inputs
from sealjax.engine.problem import Inputs
from sealjax.engine.tracing.user_data import forms_of
from sealjax.errors import InputError
from sealjax.inference import data_settings
from sealjax.inference.case import Case
from sealjax.inference.model import Model
from sealjax.inference.parameter import Parameter
from sealjax.settings import changes as merging
from sealjax.settings import values
from sealjax.settings.changes import Settings, as_typed, is_removal
from sealjax.settings.key_suggestions import key_suggestion
from sealjax.settings.memo import Memo, is_about_data, is_about_parameter
from sealjax.settings.parameter_keys import (
    DECLARED_PRIOR,
    PARAMETER_KEYS,
    parameter_key,
    parameter_reader,
)

# A parameter that starts at this size or above is taken for a count of animals.
_SMALLEST_COUNT = 1000


@dataclass(eq=False)
class Prepared:
    """What the settings that are not about parameters decide: the model, and its data as inputs.

    `years` are those that its series are shown for. `series` and `derived` name the yearly states
    and the single numbers that every analysis shows. `now` is the index of the year of the
    headline results, by default the last. `size` is anything about the data that the
    parameters' defaults depend on, and `details` are for the model's own kind of case.
    """

    model: Model
    inputs: Inputs
    years: Any = field(default_factory=lambda: np.zeros(0, int))
    series: tuple[str, ...] = ()
    derived: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    now: int | None = None
    size: Hashable = None
    details: Any = None

    def __post_init__(self) -> None:
        self.length = len(self.years)
        self.constant = self.model.constant(self.inputs)
        first = int(self.years[0]) if self.length else 0
        last = first + max(self.length - 1, 0)
        # The first year, that of the headline results, and the last.
        self.span = first, last if self.now is None else first + self.now, last

    @cached_property
    def layout(self) -> Hashable:
        """Cases with the same layout can be fitted in one batch."""
        return self.model, *((array.shape, array.dtype) for array in self.inputs.values())


class Resolver(ABC):
    """Reads a user's settings for one model and one set of data, and makes the case.

    A case depends only on the settings in force. It is quick to make because its parts are kept,
    and never because it takes another route. `data` are the user's own arrays, which the settings
    `data.NAME` change.
    """

    case_type: type[Case] = Case
    merged = staticmethod(merging.merged)
    in_turn = staticmethod(merging.in_turn)
    # Whether a parameter that has a prior and no start begins at the prior's mean.
    starts_at_prior: ClassVar[bool] = True

    def __init__(self, model: Model, defaults: Settings, data: Inputs | None = None) -> None:
        self.model, self.defaults, self.data = model, defaults, data or {}

    @cached_property
    def memo(self) -> Memo:
        """The parts of earlier cases, each kept under the settings that it depends on."""
        return Memo(self.defaults)

    @abstractmethod
    def prepare(self, settings: Settings) -> Prepared:
        """Check the data under these settings, none of which is about a parameter."""

    def read_own(self, typed: Settings) -> dict[str, Any]:
        """Read the keys that only this kind of model has, and refuse any other."""
        for key in typed:
            self._refuse_random(parameter_key(key)[1].partition("[")[0])
            forms = [*PARAMETER_KEYS, *(f"data.{name}" for name in self.data)]
            hint = key_suggestion(key, forms, self.model.names[:50])
            hint = hint or " Its settings are listed in docs/modelling.md."
            raise InputError(f"The model {self.model.name} has no setting '{key}'.{hint}")
        return {}

    def _refuse_random(self, name: str) -> None:
        if name in self.model.reml:
            raise InputError(
                f"REML integrates {name} out, so it takes no bounds, prior or other setting. Give "
                "its start or a fixed value to fit, or leave it out of reml."
            )
        if any(p.random and p.name == name for p in self.model.parameters):
            raise InputError(
                f"{name} is random, so it takes no settings. Give its start or a fixed value to "
                f"fit, as in fit(data, fix={{'{name}': 0}})."
            )

    def declared(self, model: Model) -> tuple[Parameter, ...]:
        """Return the parameters of `model`, with any starts that this fit was given."""
        return model.parameters

    def may_have(self, name: str) -> bool:
        """Tell whether some settings give the model a parameter of this name."""
        return name in self._labels

    def is_count_parameter(self, name: str) -> bool:
        """Tell whether the parameter with this `name` is a number of animals."""
        return name in self._counts

    def is_count(self, key: str) -> bool:
        """Tell whether a setting is a count, so that 5.000 may mean five thousand."""
        form, name = parameter_key(key)
        return form != "phase.NAME" and self.is_count_parameter(name)

    def least(self, default: Scalar) -> float:
        """Return the lowest value that a parameter's bound may be given."""
        return default.lower

    def check(self, case: Case) -> None:  # noqa: B027
        """Refuse parameters and data that do not go together."""

    def read(self, settings: Settings | None) -> dict[str, Any]:
        """Return the user's settings with each value in its proper form, and None to remove."""
        changes: dict[str, Any] = {}
        typed_as: dict[str, str] = {}
        for key, value in as_typed(settings).items():
            form, name = parameter_key(key)
            settable = form in PARAMETER_KEYS or (form and is_removal(value))
            if settable and (not name or self.may_have(name)):
                for level, read in self._read_parameter(form, name, value):
                    other = typed_as.setdefault(level, key) if name in self.model.owners else key
                    if other != key and changes[level] != read:
                        raise InputError(
                            f"The settings {other} and {key} differ, but their elements share one "
                            "estimate."
                        )
                    changes[level] = read
            elif self.data and key.partition(".")[0] == "data":
                changes.update(data_settings.read_data(key, value, self.data))
            elif key.partition(".")[0] == "omit" and self._omittable:
                changes.update(data_settings.read_omission(key, value, self._omittable))
            else:
                own = self.read_own({key: value})
                # A year that was typed goes over the same year from a file, whichever came first.
                changes.update({k: v for k, v in own.items() if k == key or k not in changes})
        return changes

    def resolve(
        self, changes: Settings, base: Settings | None = None, earlier: Settings | None = None
    ) -> Any:
        """Return the case with `changes` over the defaults, or over an earlier case's settings."""
        settings = self.merged(self.defaults if base is None else base, changes)
        view = self.memo.under(settings)
        prepared = view.part(self.prepare, is_about_data)
        model = prepared.model
        parameters, own, constant = view.part(
            self._parameters, is_about_parameter, model, prepared.size
        )
        for key, value in changes.items():
            name = parameter_key(key)[1]
            if name and value is not None and name not in model.names and name not in model.owners:
                raise InputError(
                    f"The setting {key} names none of {', '.join(model.names)}, which are the "
                    "parameters that these settings call for."
                )
        shown = self.in_turn(earlier, changes) if earlier else changes
        inputs, constant = {**prepared.inputs, **own}, prepared.constant + constant
        case = self.case_type(self, prepared, settings, shown, parameters, inputs, constant)
        for term in model.foreign_terms:
            term.refuse_split_vectors(inputs)
        self.check(case)
        return case

    def case(self, settings: Settings | None = None) -> Any:
        """Return the case with the user's `settings` over the defaults."""
        return self.resolve(self.read(settings))

    def all_data(self) -> list[Any]:
        """Return all the data, since a scenario can bring back some that a case leaves out."""
        return [self.data, *sorted(forms_of(self.data).items())]

    def blame(self, error: InputError, keys: list[str]) -> InputError:
        """Return an error about default settings, with the place that they came from."""
        return error

    @cached_property
    def _labels(self) -> dict[str, list[str]]:
        arrays = {p.name: p.labels for p in self.model.parameters if not p.random}
        return {**{label: [label] for labels in arrays.values() for label in labels}, **arrays}

    @cached_property
    def _counts(self) -> set[str]:
        large = {scalar.name for scalar in self.model.scalars if scalar.start >= _SMALLEST_COUNT}
        large |= {label for label, owner in self.model.owners.items() if owner in large}
        return {name for name, labels in self._labels.items() if large.issuperset(labels)}

    @cached_property
    def _omittable(self) -> list[str]:
        return [term.name for term in self.model.data_terms if term.omittable]

    def _read_parameter(self, form: str, name: str, value: Any) -> Iterator[tuple[str, Any]]:
        """Yield the setting for each element of an array, which takes one value or a list.

        A setting for an element that shares a level goes to that level.
        """
        labels, key = self._labels.get(name, [name]), form.replace("NAME", name)
        given = [value] * len(labels)
        if is_removal(value):
            given = [None] * len(labels)
        elif labels != [name] and (np.ndim(value) or str(value).strip().startswith("[")):
            given = values.items(value if isinstance(value, str) else np.ravel(value))
        if len(given) != len(labels):
            raise InputError(
                f"The setting {key} takes one number or {len(labels)}, not {len(given)}."
            )
        reader = (
            None if is_removal(value) else parameter_reader(form, self.is_count_parameter(name))
        )
        found: dict[str, Any] = {}
        for label, one in zip(labels, given, strict=True):
            owner = self.model.owners.get(label, label)
            if owner is None and reader and form != "fix.NAME":
                if labels == [name]:
                    raise InputError(
                        f"The map fixes {name}, so the setting {key} has no effect. Change its "
                        f"value with fix.{name}, or fit with another map."
                    )
                continue
            own = form.replace("NAME", owner or label)
            read = reader and values.checked(f"The setting {own}", one, reader)
            if found.setdefault(own, read) != read:
                raise InputError(
                    f"The setting {key} gives {owner} and {label} different values, but they "
                    "share one estimate."
                )
        yield from found.items()

    def _parameters(
        self, settings: Settings, model: Model, size: Any
    ) -> tuple[tuple[Scalar, ...], Inputs, float]:
        scalars = []
        for default in model.scalars:
            try:
                scalars.append(self.scalar(default, settings, size))
            except InputError as error:
                every = {**settings, **self.defaults}
                keys = [key for key in every if parameter_key(key)[1] == default.name]
                if any(settings.get(key) != self.defaults.get(key) for key in keys):
                    raise
                raise self.blame(error, keys) from None
        inputs, parameters = parameter_inputs(scalars), tuple(scalars)
        in_force = [self._keeps_declared_prior(name, settings) for name in model.names]
        inputs |= model.prior_inputs(in_force)
        for p in (p for p in model.parameters if p._has_other_prior):
            # A level's prior counts once, at its first element.
            used = np.zeros(p.shape)
            kept = [self._keeps_declared_prior(label, settings) for label in p._level_labels]
            used.flat[p._levels.firsts] = kept
            inputs[f"{p._prior_term}: used"] = used
        for p in (p for p in self.declared(model) if p._levels.held):
            held = inputs[p._held_key] = np.array(p.start, float)
            for key in (key for key in settings if key.partition("[")[0] == f"fix.{p.name}"):
                held[p._place_of(key.removeprefix("fix."))] = settings[key]
        return parameters, inputs, model.prior_constant(parameters)

    @staticmethod
    def _keeps_declared_prior(name: str, settings: Settings) -> bool:
        """Tell whether a prior that is not normal was neither removed nor replaced."""
        declared = settings.get(DECLARED_PRIOR.replace("NAME", name), False)
        return declared and f"priors.{name}.mean" not in settings

    def scalar(self, default: Scalar, settings: Settings, size: Any) -> Scalar:
        """Return a parameter under the settings. `size` is that of the prepared data."""
        name, least = default.name, self.least(default)
        bounds = [f"bounds.{name}.{side}" for side in ("lower", "upper")]
        lower, upper = (
            settings.get(bounds[0], default.lower),
            settings.get(bounds[1], default.upper),
        )
        mean, sd = settings.get(f"priors.{name}.mean"), settings.get(f"priors.{name}.sd")
        if (mean is None) != (sd is None):
            raise InputError(
                f"A prior for {name} needs both priors.{name}.mean and priors.{name}.sd. Set the "
                "other too."
            )
        usual = mean if self.starts_at_prior else None
        for what, value in (("lower bound", lower), ("prior mean", usual)):
            if value is not None and value < least:
                raise InputError(f"The {what} of {name} must be {least:g} or more, not {value:g}.")
        start = settings.get(f"start.{name}")
        # Narrowing a bound moves a default start inside it. One that the user gave must fit.
        narrowed = any(settings.get(key) != self.defaults.get(key) for key in bounds)
        if start is None or (narrowed and start == self.defaults.get(f"start.{name}")):
            start = min(max((usual or default.start) if start is None else start, lower), upper)
        # A value that the model itself holds in a fit also moves inside the bounds.
        held = self.model.held_in_fit.get(name)
        fixed = settings.get(f"fix.{name}", held and min(max(held, lower), upper))
        return replace(
            default,
            start=start if fixed is None else fixed,
            lower=lower,
            upper=upper,
            prior=None if mean is None or sd is None else Prior(mean, sd),
            phase=settings.get(f"phase.{name}", default.phase),
            fixed=fixed is not None,
        )
