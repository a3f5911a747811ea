"""Estimate past pup production from the strength of year classes in age samples."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from sealjax.classic.demography import year_classes as classes
from sealjax.classic.result import Result, shown, table_of
from sealjax.errors import InputError
from sealjax.inference.output import Table
from sealjax.io.tables.age_samples import read_age_samples
from sealjax.io.tables.classic_tables import read_hunt, read_indices
from sealjax.settings import values
from sealjax.stock.ages import AgeSample, chosen

_SHORTEST_RUN = 3


def survival_index(
    samples: Any = None,
    catches: Any = None,
    *,
    average: Any = None,
    indices: Any = None,
    year_classes: Sequence[int] | str | None = None,
    least_expected: float = 5.0,
) -> Result:
    """Work out the survival index of each year class, and estimate pup production from them.

    An index is an age's share of a sample, divided by its average share. The indices are regressed
    on the pup catch, and the production is the catch at which the line reaches 0.

    Parameters
    ----------
    samples : table, optional
        Age samples, each with its year. Give either these or `indices`.
    catches : table or stock, optional
        The catches by year, or a stock that has them. Without them, only the indices are given.
    average : table, optional
        The average age frequencies. By default, the samples of each sex are pooled.
    indices : table, optional
        Indices that are already worked out, in the columns ``year`` and ``survival_index``.
    year_classes : pair of int, or str, optional
        The first and the last year class of the regression, such as ``(1966, 1970)`` or
        ``"1966-1970"``. By default, all are used.
    least_expected : float, default 5
        An age is left out of a sample if fewer seals than this are expected at that age.

    Returns
    -------
    Result
        It has the ``production``, and the ``lower`` and ``upper`` ends of its 95% interval. Its
        tables ``by_sample`` and ``year_classes`` have the indices. ``regressions`` has the line for
        the chosen year classes, and for each shorter run of them that ends in the same year.
    """
    if (samples is None) == (indices is None):
        raise InputError("Give age samples, or ready indices, but not both.")
    if samples is None:
        means, notes = read_indices(indices)
        rows: list[tuple[Any, ...]] = []
    else:
        least = values.checked("least_expected", least_expected, values.positive_count)
        rows, notes = _indices(samples, average, least)
        years, index, weight = (np.array([row[at] for row in rows]) for at in (1, 3, 4))
        means = {
            int(y): np.average(index[years == y], weights=weight[years == y])
            for y in np.unique(years)
        }
    pups: dict[int, float] = {}
    if catches is not None:
        hunt = read_hunt(catches)
        pups = dict(enumerate(hunt.catches.numbers[:, 0], hunt.catches.first_year))
        notes += hunt.notes
    elif year_classes is not None:
        raise InputError("A regression over year classes needs the catches.")
    by_year = table_of(
        "year_class survival_index pup_catch",
        ((y, i, pups.get(y, math.nan)) for y, i in means.items()),
    )
    runs = _regressions(means, pups, year_classes, notes) if pups else []
    regressions = table_of("first last " + " ".join(classes.Production._fields), runs)
    answer = {key: (regressions[key] or [math.nan])[-1] for key in ("production", "lower", "upper")}
    sections = [
        shown(
            by_year,
            {"year_class": "Year class", "survival_index": "Index", "pup_catch": "Pup catch"},
        ),
        shown(
            regressions,
            {
                "first": "From",
                "last": "To",
                "intercept": "Intercept",
                "slope": "Slope",
                "r": "r",
                "production": "Production",
                "lower": "Lower",
                "upper": "Upper",
            },
            "Production is the catch at which the line reaches 0, with Fieller's 95% interval. It "
            "assumes that production was constant over the run.",
        ),
    ]
    return Result(
        "survival_index",
        "Survival indices of year classes",
        values=answer,
        tables={
            "by_sample": table_of("sample year_class age survival_index weight", rows),
            "year_classes": by_year,
            "regressions": regressions,
        },
        sections=sections,
        warnings=_regression_warnings(regressions, pups) if runs else [],
        notes=notes,
        trustworthy=not runs or math.isfinite(answer["production"]),
    )


def _indices(source: Any, average: Any, least: float) -> tuple[list[tuple[Any, ...]], list[str]]:
    samples, notes = read_age_samples(source)
    standards = samples
    if average is not None:
        standards, more = read_age_samples(average, "average age frequencies")
        notes += more
    rows: list[tuple[Any, ...]] = []
    for sample in samples:
        sample.require_whole_seals()
        year, own = sample.dated(), _of_its_sex(standards, sample)
        if average is None and len({other.dated() for other in own}) < 2:
            raise InputError(
                f"{sample.where}: '{sample.label}' would be its own average. Give samples from "
                "several years, or the average age frequencies."
            )
        ends = [len(other.counts) - 1 for other in (sample, *own) if other.plus]
        oldest = min(ends, default=max(len(other.counts) for other in own))
        usual = np.sum([other.pooled_from(oldest) for other in own], axis=0)
        counts, size = sample.pooled_from(oldest), sample.counts.sum()
        expected = size * usual / usual.sum()
        rows += [
            (sample.label, year - age, age, counts[age] / expected[age], size)
            for age in range(oldest)
            if expected[age] >= least
        ]
    if not rows:
        raise InputError(
            f"No age has {least:g} seals expected in any sample. Lower least_expected."
        )
    if average is None:
        notes.append(
            "The average is of the samples themselves: few years draw the indices towards 1."
        )
    return rows, notes


def _of_its_sex(standards: list[AgeSample], sample: AgeSample) -> list[AgeSample]:
    if sample.sex is None and len({other.sex for other in standards}) > 1:
        raise InputError(f"{sample.where}: the average is by sex, but '{sample.label}' has none.")
    return chosen(standards, sample.sex)


def _regressions(
    means: dict[int, float],
    pups: dict[int, float],
    run: Sequence[int] | str | None,
    notes: list[str],
) -> list[tuple[Any, ...]]:
    years = sorted(means.keys() & pups.keys())
    if run is not None:
        ends = re.split(r"\s*[-:,]\s*", run) if isinstance(run, str) else np.ravel(run).tolist()
        if len(ends) != 2:
            raise InputError(f"year_classes is a first and a last, such as 1966-1970, not {run!r}.")
        first, last = (values.checked("year_classes", end, values.year) for end in ends)
        if absent := sorted(set(range(first, last + 1)) - set(years)):
            notes.append(f"Year classes with no index or no catch: {', '.join(map(str, absent))}.")
        years = [year for year in years if first <= year <= last]
    if len(years) < _SHORTEST_RUN:
        raise InputError(
            f"A regression needs {_SHORTEST_RUN} year classes with an index and a catch, and there "
            f"are {len(years)}. The indices run from {min(means)} to {max(means)}."
        )
    caught, index = (np.array([series[year] for year in years]) for series in (pups, means))
    return [
        (years[at], years[-1], *classes.production_from(caught[at:], index[at:]))
        for at in range(len(years) - _SHORTEST_RUN, -1, -1)
    ]


def _regression_warnings(regressions: Table, pups: dict[int, float]) -> list[str]:
    first, last, production, upper = (
        regressions[name][-1] for name in ("first", "last", "production", "upper")
    )
    over = f"Over {first}-{last}"
    if math.isnan(production):
        return [
            f"{over} the index does not fall as the pup catch rises, so it gives no production."
        ]
    warnings = []
    if math.isinf(upper):
        warnings.append(f"{over} the slope is not significant, so production has no upper limit.")
    if production < max(pups[year] for year in range(first, last + 1)):
        warnings.append(f"{over} the production is less than the largest pup catch.")
    return warnings
