"""The catch history."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sealjax.errors import InputError
from sealjax.settings import limits
from sealjax.stock.rows import Floats, Problems, Row, frozen


@dataclass(frozen=True, eq=False)
class Catches:
    """The number of seals that were caught in each year.

    Parameters
    ----------
    first_year : int
        The year of the first row.
    numbers : ndarray
        The catches, with a row for each year and a column for each age from 0. The last column is a
        plus group, so a table with two columns holds pups and seals aged 1 or more (1+).
    """

    first_year: int
    numbers: Floats

    @property
    def last_year(self) -> int:
        """The year of the last row."""
        return self.first_year + len(self.numbers) - 1

    @property
    def by_age(self) -> bool:
        """Whether the catch is given by age, and not only as pups and 1+."""
        return len(self.numbers[0]) > 2


def catches_from(rows: Sequence[Row]) -> Catches:
    """Check the rows of a catch table, and build the catch history.

    Parameters
    ----------
    rows : sequence of Row
        Each row holds a year, the pup catch, and either the 1+ catch or the catch of each age.

    Returns
    -------
    Catches
        The catches, in order of year.
    """
    ages = len(rows[0].values) - 1
    if len(rows) > limits.MOST_YEARS or ages > limits.MOST_AGES:
        raise InputError(
            f"{rows[-1].where}: the limits are {limits.MOST_YEARS} years of catches "
            f"and {limits.MOST_AGES} ages."
        )
    older = [f"the catch of age {age}" for age in range(1, ages)]
    names = ["the pup catch", *(older if ages > 2 else ["the 1+ catch"])]
    problems = Problems()
    for where, (_, *caught) in rows:
        for name, value in zip(names, caught, strict=True):
            problems.count(where, name, value)
    rows = problems.by_year(rows, "the catch year", gaps="Write 0 for a year with no catch.")
    problems.raise_any()
    return Catches(int(rows[0].values[0]), frozen([row.values[1:] for row in rows]))
