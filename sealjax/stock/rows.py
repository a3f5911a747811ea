"""Check the values in a table, and collect the problems so that one error lists them all."""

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
    """One row of numbers from a table.

    Parameters
    ----------
    where : str
        The place that the row came from, such as ``"catches.csv, line 5"``.
    values : sequence of float
        The numbers. An empty cell gives NaN.
    """

    where: str
    values: Sequence[float]


def frozen(values: ArrayLike) -> Floats:
    """Return a copy of `values` as a read-only array of float64."""
    array = np.array(values, np.float64)
    array.flags.writeable = False
    return array


def frozen_years(values: Iterable[float]) -> Years:
    """Return a copy of `values` as a read-only array of int64."""
    array = np.array(list(values), np.int64)
    array.flags.writeable = False
    return array


def as_shares(amounts: ArrayLike) -> Floats:
    """Scale each row of `amounts` to a sum of 1.

    A row that has that sum but for rounding is left as it is, so that shares which are written to a
    file come back with the same digits.
    """
    array = np.asarray(amounts, np.float64)
    total = array.sum(axis=-1, keepdims=True)
    return frozen(array / np.where(abs(total - 1) < 1e-13, 1.0, total))


def is_year(value: float) -> bool:
    """Return whether `value` is a whole number in the range of years that sealjax accepts."""
    return limits.EARLIEST_YEAR <= value <= limits.LATEST_YEAR and value == int(value)


class ProblemsError(InputError):
    """An input has one or more problems.

    The message shows only the first few. The attribute `found` lists them all.
    """

    found: Sequence[str] = ()


class Problems:
    """A collection of the problems in an input, whose messages are in the list `found`."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, where: str, cause: str) -> None:
        """Record a problem, given the place `where` it is and a sentence about its `cause`."""
        self.found.append(f"{where}: {cause}")

    @contextmanager
    def gathered(self) -> Iterator[None]:
        """Record an InputError that is raised in a `with` block, and continue after the block."""
        try:
            yield
        except InputError as error:
            self.found += error.found if isinstance(error, ProblemsError) else [str(error)]

    def present(self, where: str, what: str, value: float) -> bool:
        """Record a problem if a value is missing.

        Parameters
        ----------
        where : str
            The place of the value in the input, such as ``"catches.csv, line 5"``.
        what : str
            The name of the value in a message, such as ``"the pup catch"``.
        value : float
            The value to check. It is NaN if its cell was empty.

        Returns
        -------
        bool
            Whether the value is present.
        """
        if math.isnan(value):
            self.add(where, f"{what} is missing.")
        return not math.isnan(value)

    def year(self, where: str, value: float) -> None:
        """Record a problem if a value is missing or is not a year.

        Parameters
        ----------
        where : str
            The place of the value in the input, such as ``"catches.csv, line 5"``.
        value : float
            The value to check. It is NaN if its cell was empty.
        """
        if self.present(where, "the year", value) and not is_year(value):
            self.add(where, f"{value:g} is not a year. Write it whole, with four digits.")

    def count(self, where: str, what: str, value: float) -> None:
        """Record a problem if a number of seals is missing, negative or too large.

        Parameters
        ----------
        where : str
            The place of the value in the input, such as ``"catches.csv, line 5"``.
        what : str
            The name of the value in a message, such as ``"the pup catch"``.
        value : float
            The value to check. It is NaN if its cell was empty.
        """
        if not self.present(where, what, value):
            return
        if value < 0:
            self.add(where, f"{what} is negative ({value:g}).")
        elif value > limits.MOST_SEALS:
            self.add(where, f"{what} is {value:g}, above the limit of {limits.MOST_SEALS:g}.")

    def rate(self, where: str, what: str, value: float) -> None:
        """Record a problem if a rate is missing or is not between 0 and 1.

        Parameters
        ----------
        where : str
            The place of the value in the input, such as ``"catches.csv, line 5"``.
        what : str
            The name of the value in a message, such as ``"the pup catch"``.
        value : float
            The value to check. It is NaN if its cell was empty.
        """
        if self.present(where, what, value) and not 0 <= value <= 1:
            hint = f" If it is a percentage, write {value / 100:g}." if 1 < value <= 100 else ""
            self.add(where, f"{what} is {value:g}, but must be between 0 and 1.{hint}")

    def raise_any(self) -> None:
        """Raise a ProblemsError if any problem has been recorded."""
        if self.found:
            hidden = len(self.found) - _MOST_SHOWN
            more = [f"... and {hidden} more."] if hidden > 0 else []
            error = ProblemsError("\n".join(self.found[:_MOST_SHOWN] + more))
            error.found = self.found
            raise error

    def in_order(self, rows: Sequence[Row], what: str, *, gaps: str | None) -> list[Row]:
        """Sort rows by their first value, and record a problem for each repeat or gap.

        Parameters
        ----------
        rows : sequence of Row
            Rows whose first value is a whole number, such as an age.
        what : str
            The name of the first value in a message, such as ``"age"``.
        gaps : str or None
            The advice to give if a number is skipped. If it is None, gaps are allowed.

        Returns
        -------
        list of Row
            The sorted rows.
        """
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
        """Check that each row begins with a year, and then sort the rows as `in_order` does.

        Gaps are not reported if any year is unreadable, because that row may be the one that fills
        the gap.

        Parameters
        ----------
        rows : sequence of Row
            Rows whose first value should be a year.
        what : str
            The name of the year in a message, such as ``"the catch year"``.
        gaps : str or None
            The advice to give if a number is skipped. If it is None, gaps are allowed.

        Returns
        -------
        list of Row
            The rows that have a valid year, sorted by it.
        """
        for where, (year, *_) in rows:
            self.year(where, year)
        dated = [row for row in rows if is_year(row.values[0])]
        return self.in_order(dated, what, gaps=gaps if len(dated) == len(rows) else None)


def in_order(rows: Sequence[Row], what: str, *, gaps: str | None) -> list[Row]:
    """Sort rows by their first value, and raise an error at once for any repeat or gap.

    Parameters
    ----------
    rows : sequence of Row
        Rows whose first value is a whole number, such as an age.
    what : str
        The name of the first value in a message, such as ``"age"``.
    gaps : str or None
        The advice to give if a number is skipped. If it is None, gaps are allowed.

    Returns
    -------
    list of Row
        The sorted rows.
    """
    problems = Problems()
    ordered = problems.in_order(rows, what, gaps=gaps)
    problems.raise_any()
    return ordered
