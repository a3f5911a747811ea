"""The fitted replicates of a bootstrap, and what a reader must know about them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from sealjax.display import figure
from sealjax.engine.optimize.convergence import listed
from sealjax.engine.parameters import Mask
from sealjax.inference.batches.draws import Draws
from sealjax.inference.batches.replicates import ended_on_bound
from sealjax.inference.output import records

# Beyond this share, the failed replicates alone could make up a whole tail of the interval.
MOST_FAILED = 0.025
FEWEST_FOR_INTERVALS = 200

_UNDERSTATED = 0.7


@dataclass(frozen=True, eq=False)
class BootstrapDraws(Draws):
    """The fitted replicates of a bootstrap or a self-test.

    `not_resampled` has a sentence for each kind of data that was asked for but that the fit does
    not have. With `new_effects`, each replicate's data were drawn given new random effects.
    """

    not_resampled: list[str]
    seed: int
    new_effects: bool = False

    @property
    def failed(self) -> int:
        """The number of replicates that did not converge."""
        return self.count - int(self.usable.sum())

    @property
    def trustworthy(self) -> bool:
        """Whether few enough replicates failed for the intervals to be trusted."""
        return self.failed <= MOST_FAILED * self.count

    @cached_property
    def warnings(self) -> list[str]:
        """All that a reader must be told about the replicates, the most serious first."""
        flagged = self.flag_warnings("replicates")
        return [*self.failures("replicates"), *flagged, *self.not_resampled, *self._understated()]

    def failures(self, noun: str) -> Iterator[str]:
        """Yield a warning if any replicates failed, or if there are few. `noun` names them."""
        if self.failed:
            verdict = "" if self.trustworthy else " That is too many to trust the intervals."
            failed = self.share(self.failed, noun)
            yield f"{failed} failed, and are left out of the statistics.{verdict}"
        if self.count < FEWEST_FOR_INTERVALS:
            yield f"The statistics of so few {noun} ({self.count}) are rough. Run thousands."

    def _on_bound(self) -> Mask:
        return ended_on_bound(self.solution, self.points)

    def _understated(self) -> Iterator[str]:
        case, priors_held = self.solution.case, all(s.kind != "priors" for s in self.sources)
        same_effects = case.model.random and not (self.new_effects or case.model.only_reml)
        if same_effects and not case.model.innovations:
            yield (
                "Every replicate is simulated about the same, estimated random effects. So their "
                "variance comes out too low, and the intervals of whatever rests on them are too "
                "narrow. Use the delta method, a profile or the posterior for those."
            )
        if not (priors_held or same_effects):
            return
        rows = records(self.parameters).values()
        by_priors: list[str] = []
        others: list[str] = []
        for p, row in zip(case.parameters, rows, strict=True):
            if row["sd"] < _UNDERSTATED * row["se"]:
                (by_priors if p.prior and priors_held else others).append(
                    f"{p.name} (SD {figure(row['sd'])} against a delta-method SE of "
                    f"{figure(row['se'])})"
                )
        if by_priors:
            yield (
                "Prior means were not resampled, so the bootstrap understates what rests on "
                f"them: {listed(by_priors)}. To include them, resample priors too."
            )
        if others and same_effects:
            same = "history of the process" if case.model.innovations else "random effects"
            yield (
                f"Every replicate has the same {same}, so the bootstrap understates "
                f"{listed(others)}. Use the delta method or the posterior for that."
            )
