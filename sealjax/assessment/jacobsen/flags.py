"""What a fit to age samples cannot determine, and where it is not to be believed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sealjax.assessment.jacobsen.case import MULTINOMIAL, AgeCase
from sealjax.assessment.jacobsen.solution import AgeSolution
from sealjax.demography.leslie import Schedule, dominant
from sealjax.display import figure, seals
from sealjax.engine.health import Flag, convergence_flags, listed, parameter_flags
from sealjax.engine.problem import Inputs

# The paper's Figure 1 shows that an error of 0.02 in M changes the stock's trend.
_USEFUL_M_WIDTH = 0.04
_USEFUL_RATIO = 3.0
_MISFIT_P = 0.01


def fit_flags(solution: AgeSolution) -> Iterator[Flag]:
    case, table = solution.case, solution.estimates
    yield from convergence_flags(case.ages.names, solution.optimum)
    yield from shortfall_flags(case, solution.report.values, case.fitted_years)
    unbounded = solution.best.unbounded[0]
    for parameter, estimate, se in zip(
        case.parameters, table["estimate"], table["se"], strict=False
    ):
        if parameter.name.startswith("R") and estimate == 1 and not parameter.fixed:
            yield Flag(
                "on_bound",
                f"{parameter.name} is on its upper bound, 1: the samples have as many of that age "
                "as if all bred, or more. It is held there for the standard errors.",
            )
        elif not (unbounded and parameter.name == "P"):
            yield from parameter_flags(parameter, estimate, se)
    if solution.optimum.converged:
        yield from _size_flags(solution)
        yield from _mortality_flags(solution)
        yield from _limit_flags(solution)
        yield from _misfit_flags(solution)


def shortfall_flags(case: AgeCase, report: Inputs, fitted_years: int) -> Iterator[Flag]:
    at = int(report["first_shortfall"])
    if at < fitted_years:
        yield Flag(
            "floor",
            f"In {case.years[at]} the catch exceeds an age group, and the model invents seals to "
            "cover it. Do not use these numbers.",
        )
    elif at < len(case.years) - 1:
        recorded = case.years[at] < case.assessment_year
        reason = " That catch was taken, so the stock is larger or M is lower." if recorded else ""
        yield Flag(
            "floor_in_projection",
            f"In {case.years[at]} the catch exceeds an age group, so no later numbers are "
            f"given.{reason}",
        )


def _size_flags(solution: AgeSolution) -> Iterator[Flag]:
    lower, upper = solution.limits.values[-1]
    production = f"pup production in {solution.case.production_year}"
    least = f" They say only that it was above {seals(lower)}." if lower > 1 else ""
    if solution.best.unbounded[0]:
        yield Flag(
            "size_undetermined",
            f"P is on its upper bound: the samples do not determine {production}.{least} Do not "
            "use the estimated numbers of seals.",
        )
    elif np.isinf(upper):
        yield Flag("size_open", f"The samples set no upper limit to {production}.{least}")
    elif upper > _USEFUL_RATIO * lower:
        yield Flag(
            "size_vague",
            f"The samples barely determine {production}: {seals(lower)} to {seals(upper)}.",
        )


def _mortality_flags(solution: AgeSolution) -> Iterator[Flag]:
    case, values = solution.case, solution.report.values
    lower, upper = solution.limits.values[1]
    if not case.parameters[1].fixed and not upper - lower < _USEFUL_M_WIDTH:
        yield Flag(
            "M_barely_identified",
            f"M is barely identified: {figure(lower)} to {figure(upper)}. In age samples a higher "
            "M looks like a stock that grows faster. Fix M, and compare several values of it.",
        )
    partly = [values[name] for name in case.ages.names[2:]]
    rates = case.inputs["pregnancy"] * np.array([*[0] * case.ages.first, *partly, 1])
    survival = np.exp(
        -values["M"] * np.append(case.inputs["pup_mortality_ratio"], rates[1:] * 0 + 1)
    )
    schedule = Schedule(rates, case.inputs["birth_females"], np.zeros(len(rates) + 1), len(rates))
    if (growth := dominant(schedule.births(survival) + schedule.ageing(survival)).growth) < 1:
        yield Flag(
            "M_impossible",
            f"With M at {values['M']:.3g} the stock would fall by {1 - growth:.1%} a year with no "
            "hunt at all. Too many young females in the samples can cause such an estimate.",
        )


def _limit_flags(solution: AgeSolution) -> Iterator[Flag]:
    if solution.case.method != MULTINOMIAL:
        return
    names, limits = np.array(solution.names), solution.limits
    if lost := names[np.isnan(limits.values).any(axis=1)].tolist():
        yield Flag("profile_failed", f"A profile limit was not found for {listed(lost)}.")
    if forced := names[limits.short.any(axis=1)].tolist():
        yield Flag(
            "limit_from_catches",
            f"A limit of {listed(forced)} comes from the catches, which a smaller stock could not "
            "have supplied, and not from the samples.",
        )


def _misfit_flags(solution: AgeSolution) -> Iterator[Flag]:
    from scipy.special import chdtrc

    samples, ages = solution.case.counts.shape
    freedom = samples * (ages - 1) - int(solution.optimum.free.sum())
    statistic = solution.samples["chi_square"].sum()
    if freedom > 0 and chdtrc(freedom, statistic) < _MISFIT_P:
        yield Flag(
            "misfit",
            f"The samples miss the model by more than chance allows (chi-square {statistic:.0f} on "
            f"{freedom} df), so the intervals are too narrow. Ages may be misread, or the samples "
            "not random.",
        )
