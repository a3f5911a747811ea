"""A retrospective analysis: refits to the data as they were in earlier years."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.display import Section
from sealjax.errors import InputError
from sealjax.inference.analyses.refits import Refits
from sealjax.inference.case import Case
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table, rows_of
from sealjax.settings import limits
from sealjax.settings.values import whole_argument

if TYPE_CHECKING:
    import pandas as pd


def _data_years(case: Case) -> list[int]:
    """Return the year of each row that can be dropped."""
    return [year for own in case.observations if own.omit_keys for year in own.years or ()]


def run_retrospective(fit: ModelFit, peels: int, by: str) -> Retrospective:
    """Refit with the latest data dropped, up to `peels` times.

    With `by` "year", each peel drops one more year. With "survey", each peel goes back to the year
    before the next one that has data.
    """
    solution = solution_of(fit)
    case = solution.case
    peels = whole_argument("The number of peels", peels, 1, limits.MOST_YEARS)
    if by not in ("year", "survey"):
        raise InputError(f"Peel by year or by survey, not by '{by}'.")
    case.require_terms("A retrospective")
    if not (dated := set(_data_years(case))):
        raise InputError("A retrospective needs the years of the data. Give a term its time.")
    years = range(case.last_data_year - 1, case.earliest_peel - 1, -1)
    chosen = [year for year in years if by == "year" or year + 1 in dated][:peels]
    if not chosen:
        noun = case.observations[0].heading
        raise InputError(f"There is nothing to peel: no earlier year has a {noun} to fit.")
    solution.require_convergence("A retrospective")
    return Retrospective(fit, {year: fit.refit(case.peel(year)) for year in chosen}, peels)


class Retrospective(Refits):
    """The result of `sealjax.retrospective`.

    Attributes
    ----------
    fits : dict
        The fit of each peel, under the last year that it keeps.
    """

    def __init__(self, fit: ModelFit, fits: dict[int, Any], asked: int) -> None:
        super().__init__(fit, fits)
        self._asked = asked

    @property
    def _index(self) -> str:
        return "assessment_year"

    def _year_of(self, key: Any) -> int:
        case = self._solution.case
        return min(int(key - case.years[0]), case.now)

    @property
    def _compared(self) -> tuple[str, ...]:
        return self._solution.case.series or self._solution.case.columns

    @property
    def mohns_rho(self) -> dict[str, float]:
        """Mohn's rho: the mean relative difference of the peels from the whole fit.

        Each peel that converged is compared in its own last year, or in the year of the whole fit's
        headline results if that is earlier. Rho is given for each series or, if the model has none,
        for each headline result.
        """
        changes = {name: self._change(name) for name in self._compared}
        return {
            name: float(np.nanmean(change)) if np.isfinite(change).any() else np.nan
            for name, change in changes.items()
        }

    @property
    def trajectories(self) -> pd.DataFrame:
        """A row for each peel and each year up to its last."""
        return self._frame(self._trajectories())

    def _own_warnings(self) -> list[str]:
        warnings, case = super()._own_warnings(), self._solution.case
        noun = case.observations[0].heading
        if self.failed:
            warnings.append(f"Mohn's rho leaves out the {self.failed} peels that did not converge.")
        if len(self.fits) < self._asked:
            warnings.append(
                f"Only {len(self.fits)} peels keep a {noun}; {self._asked} were asked for."
            )
        if min(self.fits) >= max(_data_years(case)):
            warnings.append(
                f"No peel drops a {noun}, so this shows little. Peel by survey instead."
            )
        return warnings

    def _trajectories(self) -> Table:
        case = self._solution.case
        parts: Table = {key: [] for key in (self._index, "year", "converged", *case.series)}
        for year, fit in self.fits.items() if case.series else ():
            count = int(year - case.years[0]) + 1
            parts[self._index] += [year] * count
            parts["converged"] += [fit.converged] * count
            parts["year"] += list(case.years[:count])
            for name in case.series:
                parts[name] += list(solution_of(fit).series[name]["estimate"][:count])
        return parts

    def _tables(self) -> dict[str, Table]:
        peels = self._common() | {f"{name}_change": self._change(name) for name in self._compared}
        yearly = {"trajectories": self._trajectories()} if self._solution.case.series else {}
        return {"peels": peels, **yearly}

    def _contents(self) -> dict[str, Any]:
        return {"mohns_rho": self.mohns_rho, "peels": rows_of(self._tables()["peels"])}

    def _body(self) -> list[Section]:
        case = self._solution.case
        rho = ", ".join(f"{case.label(n)} {value:+.3f}" for n, value in self.mohns_rho.items())
        main = case.label(case.main_result)
        caption = f"{main} is in the peel's last year, and Change is against the whole fit then."
        if not case.series:
            caption = f"Change is that of {main} against the whole fit."
        elif (year := case.years[case.now]) < max(self.fits):
            earlier = ", or the peel's last year if earlier" if min(self.fits) < year else ""
            caption = f"{main} is for {year}{earlier}, and Change is against the whole fit then."
        return [self._section("Retrospective", "Peeled to", {}, f"{caption}\nMohn's rho: {rho}.")]
