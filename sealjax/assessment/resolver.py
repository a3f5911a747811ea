"""Resolve a stock's settings, and the user's over them, for a seal model."""

from __future__ import annotations

import re
from typing import Any

from sealjax.assessment.case import StockCase
from sealjax.assessment.integrated_case import IntegratedCase
from sealjax.errors import InputError
from sealjax.inference.case import Case
from sealjax.inference.resolver import Prepared, Resolver
from sealjax.models import MODELS, chosen_model, model_named
from sealjax.models.integrated.model import IntegratedModel
from sealjax.models.own import is_own
from sealjax.models.seal_model import DERIVED, SERIES, SealModel
from sealjax.settings.changes import Settings
from sealjax.settings.parameter_keys import parameter_key
from sealjax.stock import settings as stock_settings
from sealjax.stock.rows import Problems
from sealjax.stock.scenario import scenario
from sealjax.stock.settings import COVARIATE_FILE, form_of, is_for_own_model, merged, read_settings
from sealjax.stock.stock import Stock

# The first words of the keys that only some models take.
_OWNED = frozenset().union(*(model.settings for model in MODELS.values()))


def make_case(
    stock: Stock, model_name: str | SealModel | None = None, settings: Settings | None = None
) -> StockCase:
    """Return a stock under a model, by default its own, with the user's settings."""
    model = chosen_model(model_named(stock.model) if model_name is None else model_name).under({})
    _check_stock_settings(stock, model)
    if uses_samples(model):
        problems = Problems()
        problems.found += stock.unread
        problems.raise_any()
    case: StockCase = StockResolver(stock, model).case(settings)
    return case


class StockResolver(Resolver):
    """The resolver of one stock under one seal model.

    `unused` lists the stock's settings that this model has no use for.
    """

    merged = staticmethod(stock_settings.merged)
    in_turn = staticmethod(stock_settings.in_turn)
    model: SealModel

    def __init__(self, stock: Stock, model: SealModel) -> None:
        self.stock = stock
        self.case_type = IntegratedCase if isinstance(model, IntegratedModel) else StockCase
        super().__init__(model, {}, model.recursion.data if model.recursion else None)
        inherited = stock.model_settings.get(model.extends, {})
        inherited = {key: value for key, value in inherited.items() if takes(model, key)}
        own = model.defaults
        for layer in (stock.settings, inherited, stock.model_settings.get(model.name, {})):
            changes = self._read_from_stock(layer)
            own = merged(self._with_new_defaults(own, changes), changes)
        self.defaults = {key: value for key, value in own.items() if takes(model, key)}
        everywhere = [*own, *(key for others in stock.model_settings.values() for key in others)]
        # Leaving out another model's priors and starts needs no note. Leaving out its data, such as
        # its ice years, does.
        lacked = (key for key in everywhere if not takes(model, key))
        lost = (key for key in lacked if key in own or not parameter_key(key)[0])
        brief = (re.sub(r"^(covariates\.\w+)\..*", r"\1", key) for key in lost)
        self.unused = tuple(dict.fromkeys(brief))

    def _read_from_stock(self, settings: Settings) -> Settings:
        """Check the stock's settings about the model's arrays and data, which its reader cannot."""
        arrays = {parameter.name for parameter in self.model.parameters if parameter.shape}
        arrays |= {label for label, owner in self.model.owners.items() if owner}
        read: dict[str, Any] = {}
        for key, value in settings.items():
            unchecked = is_for_own_model(key) or parameter_key(key)[1] in arrays
            try:
                own = unchecked and takes(self.model, key)
                read |= self.read({key: value}) if own else {key: value}
            except InputError as error:
                raise self.blame(error, [key]) from None
        return read

    def _with_new_defaults(self, base: Settings, changes: Settings) -> Settings:
        """Return `base` with the default priors of the parameters that new covariates add."""
        if not (self.model.joint_mode and any(key.startswith("covariates.") for key in changes)):
            return base
        before, after = (self.model.under(own).defaults for own in (base, merged(base, changes)))
        return {**{key: after[key] for key in after if key not in before}, **base}

    def resolve(
        self, changes: Settings, base: Settings | None = None, earlier: Settings | None = None
    ) -> Any:
        """Return the case with `changes` over the defaults, or over an earlier case's settings."""
        base = self._with_new_defaults(self.defaults if base is None else base, changes)
        return super().resolve(changes, base, earlier)

    def prepare(self, settings: Settings) -> Prepared:
        """Return the stock's tables under the `settings`, as the inputs of the model."""
        model = self.model.under(settings, self.stock)
        resolved = scenario(self.stock, settings, self.memo.under(settings))
        self._require(list(model.missing(resolved)))
        time, inputs = resolved.timeline, model.inputs(resolved)
        return Prepared(model, inputs, time.years, SERIES, DERIVED, now=time.now, details=resolved)

    def check(self, case: Case) -> None:
        """Refuse a `case` in which a parameter that needs a prior has none and is not fixed."""
        for name in self.model.needs_prior:
            if not {f"priors.{name}.mean", f"fix.{name}"} & case.settings.keys():
                keys = f"priors.{name}.mean and priors.{name}.sd"
                self._require([f"a prior for {name} (the settings {keys})"])

    def _require(self, missing: list[str]) -> None:
        if missing:
            raise InputError(
                f"To run {self.stock.name}, the model {self.model.name} needs "
                f"{'; and '.join(missing)}."
            )

    def read_own(self, typed: Settings) -> dict[str, Any]:
        """Read the settings that only stocks have, and refuse any that the model lacks."""
        changes = read_settings(typed, self.model.names)
        for key in (key for key in changes if not takes(self.model, key)):
            raise InputError(_lacks(self.model, key))
        return changes

    def may_have(self, name: str) -> bool:
        """Tell whether some settings give the model a parameter with this `name`."""
        return _may_have(self.model, name)

    def is_count(self, key: str) -> bool:
        """Tell whether the setting `key` is a number of seals."""
        return super().is_count(key) or stock_settings.is_count(key, ())

    def all_data(self) -> list[Any]:
        """Return all the stock's tables, and the model's own data."""
        stock = self.stock
        tables = [vars(table) if table else None for table in (stock.catches, stock.fecundity)]
        tabled = (stock.pregnancy_samples, stock.removals, stock.herd_shares)
        # Only the tables that are there are listed, so that the others change no fingerprint.
        more = [
            *(vars(table) for table in tabled if table),
            *([sample.year, sample.plus, sample.counts] for sample in stock.age_samples),
            *([] if stock.starting_ages is None else [stock.starting_ages]),
        ]
        return [stock.surveys, *tables, stock.ogives and stock.ogives.proportions, self.data, *more]

    def blame(self, error: InputError, keys: list[str]) -> InputError:
        """Return the `error` with the file and line in which the stock set these `keys`."""
        places = dict.fromkeys(self.stock.origins[key] for key in keys if key in self.stock.origins)
        return InputError(f"{'; '.join(places) or self.stock.name}: {error}")


