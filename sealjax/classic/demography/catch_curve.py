"""Estimate survival from how numbers fall with age (Heincke 1913; Chapman and Robson 1960)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sealjax.stock.rows import Floats

# The upper 5% point of chi-square with one degree of freedom.
CRITICAL_CHI_SQUARE = 3.841458820694124


class CatchCurve(NamedTuple):
    """Two estimates of survival, from the `seals` of `first_age` and older.

    `se` is the standard error of Chapman and Robson's estimate. `chi_square` tests whether the two
    estimates differ.
    """

    first_age: int
    seals: int
    chapman_robson: float
    se: float
    heincke: float
    chi_square: float


def catch_curve(counts: Floats, first_age: int, plus: bool = False) -> CatchCurve | None:
    """Estimate survival from the `counts` by age, using the ages from `first_age` on.

    `plus` says whether the last age is a plus group. The result is None if too few seals are older
    than `first_age` to give a variance.
    """
    recruited = counts[first_age:]
    n, years = recruited.sum(), recruited @ np.arange(len(recruited))
    pooled = recruited[-1] if plus and len(recruited) else 0
    if years < 2 or n < 2 or pooled == n:
        return None
    information = 1.0
    if pooled:
        # Ages in a plus group are censored, so add the years by which they should exceed its start.
        censored = years / (n - pooled + years)
        years += pooled * censored / (1 - censored)
        information -= censored ** (len(recruited) - 1)
    survival = years / (n + years - 1)
    variance = survival * (survival - (years - 1) / (n + years - 2)) / information
    heincke = (n - recruited[0]) / n
    spread = years * (years - 1) * (n - 1) / (n * (n + years - 1) ** 2 * (n + years - 2))
    chi_square = (survival - heincke) ** 2 / spread
    return CatchCurve(first_age, int(n), survival, math.sqrt(variance), heincke, chi_square)


def recruitment_tests(counts: Floats, plus: bool = False) -> list[CatchCurve]:
    """Return the catch curves of `counts` from each first age, until the two estimates agree.

    The first curve starts at the youngest age in the sample. `plus` says whether the last age is a
    plus group.
    """
    tests = []
    for age in range(int(np.flatnonzero(counts)[0]), len(counts)):
        if (curve := catch_curve(counts, age, plus)) is None:
            break
        tests.append(curve)
        if curve.chi_square < CRITICAL_CHI_SQUARE:
            break
    return tests


def full_recruitment(tests: Sequence[CatchCurve]) -> CatchCurve | None:
    """Return the last of the `tests` if its two estimates agree, and otherwise None."""
    return tests[-1] if tests and tests[-1].chi_square < CRITICAL_CHI_SQUARE else None


def fitted_counts(curve: CatchCurve, ages: int, plus: bool) -> Floats:
    """Return the counts that a `curve` expects at `ages` ages from 0, and NaN below its first age.

    `plus` says whether the last age is a plus group.
    """
    survival, fitted = curve.chapman_robson, np.full(ages, np.nan)
    reaching = curve.seals * survival ** np.arange(ages - curve.first_age)
    fitted[curve.first_age :] = reaching * (1 - survival)
    if plus:
        fitted[-1] = reaching[-1]
    return fitted


def corrected_survival(
    apparent: Floats, growth: Floats, hunted: Floats, additive: bool
) -> tuple[Floats, Floats]:
    """Return the survival corrected for the trend in year classes, and then for the hunt too.

    `apparent` is the survival from a catch curve, `growth` is the yearly change in births, and
    `hunted` is the share that is caught. Flipse and Veling multiply the survivals. With `additive`,
    the mortalities are subtracted instead, as Øritsland and Benjaminsen do.
    """
    if additive:
        return apparent + growth, apparent + growth + hunted
    return apparent * (1 + growth), apparent * (1 + growth) / (1 - hunted)
