"""A sweep over scenarios, and its result."""

from __future__ import annotations

from collections import Counter
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.assessment import catch_rules
from sealjax.assessment.catch_rules import REFERENCE_POINTS, RULES
from sealjax.assessment.fingerprint import fingerprint
from sealjax.assessment.fit import Fit
from sealjax.assessment.fit_summary import doubts_in_brief, written
from sealjax.assessment.output import Table
from sealjax.assessment.result import Analysis
from sealjax.assessment.scenarios import expand
from sealjax.assessment.sweep_run import fit_scenarios, joined
from sealjax.display import Section, figure, seals
from sealjax.engine.delta import positive_interval
from sealjax.engine.workers import Arrays, Runner
from sealjax.models.model import DERIVED, SERIES
from sealjax.stock.settings import Settings, in_brief, merged
from sealjax.stock.values import whole_argument

if TYPE_CHECKING:
    import pandas as pd

_MOST_PRINTED = 60
# So few are refitted in the time that a batch's code takes to load, let alone compile.
_MOST_SINGLY = 32


def run_sweep(fit: Fit, vary: Settings | None, scenarios: Any, runner: Runner) -> Sweep:
    base = fit._solution
    names, settings = expand(base.case.model, vary, scenarios)
    singly = len(settings) <= _MOST_SINGLY or base.case.model.random
    parts = runner.suited_to(base.case.model.problem).map(
        lambda rows: fit_scenarios(base, settings[rows.start : rows.stop], singly),
        len(settings),
        lambda: fingerprint("sweep", base.case, settings),
    )
    return Sweep(fit, names, settings, joined(parts))


