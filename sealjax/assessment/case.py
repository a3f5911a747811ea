"""A stock, a model and settings, checked against each other and ready for the engine."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sealjax.engine.parameters import Floats, Parameter, Prior, parameter_inputs
from sealjax.engine.problem import CONSTANT, Inputs
from sealjax.errors import InputError
from sealjax.models import MODELS, chosen_model, model_named
from sealjax.models.model import Model
from sealjax.stock.memo import Memo
from sealjax.stock.scenario import Scenario, scenario
from sealjax.stock.settings import COVARIATE_FILE, Settings, form_of, in_turn, merged, read_settings
from sealjax.stock.stock import Stock

_OWNED = frozenset().union(*(model.settings for model in MODELS.values()))


@dataclass(frozen=True, eq=False)
class Case:
    model: Model
    scenario: Scenario
    parameters: tuple[Parameter, ...]
    inputs: dict[str, Any]
    changes: Settings
    unused: tuple[str, ...]
    drawn: Inputs = field(default_factory=dict)

    def __post_init__(self) -> None:
        # A saved result names only the plain model.
        if self.model.optional and len(self.model.parameters) != len(self.parameters):
            object.__setattr__(self, "model", self.model.under(self.settings))

    @property
    def settings(self) -> Settings:
        return self.scenario.settings

    @property
    def start(self) -> Floats:
        return np.array([parameter.start for parameter in self.parameters])

    @property
    def notes(self) -> list[str]:
        unused = f"Not used by the model {self.model.name}: {', '.join(self.unused)}."
        return [
            *self.scenario.stock.notes,
            *self.scenario.notes,
            *(self.model.notes(self.scenario) if self.model.notes else ()),
            *([unused] if self.unused else []),
        ]

    def with_inputs(self, drawn: Inputs) -> Case:
        """The case of one replicate, whose draws need not pass the checks on real data."""
        means = drawn.get("prior_mean", self.inputs["prior_mean"])
        parameters = tuple(
            replace(p, prior=p.prior and Prior(float(mean), p.prior.sd))
            for p, mean in zip(self.parameters, means, strict=True)
        )
        return replace(self, parameters=parameters, inputs={**self.inputs, **drawn}, drawn=drawn)

    @cached_property
    def resolver(self) -> Resolver:
        """A case that a resolver made has that one. A reopened case needs a new one."""
        return Resolver(self.scenario.stock, self.model.under({}))

    def changed(self, settings: Settings | None) -> Case:
        return self.with_checked(checked_changes(self.model, settings))

    def with_checked(self, changes: Settings) -> Case:
        if self.drawn:
            raise InputError("This fit is of a replicate's draws. Go on from the stock's own fit.")
        case = self.resolver.case(merged(self.settings, changes), in_turn(self.changes, changes))
        _check_parameters_exist(case.model, changes)
        return case


def make_case(
    stock: Stock, model_name: str | Model | None = None, settings: Settings | None = None
) -> Case:
    model = chosen_model(model_named(stock.model) if model_name is None else model_name).under({})
    check_stock_settings(stock)
    resolver, changes = Resolver(stock, model), checked_changes(model, settings)
    case = resolver.case(merged(resolver.defaults, changes), changes)
    _check_parameters_exist(case.model, changes)
    return case


def _stock_defaults(stock: Stock, model: Model) -> dict[str, Any]:
    """The settings that a stock has under a model, with those that the model cannot use."""
    inherited = stock.model_settings.get(model.extends, {})
    own = merged(model.defaults, stock.settings)
    own = merged(own, {key: value for key, value in inherited.items() if takes(model, key)})
    return merged(own, stock.model_settings.get(model.name, {}))


class Resolver:
    """The one route from settings to a case, for a fresh fit, a refit and a sweep's row alike."""

    def __init__(self, stock: Stock, model: Model) -> None:
        self.stock, self.model = stock, model
        own = _stock_defaults(stock, model)
        self.defaults = {key: value for key, value in own.items() if takes(model, key)}
        everywhere = [*own, *(key for others in stock.model_settings.values() for key in others)]
        # Another model's priors and starts are no loss, but its ice years, say, are data.
        lacked = (key for key in everywhere if not takes(model, key))
        lost = (key for key in lacked if key in own or not is_of_parameter(key))
        brief = (re.sub(r"^(covariates\.\w+)\..*", r"\1", key) for key in lost)
        self.unused = tuple(dict.fromkeys(brief))
        self._memo = Memo(self.defaults)

    def __reduce__(self) -> tuple[Any, ...]:
        return Resolver, (self.stock, self.model)

    def case(self, settings: Settings, changes: Settings) -> Case:
        """The case depends on the `settings` in force alone. `changes` are kept to be shown."""
        view = self._memo.under(settings)
        model, resolved = view.part(self._scenario, _is_about_data)
        resolved = Scenario(**{**vars(resolved), "settings": settings})
        if missing := list(model.missing(resolved)):
            raise InputError(
                f"To run {self.stock.name}, the model {model.name} needs {'; and '.join(missing)}."
            )
        parameters, bounds_and_priors = view.part(self._parameters, _is_about_parameter, model)
        inputs = {**view.part(self._inputs, _is_about_data), **bounds_and_priors}
        if CONSTANT in inputs:
            priors = np.count_nonzero(inputs["prior_weight"])
            inputs[CONSTANT] = inputs[CONSTANT] + priors * math.log(2 * math.pi) / 2
        case = Case(model, resolved, parameters, inputs, changes, self.unused)
        vars(case)["resolver"] = self
        return case

    def _scenario(self, settings: Settings) -> tuple[Model, Scenario]:
        view = self._memo.under(settings)
        return self.model.under(settings), scenario(self.stock, settings, view)

    def _inputs(self, settings: Settings) -> Inputs:
        model, resolved = self._memo.under(settings).part(self._scenario, _is_about_data)
        return model.inputs(resolved)

    def _parameters(self, settings: Settings, model: Model) -> tuple[tuple[Parameter, ...], Inputs]:
        parameters, stock = [], self.stock
        for default in model.parameters:
            try:
                parameters.append(_parameter(default, settings, self.defaults))
            except InputError as error:
                keys = [k for k in {**settings, **self.defaults} if form_of(k)[1] == default.name]
                if any(settings.get(key) != self.defaults.get(key) for key in keys):
                    raise
                places = dict.fromkeys(stock.origins[key] for key in keys if key in stock.origins)
                raise InputError(f"{'; '.join(places) or stock.name}: {error}") from None
        return tuple(parameters), parameter_inputs(parameters)


