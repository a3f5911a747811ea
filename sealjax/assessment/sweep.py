"""A sweep of a stock's fit, in which each scenario gets its advice too."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from sealjax.assessment.advice import catch_rules
from sealjax.assessment.advice.catch_rules import REFERENCE_POINTS, RULES
from sealjax.assessment.advice.projection import Fits
from sealjax.assessment.fit import case_of, stock_case
from sealjax.display import figure, seals
from sealjax.engine.backend.batching import Batch
from sealjax.engine.backend.workers import Arrays
from sealjax.engine.optimize.optimum import Optimum
from sealjax.inference.analyses.sweep import Sweep
from sealjax.inference.analyses.sweep_run import Outcomes
from sealjax.inference.batches.reports import covariances
from sealjax.inference.output import Table
from sealjax.inference.solution import Solution


class _Catches(Outcomes):
    def of(self, cases: list[Any], optima: list[Optimum], batch: Batch) -> Arrays:
        points = np.array([optimum.point for optimum in optima])
        fits = Fits(cases[0].model, points, covariances(optima), batch)
        converged = np.array([optimum.converged for optimum in optima])
        with np.errstate(all="ignore"):  # A fit that failed may hold any numbers.
            rules = catch_rules.apply_rules(
                fits, catch_rules.policy_of([c.settings for c in cases])
            )
        arrays = {f"advice_{key}": np.where(converged, x, np.nan) for key, x in rules.items()}
        first_years = np.array([case.prepared.span[0] for case in cases])
        earliest = cases[0].scenario.stock.catches.first_year
        return arrays | {"advice_years_cut": first_years > earliest}

    def warm_up_jobs(self, base: Solution, batch: Batch) -> list[Callable[[], object]]:
        point, covariance = base.optimum.point[None], base.optimum.covariance[None]
        fits = Fits(stock_case(base).model, point, covariance, batch).unhunted()
        return [fits.projection, partial(fits.projection, derivatives=False)]


class StockSweep(Sweep):
    """The result of `sealjax.sweep` for a stock. Its series are those of the assessment year."""

    _outcomes = _Catches()

    @cached_property
    def _zones(self) -> list[str | None]:
        stock = zip(
            *(self._arrays[f"advice_{key}"].tolist() for key in ("total", "Nmax")), strict=True
        )
        return [None if np.isnan(total) else catch_rules.zone(total, nmax) for total, nmax in stock]

    def _outcome_columns(self) -> Table:
        return {
            "zone": self._zones,
            "no_catch": [zone == catch_rules.BELOW_NLIM for zone in self._zones],
            **{f"{rule}_catch": self._arrays[f"advice_{rule}"] for rule in RULES},
            "sustainable_catch_se": self._arrays["advice_sustainable_se"],
        }

    def _notes(self) -> list[str]:
        notes, scenario = super()._notes(), case_of(self.fit).scenario
        if not {"first_year", "assessment_year"}.isdisjoint(self._keys):
            notes = [note for note in notes if note not in scenario.notes]
            notes.append("Each scenario leaves out the surveys and catches outside its own years.")
        # A result that was saved without this column reopens with the notes that it had.
        if np.any(self._arrays.get("advice_years_cut", False)):
            notes.append(
                "first_year may cut off the years that set Nmax, and so change the zone and the "
                "N70 catch. The advice of a single scenario checks that."
            )
        return notes

    def _advice_of(self, row: int) -> Table | None:
        if not self._arrays["converged"][row]:
            return None
        own = {key[7:]: column[row] for key, column in self._arrays.items() if key[:7] == "advice_"}
        closed = self._zones[row] == catch_rules.BELOW_NLIM
        options = {
            rule: {
                "total": own[rule],
                "reason": catch_rules.reason(rule, own[f"{rule}_status"]),
                "overruled": closed,
            }
            for rule in RULES
        }
        options["sustainable"]["se"] = own["sustainable_se"]
        points = {name: share * own["Nmax"] for name, share in REFERENCE_POINTS.items()}
        return {
            "zone": self._zones[row],
            "no_catch": closed,
            "reference_points": points,
            "options": options,
        }

    def _record(self, row: int) -> Table:
        return super()._record(row) | {"advice": self._advice_of(row)}

    def _printed(self) -> tuple[list[str], str]:
        names = self._solution.case.model.names
        return [*names, "Total", "SE", "D", "Sustainable", "N70", "PBR"], (
            "Total is for the assessment year. Sustainable, N70 and PBR are yearly catches; for "
            "why one is none, see that scenario's advice."
        )

    def _results(self, row: int) -> tuple[list[str], list[str]]:
        table = self._scenarios
        catches = (table[f"{rule}_catch"][row] for rule in RULES)
        cells = [
            *(figure(table[name][row]) for name in self._solution.case.model.names),
            *(seals(table[name][row]) for name in ("total", "total_se")),
            f"{table['D'][row]:.2f}",
            *("none" if np.isnan(catch) else seals(catch) for catch in catches),
        ]
        return cells, ["below Nlim: no catch"] if table["no_catch"][row] else []
