"""A whole assessment: the fit and its bootstrap together."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from sealjax.assessment.bootstrap import Bootstrap
from sealjax.assessment.bootstrap_summary import bootstrap_section
from sealjax.assessment.fit import Fit
from sealjax.assessment.output import RESULT_FORMAT
from sealjax.display import Displayed, Section


@dataclass(frozen=True, repr=False)
class Assessment(Displayed):
    """The result of `sealjax.assess`. A fit that did not converge has no bootstrap."""

    fit: Fit
    bootstrap: Bootstrap | None

    @property
    def trustworthy(self) -> bool:
        return self.bootstrap is not None and self.bootstrap.trustworthy

    def to_dict(self) -> dict[str, Any]:
        """What `sealjax assess --json` prints."""
        return {
            "format": RESULT_FORMAT,
            "trustworthy": self.trustworthy,
            "fit": self.fit.to_dict(),
            "bootstrap": self.bootstrap.to_dict() if self.bootstrap else None,
        }

    def _sections(self) -> list[Section]:
        *tables, notes = self.fit._sections()
        if self.bootstrap is None:
            return [*tables, Section(lines=["No bootstrap: the fit did not converge."]), notes]
        return [*tables, bootstrap_section(self.bootstrap._sample), notes]
