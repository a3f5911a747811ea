"""The females that were examined for pregnancy, by year and age."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sealjax.errors import InputError
from sealjax.settings import limits
from sealjax.stock.reproduction import Ogives, pregnancy_from
from sealjax.stock.rows import Floats, Problems, Row, Years, frozen, frozen_years


@dataclass(frozen=True, eq=False)
class PregnancySamples:
    """A row for each year and age at which any females were examined, in that order.

    Parameters
    ----------
    years : ndarray
        The year of each row.
    ages : ndarray
        The age of each row, from 1. The oldest age in the table stands for all older ones too.
    examined : ndarray
        The number of females that were examined, which is above 0.
    pregnant : ndarray
        The number of those that were pregnant.
    """

    years: Years
    ages: Years
    examined: Floats
    pregnant: Floats

    def pooled(self) -> Ogives:
        """Return one pregnancy rate for each age, from the samples of all years.

        An age that was never sampled takes its rate from the ages on either side.
        """
        examined, pregnant = (np.bincount(self.ages, n) for n in (self.examined, self.pregnant))
        known = np.flatnonzero(examined)
        ages = np.arange(known[0], known[-1] + 1)
        rates = np.interp(ages, known, pregnant[known] / examined[known])
        rows = np.column_stack([ages, rates, examined[ages]]).tolist()
        return pregnancy_from([Row("The pregnancy samples", row) for row in rows])


def pregnancy_samples_from(rows: Sequence[Row], table: str) -> PregnancySamples:
    """Check the rows of a table of pregnancy samples, and build the samples.

    A row is left out if no female was examined, or if the number pregnant is missing.

    Parameters
    ----------
    rows : sequence of Row
        Each row holds a year, an age, the number examined and the number pregnant.
    table : str
        The place of the table in the input, for messages.

    Returns
    -------
    PregnancySamples
        The samples, in order of year and age.
    """
    problems, kept = Problems(), dict[tuple[float, float], Row]()
    for row in rows:
        where, (year, age, examined, pregnant) = row
        problems.year(where, year)
        if problems.present(where, "the age", age) and age not in range(1, limits.MOST_AGES + 1):
            problems.add(where, f"the age, {age:g}, is not whole, from 1 to {limits.MOST_AGES}.")
        for what, number in (("examined", examined), ("pregnant", pregnant)):
            if math.isnan(number):
                continue
            problems.count(where, f"the number {what}", number)
            if number % 1:
                problems.add(where, f"the number {what}, {number:g}, is not a whole number.")
        if pregnant > 0:
            problems.present(where, "the number examined", examined)
        if pregnant > examined >= 0:
            problems.add(where, f"{pregnant:g} are pregnant, but {examined:g} were examined.")
        used = examined > 0 and not math.isnan(pregnant)
        if used and (first := kept.setdefault((year, age), row)) is not row:
            problems.add(
                where,
                f"age {age:g} in {year:g} is repeated (also in {first.where}). If they are "
                "different females, add the rows up.",
            )
    problems.raise_any()
    if not kept:
        raise InputError(f"{table}: no row has both the females examined and the number pregnant.")
    years, ages, sizes, counts = zip(*(kept[key].values for key in sorted(kept)), strict=True)
    return PregnancySamples(frozen_years(years), frozen_years(ages), frozen(sizes), frozen(counts))
