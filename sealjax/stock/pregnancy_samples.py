"""The females that were examined for pregnancy, by year and age."""

from __future__ import annotations

from dataclasses import dataclass

from sealjax.stock.rows import Floats, Years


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
