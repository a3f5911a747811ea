"""A table of text cells: find its header, and tell its rows from titles and notes."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, zip_longest

from sealjax.errors import InputError
from sealjax.io.columns import ColumnNamer, age_column, age_in_cell, in_percent
from sealjax.io.lines import HEADER_SEARCH, Line
from sealjax.io.numbers import (
    decimal_mark,
    from_percent,
    is_number,
    is_year_text,
    mark_of_count,
    read_number,
)
from sealjax.stock import limits
from sealjax.stock.rows import Problems, Row

__all__ = ["ColumnNamer", "Grid", "Line", "find_grid", "find_header", "is_prose", "make_grid"]

# Of a table with a row a year. Ten times the years allowed, so that their own limit is named first.
MOST_ROWS = 10 * limits.MOST_YEARS

_SUMMARY_ROW = re.compile(r"(grand )?(total|sum|mean|average)\b.*", re.IGNORECASE)
_UNIT_CELL = re.compile(r"|%|[(\[].*[)\]]")
_SCALED = re.compile(r"in thousands|\(thousands?\)|[x\u00d7] ?1,?000|['(]000s?\b", re.IGNORECASE)
# What R, readr and pandas call a column of row names when they read their own files back.
_ROW_NAMES = re.compile(r"x(\.[0-9])?|\.\.\.1|unnamed: 0|row\.?(names?)?|index", re.IGNORECASE)


@dataclass(frozen=True)
class Grid:
    """`columns` has the position of each recognised column, by its standard name."""

    header: Line
    columns: dict[str, int]
    lines: list[Line]
    notes: list[str]

    def heading(self, name: str) -> str:
        return self.header.cells[self.columns[name]]

    def require(self, *names: str) -> None:
        if absent := [name for name in names if name not in self.columns]:
            found = ", ".join(cell for cell in self.header.cells if cell)
            raise InputError(
                f"{self.header.where}: no column for {' or '.join(absent)}. Found: {found}."
            )

    def refuse_other_numbers(self, expected: str) -> None:
        """Where the headings are data, a column that is passed over would change the answer."""
        first = min(self.columns.values())
        for at, heading in enumerate(self.header.cells):
            unused = at not in self.columns.values() and (heading or at > first)
            numeric = unused and any(is_number(line.cells[at]) for line in self.lines)
            if numeric and not (_SUMMARY_ROW.fullmatch(heading) or _ROW_NAMES.fullmatch(heading)):
                raise InputError(f"{self.header.where}: the heading '{heading}' is not {expected}.")

    @cached_property
    def decimal_mark(self) -> str | None:
        return decimal_mark(line.cells[at] for line in self.lines for at in self.columns.values())

    def rows(self, names: Sequence[str], shares: Iterable[str] = ()) -> list[Row]:
        """The numbers in these columns, NaN for a column that is not there."""
        problems = Problems()
        rows = self.readable_rows(names, shares, problems)
        problems.raise_any()
        return rows

    def readable_rows(
        self, names: Sequence[str], shares: Iterable[str], problems: Problems
    ) -> list[Row]:
        """As `rows`, but a cell that cannot be read is NaN, and is added to `problems`."""
        shares = set(shares)
        percent = {name for name in shares & self.columns.keys() if in_percent(self.heading(name))}

        counts = [self.columns[name] for name in self.columns.keys() & set(names) - shares]
        among_counts = decimal_mark(line.cells[at] for line in self.lines for at in counts)

        def number(where: str, cells: list[str], name: str) -> float:
            if name not in self.columns:
                return math.nan
            text = cells[self.columns[name]]
            text = age_in_cell(text) if name == "age" else text
            mark = mark_of_count(text, self.decimal_mark, among_counts)
            try:
                value = read_number(text, where, mark, share=name in shares)
            except InputError as error:
                problems.found.append(str(error))
                return math.nan
            return from_percent(value) if name in percent and "%" not in text else value

        return [Row(line.where, [number(*line, name) for name in names]) for line in self.lines]


def find_header(lines: Sequence[Line], keys: Sequence[str], namer: ColumnNamer) -> int | None:
    """Of the lines above the data that name a key column, the last that names the most."""
    found, most = None, 1
    for index, (_, cells) in enumerate(lines[:HEADER_SEARCH]):
        names = [namer(cell) for cell in cells]
        if set(keys) & set(names):
            if (score := len(set(names) - {None}) + (sum(map(bool, cells)) > 1)) >= max(most, 2):
                found, most = index, score
        elif found is not None and sum(map(is_number, cells)) > 1:
            break
    return found


def years_as_row_names(lines: Sequence[Line], namer: ColumnNamer) -> list[Line] | None:
    """The table from its header on, if R has kept the years as row names, with no heading."""
    filled = [line for line in lines if any(line.cells)]
    for at, (header, below) in enumerate(pairwise(filled[:HEADER_SEARCH])):
        if is_year_text(below.cells[0]):
            names = header.cells[1:] if len(header.cells) == len(below.cells) else header.cells
            unnamed = names == header.cells or not header.cells[0]
            if unnamed and any(namer(name) and not is_year_text(name) for name in names):
                return [Line(header.where, ["year", *names]), *filled[at + 1 :]]
            break
    return None


def _upright(table: Sequence[Line], namer: ColumnNamer) -> Sequence[Line]:
    """Turned, if the years follow 'year' along the header, or the ages 'age'."""
    header = table[0]
    first, (key, *rest) = next(
        (at, [cell for cell in header.cells[at:] if cell])
        for at, cell in enumerate(header.cells)
        if cell
    )
    runs_along = {"year": is_year_text, "age": age_column}.get(namer(key) or "")
    if len(rest) < 2 or not runs_along or not all(map(runs_along, rest)):
        return table
    rows = [cells[first:] for _, cells in table if any(map(is_number, cells[first + 1 :]))]
    return (
        [
            Line(f"{header.where} and below, column {number}", list(cells))
            for number, cells in enumerate(zip_longest(*rows, fillvalue=""), first + 1)
        ]
        if rows and rows[0][0] == key
        else table
    )


def _with_units(header: Line, below: Sequence[Line]) -> Line:
    """A row of units under the header matters where it says percent or thousands."""
    if not below or not all(map(_UNIT_CELL.fullmatch, below[0].cells)):
        return header
    pairs = zip_longest(header.cells, below[0].cells, fillvalue="")
    return Line(
        header.where,
        [
            f"{h} {unit}" if h and (in_percent(unit) or _SCALED.search(unit)) else h
            for h, unit in pairs
        ],
    )


def has_table(lines: Sequence[Line], keys: Sequence[str], namer: ColumnNamer) -> bool:
    """Whether `find_grid` finds a header in these lines."""
    if find_header(lines, keys, namer) is not None:
        return True
    return "year" in keys and years_as_row_names(lines, namer) is not None


def find_grid(lines: Sequence[Line], keys: Sequence[str], namer: ColumnNamer) -> Grid | None:
    """The table whose header has one of the `keys` among its columns."""
    at = find_header(lines, keys, namer)
    if at is not None:
        header, *body = _upright(lines[at:], namer)
    elif "year" in keys and (table := years_as_row_names(lines, namer)):
        header, *body = table
    else:
        return None
    grid = make_grid(_with_units(header, body[:1]), body, keys, namer)
    for where, cells in lines[: at or 0]:
        if _SCALED.search(title := " ".join(cells).strip()) and not title.startswith("#"):
            grid.notes.append(
                f"{where} speaks of thousands, but the numbers are read as they stand."
            )
    return grid


def make_grid(header: Line, body: Sequence[Line], keys: Sequence[str], namer: ColumnNamer) -> Grid:
    columns: dict[str, int] = {}
    ignored, notes = [], []
    for at, cell in enumerate(header.cells):
        name = None if _ROW_NAMES.fullmatch(cell) else namer(cell)
        if name in columns:
            first = header.cells[columns[name]]
            raise InputError(f"{header.where}: the columns '{first}' and '{cell}' mean the same.")
        if name:
            columns[name] = at
        elif cell:
            ignored.append(cell)
    if ignored:
        notes.append(f"{header.where}: columns not used: {', '.join(ignored)}.")
    key = next((columns[name] for name in keys if name in columns), 0)
    width = max(at for at, cell in enumerate(header.cells) if cell) + 1

    lines: list[Line] = []
    for where, cells in body:
        cells = cells + [""] * (width - len(cells))
        if cells[:width] == header.cells[:width] or _is_note(cells, key):
            continue
        if _SUMMARY_ROW.fullmatch(cells[key]):
            notes.append(f"{where}: the row '{cells[key]}' is not used.")
        elif any(map(is_number, cells[width:])):
            raise InputError(
                f"{where}: more numbers than the header has columns. If a number has a comma "
                "in it, take the comma out, or separate the columns with semicolons."
            )
        elif len(lines) == MOST_ROWS and "year" in columns and "age" not in columns:
            raise InputError(f"{where}: more than the limit of {MOST_ROWS:,} rows.")
        else:
            lines.append(Line(where, cells))
    if not lines:
        raise InputError(f"{header.where}: there are no rows below the header.")
    return Grid(header, columns, lines, notes)


def is_prose(words: Sequence[str]) -> bool:
    """A title or a note that separators have cut up, such as 'Source: ICES, 2019'."""
    opening = re.match(r"[\W\d]{0,3}[^\W\d]{2}", " ".join(words))
    numbers = [word for word in words if is_number(word)]
    wordy = all(map(is_year_text, numbers)) or len(words) > 3 * len(numbers)
    return bool(opening) and wordy and not is_number(words[0])


def _is_note(cells: list[str], key: int) -> bool:
    """An empty row, a comment, or words. A data row with a slip in it is none of these."""
    filled = [cell for cell in cells if cell]
    if not filled or filled[0].startswith("#"):
        return True
    if any(map(is_number, filled)):
        return is_prose(filled) and not is_number(age_in_cell(cells[key]))
    if len(filled) > 1 and cells[key][:1].isdigit() and len(cells[key]) < 8:
        return False
    text = " ".join(filled)
    if text.startswith("=") and len(filled) > 1:
        return False
    return sum(map(str.isalpha, text)) >= sum(map(str.isdigit, text)) or not text[0].isdigit()
