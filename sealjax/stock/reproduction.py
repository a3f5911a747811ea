"""Fecundity by year, and maturity or pregnancy by age."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from sealjax.errors import InputError
from sealjax.settings import limits
from sealjax.stock.rows import Floats, Problems, Row, Years, frozen, frozen_years


def interpolate(knots: Years, values: Floats, years: Years) -> Floats:
    """Interpolate linearly between years. Outside the known years, the nearest row is used.

    Parameters
    ----------
    knots : ndarray
        The years that have values, in ascending order.
    values : ndarray
        The values, with a row for each of the `knots`.
    years : ndarray
        The years for which values are wanted.

    Returns
    -------
    ndarray
        The values, with a row for each of the `years`.
    """
    position = np.interp(years, knots, np.arange(len(knots)))
    before = position.astype(int)
    after = np.minimum(before + 1, len(knots) - 1)
    share = (position - before)[:, None]
    result: Floats = values[before] + share * (values[after] - values[before])
    return result


@dataclass(frozen=True, eq=False)
class Fecundity:
    """The share of mature females that give birth, in the years in which it was observed.

    Parameters
    ----------
    years : ndarray
        The years of the observations, in ascending order.
    values : ndarray
        The fecundity in each of those years.
    se : ndarray
        The standard error of each value. It is 0 where it is unknown.
    """

    years: Years
    values: Floats
    se: Floats


def fecundity_from(rows: Sequence[Row]) -> Fecundity:
    """Check `rows` that each hold a year, a fecundity and an SE, and return them as a table."""
    problems = Problems()
    for where, (_, value, se) in rows:
        problems.rate(where, "the fecundity", value)
        if not math.isnan(se):
            problems.rate(where, "the SE", se)
    ordered = problems.by_year(rows, "the year", gaps=None)
    problems.raise_any()
    years, values, errors = zip(*(row.values for row in ordered), strict=True)
    return Fecundity(frozen_years(years), frozen(values), frozen(np.nan_to_num(errors)))


@dataclass(frozen=True, eq=False)
class Ogives:
    """The share of females that are mature, or pregnant, at each age in one or more periods.

    Parameters
    ----------
    first_years : ndarray
        The first year of each period.
    last_years : ndarray
        The last year of each period.
    proportions : ndarray
        The shares, with a row for each period and a column for each age from 1. The last column is
        a plus group.
    pregnancy : bool, optional
        Whether the shares are pregnancy rates. If not, they are the shares that are mature, and
        must be multiplied by the fecundity.
    sample_sizes : ndarray, optional
        The number of females that were examined at each age, or 0 where it is unknown. Only
        pregnancy rates have sample sizes.
    """

    first_years: Years
    last_years: Years
    proportions: Floats
    pregnancy: bool = False
    sample_sizes: Floats | None = None

    @cached_property
    def distinct(self) -> Floats:
        """The proportions up to the age after which they no longer change.

        At least two ages are kept. If there are sample sizes, all ages are kept.
        """
        differs = (self.proportions != self.proportions[:, -1:]).any(axis=0)
        if self.sample_sizes is not None:
            differs[:-1] = True
        ages = np.arange(max(np.flatnonzero(differs), default=0) + 2)
        return self.proportions[:, np.minimum(ages, self.proportions.shape[1] - 1)]

    def at(self, years: Years) -> Floats:
        """Find the ogive for each year, interpolating between the periods.

        Parameters
        ----------
        years : ndarray
            The years for which ogives are wanted.

        Returns
        -------
        ndarray
            A row for each year, or a single row if the ogive never changes. The columns are those
            of `distinct`.
        """
        if (self.distinct == self.distinct[0]).all():
            return self.distinct[:1]
        ends = np.column_stack([self.first_years, self.last_years]).ravel()
        knots, index = np.unique(ends, return_index=True)
        return interpolate(knots, self.distinct[index // 2], years)


ALL_YEARS = Row("", (limits.EARLIEST_YEAR, limits.LATEST_YEAR))


def _rates_by_age(rows: Sequence[Row], what: str, columns: int) -> Floats:
    """Check rows of an age and its rates, and return a table with a column for each age from 1.

    The rates are 0 at ages below that of the first row.
    """
    problems = Problems()
    for where, (age, *rates) in rows:
        if problems.present(where, "the age", age) and not (
            0 <= age <= limits.MOST_AGES and age == int(age)
        ):
            problems.add(where, f"the age, {age:g}, is not whole, from 1 to {limits.MOST_AGES}.")
        for rate in rates[:columns]:
            problems.rate(where, what, rate)
        if age == 0 and any(rates[:columns]):
            problems.add(where, f"pups do not breed, so {what} at age 0 must be 0.")
    aged = [row for row in rows if row.values[0] in range(limits.MOST_AGES + 1)]
    gaps = "Give a row for each age." if len(aged) == len(rows) else None
    ordered = problems.in_order(aged, "age", gaps=gaps)
    problems.raise_any()
    table = np.zeros((int(ordered[-1].values[0]) + 1, len(rows[0].values) - 1))
    table[int(ordered[0].values[0]) :] = [row.values[1:] for row in ordered]
    if not table[:, :columns].any():
        raise InputError(f"{rows[-1].where}: {what} is 0 at every age.")
    return table[1:].T


def maturity_from(ages: Sequence[Row], periods: Sequence[Row]) -> Ogives:
    """Check a table of maturity by age and period, and build its ogives.

    Parameters
    ----------
    ages : sequence of Row
        Each row holds an age, and then the share that is mature in each period.
    periods : sequence of Row
        Each row holds the first and the last year of a period.

    Returns
    -------
    Ogives
        The ogives, with the periods in order of time.
    """
    problems = Problems()
    with problems.gathered():
        proportions = _rates_by_age(ages, "the share mature", len(periods))
    for where, (first, last) in periods:
        problems.year(where, first)
        problems.year(where, last)
        if last < first:
            problems.add(where, f"the period {first:g}-{last:g} ends before it begins.")
    order = sorted(range(len(periods)), key=lambda index: periods[index].values[0])
    ordered = [periods[index] for index in order]
    for before, period in pairwise(ordered):
        if period.values[0] <= before.values[1]:
            spans = ["{:g}-{:g}".format(*row.values) for row in (before, period)]
            problems.add(period.where, f"the ogive periods {spans[0]} and {spans[1]} overlap.")
    problems.raise_any()
    firsts, lasts = zip(*(row.values for row in ordered), strict=True)
    return Ogives(frozen_years(firsts), frozen_years(lasts), frozen(proportions[order]))


def yearly_maturity_from(rows: Sequence[Row], first_year: int) -> Ogives:
    """Check a table that has an ogive for every year, and build its ogives.

    Parameters
    ----------
    rows : sequence of Row
        One row for each year, which holds the share that is mature at each age from 1.
    first_year : int
        The year of the first row.

    Returns
    -------
    Ogives
        The ogives, with each year as a period of its own.
    """
    problems = Problems()
    for where, shares in rows:
        for age, share in enumerate(shares, 1):
            problems.rate(where, f"the share mature at age {age}", share)
    problems.raise_any()
    years = frozen_years(range(first_year, first_year + len(rows)))
    return Ogives(years, years, frozen([row.values for row in rows]))


def pregnancy_from(rows: Sequence[Row]) -> Ogives:
    """Check `rows` that each hold an age, a pregnancy rate and a sample size, and return ogives."""
    problems = Problems()
    for where, (_, _, size) in rows:
        if not math.isnan(size) and not (0 <= size <= limits.MOST_SEALS and size == int(size)):
            problems.add(where, f"the sample size, {size:g}, is not a whole number of females.")
    problems.raise_any()
    rates, sizes = np.nan_to_num(_rates_by_age(rows, "the pregnancy rate", 1))
    first, last = (frozen_years([year]) for year in ALL_YEARS.values)
    return Ogives(first, last, frozen([rates]), True, frozen(sizes) if sizes.any() else None)
