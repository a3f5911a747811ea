"""Read the working group's text files, which have numbers between white space, and `#` comments."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path

from sealjax.errors import InputError
from sealjax.io.parsing.lines import Line, is_error_value, is_uncalculated, why_uncalculated
from sealjax.io.parsing.numbers import (
    decimal_mark,
    is_missing,
    is_number,
    mark_of_count,
    read_number,
)
from sealjax.io.parsing.table_body import MOST_ROWS, is_prose
from sealjax.io.parsing.text import at_line, read_lines
from sealjax.settings import limits
from sealjax.stock.rows import Problems, Row

# A number that starts like this is too large for a rate or a CV, so it is a count.
_COUNT = re.compile(r"[3-9]|[12][0-9]")
_ROW_NAME = re.compile(r'("[^"]*"|K|M0|M|F)[\s;,]+(?=[.0-9-][^"]*$)')
# Older files, from when the program estimated F, have a fourth row. The model that still estimates
# F uses it.
PARAMETERS = ("K", "M", "M0", "F")


def _before_comment(text: str) -> str:
    """Return a line without its comment.

    A # starts a comment, unless it is inside quotes or begins an error value such as #REF!.
    """
    for word in re.finditer(r'"[^"]*"|#[^\s;,"#]*', text) if "#" in text else ():
        if word[0].startswith("#") and not is_error_value(word[0]):
            return text[: word.start()]
    return text


def without_comments(path: Path) -> list[str]:
    """Return the lines of the file at `path`, with their comments removed."""
    return [_before_comment(text).lstrip(" ").rstrip(",; \t") for text in read_lines(path)]


def _cut(text: str, separator: str) -> list[str]:
    words = (word.strip().strip('"') for word in re.split(separator, text))
    return [word for word in words if word]


def all_words(text: str) -> list[str]:
    """Return the words of `text`, split at every kind of separator."""
    return _cut(text, r"[\s;,]+")


def _words_in(text: str) -> list[str]:
    return _cut(text, r"[ \t\f\v;]+")


def _is_text(text: str) -> bool:
    """Return whether a line is a title, a header or a note."""
    words = all_words(text)
    return bool(words) and is_prose(words) and not all(map(is_missing, words))


def numeric_lines(path: Path, most: int) -> dict[int, str]:
    """Return the lines of the file at `path` that hold numbers, keyed by line number.

    A first line that has only words is a header, however short its words are. A file with more than
    `most` lines is refused.
    """
    texts = {number: text.strip() for number, text in enumerate(without_comments(path), 1) if text}
    if len(texts) > most:
        raise InputError(f"{path}: more than the limit of {most:,} rows.")
    expected = iter(PARAMETERS)
    for number, text in texts.items():
        if name := _ROW_NAME.match(text):
            texts[number] = text[name.end() :]
            if (label := name[1].strip('"')) in PARAMETERS and label != next(expected, None):
                raise InputError(
                    f"{at_line(path, number)}: the rows must be in the order K, M, M0."
                )
    texts = {number: text for number, text in texts.items() if _words_in(text)}
    for number, text in list(texts.items())[:1]:
        if text.lstrip('",')[:1].isalpha() and not any(map(is_number, all_words(text))):
            del texts[number]
    return {number: text for number, text in texts.items() if not _is_text(text)}


def _is_row(words: list[str], width: int) -> bool:
    return len(words) == width and all(map(is_number, words))


def _word_lines(path: Path, width: int | None) -> Iterator[Line]:
    """Split each numeric line into words.

    If the `width` of a row is known, commas may separate values and spaces may mark thousands.
    """
    texts = numeric_lines(path, max(MOST_ROWS, limits.MOST_YEARS * (width or 1)))
    below_count = [text for at, text in enumerate(texts.values()) if at or "," in text]
    commas = (width or 1) > 1 and all(_is_row(_cut(t, ","), width or 1) for t in below_count)
    for number, text in texts.items():
        words = _cut(text, ",") if commas and "," in text else _words_in(text)
        if width and len(words) > width and _is_row(wider := _cut(text, r"\s{2,}|[\t;]"), width):
            words = wider
        yield Line(at_line(path, number), words)


def read_number_lines(path: Path, width: int | None = None) -> list[Row]:
    """Read the lines of a file that hold numbers, without R's quoted row names.

    Parameters
    ----------
    path : Path
        The file to read.
    width : int, optional
        The expected number of values in a row. If it is given, commas may separate values and
        spaces may mark thousands.

    Returns
    -------
    list of Row
        The numbers on each line.
    """
    lines = list(_word_lines(path, width))
    if not lines:
        raise InputError(f"{path}: there are no numbers in it.")
    mark = decimal_mark(word for _, words in lines for word in words)
    among_counts = decimal_mark(w for _, words in lines for w in words if _COUNT.match(w))

    def number(word: str, where: str) -> float:
        own = mark_of_count(word, mark or ".", among_counts) if _COUNT.match(word) else mark or "."
        return _number(word, where, own)

    problems, rows = Problems(), []
    for where, words in lines:
        with problems.gathered():
            rows.append(Row(where, [number(word, where) for word in words]))
    problems.raise_any()
    return rows


def _number(word: str, where: str, mark: str | None) -> float:
    if is_uncalculated(word):
        raise InputError(f"{where}: {why_uncalculated(word)}")
    if re.fullmatch("0[0-9]{2}", word):
        raise InputError(f"{where}: '{word}' looks like the end of a number. Take out the space.")
    if re.fullmatch("[1-9][0-9]{0,2},[0-9]{3}", word):
        return read_number(word, where, None)
    value = read_number(word.removesuffix("+"), where, mark, share=word.endswith("%"))
    if math.isnan(value):
        raise InputError(f"{where}: '{word}' is not a number.")
    return value


def after_first(lines: list[Row]) -> tuple[Row, list[Row]]:
    """Return the first number of `lines` as a row of its own, and the lines that follow it."""
    (where, values), *rest = lines
    return Row(where, values[:1]), [Row(where, values[1:]), *rest] if values[1:] else rest


def in_rows(lines: list[Row], width: int, what: str) -> list[Row]:
    """Regroup numbers into rows of one width. As in ADMB, a row need not be one line.

    Parameters
    ----------
    lines : list of Row
        The numbers on each line of the file.
    width : int
        The number of values in a row.
    what : str
        A description of a row for messages, such as ``"year, pups, CV"``.

    Returns
    -------
    list of Row
        The rows.
    """
    numbers = [(where, value) for where, values in lines for value in values]
    uneven = [line for line in lines if len(line.values) != width]
    # If most lines are whole rows, a line that is not has a mistake, even if another line makes up
    # for it.
    slips = [line for line in uneven if len(line.values) % width]
    if len(numbers) % width or (slips and len(lines) > 4 * len(uneven)):
        where, values = slips[0]
        raise InputError(f"{where}: {len(values)} numbers, where a row has {width} ({what}).")
    return [
        Row(numbers[first][0], [value for _, value in numbers[first : first + width]])
        for first in range(0, len(numbers), width)
    ]


def read_rows(path: Path, width: int, what: str) -> list[Row]:
    """Read a file of numbers as rows of one width.

    Parameters
    ----------
    path : Path
        The file to read.
    width : int
        The number of values in a row.
    what : str
        A description of a row for messages, such as ``"year, pups, CV"``.

    Returns
    -------
    list of Row
        The rows.
    """
    return in_rows(read_number_lines(path, width), width, what)


def read_counted_rows(path: Path, width: int, what: str, problems: Problems) -> list[Row]:
    """Read a file whose first number is the count of the rows that follow.

    Parameters
    ----------
    path : Path
        The file to read.
    width : int
        The number of values in a row.
    what : str
        A description of a row for messages, such as ``"year, pups, CV"``.
    problems : Problems
        The collection to which any problems are added.

    Returns
    -------
    list of Row
        The rows, without the count.
    """
    lines = read_number_lines(path, width)
    if all(len(line.values) == width for line in lines):
        problems.add(lines[0].where, f"the number of rows, {len(lines)}, must come first.")
        return lines
    (where, (count,)), rest = after_first(lines)
    rows = in_rows(rest, width, what)
    if not rows:
        raise InputError(f"{where}: there are no rows ({what}).")
    check_count(where, count, len(rows), problems)
    return rows


def check_count(where: str, count: float, rows: int, problems: Problems) -> None:
    """Record a problem if a file's stated number of rows is wrong.

    Parameters
    ----------
    where : str
        The place of the count in the file.
    count : float
        The number of rows that the file states.
    rows : int
        The number of rows that were found.
    problems : Problems
        The collection to which any problems are added.
    """
    if count != rows:
        problems.add(where, f"the row count is {count:g}, but {rows} rows follow.")
