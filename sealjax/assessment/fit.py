"""The result of a fit, as users see it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sealjax.assessment.fit_summary import fit_summary
from sealjax.assessment.output import RESULT_FORMAT, Table, frame, plain, records
from sealjax.assessment.solution import Solution, solve
from sealjax.display import Displayed, Section
from sealjax.engine.minimise import LEAST_SQUARES
from sealjax.models.model import DERIVED
from sealjax.stock.settings import Settings
from sealjax.stock.stock import Stock

if TYPE_CHECKING:
    import pandas as pd


class Fit(Displayed):
    """The result of `sealjax.fit`. Print it, or see it in a notebook, for a summary."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution

    @property
    def stock(self) -> Stock:
        return self._solution.case.scenario.stock

    @property
    def model(self) -> str:
        return self._solution.case.model.name

    @property
    def settings(self) -> dict[str, Any]:
        """The stock's settings with the caller's over them."""
        return dict(self._solution.case.settings)

    @property
    def assessment_year(self) -> int:
        return self._solution.case.scenario.timeline.assessment_year

    @property
    def solver(self) -> str:
        return self._solution.solver

    @property
    def start(self) -> str:
        """The first start that led here: 'warm', 'given', 'moved' or 'automatic'."""
        return self._solution.start

    @property
    def converged(self) -> bool:
        return self._solution.optimum.converged

    @property
    def objective(self) -> float:
        return self._solution.objective

    @property
    def warnings(self) -> list[str]:
        return [flag.message for flag in self._solution.flags]

    @property
    def flags(self) -> list[str]:
        """A code for each warning, for programs to test."""
        return [flag.code for flag in self._solution.flags]

    @property
    def notes(self) -> list[str]:
        """Files, data and settings that were left out."""
        return self._solution.case.notes

    @property
    def parameters(self) -> pd.DataFrame:
        return self._frame(self._solution.parameters)

    @property
    def derived(self) -> pd.DataFrame:
        return self._frame(self._solution.estimates(DERIVED))

    @property
    def trajectory(self) -> pd.DataFrame:
        """A row a year: pups, one_plus, total and the model's own, with _se, _lower and _upper."""
        columns: Table = {"year": self._solution.case.scenario.timeline.years}
        for name, table in self._solution.all_series.items():
            columns |= {name if key == "estimate" else f"{name}_{key}": table[key] for key in table}
        return self._frame(columns)

    @property
    def surveys(self) -> pd.DataFrame:
        """Each survey beside the model. A residual is observed minus modelled, in SEs."""
        return self._frame(self._solution.surveys)

    @property
    def components(self) -> pd.DataFrame:
        """The objective, term by term."""
        return self._frame(self._solution.components)

    def tables(self) -> dict[str, pd.DataFrame]:
        names = ("parameters", "derived", "trajectory", "surveys", "components")
        return {name: getattr(self, name) for name in names}

    def estimate(self, *quantities: str) -> pd.DataFrame:
        """Quantities such as 'K', 'D' or 'total[2005]', each with its SE and interval."""
        return self._frame(self._solution.estimates(quantities or self._solution.case.model.names))

    def covariance(self, *quantities: str) -> pd.DataFrame:
        """Of quantities named as in `estimate`; by default, of the parameters."""
        names = quantities or self._solution.case.model.names
        matrix = self._solution.covariance(names)
        table = self._frame({"name": names, **{str(at): row for at, row in enumerate(matrix)}})
        table.columns = table.index
        return table

    def refit(self, settings: Settings | None = None, *, solver: str = LEAST_SQUARES) -> Fit:
        """A new fit with these settings over the present ones, from the present estimates."""
        old = self._solution
        case = old.case.changed(settings)
        restarted = any(
            case.settings.get(key) != old.case.settings.get(key)
            for key in (f"start.{name}" for name in case.model.names)
        )
        return Fit(solve(case, solver, old if self.converged and not restarted else None))

    def to_dict(self) -> dict[str, Any]:
        """What `sealjax fit --json` prints."""
        solution = self._solution
        time = solution.case.scenario.timeline
        result: dict[str, Any] = plain(
            {
                "format": RESULT_FORMAT,
                "stock": self.stock.name,
                "model": self.model,
                "solver": self.solver,
                "start": self.start,
                "converged": self.converged,
                "warnings": self.warnings,
                "flags": self.flags,
                "notes": self.notes,
                "objective": self.objective,
                "newton_decrement": solution.optimum.decrement,
                "assessment_year": time.assessment_year,
                "horizon": time.horizon,
                "settings": self.settings,
                "parameters": records(solution.parameters),
                "derived": records(solution.estimates(DERIVED)),
                "surveys": records(solution.surveys),
                "components": dict(zip(*solution.components.values(), strict=True)),
                "trajectory": {"year": time.years, **solution.all_series},
            }
        )
        return result

    def _sections(self) -> list[Section]:
        return fit_summary(self._solution)

    def _frame(self, table: Table) -> pd.DataFrame:
        return frame(table, converged=self.converged, warnings=self.warnings)
