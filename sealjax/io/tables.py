"""A stock's tables, from grids of cells in any of their accepted layouts."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import compress
from statistics import NormalDist
from typing import Any, NamedTuple

from sealjax.errors import InputError
from sealjax.io import columns
from sealjax.io.grid import ColumnNamer, Grid, Line
from sealjax.io.numbers import is_missing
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
from sealjax.stock.rows import Problems, Row, is_year
from sealjax.stock.surveys import Survey, labelled

_INTERVAL_WIDTH = 2 * NormalDist().inv_cdf(0.975)
_ROUNDING = 0.1
_SPAN = re.compile(r"[(\[]?(.+?)(?:\s*(?:(?<![eE])[-\u2013\u2014]|to|;|,\s)\s*)(.+?)[)\]]?")


class Cells:
    """A grid whose unreadable cells are put aside, so that its other faults are found too."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.unreadable = Problems()

    def rows(self, names: Sequence[str], shares: Iterable[str] = ()) -> list[Row]:
        return self.grid.readable_rows(names, shares, self.unreadable)

    def observed(self, names: Sequence[str], shares: Iterable[str]) -> list[Row]:
        """As `rows`, less the years in which nothing was observed."""
        grid = self.grid
        places = [at for name, at in grid.columns.items() if name != "year"]
        filled = [not all(is_missing(line.cells[at]) for at in places) for line in grid.lines]
        rows = self.rows(names, shares)
        if any(filled) and not all(filled):
            empty = (
                f"{row.values[0]:g}" for row, kept in zip(rows, filled, strict=True) if not kept
            )
            grid.notes.append(f"{grid.header.where}: years with no estimate: {', '.join(empty)}.")
            return list(compress(rows, filled))
        return rows


def _period(where: str, name: str) -> Row:
    return Row(where, [int(year) for year in name.split("-")])


def _periods(grid: Grid) -> dict[str, Row]:
    return {name: _period(grid.header.where, name) for name in grid.columns if name[0].isdigit()}


def _ages(grid: Grid) -> list[int]:
    """Of the columns that are headed by an age."""
    ages = sorted(int(name[3:]) for name in grid.columns if re.fullmatch("age[0-9]+", name))
    _check_plus_group([(grid.header.where, grid.heading(f"age{age}"), age) for age in ages])
    return ages


def _check_plus_group(labels: Sequence[tuple[str, str, float]]) -> None:
    oldest = max((age for *_, age in labels if not math.isnan(age)), default=0)
    for where, label, age in labels:
        if age < oldest and (
            columns.is_plus_group(label) or columns.catch_column(label) == "one_plus"
        ):
            raise InputError(
                f"{where}: '{label}' is a plus group, but the ages go on to {oldest:g}."
            )


def _aged_rows(cells: Cells, others: Sequence[str], shares: Iterable[str] = ()) -> list[Row]:
    """Rows of an age and then the other columns."""
    rows, at = cells.rows(["age", *others], shares), cells.grid.columns["age"]
    pairs = zip(cells.grid.lines, rows, strict=True)
    _check_plus_group([(line.where, line.cells[at], row.values[0]) for line, row in pairs])
    return rows


def _catches(cells: Cells) -> Catches:
    grid = cells.grid
    if "age" in grid.columns:
        return catches_from(_by_year(_long_catches(cells)))
    ages = _ages(grid)
    if "one_plus" in grid.columns and len(ages) > 1:
        raise InputError(f"{grid.header.where}: give the catch as 1+ or by age, not both.")
    older = [f"age{age}" for age in range(1, ages[-1] + 1)] if len(ages) > 1 else ["one_plus"]
    if "age0" not in grid.columns:
        grid.require("pups")
    grid.require(*older)
    if len(ages) > 1:
        grid.refuse_other_numbers("an age, such as 7 or 25+")
    return catches_from(cells.rows(["year", "age0", *older]))


def _long_catches(cells: Cells) -> list[Row]:
    """Rows of age, year and catch, from that layout or from one with a column a year."""
    grid = cells.grid
    if "year" in grid.columns:
        grid.require("catch")
        return _aged_rows(cells, ["year", "catch"])
    years = {name: period.values for name, period in _periods(grid).items()}
    if not years or any(first != last for first, last in years.values()):
        grid.require("year")
    grid.refuse_other_numbers("a year")
    return [
        Row(where, (age, year, catch))
        for where, (age, *caught) in _aged_rows(cells, list(years))
        for (year, _), catch in zip(years.values(), caught, strict=True)
    ]


