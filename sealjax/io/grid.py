"""A table of text cells: find its header, and tell its rows from titles and notes."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sealjax.errors import InputError
from sealjax.io.numbers import decimal_mark, is_number, read_number
from sealjax.stock.rows import Problems, Row

ColumnNamer = Callable[[str], str | None]

_SUMMARY_ROW = re.compile(r"(grand )?(total|sum|mean|average)\b.*", re.IGNORECASE)
_HEADER_SEARCH = 200


class Line(NamedTuple):
    where: str
    cells: list[str]


@dataclass(frozen=True)
class Grid:
    """`columns` has the position of each recognised column, by its standard name."""

    header: Line
    columns: dict[str, int]
    lines: list[Line]
    notes: list[str]

    def require(self, *names: str) -> None:
        if absent := [name for name in names if name not in self.columns]:
            found = ", ".join(cell for cell in self.header.cells if cell)
            raise InputError(
                f"{self.header.where}: no column for {' or '.join(absent)}. Found: {found}."
            )

    def refuse_other_numbers(self, expected: str) -> None:
        """Where the headings are data, a column that is passed over would change the answer."""
        for at, heading in enumerate(self.header.cells):
            unused = heading and at not in self.columns.values()
            numeric = unused and any(is_number(line.cells[at]) for line in self.lines)
            if numeric and not _SUMMARY_ROW.fullmatch(heading):
                raise InputError(f"{self.header.where}: the heading '{heading}' is not {expected}.")

    @cached_property
    def _decimal_mark(self) -> str | None:
        return decimal_mark(line.cells[at] for line in self.lines for at in self.columns.values())

    def rows(self, names: Sequence[str], shares: Iterable[str] = ()) -> list[Row]:
        """The numbers in these columns, NaN for a column that is not there."""
        shares, problems, rows = set(shares), Problems(), []
        for where, cells in self.lines:
            try:
                rows.append(Row(where, [self._number(cells, n, where, n in shares) for n in names]))
            except InputError as error:
                problems.found.append(str(error))
        problems.raise_any()
        return rows

    def _number(self, cells: list[str], name: str, where: str, share: bool) -> float:
        if name not in self.columns:
            return math.nan
        text = cells[self.columns[name]]
        text = text.removesuffix("+") if name == "age" else text
        return read_number(text, where, self._decimal_mark, share=share)


def find_header(lines: Sequence[Line], keys: Sequence[str], namer: ColumnNamer) -> int | None:
    """Of the lines above the data that name a key column, the last that names the most."""
    found, most = None, 1
    for index, (_, cells) in enumerate(lines[:_HEADER_SEARCH]):
        names = [namer(cell) for cell in cells]
        if set(keys) & set(names):
            if (score := len(set(names) - {None}) + (sum(map(bool, cells)) > 1)) >= max(most, 2):
                found, most = index, score
        elif found is not None and sum(map(is_number, cells)) > 1:
            break
    return found


def make_grid(header: Line, body: Sequence[Line], keys: Sequence[str], namer: ColumnNamer) -> Grid:
    columns: dict[str, int] = {}
    ignored, notes = [], []
    for at, cell in enumerate(header.cells):
        name = namer(cell)
        if name in columns:
            first = header.cells[columns[name]]
            raise InputError(f"{header.where}: the columns '{first}' and '{cell}' mean the same.")
        if name:
            columns[name] = at
        elif cell:
            ignored.append(cell)
    if ignored:
        notes.append(f"{header.where}: columns not used: {', '.join(ignored)}.")
    key = next(columns[name] for name in keys if name in columns)
    width = max(at for at, cell in enumerate(header.cells) if cell) + 1

    lines = []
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
        else:
            lines.append(Line(where, cells))
    if not lines:
        raise InputError(f"{header.where}: there are no rows below the header.")
    return Grid(header, columns, lines, notes)


def _is_note(cells: list[str], key: int) -> bool:
    """An empty row, a comment, or words. A data row with a slip in it is none of these."""
    filled = [cell for cell in cells if cell]
    if not filled or filled[0].startswith("#"):
        return True
    if any(map(is_number, filled)):
        return False
    if len(filled) > 1 and cells[key][:1].isdigit() and len(cells[key]) < 8:
        return False
    text = " ".join(filled)
    return sum(map(str.isalpha, text)) >= sum(map(str.isdigit, text)) or not text[0].isdigit()
