"""Project Jacobsen's model through one known pup production, or through two to find M."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from sealjax.classic.age_model import settings as model_settings
from sealjax.classic.age_model.case import AgeCase, AgeResolver
from sealjax.classic.arguments import Numbers, checked_list, checked_optional
from sealjax.classic.result import Result, shown
from sealjax.display import Section, figure, seals
from sealjax.engine.backend.batching import run_one
from sealjax.engine.derivatives import reported
from sealjax.engine.problem import Inputs
from sealjax.errors import FitError, InputError
from sealjax.inference.output import Table
from sealjax.io.tables.classic_tables import read_hunt
from sealjax.models.jacobsen import NUMBERS, SERIES
from sealjax.settings import values
from sealjax.settings.changes import Settings
from sealjax.settings.parameter_keys import parameter_key

PAPERS_RECRUITMENT = (0.41, 0.75, 0.96)

# The search for log(P) covers this range, which is wide enough for any M and any production.
_LOG_P_RANGE = (-50.0, 300.0)


def jacobsen_projection(
    catches: Any,
    production: Mapping[int, float],
    M: float | None = None,
    settings: Settings | None = None,
    *,
    recruitment: Numbers = PAPERS_RECRUITMENT,
) -> Result:
    """Project the females so that they match a known pup production, without any age samples.

    Parameters
    ----------
    catches : table or stock
        The catches by year, or a stock that has them.
    production : dict
        The pups born in one year or in two, such as ``{1968: 54_000}``.
    M : float, optional
        The instantaneous natural mortality. Give it if `production` has one year. With two years,
        leave it out: M is then the value that makes the projection match both.
    settings : dict, optional
        Settings that replace the paper's constants, as for `jacobsen`. Nothing is fitted, so
        settings of parameters, such as ``fix.M``, are refused.
    recruitment : list of float, default (0.41, 0.75, 0.96)
        The share of females that breed at each age, starting from the first breeding age. All older
        females breed.

    Returns
    -------
    Result
        It has ``P`` (the pups born in the year before the first catch), ``M``, and the ``mean_age``
        at first birth. Its tables are ``trajectory`` and ``numbers`` (females at age).
    """
    if not hasattr(production, "items"):
        raise InputError("production must be a dictionary by year, such as {1968: 54_000}.")
    known = sorted(
        (
            values.checked("A production's year", year, values.year),
            values.checked("A production", pups, values.positive_count),
        )
        for year, pups in production.items()
    )
    mortality = checked_optional("M", M, values.share)
    if not known or len(dict(known)) != (2 if mortality is None else 1):
        raise InputError("Give the production of one year and M, or of two years and no M.")
    shares = checked_list("recruitment", recruitment, values.share)
    case = _case(catches, settings, len(shares))
    first, last = int(case.years[0]) - 1, case.assessment_year
    if not first <= known[0][0] <= known[-1][0] <= last:
        raise InputError(f"A production must be of a year from {first} to {last}.")

    def run(log_p: float, m: float) -> Any:
        return run_one(reported, case.model.problem, np.array([log_p, m, *shares]), case.inputs)

    def log_error(log_p: float, m: float, year: int, pups: float) -> float:
        modelled = log_p if year == first else math.log(run(log_p, m)["pups"][year - first - 1])
        return modelled - math.log(pups)

    def log_start(m: float) -> float:
        failure = f"No stock has {seals(known[0][1])} pups in {known[0][0]} with these catches."
        return _root(lambda log_p: log_error(log_p, m, *known[0]), *_LOG_P_RANGE, failure)

    joined = ", which joins the two productions" if mortality is None else ""
    if mortality is None:
        failure = "No M from 0 to 1 joins these two productions, given the catches between them."
        mortality = _root(lambda m: log_error(log_start(m), m, *known[1]), 0.0, 1.0, failure)
    report = run(log_start(mortality), mortality)
    warnings = list(case.alarm_warnings(report, known[-1][0] - first - 1))
    trajectory = {"year": case.years} | {
        name: report[name][: len(case.years)] * case.known_years(report, len(case.years))
        for name in SERIES
    }
    found = {name: float(report[name]) for name in ("P", "M", "mean_age")}
    line = (
        f"M is {figure(mortality)}{joined}. The stock starts "
        f"from {seals(found['P'])} pups in {first}. The mean age at first birth is "
        f"{found['mean_age']:.2f}."
    )
    return Result(
        "jacobsen_projection",
        "Model jacobsen, projected with no fit",
        values=found | {"start_year": first, "flags": [warning.code for warning in warnings]},
        tables={"trajectory": trajectory, "numbers": numbers_at_age(case, report)},
        lines=[line],
        sections=[trajectory_section(case, trajectory, dict(known))],
        warnings=[warning.message for warning in warnings],
        notes=case.notes,
        trustworthy=all(warning.code != "floor" for warning in warnings),
    )


def _case(catches: Any, settings: Settings | None, recruiting_ages: int) -> AgeCase:
    resolver = AgeResolver([], read_hunt(catches))
    checked = resolver.merged({}, resolver.read(settings))
    if fitted := [key for key in checked if parameter_key(key)[0]]:
        raise InputError(f"Nothing is fitted here, so the setting {fitted[0]} has no use.")
    full = {**model_settings.DEFAULTS, **checked}["first_breeding_age"] + recruiting_ages
    if checked.setdefault("full_breeding_age", full) != full:
        raise InputError("recruitment needs a share for each age below full_breeding_age.")
    case: AgeCase = resolver.resolve(checked)
    return case


def _root(function: Callable[[float], float], low: float, high: float, failure: str) -> float:
    from scipy.optimize import brentq

    if not function(low) * function(high) <= 0:
        raise FitError(failure)
    return float(brentq(function, low, high, xtol=1e-13, maxiter=500))


def numbers_at_age(case: AgeCase, report: Inputs) -> Table:
    """Return the females by year and age in a `report` of this `case`, before each year's catch."""
    pups = report["pups"] * case.inputs["birth_females"]
    numbers = np.column_stack([pups, report[NUMBERS]])[: len(case.years)]
    numbers *= case.known_years(report, len(case.years))[:, None]
    return {"year": case.years, **{str(age): column for age, column in enumerate(numbers.T)}}


def trajectory_section(case: AgeCase, trajectory: Table, marked: Iterable[int]) -> Section:
    """Return the printed table of a `case`'s `trajectory`.

    It shows the first and last years, the assessment year, every tenth year, and the `marked`
    years.
    """
    years, now = case.years, case.assessment_year
    wanted = np.isin(years, [years[0], now, years[-1], *marked]) | (years % 10 == 0)
    wanted &= np.isfinite(trajectory["pups"])
    pups, females = (
        case.inputs[name][now - years[0] : len(years) - 1].mean()
        for name in ("pup_catch", "mature_catch")
    )
    table = {"year": years[wanted], **{k: list(map(seals, trajectory[k][wanted])) for k in SERIES}}
    future = f"From {now} the mean yearly catch is {seals(pups)} pups and {seals(females)} females."
    return shown(
        table,
        {"year": "Year", "pups": "Pups", "females": "Females 1+", "breeders": "Breeding females"},
        future if table["year"][-1] > now else "",
    )
