"""Read the tables of catches, maturity and pregnancy by age, in any of their accepted layouts."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence

from sealjax.errors import InputError
from sealjax.io.parsing import columns
from sealjax.io.parsing.cells import Cells
from sealjax.io.parsing.grid import Grid
from sealjax.settings import limits
from sealjax.stock.catches import Catches, catches_from
from sealjax.stock.reproduction import (
    ALL_YEARS,
    Ogives,
    maturity_from,
    pregnancy_from,
)
from sealjax.stock.rows import Problems, Row


def _period(where: str, name: str) -> Row:
    return Row(where, [int(year) for year in name.split("-")])


def _periods(grid: Grid) -> dict[str, Row]:
    return {name: _period(grid.header.where, name) for name in grid.columns if name[0].isdigit()}


def _ages(grid: Grid) -> list[int]:
    """Return the ages that are headings of columns, in ascending order."""
    ages = sorted(int(name[3:]) for name in grid.columns if re.fullmatch("age[0-9]+", name))
    check_plus_group([(grid.header.where, grid.heading(f"age{age}"), age) for age in ages])
    return ages


def check_plus_group(labels: Sequence[tuple[str, str, float]]) -> None:
    """Refuse a plus group that is not the oldest age. `labels` hold a place, a text and an age."""
    oldest = max((age for *_, age in labels if not math.isnan(age)), default=0)
    for where, label, age in labels:
        if age < oldest and (
            columns.is_plus_group(label) or columns.catch_column(label) == "one_plus"
        ):
            raise InputError(
                f"{where}: '{label}' is a plus group, but the ages go on to {oldest:g}."
            )


def aged_rows(cells: Cells, others: Sequence[str], shares: Iterable[str] = ()) -> list[Row]:
    """Read a table that has a row for each age.

    Parameters
    ----------
    cells : Cells
        The table.
    others : sequence of str
        The standard names of the columns to read after the age.
    shares : iterable of str, optional
        The names of the columns that hold shares, which may be written as percentages.

    Returns
    -------
    list of Row
        Rows that hold an age, followed by the values of the `others` columns.
    """
    rows, at = cells.rows(["age", *others], shares), cells.grid.columns["age"]
    pairs = zip(cells.grid.lines, rows, strict=True)
    check_plus_group([(line.where, line.cells[at], row.values[0]) for line, row in pairs])
    return rows


def read_catches(cells: Cells) -> Catches:
    """Read and return the catch history in `cells`, which is by age or as pups and 1+."""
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
    """Return rows of age, year and catch, from that layout or one with a column for each year."""
    grid = cells.grid
    if "year" in grid.columns:
        grid.require("catch")
        return aged_rows(cells, ["year", "catch"])
    years = {name: period.values for name, period in _periods(grid).items()}
    if not years or any(first != last for first, last in years.values()):
        grid.require("year")
    grid.refuse_other_numbers("a year")
    return [
        Row(where, (age, year, catch))
        for where, (age, *caught) in aged_rows(cells, list(years))
        for (year, _), catch in zip(years.values(), caught, strict=True)
    ]


def _by_year(rows: Sequence[Row]) -> list[Row]:
    """Regroup the catches into one row for each year. An age that has no row gets a catch of 0."""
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


def read_maturity(cells: Cells) -> Ogives:
    """Read and return the maturity ogives in `cells`, with the periods in columns or in rows."""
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
    return maturity_from(aged_rows(cells, list(periods), periods), list(periods.values()))


def _maturity_by_row(cells: Cells) -> Ogives:
    """Read ogives whose rows each name a period, and hold the share at one age or at all ages."""
    grid = cells.grid
    if "age" in grid.columns:
        grid.require("mature")
        entries = [[row] for row in aged_rows(cells, ["mature"], ["mature"])]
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


def read_pregnancy(cells: Cells) -> Ogives:
    """Read and return the pregnancy rates by age in `cells`, with any sample sizes."""
    cells.grid.require("rate")
    return pregnancy_from(aged_rows(cells, ["rate", "sample_size"], ["rate"]))
