"""A stock, a model and settings, checked against each other and ready for the engine."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sealjax.engine.parameters import PARAMETER_INPUTS, Floats, Parameter, Prior, parameter_inputs
from sealjax.engine.problem import Inputs
from sealjax.errors import InputError
from sealjax.models import MODELS, chosen_model, model_named
from sealjax.models.model import Model
from sealjax.stock.scenario import Scenario, scenario
from sealjax.stock.settings import COVARIATE_FILE, Settings, form_of, merged, read_settings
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

    def changed(self, settings: Settings | None) -> Case:
        return self.with_checked(checked_changes(self.model, settings))

    def with_checked(self, changes: Settings) -> Case:
        """Only what the changes touch is built again, which is what keeps a sweep quick."""
        if self.drawn:
            raise InputError("This fit is of a replicate's draws. Go on from the stock's own fit.")
        resolved = self.scenario.changed(merged(self.settings, changes), changes)
        touched = {key.split(".")[1] for key in changes if "." in key}
        kept = {p.name: p for p in self.parameters if p.name not in touched}
        model = _specialised(self.model, resolved.settings, changes)
        # With random effects, the inputs also count the priors for their normal constants.
        same_data = model is self.model and not model.random and all(map(is_of_parameter, changes))
        data = self.inputs if same_data else None
        return _build(resolved, model, {**self.changes, **changes}, self.unused, kept, data)

    def with_parameters_of(self, other: Case, changes: Settings) -> Case:
        """As `with_checked`, given a case whose parameters have had just these changes."""
        resolved = self.scenario.changed(merged(self.settings, changes), ())
        inputs = self.inputs | {key: other.inputs[key] for key in PARAMETER_INPUTS}
        changes = {**self.changes, **changes}
        return Case(self.model, resolved, other.parameters, inputs, changes, self.unused)


def make_case(
    stock: Stock, model_name: str | Model | None = None, settings: Settings | None = None
) -> Case:
    model = (model_named(stock.model) if model_name is None else chosen_model(model_name)).under({})
    check_stock_settings(stock)
    inherited = stock.model_settings.get(model.extends, {})
    own = merged(model.defaults, stock.settings)
    own = merged(own, {key: value for key, value in inherited.items() if takes(model, key)})
    own = merged(own, stock.model_settings.get(model.name, {}))
    usable = {key: value for key, value in own.items() if takes(model, key)}
    changes = checked_changes(model, settings)
    everywhere = [*own, *(key for others in stock.model_settings.values() for key in others)]
    # Another model's priors and starts are no loss, but its ice years, say, are data.
    lacked = (key for key in everywhere if not takes(model, key))
    lost = (key for key in lacked if key in own or not is_of_parameter(key))
    unused = tuple(dict.fromkeys(re.sub(r"^(covariates\.\w+)\..*", r"\1", key) for key in lost))
    resolved = scenario(stock, merged(usable, changes))
    return _build(resolved, _specialised(model, resolved.settings, changes), changes, unused, {})


def _specialised(model: Model, settings: Settings, changes: Settings) -> Model:
    if model.optional is None:
        return model
    model = model.under(settings)
    for key, value in changes.items():
        form, name = form_of(key)
        if "NAME" in form and value is not None and name not in model.names:
            raise InputError(
                f"The setting {key} is for {name}, which these settings do not call for. "
                f"The parameters are {', '.join(model.names)}."
            )
    return model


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


def checked_changes(model: Model, settings: Settings | None) -> dict[str, Any]:
    changes = read_settings(settings, model.names)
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


def _build(
    resolved: Scenario,
    model: Model,
    changes: Settings,
    unused: tuple[str, ...],
    kept: dict[str, Parameter],
    data: Inputs | None = None,
) -> Case:
    stock, settings = resolved.stock, resolved.settings
    if missing := list(model.missing(resolved)):
        raise InputError(
            f"To run {stock.name}, the model {model.name} needs {'; and '.join(missing)}."
        )
    parameters = []
    for default in model.parameters:
        try:
            parameters.append(kept.get(default.name) or _parameter(default, settings, changes))
        except InputError as error:
            keys = [key for key in settings if form_of(key)[1] == default.name]
            if changes.keys() & keys:
                raise
            places = dict.fromkeys(stock.origins[key] for key in keys if key in stock.origins)
            raise InputError(f"{'; '.join(places) or stock.name}: {error}") from None
    inputs = {**(data or model.inputs(resolved)), **parameter_inputs(parameters)}
    return Case(model, resolved, tuple(parameters), inputs, changes, unused)


def _parameter(default: Parameter, settings: Settings, changes: Settings) -> Parameter:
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
    narrowed = changes.keys() & {f"bounds.{name}.lower", f"bounds.{name}.upper"}
    if start is None or (narrowed and f"start.{name}" not in changes):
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
