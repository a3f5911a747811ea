"""Checks of single values, gathered so that one error lists every bad row of a table."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sealjax.errors import InputError
from sealjax.settings import limits

Floats = NDArray[np.float64]
Years = NDArray[np.int64]

_MOST_SHOWN = 20


class Row(NamedTuple):
    """Numbers, NaN where a cell is empty, and where they came from: 'catches.csv, line 5'."""

    where: str
    values: Sequence[float]


def frozen(values: ArrayLike) -> Floats:
    array = np.array(values, np.float64)
    array.flags.writeable = False
    return array


def frozen_years(values: Iterable[float]) -> Years:
    array = np.array(list(values), np.int64)
    array.flags.writeable = False
    return array


def is_year(value: float) -> bool:
    return limits.EARLIEST_YEAR <= value <= limits.LATEST_YEAR and value == int(value)


class ProblemsError(InputError):
    """Its message has the first few of the problems `found`."""

    found: Sequence[str] = ()


class Problems:
    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, where: str, cause: str) -> None:
        self.found.append(f"{where}: {cause}")

    @contextmanager
    def gathered(self) -> Iterator[None]:
        """Keep an input error raised inside, and go on."""
        try:
            yield
        except InputError as error:
            self.found += error.found if isinstance(error, ProblemsError) else [str(error)]

    def present(self, where: str, what: str, value: float) -> bool:
        if math.isnan(value):
            self.add(where, f"{what} is missing.")
        return not math.isnan(value)

    def year(self, where: str, value: float) -> None:
        if self.present(where, "the year", value) and not is_year(value):
            self.add(where, f"{value:g} is not a year. Write it whole, with four digits.")

    def count(self, where: str, what: str, value: float) -> None:
        if not self.present(where, what, value):
            return
        if value < 0:
            self.add(where, f"{what} is negative ({value:g}).")
        elif value > limits.MOST_SEALS:
            self.add(where, f"{what} is {value:g}, above the limit of {limits.MOST_SEALS:g}.")

    def rate(self, where: str, what: str, value: float) -> None:
        if self.present(where, what, value) and not 0 <= value <= 1:
            hint = f" If it is a percentage, write {value / 100:g}." if 1 < value <= 100 else ""
            self.add(where, f"{what} is {value:g}, but must be between 0 and 1.{hint}")

    def raise_any(self) -> None:
        if self.found:
            hidden = len(self.found) - _MOST_SHOWN
            more = [f"... and {hidden} more."] if hidden > 0 else []
            error = ProblemsError("\n".join(self.found[:_MOST_SHOWN] + more))
            error.found = self.found
            raise error

    def in_order(self, rows: Sequence[Row], what: str, *, gaps: str | None) -> list[Row]:
        """Rows sorted by their first value, which may not repeat. `gaps` says how to mend a gap."""
        ordered = sorted(rows, key=lambda row: row.values[0])
        for before, row in pairwise(ordered):
            last, this = int(before.values[0]), int(row.values[0])
            if this == last:
                self.add(row.where, f"{what} {this} is repeated (also in {before.where}).")
            elif gaps and this > last + 1:
                absent = f"{last + 1}" if this == last + 2 else f"{last + 1} to {this - 1}"
                self.add(row.where, f"{what} {absent} is missing before this row. {gaps}")
        return ordered

    def by_year(self, rows: Sequence[Row], what: str, *, gaps: str | None) -> list[Row]:
        """As `in_order`. A row whose year is unreadable may be the one that fills a gap."""
        for where, (year, *_) in rows:
            self.year(where, year)
        dated = [row for row in rows if is_year(row.values[0])]
        return self.in_order(dated, what, gaps=gaps if len(dated) == len(rows) else None)


def in_order(rows: Sequence[Row], what: str, *, gaps: str | None) -> list[Row]:
    """As `Problems.in_order`, for a table that has no other faults to gather."""
    problems = Problems()
    ordered = problems.in_order(rows, what, gaps=gaps)
    problems.raise_any()
    return ordered
