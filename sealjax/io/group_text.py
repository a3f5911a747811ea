"""The working group's text files: numbers between any white space, and `#` comments."""

from __future__ import annotations

import math
import re
from pathlib import Path

from sealjax.errors import InputError
from sealjax.io.numbers import decimal_mark, is_number, read_number
from sealjax.io.text import at_line, read_lines
from sealjax.stock.rows import Row


def read_number_lines(path: Path) -> list[Row]:
    """The lines that have numbers. Words above the first of them are a header."""
    lines: list[tuple[str, list[str]]] = []
    for number, text in enumerate(read_lines(path), 1):
        words = re.findall(r'[^ \t\f\v;"]+', text.partition("#")[0])
        words = [word for word in words if word.strip()]
        is_header = (
            not lines and bool(words) and words[0][0].isalpha() and not any(map(is_number, words))
        )
        if words and not is_header:
            lines.append((at_line(path, number), words))
    if not lines:
        raise InputError(f"{path}: there are no numbers in it.")
    mark = decimal_mark(word for _, words in lines for word in words) or "."
    return [Row(where, [_number(word, where, mark) for word in words]) for where, words in lines]


def _number(word: str, where: str, mark: str) -> float:
    if re.fullmatch("0[0-9]{2}", word):
        raise InputError(f"{where}: '{word}' looks like the end of a number. Take out the space.")
    if re.fullmatch("[1-9][0-9]{0,2},[0-9]{3}", word):
        return read_number(word, where, None)
    value = read_number(word, where, mark)
    if math.isnan(value):
        raise InputError(f"{where}: '{word}' is not a number.")
    return value


def after_first(lines: list[Row]) -> tuple[Row, list[Row]]:
    """The first number, and the lines that follow it."""
    (where, values), *rest = lines
    return Row(where, values[:1]), [Row(where, values[1:]), *rest] if values[1:] else rest


def in_rows(lines: list[Row], width: int, what: str) -> list[Row]:
    """The numbers in rows of `width`. As in ADMB, rows need not keep to lines."""
    numbers = [(where, value) for where, values in lines for value in values]
    uneven = [line for line in lines if len(line.values) != width]
    # Where most lines are rows, one that is not has a slip, even if another evens it out.
    slips = [line for line in uneven if len(line.values) % width]
    if len(numbers) % width or (slips and len(lines) > 4 * len(uneven)):
        where, values = slips[0]
        raise InputError(f"{where}: {len(values)} numbers, where a row has {width} ({what}).")
    return [
        Row(numbers[first][0], [value for _, value in numbers[first : first + width]])
        for first in range(0, len(numbers), width)
    ]


def read_rows(path: Path, width: int, what: str) -> list[Row]:
    return in_rows(read_number_lines(path), width, what)


def read_counted_rows(path: Path, width: int, what: str) -> list[Row]:
    """Rows after a count of them."""
    lines = read_number_lines(path)
    if all(len(line.values) == width for line in lines):
        raise InputError(f"{lines[0].where}: the number of rows, {len(lines)}, must come first.")
    (where, (count,)), rest = after_first(lines)
    rows = in_rows(rest, width, what)
    if count != len(rows) or not rows:
        raise InputError(f"{where}: the row count is {count:g}, but {len(rows)} rows follow.")
    return rows