class Sweep(Analysis):
    """The result of `sealjax.sweep`. Its `table` has a row a scenario."""

    def __init__(
        self, fit: Fit, names: list[str], settings: list[Settings], arrays: Arrays
    ) -> None:
        super().__init__(fit)
        self._names, self._settings, self._arrays = names, settings, arrays

    def __len__(self) -> int:
        return len(self._settings)

    @property
    def failed(self) -> int:
        return len(self) - int(self._arrays["converged"].sum())

    @property
    def trustworthy(self) -> bool:
        return self.failed < len(self)

    @property
    def table(self) -> pd.DataFrame:
        """Settings, health, estimates with their SEs, and advice. The stock is that of today."""
        return self._frame(self._scenarios)

    @property
    def trajectories(self) -> pd.DataFrame:
        """A row for each scenario and year."""
        return self._frame(self._trajectories())

    def refit(self, scenario: int) -> Fit:
        """One scenario as a whole fit."""
        return self.fit.refit(
            self._settings[whole_argument("The scenario", scenario, 0, len(self) - 1)]
        )

    @cached_property
    def _keys(self) -> list[str]:
        return list(dict.fromkeys(key for settings in self._settings for key in in_brief(settings)))

    @property
    def _quantities(self) -> tuple[str, ...]:
        return (*self.fit._solution.case.model.names, *SERIES, *DERIVED)

    def _setting(self, settings: Settings, key: str) -> Any:
        if key not in settings:  # The scenario may have removed or replaced the fit's own.
            settings = merged(self.fit._solution.case.settings, settings)
        value = settings.get(key)
        return written(value) if isinstance(value, tuple) else value

    @cached_property
    def _zones(self) -> list[str | None]:
        stock = zip(
            *(self._arrays[f"advice_{key}"].tolist() for key in ("total", "Nmax")), strict=True
        )
        return [None if np.isnan(total) else catch_rules.zone(total, nmax) for total, nmax in stock]

    @cached_property
    def _scenarios(self) -> Table:
        arrays = self._arrays
        table: Table = {"scenario": range(len(self))}
        table |= {"name": self._names} if any(self._names) else {}
        table |= {key: [self._setting(own, key) for own in self._settings] for key in self._keys}
        table |= {key: arrays[key] for key in ("converged", "flags", "objective")}
        table["assessment_year"] = arrays["years"][:, 1]
        for at, name in enumerate(self._quantities):
            table |= {name: arrays["estimates"][:, at], f"{name}_se": arrays["errors"][:, at]}
        table["zone"] = self._zones
        table["no_catch"] = [zone == catch_rules.BELOW_NLIM for zone in self._zones]
        for rule in RULES:
            table[f"{rule}_catch"] = arrays[f"advice_{rule}"]
        table["sustainable_catch_se"] = arrays["advice_sustainable_se"]
        return table

    def _trajectories(self) -> Table:
        first, _, last = self._arrays["years"].T
        series = self._arrays["series"]
        scenario, index = np.nonzero(np.arange(series.shape[-1]) <= (last - first)[:, None])
        table: Table = {"scenario": scenario, "year": first[scenario] + index}
        table |= {key: self._arrays[key][scenario] for key in ("converged", "flags")}
        for at, name in enumerate(SERIES):
            estimate, se = series[scenario, at, :, index].T
            lower, upper = positive_interval(estimate, se)
            table |= {
                name: estimate,
                f"{name}_se": se,
                f"{name}_lower": lower,
                f"{name}_upper": upper,
            }
        return table

    def _tables(self) -> dict[str, Table]:
        return {"scenarios": self._scenarios, "trajectories": self._trajectories()}

    def _own_warnings(self) -> list[str]:
        counts: Counter[str] = Counter()
        for flags, count in Counter(self._arrays["flags"].tolist()).items():
            counts.update(dict.fromkeys(doubts_in_brief(self.fit._solution, flags.split()), count))
        return [
            f"{count:,} of {len(self):,} scenarios: {doubt}." for doubt, count in counts.items()
        ]

    def _notes(self) -> list[str]:
        if {"first_year", "assessment_year"}.isdisjoint(self._keys):
            return self.fit.notes
        dated = self.fit._solution.case.scenario.notes
        kept = [note for note in self.fit.notes if note not in dated]
        return [*kept, "Each scenario leaves out the surveys and catches outside its own years."]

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
        arrays = self._arrays
        numbers = zip(
            self._quantities, arrays["estimates"][row], arrays["errors"][row], strict=True
        )
        estimates = {name: {"estimate": estimate, "se": se} for name, estimate, se in numbers}
        return {
            "name": self._names[row] or None,
            "settings": self._settings[row],
            "converged": arrays["converged"][row],
            "flags": arrays["flags"][row].split(),
            "warnings": arrays["warnings"][row].decode().splitlines(),
            "objective": arrays["objective"][row],
            "assessment_year": arrays["years"][row, 1],
            "derived": {name: estimates.pop(name) for name in DERIVED},
            "stock": {name: estimates.pop(name) for name in SERIES},
            "parameters": estimates,
            "advice": self._advice_of(row),
        }

    def _contents(self) -> dict[str, Any]:
        return {"failed": self.failed, "scenarios": [self._record(row) for row in range(len(self))]}

    def _cells(self, row: int, labels: list[str]) -> list[str]:
        table, solution = self._scenarios, self.fit._solution
        doubts = doubts_in_brief(solution, table["flags"][row].split())
        doubts += ["below Nlim: no catch"] if table["no_catch"][row] else []
        cells = ["-" if table[key][row] is None else written(table[key][row]) for key in labels]
        if not table["converged"][row]:
            return [*cells, *["-"] * (len(solution.case.model.names) + 6), "; ".join(doubts)]
        catches = (table[f"{rule}_catch"][row] for rule in RULES)
        return [
            *cells,
            *(figure(table[name][row]) for name in solution.case.model.names),
            *(seals(table[name][row]) for name in ("total", "total_se")),
            f"{table['D'][row]:.2f}",
            *("none" if np.isnan(catch) else seals(catch) for catch in catches),
            "; ".join(doubts),
        ]

    def _body(self) -> list[Section]:
        labels = ["name"] * any(self._names) + self._keys or ["scenario"]
        names = self.fit._solution.case.model.names
        hidden = len(self) - _MOST_PRINTED
        more = (
            f" {hidden:,} more scenarios are in the exported table and the JSON."
            if hidden > 0
            else ""
        )
        section = Section(
            f"Sweep: {len(self):,} scenarios, {self.failed:,} failed",
            warnings=self._own_warnings(),
            header=(*labels, *names, "Total", "SE", "D", "Sustainable", "N70", "PBR", ""),
            rows=[self._cells(row, labels) for row in range(min(len(self), _MOST_PRINTED))],
            caption="Total is for the assessment year. Sustainable, N70 and PBR are yearly "
            f"catches; for why one is none, see that scenario's advice.{more}",
        )
        return [section]
