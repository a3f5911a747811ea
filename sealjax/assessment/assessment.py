"""A whole assessment: the fit, its bootstrap and the advice together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from sealjax.assessment.advice import Advice
from sealjax.assessment.bootstrap import Bootstrap
from sealjax.assessment.bootstrap_summary import bootstrap_section
from sealjax.assessment.fit import Fit
from sealjax.assessment.fit_summary import notes_section
from sealjax.assessment.output import RESULT_FORMAT
from sealjax.display import Displayed, Section

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Assessment(Displayed):
    """The result of `sealjax.assess`. A fit that did not converge has no bootstrap or advice."""

    fit: Fit
    bootstrap: Bootstrap | None
    advice: Advice | None

    @property
    def trustworthy(self) -> bool:
        return self.bootstrap is not None and self.bootstrap.trustworthy

    @property
    def warnings(self) -> list[str]:
        parts = (self.fit, self.bootstrap, self.advice)
        return list(dict.fromkeys(warning for part in parts if part for warning in part.warnings))

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = self.fit.tables() | (self.advice.tables() if self.advice else {})
        resampled = self.bootstrap.tables() if self.bootstrap else {}
        return tables | {f"bootstrap_{name}": table for name, table in resampled.items()}

    def to_dict(self) -> dict[str, Any]:
        """What `sealjax assess --json` prints."""
        return {
            "format": RESULT_FORMAT,
            "trustworthy": self.trustworthy,
            "warnings": self.warnings,
            "fit": self.fit.to_dict(),
            "bootstrap": self.bootstrap.to_dict() if self.bootstrap else None,
            "advice": self.advice.to_dict() if self.advice else None,
        }

    def _sections(self) -> list[Section]:
        *tables, notes = self.fit._sections()
        if self.bootstrap is None or self.advice is None:
            refusal = Section(lines=["No bootstrap and no advice: the fit did not converge."])
            return [*tables, refusal, notes]
        status, options = self.advice._body()
        unsaid = [warning for warning in status.warnings if warning not in self.bootstrap.warnings]
        resampled = bootstrap_section(self.bootstrap._sample)
        notes = notes_section(self.advice.notes)
        return [*tables, resampled, replace(status, warnings=unsaid), options, notes]