def _by_year(rows: Sequence[Row]) -> list[Row]:
    """An age with no row in a year was not caught."""
    problems = Problems()
    years: dict[float, tuple[str, dict[float, float]]] = {}
    for where, (age, year, catch) in rows:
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
    if all(row.values[0] > 0 for row in rows):
        problems.add(rows[0].where, "no row has age 0. If no pups were caught, say so in one.")
    problems.raise_any()
    ages = range(max(1, int(max(row.values[0] for row in rows))) + 1)
    return [
        Row(where, [year, *(caught.get(age, 0.0) for age in ages)])
        for year, (where, caught) in years.items()
    ]


def _with_limits_apart(grid: Grid) -> Grid:
    """An interval in one cell, such as '41 359 - 94 181', as a lower and an upper column."""
    if "interval" not in grid.columns or "lower" in grid.columns:
        return grid
    width, lines = len(grid.header.cells), []
    for where, cells in grid.lines:
        text = cells[grid.columns["interval"]][:100]
        span = _SPAN.fullmatch(text)
        if not span and not is_missing(text):
            raise InputError(f"{where}: '{text}' is not an interval, such as 41359 - 94181.")
        own = (cells + [""] * width)[:width]
        lines.append(Line(where, [*own, *(span.groups() if span else ("", ""))]))
    header = Line(grid.header.where, [*grid.header.cells, "lower", "upper"])
    places = {name: at for name, at in grid.columns.items() if name != "interval"}
    return Grid(header, {**places, "lower": width, "upper": width + 1}, lines, grid.notes)


def _se_of_interval(estimate: float, lower: float, upper: float) -> float:
    """Lognormal if the limits are the estimate divided and multiplied by one factor."""
    if 0 < lower < estimate < upper < 1000 * lower:
        lopsided = abs(upper + lower - 2 * estimate) / estimate
        if lopsided > 0.01 and abs(lower / estimate * upper / estimate - 1) < lopsided / 10:
            return estimate * math.sqrt(
                math.expm1((math.log(upper / lower) / _INTERVAL_WIDTH) ** 2)
            )
    return (upper - lower) / _INTERVAL_WIDTH


def _spread(row: Row, problems: Problems) -> tuple[float, float]:
    """The CV and the SE from a row of estimate, CV, SE and limits. One at most is a number."""
    where, (estimate, cv, se, lower, upper) = row
    if lower > estimate or upper < estimate:
        problems.add(where, f"the interval, {lower:g} to {upper:g}, leaves out the estimate.")
    if abs(cv * estimate - se) > _ROUNDING * se:
        problems.add(where, f"the CV, {cv:g}, and the SE, {se:g}, disagree. Give only one.")
    if math.isnan(se) and math.isnan(cv):
        se = _se_of_interval(estimate, lower, upper)
    return (cv if math.isnan(se) else math.nan), se


def _check_percent(grid: Grid, cvs: Sequence[float]) -> None:
    if "cv" in grid.columns and columns.in_percent(grid.heading("cv")):
        bare = all("%" not in line.cells[grid.columns["cv"]] for line in grid.lines)
        if bare and 0 < max((cv for cv in cvs if cv > 0), default=0) < 0.01:
            raise InputError(
                f"{grid.header.where}: '{grid.heading('cv')}' says percent, but every value is "
                "below 1. If they are not percentages, head the column 'cv'; if they are, give SEs."
            )


def surveys_from(rows: Sequence[Row]) -> tuple[Survey, ...]:
    """From rows of year, pups and CV; then, if given, SE, interval and the range of a guess."""
    problems, surveys = Problems(), []
    for where, values in rows:
        year, pups, *spread, low, high = [*values, *[math.nan] * (8 - len(values))]
        problems.year(where, year)
        cv, se = (
            None if math.isnan(x) else x for x in _spread(Row(where, [pups, *spread]), problems)
        )
        guess = None if math.isnan(low) and math.isnan(high) else (low, high)
        surveys.append(Survey(int(year) if is_year(year) else 0, pups, cv, se, guess, where=where))
    with problems.gathered():
        checked = labelled(surveys)
    problems.raise_any()
    return checked


def _surveys(cells: Cells) -> tuple[Survey, ...]:
    grid = cells.grid = _with_limits_apart(cells.grid)
    grid.require("pups")
    if not {"cv", "se", "lower"} & grid.columns.keys():
        grid.require("cv", "se")
    if {"guess_min", "guess_max"} & grid.columns.keys():
        grid.require("guess_min", "guess_max")
    names = ["year", "pups", "cv", "se", "lower", "upper", "guess_min", "guess_max"]
    rows = cells.observed(names, ["cv"])
    _check_percent(grid, [row.values[2] for row in rows])
    return surveys_from(rows)