def _may_have(model: SealModel, name: str) -> bool:
    declared = name in model.names or any(p.name == name for p in model.parameters if p.shape)
    return declared or name in model.owners or bool(re.fullmatch(model.optional_names, name))


def takes(model: SealModel, key: str) -> bool:
    """Tell whether a model has a use for a setting, or for a group of settings."""
    if name := parameter_key(key)[1]:
        return _may_have(model, name)
    word = key.partition(".")[0]
    if word == "data":
        return bool(model.recursion and model.recursion.data)
    if word == "covariates" and not re.fullmatch(
        model.covariates, f"{key}.".split(".")[1] or "ice"
    ):
        return False
    if word == "omit":
        return any(term.omittable for term in model.data_terms)
    return word not in _OWNED or word in model.settings


def uses_samples(model: SealModel) -> bool:
    """Tell whether a model uses the age samples and the other tables of the integrated model."""
    return "age_samples" in model.settings


def _lacks(model: SealModel, key: str) -> str:
    others = [name for name, other in MODELS.items() if takes(other, key)]
    hint = f"It belongs to {' and '.join(others)}."
    if not others:
        hint = f"Its parameters are {', '.join(model.names)}."
    elif key.startswith("covariates.") and "covariates" in model.settings:
        hint = "Its covariates are climate, and ice or ice_AREA."
    return f"The model {model.name} has no setting '{key}'. {hint}"


def _check_stock_settings(stock: Stock, chosen: SealModel) -> None:
    """Refuse a stock's setting that no model takes, or that its own model does not take."""
    for own in (stock.settings, *stock.model_settings.values()):
        for key in (key for key in own if form_of(key)[0] == COVARIATE_FILE and own[key]):
            raise InputError(
                f"{_from(stock, key)}Give {key} by year here, or name its file in --set."
            )
    models = (*MODELS.values(), model_named(stock.model), chosen)
    for key in stock.settings:
        # The stock's own model may not be loaded, and then its settings cannot be judged.
        unknowable = is_own(stock.model) and is_for_own_model(key)
        if not (unknowable or any(takes(model, key) for model in models)):
            raise InputError(_from(stock, key) + _lacks(model_named(stock.model), key))
    for name, settings in stock.model_settings.items():
        for key in settings:
            if not takes(model_named(name), key):
                raise InputError(_from(stock, key) + _lacks(model_named(name), key))


def _from(stock: Stock, key: str) -> str:
    return f"{stock.origins[key]}: " if key in stock.origins else ""
