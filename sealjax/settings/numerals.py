"""The forms in which people write numbers, and those that can be read in two ways.

Tables, settings, flags and the workbench all go by these rules.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import pairwise

_PLAIN = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_SPACED = re.compile(r"[+-]?[0-9]{1,3}([\s'\u2019_][0-9]{3})+([.,][0-9]*)?")
_TWO_READINGS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
# The minus sign, and the full-width forms of East Asian keyboards.
_LOOKALIKES = {0x2212: "-"} | {0xFEE0 + ord(mark): mark for mark in "0123456789.,+-%"}
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?"),
}
# Within a list: digits, and a comma that may mark their thousands.
_GROUPS_IN_LIST = re.compile(r"(?<![\w.])([1-9][0-9]{0,2}),([0-9]{3}(?:,0[0-9]{2})*)(?![0-9])")


class AmbiguousNumberError(ValueError):
    """The message is in whole sentences: both readings, and how to write each."""


def tidy(text: str) -> str:
    """With ASCII digits and signs, and without spaces or apostrophes between thousands."""
    text = text.strip().translate(_LOOKALIKES).removeprefix("'")
    return re.sub(r"[\s'\u2019_]", "", text) if _SPACED.fullmatch(text) else text


def reading(text: str, mark: str) -> float | None:
    """The number in tidy text, if `mark` is the decimal mark."""
    other = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(text):
        text = text.replace(other, "")
    if other in text or not _PLAIN.fullmatch(text := text.replace(mark, ".")):
        return None
    return float(text)


def ambiguous_mark(text: str) -> str | None:
    """The point of 24.000 or the comma of 24,000, which may mark either decimals or thousands."""
    match = _TWO_READINGS.fullmatch(text)
    return match[1] if match else None


def refuse_ambiguous(text: str) -> None:
    if mark := ambiguous_mark(text):
        whole, part = text.split(mark)
        raise AmbiguousNumberError(
            f"'{text}' could mean {whole}{part} or {whole}.{part}. Write {whole}{part} or "
            f"{written(float(f'{whole}.{part}'))}, without commas or points between thousands."
        )


def _is_steady(items: list[str]) -> bool:
    """Three or more values that only rise or only fall, and never by more than ten times.

    Numbers that were cut at their thousands marks, such as 2,500,7,500, jump up and down.
    """
    numbers = [reading(item, ".") for item in items]
    known = [number for number in numbers if number is not None]
    ordered = sorted(set(known))
    return (
        len(ordered) == len(items) > 2
        and known in (ordered, ordered[::-1])
        and all(high <= 10 * low for low, high in pairwise(ordered) if low)
    )


def is_ambiguous_list(text: str, *, counts: bool = True) -> bool:
    """Whether a comma may mark thousands. One that is followed by a space never does."""
    inside = text.strip("[] ")
    items = [item.strip() for item in inside.split(",")]
    if any(re.fullmatch(r"0[0-9]{2}(\.[0-9]*)?", item) for item in items[1:]):
        return True
    groups = _GROUPS_IN_LIST.findall(inside) if counts else []
    if not groups or re.search(r",\s", inside):
        return bool(groups)
    # The brackets of [500,400] are there because it is more than one number.
    if text.lstrip().startswith("[") and all(len(first) == 3 for first, _ in groups):
        return False
    return not _is_steady(items)


def refuse_ambiguous_list(text: str, *, counts: bool = True) -> None:
    text = text.strip().translate(_LOOKALIKES)
    if is_ambiguous_list(text, counts=counts):
        joined = _GROUPS_IN_LIST.sub(lambda match: match[0].replace(",", ""), text)
        joined, apart = (re.sub(r"(?<![\w.])0+(?=[0-9])", "", form) for form in (joined, text))
        joined, apart = (re.sub(r",\s*", ", ", form) for form in (joined, apart))
        joined = joined if is_ambiguous_list(tight := joined.replace(", ", ",")) else tight
        raise AmbiguousNumberError(
            f"in '{text[:200]}', the digits on each side of a comma could be one number or "
            f"several. Decimals take a point. Write {joined[:200]} if commas mark thousands. If "
            "they separate values, put a space after each (and on a command line, quotes around "
            f"it all): {apart[:200]}"
        )


def written(value: float) -> str:
    """In full, and never in a form with two readings, such as 24.125."""
    text = repr(float(value)).removesuffix(".0")
    return f"{text}0" if ambiguous_mark(text) else text


def written_list(items: Iterable[str]) -> str:
    """With no spaces, which would need quotes in a command, unless it then has two readings."""
    text = f"[{','.join(items)}]"
    return text.replace(",", ", ") if is_ambiguous_list(text) else text
