"""A likelihood profile, as users see it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sealjax.assessment.case import count_parameters
from sealjax.assessment.fit import Fit
from sealjax.assessment.fit_summary import doubts_in_brief
from sealjax.assessment.flags import alarm_flags
from sealjax.assessment.output import Table, rows_of
from sealjax.assessment.result import Analysis
from sealjax.assessment.scenarios import profile_values
from sealjax.display import Section, figure, span
from sealjax.engine.derivatives import reported
from sealjax.engine.lanes import run_one
from sealjax.engine.minimise import SAME_OPTIMUM
from sealjax.engine.problem import prior_constant
from sealjax.engine.profile import End, ProfilePoint, Profiler, rise_for
from sealjax.errors import InputError
from sealjax.models.model import DERIVED, SERIES
from sealjax.stock.values import between


def checked_level(level: float) -> float:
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


def end_warnings(lower: End, upper: End, failed: int) -> list[str]:
    """What a reader must know about an interval's ends, and about the fits that failed."""
    warnings = []
    for side, end in (("lower", lower), ("upper", upper)):
        if end.failed:
            warnings.append(
                f"The {side} end of the interval was not found: fits beyond {figure(end.value)} "
                "do not converge. There may still be one."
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


class Profile(Analysis):
    """The result of `sealjax.profile`. An end of the interval that was not found is NaN."""

    def __init__(
        self, fit: Fit, quantity: str, values: Sequence[float] | str | None, level: float
    ) -> None:
        super().__init__(fit)
        solution = fit._solution
        case = solution.case
        self.quantity = f"{quantity}[{fit.assessment_year}]" if quantity in SERIES else quantity
        name, at = solution.locate(self.quantity)
        declared = next((p for p in case.parameters if p.name == name), None)
        solution.require_convergence("A profile")
        if declared.fixed if declared else not solution.se(name)[at] > 0:
            raise InputError(f"{self.quantity} is fixed in this fit, so it has no profile.")
        positive = declared.log_scale if declared else name in (*SERIES, *DERIVED, "start_pups")
        problem, optimum = case.model.problem, solution.optimum
        profiler = Profiler(
            problem, case.inputs, optimum, solution.report, name, at, positive, case.start
        )
        values = profile_values(self.quantity, values, count_parameters(case.model))
        self.level, chosen = _checked(level, values, profiler)
        self.estimate = profiler.centre.value
        rise = rise_for(self.level)
        if chosen:
            points, self._ends = profiler.at_values(chosen), profiler.interval(rise)
        else:
            points, lower, upper = profiler.curve(rise)
            self._ends = lower, upper
        self.lower, self.upper = (end.value if end.closed else np.nan for end in self._ends)
        self._points = self._table_of(points, own=name)

    def _table_of(self, points: list[ProfilePoint], own: str) -> Table:
        solution = self.fit._solution
        case, problem = solution.case, solution.case.model.problem
        natural = problem.to_natural(np.array([point.point for point in points]), case.inputs)
        flags = []
        for point, estimates in zip(points, natural, strict=True):
            report = run_one(reported, problem, point.point, case.inputs)
            codes = [] if point.converged else ["not_converged"]
            codes += [flag.code for flag in alarm_flags(case, report)]
            others = (
                (p, x) for p, x in zip(case.parameters, estimates, strict=True) if p.name != own
            )
            codes += ["on_bound"] * any(not p.fixed and x in (p.lower, p.upper) for p, x in others)
            flags.append(" ".join(codes))
        rise = np.array([point.rise for point in points])
        return {
            "value": [point.value for point in points],
            "objective": rise + solution.optimum.value + prior_constant(case.inputs),
            "rise": rise,
            "converged": [point.converged for point in points],
            "flags": flags,
            **dict(zip(problem.names, natural.T, strict=True)),
        }

    @property
    def trustworthy(self) -> bool:
        """False if the profile found a better fit than the one that it is of."""
        return not (self._points["rise"] < -SAME_OPTIMUM).any()

    def _own_warnings(self) -> list[str]:
        warnings = end_warnings(*self._ends, self._points["converged"].count(False))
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
        solution = self.fit._solution
        names = [name for name in solution.case.model.names if name != self.quantity]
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
                "; ".join(doubts_in_brief(solution, row["flags"].split())),
            ]
            for row in rows_of(self._points)
        ]
        header = (self.quantity, "Rise in objective", *names, "")
        return [
            Section(f"Profile of {self.quantity}", [summary], self._own_warnings(), header, rows)
        ]
