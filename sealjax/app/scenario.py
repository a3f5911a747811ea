"""A stock, a model and the changes made to it, fitted."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import sealjax
from sealjax import Advice, Fit, InputError, Stock
from sealjax.assessment.resolver import StockResolver
from sealjax.inference.fit import solution_of
from sealjax.inference.summary import brief_warnings
from sealjax.io.files import as_path
from sealjax.models import model_named
from sealjax.settings.numerals import written, written_list
from sealjax.stock.settings import COVARIATE_FILE, form_of


def place_of(stock: str) -> str:
    """A name, or a path that is good from any folder."""
    try:
        path = Path(stock).expanduser()
        return path.resolve().as_posix() if stock and path.exists() else stock
    except (OSError, RuntimeError):
        return stock


def _anchored(key: str, value: Any) -> Any:
    """A file by its whole path, so that pins and commands are good from any folder."""
    return whole_path(value) if value and form_of(key)[0] == COVARIATE_FILE else value


def whole_path(text: str) -> str:
    return as_path(text).absolute().as_posix()


def typed(value: Any) -> str:
    """A setting's value as text that reads back as the same value."""
    if isinstance(value, tuple | list):
        return written_list(map(typed, value))
    if isinstance(value, float):
        return written(value)
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def stored(text: Any) -> Any:
    """The numbers in a pin's setting. No person typed them, so 12.345 is a decimal."""
    try:
        value = json.loads(text)
    except (ValueError, TypeError, RecursionError):
        return text
    return value if isinstance(value, float | list) else text


@dataclass(frozen=True, eq=False)
class Source:
    """A stock as it was read from its `place`, and its plain fit under each model tried."""

    place: str
    stock: Stock
    _plain: dict[str, Fit | None] = field(default_factory=dict)

    @classmethod
    def read(cls, place: str) -> Source:
        return cls(place, sealjax.load(place))

    def plain_fit(self, model: str) -> Fit | None:
        """None if the stock cannot run under this model until something is set.

        The name may come from a pin, so it goes by `model_named`, which runs no file.
        """
        if model not in self._plain:
            try:
                self._plain[model] = sealjax.fit(self.stock, model_named(model))
            except InputError:
                self._plain[model] = None
        return self._plain[model]

    def under(self, model: str | None, settings: Mapping[str, Any]) -> Scenario:
        """Always from the plain fit, so that the order of the changes cannot matter."""
        model = model or self.stock.model
        chosen = model_named(model)
        checked = StockResolver(self.stock, chosen.under({})).read(settings)
        changes = {key: _anchored(key, checked[key]) for key in settings}
        plain = self.plain_fit(model)
        fit = plain.refit(changes) if plain else sealjax.fit(self.stock, chosen, changes)
        return Scenario(self, changes, fit, sealjax.advice(fit) if fit.converged else None)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A fit that did not converge has no advice."""

    source: Source
    changes: Mapping[str, Any]
    fit: Fit
    advice: Advice | None

    @property
    def model(self) -> str:
        return self.fit.model

    @cached_property
    def results(self) -> dict[str, Any]:
        return self.fit.to_dict()

    @property
    def warnings(self) -> list[str]:
        return (self.advice or self.fit).warnings

    @property
    def doubts(self) -> list[str]:
        """A few words for each warning that puts the numbers in doubt."""
        return brief_warnings(solution_of(self.fit), self.fit.flags)

    @property
    def in_words(self) -> str:
        return ", ".join(f"{key}={typed(value)}" for key, value in self.changes.items())

    def same_as(self, other: Scenario) -> bool:
        return (self.source, self.model, self.changes) == (other.source, other.model, other.changes)

    def today(self, series: str) -> dict[str, Any]:
        """The estimate, SE and interval in the assessment year."""
        trajectory = self.results["trajectory"]
        now = trajectory["year"].index(self.fit.assessment_year)
        return {key: column[now] for key, column in trajectory[series].items()}
