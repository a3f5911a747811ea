"""A sweep over scenarios, and its result."""

from __future__ import annotations

from collections import Counter
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from sealjax.display import Section, figure
from sealjax.engine.backend.batching import MOST_SINGLY
from sealjax.engine.backend.workers import Arrays, Runner
from sealjax.inference.analyses.analysis import MOST_PRINTED_PARAMETERS, Analysis
from sealjax.inference.analyses.scenarios import expand
from sealjax.inference.analyses.sweep_run import Outcomes, fit_scenarios, joined, other_models
from sealjax.inference.batches.fingerprint import fingerprint
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table
from sealjax.inference.solution import solve
from sealjax.inference.summary import brief_warnings
from sealjax.settings.changes import Settings, in_brief, written
from sealjax.settings.values import whole_argument

if TYPE_CHECKING:
    import pandas as pd

_MOST_PRINTED = 60


def run_sweep(
    kind: type[Sweep], fit: ModelFit, vary: Settings | None, scenarios: Any, runner: Runner
) -> Sweep:
    """Refit under each scenario. The `kind` of result says what else is worked out for each."""
    base = solution_of(fit)
    names, settings = expand(base.case.resolver, vary, scenarios)
    singly = len(settings) <= MOST_SINGLY
    parts = runner.suited_to(base.case.model.problem).map(
        lambda rows: fit_scenarios(base, settings[rows.start : rows.stop], singly, kind._outcomes),
        len(settings),
        lambda: fingerprint("sweep", base.case, settings, *other_models(base.case, settings)),
    )
    return kind(fit, names, settings, joined(parts))


