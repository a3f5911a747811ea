"""Read the numbers in the cells of a table, and refuse those that can be read in two ways."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from decimal import Decimal

from sealjax.errors import InputError
from sealjax.settings.numerals import (
    AmbiguousNumberError,
    ambiguous_mark,
    reading,
    refuse_ambiguous,
    tidy,
)

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\u2013", "\u2014", "."}


def is_missing(text: str) -> bool:
    """Return whether `text` is empty or stands for a missing value, such as NA."""
    return tidy(text).lower() in _MISSING


def is_year_text(text: str) -> bool:
    """Return whether `text` looks like a year from 1700 to 2099."""
    return bool(re.fullmatch(r"(1[7-9]|20)[0-9]{2}[.,]?", text))


def from_percent(value: float) -> float:
    """Convert the percentage `value` to a share.

    The result is exactly the float that typing the share would give. Dividing by 100 does not
    always give that.
    """
    return float(Decimal(repr(value)).scaleb(-2))


def is_number(text: str) -> bool:
    """Return whether `text` is a number or a percentage, with either decimal mark."""
    text = tidy(text.strip().removesuffix("%"))
    return any(reading(text, mark) is not None for mark in ".,")


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that the `cells` show, or None if they show none or disagree."""
    proven = set()
    for text in map(tidy, cells):
        if "." in text or "," in text:
            possible = [mark for mark in ".," if reading(text, mark) is not None]
            proven.update(possible if len(possible) == 1 else [])
    return proven.pop() if len(proven) == 1 else None


def mark_of_count(cell: str, mark: str | None, among_counts: str | None) -> str | None:
    """Choose the decimal mark for reading a count.

    A decimal point in a rate such as 0.28 does not prove that the point in 24.000 seals is a
    decimal point too. Only other counts can prove that.

    Parameters
    ----------
    cell : str
        The text of the count.
    mark : str or None
        The decimal mark that the whole table shows.
    among_counts : str or None
        The decimal mark that the table's counts show.

    Returns
    -------
    str or None
        The decimal mark, or None if it is not known.
    """
    return among_counts if mark == "." and "," not in cell else mark


def read_number(cell: str, where: str, mark: str | None, *, share: bool = False) -> float:
    """Read the number in one cell.

    Parameters
    ----------
    cell : str
        The text of the cell.
    where : str
        The place of the cell, for messages.
    mark : str or None
        The table's decimal mark, or None if it is not known.
    share : bool, optional
        Whether the number is a share. A share may be a percentage, and never has a thousands mark.

    Returns
    -------
    float
        The number, or NaN if the cell is empty or stands for a missing value.

    Raises
    ------
    InputError
        If the cell is not a number, or can be read in two ways.
    """
    text = tidy(cell)
    if is_missing(text):
        return math.nan
    if share and text.endswith("%"):
        return from_percent(read_number(re.sub(r"[%\s]+$", "", text), where, mark, share=True))
    if ambiguous := ambiguous_mark(text):
        mark = ambiguous if share else mark
        if mark is None or (mark == ambiguous == "," and not share):
            try:
                refuse_ambiguous(text)
            except AmbiguousNumberError as error:
                raise InputError(f"{where}: {error}") from None
    for candidate in (mark or ".", ".", ","):
        value = reading(text, candidate)
        if value is not None and math.isfinite(value):
            return value
    hint = " If it is a formula, open the file in Excel and save it." if text[0] == "=" else ""
    raise InputError(f"{where}: '{cell.strip()[:40]}' is not a number.{hint}")
