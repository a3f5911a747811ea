"""What the results of analyses of one fit have in common."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

from sealjax.assessment.fit import Fit
from sealjax.assessment.fit_summary import notes_section, status_section
from sealjax.assessment.output import RESULT_FORMAT, Table, frame, plain
from sealjax.display import Displayed, Section

if TYPE_CHECKING:
    import pandas as pd


class Analysis(Displayed):
    """Wherever it is shown, the doubts about the fit that it rests on come first."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit

    @abstractmethod
    def _tables(self) -> dict[str, Table]:
        """By name, the main one first."""

    @abstractmethod
    def _contents(self) -> dict[str, Any]:
        """The analysis's own keys of the JSON."""

    @abstractmethod
    def _body(self) -> list[Section]: ...

    def _own_warnings(self) -> list[str]:
        return []

    def _notes(self) -> list[str]:
        return self.fit.notes

    @property
    def trustworthy(self) -> bool:
        return True

    @property
    def warnings(self) -> list[str]:
        """The fit's, then the analysis's own."""
        return self.fit.warnings + self._own_warnings()

    @property
    def table(self) -> pd.DataFrame:
        """The main one of `tables`."""
        return self._frame(next(iter(self._tables().values())))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: self._frame(table) for name, table in self._tables().items()}

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`."""
        common = {
            "format": RESULT_FORMAT,
            "stock": self.fit.stock.name,
            "model": self.fit.model,
            "converged": self.fit.converged,
            "trustworthy": self.trustworthy,
            "warnings": self.warnings,
            "notes": self._notes(),
            "assessment_year": self.fit.assessment_year,
        }
        result: dict[str, Any] = plain(common | self._contents())
        return result

    def _sections(self) -> list[Section]:
        solution = self.fit._solution
        return [status_section(solution), *self._body(), notes_section(self._notes())]

    def _frame(self, table: Table) -> pd.DataFrame:
        return frame(table, warnings=self.warnings)
