"""One table from a file: a CSV file, a workbook, or a sheet that is named as `book.xlsx:Sheet`."""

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
    """The file, and the name of the sheet. The name is empty if `source` gives none."""
    text = os.fspath(source)
    named = _WITH_SHEET.fullmatch(text)
    return (Path(named[1]), named[2].strip()) if named else (Path(text), "")


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (*ENDINGS, *OTHER_ENDINGS)


def sheet_names(path: Path) -> list[str]:
    return list(read_sheets(path, lambda _: False))


def _sheet_lines(
    path: Path, sheet: str, holds_table: Callable[[list[Line]], bool], advice: str = ""
) -> list[Line]:
    """The rows of the named sheet, or else of the only sheet that holds such a table."""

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
    """Every filled row of a CSV file or a sheet, with its titles and comments.

    `is_header` says whether a row's cells are the table's headings. It is used to choose the
    separator of a CSV file, and the sheet of a workbook when none is named.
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
    """The table whose header has one of the `keys` among its columns.

    `advice` says how to choose among several sheets, where the user cannot add `:Sheet`.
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
