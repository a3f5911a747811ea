"""The ages that the integrated model has for a stock, and how its seals are spread over them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs
from sealjax.errors import InputError
from sealjax.stock.scenario import Scenario

# These are the ages and rates of Northwest Atlantic harp seals. A stock's own data replace them.
_OLDEST, FIRST_BREEDING, _ADULT, _PRIME = 36, 4, 8, 10
_BIRTH_SURVIVAL, _STARTING_SURVIVAL = 0.95, 0.9
SIZE_UNIT = 1e6
# A table of pregnancy that goes on beyond this age has not pooled its adults.
_OLDEST_POOLED = 12


class AgeStructure(NamedTuple):
    """The plus group, the first age that breeds, and the first at which pregnancy is highest."""

    oldest: int
    first_breeding: int
    adult: int


def age_structure(scenario: Scenario) -> AgeStructure:
    """Return the ages from the settings of a `scenario`, or else from its stock's tables."""
    stock, settings = scenario.stock, scenario.settings
    oldest, first, adult = _OLDEST, FIRST_BREEDING, _ADULT
    if (samples := stock.pregnancy_samples) and samples.pregnant.any():
        first, last = int(samples.ages[samples.pregnant > 0].min()), int(samples.ages.max())
        adult = last if last <= _OLDEST_POOLED else max(_ADULT, first)
    first, adult = settings.get("ages.first_breeding", first), settings.get("ages.adult", adult)
    if stock.starting_ages is not None:
        oldest = len(stock.starting_ages)
    elif stock.age_samples:
        oldest = max(adult, *(len(sample.counts) - 1 for sample in stock.age_samples))
    oldest = settings.get("ages.oldest", oldest)
    if not first <= adult <= oldest:
        raise InputError(
            f"The ages must be in order, but ages.first_breeding is {first}, ages.adult is "
            f"{adult} and ages.oldest is {oldest}."
        )
    return AgeStructure(oldest, first, adult)


def _starting_ages(scenario: Scenario, oldest: int) -> Floats:
    given = scenario.stock.starting_ages
    if given is None:
        survival = scenario.settings.get("ages.starting_survival", _STARTING_SURVIVAL)
        at_least = survival ** np.arange(oldest)
        return np.append(at_least[:-1] * (1 - survival), at_least[-1])
    if "ages.starting_survival" in scenario.settings:
        raise InputError("The stock has starting ages, so ages.starting_survival has no effect.")
    if oldest > len(given):
        raise InputError(
            f"ages.oldest is {oldest}, but the stock's starting ages end at {len(given)}+."
        )
    return np.append(given[: oldest - 1], given[oldest - 1 :].sum())


def structure_inputs(scenario: Scenario) -> Inputs:
    """Return the inputs that describe the ages and the births."""
    ages, settings = age_structure(scenario), scenario.settings
    return {
        "starting_ages": _starting_ages(scenario, ages.oldest),
        "breeds": (np.arange(1, ages.adult + 1) >= ages.first_breeding).astype(float),
        "prime_age": np.array(settings.get("ages.prime", _PRIME), float),
        "birth_survival": np.array(settings.get("birth_survival", _BIRTH_SURVIVAL)),
        "size_unit": np.array(settings.get("size_unit", SIZE_UNIT)),
    }


def structure_notes(scenario: Scenario) -> Iterator[str]:
    """Yield what is assumed about the first year of a `scenario`."""
    stock, first = scenario.stock, scenario.timeline.first_year
    unit = scenario.settings.get("size_unit", SIZE_UNIT)
    yield f"N0 is the 1+ total of {first}, in units of {unit:,.0f} seals."
    if stock.starting_ages is None:
        survival = scenario.settings.get("ages.starting_survival", _STARTING_SURVIVAL)
        yield (
            f"The stock has no starting ages, so in {first} each age has {survival:g} times as "
            "many seals as the one before."
        )
    elif first != stock.catches.first_year:
        yield f"The starting ages of {stock.catches.first_year} are used for {first}."
