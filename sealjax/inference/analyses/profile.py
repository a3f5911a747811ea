"""A likelihood profile, as users see it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sealjax.display import Section, figure, span
from sealjax.engine.backend.batching import run_one
from sealjax.engine.derivatives import reported
from sealjax.engine.optimize.minimise import SAME_OPTIMUM
from sealjax.engine.profile import End, ProfilePoint, Profiler, rise_for
from sealjax.errors import InputError
from sealjax.inference.analyses.analysis import MOST_PRINTED_PARAMETERS, Analysis
from sealjax.inference.analyses.scenarios import profile_values
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table, rows_of
from sealjax.inference.search import misled
from sealjax.inference.solution import Solution
from sealjax.inference.summary import brief_warnings
from sealjax.settings.values import between


def checked_level(level: float) -> float:
    """Return the confidence `level`, or refuse one that is not between 0.5 and 0.9999."""
    try:
        return between(0.5, 0.9999)(level)
    except ValueError as error:
        raise InputError(f"The level {error}, such as 0.95, not {level!r}.") from None


def _checked(
    level: float, values: Sequence[float] | None, profiler: Profiler
) -> tuple[float, list[float]]:
    level, (low, high) = checked_level(level), profiler.limits
    try:
        return level, [
            between(low, high, above=profiler.positive and low == 0)(v) for v in values or ()
        ]
    except ValueError as error:
        raise InputError(f"Each value of {profiler.name} {error}.") from None


def _end_warnings(lower: End, upper: End, failed: int) -> list[str]:
    """Return the warnings about an interval's ends, and about the fits that failed."""
    warnings = []
    for side, end in (("lower", lower), ("upper", upper)):
        if end.failed:
            warnings.append(
                f"The {side} end of the interval was not found: fits beyond {figure(end.value)} "
                "do not converge. There may still be one."
            )
        elif np.isnan(end.value):
            warnings.append(
                f"The {side} end of the interval is not given: a stock of that size runs out "
                "before this year."
            )
        elif not end.closed:
            warnings.append(
                f"The interval has no {side} end: the objective rises too little as far as "
                f"{figure(end.value)}, where a bound or the search ends."
            )
        elif end.at_jump:
            warnings.append(
                f"The objective jumps near {figure(end.value)}, so that end is doubtful."
            )
    if failed:
        warnings.append(f"{failed} of the profile's fits did not converge; they are marked.")
    return warnings


def profiler_of(solution: Solution, quantity: str) -> Profiler:
    """Return the search along the profile of a quantity, such as 'M' or 'total[2005]'."""
    case, (name, at) = solution.case, solution.locate(quantity)
    declared = next((p for p in case.parameters if p.name == name), None)
    shown = name in case.series or name not in case.yearly
    positive = declared.log_scale if declared else shown and case.is_positive(name)
    problem, optimum, report = case.model.problem, solution.optimum, solution.report
    barred = partial(misled, case.model)
    return Profiler(problem, case.inputs, optimum, report, name, at, positive, case.start, barred)


def run_profile(
    fit: ModelFit, quantity: str, values: Sequence[float] | str | None, level: float
) -> Profile:
    """Profile a quantity at these `values`, or along a curve that crosses both ends."""
    solution = solution_of(fit)
    case = solution.case
    quantity = f"{quantity}[{case.years[case.now]}]" if quantity in case.series else quantity
    profiler = profiler_of(solution, quantity)
    solution.require_convergence("A profile")
    if np.isnan(case.known_at((profiler.name, profiler.at), solution.report.values)):
        alarm = next(case.alarm_warnings(solution.report.values))
        raise InputError(f"This fit gives no {quantity}, so it has no profile. {alarm.message}")
    declared = next((p for p in case.parameters if p.name == profiler.name), None)
    if declared.fixed if declared else not solution.report.se(profiler.name)[profiler.at] > 0:
        raise InputError(f"{quantity} is fixed in this fit, so it has no profile.")
    typed = profile_values(quantity, values, case.is_count(profiler.name))
    level, chosen = _checked(level, typed, profiler)
    if chosen:
        lower, upper = profiler.interval(rise_for(level))
        found = zip(sorted(set(chosen)), profiler.at_values(chosen), strict=True)
        points = [p if p.as_asked else p._replace(value=x, converged=False) for x, p in found]
    else:
        points, lower, upper = profiler.curve(rise_for(level))
    if profiler.name in case.series and _may_run_out(solution):
        lower, upper = (_if_known(solution, profiler, end, points) for end in (lower, upper))
        # The user's own values keep their rows, which are flagged.
        points = [point for point in points if chosen or _is_known(solution, profiler, point)]
    table = _table_of(solution, points, profiler.name)
    return Profile(fit, quantity, level, profiler.centre.value, (lower, upper), table)


