"""Seals counted by age: a sample from a catch, or a whole stock."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sealjax.errors import InputError
from sealjax.settings import limits
from sealjax.stock.rows import Floats, Problems, Row, as_shares

FEMALE = "female"
MALE = "male"


@dataclass(frozen=True, eq=False)
class AgeSample:
    """The numbers of seals at each age in one sample.

    Parameters
    ----------
    label : str
        The sample's name in tables and messages.
    year : int or None
        The year of the sample, if it is known.
    sex : str or None
        ``"female"`` or ``"male"``, or None if the sex is not stated.
    counts : ndarray
        The number of seals at each age, starting at age 0.
    plus : bool
        Whether the last count is a plus group, which includes all older seals.
    where : str
        The place in the input that the sample came from, for messages.
    """

    label: str
    year: int | None
    sex: str | None
    counts: Floats
    plus: bool
    where: str

    def pooled_from(self, age: int) -> Floats:
        """Pool the older seals into a plus group.

        Parameters
        ----------
        age : int
            The first age of the plus group.

        Returns
        -------
        ndarray
            The counts for the ages from 0 to `age`. The last count includes all older seals.

        Raises
        ------
        InputError
            If the sample's own plus group starts at a younger age.
        """
        if self.plus and self.counts[-1] and len(self.counts) <= age:
            raise InputError(
                f"{self.where}: the sample '{self.label}' pools the ages from "
                f"{len(self.counts) - 1}, but this analysis needs single ages below {age}."
            )
        counts = np.pad(self.counts, (0, age + 1))
        return np.append(counts[:age], counts[age:].sum())

    def dated(self) -> int:
        """Return the year of the sample, or raise an InputError if it has none."""
        if self.year is None:
            raise InputError(
                f"{self.where}: the sample '{self.label}' has no year. Add a column 'year', or "
                "put the year in the sample's heading, such as 'female 1974'."
            )
        return self.year

    def require_whole_seals(self) -> None:
        """Raise an InputError if any count is not a whole number."""
        if (parts := np.flatnonzero(self.counts % 1)).size:
            raise InputError(
                f"{self.where}: the sample '{self.label}' has {self.counts[parts[0]]:g} seals of "
                f"age {parts[0]}. Give the seals counted, not shares: the intervals rest on them."
            )


def chosen(
    samples: Sequence[AgeSample], sex: str | None = None, year: int | None = None
) -> list[AgeSample]:
    """Select the samples of one sex and year.

    A sample with no stated sex matches any sex, and one with no stated year matches any year.

    Parameters
    ----------
    samples : sequence of AgeSample
        The samples to choose from.
    sex : str, optional
        The sex to keep. By default, both are kept.
    year : int, optional
        The year to keep. By default, all are kept.

    Returns
    -------
    list of AgeSample
        The samples that match.

    Raises
    ------
    InputError
        If no sample matches.
    """
    kept = [
        sample
        for sample in samples
        if (sex is None or sample.sex in (sex, None))
        and (year is None or sample.year in (year, None))
    ]
    if not kept:
        wanted = " ".join(str(word) for word in (sex, year) if word)
        labels = ", ".join(sample.label for sample in samples)
        raise InputError(f"{samples[0].where}: no sample is '{wanted}'. There are: {labels}.")
    return kept


def starting_ages_from(rows: Sequence[Row]) -> tuple[Floats, list[str]]:
    """Check the rows of a table of the ages in the first year, and scale them to shares.

    Parameters
    ----------
    rows : sequence of Row
        Each row holds an age, and the share or the number of the seals that have it.

    Returns
    -------
    tuple
        The share of the 1+ seals at each age from 1, and notes about what was ignored or assumed.
    """
    problems, ages = Problems(), range(limits.MOST_AGES + 1)
    for where, (age, amount) in rows:
        if problems.present(where, "the age", age) and age not in ages:
            problems.add(where, f"the age, {age:g}, is not whole, from 1 to {limits.MOST_AGES}.")
        problems.count(where, "the share", amount)
    aged = [row for row in rows if row.values[0] in ages]
    gaps = "Give a row for each age." if len(aged) == len(rows) else None
    older = [row for row in problems.in_order(aged, "age", gaps=gaps) if row.values[0]]
    if gaps and (len(older) < 2 or older[0].values[0] != 1):
        problems.add(rows[0].where, "the ages must run from 1 to a plus group of 2 or more.")
    problems.raise_any()
    amounts = [row.values[1] for row in older]
    if not any(amounts):
        raise InputError(f"{rows[-1].where}: the share is 0 at every age from 1.")
    notes = []
    if len(older) < len(rows):
        notes.append("age 0 is not used, because the model works out the pups.")
    elif max(amounts) <= 1 and abs(sum(amounts) - 1) > 0.005:
        notes.append(f"the shares add up to {sum(amounts):g}, and are scaled to 1.")
    return as_shares(amounts), notes
