"""The stepwise projection of females, and their yield (Øritsland and Benjaminsen 1975)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sealjax.stock.rows import Floats


class Biology(NamedTuple):
    """The birth rates and the natural survival of females.

    `rates` runs from age 0 to a plus group, and `birth_females` is the share of pups that are
    female. `pup_survival` applies to the first year of life, and `survival` to each later year.
    """

    rates: Floats
    birth_females: float
    pup_survival: float
    survival: float

    def production(self, females: Floats) -> Floats:
        """Return the number of female pups born to these `females` by age."""
        return self.birth_females * (females @ self.rates)

    def survival_to_maturity(self) -> float:
        """Return the chance that a pup that escapes the catch lives to give birth."""
        starting = np.diff(np.maximum.accumulate(self.rates))
        return float(starting @ (self.pup_survival * self.survival ** np.arange(len(starting))))


def project(
    start: Floats, biology: Biology, pup_catch: Floats, adult_catch: Floats, split: Floats
) -> Floats:
    """Project the females at each age. Age 0 is counted after the catch.

    Parameters
    ----------
    start : ndarray
        The females by age in the first year. If age 0 is NaN, it is worked out from the births.
    biology : Biology
        The birth rates and the survival.
    pup_catch, adult_catch : ndarray
        The female pups and the adult females that are caught in each year.
    split : ndarray
        The weight of each age in the adult catch. A negative weight means that the age is caught in
        proportion to its females that give birth.

    Returns
    -------
    ndarray
        A row for each year, and a column for each age.
    """
    rows, females = [], start.copy()
    for pups, adults in zip(pup_catch, adult_catch, strict=True):
        if np.isnan(females[0]):
            females[0] = biology.production(np.nan_to_num(females)) - pups
        rows.append(females)
        weights = np.where(split < 0, np.maximum(females * biology.rates, 0), split)
        weights[0] = 0
        left = females - (adults * weights / weights.sum() if weights.any() else 0)
        left *= np.append(biology.pup_survival, np.full(len(left) - 1, biology.survival))
        females = np.append(np.nan, left[:-1])
        females[-1] += left[-1]
    return np.array(rows)


def equilibrium_catch(
    production: float, females: float, to_maturity: float, mortality: float, ratio: float
) -> float:
    """Return the catch of female pups at which recruits replace the mature females that die.

    It is the C that solves (B - C) F = (A - D) P + D. B is the `production`, F is the survival
    `to_maturity`, A is the mature `females`, and P is their `mortality`. D is the catch of mature
    females, which is `ratio` times C.
    """
    return (production * to_maturity - females * mortality) / (
        to_maturity + ratio * (1 - mortality)
    )
