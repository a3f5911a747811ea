"""Seals counted by age: a sample from a catch, or a whole stock."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sealjax.errors import InputError
from sealjax.stock.rows import Floats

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
