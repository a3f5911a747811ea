"""Read the classic methods' tables of catches, birth rates, sexes and survival indices."""

from __future__ import annotations

import math
import os
import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sealjax.errors import InputError
from sealjax.io.parsing import columns
from sealjax.io.parsing.table_file import file_and_sheet, is_workbook, sheet_names
from sealjax.io.stocks.locate import read_stock
from sealjax.io.tables.age_samples import sex_named
from sealjax.io.tables.kinds import TABLES, name_a_stock
from sealjax.io.tables.sources import file_named, read_table
from sealjax.settings import limits
from sealjax.stock.catches import Catches
from sealjax.stock.hunt import Hunt
from sealjax.stock.rows import Floats, Problems, frozen, in_order
from sealjax.stock.stock import Stock

_HUNT_COLUMNS = {
    **dict.fromkeys(["shared", "sharedcatch", "denmarkstrait"], "shared"),
    **dict.fromkeys(["femaleshare", "sharefemale", "sharefemales"], "female_share"),
}
_ABOUT_CATCHES = re.compile(r"(catch|removals|wgharp\.cat)[^/\\]*$", re.IGNORECASE)
_GROUP_HEADINGS = ("group", "sample", "area", "label", "name", "period", "years", "year")
_INDEX_COLUMNS = {"index": "index", "survivalindex": "index", "yearclass": "year"}


