"""A stock's tables, from grids of cells in any of their accepted layouts."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

from sealjax.errors import InputError
from sealjax.io import columns
from sealjax.io.grid import ColumnNamer, Grid
from sealjax.stock import limits
from sealjax.stock.catches import Catches, catches_from
from sealjax.stock.reproduction import (
    ALL_YEARS,
    Fecundity,
    Ogives,
    fecundity_from,
    maturity_from,
    pregnancy_from,
)
from sealjax.stock.rows import Problems, Row
from sealjax.stock.surveys import Survey, labelled

_INTERVAL_WIDTH = 2 * NormalDist().inv_cdf(0.975)
_ROUNDING = 0.1


def _periods(grid: Grid) -> dict[str, Row]:
    names = (name for name in grid.columns if name[0].isdigit())
    return {name: Row(grid.header.where, [int(y) for y in name.split("-")]) for name in names}


def _catches(grid: Grid) -> Catches:
    if "age" in grid.columns:
        return catches_from(_by_year(_long_catches(grid)))
    ages = sorted(int(name[3:]) for name in grid.columns if name.startswith("age"))
    if "one_plus" in grid.columns and len(ages) > 1:
        raise InputError(f"{grid.header.where}: give the catch as 1+ or by age, not both.")
    older = [f"age{age}" for age in range(1, ages[-1] + 1)] if len(ages) > 1 else ["one_plus"]
    if "age0" not in grid.columns:
        grid.require("pups")
    grid.require(*older)
    if len(ages) > 1:
        grid.refuse_other_numbers("an age, such as 7 or 25+")
    return catches_from(grid.rows(["year", "age0", *older]))


def _long_catches(grid: Grid) -> list[Row]:
    """Rows of year, age and catch, from that layout or from one with a column a year."""
    if "year" in grid.columns:
        grid.require("catch")
        return grid.rows(["year", "age", "catch"])
    years = {name: period.values for name, period in _periods(grid).items()}
    if not years or any(first != last for first, last in years.values()):
        grid.require("year")
    grid.refuse_other_numbers("a year")
    return [
        Row(where, (year, age, catch))
        for where, (age, *caught) in grid.rows(["age", *years])
        for (year, _), catch in zip(years.values(), caught, strict=True)
    ]


def _by_year(rows: Sequence[Row]) -> list[Row]:
    """An age with no row in a year was not caught."""
    problems = Problems()
    years: dict[float, tuple[str, dict[float, float]]] = {}
    for where, (year, age, catch) in rows:
        problems.year(where, year)
        problems.count(where, "the catch", catch)
        if age not in range(limits.MOST_AGES):
            problems.add(
                where, f"the age, {age:g}, is not whole, from 0 to {limits.MOST_AGES - 1}."
            )
        _, caught = years.setdefault(year, (where, {}))
        if age in caught:
            problems.add(where, f"the catch of age {age:g} in {year:g} is repeated.")
        caught[age] = catch
    problems.raise_any()
    ages = range(max(1, int(max(row.values[1] for row in rows))) + 1)
    return [
        Row(where, [year, *(caught.get(age, 0.0) for age in ages)])
        for year, (where, caught) in years.items()
    ]


def _surveys(grid: Grid) -> tuple[Survey, ...]:
    grid.require("pups")
    if not {"cv", "cv_percent", "se", "lower"} & grid.columns.keys():
        grid.require("cv", "se")
    if {"guess_min", "guess_max"} & grid.columns.keys():
        grid.require("guess_min", "guess_max")
    names = ["year", "pups", "cv", "cv_percent", "se", "lower", "upper", "guess_min", "guess_max"]
    problems, surveys = Problems(), []
    for line, (where, values) in zip(
        grid.lines, grid.rows(names, ["cv", "cv_percent"]), strict=True
    ):
        year, pups, cv, percent, se, lower, upper, *guess = values
        problems.year(where, year)
        if math.isnan(cv) and not math.isnan(percent):
            cv = percent if "%" in line.cells[grid.columns["cv_percent"]] else percent / 100
        if lower > pups or upper < pups:
            problems.add(where, f"the interval, {lower:g} to {upper:g}, leaves out the estimate.")
        if abs(cv * pups - se) > _ROUNDING * se:
            problems.add(where, f"the CV, {cv:g}, and the SE, {se:g}, disagree. Give only one.")
        if math.isnan(se) and math.isnan(cv):
            se = (upper - lower) / _INTERVAL_WIDTH
        if not problems.found:
            given_se = None if math.isnan(se) else se
            given_cv = None if math.isnan(cv) or given_se is not None else cv
            guessed = None if all(map(math.isnan, guess)) else (guess[0], guess[1])
            surveys.append(Survey(int(year), pups, given_cv, given_se, guessed, where=where))
    problems.raise_any()
    return labelled(surveys)


def _fecundity(grid: Grid) -> Fecundity:
    grid.require("fecundity")
    return fecundity_from(grid.rows(["year", "fecundity", "se"], ["fecundity", "se"]))


def _maturity(grid: Grid) -> Ogives:
    periods = _periods(grid) or {"mature": ALL_YEARS}
    if not periods.keys() <= grid.columns.keys():
        raise InputError(
            f"{grid.header.where}: head each ogive with its years, such as 1990-1994, "
            "or a single one with 'mature'."
        )
    grid.refuse_other_numbers("a period, such as 1990-1994 or 2008")
    return maturity_from(grid.rows(["age", *periods], periods), list(periods.values()))


def _pregnancy(grid: Grid) -> Ogives:
    grid.require("rate")
    return pregnancy_from(grid.rows(["age", "rate", "sample_size"], ["rate"]))


class TableKind(NamedTuple):
    """A table's header has one of its `keys`."""

    keys: tuple[str, ...]
    namer: ColumnNamer
    read: Callable[[Grid], Any]


TABLES = {
    "catches": TableKind(("year", "age"), columns.catch_column, _catches),
    "surveys": TableKind(("year",), columns.survey_column, _surveys),
    "fecundity": TableKind(("year",), columns.fecundity_column, _fecundity),
    "maturity": TableKind(("age",), columns.maturity_column, _maturity),
    "pregnancy": TableKind(("age",), columns.pregnancy_column, _pregnancy),
}
