"""Read a table from a file, from a bundled example, or from an object in Python."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from sealjax.errors import InputError, suggestion
from sealjax.io.files import data_folder
from sealjax.io.parsing.grid import ColumnNamer, Grid, Line, make_grid
from sealjax.io.parsing.table_file import file_and_sheet, read_grid

_TOTAL = re.compile(r"(grand )?(total|sum)", re.IGNORECASE)


def examples() -> dict[str, Path]:
    """List the papers' tables that come with sealjax.

    Each name can be used in place of a file.

    Returns
    -------
    dict of Path
        The file of each table, by name.
    """
    return {path.stem: path for path in sorted((data_folder() / "examples").glob("*.csv"))}


def file_named(source: str | os.PathLike[str]) -> Path | None:
    """Return the file or example that `source` names, or None if there is none.

    A file is preferred to an example of the same name. A workbook's `:Sheet` stays on its path.
    """
    path = os.path.expanduser(source)  # noqa: PTH111 - Path.expanduser can raise an error.
    is_file = os.path.isfile(file_and_sheet(path)[0])  # noqa: PTH113
    return Path(path) if is_file else examples().get(path)


def read_table(
    source: Any, what: str, keys: Sequence[str], namer: ColumnNamer, headings: Sequence[str]
) -> Grid:
    """Read a table from wherever the caller has it.

    Parameters
    ----------
    source : str or path-like or table
        A CSV file, a workbook, the name of an example, a DataFrame, a Series, a dictionary or an
        array.
    what : str
        The name of the table in messages, such as ``"birth rates"``.
    keys : sequence of str
        The standard names of the key columns, such as ``"year"``. A header must have one of them.
    namer : ColumnNamer
        The function that gives a heading's standard name, or None for an unknown heading.
    headings : sequence of str
        The headings to use for the columns of an array, or for the index and values of a Series.

    Returns
    -------
    Grid
        The table, without any rows of totals.
    """
    if isinstance(source, str | os.PathLike):
        if path := file_named(source):
            return without_totals(read_grid(path, keys, namer))
        name = os.fspath(source)
        raise InputError(
            f"There is no file or example '{name}' for the {what}.{suggestion(name, examples())} "
            "'sealjax classic examples' lists the examples."
        )
    columns = _columns(source, what, keys, namer, headings)
    header = Line(f"The {what}", [heading.strip() for heading, _ in columns])
    if not set(keys) & set(map(namer, header.cells)):
        found = ", ".join(header.cells) or "none"
        raise InputError(f"The {what}: no column for {' or '.join(keys)}. Found: {found}.")
    if len({len(cells) for _, cells in columns}) > 1:
        raise InputError(f"The {what}: the columns are not all of one length.")
    rows = zip(*(cells for _, cells in columns), strict=True)
    body = [Line(f"The {what}, row {at}", [*map(_text, row)]) for at, row in enumerate(rows, 1)]
    return without_totals(make_grid(header, body, keys, namer))


def without_totals(grid: Grid) -> Grid:
    """Return `grid` without its rows of totals. The word "total" may be in any column."""
    totals = [line for line in grid.lines if any(map(_TOTAL.fullmatch, line.cells))]
    if len(totals) == len(grid.lines):
        return grid
    notes = [f"{line.where}: a row of totals is not used." for line in totals]
    places = {line.where for line in totals}
    kept = [line for line in grid.lines if line.where not in places]
    return replace(grid, lines=kept, notes=grid.notes + notes)


def _is_column(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _columns(
    source: Any, what: str, keys: Sequence[str], namer: ColumnNamer, headings: Sequence[str]
) -> list[tuple[str, list[Any]]]:
    if hasattr(source, "reset_index") and hasattr(source, "columns"):
        return _frame_columns(source, keys, namer, headings[0])
    if isinstance(source, Mapping) and all(map(_is_column, source.values())):
        return [(str(heading), list(cells)) for heading, cells in source.items()]
    if hasattr(source, "items"):
        source = list(source.items())
    array = np.asarray(source, object)
    if array.ndim == 1 and headings[0] == "age":
        array = np.column_stack([np.arange(len(array)), array])
    if array.ndim != 2 or array.shape[1] != len(headings):
        raise InputError(
            f"The {what} must be a CSV file, a workbook, a DataFrame, a dictionary of columns, "
            f"or rows of {', '.join(headings)}."
        )
    return [(heading, list(cells)) for heading, cells in zip(headings, array.T, strict=True)]


def _frame_columns(
    table: Any, keys: Sequence[str], namer: ColumnNamer, first: str
) -> list[tuple[str, list[Any]]]:
    """Return the heading and the cells of each column of a DataFrame.

    The index counts as a column if it has a name, or if no column could be the key.
    """
    if any(table.index.names):
        table = table.reset_index(allow_duplicates=True)
    columns = [
        (" ".join(map(str, heading)) if isinstance(heading, tuple) else str(heading), list(cells))
        for heading, cells in table.items()
    ]
    keyed = any(namer(heading) in keys for heading, _ in columns)
    if keyed or (type(table.index).__name__ == "RangeIndex" and table.index.start == 0):
        return columns
    return [(first, list(table.index)), *columns]


def _text(value: object) -> str:
    """Return a value as text. A fraction gets an exponent, so 1.234 is not read as thousands."""
    if isinstance(value, Real) and not isinstance(value, Integral):
        number = float(value)
        return f"{number:.0f}" if number.is_integer() else np.format_float_scientific(number)
    return "" if str(value) in ("None", "<NA>") else str(value).strip()
