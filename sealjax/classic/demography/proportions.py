"""Confidence intervals and tests for proportions."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from sealjax.stock.rows import Floats

Z95 = NormalDist().inv_cdf(0.975)


def wilson_interval(count: Floats, total: Floats) -> tuple[Floats, Floats]:
    """Return Wilson's 95% interval for the share `count / total`.

    It stays between 0 and 1, however small the sample is.
    """
    centre = (count + Z95**2 / 2) / (total + Z95**2)
    half_width = Z95 * np.sqrt(count * (total - count) / total + Z95**2 / 4) / (total + Z95**2)
    return np.maximum(centre - half_width, 0), np.minimum(centre + half_width, 1)


def z_test(difference: float, se: float) -> tuple[float, float]:
    """Return z and its two-sided p-value, for a `difference` with the standard error `se`."""
    z = difference / se if se > 0 else math.nan
    return z, math.erfc(abs(z) / math.sqrt(2))


def compare_shares(counts: Floats, totals: Floats) -> tuple[float, float, float]:
    """Compare the shares `counts / totals` of two samples.

    The results are the second share minus the first, z, and the p-value.
    """
    pooled = counts.sum() / totals.sum()
    difference = float(np.diff(counts / totals)[0])
    return difference, *z_test(difference, math.sqrt(pooled * (1 - pooled) * (1 / totals).sum()))


def homogeneity(counts: Floats, totals: Floats) -> tuple[float, float]:
    """Return Pearson's chi-square and p-value for the test that `counts / totals` are all equal."""
    from scipy.special import chdtrc

    pooled = counts.sum() / totals.sum()
    if len(counts) < 2 or pooled in (0, 1):
        return math.nan, math.nan
    statistic = float(np.sum((counts - pooled * totals) ** 2 / (totals * pooled * (1 - pooled))))
    return statistic, float(chdtrc(len(counts) - 1, statistic))
