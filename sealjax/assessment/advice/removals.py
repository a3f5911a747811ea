"""The removals that go on beside the quota, and the seals that are struck and lost."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

import numpy as np

from sealjax.assessment.case import StockCase
from sealjax.engine.parameters import Floats
from sealjax.inference.output import Table
from sealjax.models.integrated.removals import latest_recovery, other_removals, quota_source
from sealjax.models.wgharp import pups_and_one_plus

RECENT_YEARS = 5


def recent_years(case: StockCase) -> int:
    """Return the number of past years whose mean is the current catch."""
    return int(
        min(case.settings.get("advice.recent_years", RECENT_YEARS), case.scenario.timeline.now)
    )


def has_other_removals(case: StockCase) -> bool:
    """Tell whether the stock or the settings of a `case` name any source of removals."""
    named = any(key.startswith(("other_removals.", "quota_source")) for key in case.settings)
    return named or case.scenario.stock.removals is not None


@dataclass(frozen=True)
class FutureRemovals:
    """All that a future year's hunts and fisheries kill, given the quota, under a `case`.

    Each pair of numbers is for pups and for 1+ seals. Only a model that counts the seals that are
    struck and lost in its past years counts them in the future.
    """

    case: StockCase

    @property
    def _is_modelled(self) -> bool:
        """Whether the model itself adds the losses and the other removals to the future catch."""
        return "other_kills" in self.case.inputs

    @cached_property
    def source(self) -> str:
        """The source that takes the quota, or "" if the stock names none."""
        return quota_source(self.case.scenario)

    @cached_property
    def others(self) -> dict[str, Floats]:
        """The yearly pair that each other source reports."""
        return other_removals(self.case.scenario)

    def warnings(self) -> Iterator[str]:
        """Yield a warning for each source that the user set, and that may not count as meant."""
        table, keys = self.case.scenario.stock.removals, self.case.changes
        known = {source.lower(): source for source in (table.sources if table else ())}
        if any(key.startswith(f"other_removals.{self.source}.") for key in keys):
            yield (
                f"The other removals that are set for {self.source} are not used, because "
                f"{self.source} takes the quota. Give them as a catch option, or set quota_source "
                "to another source."
            )
        for name in (name for name in self.others if name not in known.values()):
            for alike in get_close_matches(name.lower(), known, n=1, cutoff=0.8):
                yield (
                    f"The removals of {name} count as a new source, on top of those of "
                    f"{known[alike]}. If they are the same, write {known[alike]}."
                )

    def recovery(self, source: str) -> Floats:
        """Return the pair of shares of a `source`'s kills that it lands or reports."""
        return latest_recovery(self.case.scenario, source) if self._is_modelled else np.ones(2)

    @property
    def other_reports(self) -> Floats:
        """The yearly pair that all the other sources report."""
        return np.asarray(sum(self.others.values(), np.zeros(2)))

    @cached_property
    def other_kills(self) -> float:
        """The seals that all the other sources kill in a year."""
        return float(sum((own / self.recovery(name)).sum() for name, own in self.others.items()))

    def quota_kills(self, landed: Floats) -> float:
        """Return the seals that are killed to land the pair `landed`."""
        return float((landed / self.recovery(self.source)).sum())

    def future_catch(self, quota: Floats) -> Floats:
        """Return the model's future catch in each year of the timeline, given the `quota`."""
        if self._is_modelled or not self.others:
            return quota
        is_future = np.arange(len(quota))[:, None] >= self.case.scenario.timeline.now
        return np.asarray(quota + is_future * self.other_reports)

    def current(self) -> Floats:
        """Return the mean pair that the quota's source has landed in the recent years."""
        scenario, time = self.case.scenario, self.case.scenario.timeline
        years = np.arange(time.now - recent_years(self.case), time.now)
        caught = pups_and_one_plus(scenario.past_catch)[years]
        if table := scenario.stock.removals:
            # The settings may have changed the past catches, so the table gives only the shares.
            reported = table.reported[years + time.first_year - table.first_year]
            own, whole = reported[:, table.sources.index(self.source)], reported.sum(axis=1)
            caught = caught * np.divide(own, whole, out=np.ones_like(own), where=whole > 0)
        return np.asarray(caught.mean(axis=0))

    def columns(self, landed: Floats) -> dict[str, float]:
        """Return the yearly removals under an option that lands the pair `landed`."""
        others, killed = self.other_reports.sum(), self.quota_kills(landed) + self.other_kills
        lost = max(killed - others - landed.sum(), 0.0) if self._is_modelled else 0.0
        return {"other_removals": float(others), "struck_and_lost": float(lost), "killed": killed}

    def record(self) -> Table | None:
        """Return the sources for the JSON, or None if the quota is all that is killed."""
        if not (self.source or self.others):
            return None

        def lost(source: str) -> Table:
            return dict(zip(("pups_lost", "one_plus_lost"), 1 - self.recovery(source), strict=True))

        others = {
            name: {"pups": pups, "one_plus": one_plus, **lost(name)}
            for name, (pups, one_plus) in self.others.items()
        }
        return {"quota_source": self.source or None, **lost(self.source), "others": others}
