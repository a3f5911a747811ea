"""Read one table from a CSV file, a workbook, or a sheet that is named as `book.xlsx:Sheet`."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from sealjax.errors import InputError, suggestion
from sealjax.io.parsing.delimited import grid_in, lines_in
from sealjax.io.parsing.grid import ColumnNamer, Grid, find_grid, has_table
from sealjax.io.parsing.lines import HEADER_SEARCH, Line
from sealjax.io.parsing.sheets import ENDINGS, OTHER_ENDINGS, read_sheets
from sealjax.io.parsing.text import read_lines

# Excel allows neither a colon nor a slash in the name of a sheet.
_WITH_SHEET = re.compile(r"(.+\.(?:xls[xmb]?|ods)):([^:/\\]*)", re.IGNORECASE)


def file_and_sheet(source: str | os.PathLike[str]) -> tuple[Path, str]:
    """Split `source` into the file and the sheet's name, which is empty if none is given."""
    text = os.fspath(source)
    named = _WITH_SHEET.fullmatch(text)
    return (Path(named[1]), named[2].strip()) if named else (Path(text), "")


def is_workbook(path: Path) -> bool:
    """Return whether `path` has the ending of a workbook, even of a kind that cannot be read."""
    return path.suffix.lower() in (*ENDINGS, *OTHER_ENDINGS)


def sheet_names(path: Path) -> list[str]:
    """Return the names of the sheets in the workbook at `path`."""
    return list(read_sheets(path, lambda _: False))


def _sheet_lines(
    path: Path, sheet: str, holds_table: Callable[[list[Line]], bool], advice: str = ""
) -> list[Line]:
    """Return the rows of the named sheet, or else of the only sheet that holds such a table."""

    def wanted(name: str) -> bool:
        return not sheet or name.strip().casefold() == sheet.casefold()

    sheets = read_sheets(path, wanted)
    if sheet and not any(map(wanted, sheets)):
        raise InputError(
            f"{path}: there is no sheet '{sheet}'.{suggestion(sheet, sheets)} "
            f"The sheets are: {', '.join(sheets)}."
        )
    filled = {name: lines for name, lines in sheets.items() if lines}
    fitting = [name for name, lines in filled.items() if holds_table(lines)]
    if len(fitting) > 1:
        raise InputError(
            f"{path}: the table could be on any of the sheets {', '.join(fitting)}. "
            + (advice or f"Name one, as in {path}:{fitting[0]}")
        )
    return filled[fitting[0]] if fitting else next(iter(filled.values()), [])


def read_table_lines(
    source: str | os.PathLike[str], is_header: Callable[[list[str]], bool]
) -> list[Line]:
    """Read all the rows of a CSV file or a sheet, including its titles and comments.

    Parameters
    ----------
    source : str or path-like
        A CSV file, a workbook, or one sheet given as ``book.xlsx:Sheet``.
    is_header : callable
        A function that says whether a row's cells are the table's headings. It is used to choose
        the separator of a CSV file, and the sheet of a workbook if none is named.

    Returns
    -------
    list of Line
        The rows that are not empty.
    """
    path, sheet = file_and_sheet(source)
    if not is_workbook(path):
        return lines_in(path, read_lines(path), is_header)
    return _sheet_lines(
        path, sheet, lambda lines: any(is_header(line.cells) for line in lines[:HEADER_SEARCH])
    )


def read_grid(
    source: str | os.PathLike[str], keys: Sequence[str], namer: ColumnNamer, advice: str = ""
) -> Grid:
    """Find and read a table in a CSV file or a workbook.

    Parameters
    ----------
    source : str or path-like
        A CSV file, a workbook, or one sheet given as ``book.xlsx:Sheet``.
    keys : sequence of str
        The standard names of the key columns, such as ``"year"``. A header must have one of them.
    namer : ColumnNamer
        The function that gives a heading's standard name, or None for an unknown heading.
    advice : str, optional
        What to tell the user if several sheets hold such a table. It is for callers whose users
        cannot add ``:Sheet`` to the file's name.

    Returns
    -------
    Grid
        The table.

    Raises
    ------
    InputError
        If the file cannot be read or has no header with a key column.
    """
    path, sheet = file_and_sheet(source)
    if is_workbook(path):
        lines = _sheet_lines(path, sheet, lambda lines: has_table(lines, keys, namer), advice)
        grid = find_grid(lines, keys, namer)
    else:
        grid = grid_in(path, read_lines(path), keys, namer)
    if grid is None:
        raise InputError(f"{source}: found no header row with a column named {' or '.join(keys)}.")
    return grid
