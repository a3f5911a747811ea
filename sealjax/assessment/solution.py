"""Solve a case, and hold what was found."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sealjax.assessment import starts
from sealjax.assessment.case import Case
from sealjax.assessment.flags import fit_flags
from sealjax.assessment.output import Table
from sealjax.engine.delta import (
    Linearised,
    linearise,
    normal_interval,
    positive_interval,
    share_interval,
)
from sealjax.engine.health import Flag, status
from sealjax.engine.minimise import check_solver, refit
from sealjax.engine.optimum import Optimum, at_edge
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import CONSTANT, Inputs, prior_constant
from sealjax.errors import FitError, InputError, suggestion
from sealjax.models.model import DERIVED, SERIES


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
        errors = self.report.ses(self.case.model.names)
        return tuple(fit_flags(self.case, self.optimum, self.report.values, errors))

    @cached_property
    def at_edge(self) -> bool:
        return at_edge(self.case.model.problem, self.optimum, self.case.inputs)

    @property
    def objective(self) -> float:
        return float(self.optimum.value + prior_constant(self.case.inputs))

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
        lower, upper = self.intervals(names, estimate, se)
        for parameter in self.case.parameters:
            own = np.array(names) == parameter.name
            lower[own] = np.maximum(lower[own], parameter.lower)
            upper[own] = np.minimum(upper[own], parameter.upper)
        return {"name": names, "estimate": estimate, "se": se, "lower": lower, "upper": upper}

    def intervals(self, names: tuple[str, ...], estimate: Floats, se: Floats) -> tuple[Floats, ...]:
        """Along the last axis: lognormal, but normal for a parameter that may be negative."""
        ends = positive_interval(estimate, se)
        if signed := [p.name for p in self.case.model.parameters if p.lower < 0]:
            return tuple(np.where(np.isin(names, signed), normal_interval(estimate, se), ends))
        return ends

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
        estimate = np.array([self.report.values[name][:years] for name in SERIES])
        se = self.report.ses(SERIES)[:, :years] * (1 if self.optimum.converged else np.nan)
        rows = zip(SERIES, estimate, se, *positive_interval(estimate, se), strict=True)
        keys = ("estimate", "se", "lower", "upper")
        return {name: dict(zip(keys, columns, strict=True)) for name, *columns in rows}

    @property
    def all_series(self) -> dict[str, Table]:
        """`series`, and then the model's own. Fecundity is a share, so its interval is logistic."""
        years, tables = len(self.case.scenario.timeline.years), dict(self.series)
        for name in self.case.model.series:
            estimate, se = self.report.values[name][:years], self.se(name)[:years]
            shares = name == "fecundity" and ((estimate > 0) & (estimate < 1)).all()
            lower, upper = (share_interval if shares else normal_interval)(estimate, se)
            tables[name] = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
        return tables

    @property
    def observations(self) -> dict[str, tuple[float, float, float]]:
        """Data other than surveys, by label: the datum, its SD, and the model's value."""
        model, first = self.case.model, self.case.scenario.timeline.first_year
        return {
            f"{name} {first + at}": (value, sd, float(self.report.values[name][at]))
            for name, at, value, sd in (model.observations or (lambda _: ()))(self.case.inputs)
        }

    @cached_property
    def surveys(self) -> Table:
        surveys = self.case.scenario.surveys
        errors = [survey.sd for survey in surveys]
        if "survey_scale" in self.report.values:
            errors = (self.report.values["survey_scale"][: len(surveys)] * errors).tolist()
        return {
            "survey": [survey.label for survey in surveys],
            "year": [survey.year for survey in surveys],
            "observed": self.case.inputs["surveys"][: len(surveys)],
            "se": errors,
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
        series = (*SERIES, *self.case.model.series)
        dated = re.fullmatch(r"(\w+)\[([0-9]+)\]", quantity)
        if dated and dated[1] in series and int(dated[2]) in years:
            return dated[1], (int(dated[2]) - years[0],)
        raise InputError(
            f"There is no quantity '{quantity}'.{suggestion(quantity, scalars)} There are "
            f"{', '.join(scalars)}, and by year from {years[0]} to {years[-1]}, "
            f"{', '.join(f'{name}[YEAR]' for name in series)}."
        )

    @property
    def components(self) -> Table:
        """The objective, term by term."""
        terms = {"surveys": 0.5 * float(np.sum(self.surveys["residual"] ** 2))}
        for label, (value, sd, modelled) in self.observations.items():
            name = label.rpartition(" ")[0]
            terms[name] = terms.get(name, 0.0) + 0.5 * ((value - modelled) / sd) ** 2
        random = self.case.model.random
        if random:
            effects = self.optimum.point[len(self.case.parameters) :]
            terms["random effects"] = 0.5 * float(effects @ effects)
        for p in self.case.parameters:
            if p.prior:
                miss = (float(self.report.values[p.name]) - p.prior.mean) / p.prior.sd
                terms[f"prior {p.name}"] = 0.5 * miss**2
        rest = self.optimum.value - sum(terms.values())
        rest = rest if abs(rest) > 1e-9 * (1 + abs(self.optimum.value)) else 0.0
        terms["Laplace and other terms" if random else "other terms"] = rest
        terms["constants" if CONSTANT in self.case.inputs else "log prior SDs"] = prior_constant(
            self.case.inputs
        )
        return {"component": list(terms), "objective": list(terms.values())}

    @property
    def headline(self) -> tuple[str, ...]:
        """The quantities that every comparison of fits shows."""
        year = self.case.scenario.timeline.assessment_year
        return (*self.case.model.names, *(f"{name}[{year}]" for name in SERIES), *DERIVED)

    def refuse_random_effects(self, analysis: str, remedy: str) -> None:
        if self.case.model.random:
            raise InputError(
                f"{analysis} cannot be run on a model with random effects, such as "
                f"{self.case.model.name}. {remedy}"
            )

    def require_convergence(self, analysis: str) -> None:
        if not self.optimum.converged:
            raise FitError(f"{analysis} needs a converged fit. {self.flags[0].message}")


def solve(case: Case, solver: str, previous: Solution | None = None) -> Solution:
    """A start from the `previous` solution is enough if it raises no new doubt."""
    problem = case.model.problem
    solver = check_solver(solver, problem)
    tried = []
    if previous is not None:
        start = np.array([previous.report.values.get(p.name, p.start) for p in case.parameters])
        near, retreat = previous.optimum.point, starts.retreat(case.model, previous.optimum)
        optimum, report = refit(problem, start, case.inputs, solver, near, retreat)
        warm = Solution(case, solver, starts.WARM, optimum, report)
        edge = previous.at_edge or warm.at_edge
        if optimum.converged and not (
            edge or may_be_local(optimum, warm.report.values, warm.flags, previous)
        ):
            return warm
        tried.append(starts.Attempt(starts.WARM, optimum))
    chosen = starts.best(tried + starts.attempts(case, solver))
    report = linearise(problem, chosen.optimum, case.inputs)
    return Solution(case, solver, chosen.start, chosen.optimum, report)


def may_be_local(
    optimum: Optimum, values: Inputs, flags: Iterable[Flag], previous: Solution
) -> bool:
    """The floor, a much worse fit, and a new bound or alarm are signs of a false optimum."""
    model = previous.case.model
    new = {flag.code for flag in flags} - {flag.code for flag in previous.flags}
    return bool(
        starts.trapped(model, values)
        or optimum.value > previous.optimum.value + starts.MUCH_WORSE
        or new & {"on_bound", *(alarm.code for alarm in model.alarms)}
    )
