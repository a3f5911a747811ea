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
    """`counts` run from age 0. With `plus`, the last holds all older seals too."""

    label: str
    year: int | None
    sex: str | None
    counts: Floats
    plus: bool
    where: str

    def pooled_from(self, age: int) -> Floats:
        """Counts of the ages from 0 to `age`, the last with all older seals."""
        if self.plus and self.counts[-1] and len(self.counts) <= age:
            raise InputError(
                f"{self.where}: the sample '{self.label}' pools the ages from "
                f"{len(self.counts) - 1}, but this analysis needs single ages below {age}."
            )
        counts = np.pad(self.counts, (0, age + 1))
        return np.append(counts[:age], counts[age:].sum())

    def dated(self) -> int:
        if self.year is None:
            raise InputError(
                f"{self.where}: the sample '{self.label}' has no year. Add a column 'year', or "
                "put the year in the sample's heading, such as 'female 1974'."
            )
        return self.year

    def require_whole_seals(self) -> None:
        if (parts := np.flatnonzero(self.counts % 1)).size:
            raise InputError(
                f"{self.where}: the sample '{self.label}' has {self.counts[parts[0]]:g} seals of "
                f"age {parts[0]}. Give the seals counted, not shares: the intervals rest on them."
            )


def chosen(
    samples: Sequence[AgeSample], sex: str | None = None, year: int | None = None
) -> list[AgeSample]:
    """The samples of this sex and year. One that states neither is taken to be of both."""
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
