"""The growth rate of a stock's females, without and with the hunt."""

from __future__ import annotations

from typing import Any

import numpy as np

from sealjax.classic import arguments
from sealjax.classic.arguments import Numbers, all_combinations, checked_list, survival_by_age
from sealjax.classic.demography.leslie import Schedule, balance, dominant, hunted
from sealjax.classic.result import Result, shown
from sealjax.display import Section, figure
from sealjax.errors import InputError
from sealjax.inference.output import Table
from sealjax.io.tables.age_samples import read_age_samples
from sealjax.io.tables.classic_tables import read_rates
from sealjax.settings import values
from sealjax.stock.ages import FEMALE, chosen
from sealjax.stock.rows import Floats

_BLOCK = 2000


def leslie(
    rates: Any,
    survival: float,
    *,
    young_survival: Numbers | None = None,
    birth_females: float = 0.5,
) -> Result:
    """Work out the growth rate and the stable age distribution from a Leslie matrix of females.

    Parameters
    ----------
    rates : table
        The share of females that give birth at each age, in the columns ``age`` and ``rate``. The
        oldest age is a plus group.
    survival : float
        The yearly survival.
    young_survival : float or list of float, optional
        The survival at the first ages, starting from age 0. It replaces `survival` at those ages.
    birth_females : float, default 0.5
        The share of pups that are female.

    Returns
    -------
    Result
        It has the ``growth`` rate and the ``matrix``. Its table ``ages`` has the stable age
        distribution, the reproductive values, and the elasticities of the growth rate.

    Examples
    --------
    >>> from sealjax import classic
    >>> growth = classic.leslie("oritsland-rates", 0.894, young_survival=0.85).growth
    """
    birth_rates, notes = read_rates(rates)
    size = len(birth_rates)
    share = values.checked("birth_females", birth_females, arguments.survival)
    schedule = Schedule(birth_rates, share, np.zeros(size + 1), size)
    adult = np.array([values.checked("survival", survival, arguments.survival)])
    by_age = survival_by_age(adult, young_survival, size)[0]
    births, ageing = schedule.births(by_age), schedule.ageing(by_age)
    growth, stable, value = dominant(births + ageing)
    if not stable[0] > 0:
        raise InputError(
            "Females past breeding outlast the rest. Leave those ages out of the rates."
        )
    of_births, of_ageing = (value @ part * stable / growth for part in (births, ageing))
    of_rate = np.append(0, of_births[:-1])
    of_rate[-1] += of_births[-1]
    ages = {
        "age": np.arange(size),
        "rate": birth_rates,
        "survival": by_age,
        "stable": stable,
        "reproductive_value": value / value[0],
        "rate_elasticity": of_rate,
        "survival_elasticity": of_births + of_ageing,
    }
    matrix = {"age": np.arange(size), **{str(a): c for a, c in enumerate((births + ageing).T)}}
    section = shown(
        ages,
        {
            "age": "Age",
            "rate": "Birth rate",
            "survival": "Survival",
            "stable": "Stable share",
            "reproductive_value": "Repr. value",
            "rate_elasticity": "Elasticity: rate",
            "survival_elasticity": "survival",
        },
        f"Age {size - 1} holds all older females too. An elasticity is the percentage change in "
        "the growth rate for a rise of 1% in that birth rate or survival.",
    )
    return Result(
        "leslie",
        "Leslie matrix",
        values={"growth": float(growth)},
        tables={"ages": ages, "matrix": matrix},
        lines=[f"The growth rate is {figure(float(growth))}: {growth - 1:+.1%} a year."],
        sections=[section],
        notes=notes,
    )


