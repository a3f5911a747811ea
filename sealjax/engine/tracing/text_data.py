"""Text and dates in a user's data. A column becomes a factor, and a single text is a switch."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from sealjax.engine.backend.runtime import lax
from sealjax.errors import InputError, suggestion

_TEXT_TYPES = (str, bytes, datetime.date, datetime.time, datetime.timedelta, np.datetime64)
_NUMBER = re.compile(r"[-+<>\u2212]? ?[.,]?\d[\d.,\s]*([eE][-+]?\d+)?%?")
_WORDS_FOR_MISSING = {"na", "n/a", "n.a.", "#n/a", "nan", "<na>", "null", "-", ".", "?"}


@dataclass(frozen=True)
class Switch:
    """A single text, which the user's function gets as a Python string."""

    text: str

    @property
    def reads_as_number(self) -> bool:
        """Whether the text may have been meant as a number."""
        return bool(_NUMBER.fullmatch(self.text.strip()))


@dataclass(frozen=True)
class TextFactor:
    """A column of text, which the user's function gets as codes. Code i stands for `levels[i]`.

    A factor is `declared` if the user made it a categorical. Its codes may then be used as numbers.
    """

    levels: tuple[str, ...]
    declared: bool = False

    def codes(self, what: str, labels: Any) -> Any:
        """Return the code of each of the `labels`, or NaN for None. `what` begins an error."""
        labels = np.asarray(labels, object)
        known: dict[str | None, float] = {level: code for code, level in enumerate(self.levels)}
        known[None] = np.nan
        for label in (label for label in labels.flat if label not in known):
            raise InputError(
                f"{what}: '{label}' is not one of the levels, which are {self.shown}."
                f"{suggestion(str(label), self.levels)}"
            )
        codes = np.array([known[label] for label in labels.flat], float).reshape(labels.shape)
        return codes if np.isnan(codes).any() else codes.astype(np.int64)

    @property
    def shown(self) -> str:
        """The first few levels, for a message."""
        more = f" and {len(self.levels) - 6:,} more" if len(self.levels) > 6 else ""
        return ", ".join(f"'{level}'" for level in self.levels[:6]) + more

    @property
    def _numerals(self) -> list[str]:
        """The levels that read as numbers, if at least half of them do."""
        numerals = [level for level in self.levels if _NUMBER.fullmatch(level.strip())]
        return numerals if 2 * len(numerals) >= len(self.levels) - len(self._gaps) else []

    @property
    def _gaps(self) -> list[str]:
        return [level for level in self.levels if level.strip().lower() in _WORDS_FOR_MISSING]

    @property
    def is_meant_as_numbers(self) -> bool:
        """Whether the text is numbers with decimals, or with a word for a missing one."""
        fractions = any(re.search(r"[.,]", level) for level in self._numerals)
        return bool(self._numerals) and (fractions or bool(self._gaps))

    def notes(self, name: str) -> Iterator[str]:
        """Yield a note if the column called `name` may not have been meant as these levels."""
        if self._numerals and not self.declared:
            yield (
                f"The data '{name}' are text that looks like numbers. They were used as a factor, "
                f"whose codes from 0 stand for {self.shown}."
            )
        elif self._gaps and not self.declared:
            yield f"In '{name}', the text '{self._gaps[0]}' is a level, and not a missing value."


# The name, the factor and the codes of each column of text.
Columns = Sequence[tuple[str, TextFactor, Any]]
# The columns that were given to the user's function that is running.
given_columns: ContextVar[Columns] = ContextVar("given_columns", default=())


def how_to_convert(name: str) -> str:
    """Return the advice for text called `name` that is used as numbers."""
    return (
        f"If '{name}' should hold numbers, convert it before the fit, as with pandas.to_numeric. "
        "To use its codes as numbers, make it a pandas categorical."
    )


def _label(cell: Any) -> str | None:
    if isinstance(cell, np.datetime64):
        cell = cell.astype("datetime64[us]").item()
    is_missing = type(cell).__name__ in ("NoneType", "NAType", "NaTType", "MaskedConstant")
    if is_missing or (isinstance(cell, float | np.floating) and np.isnan(cell)):
        return None
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    return text if text.strip() else None


def _is_text(kind: type) -> bool:
    return issubclass(kind, _TEXT_TYPES) or kind.__name__ in ("Period", "Interval")


def labels_of(value: Any) -> Any:
    """Return the text of each cell of `value`, with None for a missing one.

    Return None instead of an array if `value` holds no text and no dates.
    """
    kind = getattr(getattr(value, "dtype", None), "kind", "O")
    if kind in "biufc":
        return None
    if kind in "Mm" and isinstance(value.dtype, np.dtype):
        # NumPy turns times in nanoseconds into integers.
        value = np.asarray(value).astype(f"{kind}8[us]")
    try:
        cells = np.array(value, object)
    except (TypeError, ValueError):
        return None
    if isinstance(value, np.ma.MaskedArray):
        cells[np.ma.getmaskarray(value)] = None
    if kind not in "MmSUT" and not any(map(_is_text, set(map(type, cells.flat)))):
        return None
    return np.array([_label(cell) for cell in cells.flat], object).reshape(cells.shape)


def declared_factor(value: Any) -> TextFactor | None:
    """Return the factor of a pandas categorical of text, or None for any other `value`."""
    categories = getattr(getattr(value, "dtype", None), "categories", None)
    if categories is None or categories.dtype.kind in "biuf":
        return None
    return TextFactor(tuple(_label(level) or "" for level in categories), declared=True)


def sorted_factor(labels: Any) -> TextFactor:
    """Return the factor whose levels are the distinct `labels`, in the order of Python's sort."""
    return TextFactor(tuple(sorted(set(labels.flat) - {None})))


def levels(column: Any) -> list[str]:
    """List the levels of a column of text, in the order of the codes that your function gets.

    Parameters
    ----------
    column : array_like
        Text, dates, or a pandas categorical of text. Inside your function, it may be such a
        column of ``data``.

    Returns
    -------
    list of str
        The level with the code 0 comes first. A categorical keeps its own order. Other text is
        sorted by character, with capitals before small letters. A missing value is no level.

    Examples
    --------
    >>> from sealjax import modelling
    >>> modelling.levels(["west", "east", "west"])
    ['east', 'west']
    """
    for _, given, codes in given_columns.get():
        if codes is column:
            # This leaves a mark in the trace, so that other levels make another model.
            lax.eq(codes, codes)
            return list(given.levels)
    if factor := declared_factor(column):
        return list(factor.levels)
    if (labels := labels_of(column)) is None or not labels.ndim:
        raise InputError(
            "Only a column of text or of dates has levels, and numbers reach your function as they "
            "are. To get codes for groups that are numbered, convert them with .astype(str)."
        )
    return list(sorted_factor(labels).levels)
