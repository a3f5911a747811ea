"""How two fits differ, in what went into them and in what came out."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.assessment.fit import Fit, case_of
from sealjax.display import Section, figure
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table, records
from sealjax.inference.result import BaseResult
from sealjax.inference.summary import notes_section
from sealjax.io.results.document import Schema

if TYPE_CHECKING:
    import pandas as pd

_MOST_SHOWN = 30
_SIDES = ("first", "second")


def _inputs(fit: ModelFit, schema: Schema) -> dict[str, Any]:
    """Return each setting and each number of the data, by a name that says where it is."""
    case = solution_of(fit).case
    inputs = {"model": case.model.name, **case.settings, **schema.subject_of(case).cells(case)}
    for name, drawn in case.drawn.items():
        inputs[f"a replicate's {name}"] = tuple(np.ravel(drawn).tolist())
    return inputs


def _name_of(fit: ModelFit) -> str:
    return fit.stock.name if isinstance(fit, Fit) else f"Model {fit.model}"


def _alike(one: Any, other: Any) -> bool:
    """Tell whether two inputs are equal. Excel keeps only 15 of a number's 17 digits."""
    if isinstance(one, float) and isinstance(other, float):
        return abs(one - other) <= 1e-14 * abs(one)
    return bool(one == other)


def _shown(value: Any) -> str:
    return (
        "-" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)[:40]
    )


class Difference(BaseResult):
    """The result of `sealjax.diff`. Changes are from the `first` fit to the `second`."""

    def __init__(self, first: ModelFit, second: ModelFit, schema: Schema) -> None:
        self.first, self.second, self._schema = first, second, schema
        self._solutions = solution_of(first), solution_of(second)
        self._cases = self._solutions[0].case, self._solutions[1].case

    @property
    def converged(self) -> bool:
        """Whether both fits converged."""
        return self.first.converged and self.second.converged

    @property
    def trustworthy(self) -> bool:
        """False if the numbers of either fit are not to be used."""
        return self.first.trustworthy and self.second.trustworthy

    @property
    def warnings(self) -> list[str]:
        """The warnings of each fit."""
        fits = zip(_SIDES, (self.first, self.second), strict=True)
        return [f"The {side} fit: {warning}" for side, fit in fits for warning in fit.warnings]

    @property
    def notes(self) -> list[str]:
        """The reasons why some of the numbers may not compare."""
        return list(self._notes())

    @property
    def inputs(self) -> pd.DataFrame:
        """The settings and data that differ. One that a fit lacks is empty."""
        return self._frame(self._changed_inputs)

    @property
    def estimates(self) -> pd.DataFrame:
        """Each estimate in both fits. `in_se` is the change in standard errors of the first."""
        return self._frame(self._estimates)

    @property
    def trajectory(self) -> pd.DataFrame:
        """The series that both fits have, in the years that both have."""
        return self._frame(self._trajectory)

    def _tables(self) -> dict[str, Table]:
        yearly = {"trajectory": self._trajectory} if self._series else {}
        return {"estimates": self._estimates, "inputs": self._changed_inputs, **yearly}

    def _json(self) -> dict[str, Any]:
        return {
            "converged": self.converged,
            "warnings": self.warnings,
            "notes": self.notes,
            "inputs": records(self._changed_inputs),
            "estimates": records(self._estimates),
            "trajectory": self._trajectory,
        }

    def _notes(self) -> Iterator[str]:
        other_model = self.first.model != self.second.model
        if isinstance(self.first, Fit) and isinstance(self.second, Fit):
            one, other = (case_of(fit).scenario.timeline for fit in (self.first, self.second))
            if (one.assessment_year, one.horizon) != (other.assessment_year, other.horizon):
                yield "The assessment years or horizons differ, so D and D_max span other years."
            if one.first_year != other.first_year or other_model:
                yield "The models or first years differ, so K need not be the same quantity."
        elif other_model:
            yield "The models differ, so one name need not mean the same quantity in both."
        if self._changed_inputs["input"]:
            yield "The objectives compare only if the data and priors are the same."

    @cached_property
    def _changed_inputs(self) -> Table:
        one, other = _inputs(self.first, self._schema), _inputs(self.second, self._schema)
        keys = [key for key in {**one, **other} if not _alike(one.get(key), other.get(key))]
        return {"input": keys, "first": [*map(one.get, keys)], "second": [*map(other.get, keys)]}

    @property
    def _series(self) -> list[str]:
        return [name for name in self._cases[0].series if name in self._cases[1].series]

    @cached_property
    def _trajectory(self) -> Table:
        early, late = (case.years for case in self._cases)
        years, *places = np.intersect1d(early, late, return_indices=True)
        table: Table = {"year": years}
        for name in self._series:
            one, other = (
                solution.series[name]["estimate"][at]
                for solution, at in zip(self._solutions, places, strict=True)
            )
            table |= {f"{name}_first": one, f"{name}_second": other, f"{name}_change": other - one}
        return table

    @cached_property
    def _estimates(self) -> Table:
        cases, shared_years = self._cases, set(self._trajectory["year"].tolist())
        years = sorted({case.prepared.span[1] for case in cases} & shared_years)
        dated = [f"{name}[{year}]" for year in years for name in self._series]
        parameters = (name for case in cases for name in case.model.names)
        derived = (name for case in cases for name in case.derived)
        names = list(dict.fromkeys([*parameters, *dated, *derived, "objective"]))
        table: Table = {"name": names}
        for side, solution, case in zip(_SIDES, self._solutions, cases, strict=True):
            own = records(solution.estimates((*case.model.names, *dated, *case.derived)))
            own.setdefault("objective", {"estimate": solution.objective})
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
                f"{_name_of(self.first)} (first) against {_name_of(self.second)} (second)",
                [] if changed else ["The data and settings are the same."],
                self.warnings,
            ),
            Section(
                header=("Input", "First", "Second"),
                rows=[[key, *map(_shown, values)] for key, *values in changed[:_MOST_SHOWN]],
                caption=f"... and {hidden:,} more, which --json lists." if hidden > 0 else "",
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
            notes_section(self.notes),
        ]