def hunted_growth(
    rates: Any,
    catch_ages: Any,
    survival: Numbers,
    *,
    production: Numbers | None = None,
    female_catch: Numbers | None = None,
    pup_catch: Numbers | None = None,
    female_rate: Numbers | None = None,
    pup_rate: Numbers | None = None,
    young_survival: Numbers | None = None,
    first_hunted_age: int = 4,
    birth_females: float = 0.5,
) -> Result:
    """Work out the growth rate under a hunt, its derivatives, and the catches that make it 1.

    Give the hunt either in seals, with `production`, `female_catch` and `pup_catch`, or as the
    shares that are caught, with `female_rate` and `pup_rate`. A catch or a rate that is not given
    is 0.

    Parameters
    ----------
    rates : table
        The share of females that give birth at each age, in the columns ``age`` and ``rate``. The
        oldest age is a plus group.
    catch_ages : table
        An age sample of the females that were caught.
    survival : float or list of float
        The yearly natural survival.
    production : float or list of float, optional
        The pups of both sexes that are born in a year.
    female_catch : float or list of float, optional
        The adult females that are caught in a year.
    pup_catch : float or list of float, optional
        The pups of both sexes that are caught in a year.
    female_rate : float or list of float, optional
        The share of the females of hunted ages that is caught in a year.
    pup_rate : float or list of float, optional
        The share of the pups that is caught in a year.
    young_survival : float or list of float, optional
        The survival at the first ages, starting from age 0. It replaces `survival` at those ages.
    first_hunted_age : int, default 4
        The youngest age in the adult catch.
    birth_females : float, default 0.5
        The share of pups that are female.

    Returns
    -------
    Result
        Its table ``grid`` has a row for each combination of survival and hunt, and ``catch_ages``
        has each age's share of the catch. ``females_per_pup`` is the number of females of hunted
        ages for each pup born.
    """
    birth_rates, notes = read_rates(rates)
    first = values.checked(
        "first_hunted_age", first_hunted_age, values.whole(1, len(birth_rates) - 1)
    )
    share = values.checked("birth_females", birth_females, arguments.survival)
    caught = _caught(catch_ages, birth_rates, first, notes)
    schedule = Schedule(birth_rates, share, caught, first)
    adult = checked_list("survival", survival, arguments.survival)
    if production is None:
        if female_catch is not None or pup_catch is not None:
            raise InputError("A catch in seals needs production: the pups born in a year.")
        grid = all_combinations(
            survival=adult,
            female_rate=_or_zero("female_rate", female_rate, values.share),
            pup_rate=_or_zero("pup_rate", pup_rate, values.share),
        )
    elif female_rate is not None or pup_rate is not None:
        raise InputError("Give the hunt as production and catches, or as rates, but not both.")
    else:
        grid = all_combinations(
            survival=adult,
            production=checked_list("production", production, values.positive_count),
            female_catch=_or_zero("female_catch", female_catch, values.count),
            pup_catch=_or_zero("pup_catch", pup_catch, values.count),
        )
        grid["females"] = schedule.females_per_pup() * grid["production"]
        grid["female_rate"] = grid["female_catch"] / grid["females"]
        grid["pup_rate"] = grid["pup_catch"] / grid["production"]

    by_age = survival_by_age(grid["survival"], young_survival, len(birth_rates))
    young = 0 if young_survival is None else len(checked_list("", young_survival, values.share))
    blocks = [
        _growth_columns(
            schedule, by_age[rows], young, grid["female_rate"][rows], grid["pup_rate"][rows]
        )
        for rows in (slice(at, at + _BLOCK) for at in range(0, len(by_age), _BLOCK))
    ]
    grid |= {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    if production is not None:
        grid["sustainable_female_catch"] = grid["sustainable_female_rate"] * grid["females"]
        grid["sustainable_pup_catch"] = grid["sustainable_pup_rate"] * grid["production"]
    failed = np.isnan(grid["growth"])
    warning = (
        f"In {failed.sum()} of {len(failed)} rows there is no growth rate: the hunt takes more "
        "seals of some age than there are."
    )
    return Result(
        "hunted_growth",
        "Growth rate under the hunt",
        values={"females_per_pup": schedule.females_per_pup()},
        tables={"grid": grid, "catch_ages": {"age": np.arange(len(caught)), "share": caught}},
        sections=_grid_sections(grid),
        warnings=[warning] if failed.any() else [],
        notes=notes,
        trustworthy=not failed.all(),
    )


def _or_zero(name: str, given: Numbers | None, reader: Any) -> Floats:
    return checked_list(name, 0.0 if given is None else given, reader)


def _caught(catch_ages: Any, rates: Floats, first: int, notes: list[str]) -> Floats:
    """Return each age's share of the female catch, counting only the ages from `first` on."""
    read, reading_notes = read_age_samples(catch_ages, "catch ages")
    samples = chosen(read, FEMALE)
    counts = np.sum([sample.pooled_from(len(rates)) for sample in samples], axis=0)
    notes += reading_notes
    if len(read) > 1:
        notes.append(f"The catch's ages are those of {', '.join(s.label for s in samples)}.")
    if counts[:first].any():
        notes.append(f"{counts[:first].sum():g} sampled seals younger than {first} are left out.")
    counts[:first] = 0
    if not counts.any():
        raise InputError(f"{samples[0].where}: no sampled female is {first} or older.")
    if (barren := np.flatnonzero((counts > 0) & (np.append(rates, rates[-1]) == 0))).size:
        raise InputError(
            f"{samples[0].where}: females of age {barren[0]} are caught, but have a birth rate of "
            "0. The method takes the catch to be of breeding females: raise first_hunted_age."
        )
    shares: Floats = counts / counts.sum()
    return shares


def _growth_columns(
    schedule: Schedule, survival: Floats, young: int, t: Floats, t1: Floats
) -> Table:
    """Return the growth rates, their derivatives and the sustainable hunt, for each row.

    `t` and `t1` are the shares of the females and of the pups that are caught. `young` is the
    number of first ages that have a survival of their own.
    """
    none, unit = np.zeros_like(t), np.ones_like(t)
    stable = hunted(schedule, survival, t, t1)
    adults = np.ones_like(survival) * (np.arange(survival.shape[-1]) >= young)
    return {
        "unhunted_growth": dominant(schedule.matrix(survival, none, none)).growth,
        "growth": stable.growth,
        "slope_survival": stable.derivative(schedule.matrix(adults, none, t1)),
        "slope_female_rate": stable.derivative(-schedule.removals()),
        "slope_pup_rate": stable.derivative(-schedule.births(survival)),
        "sustainable_multiple": balance(schedule, survival, (none, none), (t, t1)),
        "sustainable_female_rate": balance(schedule, survival, (none, t1), (unit, none)),
        "sustainable_pup_rate": balance(schedule, survival, (t, none), (none, unit)),
    }


def _grid_sections(grid: Table) -> list[Section]:
    unit = "catch" if "production" in grid else "rate"
    hunt = {f"female_{unit}": f"Female {unit}", f"pup_{unit}": f"Pup {unit}"}
    hunt = {"production": "Production", **hunt} if unit == "catch" else hunt
    sustainable = {f"sustainable_female_{unit}": "Females", f"sustainable_pup_{unit}": "Pups"}
    caption = (
        f"The last three columns each give a growth rate of 1: the female {unit} beside the given "
        f"pup {unit}, the pup {unit} beside the given female {unit}, or that multiple of both. A "
        "dash means that none does without emptying an age class."
    )
    return [
        shown(
            grid,
            {
                "survival": "Survival",
                **hunt,
                "unhunted_growth": "Unhunted",
                "growth": "Hunted",
                **sustainable,
                "sustainable_multiple": "Multiple",
            },
            caption,
        )
    ]
