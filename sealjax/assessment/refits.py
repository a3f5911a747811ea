"""Refits to less of the data: retrospective peels, and each survey left out in turn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.assessment.fit import Fit
from sealjax.assessment.fit_summary import SERIES_LABELS, doubts_in_brief
from sealjax.assessment.output import Table, rows_of
from sealjax.assessment.result import Analysis
from sealjax.display import Section, figure, seals
from sealjax.errors import InputError
from sealjax.models.model import DERIVED, SERIES
from sealjax.stock import limits
from sealjax.stock.values import whole_argument

if TYPE_CHECKING:
    import pandas as pd


class Refits(Analysis):
    """`fits` has each refit whole, and `table` a row for each."""

    fits: dict[Any, Fit]
    _index: str

    @property
    def failed(self) -> int:
        return sum(not fit.converged for fit in self.fits.values())

    @property
    def trustworthy(self) -> bool:
        return self.failed < len(self.fits)

    def _own_warnings(self) -> list[str]:
        return [
            f"{self._index.replace('_', ' ').capitalize()} {key}: {fit.warnings[0]}"
            for key, fit in self.fits.items()
            if not fit.converged
        ]

    def _common(self) -> Table:
        solutions = [fit._solution for fit in self.fits.values()]
        table: Table = {
            self._index: list(self.fits),
            "converged": [solution.optimum.converged for solution in solutions],
            "flags": [" ".join(fit.flags) for fit in self.fits.values()],
        }
        estimates = [solution.estimates(solution.headline) for solution in solutions]
        for at, name in enumerate((*solutions[0].case.model.names, *SERIES, *DERIVED)):
            table[name] = np.array([own["estimate"][at] for own in estimates])
            table[f"{name}_se"] = np.array([own["se"][at] for own in estimates])
        return table

    def _change(self, name: str) -> Any:
        """Each refit's stock in its own assessment year, relative to the whole fit's then."""
        solution = self.fit._solution
        changes = []
        for fit in self.fits.values():
            now = fit._solution.case.scenario.timeline.now
            ratio = fit._solution.report.values[name][now] / solution.report.values[name][now]
            changes.append(ratio - 1 if fit.converged else np.nan)
        return np.array(changes)

    def _section(self, title: str, first: str, more: dict[str, list[str]], caption: str) -> Section:
        solution, table = self.fit._solution, next(iter(self._tables().values()))
        names = solution.case.model.names
        rows = []
        for at, row in enumerate(rows_of(table)):
            cells = [*(figure(row[name]) for name in names), seals(row["total"])]
            cells += [
                f"{row['total_change']:+.1%}",
                f"{row['D']:.2f}",
                *(c[at] for c in more.values()),
            ]
            doubts = "; ".join(doubts_in_brief(solution, row["flags"].split()))
            shown = cells if row["converged"] else ["-"] * len(cells)
            rows.append([str(row[self._index]), *shown, doubts])
        header = (first, *names, "Total", "Change", "D", *more, "")
        return Section(title, (), self._own_warnings(), header, rows, caption)


class Retrospective(Refits):
    """The result of `sealjax.retrospective`. `fits` is by assessment year."""

    _index = "assessment_year"

    def __init__(self, fit: Fit, peels: int, by: str) -> None:
        super().__init__(fit)
        peels = whole_argument("The number of peels", peels, 1, limits.MOST_YEARS)
        if by not in ("year", "survey"):
            raise InputError(f"Peel by year or by survey, not by '{by}'.")
        scenario = fit._solution.case.scenario
        surveyed = sorted({survey.year for survey in scenario.surveys}, reverse=True)
        earliest = max(surveyed[-1], scenario.timeline.first_year + 1)
        years = range(fit.assessment_year - 1, earliest - 1, -1)
        chosen = [year for year in years if by == "year" or year + 1 in surveyed][:peels]
        if not chosen:
            raise InputError("There is nothing to peel: no earlier year has a survey to fit.")
        fit._solution.require_convergence("A retrospective")
        self._asked = peels
        self.fits = {year: fit.refit({"assessment_year": year}) for year in chosen}

    @property
    def mohns_rho(self) -> dict[str, float]:
        """The mean relative difference of the converged peels' last years from the whole fit."""
        changes = {name: self._change(name) for name in SERIES}
        return {
            name: float(np.nanmean(c)) if self.trustworthy else np.nan
            for name, c in changes.items()
        }

    @property
    def trajectories(self) -> pd.DataFrame:
        return self._frame(self._tables()["trajectories"])

    def _own_warnings(self) -> list[str]:
        warnings = super()._own_warnings()
        if self.failed:
            warnings.append(f"Mohn's rho leaves out the {self.failed} peels that did not converge.")
        if len(self.fits) < self._asked:
            warnings.append(
                f"Only {len(self.fits)} peels keep a survey; {self._asked} were asked for."
            )
        surveys = len(self.fit._solution.case.scenario.surveys)
        if all(len(fit._solution.case.scenario.surveys) == surveys for fit in self.fits.values()):
            warnings.append("No peel drops a survey, so this shows little. Peel by survey instead.")
        return warnings

    def _tables(self) -> dict[str, Table]:
        peels = self._common() | {f"{name}_change": self._change(name) for name in SERIES}
        parts: dict[str, list[Any]] = {
            key: [] for key in (self._index, "year", "converged", *SERIES)
        }
        for year, fit in self.fits.items():
            time = fit._solution.case.scenario.timeline
            parts[self._index] += [year] * (time.now + 1)
            parts["converged"] += [fit.converged] * (time.now + 1)
            parts["year"] += list(time.years[: time.now + 1])
            for name in SERIES:
                parts[name] += list(fit._solution.report.values[name][: time.now + 1])
        return {"peels": peels, "trajectories": parts}

    def _contents(self) -> dict[str, Any]:
        return {"mohns_rho": self.mohns_rho, "peels": rows_of(self._tables()["peels"])}

    def _body(self) -> list[Section]:
        rho = ", ".join(
            f"{SERIES_LABELS[name]} {value:+.3f}" for name, value in self.mohns_rho.items()
        )
        caption = (
            "Total is in the peel's last year, and Change is against the whole fit then.\n"
            f"Mohn's rho: {rho}."
        )
        return [self._section("Retrospective", "Peeled to", {}, caption)]


