"""Check age samples and catches against each other, and make the inputs of Jacobsen's model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sealjax.classic.age_model.settings import DEFAULTS
from sealjax.engine.parameters import Floats
from sealjax.errors import InputError
from sealjax.inference.data_settings import omitted_rows
from sealjax.inference.resolver import Prepared
from sealjax.models.jacobsen import CATCHES, SERIES, Ages, jacobsen_model
from sealjax.settings.changes import Settings
from sealjax.stock.ages import AgeSample
from sealjax.stock.hunt import Hunt
from sealjax.stock.timeline import padded

MULTINOMIAL = "multinomial"
LEAST_SQUARES = "least-squares"

# A sample gives the most information on the year classes that are about this old in it.
_BEST_KNOWN_AGE = 7


@dataclass(frozen=True, eq=False)
class AgeData:
    """What the case of Jacobsen's model needs to know about its data.

    Attributes
    ----------
    samples
        The samples that are fitted.
    rows
        The positions of those samples among all that were given.
    ages
        The breeding ages and the age of the plus group.
    production_year
        The year whose pup production is reported with confidence limits.
    assessment_year
        The year from which the future catch is taken.
    hunted
        Whether any catch was taken before the last sample.
    """

    samples: Sequence[AgeSample]
    rows: Sequence[int]
    ages: Ages
    production_year: int
    assessment_year: int
    hunted: bool


def prepare(given: Sequence[AgeSample], hunt: Hunt, settings: Settings, method: str) -> Prepared:
    """Return the model and its inputs for the `given` samples, `hunt`, `settings` and `method`.

    The `size` of the result is the largest catch of any one year.
    """
    omitted = omitted_rows(settings, "samples", len(given))
    rows = [row for row in range(len(given)) if row not in omitted]
    samples = [given[row] for row in rows]
    if given and not samples:
        raise InputError("No age sample is left to fit.")
    value, notes = {**DEFAULTS, **settings}, list(hunt.notes)
    ages = _ages(given, settings)
    recorded = range(hunt.catches.first_year, hunt.catches.last_year + 2)
    first, now = value["first_year"] or recorded[0], value["assessment_year"] or recorded[-1]
    if not recorded[0] <= first < now <= recorded[-1]:
        raise InputError(
            f"first_year ({first}) must come before assessment_year ({now}), and both must be "
            f"from {recorded[0]} to {recorded[-1]}."
        )
    years = np.arange(first, now + value["horizon"] + 1)
    dates = [sample.dated() for sample in samples]
    for sample, year in zip(samples, dates, strict=True):
        if not first <= year <= now:
            raise InputError(
                f"{sample.where}: the sample of {year} is outside the years that the catches "
                f"allow, {first} to {now}."
            )
    last = max(dates, default=first)
    usual = max(first, (min(dates, default=first) + last) // 2 - _BEST_KNOWN_AGE)
    production_year = value["production_year"] or usual
    if samples and not first <= production_year <= last:
        raise InputError(f"production_year must be from {first} to {last}, the last sample's year.")

    catches = _catches(hunt, settings, ages, range(first, now), padded(len(years), 80), notes)
    largest = max(1.0, float(np.sum([c[: now - first] for c in catches.values()], axis=0).max()))
    hunted = any(catch[: last - first].any() for catch in catches.values())
    inputs = {
        **catches,
        **_startup(value, ages),
        **_counts(samples, ages, first, notes),
        **{
            key: np.array(value[key])
            for key in ("pregnancy", "birth_females", "pup_mortality_ratio")
        },
        "fitted_years": (np.arange(padded(last - first + 1, 40)) < last - first).astype(float),
    }
    if samples and min(dates) - first + 1 < ages.plus:
        notes.append(
            f"Seals born before {first} are in the samples as single ages, so the fit rests partly "
            "on the start-up rule."
        )
    return Prepared(
        jacobsen_model(ages, method == LEAST_SQUARES),
        inputs,
        years,
        SERIES,
        ("mean_age",),
        notes=tuple(notes),
        now=production_year - first,
        size=largest,
        details=AgeData(samples, rows, ages, production_year, now, hunted),
    )


def _ages(samples: Sequence[AgeSample], settings: Settings) -> Ages:
    value = {**DEFAULTS, **settings}
    pooled = [len(sample.counts) - 1 for sample in samples if sample.plus]
    plus = settings.get("plus_age", min([value["plus_age"], *pooled]))
    ages = Ages(value["first_breeding_age"], value["full_breeding_age"], plus)
    if not ages.first <= ages.full <= ages.plus or not ages.first < ages.plus:
        raise InputError(
            f"first_breeding_age ({ages.first}), full_breeding_age ({ages.full}) and the plus "
            f"group's age ({ages.plus}) must be in that order."
        )
    return ages


def _startup(value: Settings, ages: Ages) -> dict[str, Any]:
    """Return the inputs that set the numbers at age in the first year."""
    history = np.atleast_1d(value["startup.production"])
    if len(history) + 2 > ages.plus or not history.all():
        raise InputError(f"startup.production needs at most {ages.plus - 2} numbers, all above 0.")
    births = np.append(1.0, history[::-1])
    return {
        "startup_births": np.pad(births, (0, ages.plus - len(births))),
        "startup_older": np.array(value["startup.older"] * history[-1]),
        "startup_older_from": np.array(len(births) + 1),
    }


def _counts(
    samples: Sequence[AgeSample], ages: Ages, first_year: int, notes: list[str]
) -> dict[str, Any]:
    """Return the samples as padded arrays, with the index of each sample's year."""
    slots = padded(len(samples), 12)
    counts, index = np.zeros((slots, ages.plus - ages.first + 1)), np.zeros(slots, np.int32)
    for row, sample in enumerate(samples):
        sample.require_whole_seals()
        counts[row] = sample.pooled_from(ages.plus)[ages.first :]
        index[row] = sample.dated() - first_year
        if not counts[row].any():
            raise InputError(
                f"{sample.where}: '{sample.label}' has no seal of {ages.first} or more."
            )
    if young := sum(sample.counts[: ages.first].sum() for sample in samples):
        notes.append(f"{young:g} sampled seals younger than {ages.first} are left out.")
    used = np.broadcast_to(counts.any(axis=1, keepdims=True), counts.shape).astype(float)
    return {"counts": counts, "sample_index": index, "samples: used": used}


