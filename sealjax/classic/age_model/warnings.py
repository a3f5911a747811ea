"""Warn of what a fit to age samples cannot determine. Most of it shows only in the limits."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sealjax.classic.age_model.case import AgeCase
from sealjax.classic.age_model.data import MULTINOMIAL
from sealjax.classic.age_model.limits import Limits, age_case, headline
from sealjax.classic.demography.leslie import Schedule, dominant
from sealjax.display import figure, seals
from sealjax.engine.optimize.convergence import FitWarning, listed
from sealjax.inference.solution import Solution

# The paper's Figure 1 shows that an error of 0.02 in M changes the stock's trend.
_USEFUL_M_WIDTH = 0.04
_USEFUL_RATIO = 3.0
_MISFIT_P = 0.01


def all_warnings(solution: Solution, limits: Limits, chi_square: float) -> Iterator[FitWarning]:
    """Yield a `solution`'s own warnings, and then those from its `limits` and its `chi_square`."""
    yield from (own for own in solution.warnings if own.code != "size_undetermined")
    if solution.optimum.converged:
        yield from _size_warnings(solution, limits)
        yield from _mortality_warnings(solution, limits)
        yield from _limit_warnings(age_case(solution), limits)
        yield from _misfit_warnings(solution, chi_square)


def _size_warnings(solution: Solution, limits: Limits) -> Iterator[FitWarning]:
    case, (lower, upper) = age_case(solution), limits.values[-1]
    production = f"pup production in {case.data.production_year}"
    least = f" They say only that it was above {seals(lower)}." if lower > 1 else ""
    if case.is_unbounded(solution.optimum.point):
        yield case.size_warning(least)
    elif np.isinf(upper):
        yield FitWarning("size_open", f"The samples set no upper limit to {production}.{least}")
    elif upper > _USEFUL_RATIO * lower:
        yield FitWarning(
            "size_vague",
            f"The samples barely determine {production}: {seals(lower)} to {seals(upper)}.",
        )


def _mortality_warnings(solution: Solution, limits: Limits) -> Iterator[FitWarning]:
    case, values = age_case(solution), solution.report.values
    lower, upper = limits.values[1]
    if not case.parameters[1].fixed and not upper - lower < _USEFUL_M_WIDTH:
        yield FitWarning(
            "M_barely_identified",
            f"M is barely identified: {figure(lower)} to {figure(upper)}. In age samples a higher "
            "M looks like a stock that grows faster. Fix M, and compare several values of it.",
        )
    partly = [values[name] for name in case.data.ages.names[2:]]
    rates = case.inputs["pregnancy"] * np.array([*[0] * case.data.ages.first, *partly, 1])
    survival = np.exp(
        -values["M"] * np.append(case.inputs["pup_mortality_ratio"], rates[1:] * 0 + 1)
    )
    schedule = Schedule(rates, case.inputs["birth_females"], np.zeros(len(rates) + 1), len(rates))
    if (growth := dominant(schedule.births(survival) + schedule.ageing(survival)).growth) < 1:
        yield FitWarning(
            "M_impossible",
            f"With M at {values['M']:.3g} the stock would fall by {1 - growth:.1%} a year with no "
            "hunt at all. Too many young females in the samples can cause such an estimate.",
        )


def _limit_warnings(case: AgeCase, limits: Limits) -> Iterator[FitWarning]:
    if case.resolver.method != MULTINOMIAL:
        return
    names = np.array(headline(case))
    if lost := names[np.isnan(limits.values).any(axis=1)].tolist():
        yield FitWarning("profile_failed", f"A profile limit was not found for {listed(lost)}.")
    if forced := names[limits.set_by_catches.any(axis=1)].tolist():
        yield FitWarning(
            "limit_from_catches",
            f"A limit of {listed(forced)} comes from the catches, which a smaller stock could not "
            "have supplied, and not from the samples.",
        )


def _misfit_warnings(solution: Solution, statistic: float) -> Iterator[FitWarning]:
    from scipy.special import chdtrc

    samples, ages = age_case(solution).counts.shape
    freedom = samples * (ages - 1) - int(solution.optimum.free.sum())
    if freedom > 0 and chdtrc(freedom, statistic) < _MISFIT_P:
        yield FitWarning(
            "misfit",
            f"The samples miss the model by more than chance allows (chi-square {statistic:.0f} on "
            f"{freedom} df), so the intervals are too narrow. Ages may be misread, or the samples "
            "not random.",
        )