def _fecundity(cells: Cells) -> Fecundity:
    cells.grid = _with_limits_apart(cells.grid)
    cells.grid.require("fecundity")
    names = ["fecundity", "cv", "se", "lower", "upper"]
    problems, rows = Problems(), []
    for where, (year, value, *spread) in cells.observed(["year", *names], names):
        cv, se = _spread(Row(where, [value, *spread]), problems)
        if cv > 1:
            problems.add(
                where, f"a CV of {cv:g} is too large. If it is a percentage, add a % sign."
            )
        rows.append(Row(where, (year, value, min(cv, 1) * value if math.isnan(se) else se)))
    with problems.gathered():
        fecundity = fecundity_from(rows)
    problems.raise_any()
    return fecundity


def _maturity(cells: Cells) -> Ogives:
    grid = cells.grid
    if "year" in grid.columns:
        return _maturity_by_row(cells)
    periods = _periods(grid) or {"mature": ALL_YEARS}
    if not periods.keys() <= grid.columns.keys() or _ages(grid):
        raise InputError(
            f"{grid.header.where}: head each ogive with its years, such as 1990-1994, "
            "or a single one with 'mature'."
        )
    grid.refuse_other_numbers("a period, such as 1990-1994 or 2008")
    return maturity_from(_aged_rows(cells, list(periods), periods), list(periods.values()))


def _maturity_by_row(cells: Cells) -> Ogives:
    """Each row names its period, and has either one age's share or a column an age."""
    grid = cells.grid
    if "age" in grid.columns:
        grid.require("mature")
        entries = [[row] for row in _aged_rows(cells, ["mature"], ["mature"])]
    else:
        names = {f"age{age}": age for age in _ages(grid)}
        grid.require(*names or ["age"])
        grid.refuse_other_numbers("an age, such as 7 or 11+")
        entries = [
            [Row(where, pair) for pair in zip(names.values(), shares, strict=True)]
            for where, shares in cells.rows(list(names), names)
        ]
    periods: dict[str, Row] = {}
    by_age: dict[float, tuple[str, dict[str, float]]] = {}
    for (where, texts), rows in zip(grid.lines, entries, strict=True):
        if not (period := columns.period_column(label := texts[grid.columns["year"]])):
            raise InputError(f"{where}: '{label}' is not a period, such as 1990-1994 or 2008.")
        periods.setdefault(period, _period(where, period))
        for _, (age, share) in rows:
            _, shares = by_age.setdefault(age, (where, {}))
            if period in shares:
                raise InputError(f"{where}: age {age:g} is repeated for {label}.")
            shares[period] = share
    ages = [
        Row(where, [age, *(shares.get(period, math.nan) for period in periods)])
        for age, (where, shares) in by_age.items()
    ]
    return maturity_from(ages, list(periods.values()))


def _pregnancy(cells: Cells) -> Ogives:
    cells.grid.require("rate")
    return pregnancy_from(_aged_rows(cells, ["rate", "sample_size"], ["rate"]))


class TableKind(NamedTuple):
    """A table's header has one of its `keys`. `aliases` are other names for its file or sheet."""

    keys: tuple[str, ...]
    namer: ColumnNamer
    reader: Callable[[Cells], Any]
    aliases: str

    def read(self, grid: Grid) -> Any:
        cells, problems = Cells(grid), Problems()
        with problems.gathered():
            table = self.reader(cells)
        # What follows from an unreadable cell, such as a missing value, is no second fault.
        unreadable = cells.unreadable.found
        rows = tuple({text.rpartition(": '")[0] + ": " for text in unreadable[:1000]})
        problems.found = [*unreadable, *(p for p in problems.found if not p.startswith(rows))]
        problems.raise_any()
        return table


TABLES = {
    "catches": TableKind(
        ("year", "age"), columns.catch_column, _catches, "catch catchdata catchatage removals"
    ),
    "surveys": TableKind(
        ("year",), columns.survey_column, _surveys, "survey pupsurveys pupproduction"
    ),
    "fecundity": TableKind(("year",), columns.fecundity_column, _fecundity, "fecundities"),
    "maturity": TableKind(("age", "year"), columns.maturity_column, _maturity, "ogive ogives"),
    "pregnancy": TableKind(("age",), columns.pregnancy_column, _pregnancy, "pregnancyrates"),
}


def table_named(name: str) -> str | None:
    """The table that a file or sheet of this name holds."""
    word = re.sub(r"[\W_]", "", name.lower())
    return next((n for n, kind in TABLES.items() if word in (n, *kind.aliases.split())), None)