def _may_run_out(solution: Solution) -> bool:
    """Tell whether the years in which the series can be given depend on the fit."""
    case = solution.case
    return bool(np.ndim(case.known_years(solution.report.values, len(case.years))))


def _is_known(solution: Solution, profiler: Profiler, point: ProfilePoint) -> bool:
    """Tell whether the fit at a `point` can give the profiled quantity."""
    case = solution.case
    report = run_one(reported, case.model.problem, point.point, case.inputs)
    return not np.isnan(case.known_at((profiler.name, profiler.at), report))


def _if_known(solution: Solution, profiler: Profiler, end: End, points: list[ProfilePoint]) -> End:
    """Return an interval's `end`, with the value NaN if the fit there cannot give the quantity."""
    reached = [profiler.centre, *(point for point in points if point.converged)]
    there = profiler.fit_at(end.value, min(reached, key=lambda p: abs(p.value - end.value)))
    return end if _is_known(solution, profiler, there) else End(np.nan, False)


def _table_of(solution: Solution, points: list[ProfilePoint], profiled: str) -> Table:
    case, problem = solution.case, solution.case.model.problem
    natural = problem.to_natural(np.array([point.point for point in points]), case.inputs)
    flags = []
    for point, estimates in zip(points, natural, strict=True):
        codes = [] if point.converged else ["not_converged"]
        if case.model.alarms:
            report = run_one(reported, problem, point.point, case.inputs)
            codes += [warning.code for warning in case.alarm_warnings(report)]
        others = zip(case.parameters, estimates, strict=True)
        if any(p.name != profiled and not p.fixed and x in (p.lower, p.upper) for p, x in others):
            codes.append("on_bound")
        flags.append(" ".join(codes))
    rise = np.array([point.rise for point in points])
    table = {
        "value": [point.value for point in points],
        "objective": rise + solution.objective,
        "rise": rise,
        "converged": [point.converged for point in points],
        "flags": flags,
    }
    # A user's parameter may have the name of one of these columns, and must not replace it.
    return table | {n: x for n, x in zip(problem.names, natural.T, strict=True) if n not in table}


class Profile(Analysis):
    """The result of `sealjax.profile`.

    Attributes
    ----------
    quantity : str
        The quantity that was profiled.
    estimate : float
        Its value in the fit.
    level : float
        The confidence level of the interval.
    lower, upper : float
        The ends of the interval. An end that was not found is NaN, and a warning says why.
    """

    def __init__(
        self,
        fit: ModelFit,
        quantity: str,
        level: float,
        estimate: float,
        ends: tuple[End, End],
        points: Table,
    ) -> None:
        super().__init__(fit)
        self.quantity, self.level, self.estimate = quantity, level, estimate
        self.lower, self.upper = (end.value if end.closed else np.nan for end in ends)
        self._ends, self._points = ends, points

    @property
    def trustworthy(self) -> bool:
        """Whether the fit is still the best: false if the profile found a lower objective."""
        return not (self._points["rise"] < -SAME_OPTIMUM).any()

    def _own_warnings(self) -> list[str]:
        warnings = _end_warnings(*self._ends, self._points["converged"].count(False))
        if not self._solution.case.model.is_likelihood:
            warnings.append("The objective is no likelihood, so this is no confidence interval.")
        if not self.trustworthy:
            best = figure(self._points["value"][int(self._points["rise"].argmin())])
            warnings.append(
                f"There is a better fit near {self.quantity} = {best}. Start from there."
            )
        return warnings

    def _tables(self) -> dict[str, Table]:
        return {"profile": self._points}

    def _contents(self) -> dict[str, Any]:
        own = {
            key: getattr(self, key) for key in ("quantity", "estimate", "level", "lower", "upper")
        }
        return {**own, "points": rows_of(self._points)}

    def _body(self) -> list[Section]:
        solution = self._solution
        others = [name for name in solution.case.model.names if name != self.quantity]
        names = others[:MOST_PRINTED_PARAMETERS]
        delta = solution.estimates((self.quantity,))
        usual = delta["lower"][0], delta["upper"][0]
        ends = " to ".join(figure(end.value) if end.closed else "no limit" for end in self._ends)
        summary = (
            f"Estimate {figure(self.estimate)}. The {100 * self.level:g}% profile interval is "
            f"{ends}; by the delta method, the 95% one is {span(*usual)}."
        )
        rows = [
            [
                figure(row["value"]),
                f"{row['rise']:.3f}",
                *(figure(row[name]) for name in names),
                "; ".join(brief_warnings(solution, row["flags"].split())),
            ]
            for row in rows_of(self._points)
        ]
        header = (self.quantity, "Rise in objective", *names, "")
        return [
            Section(f"Profile of {self.quantity}", [summary], self._own_warnings(), header, rows)
        ]
