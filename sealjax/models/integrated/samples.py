"""A stock's pregnancy samples and age samples, as the inputs of the integrated model.

Each table keeps a row for every year in which the stock has a sample. A year that is left out is
only marked as not used, so that leaving it out compiles nothing.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import Inputs
from sealjax.errors import InputError
from sealjax.inference.terms.distributed import DistributionTerm
from sealjax.models.integrated.structure import FIRST_BREEDING, age_structure, structure_inputs
from sealjax.models.integrated.terms import AGE_SAMPLES, PREGNANCY_SAMPLES
from sealjax.settings.changes import Settings
from sealjax.stock.covariates import in_spans
from sealjax.stock.rows import Years
from sealjax.stock.scenario import Scenario
from sealjax.stock.settings import entries
from sealjax.stock.stock import Stock

# The first word of the settings that leave out each term's samples.
OMISSIONS = {PREGNANCY_SAMPLES.name: "pregnancy_samples", AGE_SAMPLES.name: "age_samples"}
# The last age is a heap if it has this many Poisson SDs more seals than the one before.
_HEAP_IN_SDS = 3


def sample_years(term: DistributionTerm, stock: Stock, settings: Settings) -> Years:
    """Return the years of the `term`'s samples, or none if the `settings` leave them all out."""
    years: Any = [sample.dated() for sample in stock.age_samples]
    if term is PREGNANCY_SAMPLES:
        years = stock.pregnancy_samples.years if stock.pregnancy_samples else []
    years = [] if settings.get(f"{OMISSIONS[term.name]}.omit") else years
    return np.unique(np.array(years, np.int64))


def _fitted(years: Years, scenario: Scenario) -> Mask:
    time = scenario.timeline
    return (years >= time.first_year) & (years <= time.assessment_year)


def _rows(term: DistributionTerm, scenario: Scenario, has_data: Mask) -> Inputs:
    """Return the inputs that give each row its year, and mark the cells that count."""
    years, word = sample_years(term, scenario.stock, scenario.settings), OMISSIONS[term.name]
    kept = _fitted(years, scenario)
    for year, omitted in entries(scenario.settings, f"{word}.YEAR.omit"):
        if int(year) not in years:
            raise InputError(
                f"The setting {word}.{year}.omit: there is no sample in {year}. "
                f"There are: {in_spans(years.tolist())}."
            )
        kept &= (years != int(year)) | (not omitted)
    return {
        str(term.time): years,
        term.index_key: np.where(kept, years - scenario.timeline.first_year, 0).astype(np.int32),
        term.used_key: (has_data & kept[:, None]).astype(float),
    }


def pregnancy_inputs(scenario: Scenario) -> Inputs:
    """Return the pregnancy samples, with a column for each age that breeds up to the adults."""
    samples, ages = scenario.stock.pregnancy_samples, age_structure(scenario)
    assert samples is not None
    if ages.adult > samples.ages.max():
        raise InputError(
            f"ages.adult is {ages.adult}, but the pregnancy samples pool the ages from "
            f"{samples.ages.max()}."
        )
    years, rows = np.unique(samples.years, return_inverse=True)
    examined, pregnant = np.zeros((2, len(years), ages.adult))
    for table, counts in ((examined, samples.examined), (pregnant, samples.pregnant)):
        np.add.at(table, (rows, np.minimum(samples.ages, ages.adult) - 1), counts)
    examined, pregnant = (table[:, ages.first_breeding - 1 :] for table in (examined, pregnant))
    places = _rows(PREGNANCY_SAMPLES, scenario, examined > 0)
    return {"examined": examined, "pregnant": pregnant, **places}


def sampled_ages(scenario: Scenario) -> range:
    """Return the age classes of the age samples. The last one is a plus group."""
    samples = scenario.stock.age_samples
    pooled = (len(s.counts) - 1 for s in samples if s.plus and s.counts[-1])
    last = min([age_structure(scenario).oldest, *pooled])
    counted = (1 + int(at) for s in samples for at in np.flatnonzero(s.counts[1:])[:1])
    first = scenario.settings.get("ages.first_sampled", min(counted, default=1))
    if first >= last:
        raise InputError(
            f"The age samples need at least two age classes, but ages.first_sampled is {first} "
            f"and their plus group begins at {last}."
        )
    return range(first, last + 1)


def _age_counts(scenario: Scenario, classes: range) -> Floats:
    years = sample_years(AGE_SAMPLES, scenario.stock, scenario.settings).tolist()
    counts = np.zeros((len(years), len(classes)))
    for sample in scenario.stock.age_samples:
        sample.require_whole_seals()
        counts[years.index(sample.dated())] += sample.pooled_from(classes[-1])[classes[0] :]
    return counts