class LeaveOneOut(Refits):
    """The result of `sealjax.leave_one_out`. `fits` is by the survey left out."""

    _index = "survey"

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        self._surveys = fit._solution.case.scenario.surveys
        if len(self._surveys) < 2:
            raise InputError("Leaving out a survey takes at least two.")
        fit._solution.require_convergence("Leaving out surveys")
        self.fits = {s.label: fit.refit({f"surveys.{s.label}.omit": True}) for s in self._surveys}

    def _tables(self) -> dict[str, Table]:
        predictions = [
            self.fits[survey.label]._solution.estimates((f"pups[{survey.year}]",))
            for survey in self._surveys
        ]
        predicted, se = (np.array([p[key][0] for p in predictions]) for key in ("estimate", "se"))
        observed, sd = np.transpose([(survey.pups, survey.sd) for survey in self._surveys])
        if (scaled := self.fit._solution.case.inputs.get("scaled_surveys")) is not None:
            scales = [fit._solution.report.values["kappa"] for fit in self.fits.values()]
            sd = sd * np.where(scaled[: len(sd)], scales, 1)
        table = self._common() | {"total_change": self._change("total"), "observed": observed}
        table |= {"predicted": predicted, "residual": (observed - predicted) / np.hypot(se, sd)}
        return {"left_out": table}

    def _contents(self) -> dict[str, Any]:
        return {"left_out": rows_of(self._tables()["left_out"])}

    def _body(self) -> list[Section]:
        table = self._tables()["left_out"]
        more = {key.capitalize(): list(map(seals, table[key])) for key in ("observed", "predicted")}
        more["Miss"] = [f"{miss:+.2f}" for miss in table["residual"]]
        caption = (
            f"Total is for {self.fit.assessment_year}. Miss is the survey less its prediction from "
            "the others, in their joint SE."
        )
        return [self._section("One survey left out", "Without", more, caption)]