class Sweep(Analysis):
    """The result of `sealjax.sweep`. Its `table` has a row for each scenario."""

    _outcomes: ClassVar[Outcomes] = Outcomes()

    def __init__(
        self, fit: ModelFit, names: list[str], settings: list[Settings], arrays: Arrays
    ) -> None:
        super().__init__(fit)
        self._names, self._settings, self._arrays = names, settings, arrays

    def __len__(self) -> int:
        return len(self._settings)

    @property
    def failed(self) -> int:
        """How many scenarios did not converge."""
        return len(self) - int(self._arrays["converged"].sum())

    @property
    def trustworthy(self) -> bool:
        """Whether at least one scenario converged."""
        return self.failed < len(self)

    @property
    def table(self) -> pd.DataFrame:
        """Each scenario's settings, warning codes, estimates and SEs. A stock's has advice too."""
        return self._frame(self._scenarios)

    @property
    def trajectories(self) -> pd.DataFrame:
        """A row for each scenario and year."""
        return self._frame(self._trajectories())

    def refit(self, scenario: int) -> Any:
        """Return one scenario as a whole fit.

        Parameters
        ----------
        scenario : int
            Its row, from 0.

        Returns
        -------
        fit
            Of the same kind as the fit that was swept.
        """
        row = whole_argument("The scenario", scenario, 0, len(self) - 1)
        case = self._solution.case.with_changes(self._settings[row])
        return case.fit(solve(case, None, self._solution))

    @cached_property
    def _keys(self) -> list[str]:
        return list(dict.fromkeys(key for settings in self._settings for key in in_brief(settings)))

    def _setting(self, changes: Settings, key: str) -> Any:
        case = self._solution.case
        # The scenario may have removed or replaced the fit's own value.
        settings = changes if key in changes else case.resolver.merged(case.settings, changes)
        value = settings.get(key)
        return written(value) if isinstance(value, tuple) else value

    @cached_property
    def _scenarios(self) -> Table:
        arrays, case = self._arrays, self._solution.case
        table: Table = {"scenario": range(len(self))}
        table |= {"name": self._names} if any(self._names) else {}
        table |= {key: [self._setting(own, key) for own in self._settings] for key in self._keys}
        table |= {key: arrays[key] for key in ("converged", "flags", "objective")}
        if case.series:
            table[case.headline_year_key] = arrays["years"][:, 1]
        for at, name in enumerate(case.columns):
            table.setdefault(name, arrays["estimates"][:, at])
            table[f"{name}_se"] = arrays["errors"][:, at]
        return table | self._outcome_columns()

    def _outcome_columns(self) -> Table:
        return {}

    def _trajectories(self) -> Table:
        first, _, last = self._arrays["years"].T
        series = self._arrays["series"]
        scenario, index = np.nonzero(np.arange(series.shape[-1]) <= (last - first)[:, None])
        table: Table = {"scenario": scenario, "year": first[scenario] + index}
        table |= {key: self._arrays[key][scenario] for key in ("converged", "flags")}
        for at, name in enumerate(self._solution.case.series):
            estimate, se = series[scenario, at, :, index].T
            lower, upper = self._solution.intervals([name], estimate, se)
            table |= {name: estimate, f"{name}_se": se}
            table |= {f"{name}_lower": lower, f"{name}_upper": upper}
        return table

    def _tables(self) -> dict[str, Table]:
        yearly = {"trajectories": self._trajectories()} if self._solution.case.series else {}
        return {"scenarios": self._scenarios, **yearly}

    def _own_warnings(self) -> list[str]:
        counts: Counter[str] = Counter()
        for flags, count in Counter(self._arrays["flags"].tolist()).items():
            counts.update(dict.fromkeys(brief_warnings(self._solution, flags.split()), count))
        return [f"{count:,} of {len(self):,} scenarios: {text}." for text, count in counts.items()]

    def _record(self, row: int) -> Table:
        arrays, case = self._arrays, self._solution.case
        numbers = zip(case.columns, arrays["estimates"][row], arrays["errors"][row], strict=True)
        estimates = {name: {"estimate": estimate, "se": se} for name, estimate, se in numbers}
        return {
            "name": self._names[row] or None,
            "settings": self._settings[row],
            "converged": arrays["converged"][row],
            "flags": arrays["flags"][row].split(),
            "warnings": arrays["warnings"][row].decode().splitlines(),
            "objective": arrays["objective"][row],
            **({case.headline_year_key: arrays["years"][row, 1]} if case.series else {}),
            "derived": {name: estimates.pop(name) for name in case.derived},
            "stock": {name: estimates.pop(name) for name in case.series},
            "parameters": estimates,
        }

    def _contents(self) -> dict[str, Any]:
        return {"failed": self.failed, "scenarios": [self._record(row) for row in range(len(self))]}

    @cached_property
    def _year(self) -> int | None:
        """The year of the series in the table, or None if it differs between scenarios."""
        years = np.unique(self._arrays["years"][:, 1])
        return int(years[0]) if len(years) == 1 else None

    def _printed(self) -> tuple[list[str], str]:
        """Return the headings of the results that are printed, and what to say about them."""
        case = self._solution.case
        headings = [*case.columns[:MOST_PRINTED_PARAMETERS]]
        if self._year is None:
            return [*headings, "Year"], "The series are for each scenario's own Year."
        return headings, f"The series are for {self._year}." if case.series else ""

    def _results(self, row: int) -> tuple[list[str], list[str]]:
        """Return one scenario's printed results, and any remarks on them."""
        cells = [figure(x) for x in self._arrays["estimates"][row, :MOST_PRINTED_PARAMETERS]]
        return [*cells, str(self._arrays["years"][row, 1])] if self._year is None else cells, []

    def _cells(self, row: int, labels: list[str], width: int) -> list[str]:
        table = self._scenarios
        cells = ["-" if table[key][row] is None else written(table[key][row]) for key in labels]
        results, remarks = self._results(row) if table["converged"][row] else (["-"] * width, [])
        warnings = brief_warnings(self._solution, table["flags"][row].split())
        return [*cells, *results, "; ".join([*warnings, *remarks])]

    def _body(self) -> list[Section]:
        labels = (["name", *self._keys] if any(self._names) else self._keys) or ["scenario"]
        (headings, caption), hidden = self._printed(), len(self) - _MOST_PRINTED
        if hidden > 0:
            caption += f" {hidden:,} more scenarios are in the exported table and the JSON."
        rows = range(min(len(self), _MOST_PRINTED))
        section = Section(
            f"Sweep: {len(self):,} scenarios, {self.failed:,} failed",
            warnings=self._own_warnings(),
            header=(*labels, *headings, ""),
            rows=[self._cells(row, labels, len(headings)) for row in rows],
            caption=caption.strip(),
        )
        return [section]
