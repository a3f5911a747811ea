"""How two fits differ, in what went into them and in what came out."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.assessment.fit import Fit, case_of, stock_case
from sealjax.display import Displayed, Section, figure
from sealjax.inference.fit import solution_of
from sealjax.inference.output import RESULT_FORMAT, Table, frame, plain, records
from sealjax.io.tables.table_rows import tables_of
from sealjax.models.seal_model import DERIVED, SERIES

if TYPE_CHECKING:
    import pandas as pd

_MOST_SHOWN = 30
_SIDES = ("first", "second")


def _inputs(fit: Fit) -> dict[str, Any]:
    """Each setting and each cell of the stock's tables, by a name that says where it is."""
    inputs = {"model": fit.model, **fit.settings}
    for table, (header, *rows) in tables_of(fit.stock).items():
        labels = [s.label for s in fit.stock.surveys] if table == "surveys" else None
        for at, (key, *cells) in enumerate(rows):
            row = labels[at] if labels else str(key).rstrip("+")
            inputs |= {
                f"{table} {row}, {name}": c for name, c in zip(header[1:], cells, strict=True)
            }
    for name, drawn in case_of(fit).drawn.items():
        inputs[f"a replicate's {name}"] = tuple(np.ravel(drawn).tolist())
    return inputs


def _alike(one: Any, other: Any) -> bool:
    """A workbook keeps 16 digits of a number's 17."""
    if isinstance(one, float) and isinstance(other, float):
        return abs(one - other) <= 1e-14 * abs(one)
    return bool(one == other)


def _shown(value: Any) -> str:
    return (
        "-" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)[:40]
    )


class Difference(Displayed):
    """The result of `sealjax.diff`. Changes are from the first fit to the second."""

    def __init__(self, first: Fit, second: Fit) -> None:
        self.first, self.second = first, second

    @property
    def converged(self) -> bool:
        return self.first.converged and self.second.converged

    @property
    def warnings(self) -> list[str]:
        fits = zip(_SIDES, (self.first, self.second), strict=True)
        return [f"The {side} fit: {warning}" for side, fit in fits for warning in fit.warnings]

    @property
    def notes(self) -> list[str]:
        return list(self._notes())

    @property
    def inputs(self) -> pd.DataFrame:
        """The settings and data that differ. One that a fit lacks is empty."""
        return frame(self._changed_inputs, warnings=self.warnings)

    @property
    def estimates(self) -> pd.DataFrame:
        """`in_se` is the change in standard errors of the first fit."""
        return frame(self._estimates, warnings=self.warnings)

    @property
    def trajectory(self) -> pd.DataFrame:
        """For the years that both fits have."""
        return frame(self._trajectory, warnings=self.warnings)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"estimates": self.estimates, "inputs": self.inputs, "trajectory": self.trajectory}

    def to_dict(self) -> dict[str, Any]:
        """What `sealjax diff --json` prints."""
        result: dict[str, Any] = plain(
            {
                "format": RESULT_FORMAT,
                "converged": self.converged,
                "warnings": self.warnings,
                "notes": self.notes,
                "inputs": records(self._changed_inputs),
                "estimates": records(self._estimates),
                "trajectory": self._trajectory,
            }
        )
        return result

    def _notes(self) -> Iterator[str]:
        one, other = (case_of(fit).scenario.timeline for fit in (self.first, self.second))
        if (one.assessment_year, one.horizon) != (other.assessment_year, other.horizon):
            yield "The assessment years or horizons differ, so D and D_max span other years."
        if one.first_year != other.first_year or self.first.model != self.second.model:
            yield "The models or first years differ, so K need not be the same quantity."
        if self._changed_inputs["input"]:
            yield "The objectives compare only if the data and priors are the same."

    @cached_property
    def _changed_inputs(self) -> Table:
        one, other = _inputs(self.first), _inputs(self.second)
        keys = [key for key in {**one, **other} if not _alike(one.get(key), other.get(key))]
        return {"input": keys, "first": [*map(one.get, keys)], "second": [*map(other.get, keys)]}

    @cached_property
    def _trajectory(self) -> Table:
        solutions = (solution_of(self.first), solution_of(self.second))
        early, late = (stock_case(solution).scenario.timeline.years for solution in solutions)
        years, *places = np.intersect1d(early, late, return_indices=True)
        table: Table = {"year": years}
        for name in SERIES:
            one, other = (
                s.series[name]["estimate"][at] for s, at in zip(solutions, places, strict=True)
            )
            table |= {f"{name}_first": one, f"{name}_second": other, f"{name}_change": other - one}
        return table

    @cached_property
    def _estimates(self) -> Table:
        fits = (self.first, self.second)
        years = sorted({fit.assessment_year for fit in fits} & {*self._trajectory["year"].tolist()})
        common = (*(f"{name}[{year}]" for year in years for name in SERIES), *DERIVED)
        parameters = dict.fromkeys(name for fit in fits for name in case_of(fit).model.names)
        names = [*parameters, *common, "objective"]
        table: Table = {"name": names}
        for side, fit in zip(_SIDES, fits, strict=True):
            own = records(solution_of(fit).estimates((*case_of(fit).model.names, *common)))
            own["objective"] = {"estimate": fit.objective}
            for column, key in ((side, "estimate"), (f"{side}_se", "se")):
                table[column] = np.array([own.get(name, {}).get(key, np.nan) for name in names])
        change = table["change"] = table["second"] - table["first"]
        for column, scale in (("percent", abs(table["first"]) / 100), ("in_se", table["first_se"])):
            table[column] = change / np.where(scale > 0, scale, np.nan)
        return table

    def _sections(self) -> list[Section]:
        def signed(value: float, unit: str = "") -> str:
            return f"{value:+.2f}{unit}" if np.isfinite(value) else "-"

        changed = list(zip(*self._changed_inputs.values(), strict=True))
        hidden = len(changed) - _MOST_SHOWN
        keys = ("first", "first_se", "second", "second_se")
        return [
            Section(
                f"{self.first.stock.name} (first) against {self.second.stock.name} (second)",
                [] if changed else ["The data and settings are the same."],
                self.warnings,
            ),
            Section(
                header=("Input", "First", "Second"),
                rows=[[key, *map(_shown, values)] for key, *values in changed[:_MOST_SHOWN]],
                caption=f"... and {hidden:,} more, which --json lists." * (hidden > 0),
            ),
            Section(
                header=("", "First", "SE", "Second", "SE", "Change", "In SEs"),
                rows=[
                    [
                        name,
                        *(figure(row[key]) for key in keys),
                        signed(row["percent"], "%"),
                        signed(row["in_se"]),
                    ]
                    for name, row in records(self._estimates).items()
                ],
            ),
            Section(lines=[f"Note: {note}" for note in self.notes]),
        ]
