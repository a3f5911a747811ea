"""Split a CSV file into cells, using whichever separator gives it a header."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from sealjax.errors import InputError
from sealjax.io.parsing.grid import ColumnNamer, Grid, find_grid, find_header, has_table
from sealjax.io.parsing.lines import HEADER_SEARCH, Line, is_comment, one_line
from sealjax.io.parsing.numbers import is_number, is_year_text
from sealjax.io.parsing.text import at_line

_SEPARATORS = (";", "\t", ",", "|", " ")


def _hides_rows(texts: Sequence[str], cells: list[str], separator: str) -> bool:
    """Return whether a row of several lines looks like rows that two stray quotes have joined."""
    first, *others = (text.replace('"', "").split(separator) for text in texts)
    numbers = max(1, sum(map(is_number, cells)))
    broken = (cell.replace("\n", separator) for cell in cells if "\n" in cell)
    if not any(is_number(piece) for cell in broken for piece in cell.split(separator)):
        return False
    return len(first) >= len(cells) and any(
        len(other) >= max(2, len(cells) - 1) and sum(map(is_number, other)) >= numbers
        for other in others
    )


def _quoted_row(texts: Sequence[str], first: int, separator: str) -> tuple[list[str], int]:
    """Return the cells of the row that starts at line `first`, and how many lines it takes."""

    def parse(*, strict: bool) -> tuple[list[str], int]:
        rest = (f"{texts[at].rstrip(' ')}\n" for at in range(first, len(texts)))
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=strict)
        return next(reader), reader.line_num

    cells, count = parse(strict=False)
    if count > 1:
        parse(strict=True)
        if _hides_rows(texts[first : first + count], cells, separator):
            raise csv.Error
    return [one_line(cell) for cell in cells], count


def _split(path: Path, texts: Sequence[str], separator: str) -> Iterator[Line]:
    """Yield the rows one at a time, so that a file that is too long can be refused early."""
    if separator == " ":
        texts = [" ".join(text.split()) for text in texts]
    at = 0
    while at < len(texts):
        text, where, count = texts[at], at_line(path, at + 1), 1
        cells = [cell.strip() for cell in text.replace('"', "").split(separator)]
        # An open quote in a comment must not swallow the rows below it.
        commented = text.lstrip().startswith("#")
        if '"' in text and not (commented and text.count('"') % 2 and is_comment(cells)):
            try:
                cells, count = _quoted_row(texts, at, separator)
            except csv.Error:
                if not commented:
                    raise InputError(
                        f"{where}: a quotation mark is not closed. Close it on this line, or "
                        "take it out."
                    ) from None
        yield Line(where, cells)
        at += count


def _readings(path: Path, texts: Sequence[str]) -> Iterator[tuple[str, list[Line], Iterator[Line]]]:
    """Yield each possible separator, with the first rows and an iterator over the other rows.

    Quotes can look wrong only because the separator is wrong. So an error about quotes is raised
    only when the other rows are read, or when the caller has accepted no separator.
    """

    def failing(error: InputError) -> Iterator[Line]:
        yield from ()
        raise error

    errors = []
    present = [separator for separator in _SEPARATORS if any(separator in t for t in texts)]
    for separator in present or [","]:
        head: list[Line] = []
        rest = _split(path, texts, separator)
        try:
            head.extend(islice(rest, 2 * HEADER_SEARCH))
        except InputError as error:
            errors.append(error)
            rest = failing(error)
        yield separator, head, rest
    if len(errors) == max(1, len(present)):
        raise errors[0]


def lines_in(
    path: Path, texts: Sequence[str], is_header: Callable[[list[str]], bool]
) -> list[Line]:
    """Split the lines of a file into cells, at the first separator that gives a header.

    If none gives a header, the separator is a semicolon if the first row has one, and otherwise a
    comma.

    Parameters
    ----------
    path : Path
        The file, which is named in messages.
    texts : sequence of str
        The lines of the file.
    is_header : callable
        A function that says whether a row's cells are the table's headings.

    Returns
    -------
    list of Line
        The rows that are not empty.
    """
    for _, head, rest in _readings(path, texts):
        if any(is_header(line.cells) for line in head):
            return [line for line in chain(head, rest) if any(line.cells)]
    first = next((text for text in texts if text.strip() and text.lstrip()[0] != "#"), "")
    return [line for line in _split(path, texts, ";" if ";" in first else ",") if any(line.cells)]


def _has_row_names(header: Line, body: list[Line], namer: ColumnNamer) -> bool:
    """Return whether the rows begin with a name that has no heading, as R's write.table writes."""
    rows = [cells for _, cells in body[:HEADER_SEARCH] if sum(map(is_number, cells)) > 1]
    longer = all(len(cells) == len(header.cells) + 1 and cells[-1] for cells in rows)
    # Years under a first heading of "year" are not row names. The extra cell is then the last one.
    in_place = all(is_year_text(cells[0]) and not is_year_text(cells[1]) for cells in rows)
    if in_place and namer(header.cells[0]) == "year":
        return False
    return bool(rows) and longer and len({cells[0] for cells in rows}) == len(rows)


def grid_in(path: Path, texts: list[str], keys: Sequence[str], namer: ColumnNamer) -> Grid | None:
    """Find the table in the lines of a text file.

    Parameters
    ----------
    path : Path
        The file, which is named in messages.
    texts : list of str
        The lines of the file.
    keys : sequence of str
        The standard names of the key columns, such as ``"year"``. A header must have one of them.
    namer : ColumnNamer
        The function that gives a heading's standard name, or None for an unknown heading.

    Returns
    -------
    Grid or None
        The table, or None if the lines have no header.
    """
    headless = []
    for separator, head, rest in _readings(path, texts):
        at = find_header(head, keys, namer)
        if at is None:
            headless.append((separator, head, rest))
            continue
        pattern = f'"[^"]*"{re.escape(separator)}[0-9]'
        quoted = any(re.match(pattern, text) for text in texts[: 2 * HEADER_SEARCH])
        shifted = _has_row_names(head[at], head[at + 1 :], namer) and (separator != "," or quoted)
        if shifted:
            head[at] = Line(head[at].where, ["", *head[at].cells])
        grid = find_grid(chain(head, rest), keys, namer, separator)
        if grid and shifted and not quoted:
            grid.notes.append(
                f"{head[at].where}: every row has one cell more than the header, so its first "
                "cell is taken for a row name. If the spare cell is the last, give it a heading."
            )
        return grid
    for separator, head, rest in headless:
        if has_table(head, keys, namer):
            return find_grid(chain(head, rest), keys, namer, separator)
    return None
