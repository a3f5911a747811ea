"""Infer the births of a year class from its strength in later age samples."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sealjax.stock.rows import Floats


def backtrack(survivors: float, catches: Floats, survival: Floats) -> float:
    """Return the births of a year class that now has this many `survivors`.

    `catches` and `survival` hold its catch and its survival at each earlier age, from age 0.
    """
    for catch, rate in zip(catches[::-1], survival[::-1], strict=True):
        survivors = survivors / rate + catch
    return survivors


class Production(NamedTuple):
    """The regression `index = intercept + slope * catch`, and the pup production from it.

    `production` is the catch that would leave no survivors. `lower` and `upper` are the ends of its
    95% interval, and `r` is the correlation.
    """

    intercept: float
    slope: float
    r: float
    production: float
    lower: float
    upper: float


def production_from(catches: Floats, indices: Floats) -> Production:
    """Regress the survival `indices` on the pup `catches`, and return the `Production`.

    The 95% interval is Fieller's. It has no upper limit unless the slope is significant.
    """
    from scipy.special import stdtrit

    n, x, y = len(catches), catches - catches.mean(), indices - indices.mean()
    spread, level = x @ x, indices.mean()
    if spread == 0:
        return Production(*[math.nan] * 6)
    slope = x @ y / spread
    r = x @ y / math.sqrt(spread * (y @ y)) if y.any() else math.nan
    line = (level - slope * catches.mean(), slope, r)
    if slope >= 0:
        return Production(*line, math.nan, math.nan, math.nan)
    # Each limit lies at a distance d from the mean catch, where
    # (level + slope d)^2 = noise (1/n + d^2/spread).
    noise = stdtrit(n - 2, 0.975) ** 2 * np.sum((y - slope * x) ** 2) / (n - 2)
    a, c = slope**2 - noise / spread, level**2 - noise / n
    discriminant = noise * (level**2 / spread + a / n)
    reach = math.sqrt(max(discriminant, 0)) - level * slope
    lower = catches.mean() + c / reach if discriminant >= 0 and (a > 0 or c > 0) else 0.0
    upper = catches.mean() + reach / a if a > 0 else math.inf
    return Production(*line, catches.mean() - level / slope, max(lower, 0.0), upper)
