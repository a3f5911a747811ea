"""The growth rate of a stock's females, without and with the hunt."""

from __future__ import annotations

from typing import Any

import numpy as np

from sealjax.classic import arguments
from sealjax.classic.arguments import Numbers, crossed, one, several, survival_by_age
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
    """The Leslie matrix of females, from the share that give birth at each age.

    The oldest age in `rates` is a plus group. `young_survival` replaces `survival` at the first
    ages, from 0. Gives `growth`, `matrix`, and `ages`: the stable age distribution, reproductive
    values, and the elasticities of the growth rate.
    """
    birth_rates, notes = read_rates(rates)
    size = len(birth_rates)
    share = one("birth_females", birth_females, arguments.survival)
    schedule = Schedule(birth_rates, share, np.zeros(size + 1), size)
    adult = np.array([one("survival", survival, arguments.survival)])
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
    """The growth rate under a hunt, its derivatives, and the catches at which it is 1.

    `catch_ages` is an age sample of the females caught. Give the hunt in seals, as `production`
    and `pup_catch` (both sexes) and `female_catch`; or as the shares caught, `female_rate` and
    `pup_rate`. These and the natural `survival` may be lists.

    Gives `grid`, a row for each combination, `catch_ages` and `females_per_pup`.
    """
    birth_rates, notes = read_rates(rates)
    first = one("first_hunted_age", first_hunted_age, values.whole(1, len(birth_rates) - 1))
    share = one("birth_females", birth_females, arguments.survival)
    caught = _caught(catch_ages, birth_rates, first, notes)
    schedule = Schedule(birth_rates, share, caught, first)
    adult = several("survival", survival, arguments.survival)
    if production is None:
        if female_catch is not None or pup_catch is not None:
            raise InputError("A catch in seals needs production: the pups born in a year.")
        grid = crossed(
            survival=adult,
            female_rate=_or_zero("female_rate", female_rate, values.share),
            pup_rate=_or_zero("pup_rate", pup_rate, values.share),
        )
    elif female_rate is not None or pup_rate is not None:
        raise InputError("Give the hunt as production and catches, or as rates, but not both.")
    else:
        grid = crossed(
            survival=adult,
            production=several("production", production, values.positive_count),
            female_catch=_or_zero("female_catch", female_catch, values.count),
            pup_catch=_or_zero("pup_catch", pup_catch, values.count),
        )
        grid["females"] = schedule.females_per_pup() * grid["production"]
        grid["female_rate"] = grid["female_catch"] / grid["females"]
        grid["pup_rate"] = grid["pup_catch"] / grid["production"]

    by_age = survival_by_age(grid["survival"], young_survival, len(birth_rates))
    young = 0 if young_survival is None else len(several("", young_survival, values.share))
    blocks = [
        _solved(schedule, by_age[rows], young, grid["female_rate"][rows], grid["pup_rate"][rows])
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
    return several(name, 0.0 if given is None else given, reader)


def _caught(catch_ages: Any, rates: Floats, first: int, notes: list[str]) -> Floats:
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


def _solved(schedule: Schedule, survival: Floats, young: int, t: Floats, t1: Floats) -> Table:
    none, unit = np.zeros_like(t), np.ones_like(t)
    stable = hunted(schedule, survival, t, t1)
    adults = np.ones_like(survival) * (np.arange(survival.shape[-1]) >= young)
    return {
        "unhunted_growth": dominant(schedule.matrix(survival, none, none)).growth,
        "growth": stable.growth,
        "slope_survival": stable.slope(schedule.matrix(adults, none, t1)),
        "slope_female_rate": stable.slope(-schedule.removals()),
        "slope_pup_rate": stable.slope(-schedule.births(survival)),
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
