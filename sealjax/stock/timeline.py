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
    return step * max(1, -(-size // step))


@dataclass(frozen=True)
class Timeline:
    """Lengths come from the whole stock and go up in steps, so that settings seldom change them."""

    first_year: int
    assessment_year: int
    horizon: int
    last_year: int
    fit_length: int
    length: int

    @property
    def now(self) -> int:
        """The index of the assessment year, and so the number of catch years."""
        return self.assessment_year - self.first_year

    @property
    def years(self) -> Years:
        return np.arange(self.first_year, self.last_year + 1)

    @property
    def short_length(self) -> int:
        """Enough for a projection of the usual length, or else the whole."""
        short = self.fit_length + _SHORT_PROJECTION
        return short if self.last_year - self.first_year < short else self.length

    @property
    def padded_years(self) -> Years:
        return np.arange(self.first_year, self.first_year + self.length)


def timeline(stock: Stock, settings: Settings) -> Timeline:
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
