"""Solve a case, and hold what was found."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sealjax.assessment import starts
from sealjax.assessment.case import Case
from sealjax.assessment.flags import fit_flags
from sealjax.assessment.output import Table
from sealjax.engine.delta import Linearised, linearise, positive_interval
from sealjax.engine.health import Flag, status
from sealjax.engine.minimise import check_solver, minimise
from sealjax.engine.optimum import Optimum
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import prior_constant
from sealjax.errors import FitError, InputError, suggestion
from sealjax.models.model import SERIES


@dataclass(frozen=True, eq=False)
class Solution:
    """A fit as the other analyses see it. Its tables are plain columns, which need no pandas."""

    case: Case
    solver: str
    start: str
    optimum: Optimum
    report: Linearised

    @cached_property
    def flags(self) -> tuple[Flag, ...]:
        return tuple(fit_flags(self.case, self.optimum, self.report))

    @property
    def objective(self) -> float:
        return self.optimum.value + prior_constant(self.case.inputs)

    def se(self, name: str) -> Floats:
        """NaN unless the fit converged: a curvature away from the optimum is no standard error."""
        se = self.report.se(name)
        return se if self.optimum.converged else se * np.nan

    def covariance(self, names: tuple[str, ...]) -> Floats:
        matrix = self.report.covariance([self.locate(name) for name in names])
        return matrix if self.optimum.converged else matrix * np.nan

    def estimates(self, names: tuple[str, ...]) -> Table:
        located = [self.locate(name) for name in names]
        estimate = np.array([self.report.values[name][at] for name, at in located])
        se = np.array([self.se(name)[at] for name, at in located])
        lower, upper = positive_interval(estimate, se)
        for parameter in self.case.parameters:
            own = np.array(names) == parameter.name
            lower[own] = np.maximum(lower[own], parameter.lower)
            upper[own] = np.minimum(upper[own], parameter.upper)
        return {"name": names, "estimate": estimate, "se": se, "lower": lower, "upper": upper}

    @cached_property
    def parameters(self) -> Table:
        declared, table = self.case.parameters, self.estimates(self.case.model.names)
        return {
            **table,
            "prior_mean": [p.prior.mean if p.prior else np.nan for p in declared],
            "prior_sd": [p.prior.sd if p.prior else np.nan for p in declared],
            "status": [status(*pair) for pair in zip(declared, table["estimate"], strict=True)],
        }

    @cached_property
    def series(self) -> dict[str, Table]:
        years = len(self.case.scenario.timeline.years)
        tables = {}
        for name in SERIES:
            estimate, se = self.report.values[name][:years], self.se(name)[:years]
            lower, upper = positive_interval(estimate, se)
            tables[name] = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
        return tables

    @cached_property
    def surveys(self) -> Table:
        surveys = self.case.scenario.surveys
        return {
            "survey": [survey.label for survey in surveys],
            "year": [survey.year for survey in surveys],
            "observed": self.case.inputs["surveys"][: len(surveys)],
            "se": [survey.sd for survey in surveys],
            "modelled": self.report.values["pups"][
                self.case.inputs["survey_index"][: len(surveys)]
            ],
            "residual": self.report.values["survey_residuals"][: len(surveys)],
        }

    def locate(self, quantity: str) -> tuple[str, tuple[int, ...]]:
        values, years = self.report.values, self.case.scenario.timeline.years
        scalars = [n for n in values if np.ndim(values[n]) == 0 and not n.startswith("first_")]
        if quantity in scalars:
            return quantity, ()
        dated = re.fullmatch(r"(\w+)\[([0-9]+)\]", quantity)
        if dated and dated[1] in SERIES and int(dated[2]) in years:
            return dated[1], (int(dated[2]) - years[0],)
        raise InputError(
            f"There is no quantity '{quantity}'.{suggestion(quantity, scalars)} There are "
            f"{', '.join(scalars)}, and by year from {years[0]} to {years[-1]}, "
            f"{', '.join(f'{name}[YEAR]' for name in SERIES)}."
        )

    def require_convergence(self, analysis: str) -> None:
        if not self.optimum.converged:
            raise FitError(f"{analysis} needs a converged fit. {self.flags[0].message}")


def solve(case: Case, solver: str, previous: Solution | None = None) -> Solution:
    """A start from the `previous` solution is enough if it raises no new doubt."""
    problem = case.model.problem
    check_solver(solver)
    tried = []
    if previous is not None:
        start = np.array([previous.report.values[name] for name in problem.names])
        optimum = minimise(problem, start, case.inputs, solver)
        warm = Solution(
            case, solver, starts.WARM, optimum, linearise(problem, optimum, case.inputs)
        )
        if optimum.converged and not _may_be_local(warm, previous):
            return warm
        tried.append(starts.Attempt(starts.WARM, optimum))
    chosen = starts.best(tried + starts.attempts(case, solver))
    report = linearise(problem, chosen.optimum, case.inputs)
    return Solution(case, solver, chosen.start, chosen.optimum, report)


def _may_be_local(warm: Solution, previous: Solution) -> bool:
    """The floor, a much worse fit, and a new bound or alarm are signs of a false optimum."""
    model = warm.case.model
    new = {flag.code for flag in warm.flags} - {flag.code for flag in previous.flags}
    return bool(
        starts.trapped(model, warm.report.values, warm.case.scenario.timeline.now)
        or warm.optimum.value > previous.optimum.value + starts.MUCH_WORSE
        or new & {"on_bound", *(alarm.code for alarm in model.alarms)}
    )
