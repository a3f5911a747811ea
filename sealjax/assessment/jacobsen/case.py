"""Age samples, catches and settings, checked against each other and ready for the engine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sealjax.assessment.jacobsen.settings import DEFAULTS
from sealjax.engine.parameters import Floats, Parameter, Prior, parameter_inputs
from sealjax.engine.problem import Inputs
from sealjax.errors import InputError
from sealjax.models.jacobsen import CATCHES, Ages
from sealjax.stock.ages import AgeSample
from sealjax.stock.hunt import Hunt
from sealjax.stock.rows import Years
from sealjax.stock.settings import Settings, form_of
from sealjax.stock.timeline import padded

MULTINOMIAL = "multinomial"
LEAST_SQUARES = "least-squares"

# Samples tell most of the year classes that were about this old in them.
_BEST_KNOWN_AGE = 7
# A stock this many times its largest catch shows no trace of the hunt.
_UNTOUCHED = 1000.0
_LEAST_RECRUITED = 1e-6


@dataclass(frozen=True, eq=False)
class AgeCase:
    """`settings` are the caller's alone. `years` run to the horizon."""

    samples: Sequence[AgeSample]
    hunt: Hunt
    settings: Settings
    method: str
    ages: Ages
    years: Years
    assessment_year: int
    production_year: int
    parameters: tuple[Parameter, ...]
    inputs: dict[str, Any]
    notes: list[str]

    @property
    def counts(self) -> Floats:
        counts: Floats = self.inputs["counts"][: len(self.samples)]
        return counts

    @property
    def fitted_years(self) -> int:
        """How many years' catches come before the last sample."""
        return int(self.inputs["fitted_years"].sum())

    def until_shortfall(self, report: Inputs) -> Floats:
        """By year, 1, and NaN once a catch has exceeded an age group."""
        known = np.arange(len(self.years)) <= report["first_shortfall"][..., None]
        return np.where(known, 1.0, np.nan)

    def quantity(self, name: str) -> int:
        """Its place among the model's `quantities`."""
        scalars, first = (*self.ages.names, "mean_age"), self.years[0]
        last = first + self.fitted_years
        names = [*scalars, *(f"pups[{year}]" for year in range(first, last + 1))]
        if name not in names:
            raise InputError(
                f"There is no quantity '{name}'. There are {', '.join(scalars)}, and pups[YEAR] "
                f"from {first} to {last}."
            )
        return names.index(name)


def make_case(
    samples: Sequence[AgeSample], hunt: Hunt, settings: Settings, method: str = MULTINOMIAL
) -> AgeCase:
    value, notes = {**DEFAULTS, **settings}, list(hunt.notes)
    ages = _ages(samples, settings)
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
    parameters = _parameters(ages, settings, largest, method)
    hunted = any(catch[: last - first].any() for catch in catches.values())
    if samples and not (hunted or parameters[0].fixed or parameters[0].prior):
        raise InputError(
            f"There is no catch before {last}, the last sample's year. Only a catch lets ages tell "
            "a stock's size: set fix.P to estimate the rest."
        )
    inputs = {
        **catches,
        **_startup(value, ages),
        **_counts(samples, ages, first, notes),
        **{
            key: np.array(value[key])
            for key in ("pregnancy", "birth_females", "pup_mortality_ratio")
        },
        **parameter_inputs(parameters),
        "fitted_years": (np.arange(padded(last - first + 1, 40)) < last - first).astype(float),
        "least_squares": np.array(method == LEAST_SQUARES),
        "held": np.array(0),
        "held_at": np.array(0.0),
        "held_weight": np.array(0.0),
    }
    if samples and min(dates) - first + 1 < ages.plus:
        notes.append(
            f"Seals born before {first} are in the samples as single ages, so the fit rests partly "
            "on the start-up rule."
        )
    return AgeCase(
        samples,
        hunt,
        settings,
        method,
        ages,
        years,
        now,
        production_year,
        parameters,
        inputs,
        notes,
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
    return {"counts": counts, "sample_index": index}


def _catches(
    hunt: Hunt, settings: Settings, ages: Ages, years: range, length: int, notes: list[str]
) -> dict[str, Floats]:
    """Pups of both sexes; and the females among the older seals, as the paper splits them."""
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


def _parameters(
    ages: Ages, settings: Settings, largest_catch: float, method: str
) -> tuple[Parameter, ...]:
    for key in settings:
        form, name = form_of(key)
        if "NAME" in form and name not in ages.names:
            raise InputError(f"The setting {key} names none of {', '.join(ages.names)}.")
        if form.startswith("priors") and method == LEAST_SQUARES:
            raise InputError("A prior needs a likelihood. Use the multinomial method, or fix it.")
    rising = np.linspace(0, 1, len(ages.names))[1:-1]
    defaults = [
        Parameter("P", 8 * largest_catch, 1.0, _UNTOUCHED * largest_catch, log_scale=True),
        Parameter("M", 0.12, 0.01, 1.0),
        *(
            Parameter(n, r, _LEAST_RECRUITED, 1.0)
            for n, r in zip(ages.names[2:], rising, strict=True)
        ),
    ]
    return tuple(_set(default, settings) for default in defaults)


def _set(default: Parameter, settings: Settings) -> Parameter:
    name = default.name
    given = settings.get(f"fix.{name}", settings.get(f"start.{name}"))
    # P's upper bound only keeps the search finite, so it gives way to a value that is asked for.
    widest = max(default.upper, 10 * (given or 0)) if default.log_scale else default.upper
    lower = settings.get(
        f"bounds.{name}.lower", min(default.lower, np.inf if given is None else given)
    )
    upper = settings.get(f"bounds.{name}.upper", widest)
    mean, sd = settings.get(f"priors.{name}.mean"), settings.get(f"priors.{name}.sd")
    if (mean is None) != (sd is None):
        raise InputError(f"A prior for {name} needs both priors.{name}.mean and priors.{name}.sd.")
    if lower < 0:
        raise InputError(f"{name} and its bounds must be 0 or more, not {lower:g}.")
    if name.startswith("R"):  # An age that never breeds would have no logarithm.
        lower, given = max(lower, _LEAST_RECRUITED), given if given != 0 else _LEAST_RECRUITED
    return replace(
        default,
        start=min(max(mean or default.start, lower), upper) if given is None else given,
        lower=lower,
        upper=upper,
        prior=None if mean is None or sd is None else Prior(mean, sd),
        fixed=f"fix.{name}" in settings,
    )