def _letters(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def _hunt_column(heading: str) -> str | None:
    return columns.catch_column(heading) or _HUNT_COLUMNS.get(_letters(heading))


def _is_stock(source: str | os.PathLike[str]) -> bool:
    """Return whether `source` names a whole stock and not a single table.

    A workbook is a stock if it has sheets of both catches and surveys, and no sheet is named.
    """
    file = file_named(source)
    path, sheet = file_and_sheet(file or source)
    if file and is_workbook(path):
        return not sheet and name_a_stock(sheet_names(path))
    ending = path.suffix.lower()
    is_table = bool(file or sheet) or ending in (".csv", ".txt", ".tsv")
    return ending in (".toml", ".zip", ".sealjax") or not is_table


def _unshared(catches: Catches, notes: tuple[str, ...] = ()) -> Hunt:
    none = np.zeros(len(catches.numbers))
    return Hunt(catches, frozen(none), frozen(none + np.nan), notes)


def read_hunt(source: Any) -> Hunt:
    """Read the catches for the methods that follow females alone.

    Parameters
    ----------
    source : Stock or str or path-like or table
        A stock, or a table of catches in any layout that a stock accepts. A table with a row for
        each year may also have the columns ``shared`` and ``female_share``.

    Returns
    -------
    Hunt
        The catches, with the shared catch and the share of females in each year.
    """
    if isinstance(source, str | os.PathLike) and _is_stock(source):
        source = read_stock(source)
    if isinstance(source, Stock):
        # A note begins with its file or sheet. Those about the stock's other tables do not matter.
        notes = (note for note in source.notes if _ABOUT_CATCHES.search(note.partition(": ")[0]))
        return _unshared(source.catches, tuple(notes))
    kind = TABLES["catches"]
    grid = read_table(source, "catches", kind.keys, _hunt_column, ("year", "pups", "one_plus"))
    hunt = _unshared(kind.read(grid), tuple(grid.notes))
    if not {"shared", "female_share"} & grid.columns.keys():
        return hunt
    if "age" in grid.columns:
        raise InputError(f"{grid.header.where}: shared and female_share need a row a year.")
    rows = grid.rows(["year", "shared", "female_share"], ["female_share"])
    rows, problems = in_order(rows, "the year", gaps=None), Problems()
    for where, (_, shared, share) in rows:
        if "shared" in grid.columns:
            problems.count(where, "the shared catch", shared)
        if not math.isnan(share):
            problems.rate(where, "the female share", share)
    problems.raise_any()
    _, shared_catch, shares = np.transpose([row.values for row in rows])
    return replace(hunt, shared=frozen(np.nan_to_num(shared_catch)), female_share=frozen(shares))


def _rate_column(heading: str) -> str | None:
    own = _letters(heading) in ("birthrate", "rates", "r")
    return "rate" if own else columns.pregnancy_column(heading)


def read_rates(source: Any) -> tuple[Floats, list[str]]:
    """Read a table of birth rates by age.

    Parameters
    ----------
    source : str or path-like or table
        A file, the name of an example, or a table in memory, as for `read_table`.

    Returns
    -------
    tuple
        The share of females that give birth at each age from 0, and notes about the reading. The
        last age is a plus group.
    """
    grid = read_table(source, "birth rates", ("age",), _rate_column, ("age", "rate"))
    grid.require("rate")
    rows, problems = grid.rows(["age", "rate"], ["rate"]), Problems()
    for where, (age, rate) in rows:
        if problems.present(where, "the age", age) and age not in range(limits.MOST_AGES):
            problems.add(
                where, f"the age, {age:g}, is not whole, from 0 to {limits.MOST_AGES - 1}."
            )
        problems.rate(where, "the rate", rate)
        if age == 0 and rate > 0:
            problems.add(where, "pups cannot give birth. A list of rates starts at age 0.")
    problems.raise_any()
    rows = in_order(rows, "age", gaps="Give every age from the first that breeds.")
    rates = frozen([0.0] * int(rows[0].values[0]) + [row.values[1] for row in rows])
    if not rates.any():
        raise InputError(f"{grid.header.where}: all the birth rates are 0.")
    return rates, grid.notes


class Sexes(NamedTuple):
    """The numbers of males and females in some groups of seals.

    Parameters
    ----------
    groups : list of str
        The name of each group.
    males : ndarray
        The number of males in each group.
    females : ndarray
        The number of females in each group.
    notes : list of str
        What was ignored or assumed when the table was read.
    """

    groups: list[str]
    males: Floats
    females: Floats
    notes: list[str]


def _sex_column(heading: str) -> str | None:
    sex = sex_named(_letters(heading))
    return f"{sex}s" if sex else "group" if _letters(heading) in _GROUP_HEADINGS else None


def read_sexes(source: Any) -> Sexes:
    """Read a table of the numbers of males and females.

    Parameters
    ----------
    source : str or path-like or table
        A file, the name of an example, or a table in memory, as for `read_table`.

    Returns
    -------
    Sexes
        The counts, with one group for each row.
    """
    headings = ("group", "males", "females")
    grid = read_table(source, "counts by sex", ("males",), _sex_column, headings)
    grid.require("females")
    rows, problems = grid.rows(["males", "females"]), Problems()
    for where, counts in rows:
        for name, count in zip(("males", "females"), counts, strict=True):
            problems.count(where, f"the number of {name}", count)
            if count % 1 > 0:
                problems.add(where, f"{count:g} {name} is not a count. Give numbers, not shares.")
        if not any(counts):
            problems.add(where, "there are no seals.")
    problems.raise_any()
    at = grid.columns.get("group")
    groups = [
        ("" if at is None else line.cells[at]) or f"row {number}"
        for number, line in enumerate(grid.lines, 1)
    ]
    males, females = np.transpose([row.values for row in rows])
    return Sexes(groups, males, females, grid.notes)


def _index_column(heading: str) -> str | None:
    year = columns.catch_column(heading) == "year"
    return "year" if year else _INDEX_COLUMNS.get(_letters(heading))


def read_indices(source: Any) -> tuple[dict[int, float], list[str]]:
    """Read a table of survival indices.

    Parameters
    ----------
    source : str or path-like or table
        A file, the name of an example, or a table in memory, as for `read_table`.

    Returns
    -------
    tuple
        The index of each year class by year, and notes about the reading.
    """
    grid = read_table(source, "survival indices", ("year",), _index_column, ("year", "index"))
    headings = [heading.lower() for heading in grid.header.cells]
    # In other tables, a column headed "index" holds row names.
    if "index" not in grid.columns and "index" in headings:
        grid = replace(grid, columns=grid.columns | {"index": headings.index("index")})
        others = [note for note in grid.notes if "columns not used" not in note]
        grid.notes[:] = [*grid.notes_of_unused_columns(), *others]
    grid.require("index")
    rows, problems = grid.rows(["year", "index"], ["index"]), Problems()
    for where, (year, index) in rows:
        problems.year(where, year)
        problems.count(where, "the index", index)
    problems.raise_any()
    rows = in_order(rows, "the year class", gaps=None)
    return {int(row.values[0]): row.values[1] for row in rows}, grid.notes
