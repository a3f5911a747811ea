"""The stepwise projection of females, and their yield (Øritsland and Benjaminsen 1975)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sealjax.stock.rows import Floats


class Biology(NamedTuple):
    """Birth rates from age 0 to a plus group, and natural survival in the first and later years."""

    rates: Floats
    birth_females: float
    pup_survival: float
    survival: float

    def production(self, females: Floats) -> Floats:
        """Female pups."""
        return self.birth_females * (females @ self.rates)

    def survival_to_maturity(self) -> float:
        """The chance that a pup that escapes the catch lives to give birth."""
        starting = np.diff(np.maximum.accumulate(self.rates))
        return float(starting @ (self.pup_survival * self.survival ** np.arange(len(starting))))


def project(
    start: Floats, biology: Biology, pup_catch: Floats, adult_catch: Floats, split: Floats
) -> Floats:
    """A row a year, with a catch of females for each. Age 0 is counted after the catch.

    Where the start's age 0 is NaN it is worked out. `split` weights the ages in the adult catch;
    negative weights stand for 'in proportion to the females that give birth'.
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
    """The catch of female pups at which recruits replace the mature females that die.

    Solves (B - C) F = (A - D) P + D for C, where D, the catch of mature females, is `ratio` C.
    """
    return (production * to_maturity - females * mortality) / (
        to_maturity + ratio * (1 - mortality)
    )
