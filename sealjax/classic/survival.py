"""Estimate survival from age samples, and correct it for growth and for the hunt."""

from __future__ import annotations

import math
from itertools import combinations
from typing import Any

import numpy as np

from sealjax.classic import arguments
from sealjax.classic.arguments import Numbers, all_combinations, checked_list, checked_optional
from sealjax.classic.demography import catch_curve as curves
from sealjax.classic.demography.catch_curve import CRITICAL_CHI_SQUARE, CatchCurve
from sealjax.classic.demography.proportions import Z95, z_test
from sealjax.classic.result import Result, shown, table_of
from sealjax.errors import InputError
from sealjax.io.tables.age_samples import read_age_samples
from sealjax.settings import values
from sealjax.stock.ages import AgeSample, chosen

_ESTIMATES = (
    "sample year sex first_age seals survival heincke chi_square mortality se lower upper Z"
)
_FEW_SEALS = 30
_NO_CURVE = CatchCurve(-1, 0, *[math.nan] * 4)


def catch_curve(
    samples: Any,
    first_age: Numbers | None = None,
    *,
    sex: str | None = None,
    year: int | None = None,
) -> Result:
    """Estimate total survival in each age sample, by Chapman and Robson's method and Heincke's.

    Parameters
    ----------
    samples : table
        One or more age samples.
    first_age : int or list of int, optional
        The age of full recruitment. Give one age for all samples, or one for each. By default, it
        is the youngest age at which the two estimates agree.
    sex : {"female", "male"}, optional
        Use only the samples of this sex.
    year : int, optional
        Use only the samples of this year.

    Returns
    -------
    Result
        Its tables are ``estimates`` (the survival and mortality of each sample), ``tests`` (each
        first age that was tried), ``curve`` (observed and fitted counts) and ``comparisons`` (a
        test of each pair of samples).

    Examples
    --------
    >>> from sealjax import classic
    >>> estimates = classic.catch_curve("west-ice-ages").estimates
    """
    read, notes = read_age_samples(samples)
    kept = chosen(
        read,
        checked_optional("sex", sex, arguments.sex_word),
        checked_optional("year", year, values.year),
    )
    estimates, tested, points, warnings, found = [], [], [], [], []
    for sample, age in zip(kept, _first_ages(first_age, kept), strict=True):
        sample.require_whole_seals()
        tests = curves.recruitment_tests(sample.counts, sample.plus)
        curve = curves.full_recruitment(tests)
        if age is not None:
            curve = curves.catch_curve(sample.counts, age, sample.plus)
        warnings += _curve_warnings(sample, curve, age)
        estimates.append(_estimate(sample, curve))
        tested += [(sample.label, *test) for test in tests]
        size = len(sample.counts)
        fitted = curves.fitted_counts(curve, size, sample.plus) if curve else [math.nan] * size
        youngest = int(np.flatnonzero(sample.counts)[0])
        points += [(sample.label, a, sample.counts[a], fitted[a]) for a in range(youngest, size)]
        found += [(sample.label, curve)] if curve else []
    compared = []
    for (label, first), (other, second) in combinations(found, 2):
        rise = first.chapman_robson - second.chapman_robson
        compared.append((label, other, rise, *z_test(rise, math.hypot(first.se, second.se))))
    tables = {
        "estimates": table_of(
            _ESTIMATES,
            estimates,
        ),
        "tests": table_of("sample " + " ".join(CatchCurve._fields), tested),
        "curve": table_of("sample age observed fitted", points),
        "comparisons": table_of("sample other difference z p", compared),
    }
    sections = [
        shown(
            tables["estimates"],
            {
                "sample": "Sample",
                "first_age": "From age",
                "seals": "Seals",
                "survival": "Survival",
                "mortality": "Mortality",
                "se": "SE",
                "lower": "Lower",
                "upper": "Upper",
                "Z": "Z",
            },
            "Yearly rates by Chapman-Robson, with a 95% interval of the mortality; Z is its "
            "instantaneous rate. They include the hunt, and assume year classes of equal strength.",
        ),
        shown(
            tables["tests"],
            {
                "sample": "Sample",
                "first_age": "From age",
                "chapman_robson": "Chapman-Robson",
                "heincke": "Heincke",
                "chi_square": "Chi-square",
            },
            f"An age is fully recruited once chi-square is below {CRITICAL_CHI_SQUARE:.3f}.",
        ),
        shown(
            tables["comparisons"],
            {
                "sample": "Sample",
                "other": "Other",
                "difference": "Other's mortality is higher by",
                "z": "z",
                "p": "p",
            },
        ),
    ]
    return Result(
        "catch_curve",
        "Catch curve",
        tables=tables,
        sections=sections,
        warnings=warnings,
        notes=notes,
        trustworthy=len(found) == len(kept),
    )


