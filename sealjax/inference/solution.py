"""Solve a case, and hold what was found."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sealjax.engine.backend.batching import Batch
from sealjax.engine.delta import (
    Linearised,
    linearise,
    normal_interval,
    positive_interval,
    share_interval,
)
from sealjax.engine.laplace.batched import half_logdet_hessian
from sealjax.engine.optimize.convergence import FitWarning, status
from sealjax.engine.optimize.minimise import check_solver, quickest_solver, refit
from sealjax.engine.optimize.optimum import Optimum, at_edge
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs
from sealjax.errors import FitError
from sealjax.inference import search
from sealjax.inference.case import Case, Place
from sealjax.inference.output import Table
from sealjax.inference.terms.distributed import DistributionTerm

_INTERVAL = ("estimate", "se", "lower", "upper")


@dataclass(frozen=True, eq=False)
class Solution:
    """A fit of any model, as the analyses see it. Its tables are columns, which need no pandas.

    `start` names the start that led to the optimum. `report` has every reported quantity with its
    derivatives by the parameters. `searched` is the optimum of the last whole search in this line
    of refits, unless that search found several.
    """

    case: Case
    solver: str
    start: str
    optimum: Optimum
    report: Linearised
    searched: Optimum | None = None

    @cached_property
    def warnings(self) -> tuple[FitWarning, ...]:
        """All that a reader must be told about the fit, the most serious first."""
        names = self.case.model.names
        errors = self.report.ses(names) if names else np.zeros(0)
        return tuple(self.case.warnings(self.optimum, self.report.values, errors))

    @cached_property
    def sound(self) -> bool:
        """Whether the numbers can be used. If not, the Hessian gives no standard errors."""
        return self.case.is_sound(self.optimum, self.report.values)

    @cached_property
    def at_edge(self) -> bool:
        """Whether a parameter is on a bound or near zero, where a warm start may be trapped."""
        return at_edge(self.case.model.problem, self.optimum, self.case.inputs)

    @cached_property
    def curvature_guess(self) -> Floats | None:
        """What a batch of similar fits with random effects takes as its guess at their curvature.

        That is the Hessian of half the log determinant or, for a joint mode, the covariance.
        """
        problem, point = self.case.model.problem, self.optimum.point
        if problem.joint_mode:
            return self.optimum.covariance
        return half_logdet_hessian(problem, point, self.case.inputs) if problem.random else None

    @property
    def objective(self) -> float:
        """The objective at the optimum, with the constants that the solvers leave out."""
        return float(self.optimum.value + self.case.constant)

    @cached_property
    def states(self) -> dict[str, Any]:
        """The reported values as the terms take them."""
        return self.case.states(self.report.values)

    def locate(self, quantity: str) -> Place:
        """Return the place in the report of a `quantity`, such as 'M' or 'total[2005]'."""
        return self.case.locate(quantity, self.report.values)

    def se(self, name: str) -> Floats:
        """Return the standard errors of the quantity `name`, or NaN if the fit is not sound."""
        se = self.report.se(name)
        return se if self.sound else se * np.nan

    def known(self, places: Sequence[Place]) -> Floats:
        """Return 1 for each of the `places` whose quantity can be given, and NaN for the others."""
        return np.array([self.case.known_at(place, self.report.values) for place in places])

    def covariance(self, names: Sequence[str]) -> Floats:
        """Return the covariance of the quantities `names`, or NaN if the fit is not sound."""
        if not (places := [self.locate(name) for name in names]):
            return np.zeros((0, 0))
        known = self.known(places)
        matrix = self.report.covariance(places) * np.outer(known, known)
        return matrix if self.sound else matrix * np.nan

    def estimates(self, names: Sequence[str], places: Sequence[Place] | None = None) -> Table:
        """Return the table of `modelled`, with NaN for each quantity that cannot be given."""
        places = places or [self.locate(name) for name in names]
        table, known = self.modelled(names, places), self.known(places)
        return table | {key: table[key] * known for key in _INTERVAL}

    def modelled(self, names: Sequence[str], places: Sequence[Place] | None = None) -> Table:
        """Return each quantity with its SE and interval, truncated at a parameter's bounds."""
        places = places or [self.locate(name) for name in names]
        errors = {name: self.se(name) for name in dict(places)}
        estimate = np.array([self.report.values[name][at] for name, at in places], float)
        se = np.array([errors[name][at] for name, at in places], float)
        lower, upper = self.intervals([name for name, _ in places], estimate, se)
        declared = {parameter.name: parameter for parameter in self.case.parameters}
        for at, (name, _) in enumerate(places):
            if name in declared:
                lower[at] = np.maximum(lower[at], declared[name].lower)
                upper[at] = np.minimum(upper[at], declared[name].upper)
        return {"name": names, "estimate": estimate, "se": se, "lower": lower, "upper": upper}

    def intervals(self, names: Sequence[str], estimate: Floats, se: Floats) -> tuple[Floats, ...]:
        """Return the lower and upper ends of the 95% intervals of the quantities `names`.

        The quantities run along the last axis of `estimate` and `se`. The interval of a positive
        quantity is lognormal, and that of any other is normal.
        """
        positive = [self.case.is_positive(name) for name in names]
        if all(positive):
            return positive_interval(estimate, se)
        normal = normal_interval(estimate, se)
        if not any(positive):
            return normal
        return tuple(np.where(positive, positive_interval(estimate, se), normal))

    @cached_property
    def parameters(self) -> Table:
        """The parameters, each with its SE, interval, normal prior and status."""
        declared, table = self.case.parameters, self.estimates(self.case.model.names)
        return {
            **table,
            "prior_mean": [p.prior.mean if p.prior else np.nan for p in declared],
            "prior_sd": [p.prior.sd if p.prior else np.nan for p in declared],
            "status": [status(*pair) for pair in zip(declared, table["estimate"], strict=True)],
        }

    @cached_property
    def series(self) -> dict[str, Table]:
        """The case's own series, each with its SE and interval by year."""
        names, years = self.case.series, len(self.case.years)
        if not names:
            return {}
        estimate = np.array([self.report.values[name][:years] for name in names])
        se = self.report.ses(names, years)
        known = self.case.known_years(self.report.values, years)
        estimate, se = estimate * known, se * (known if self.sound else np.nan)
        ends = (end.T for end in self.intervals(names, estimate.T, se.T))
        rows = zip(names, estimate, se, *ends, strict=True)
        return {name: dict(zip(_INTERVAL, columns, strict=True)) for name, *columns in rows}

    @property
    def all_series(self) -> dict[str, Table]:
        """The tables of `series`, and then those of the model's other yearly states.

        The interval of a share is worked out on the logit scale.
        """
        years, tables = len(self.case.years), dict(self.series)
        for name in self.case.yearly:
            if name not in tables and self.report.values[name].ndim == 1:
                estimate = self.report.values[name][:years]
                se = self.report.ses([name], years)[0] * (1.0 if self.sound else np.nan)
                shares = self.case.is_share(name) and ((estimate > 0) & (estimate < 1)).all()
                ends = (share_interval if shares else normal_interval)(estimate, se)
                tables[name] = dict(zip(_INTERVAL, (estimate, se, *ends), strict=True))
        return tables

    @property
    def trajectory(self) -> Table:
        """All the series in one table, with a row for each year."""
        columns: Table = {"year": self.case.years}
        for name, table in self.all_series.items():
            columns |= {name if key == "estimate" else f"{name}_{key}": table[key] for key in table}
        return columns

    @property
    def components(self) -> Table:
        """The objective, term by term.

        The part that belongs to no term, such as Laplace's correction, has one row before the
        constants.
        """
        case, model = self.case, self.case.model
        parts = {}
        for term in model.terms:
            if isinstance(term, DistributionTerm) and term.is_in_use(case.inputs):
                parts[term.name] = term.misfit(self.states, case.inputs)
        if model.random and model.innovations:
            effects = self.optimum.point[len(case.parameters) :]
            parts["random effects"] = 0.5 * float(effects @ effects)
        for p in case.parameters:
            if p.prior:
                miss = (float(self.report.values[p.name]) - p.prior.mean) / p.prior.sd
                parts[f"prior {p.name}"] = 0.5 * miss**2
        rest = self.optimum.value - sum(parts.values())
        rest = rest if abs(rest) > 1e-9 * (1 + abs(self.optimum.value)) else 0.0
        other = "Laplace and other terms" if model.random else "other terms"
        parts["other priors" if model.joint_mode else other] = rest
        parts["constants" if model.normalised else "log prior SDs"] = float(case.constant)
        return {"component": list(parts), "objective": list(parts.values())}

    def require_convergence(self, analysis: str) -> None:
        """Refuse the `analysis` unless the fit converged."""
        if not self.optimum.converged:
            raise FitError(f"{analysis} needs a converged fit. {self.warnings[0].message}")


