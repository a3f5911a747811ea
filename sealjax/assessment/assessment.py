"""A whole assessment: the fit, its bootstrap and the advice together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from sealjax.assessment.advice.advice import Advice
from sealjax.assessment.fit import Fit
from sealjax.display import Section
from sealjax.inference.analyses.bootstrap import Bootstrap
from sealjax.inference.analyses.draws_summary import bootstrap_section
from sealjax.inference.output import Table, frame
from sealjax.inference.result import BaseResult
from sealjax.inference.summary import notes_section


@dataclass(frozen=True, repr=False)
class Assessment(BaseResult):
    """The result of `sealjax.assess`.

    Attributes
    ----------
    fit : Fit
        The fit.
    bootstrap : Bootstrap or None
        Its bootstrap, or None if the fit did not converge.
    advice : Advice or None
        Its catch advice, or None if the fit did not converge.
    """

    fit: Fit
    bootstrap: Bootstrap | None
    advice: Advice | None

    @property
    def trustworthy(self) -> bool:
        """Whether the fit converged and its bootstrap can be trusted."""
        return self.bootstrap is not None and self.bootstrap.trustworthy

    @property
    def warnings(self) -> list[str]:
        """The warnings of the fit, the bootstrap and the advice, each given once."""
        parts = (self.fit, self.bootstrap, self.advice)
        return list(dict.fromkeys(warning for part in parts if part for warning in part.warnings))

    def _tables(self) -> dict[str, Table]:
        tables = self.fit._tables() | (self.advice._tables() if self.advice else {})
        resampled = self.bootstrap._tables() if self.bootstrap else {}
        return tables | {f"bootstrap_{name}": table for name, table in resampled.items()}

    def _frame(self, table: Table) -> Any:
        failed = {"failed": self.bootstrap.failed} if self.bootstrap else {}
        return frame(table, converged=self.fit.converged, **failed, warnings=self.warnings)

    def _json(self) -> dict[str, Any]:
        return {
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
