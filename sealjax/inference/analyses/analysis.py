"""What the results of analyses of one fit have in common."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

from sealjax.display import Section
from sealjax.inference.fit import solution_of
from sealjax.inference.result import BaseResult
from sealjax.inference.solution import Solution
from sealjax.inference.summary import notes_section, status_section

if TYPE_CHECKING:
    import pandas as pd

# A table that compares fits has room for this many parameters. The export has them all.
MOST_PRINTED_PARAMETERS = 10


class Analysis(BaseResult):
    """An analysis of `fit`. Wherever it is shown, the warnings about that fit come first."""

    def __init__(self, fit: Any) -> None:
        self.fit = fit

    @abstractmethod
    def _contents(self) -> dict[str, Any]:
        """Return the analysis's own keys of the JSON."""

    @abstractmethod
    def _body(self) -> list[Section]:
        """Return the analysis's own part of the summary."""

    def _own_warnings(self) -> list[str]:
        return []

    def _notes(self) -> list[str]:
        return list(self.fit.notes)

    @property
    def _solution(self) -> Solution:
        return solution_of(self.fit)

    @property
    def warnings(self) -> list[str]:
        """The fit's warnings, and then the analysis's own."""
        return [*self.fit.warnings, *self._own_warnings()]

    @property
    def table(self) -> pd.DataFrame:
        """The main table, which is the first of `tables`."""
        return self._frame(next(iter(self._tables().values())))

    def _json(self) -> dict[str, Any]:
        return {
            **self._solution.case.about,
            "converged": self.fit.converged,
            "trustworthy": self.trustworthy,
            "warnings": self.warnings,
            "notes": self._notes(),
            **self._contents(),
        }

    def _sections(self) -> list[Section]:
        return [status_section(self._solution), *self._body(), notes_section(self._notes())]
