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


class Limits(NamedTuple):
    """Confidence limits, with a row for each quantity and the columns lower and upper.

    Attributes
    ----------
    values
        A limit that was not found is NaN. Where the samples set no limit, it is the end of the
        quantity's range, or infinity for a number of pups.
    set_by_catches
        Whether the limit comes from the catches, because a smaller stock could not supply them.
    """

    values: Floats
    set_by_catches: Mask


def age_case(solution: Solution) -> AgeCase:
    """Return the case of a `solution`, typed as that of Jacobsen's model."""
    return cast("AgeCase", solution.case)


def headline(case: AgeCase) -> tuple[str, ...]:
    """Return the names of the quantities of a `case` that get confidence limits."""
    return (*case.model.names, "mean_age", f"pups[{case.data.production_year}]")


def likelihood_drop(case: AgeCase) -> float:
    """Return how far the log-likelihood falls at a confidence limit, as set for this `case`."""
    return float(case.settings.get("likelihood_drop", DEFAULTS["likelihood_drop"]))


def has_shortfall(case: AgeCase, point: Floats) -> bool:
    """Tell whether, at this `point`, the stock cannot supply the `case`'s fitted catches."""
    report, _ = run_one(reported_with_derivatives, case.model.problem, point, case.inputs)
    return bool(report["first_floor"] < NEVER)


def limits_of(solution: Solution) -> Limits:
    """Return the confidence limits of a `solution`.

    They come from the profile likelihood or, for least squares, from the standard errors.
    """
    case = age_case(solution)
    table = solution.modelled(headline(case))
    values = np.column_stack([table["lower"], table["upper"]])
    set_by_catches = np.zeros(values.shape, bool)
    fixed = [parameter.name for parameter in case.parameters if parameter.fixed]
    for row, name in enumerate(table["name"]):
        if name in fixed:
            values[row] = table["estimate"][row]
        elif case.resolver.method == MULTINOMIAL:
            values[row], set_by_catches[row] = zip(
                *(limit(solution, name, side) for side in (-1, 1)), strict=True
            )
    return Limits(values, set_by_catches)


def limit(solution: Solution, quantity: str, side: int) -> tuple[float, bool]:
    """Return one profile limit of a `quantity` in a `solution`, and whether the catches set it.

    `side` is -1 for the lower limit, and +1 for the upper limit.
    """
    case, profiler = age_case(solution), profiler_of(solution, quantity)
    drop = likelihood_drop(case)
    if not solution.optimum.converged:
        return np.nan, False
    path = profiler.walk(side, drop, quick=True)
    reached = [point for point in path if point.converged]
    # If the profile finds a lower objective than the fit did, then the fit was not the optimum.
    if min(point.rise for point in reached) < -1e3 * SAME_OPTIMUM:
        return np.nan, False

    def is_unbounded(point: ProfilePoint) -> bool:
        return side > 0 and case.is_count(profiler.name) and bool(case.is_unbounded(point.point))

    if any(is_unbounded(point) for point in reached if point.rise <= drop):
        return np.inf, False
    end, there = profiler.located_end(path, drop)
    if end.failed:
        return np.nan, False
    if is_unbounded(there):
        return np.inf, False
    return end.value, has_shortfall(case, there.point)
