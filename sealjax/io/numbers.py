"""Numbers as people write them, refusing the forms that can be read in two ways."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from decimal import Decimal

from sealjax.errors import InputError

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\u2013", "\u2014", "."}
_PLAIN = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_SPACED = re.compile(r"[+-]?[0-9]{1,3}([\s'\u2019][0-9]{3})+([.,][0-9]*)?")
_TWO_READINGS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
# The minus sign, and the full-width forms of East Asian keyboards.
_LOOKALIKES = {0x2212: "-"} | {0xFEE0 + ord(mark): mark for mark in "0123456789.,+-%"}
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?"),
}


def _tidy(text: str) -> str:
    text = text.strip().translate(_LOOKALIKES).removeprefix("'")
    return re.sub(r"[\s'\u2019]", "", text) if _SPACED.fullmatch(text) else text


def _reading(text: str, mark: str) -> float | None:
    """The number, if `mark` is the decimal mark."""
    other = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(text):
        text = text.replace(other, "")
    if other in text or not _PLAIN.fullmatch(text := text.replace(mark, ".")):
        return None
    return float(text)


def is_missing(text: str) -> bool:
    return _tidy(text).lower() in _MISSING


def is_year_text(text: str) -> bool:
    return bool(re.fullmatch(r"(1[7-9]|20)[0-9]{2}[.,]?", text))


def from_percent(value: float) -> float:
    """The same float as the share typed out, which dividing by 100 need not give."""
    return float(Decimal(repr(value)).scaleb(-2))


def written(value: float) -> str:
    """In full, and never in a form with two readings, such as 24.125."""
    text = repr(float(value)).removesuffix(".0")
    return f"{text}0" if _TWO_READINGS.fullmatch(text) else text


def is_number(text: str) -> bool:
    text = _tidy(text.strip().removesuffix("%"))
    return any(_reading(text, mark) is not None for mark in ".,")


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that the cells prove to be the decimal one, if they agree on one."""
    proven = set()
    for text in map(_tidy, cells):
        if "." in text or "," in text:
            possible = [mark for mark in ".," if _reading(text, mark) is not None]
            proven.update(possible if len(possible) == 1 else [])
    return proven.pop() if len(proven) == 1 else None


def mark_of_count(cell: str, mark: str | None, among_counts: str | None) -> str | None:
    """That 0.28 has a decimal point does not show that 24.000 seals has. Only counts can."""
    return among_counts if mark == "." and "," not in cell else mark


def read_number(cell: str, where: str, mark: str | None, *, share: bool = False) -> float:
    """NaN for an empty cell. A `share` may be a percentage, and never has thousands."""
    text = _tidy(cell)
    if is_missing(text):
        return math.nan
    if share and text.endswith("%"):
        return from_percent(read_number(re.sub(r"[%\s]+$", "", text), where, mark, share=True))
    if doubtful := _TWO_READINGS.fullmatch(text):
        mark = doubtful[1] if share else mark
        if mark is None or (mark == doubtful[1] == "," and not share):
            whole, part = text.split(doubtful[1])
            raise InputError(
                f"{where}: '{cell.strip()}' could mean {whole}{part} or {whole}.{part}. "
                "Write numbers without a thousands mark, or with a space for one."
            )
    for candidate in (mark or ".", ".", ","):
        value = _reading(text, candidate)
        if value is not None and math.isfinite(value):
            return value
    hint = " If it is a formula, open the file in Excel and save it." if text[0] == "=" else ""
    raise InputError(f"{where}: '{cell.strip()[:40]}' is not a number.{hint}")