def solution_at(
    case: Case,
    solver: str,
    start: str,
    optimum: Optimum,
    report: Linearised | None = None,
    searched: Optimum | None = None,
) -> Solution:
    """Return the solution at a point that a solver reached."""
    report = report or linearise(case.model.problem, optimum, case.inputs)
    if not case.model.is_likelihood:
        values, derivatives = (
            {name: np.asarray(item)[None] for name, item in part.items()}
            for part in (report.values, report.derivatives)
        )
        matrix = case.covariances(optimum.covariance[None], values, derivatives, Batch(case.inputs))
        report = replace(report, parameter_covariance=matrix[0])
    return Solution(case, solver, start, optimum, report, searched)


def solve(case: Case, solver: str | None = None, previous: Solution | None = None) -> Solution:
    """Fit a case.

    Parameters
    ----------
    case : Case
        The model with its data and settings.
    solver : str, optional
        By default, the engine chooses the solver from the model's terms.
    previous : Solution, optional
        An earlier fit to start from. Unless that start can be trusted, and ends with no sign of a
        local optimum, the starts of a fresh fit are tried too.

    Returns
    -------
    Solution
        The best optimum that was found, whether or not it converged.
    """
    model, problem = case.model, case.model.problem
    warm_solver = check_solver(solver or quickest_solver(problem), problem)
    # A model that may have several optima is searched just as its fresh fit would be.
    if previous is None or not case.trusts_warm_start:
        solver = solver or case.search.first_solver(model)
    solver, tried = check_solver(solver or warm_solver, problem), []
    if (
        previous is not None
        and previous.optimum.converged
        and not is_restarted(case, previous.case)
    ):
        start = np.array([previous.report.values.get(p.name, p.start) for p in case.parameters])
        retreat = case.search.retreat(model, previous.optimum)
        optimum, report = refit(problem, start, case.inputs, warm_solver, previous.optimum, retreat)
        warm = solution_at(case, warm_solver, search.WARM, optimum, report, previous.searched)
        if optimum.converged and not (
            is_poor_start(previous, case)
            or warm.at_edge
            or case.search.has_strayed(model, optimum, previous.searched)
            or may_be_local(optimum, report.values, warm.warnings, previous)
        ):
            return warm
        tried.append(search.Attempt(search.WARM, optimum))
    tried += case.search.attempts(case, solver)
    chosen, searched = search.best(tried), search.only_optimum(tried)
    if chosen.start == search.WARM:
        return replace(warm, searched=searched)
    return solution_at(case, solver, chosen.start, chosen.optimum, searched=searched)