def _is_about_parameter(subject: str) -> bool:
    return subject.startswith("parameter ")


def _is_about_data(subject: str) -> bool:
    return not subject.startswith("parameter ")


def _check_parameters_exist(model: Model, changes: Settings) -> None:
    for key, value in changes.items() if model.optional else ():
        form, name = form_of(key)
        if "NAME" in form and value is not None and name not in model.names:
            raise InputError(
                f"The setting {key} is for {name}, which these settings do not call for. "
                f"The parameters are {', '.join(model.names)}."
            )


def is_of_parameter(key: str) -> bool:
    return "NAME" in form_of(key)[0]


def _may_have(model: Model, name: str) -> bool:
    return name in model.names or bool(re.fullmatch(model.optional_names, name))


def takes(model: Model, key: str) -> bool:
    form, blank = form_of(key)
    if "NAME" in form:
        return _may_have(model, blank)
    word, _, rest = key.partition(".")
    if word in ("priors", "bounds") and rest:
        return _may_have(model, rest)
    return word not in _OWNED or word in model.settings


def _lacks(model: Model, key: str) -> str:
    others = [name for name, other in MODELS.items() if takes(other, key)]
    hint = f"It belongs to {' and '.join(others)}."
    if not others:
        hint = f"Its parameters are {', '.join(model.names)}."
    return f"The model {model.name} has no setting '{key}'. {hint}"


def count_parameters(model: Model) -> list[str]:
    """A parameter that starts in the thousands is taken for a number of seals."""
    return [parameter.name for parameter in model.parameters if parameter.start >= 1000]


def checked_changes(model: Model, settings: Settings | None) -> dict[str, Any]:
    changes = read_settings(settings, model.names, count_parameters(model))
    for key in changes:
        if not takes(model, key):
            raise InputError(_lacks(model, key))
    return changes


def check_stock_settings(stock: Stock) -> None:
    """A shared setting must suit some model, and a model's own must suit that one."""
    for own in (stock.settings, *stock.model_settings.values()):
        for key in (key for key in own if form_of(key)[0] == COVARIATE_FILE and own[key]):
            raise InputError(
                f"{_from(stock, key)}Give {key} by year here, or name its file in --set."
            )
    for key in stock.settings:
        if not any(takes(model, key) for model in (*MODELS.values(), model_named(stock.model))):
            raise InputError(_from(stock, key) + _lacks(model_named(stock.model), key))
    for name, settings in stock.model_settings.items():
        for key in settings:
            if not takes(model_named(name), key):
                raise InputError(_from(stock, key) + _lacks(model_named(name), key))


def _from(stock: Stock, key: str) -> str:
    return f"{stock.origins[key]}: " if key in stock.origins else ""


def _parameter(default: Parameter, settings: Settings, defaults: Settings) -> Parameter:
    name = default.name
    lower = settings.get(f"bounds.{name}.lower", default.lower)
    upper = settings.get(f"bounds.{name}.upper", default.upper)
    mean, sd = settings.get(f"priors.{name}.mean"), settings.get(f"priors.{name}.sd")
    if (mean is None) != (sd is None):
        raise InputError(
            f"A prior for {name} needs both priors.{name}.mean and priors.{name}.sd. Set the "
            "other too, or choose a model for which the stock has that prior."
        )
    for what, value in (("lower bound", lower), ("prior mean", mean)):
        if value is not None and value < default.lower:
            raise InputError(
                f"The {what} of {name} must be {default.lower:g} or more, not {value:g}."
            )

    start = settings.get(f"start.{name}")
    # Narrowing a bound moves the stock's own start inside it; one that the user gave must fit.
    bounds = (f"bounds.{name}.{side}" for side in ("lower", "upper"))
    narrowed = any(settings.get(key) != defaults.get(key) for key in bounds)
    if start is None or (narrowed and start == defaults.get(f"start.{name}")):
        start = min(max(start or mean or default.start, lower), upper)
    return replace(
        default,
        start=settings.get(f"fix.{name}", start),
        lower=lower,
        upper=upper,
        prior=None if mean is None or sd is None else Prior(mean, sd),
        phase=settings.get(f"phase.{name}", default.phase),
        fixed=f"fix.{name}" in settings,
    )
