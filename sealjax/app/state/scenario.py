"""A stock fitted under a model and the user's changes."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import sealjax
from sealjax import Advice, Fit, InputError, Posterior, Stock
from sealjax.assessment.advice.advice import run_advice
from sealjax.assessment.resolver import StockResolver
from sealjax.engine.optimize.convergence import FIXED
from sealjax.inference.fit import solution_of
from sealjax.inference.output import plain
from sealjax.inference.summary import brief_warnings
from sealjax.io.files import as_path
from sealjax.io.results.quick_look import QUICK_LOOK, is_quick_look
from sealjax.models import model_named
from sealjax.report.commands import typed
from sealjax.report.warnings import predictive_doubts
from sealjax.stock.settings import COVARIATE_FILE, form_of


def place_of(stock: str) -> str:
    """Return a bundled stock's name as it is, and a path as one that works from any folder."""
    try:
        path = Path(stock).expanduser()
        return path.resolve().as_posix() if stock and path.exists() else stock
    except (OSError, RuntimeError):
        return stock


def _with_whole_path(key: str, value: Any) -> Any:
    """Return a setting's value, with a file's path made absolute for use in pins and commands."""
    return whole_path(value) if value and form_of(key)[0] == COVARIATE_FILE else value


def read_changes(resolver: StockResolver, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Check settings as a fit would, and return them in the form that pins and commands hold.

    A whole array becomes a setting for each element. A covariate's file stays as its path.
    """
    changes: dict[str, Any] = {}
    for key, value in settings.items():
        read = resolver.read({key: value})
        changes |= {key: _with_whole_path(key, read[key])} if key in read else read
    return changes


def whole_path(text: str) -> str:
    """Return an absolute path, with forward slashes."""
    return as_path(text).absolute().as_posix()


def stored(text: Any) -> Any:
    """Read a pin's setting. sealjax wrote it, so 12.345 is a decimal and not a typed count."""
    try:
        value = json.loads(text)
    except (ValueError, TypeError, RecursionError):
        return text
    return value if isinstance(value, float | list) else text


@dataclass(frozen=True, eq=False)
class LoadedStock:
    """A stock as it was read from its `place`, with its unchanged fit under each model so far."""

    place: str
    stock: Stock
    _base_fits: dict[str, Fit | None] = field(default_factory=dict)

    @classmethod
    def read(cls, place: str) -> LoadedStock:
        """Read a stock from its name or path."""
        return cls(place, sealjax.load(place))

    def base_fit(self, model: str) -> Fit | None:
        """Return the fit with no changes, or None if the model cannot run without a setting.

        The name may come from a pin, so it is looked up by `model_named`, which runs no file.
        """
        if model not in self._base_fits:
            try:
                self._base_fits[model] = sealjax.fit(self.stock, model_named(model))
            except InputError:
                self._base_fits[model] = None
        return self._base_fits[model]

    def under(self, model: str | None, settings: Mapping[str, Any]) -> FittedScenario:
        """Fit a scenario. It starts from the base fit, so the order of changes cannot matter."""
        model = model or self.stock.model
        chosen = model_named(model)
        changes = read_changes(StockResolver(self.stock, chosen.under({})), settings)
        base = self.base_fit(model)
        fit = base.refit(changes) if base else sealjax.fit(self.stock, chosen, changes)
        return FittedScenario(self, changes, fit, run_advice(fit) if fit.converged else None)


@dataclass(frozen=True, eq=False)
class FittedScenario:
    """A stock's fit under the user's `changes`. It has advice only if it converged.

    With a `posterior`, its advice and its `results` are the posterior's.
    """

    source: LoadedStock
    changes: Mapping[str, Any]
    fit: Fit
    advice: Advice | None
    posterior: Posterior | None = None

    @property
    def is_quick_look(self) -> bool:
        """Whether the fit is only a quick look, whether or not its posterior is known."""
        return is_quick_look(self.fit)

    @property
    def basis(self) -> str:
        """The words for what the numbers are from, or "" for a fit that is the full answer."""
        return "posterior" if self.posterior else QUICK_LOOK if self.is_quick_look else ""

    @property
    def model(self) -> str:
        """The model's name."""
        return self.fit.model

    @cached_property
    def results(self) -> dict[str, Any]:
        """The fit's numbers, as in its JSON. A posterior's means and SDs take their place."""
        results = self.fit.to_dict()
        if self.posterior is None:
            return results
        drawn, case = plain(self.posterior._draws.summary()), solution_of(self.fit).case

        def as_estimate(row: dict[str, Any]) -> dict[str, Any]:
            return {**row, "estimate": row["mean"], "se": row["sd"]}

        for part in ("parameters", "derived"):
            results[part] = {name: as_estimate(row) for name, row in drawn[part].items()}
        for parameter in (parameter for parameter in case.sampled.parameters if parameter.fixed):
            results["parameters"][parameter.name]["status"] = FIXED
        series = {name: as_estimate(drawn["trajectory"][name]) for name in case.series}
        return results | {"trajectory": {"year": drawn["trajectory"]["year"], **series}}

    @property
    def warnings(self) -> list[str]:
        """The warnings of the fit, the sampler, the advice and the predictive checks."""
        return [*(self.advice or self.fit).warnings, *predictive_doubts(self)]

    @property
    def short_warnings(self) -> list[str]:
        """A few words for each warning that makes the numbers doubtful."""
        return brief_warnings(solution_of(self.fit), self.fit.flags)

    @property
    def in_words(self) -> str:
        """The changes, as KEY=VALUE with commas between."""
        return ", ".join(f"{key}={typed(value)}" for key, value in self.changes.items())

    def same_as(self, other: FittedScenario) -> bool:
        """Tell whether another scenario has the same stock, model and changes."""
        return (self.source, self.model, self.changes) == (other.source, other.model, other.changes)

    def today(self, series: str) -> dict[str, Any]:
        """Return a series' estimate, SE and interval in the assessment year."""
        trajectory = self.results["trajectory"]
        now = trajectory["year"].index(self.fit.assessment_year)
        return {key: column[now] for key, column in trajectory[series].items()}
