"""The numbers in the cells of a table, refusing the forms that can be read in two ways."""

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
    return tidy(text).lower() in _MISSING


def is_year_text(text: str) -> bool:
    return bool(re.fullmatch(r"(1[7-9]|20)[0-9]{2}[.,]?", text))


def from_percent(value: float) -> float:
    """The same float as the share typed out, which dividing by 100 need not give."""
    return float(Decimal(repr(value)).scaleb(-2))


def is_number(text: str) -> bool:
    text = tidy(text.strip().removesuffix("%"))
    return any(reading(text, mark) is not None for mark in ".,")


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that the cells prove to be the decimal one, if they agree on one."""
    proven = set()
    for text in map(tidy, cells):
        if "." in text or "," in text:
            possible = [mark for mark in ".," if reading(text, mark) is not None]
            proven.update(possible if len(possible) == 1 else [])
    return proven.pop() if len(proven) == 1 else None


def mark_of_count(cell: str, mark: str | None, among_counts: str | None) -> str | None:
    """That 0.28 has a decimal point does not show that 24.000 seals has. Only counts can."""
    return among_counts if mark == "." and "," not in cell else mark


def read_number(cell: str, where: str, mark: str | None, *, share: bool = False) -> float:
    """NaN for an empty cell. A `share` may be a percentage, and never has thousands."""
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
