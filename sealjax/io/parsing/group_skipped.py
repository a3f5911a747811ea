"""Account for the lines of the working group's files that are not read: text and comments."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import NamedTuple

from sealjax.errors import InputError
from sealjax.io.parsing.breaks import Break, notes_of_breaks
from sealjax.io.parsing.grid import Grid
from sealjax.io.parsing.group_text import all_words, numeric_lines, without_comments
from sealjax.io.parsing.numbers import is_number, is_year_text
from sealjax.io.parsing.row_shapes import (
    has_digit,
    has_year,
    holds_row,
    is_measurement,
    is_quantity,
    names_a_scale,
    scale_note,
)
from sealjax.io.parsing.table_body import LABELS, MOST_ROWS, not_used
from sealjax.io.parsing.text import MOST_LINES, at_line, read_lines


class _Skipped(NamedTuple):
    number: int
    words: list[str]
    commented: bool


def _skipped(path: Path, numeric: dict[int, str] | None, width: int) -> Iterator[_Skipped]:
    """Yield the comments that fill a line, and the lines of text if the `numeric` ones are given.

    Excel shows #### in a column that is too narrow. That is no comment, so it is refused.
    """
    for number, (whole, text) in enumerate(
        zip(read_lines(path), without_comments(path), strict=True), 1
    ):
        words = [] if number in (numeric or ()) else all_words(whole)
        if words and not all_words(text):
            first, *rest = words
            fits = len(words) == width > 1 and sum(map(is_quantity, rest)) >= min(2, len(rest))
            if fits and re.fullmatch("#{3,}", first) and not is_year_text(rest[0]):
                raise InputError(
                    f"{at_line(path, number)}: '{first}' is not a number. Type the right value. "
                    "If the line is a comment, begin it with a single #."
                )
            yield _Skipped(number, all_words(whole.replace("#", " ")), True)
        elif words and numeric is not None:
            yield _Skipped(number, all_words(text), False)


def notes_of_text(path: Path, width: int) -> list[str]:
    """Note the text with numbers in it, in a file whose rows are known by their order.

    Comments get no note, because the group keeps old values in them.

    Parameters
    ----------
    path : Path
        The file to read.
    width : int
        The number of values in a row.

    Returns
    -------
    list of str
        A note that names those lines, or an empty list if there are none.
    """
    numeric = numeric_lines(path, MOST_LINES)
    first = min(numeric, default=0)
    return not_used(
        [
            at_line(path, number)
            for number, words, commented in _skipped(path, numeric, width)
            if not commented
            and (any(map(is_measurement, words)) or (number > first and has_digit(words)))
        ]
    )


def notes_of_table(path: Path, width: int, grid: Grid | None = None) -> list[str]:
    """Check the lines of text and the comments in a table by year.

    Parameters
    ----------
    path : Path
        The file to read.
    width : int
        The number of values in a row.
    grid : Grid, optional
        The table, if it was read by its header. Its own notes cover all but the comments.

    Returns
    -------
    list of str
        The notes that name the lines that could be data, or that stand between the rows.

    Raises
    ------
    InputError
        If a line of text has the shape of a row, or begins a second table.
    """
    numeric = None if grid else numeric_lines(path, 3 * MOST_ROWS)
    labels = _labels_in(path, grid) if grid else _years_in(numeric or {})
    rows = list(labels)
    breaks: dict[int, Break] = {}
    unused: dict[bool, list[str]] = {False: [], True: []}
    scales = []
    above = 0
    for number, words, commented in _skipped(path, numeric, width):
        where = at_line(path, number)
        while above < len(rows) and rows[above] < number:
            above += 1
        if names_a_scale(" ".join(words)) and not (grid and scale_note(where) in grid.notes):
            scales.append(scale_note(where))
        is_row = holds_row(words, 3)
        if is_row and not commented:
            raise InputError(
                f"{where}: this line has the numbers of a row, and words too. Take out the words "
                "and any marks, or begin the line with # if it is not to be used."
            )
        is_row = is_row or (len(words) > 1 and all(map(is_number, words)))
        if 0 < above < len(rows) and not is_row and any(map(str.isalnum, "".join(words))):
            text = breaks.setdefault(above, Break())
            text.wheres.append(where)
            if commented and _is_header(words, grid, width):
                text.headers.append(True)
            else:
                text.titles.append(" ".join(words))
            text.is_remark &= commented
        elif is_row or (has_digit(words) if above else _has_dated_number(words, commented)):
            unused[commented].append(where)
    wheres = [at_line(path, number) for number in rows]
    notes = notes_of_breaks(breaks, wheres, list(labels.values()))
    return scales + notes + not_used(unused[False], unused[True])


def _is_header(words: list[str], grid: Grid | None, width: int) -> bool:
    """Return whether the `words` of a comment are the headings of the file's columns."""
    if grid:
        return words == all_words(" ".join(grid.header.cells).replace("#", " "))
    return len(words) == width and words[0].lower() == "year"


def _has_dated_number(words: list[str], commented: bool) -> bool:
    """Return whether a line above the first row could be a row that lacks some of its numbers."""
    if commented:
        return holds_row(words, 2)
    return any(map(has_year, words)) and any(map(is_measurement, words))


def _years_in(numeric: dict[int, str]) -> dict[int, Hashable]:
    firsts = {number: "".join(all_words(text)[:1]) for number, text in numeric.items()}
    return {number: word for number, word in firsts.items() if is_year_text(word)}


def _labels_in(path: Path, grid: Grid) -> dict[int, Hashable]:
    numbers = {at_line(path, number): number for number in range(1, len(read_lines(path)) + 1)}
    places = [grid.columns[name] for name in LABELS if name in grid.columns]
    return {
        numbers[where]: tuple(cells[at] for at in places)
        for where, cells in grid.lines
        if where in numbers
    }
