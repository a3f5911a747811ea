"""A user's own objective, and its fit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.assessment import objective_analyses as analyses
from sealjax.assessment.objective_solution import Solved, checked_data
from sealjax.assessment.output import RESULT_FORMAT, Table, frame, plain, records
from sealjax.display import Displayed, Section, figure, span
from sealjax.engine.declared import FrozenObjective, Parameter, users_data
from sealjax.engine.delta import LEVEL
from sealjax.engine.derivatives import slope
from sealjax.engine.health import ESTIMATED, status
from sealjax.engine.lanes import run_one
from sealjax.engine.marginal import Surface
from sealjax.engine.minimise import QUASI_NEWTON, check_solver
from sealjax.engine.parameters import Floats, parameter_inputs
from sealjax.engine.problem import CONSTANT, EFFECTS, NOISE, prior_constant
from sealjax.engine.tracing import Function, Signature, signature_of
from sealjax.errors import FitError, InputError, suggestion

if TYPE_CHECKING:
    import pandas as pd

_MOST_PRINTED = 20


class Objective:
    """A negative log-likelihood, `function(p, data)`, and the `parameters` that it takes.

    `p` and `data` are dictionaries of arrays. `report(p, data)` gives a dictionary of further
    quantities, which get standard errors. Keep the object: it holds the compiled code.
    """

    def __init__(
        self, function: Function, parameters: Sequence[Parameter], report: Function | None = None
    ) -> None:
        listed = list(parameters) if isinstance(parameters, Sequence) else [None]
        self._declared = {p.name: p for p in listed if isinstance(p, Parameter)}
        if len(self._declared) < len(listed):
            raise InputError("parameters must be a list of Parameter, each with its own name.")
        if all(p.random for p in self._declared.values()):
            raise InputError("At least one parameter must not be random.")
        self._functions = function, report
        self._versions: dict[Signature, FrozenObjective] = {}

    def fit(
        self,
        data: Any = None,
        *,
        start: Mapping[str, Any] | None = None,
        fix: Mapping[str, Any] | None = None,
    ) -> ObjectiveFit:
        """`data` is a dictionary of arrays, or a DataFrame. `start` and `fix` are by name.

        A fit that does not converge is returned too: see its `converged` and `warnings`.
        """
        version, parameters, inputs = self._prepared(data, start, fix)
        return ObjectiveFit(Solved.of(version.problem, parameters, inputs), version)

    def evaluate(
        self, data: Any = None, at: Mapping[str, Any] | None = None
    ) -> tuple[float, dict[str, Floats]]:
        """The objective and its gradient, at the starts or `at`; marginal, with random effects."""
        version, parameters, inputs = self._prepared(data, at, None)
        problem = version.problem
        natural = np.array([p.start for p in parameters])
        point = problem.joint(problem.to_point(natural), inputs)
        if not problem.random:
            value, gradient = run_one(slope, problem, point, inputs)
        elif here := Surface(problem, inputs).at(point):
            value, gradient = here.value, here.gradient
        else:
            raise FitError("The objective is not finite here, or the random effects have no mode.")
        slopes = dict(
            zip(problem.names, gradient / np.where(problem.logged, natural, 1), strict=True)
        )
        return float(value + prior_constant(inputs)), {
            name: np.reshape([slopes[label] for label in p.labels], p.shape)
            for name, p in self._declared.items()
            if not p.random
        }

    def _prepared(
        self, data: Any, start: Mapping[str, Any] | None, fix: Mapping[str, Any] | None
    ) -> tuple[FrozenObjective, Any, dict[str, Any]]:
        declared = dict(self._declared)
        for name, value in {**(start or {}), **(fix or {})}.items():
            if name not in declared:
                raise InputError(f"There is no parameter '{name}'.{suggestion(name, declared)}")
            old = declared[name]
            if np.shape(value) not in ((), old.shape):
                raise InputError(f"{name} has the shape {old.shape}, not {np.shape(value)}.")
            fixed = True if name in (fix or {}) else old.fixed
            declared[name] = replace(old, start=np.broadcast_to(value, old.shape), fixed=fixed)
        parameters = tuple(one for p in declared.values() if not p.random for one in p.scalars())
        inputs = {**checked_data(data), **parameter_inputs(parameters)}
        if random := [np.ravel(p.start) for p in declared.values() if p.random]:
            effects = np.concatenate(random, dtype=float)
            constant = np.array(-len(effects) * math.log(2 * math.pi) / 2)
            inputs |= {EFFECTS: effects, NOISE: np.zeros(0), CONSTANT: constant}
        arrays = users_data(inputs)
        version = self._current(signature_of({}, arrays))
        version.check({name: p.start for name, p in declared.items()}, arrays)
        return version, parameters, inputs

    def _current(self, signature: Signature) -> FrozenObjective:
        """Earlier fits keep the version that they were made with."""
        version = self._versions.get(signature)
        if version is None or not version.is_current():
            version = FrozenObjective(*self._functions, list(self._declared.values()))
            self._versions[signature] = version
        return version


class ObjectiveFit(Displayed):
    """The result of `Objective.fit`. An element of an array is named as in 'u[3]', from 0."""

    def __init__(self, solved: Solved, version: FrozenObjective) -> None:
        self._solved, self._version = solved, version

    @property
    def converged(self) -> bool:
        return self._solved.optimum.converged

    @property
    def objective(self) -> float:
        return self._solved.objective

    @property
    def warnings(self) -> list[str]:
        missing = self._version.missing_value_warnings(users_data(self._solved.inputs))
        return [flag.message for flag in self._solved.flags] + missing

    @property
    def parameters(self) -> pd.DataFrame:
        """Those that are not random, each with its SE, normal interval and status."""
        return self._frame(self._parameters())

    @property
    def reported(self) -> pd.DataFrame:
        """The random effects, and what `report` gives."""
        return self._frame(self._reported())

    def estimate(self, name: str) -> Any:
        """Of a parameter, random effect or reported quantity, in its own shape."""
        return self._solved.shaped(name, "estimate")

    def se(self, name: str) -> Any:
        return self._solved.shaped(name, "se")

    def covariance(self, *names: str) -> pd.DataFrame:
        """Of these quantities; by default, of the parameters that are not random."""
        solved = self._solved
        labels = [one for name in names for one in solved.elements(name)] or solved.problem.names
        matrix = solved.report.covariance([solved.places[label] for label in labels])
        columns = {
            str(at): row if self.converged else row * np.nan for at, row in enumerate(matrix)
        }
        table = self._frame({"name": labels, **columns})
        table.columns = table.index
        return table

    def profile(self, name: str, level: float = LEVEL) -> pd.DataFrame:
        """The profile of one number. Its interval is in `attrs`, NaN at an end that is open."""
        table, lower, upper, doubts = analyses.profile(self._solved, name, level)
        return frame(table, lower=lower, upper=upper, warnings=self.warnings + doubts)

    def refit(self, data: Any) -> pd.DataFrame:
        """Fit many data sets: each array in `data` replaces the fit's, with a row for each set.

        The result has a row a set. One that did not converge is marked, and its numbers are NaN.
        """
        return self._frame(analyses.refits(self._solved, self._version, data))

    def sample(
        self,
        draws: int = 1000,
        seed: int = 1,
        *,
        chains: int = 4,
        warmup: int = 500,
        target_accept: float = 0.9,
    ) -> pd.DataFrame:
        """NUTS on exp(-objective), random effects included. A row a draw; doubts are warned of."""
        table, doubts = analyses.sample(self._solved, draws, chains, warmup, seed, target_accept)
        return frame(table, warnings=self.warnings + doubts)

    def to_dict(self) -> dict[str, Any]:
        result: dict[str, Any] = plain(
            {
                "format": RESULT_FORMAT,
                "solver": check_solver(QUASI_NEWTON, self._solved.problem),
                "converged": self.converged,
                "warnings": self.warnings,
                "objective": self.objective,
                "parameters": records(self._parameters()),
                "reported": records(self._reported()),
            }
        )
        return result

    def _parameters(self) -> Table:
        declared = self._solved.parameters
        table = self._solved.table([p.name for p in declared])
        table["lower"] = np.maximum(table["lower"], [p.lower for p in declared])
        table["upper"] = np.minimum(table["upper"], [p.upper for p in declared])
        return table | {"status": list(map(status, declared, table["estimate"]))}

    def _reported(self) -> Table:
        return self._solved.table(list(self._solved.places)[len(self._solved.parameters) :])

    def _frame(self, table: Table) -> pd.DataFrame:
        return frame(table, converged=self.converged, warnings=self.warnings)

    def _sections(self) -> list[Section]:
        verdict = "Converged" if self.converged else "NOT CONVERGED: do not use these numbers"
        sections = [Section("Fit", [f"{verdict}. Objective {self.objective:.7g}."], self.warnings)]
        for title, table in (("Parameter", self._parameters()), ("Reported", self._reported())):
            rows = [
                [name, figure(row["estimate"]), figure(row["se"]), span(row["lower"], row["upper"])]
                if row.get("status", ESTIMATED) == ESTIMATED
                else [name, figure(row["estimate"]), row["status"], "-"]
                for name, row in records(table).items()
            ]
            rows.sort(key=lambda row: title == "Reported" and "[" in row[0])
            more = len(rows) - _MOST_PRINTED
            caption = f"{more:,} more are in the table." if more > 0 else ""
            header = (title, "Estimate", "SE", "95% interval")
            sections += [Section("", (), (), header, rows[:_MOST_PRINTED], caption)] * bool(rows)
        return sections
