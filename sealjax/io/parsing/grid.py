"""A table of text cells: find its header, and tell its rows from titles and notes."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import chain, islice, pairwise, zip_longest

from sealjax.errors import InputError
from sealjax.io.parsing.breaks import SecondTableError
from sealjax.io.parsing.columns import ColumnNamer, age_column, age_in_cell, in_percent
from sealjax.io.parsing.lines import (
    HEADER_SEARCH,
    Line,
    is_comment,
    is_uncalculated,
    listed,
    why_uncalculated,
)
from sealjax.io.parsing.numbers import (
    decimal_mark,
    from_percent,
    is_missing,
    is_number,
    is_year_text,
    mark_of_count,
    read_number,
)
from sealjax.io.parsing.row_shapes import (
    begins_with_hash,
    has_digit,
    is_measurement,
    names_a_scale,
    scale_note,
)
from sealjax.io.parsing.table_body import LABELS, SUMMARY, Body, not_used
from sealjax.stock.rows import Problems, Row

__all__ = ["ColumnNamer", "Grid", "Line", "find_grid", "find_header", "has_table", "make_grid"]

_UNIT_CELL = re.compile(r"|%|[(\[].*[)\]]")
# These units become a part of the heading, by which a covariate's column is then named.
_IN_THOUSANDS = re.compile(
    r"in thousands|\(thousands?\)|[x\u00d7] ?1,?000|['(]000s?\b", re.IGNORECASE
)
# R, readr and pandas give these headings to a column of row names when they read their own files.
_ROW_NAMES = re.compile(r"x(\.[0-9])?|\.\.\.1|unnamed: 0|row\.?(names?)?|index", re.IGNORECASE)


@dataclass(frozen=True)
class Grid:
    """A table of text cells whose header has been found.

    Parameters
    ----------
    header : Line
        The row of headings.
    columns : dict
        The position of each recognised column, by its standard name.
    lines : list of Line
        The rows of data.
    notes : list of str
        What was ignored or assumed when the table was read.
    repeated : dict, optional
        The position of a second column with the same standard name. That is an error only if the
        column is read.
    titles : list of str, optional
        The places of the titles between rows, each of which may begin another series.
    scales : list of str, optional
        The places of the lines below the header that give the numbers a scale, such as thousands.
        They are an error when the numbers are read.
    """

    header: Line
    columns: dict[str, int]
    lines: list[Line]
    notes: list[str]
    repeated: dict[str, int] = field(default_factory=dict)
    titles: list[str] = field(default_factory=list)
    scales: list[str] = field(default_factory=list)

    def heading(self, name: str) -> str:
        """Return the heading, as the user wrote it, of the column with the standard `name`."""
        return self.header.cells[self.columns[name]]

    def notes_of_unused_columns(self) -> list[str]:
        """Return a note that names the headings that are not recognised, if there are any."""
        known = {*self.columns.values(), *self.repeated.values()}
        unused = [cell for at, cell in enumerate(self.header.cells) if cell and at not in known]
        return [f"{self.header.where}: columns not used: {', '.join(unused)}."] if unused else []

    def require(self, *names: str) -> None:
        """Raise an InputError if the table lacks any of the columns in `names`."""
        if absent := [name for name in names if name not in self.columns]:
            found = ", ".join(cell for cell in self.header.cells if cell)
            raise InputError(
                f"{self.header.where}: no column for {' or '.join(absent)}. Found: {found}."
            )

    def refuse_repeated(self, names: Iterable[str]) -> None:
        """Raise an InputError if any of the columns in `names` appears twice."""
        for name in (name for name in names if name in self.repeated):
            first, second = self.columns[name], self.repeated[name]
            raise InputError(
                f"{self.header.where}: the columns '{self.heading(name)}' and "
                f"'{self.header.cells[second]}' mean the same (columns {first + 1} and "
                f"{second + 1}). Delete one of them."
            )

    def refuse_other_numbers(self, expected: str) -> None:
        """Raise an InputError if a column of numbers has a heading that was not recognised.

        This is for tables whose headings are data, such as ages. Ignoring a column of such a table
        would change the answer.

        Parameters
        ----------
        expected : str
            What a heading should be, in words for the message, such as ``"a year"``.
        """
        self.refuse_repeated(self.columns)
        first = min(self.columns.values())
        width = max(len(line.cells) for line in (self.header, *self.lines))
        for at, heading in enumerate(self.header.cells + [""] * (width - len(self.header.cells))):
            if at in self.columns.values() or not (heading or at > first):
                continue
            cells = ("".join(line.cells[at : at + 1]) for line in self.lines)
            numeric = any(is_number(cell) or is_uncalculated(cell) for cell in cells)
            if numeric and not (SUMMARY.fullmatch(heading) or _ROW_NAMES.fullmatch(heading)):
                subject = f"the heading '{heading}' is" if heading else "an empty heading is"
                raise InputError(
                    f"{self.header.where}: {subject} not {expected}. If column {at + 1} is not to "
                    "be used, delete it."
                )

    @cached_property
    def decimal_mark(self) -> str | None:
        """The decimal mark that the cells show, or None if they show none or disagree."""
        return decimal_mark({row.cells[at] for row in self.lines for at in self.columns.values()})

    def rows(self, names: Sequence[str], shares: Iterable[str] = ()) -> list[Row]:
        """Read the numbers in some columns.

        Parameters
        ----------
        names : sequence of str
            The standard names of the columns to read.
        shares : iterable of str, optional
            The names of the columns that hold shares, which may be written as percentages.

        Returns
        -------
        list of Row
            The rows. A value is NaN if its cell is empty or its column is absent.

        Raises
        ------
        InputError
            If any cell cannot be read as a number.
        """
        problems = Problems()
        rows = self.readable_rows(names, shares, problems)
        problems.raise_any()
        return rows

    def readable_rows(
        self, names: Sequence[str], shares: Iterable[str], problems: Problems
    ) -> list[Row]:
        """Read the numbers in some columns, and record a problem for each unreadable cell.

        Parameters
        ----------
        names : sequence of str
            The standard names of the columns to read.
        shares : iterable of str
            The names of the columns that hold shares, which may be written as percentages.
        problems : Problems
            The collection to which any problems are added.

        Returns
        -------
        list of Row
            The rows. A value is NaN if its cell is empty or unreadable, or if its column is absent.
        """
        self.refuse_repeated(names)
        if self.scales:
            raise InputError(
                f"{listed(self.scales)}: this line speaks of thousands or millions. Write the "
                "numbers in full, as 61000 and not 61, and delete the line."
            )
        shares = set(shares)
        percent = {name for name in shares & self.columns.keys() if in_percent(self.heading(name))}

        counts = [self.columns[name] for name in self.columns.keys() & set(names) - shares]
        among_counts = decimal_mark({line.cells[at] for line in self.lines for at in counts})

        @cache
        def reading(name: str, cell: str) -> float | str:
            """Return the cell's number, or an error message without its place.

            The result is cached, because most cells of a long table are repeats.
            """
            if is_uncalculated(cell) and not is_missing(cell):
                return f": {why_uncalculated(cell)}"
            text = age_in_cell(cell) if name == "age" else cell
            mark = mark_of_count(text, self.decimal_mark, among_counts)
            try:
                value = read_number(text, "", mark, share=name in shares)
            except InputError as error:
                wordy = name in ("year", "age") and any(map(str.isalpha, cell))
                advice = " If the line is a comment, begin it with '# '." if wordy else ""
                return f"{error}{advice}"
            return from_percent(value) if name in percent and "%" not in text else value

        def number(where: str, cells: list[str], name: str) -> float:
            value = reading(name, cells[self.columns[name]]) if name in self.columns else math.nan
            if isinstance(value, str):
                problems.found.append(where + value)
                return math.nan
            return value

        return [Row(line.where, [number(*line, name) for name in names]) for line in self.lines]


def find_header(lines: Sequence[Line], keys: Sequence[str], namer: ColumnNamer) -> int | None:
    """Find the row that holds a table's headings.

    It is the row above the data that names a key column and the most columns in all. If several
    rows name equally many, it is the last of them, but a comment does not replace a plain header.

    Parameters
    ----------
    lines : sequence of Line
        The rows of cells.
    keys : sequence of str
        The standard names of the key columns, such as ``"year"``. A header must have one of them.
    namer : ColumnNamer
        The function that gives a heading's standard name, or None for an unknown heading.

    Returns
    -------
    int or None
        The index of that row, or None if there is no header.
    """
    found, most = None, (0, False)
    for index, (_, cells) in enumerate(lines[:HEADER_SEARCH]):
        names = [namer(cell) for cell in cells]
        if set(keys) & set(names):
            score = len(set(names) - {None}) + (sum(map(bool, cells)) > 1)
            if score >= 2 and (rank := (score, not begins_with_hash(cells))) >= most:
                found, most = index, rank
        elif found is not None and sum(map(is_number, cells)) > 1:
            break
    return found


def _years_as_row_names(lines: Sequence[Line], namer: ColumnNamer) -> list[Line] | None:
    """Return the table from its header on, if R wrote the years as row names with no heading."""
    filled = [line for line in lines if any(line.cells)]
    for at, (header, below) in enumerate(pairwise(filled[:HEADER_SEARCH])):
        if is_year_text(below.cells[0]):
            names = header.cells[1:] if len(header.cells) == len(below.cells) else header.cells
            unnamed = names == header.cells or not header.cells[0]
            if unnamed and any(namer(name) and not is_year_text(name) for name in names):
                return [Line(header.where, ["year", *names]), *filled[at + 1 :]]
            break
    return None


def _upright(
    header: Line, body: Iterable[Line], namer: ColumnNamer
) -> tuple[list[Line], list[Line]] | None:
    """Transpose a table whose years or ages run along the header, or else return None.

    The result is the new rows, and the old rows that were left out as text or comments.
    """
    first = next(at for at, cell in enumerate(header.cells) if cell)
    key, *rest = filter(None, header.cells)
    runs_along = {"year": is_year_text, "age": age_column}.get(namer(key) or "")
    if len(rest) < 2 or not runs_along or not any(map(is_number, rest)):
        return None
    if not all(runs_along(cell) or is_uncalculated(cell) for cell in rest):
        return None
    rows, skipped = [header.cells[first:]], []
    for where, cells in body:
        values = cells[first + 1 :]
        numeric = any(is_number(v) or is_measurement(v) or is_uncalculated(v) for v in values)
        if numeric and not is_comment(cells):
            if namer(cells[first]) == namer(key):
                raise SecondTableError(where)
            rows.append(cells[first:])
        else:
            skipped.append(Line(where, cells))
    turned = [
        Line(f"{header.where} and below, column {number}", list(cells))
        for number, cells in enumerate(zip_longest(*rows, fillvalue=""), first + 1)
    ]
    return turned, skipped


def _with_units(header: Line, below: Sequence[Line]) -> Line:
    """Return the header with the units from the row below it, if they say percent or thousands."""
    if not below or not all(map(_UNIT_CELL.fullmatch, below[0].cells)):
        return header
    pairs = zip_longest(header.cells, below[0].cells, fillvalue="")
    return Line(
        header.where,
        [
            f"{h} {unit}" if h and (in_percent(unit) or _IN_THOUSANDS.search(unit)) else h
            for h, unit in pairs
        ],
    )


def has_table(lines: Sequence[Line], keys: Sequence[str], namer: ColumnNamer) -> bool:
    """Check whether `find_grid` would find a header in some rows.

    Parameters
    ----------
    lines : sequence of Line
        The rows of cells.
    keys : sequence of str
        The standard names of the key columns, such as ``"year"``. A header must have one of them.
    namer : ColumnNamer
        The function that gives a heading's standard name, or None for an unknown heading.

    Returns
    -------
    bool
        Whether there is a header.
    """
    if find_header(lines, keys, namer) is not None:
        return True
    return "year" in keys and _years_as_row_names(lines, namer) is not None


def find_grid(
    lines: Iterable[Line], keys: Sequence[str], namer: ColumnNamer, separator: str | None = None
) -> Grid | None:
    """Find a table among rows of cells, which may also hold titles and notes.

    Parameters
    ----------
    lines : iterable of Line
        The rows of cells.
    keys : sequence of str
        The standard names of the key columns, such as ``"year"``. A header must have one of them.
    namer : ColumnNamer
        The function that gives a heading's standard name, or None for an unknown heading.
    separator : str, optional
        The separator of the text file that the rows came from, or None if they are not from one.

    Returns
    -------
    Grid or None
        The table, or None if there is no header.
    """
    rest = iter(lines)
    head = list(islice(rest, 2 * HEADER_SEARCH))
    at = find_header(head, keys, namer)
    skipped: list[Line] = []
    if at is not None:
        table = head[at:]
        if turned := _upright(head[at], chain(table[1:], rest), namer):
            (table, skipped), separator = turned, None
    elif "year" in keys and (named := _years_as_row_names(head, namer)):
        table = named
    else:
        return None
    header = _with_units(table[0], table[1:2])
    grid = make_grid(header, chain(table[1:], rest), keys, namer, separator)
    _note_titles(grid, head[: at or 0], Body(header, grid.columns, keys, namer, separator))
    grid.notes.extend(
        scale_note(where) for where, cells in skipped if any(map(names_a_scale, cells))
    )
    numbered = [line for line in skipped if has_digit(line.cells)]
    grid.notes.extend(
        not_used(
            [where for where, cells in numbered if not is_comment(cells)],
            [where for where, cells in numbered if is_comment(cells)],
        )
    )
    return grid


def _note_titles(grid: Grid, lines: Sequence[Line], body: Body) -> None:
    """Add notes to `grid` about anything in the `lines` above it that could change the answer."""
    grid.notes.extend(scale_note(where) for where, cells in lines if any(map(names_a_scale, cells)))

    def is_numeric(cells: list[str]) -> bool:
        # A title such as 'Table,3' or 'Updated,2020-03-01' has no digit before its last cell.
        if body.could_be_row(cells) and sum(has_digit([cell]) for cell in cells) > 1:
            return True
        mostly = sum(map(is_number, cells)) > max(1, sum(map(bool, cells)) / 2)
        return mostly and not begins_with_hash(cells)

    if numeric := [where for where, cells in lines if is_numeric(cells)]:
        grid.notes.append(f"{listed(numeric)}: numbers above the header are not used.")


def make_grid(
    header: Line,
    body: Iterable[Line],
    keys: Sequence[str],
    namer: ColumnNamer,
    separator: str | None = None,
) -> Grid:
    """Build a table from a known header and the rows below it.

    Parameters
    ----------
    header : Line
        The row of headings.
    body : iterable of Line
        The rows below the header.
    keys : sequence of str
        The standard names of the key columns, such as ``"year"``. A header must have one of them.
    namer : ColumnNamer
        The function that gives a heading's standard name, or None for an unknown heading.
    separator : str, optional
        The separator of the text file that the rows came from, or None if they are not from one.

    Returns
    -------
    Grid
        The table, with notes about the columns and rows that are not used.
    """
    columns: dict[str, int] = {}
    repeated: dict[str, int] = {}
    for at, cell in enumerate(header.cells):
        # Row names come first. After the key column, 'index' or 'x' is an ordinary heading.
        ordinary = cell.isalpha() and not columns.keys().isdisjoint(keys)
        name = None if _ROW_NAMES.fullmatch(cell) and not ordinary else namer(cell)
        if name:
            (repeated if name in columns else columns).setdefault(name, at)
    grid = Grid(header, columns, [], [], repeated)
    grid.notes.extend(grid.notes_of_unused_columns())
    grid.refuse_repeated([*keys, *LABELS, "interval"])
    rows = Body(header, columns, keys, namer, separator).read(body)
    grid.lines.extend(rows.lines)
    grid.notes.extend(rows.notes)
    grid.titles.extend(rows.titles)
    grid.scales.extend(rows.scales)
    return grid
