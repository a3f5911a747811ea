"""The kinds of data that a scenario can leave out whole."""

from __future__ import annotations

from typing import Any, NamedTuple

from sealjax.app.state.scenario import FittedScenario
from sealjax.assessment.fit import case_of
from sealjax.assessment.resolver import takes
from sealjax.models.integrated.environment import CLIMATE, ice_labels
from sealjax.settings.changes import Settings
from sealjax.stock.covariates import covariate_labels


class OptionalData(NamedTuple):
    """A kind of data. Its `keys` are the setting that omits it, or the covariates that hold it."""

    label: str
    keys: tuple[str, ...]

    @property
    def _is_omitted_by_setting(self) -> bool:
        return self.keys[0].endswith(".omit")

    def is_used(self, settings: Settings) -> bool:
        """Tell whether a fit with these `settings` uses the data."""
        if self._is_omitted_by_setting:
            return not settings.get(self.keys[0])
        return any(f"covariates.{label}" in self.keys for label in covariate_labels(settings))

    def changed(self, changes: Settings, usual: Settings, used: bool) -> dict[str, Any]:
        """Return the `changes` to the `usual` settings, with the data `used` or left out."""
        within = tuple(f"{key}." for key in self.keys)
        kept = {key: value for key, value in changes.items() if not f"{key}.".startswith(within)}
        if used == self.is_used(usual):
            return kept
        return kept | dict.fromkeys(self.keys, not used if self._is_omitted_by_setting else None)


def optional_data(scenario: FittedScenario) -> list[OptionalData]:
    """Return the kinds of data that the stock has, and that the scenario's model can do without."""
    case, stock = case_of(scenario.fit), scenario.source.stock
    if not takes(case.model, "age_samples.omit"):
        return []
    usual = case.resolver.defaults
    has_climate = CLIMATE in covariate_labels(usual)
    keys = {
        "Pregnancy samples": ["pregnancy_samples.omit"] if stock.pregnancy_samples else [],
        "Age samples": ["age_samples.omit"] if stock.age_samples else [],
        "Ice": [f"covariates.{label}" for label in ice_labels(usual).values()],
        "Climate": [f"covariates.{CLIMATE}"] if has_climate else [],
    }
    return [OptionalData(label, tuple(own)) for label, own in keys.items() if own]
