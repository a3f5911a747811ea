"""CSV files, with whichever separator their header shows."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from pathlib import Path

from sealjax.errors import InputError
from sealjax.io.grid import HEADER_SEARCH, ColumnNamer, Grid, Line, find_grid, find_header
from sealjax.io.numbers import is_number
from sealjax.io.text import at_line, read_lines

_SEPARATORS = (";", "\t", ",", "|", " ")


def _split(path: Path, lines: list[str], separator: str) -> list[Line]:
    # An open quote in a comment would swallow the rows below it.
    texts = (line.replace('"', "") if line.lstrip().startswith("#") else line for line in lines)
    if separator == " ":
        texts = (" ".join(line.split()) for line in texts)
    reader = csv.reader((f"{text}\n" for text in texts), delimiter=separator, skipinitialspace=True)
    result, first = [], 1
    try:
        for cells in reader:
            if reader.line_num > first and any(_hides_rows(cell, separator) for cell in cells):
                raise InputError(f"{at_line(path, first)}: a quotation mark is not closed.")
            result.append(Line(at_line(path, first), [cell.strip() for cell in cells]))
            first = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{at_line(path, first)}: not a CSV row ({error}).") from None
    return result


def _hides_rows(cell: str, separator: str) -> bool:
    return any(line[:1].isdigit() and separator in line for line in cell.split("\n")[1:])


def _has_row_names(header: Line, body: list[Line]) -> bool:
    """R's write.table numbers the rows, and gives that column no heading."""
    rows = [cells for _, cells in body[:HEADER_SEARCH] if sum(map(is_number, cells)) > 1]
    longer = all(len(cells) == len(header.cells) + 1 and cells[-1] for cells in rows)
    return bool(rows) and longer and len({cells[0] for cells in rows}) == len(rows)


def grid_in(path: Path, texts: list[str], keys: Sequence[str], namer: ColumnNamer) -> Grid | None:
    """The table in these lines of a file, if they have a header."""
    headless = []
    for separator in (separator for separator in _SEPARATORS if any(separator in t for t in texts)):
        lines = _split(path, texts, separator)
        at = find_header(lines, keys, namer)
        if at is None:
            headless.append(lines)
            continue
        quoted = any(re.match('"[^"]*",[0-9]', text) for text in texts)
        if _has_row_names(lines[at], lines[at + 1 :]) and (separator != "," or quoted):
            lines[at] = Line(lines[at].where, ["", *lines[at].cells])
        return find_grid(lines, keys, namer)
    return next(filter(None, (find_grid(lines, keys, namer) for lines in headless)), None)


def read_grid(path: Path, keys: Sequence[str], namer: ColumnNamer) -> Grid:
    """The table whose header has one of the `keys` among its columns."""
    if grid := grid_in(path, read_lines(path), keys, namer):
        return grid
    raise InputError(f"{path}: found no header row with a column named {' or '.join(keys)}.")