def _first_ages(given: Numbers | None, samples: list[AgeSample]) -> list[int | None]:
    if given is None:
        return [None] * len(samples)
    ages: list[int | None] = [int(age) for age in checked_list("first_age", given, arguments.age)]
    if len(ages) not in (1, len(samples)):
        labels = ", ".join(sample.label for sample in samples)
        raise InputError(f"first_age needs one age, or one for each sample: {labels}.")
    return ages * (len(samples) // len(ages))


def _estimate(sample: AgeSample, curve: CatchCurve | None) -> tuple[Any, ...]:
    age, seals, survival, se, heincke, chi_square = curve or _NO_CURVE
    interval = np.clip(1 - survival + Z95 * se * np.array([-1, 1]), 0, 1)
    named = (sample.label, sample.year, sample.sex, age if curve else None, seals)
    return *named, survival, heincke, chi_square, 1 - survival, se, *interval, -math.log(survival)


def _curve_warnings(
    sample: AgeSample, curve: CatchCurve | None, given_age: int | None
) -> list[str]:
    if curve is None and given_age is None:
        return [f"{sample.label}: no age passes the test of full recruitment. Give first_age."]
    if curve is None:
        return [f"{sample.label}: too few seals are older than {given_age} for an estimate."]
    warnings = []
    if curve.chi_square >= CRITICAL_CHI_SQUARE:
        reason = "few: it may not be fully recruited"
        if curve.heincke < curve.chapman_robson:
            reason = "many: its year class may be strong"
        warnings.append(
            f"{sample.label}: the seals of age {curve.first_age} are too {reason} "
            f"(chi-square {curve.chi_square:.3g})."
        )
    if curve.seals < _FEW_SEALS:
        warnings.append(f"{sample.label}: the estimate and its test rest on {curve.seals} seals.")
    return warnings


def natural_survival(
    survival: Numbers,
    *,
    growth: Numbers = 0.0,
    catch: Numbers = 0.0,
    females: Numbers | None = None,
    rule: str = "product",
) -> Result:
    """Correct a catch curve's survival for a trend in the year classes, and for the hunt.

    Parameters
    ----------
    survival : float or list of float
        The yearly survival from a catch curve.
    growth : float or list of float, default 0
        The yearly change in births. A rise of 3% is 0.03.
    catch : float or list of float, default 0
        The mature females that are caught in a year.
    females : float or list of float, optional
        The mature females in the stock. It is needed if there is a catch.
    rule : {"product", "sum"}, default "product"
        Whether the corrections multiply the survival (Flipse and Veling), or are added to it
        (Øritsland and Benjaminsen).

    Returns
    -------
    Result
        Its table ``grid`` has a row for each combination of the inputs, with the total survival,
        the natural survival and the natural mortality M.
    """
    rule = values.checked("rule", rule, values.one_of("product", "sum"))
    catches = checked_list("catch", catch, values.count)
    if females is None and catches.any():
        raise InputError("A catch needs females: the number of mature females that it is from.")
    stock = (
        np.full(1, np.nan)
        if females is None
        else checked_list("females", females, values.positive_count)
    )
    if catches.max() >= stock.min():
        raise InputError(f"The catch, {catches.max():g}, must be below females, {stock.min():g}.")
    grid = all_combinations(
        survival=checked_list("survival", survival, arguments.survival),
        growth=checked_list("growth", growth, values.between(-0.5, 0.5)),
        catch=catches,
        females=stock,
    )
    hunted = np.nan_to_num(grid["catch"] / grid["females"])
    total, natural = curves.corrected_survival(
        grid["survival"], grid["growth"], hunted, rule == "sum"
    )
    possible = (natural > 0) & (natural <= 1)
    grid |= {"hunted": hunted, "total_survival": total, "natural_survival": natural}
    grid["M"] = -np.log(np.where(possible, natural, np.nan))
    impossible = (
        f"In {np.sum(~possible)} of {len(natural)} rows the natural survival is not between 0 and "
        "1: that growth and catch cannot go with that survival."
    )
    section = shown(
        grid,
        {
            "survival": "Survival",
            "growth": "Growth",
            "catch": "Catch",
            "females": "Females",
            "hunted": "Hunted",
            "total_survival": "Total",
            "natural_survival": "Natural",
            "M": "M",
        },
        "Total survival is freed of the trend in year classes, and natural survival of the hunt "
        "too. M is the instantaneous natural mortality.",
    )
    return Result(
        "natural_survival",
        f"Natural survival, by the {rule} rule",
        values={"rule": rule},
        tables={"grid": grid},
        sections=[section],
        warnings=[] if possible.all() else [impossible],
        trustworthy=bool(possible.any()),
    )
