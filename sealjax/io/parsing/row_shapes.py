"""Tell whether cells have the shape of data, even if they cannot be read as numbers."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from sealjax.errors import InputError
from sealjax.io.parsing.lines import Line
from sealjax.io.parsing.numbers import is_number, is_year_text

_YEAR = r"(?<![0-9.,])(?:1[7-9]|20)[0-9]{2}(?![0-9])"
_DIGITS = r"[.,]?[0-9][0-9.,'\s]*(?:e[+-]?[0-9]+)?%?"
_BEFORE = r"(?:[^\w\s]{1,2}|ca?\.?|about|approx\.?)?\s?"
_AFTER = r"\s?(?:[^\w\s]{1,3}|[a-z\u00b9\u00b2\u00b3\u2070-\u2079]\)?|\([^()0-9]*\)|\[\w\])?"
_TO = r"(?:[-\u2013\u2014\u00b1/;]|to)\s?"
_QUANTITY = re.compile(rf"{_BEFORE}{_DIGITS}(?:{_TO}{_DIGITS})?{_AFTER}", re.IGNORECASE)
_DATE = re.compile(rf"{_BEFORE}{_YEAR}(?:\s?{_TO}[0-9]{{2,4}})?[.,]?{_AFTER}", re.IGNORECASE)
_SCALE = re.compile(
    r"\b(thousand|million|tusen|tusind|tausend|millier|millioner)s?\b|[x\u00d7*] ?1[ ,]?000\b"
    r"|(?<![0-9])['\u2019(]000s?\b|^000s\b|\b1,?000'?s\b|\bin 1[ ,]?000\b"
    r"|(^|[(\[])(1[ ,]?000|10\^[36])( ?[a-z]|[)\]])",
    re.IGNORECASE,
)
_LONGEST = 60


def begins_with_hash(cells: Sequence[str]) -> bool:
    """Return whether the first of the `cells` that is not empty begins with #."""
    return next(filter(None, cells), "").startswith("#")


def has_digit(cells: Sequence[str]) -> bool:
    """Return whether any of `cells` holds a digit."""
    return any(re.search("[0-9]", cell) for cell in cells)


def has_year(text: str) -> bool:
    """Return whether `text` holds a year, as 'March 2018' does."""
    return bool(re.search(_YEAR, text))


def names_a_scale(text: str) -> bool:
    """Return whether `text` speaks of thousands or millions, as a row of units may."""
    return bool(_SCALE.search(text))


def scale_note(where: str) -> str:
    """Return the note for a skipped line, at `where`, that speaks of thousands or millions."""
    return f"{where} speaks of thousands or millions, but the numbers are read as they stand."


def is_quantity(cell: str) -> bool:
    """Return whether `cell` is a number or an interval, perhaps with a mark, such as 9000*."""
    return is_number(cell) or (len(cell) <= _LONGEST and bool(_QUANTITY.fullmatch(cell)))


def is_measurement(cell: str) -> bool:
    """Return whether `cell` is a quantity, and not a year such as titles and references have."""
    return is_quantity(cell) and not is_year_text(cell) and not _DATE.fullmatch(cell)


def holds_row(words: Sequence[str], width: int) -> bool:
    """Return whether `words` include a year and the other numbers of a row that has `width`."""
    for at, word in enumerate(words):
        after = words[at + 1 : at + width]
        whole = has_year(word) and len(after) == width - 1
        if whole and all(map(is_quantity, after)) and any(map(is_measurement, after)):
            return True
    return False


def refuse_cut_thousands(line: Line, used: Collection[int]) -> None:
    """Refuse a number such as 24,000 that the separator has split into two cells.

    If the table has a spare column, such as one for comments, the row's length does not show this.

    Parameters
    ----------
    line : Line
        A row of a text file.
    used : collection of int
        The positions of the columns whose numbers are read.
    """
    for at, cell in enumerate(line.cells):
        if at and cell[:1] == "0" and re.fullmatch(r"0[0-9]{2}(\.[0-9]+)?", cell):
            before = line.cells[at - 1]
            if (at - 1 in used or at in used) and re.fullmatch("[1-9][0-9]{0,2}", before):
                raise InputError(
                    f"{line.where}: '{before},{cell}' looks like one number with a comma in it. "
                    f"Write {before}{cell}. If they are two numbers, write {cell} as "
                    f"{float(cell):g}."
                )
