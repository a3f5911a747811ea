"""What the analyses that refit to less of the data have in common."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from sealjax.display import Section, figure
from sealjax.inference.analyses.analysis import MOST_PRINTED_PARAMETERS, Analysis
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table, rows_of
from sealjax.inference.summary import brief_warnings


class Refits(Analysis):
    """An analysis that refits the model to parts of its data.

    `fits` holds each refit as a whole fit, and `table` has a row for each.
    """

    def __init__(self, fit: ModelFit, fits: dict[Any, Any]) -> None:
        super().__init__(fit)
        self.fits = fits

    @property
    @abstractmethod
    def _index(self) -> str:
        """The heading of the keys of `fits`."""

    @abstractmethod
    def _year_of(self, key: Any) -> int:
        """Return the index of the year in which a refit's series are compared."""

    @property
    def failed(self) -> int:
        """How many refits did not converge."""
        return sum(not fit.converged for fit in self.fits.values())

    @property
    def trustworthy(self) -> bool:
        """Whether at least one refit converged."""
        return self.failed < len(self.fits)

    def _own_warnings(self) -> list[str]:
        return [
            f"{self._index.replace('_', ' ').capitalize()} {key}: {fit.warnings[0]}"
            for key, fit in self.fits.items()
            if not fit.converged
        ]

    def _quantity(self, name: str, key: Any) -> str:
        case = self._solution.case
        return f"{name}[{case.years[self._year_of(key)]}]" if name in case.series else name

    def _common(self) -> Table:
        case, fits = self._solution.case, self.fits
        columns = case.columns
        table: Table = {
            self._index: list(fits),
            "converged": [fit.converged for fit in fits.values()],
            "flags": [" ".join(fit.flags) for fit in fits.values()],
        }
        if case.now != case.present:
            table[case.headline_year_key] = [int(case.years[self._year_of(key)]) for key in fits]
        estimates = [
            solution_of(fit).estimates([self._quantity(name, key) for name in columns])
            for key, fit in fits.items()
        ]
        for at, name in enumerate(columns):
            table.setdefault(name, np.array([own["estimate"][at] for own in estimates]))
            table[f"{name}_se"] = np.array([own["se"][at] for own in estimates])
        return table

    def _change(self, name: str) -> Any:
        """Return each refit's result relative to the whole fit's, in the same year for a series."""
        changes = []
        for key, fit in self.fits.items():
            own, at = place = self._solution.locate(self._quantity(name, key))
            before, after = (
                solution.report.values[own][at] * solution.known([place])[0]
                for solution in (self._solution, solution_of(fit))
            )
            changes.append(after / (before or np.nan) - 1 if fit.converged else np.nan)
        return np.array(changes)

    def _section(self, title: str, first: str, more: dict[str, list[str]], caption: str) -> Section:
        case, table = self._solution.case, next(iter(self._tables().values()))
        main, names = case.main_result, case.model.names[:MOST_PRINTED_PARAMETERS]
        before, after = dict.fromkeys([*names, main]), [n for n in case.derived[:1] if n != main]
        rows = []
        for at, row in enumerate(rows_of(table)):
            change = row[f"{main}_change"]
            cells = [figure(row[name]) for name in before]
            cells.append(f"{change:+.1%}" if np.isfinite(change) else "-")
            cells += [*(figure(row[name]) for name in after), *(c[at] for c in more.values())]
            warnings = "; ".join(brief_warnings(self._solution, row["flags"].split()))
            shown = cells if row["converged"] else ["-"] * len(cells)
            rows.append([str(row[self._index]), *shown, warnings])
        header = (first, *map(case.label, before), "Change", *after, *more, "")
        return Section(title, (), self._own_warnings(), header, rows, caption)
