"""The years of a run, and the lengths to which its arrays are padded."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sealjax.errors import InputError
from sealjax.settings.changes import Settings
from sealjax.stock.rows import Years
from sealjax.stock.stock import Stock

DEFAULT_HORIZON = 15

_FIT_STEP = 8
_PROJECTION_STEP = 56
_SHORT_PROJECTION = 16


def padded(size: int, step: int) -> int:
    """Return `size` rounded up to a multiple of `step`, and at least `step`."""
    return step * max(1, -(-size // step))


@dataclass(frozen=True)
class Timeline:
    """The years of a run, and the padded lengths of its arrays.

    A new length means compiling again. So the lengths are based on the stock's last catch year and
    are rounded up, and settings seldom change them.

    Parameters
    ----------
    first_year : int
        The first year that is modelled.
    assessment_year : int
        The year in which the stock is assessed. The recorded catches that are used end the year
        before.
    horizon : int
        The number of years after the assessment year that the advice looks ahead.
    last_year : int
        The last year of the projection.
    fit_length : int
        The padded number of years that a fit needs.
    length : int
        The padded number of years that a fit and its projection need.
    """

    first_year: int
    assessment_year: int
    horizon: int
    last_year: int
    fit_length: int
    length: int

    @property
    def now(self) -> int:
        """The index of the assessment year, which is also the number of catch years used."""
        return self.assessment_year - self.first_year

    @property
    def years(self) -> Years:
        """The years from the first year to the end of the projection."""
        return np.arange(self.first_year, self.last_year + 1)

    @property
    def short_length(self) -> int:
        """A shorter padded length if the projection fits in it, and otherwise `length`."""
        short = self.fit_length + _SHORT_PROJECTION
        return short if self.last_year - self.first_year < short else self.length

    @property
    def padded_years(self) -> Years:
        """The year of each row of a padded array."""
        return np.arange(self.first_year, self.first_year + self.length)


def timeline(stock: Stock, settings: Settings) -> Timeline:
    """Work out the years of a run.

    Parameters
    ----------
    stock : Stock
        The stock.
    settings : dict
        The settings in force.

    Returns
    -------
    Timeline
        The years and the padded lengths.

    Raises
    ------
    InputError
        If the first year or the assessment year does not fit the stock's catch years.
    """
    earliest, latest = stock.catches.first_year, stock.catches.last_year + 1
    first = settings.get("first_year", earliest)
    now = settings.get("assessment_year", latest)
    if not earliest <= first < latest:
        raise InputError(
            f"first_year is {first}, but must be a catch year, {earliest} to {latest - 1}."
        )
    if not first < now <= latest:
        raise InputError(
            f"assessment_year is {now}, but must be from {first + 1} to {latest}, "
            "the year after the last catch."
        )
    horizon = settings.get("horizon", DEFAULT_HORIZON)
    last = max(now + horizon, now - 1 + settings.get("projection_years", 0))
    fit_length = padded(latest - first + 1, _FIT_STEP)
    length = fit_length + padded(last - now, _PROJECTION_STEP)
    return Timeline(first, now, horizon, last, fit_length, length)
