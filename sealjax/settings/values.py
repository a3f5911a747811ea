"""Readers, which check and convert a setting's value from Python, TOML or the command line.

A reader is a function of one value. It returns the value in its standard form, or raises a
ValueError that says what the value must be.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TypeVar

from sealjax.errors import InputError
from sealjax.settings import limits, numerals

Value = float | int | bool | str | tuple[float, ...] | tuple[str, ...]
Reader = Callable[[object], Value]
Read = TypeVar("Read")

_DECIMAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def checked(name: str, value: object, reader: Callable[[object], Read]) -> Read:
    """Read a value, and turn the reader's error into a message for the user.

    Parameters
    ----------
    name : str
        The name of the value, with which an error message begins.
    value : object
        The value as the user gave it.
    reader : callable
        The reader.

    Returns
    -------
    object
        The value in its standard form.

    Raises
    ------
    InputError
        If the reader refuses the value.
    """
    try:
        return reader(value)
    except numerals.AmbiguousNumberError as error:
        raise InputError(f"{name} is ambiguous: {error}") from None
    except ValueError as error:
        raise InputError(f"{name} {error}, not {value!r:.60}.") from None


def number(value: object) -> float:
    """Read `value`, which may be text, as a finite float."""
    if isinstance(value, str):
        readable = bool(_DECIMAL.fullmatch(value.strip()))
        if not readable and "," in value:
            raise ValueError("must be a number with a decimal point and no commas")
    else:
        readable = isinstance(value, Real) and not isinstance(value, bool)
    try:
        if readable and math.isfinite(result := float(value)):  # type: ignore[arg-type]
            return result
    except OverflowError:
        pass
    raise ValueError("must be a number")


@dataclass(frozen=True)
class Counted:
    """A reader of counts, which reads text as a table does: it accepts 24 000 and refuses 24.000.

    Parameters
    ----------
    reader : callable
        The reader that checks the number afterwards.
    """

    reader: Callable[[object], float]

    def __call__(self, value: object) -> float:
        """Read `value` as a count."""
        if not isinstance(value, str):
            return self.reader(value)
        text = numerals.tidy(value)
        numerals.refuse_ambiguous(text)
        # A decimal comma is not accepted, because 5000,4000 may be a list without its brackets.
        found = numerals.reading(text, "," if text.count(".") > 1 else ".")
        if found is None and "," in text:
            raise ValueError("must be one number, without commas")
        return self.reader(value if found is None else found)


def between(low: float, high: float, *, above: bool = False) -> Callable[[object], float]:
    """Make a reader of numbers in a range.

    Parameters
    ----------
    low : float
        The lowest value that is accepted.
    high : float
        The highest value that is accepted.
    above : bool, optional
        Whether the number must be strictly above `low`.

    Returns
    -------
    callable
        A reader that returns a float.
    """

    def read(value: object) -> float:
        result = number(value)
        if result < low or (above and result == low):
            raise ValueError(f"must be above {low:g}" if above else f"must be {low:g} or more")
        if result > high:
            raise ValueError(f"must be {high:g} or less")
        return result

    return read


def whole(low: int, high: int) -> Callable[[object], int]:
    """Make a reader of whole numbers in a range.

    Parameters
    ----------
    low : int
        The lowest value that is accepted.
    high : int
        The highest value that is accepted.

    Returns
    -------
    callable
        A reader that returns an int.
    """
    any_number = Counted(number) if high >= 1000 else number

    def read(value: object) -> int:
        result = any_number(value)
        if not (low <= result <= high and result == int(result)):
            raise ValueError(f"must be a whole number from {low} to {high}")
        return int(result)

    return read


def whole_argument(name: str, value: object, low: int, high: int) -> int:
    """Check that a function's argument is a whole number in a range.

    Parameters
    ----------
    name : str
        The name of the value, with which an error message begins.
    value : object
        The value as the user gave it.
    low : int
        The lowest value that is accepted.
    high : int
        The highest value that is accepted.

    Returns
    -------
    int
        The number.

    Raises
    ------
    InputError
        If the value is not such a number.
    """
    return checked(name, value, whole(low, high))


not_negative = between(0, limits.MOST_SEALS)
positive = between(0, limits.MOST_SEALS, above=True)
count = Counted(not_negative)
positive_count = Counted(positive)
share = between(0, 1)
year = whole(limits.EARLIEST_YEAR, limits.LATEST_YEAR)


def yes_or_no(value: object) -> bool:
    """Read `value` as a boolean. It may be true, yes or 1, or else false, no or 0."""
    word = str(value).strip().lower()
    if word not in ("true", "yes", "1", "false", "no", "0"):
        raise ValueError("must be true or false")
    return word in ("true", "yes", "1")


def one_of(*choices: str) -> Callable[[object], str]:
    """Return a reader that accepts one of the words in `choices`, in any letter case."""

    def read(value: object) -> str:
        word = str(value).strip().lower()
        if word not in choices:
            raise ValueError(f"must be {' or '.join(choices)}")
        return word

    return read


def word_or(reader: Reader, *choices: str) -> Reader:
    """Return a reader that accepts one of the words in `choices`, or whatever `reader` accepts."""

    def read(value: object) -> Value:
        if (word := str(value).strip().lower()) in choices:
            return word
        try:
            return reader(value)
        except ValueError as error:
            raise ValueError(f"{error}, or {' or '.join(choices)}") from None

    return read


def items(value: object) -> list[object]:
    """Return the items of `value`, which is a sequence, text with commas, or a single item."""
    if isinstance(value, str):
        return [word.strip(" '\"") for word in value.strip("[] ").split(",") if word.strip()]
    if isinstance(value, Iterable) and not isinstance(value, Mapping):
        return list(value)
    return [value]


def some_of(*choices: str) -> Callable[[object], tuple[str, ...]]:
    """Return a reader that accepts one or more of the words in `choices`, or the word "all"."""

    def read(value: object) -> tuple[str, ...]:
        words = {str(item).lower() for item in items(value)}
        if words == {"all"}:
            return choices
        if not words or not words <= set(choices):
            raise ValueError(f"must be one or more of {', '.join(choices)}")
        return tuple(choice for choice in choices if choice in words)

    return read


def survey_spans(value: object) -> tuple[str, ...]:
    """Read `value` as a list of surveys, each given by its label, its year or a span of years."""
    words = tuple(str(item).replace(" ", "").removesuffix(".0") for item in items(value))
    if not words or not all(re.fullmatch(r"[0-9]{4}([a-z]{0,3}|-[0-9]{4})", w) for w in words):
        raise ValueError("must list surveys or years, such as 1983-1991 or [1984,2000a]")
    return words


def label(value: object) -> str:
    """Read the name of a source of removals, or of an area, from a `value`."""
    if not isinstance(value, str) or not re.fullmatch(r"[^\W\d_]\w*", value.strip()):
        raise ValueError("must be a name of letters, digits and _")
    return value.strip()


def file_name(value: object) -> str:
    """Read `value` as the name of a file, which need not exist."""
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise ValueError("must be a file, or a table of values by year")
    return str(value).strip()


def _one_or_series(value: object, reader: Callable[[object], float]) -> float | tuple[float, ...]:
    """Read one number or a series. As text, a series needs brackets.

    Without that rule, 24,000 would be read as 24 and then 0.
    """
    if isinstance(value, str) and not value.strip().startswith("["):
        if "," in value and not numerals.ambiguous_mark(value.strip()):
            raise ValueError("must be a number without commas, or a list by year such as [500,400]")
        return reader(value)
    if isinstance(value, str):
        numerals.refuse_ambiguous_list(value, counts=isinstance(reader, Counted))
    series = tuple(reader(item) for item in items(value))
    if not 0 < len(series) <= limits.MOST_PROJECTION_YEARS + 1:
        raise ValueError(f"must list from 1 to {limits.MOST_PROJECTION_YEARS + 1} years")
    return series if len(series) > 1 else series[0]


def count_or_series(value: object) -> float | tuple[float, ...]:
    """Read `value` as one count, or as a series with a count for each year."""
    return _one_or_series(value, count)


def ratio_or_series(value: object) -> float | tuple[float, ...]:
    """Read `value` as one ratio, or as a series with a ratio for each year."""
    return _one_or_series(value, not_negative)