def _refuse_unmarked_plus_group(scenario: Scenario, classes: range) -> None:
    """Refuse samples that end in a heap of seals at an age below the last of the `classes`.

    The older ages would count as sampled and empty, which makes the old seals die far too fast.
    """
    unmarked = [sample for sample in scenario.stock.age_samples if not sample.plus]
    for last in sorted({len(sample.counts) - 1 for sample in unmarked} & set(classes[1:-1])):
        ends = [sample.counts[-2:] for sample in unmarked if len(sample.counts) - 1 == last]
        before, heap = np.sum(ends, axis=0)
        # In a table with a row for each seal, every sample ends in at least one seal.
        if heap - len(ends) > before + _HEAP_IN_SDS * (heap + before) ** 0.5:
            raise InputError(
                f"{unmarked[0].where}: the ages end at {last}, with {heap:g} seals against "
                f"{before:g} of age {last - 1}. If that is a plus group, write it as {last}+. "
                f"If no older seals were found, add age {last + 1} with counts of 0."
            )


def _refuse_empty_cohorts(scenario: Scenario, counts: Floats, members: Floats) -> None:
    """Refuse `counts` of seals that the starting ages rule out. No parameters could fit them."""
    starting, first_year = structure_inputs(scenario)["starting_ages"], scenario.timeline.first_year
    years, ages = sample_years(AGE_SAMPLES, scenario.stock, scenario.settings), len(starting)
    for row in np.flatnonzero(counts.any(axis=1)):
        # The cohorts that were born since the first year are never empty.
        cohorts = np.append(np.ones(years[row] - first_year), starting)
        by_age = np.append(cohorts[: ages - 1], cohorts[ages - 1 :].sum())
        for column in np.flatnonzero((counts[row] > 0) & (by_age @ members == 0)):
            raise InputError(
                f"The age sample of {years[row]} has seals of age {members[:, column].argmax() + 1}"
                f", but the starting ages give their cohort a share of 0 in {first_year}. Give "
                "every starting age a share above 0."
            )


def age_inputs(scenario: Scenario) -> Inputs:
    """Return the age samples, and the table that adds the model's ages up into their classes."""
    classes = sampled_ages(scenario)
    _refuse_unmarked_plus_group(scenario, classes)
    counts = _age_counts(scenario, classes)
    class_of_age = np.minimum(np.arange(1, age_structure(scenario).oldest + 1), classes[-1])
    has_data = np.broadcast_to(counts.any(axis=1, keepdims=True), counts.shape)
    rows = _rows(AGE_SAMPLES, scenario, has_data)
    if not rows[AGE_SAMPLES.used_key].any():
        raise InputError(
            "No age sample is left in the fitted years, so nothing determines tau10. To fit "
            "without age samples, set age_samples.omit=true."
        )
    members = (class_of_age[:, None] == np.array(classes)).astype(float)
    _refuse_empty_cohorts(scenario, counts * rows[AGE_SAMPLES.used_key], members)
    return {"age_counts": counts, "age_classes": members, **rows}


def sample_notes(scenario: Scenario) -> Iterator[str]:
    """Yield a note for each part of the samples that is left out or pooled."""
    stock, ages = scenario.stock, age_structure(scenario)
    years = {t: sample_years(t, stock, scenario.settings) for t in (PREGNANCY_SAMPLES, AGE_SAMPLES)}
    for term, own in years.items():
        if len(outside := own[~_fitted(own, scenario)]):
            what = OMISSIONS[term.name].replace("_", " ").capitalize()
            yield f"{what} outside the fitted years are left out: {in_spans(outside.tolist())}."
    samples = stock.pregnancy_samples if len(years[PREGNANCY_SAMPLES]) else None
    if samples and samples.ages.min() < ages.first_breeding:
        yield f"Females under {ages.first_breeding} do not breed, and their samples are left out."
    elif samples and samples.ages.min() == ages.first_breeding > FIRST_BREEDING:
        yield (
            f"The pregnancy samples begin at age {ages.first_breeding}, so younger females do not "
            "breed. If they do, set ages.first_breeding."
        )
    if stock.ogives or stock.fecundity:
        yield (
            "The stock's maturity and fecundity are not used. This model estimates pregnancy from "
            "counts of females by year and age."
        )
    if len(years[AGE_SAMPLES]):
        classes = sampled_ages(scenario)
        pooled = len(years[AGE_SAMPLES]) < len(stock.age_samples)
        added = " The samples of one year are added together." if pooled else ""
        yield f"The age samples are fitted from age {classes[0]} to {classes[-1]}+.{added}"
        if (last := max(len(sample.counts) for sample in stock.age_samples) - 1) < classes[-1]:
            yield (
                f"The age samples count as having no seals over {last}. If that age includes the "
                f"older ones, write it as {last}+."
            )