def is_restarted(case: Case, earlier: Case) -> bool:
    """Tell whether the user gave another start, which a warm start would ignore."""
    keys = (f"start.{name}" for name in case.model.names)
    return any(case.settings.get(key) != earlier.settings.get(key) for key in keys)


def is_poor_start(previous: Solution, case: Case) -> bool:
    """Tell whether a start from the `previous` fit may lead to a local optimum with no sign of it.

    That is so if the model is not known to have one optimum. It is also so if the previous fit was
    held where it was by a bound, or if the `case` lifts one of its fixed values, priors or bounds.
    """
    if previous.at_edge or not (previous.optimum.converged and case.trusts_warm_start):
        return True
    if case.parameters is previous.case.parameters:
        return False
    earlier = {parameter.name: parameter for parameter in previous.case.parameters}
    pairs = ((earlier.get(now.name, now), now) for now in case.parameters if not now.fixed)
    return any(
        old.fixed or (old.prior and not now.prior) or now.lower < old.lower or now.upper > old.upper
        for old, now in pairs
    )


def may_be_local(
    optimum: Optimum, values: Inputs, warnings: Iterable[FitWarning], previous: Solution
) -> bool:
    """Tell whether a warm start shows a sign of a local optimum.

    The signs are the population floor, an objective that is much worse than that of the `previous`
    fit, and a bound or an alarm that the previous fit did not meet.
    """
    model = previous.case.model
    new = {warning.code for warning in warnings} - {warning.code for warning in previous.warnings}
    return bool(
        search.misled(model, values)
        or optimum.value > previous.optimum.value + search.MUCH_WORSE
        or new & {"on_bound", *(alarm.code for alarm in model.alarms)}
    )
