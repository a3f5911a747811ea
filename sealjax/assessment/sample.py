"""The fitted replicates of a bootstrap, and what a reader must know about them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from sealjax.assessment.draws import Draws
from sealjax.assessment.output import records
from sealjax.display import figure
from sealjax.engine.health import listed

# Beyond this share, the failed alone could be a whole tail of the interval.
MOST_FAILED = 0.025
FEWEST_FOR_INTERVALS = 200

_UNDERSTATED = 0.7


@dataclass(frozen=True, eq=False)
class Sample(Draws):
    not_resampled: list[str]
    seed: int

    @property
    def failed(self) -> int:
        return self.count - int(self.usable.sum())

    @property
    def trustworthy(self) -> bool:
        return self.failed <= MOST_FAILED * self.count

    @cached_property
    def warnings(self) -> list[str]:
        doubts = self.doubts("replicates")
        return [*self.failures("replicates"), *doubts, *self.not_resampled, *self._understated()]

    def failures(self, noun: str) -> Iterator[str]:
        if self.failed:
            verdict = "" if self.trustworthy else " That is too many to trust the intervals."
            failed = self.share(self.failed, noun)
            yield f"{failed} failed, and are left out of the statistics.{verdict}"
        if self.count < FEWEST_FOR_INTERVALS:
            yield f"The statistics of so few {noun} ({self.count}) are rough. Run thousands."

    def _understated(self) -> Iterator[str]:
        if any(source.kind == "priors" for source in self.sources):
            return
        rows = records(self.parameters)
        narrow = [
            f"{p.name} (SD {figure(row['sd'])} against a delta-method SE of {figure(row['se'])})"
            for p, row in zip(self.solution.case.parameters, rows.values(), strict=True)
            if p.prior and row["sd"] < _UNDERSTATED * row["se"]
        ]
        if narrow:
            yield (
                "Prior means were not resampled, so the bootstrap understates what rests on "
                f"them: {listed(narrow)}. To include them, resample priors too."
            )
