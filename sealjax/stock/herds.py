"""The shares of the pups that are born in each herd."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sealjax.errors import InputError
from sealjax.settings import limits
from sealjax.stock.covariates import in_spans
from sealjax.stock.rows import Floats, Problems, Years, as_shares, frozen_years, is_year

# Shares that were rounded may miss a sum of 1 by this much.
_ROUNDING = 0.025


@dataclass(frozen=True, eq=False)
class HerdShares:
    """The herds' shares of the pups, in the years in which every herd was counted.

    Parameters
    ----------
    herds : tuple of str
        The name of each herd.
    years : ndarray
        The years of the counts, in ascending order.
    shares : ndarray
        A row for each of those years and a column for each herd. Each row sums to 1.
    """

    herds: tuple[str, ...]
    years: Years
    shares: Floats


class HerdCount(NamedTuple):
    """The pups of one herd in one year.

    Parameters
    ----------
    where : str
        The place in the input that the number came from.
    year : float
        The year, as it was read.
    herd : str
        The name of the herd.
    amount : float
        The number of pups or their share, or NaN if the herd was not counted.
    """

    where: str
    year: float
    herd: str
    amount: float


def herd_shares_from(counts: Sequence[HerdCount]) -> tuple[HerdShares, list[str]]:
    """Check the entries of a table of herds, and build the shares.

    Parameters
    ----------
    counts : sequence of HerdCount
        The entries. The herds keep the order in which they first appear.

    Returns
    -------
    tuple
        The shares, and a note if any year was left out because it lacks a herd.
    """
    problems, herds = Problems(), tuple(dict.fromkeys(count.herd for count in counts))
    if len(herds) > limits.MOST_NAMES:
        raise InputError(f"{counts[-1].where}: the limit is {limits.MOST_NAMES} herds.")
    by_year: dict[int, dict[str, HerdCount]] = {}
    for count in counts:
        where, year, herd, amount = count
        problems.year(where, year)
        if is_year(year) and not math.isnan(amount):
            problems.count(where, f"the share or count of {herd}", amount)
            if (first := by_year.setdefault(int(year), {}).setdefault(herd, count)) is not count:
                problems.add(where, f"{herd} in {year:g} is repeated (also in {first.where}).")
    years = sorted(year for year, own in by_year.items() if len(own) == len(herds))
    amounts = [[by_year[year][herd].amount for herd in herds] for year in years]
    for year, row in zip(years, amounts, strict=True):
        where = by_year[year][herds[0]].where
        if min(row) >= 0 and max(row) <= 1 and abs(sum(row) - 1) > _ROUNDING:
            problems.add(where, f"the shares of {year} add up to {sum(row):g}, and not to 1.")
    if not years and not problems.found:
        problems.add(counts[0].where, f"no year has a number for every herd: {', '.join(herds)}.")
    problems.found = list(dict.fromkeys(problems.found))
    problems.raise_any()
    partial = in_spans(sorted(by_year.keys() - set(years)))
    notes = [f"years that lack a herd are not used: {partial}."] if partial else []
    return HerdShares(herds, frozen_years(years), as_shares(amounts)), notes