def _catches(
    hunt: Hunt, settings: Settings, ages: Ages, years: range, length: int, notes: list[str]
) -> dict[str, Floats]:
    """Return the past and future catches by year, split as the paper splits them.

    The pup catch counts both sexes. The catches of older seals count only the females.
    """
    value = {**DEFAULTS, **settings}
    rows = np.array(years) - hunt.catches.first_year
    numbers = hunt.catches.numbers[rows] * value["catch_multiplier"]
    older = numbers[:, 1:].sum(axis=1)
    female = np.nan_to_num(hunt.female_share[rows], nan=value["catch_females"])
    for key in (key for key in settings if key.startswith("catch_females.")):
        if (year := int(key[-4:])) not in years:
            raise InputError(
                f"The setting {key} is outside the catches, {years[0]} to {years[-1]}."
            )
        female[years.index(year)] = settings[key]
    immature = older * value["immature_share"]
    if numbers.shape[1] > ages.first and "immature_share" not in settings:
        immature = numbers[:, 1 : ages.first].sum(axis=1)
        notes.append(f"The share of seals under {ages.first} in the catch is the recorded one.")
    shared = hunt.shared[rows] * value["catch_multiplier"]
    shared = shared * value["shared.stock"] * value["shared.females"]
    past = (numbers[:, 0], female * (older - immature), female * immature, shared)
    future = (value["catch.pups"], value["catch.females"], 0.0, 0.0)
    return {
        name: np.pad(np.append(before, after), (0, length), "edge")[:length]
        for name, before, after in zip(CATCHES, past, future, strict=True)
    }
