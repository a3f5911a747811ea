"""The forms in which people write numbers, including those that can be read in two ways.

Tables, settings, command-line flags and the workbench all follow these rules.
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
# This matches digits in a list that are joined by a comma which may mark thousands.
_GROUPS_IN_LIST = re.compile(r"(?<![\w.])([1-9][0-9]{0,2}),([0-9]{3}(?:,0[0-9]{2})*)(?![0-9])")


class AmbiguousNumberError(ValueError):
    """A number can be read in two ways. The message gives both, and says how to write each."""


def tidy(text: str) -> str:
    """Return `text` with ASCII digits and signs, and no spaces or apostrophes between thousands."""
    text = text.strip().translate(_LOOKALIKES).removeprefix("'")
    return re.sub(r"[\s'\u2019_]", "", text) if _SPACED.fullmatch(text) else text


def reading(text: str, mark: str) -> float | None:
    """Read a number whose decimal mark is known.

    Parameters
    ----------
    text : str
        The number, as returned by `tidy`.
    mark : str
        The decimal mark: a point or a comma. The other one may mark thousands.

    Returns
    -------
    float or None
        The number, or None if the text is not a number with that decimal mark.
    """
    other = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(text):
        text = text.replace(other, "")
    if other in text or not _PLAIN.fullmatch(text := text.replace(mark, ".")):
        return None
    return float(text)


def ambiguous_mark(text: str) -> str | None:
    """Find a point or comma that could mark either decimals or thousands, as in 24.000.

    Parameters
    ----------
    text : str
        A number as it was typed.

    Returns
    -------
    str or None
        The point or the comma, or None if the text is not ambiguous.
    """
    match = _TWO_READINGS.fullmatch(text)
    return match[1] if match else None


def refuse_ambiguous(text: str) -> None:
    """Raise an AmbiguousNumberError if the number in `text` can be read in two ways."""
    if mark := ambiguous_mark(text):
        whole, part = text.split(mark)
        raise AmbiguousNumberError(
            f"'{text}' could mean {whole}{part} or {whole}.{part}. Write {whole}{part} or "
            f"{written(float(f'{whole}.{part}'))}, without commas or points between thousands."
        )


def _is_steady(items: list[str]) -> bool:
    """Return whether three or more values only rise or only fall, by at most ten times a step.

    Numbers that were split at their thousands marks, such as 2,500,7,500, jump up and down instead.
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
    """Check whether a comma in a list could mark thousands and not separate two values.

    A comma that is followed by a space never marks thousands.

    Parameters
    ----------
    text : str
        The list as it was typed.
    counts : bool, optional
        Whether the values may be counts. If not, a comma is ambiguous only before three digits that
        begin with 0.

    Returns
    -------
    bool
        Whether the list can be read in two ways.
    """
    inside = text.strip("[] ")
    items = [item.strip() for item in inside.split(",")]
    if any(re.fullmatch(r"0[0-9]{2}(\.[0-9]*)?", item) for item in items[1:]):
        return True
    groups = _GROUPS_IN_LIST.findall(inside) if counts else []
    if not groups or re.search(r",\s", inside):
        return bool(groups)
    # A user puts brackets around [500,400] because it is more than one number.
    if text.lstrip().startswith("[") and all(len(first) == 3 for first, _ in groups):
        return False
    return not _is_steady(items)


def refuse_ambiguous_list(text: str, *, counts: bool = True) -> None:
    """Raise an AmbiguousNumberError if a list can be read in two ways.

    Parameters
    ----------
    text : str
        The list as it was typed.
    counts : bool, optional
        Whether the values may be counts. If not, a comma is ambiguous only before three digits that
        begin with 0.
    """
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
    """Return `value` as text with all its digits, in a form that can be read in only one way.

    For example, 24.125 is written as 24.1250.
    """
    text = repr(float(value)).removesuffix(".0")
    return f"{text}0" if ambiguous_mark(text) else text


def written_list(items: Iterable[str]) -> str:
    """Return the `items` as a list in brackets that can be read in only one way.

    The list has spaces only if it would be ambiguous without them, because spaces need quotes on a
    command line.
    """
    text = f"[{','.join(items)}]"
    return text.replace(",", ", ") if is_ambiguous_list(text) else text
