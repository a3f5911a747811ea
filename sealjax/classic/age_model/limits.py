"""The confidence limits of a fit to age samples."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from sealjax.classic.age_model.case import AgeCase
from sealjax.classic.age_model.data import MULTINOMIAL
from sealjax.classic.age_model.settings import DEFAULTS
from sealjax.engine.backend.batching import run_one
from sealjax.engine.derivatives import reported_with_derivatives
from sealjax.engine.optimize.minimise import SAME_OPTIMUM
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.profile import ProfilePoint
from sealjax.inference.analyses.profile import profiler_of
from sealjax.inference.model import NEVER
from sealjax.inference.solution import Solution

# In standard errors. Long steps cross a limit in few fits.
_STEP = 1.1


class Limits(NamedTuple):
    """By quantity, and lower then upper. A limit that was not found is NaN.

    One that the samples do not set is the end of the quantity's range, or infinite for a number of
    pups. One that is `short` is set by the catches, which no smaller stock could supply.
    """

    values: Floats
    short: Mask


def age_case(solution: Solution) -> AgeCase:
    return cast("AgeCase", solution.case)


def headline(case: AgeCase) -> tuple[str, ...]:
    """Return the quantities that get limits."""
    return (*case.model.names, "mean_age", f"pups[{case.data.production_year}]")


def likelihood_drop(case: AgeCase) -> float:
    return float(case.settings.get("likelihood_drop", DEFAULTS["likelihood_drop"]))


def is_short(case: AgeCase, point: Floats) -> bool:
    """Tell whether the stock at a point cannot supply the catches before the last sample."""
    report, _ = run_one(reported_with_derivatives, case.model.problem, point, case.inputs)
    return bool(report["first_floor"] < NEVER)


def limits_of(solution: Solution) -> Limits:
    """Return the limits by the profile likelihood or, for least squares, by the standard errors."""
    case = age_case(solution)
    table = solution.estimates(headline(case))
    values = np.column_stack([table["lower"], table["upper"]])
    short = np.zeros(values.shape, bool)
    fixed = [parameter.name for parameter in case.parameters if parameter.fixed]
    for row, name in enumerate(table["name"]):
        if name in fixed:
            values[row] = table["estimate"][row]
        elif case.resolver.method == MULTINOMIAL:
            values[row], short[row] = zip(
                *(limit(solution, name, side) for side in (-1, 1)), strict=True
            )
    return Limits(values, short)


def limit(solution: Solution, quantity: str, side: int) -> tuple[float, bool]:
    """Return the profile limit below (-1) or above (+1), and whether the catches set it."""
    case, profiler = age_case(solution), profiler_of(solution, quantity)
    drop = likelihood_drop(case)
    if not solution.optimum.converged:
        return np.nan, False
    path = profiler.walk(side, drop, _STEP)
    reached = [point for point in path if point.converged]
    # A profile that falls below its own fit shows that the fit was not the best.
    if min(point.rise for point in reached) < -1e3 * SAME_OPTIMUM:
        return np.nan, False

    def is_endless(point: ProfilePoint) -> bool:
        return side > 0 and case.is_count(profiler.name) and bool(case.is_unbounded(point.point))

    if any(is_endless(point) for point in reached if point.rise <= drop):
        return np.inf, False
    end, there = profiler.located_end(path, drop)
    if end.failed:
        return np.nan, False
    if is_endless(there):
        return np.inf, False
    return end.value, is_short(case, there.point)
