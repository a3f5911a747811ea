"""Derivatives of a fit's headline results by each datum and prior.

At an optimum the gradient is 0 whatever the data. So a change in the data moves the parameters by
minus the inverse Hessian times the change in the gradient. Under Laplace's approximation, that
change is found by a central difference.
"""

from __future__ import annotations

from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.display import Section, figure
from sealjax.engine.backend.batching import Block, Kernel, run_one
from sealjax.engine.backend.memory import require_memory
from sealjax.engine.backend.runtime import jax
from sealjax.engine.derivatives import reported, with_gradient, with_hessian
from sealjax.engine.laplace.marginal import Marginal, MarginalObjective
from sealjax.engine.laplace.sensitivity import Response
from sealjax.engine.optimize.joint_mode import covariance_at
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Problem
from sealjax.errors import InputError
from sealjax.inference.analyses.analysis import Analysis
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table
from sealjax.inference.solution import Solution
from sealjax.inference.terms.observations import Driver

if TYPE_CHECKING:
    from jax import Array

_MOST_PRINTED, _MOST_COLUMNS = 15, 6
_SHARE_MOVED = 1e-5
# This is the complex-step method: the imaginary part of f(x + ih) is h f'(x). No difference is
# taken, so nothing is lost to rounding.
IMAGINARY = 1e-100j


def derivative_in(number: Any) -> Any:
    """Return the derivative that a result of `Differentiator.differentiated` carries."""
    return np.imag(number) / IMAGINARY.imag


@cache
def _along(kernel: Kernel, keys: tuple[str, ...]) -> Kernel:
    """Return a kernel for the results and their change along the inputs named `moved_...`."""

    def moved(problem: Problem, points: Array, block: Block) -> Any:
        def at(points: Array, inputs: Any) -> Any:
            return kernel(problem, points, Block({**block.shared, **inputs}, {}))

        inputs = {key: block.shared[key] for key in keys}
        change = {key: block.shared[f"moved_{key}"] for key in keys}
        return jax.jvp(at, (points, inputs), (block["moved_point"], change))

    return moved


class Differentiator:
    """Differentiates a solution's headline results by each of its case's drivers."""

    def __init__(self, solution: Solution) -> None:
        # Data that two terms share are one setting.
        by_key = {driver.key: driver for driver in solution.case.drivers()}
        self.solution, self.drivers = solution, list(by_key.values())
        moved = {key for driver in self.drivers for key in driver.change}
        self._no_change = {key: np.zeros(solution.case.inputs[key].shape) for key in sorted(moved)}

    def differentiated(
        self, kernel: Kernel, point: Floats, step: Floats, by: Driver, **own: Any
    ) -> Any:
        """Return the kernel's results, each with its derivative as its imaginary part.

        The point moves by `step` for one unit of the driver. `own` replace some of the inputs.
        """
        case, moves = self.solution.case, {**self._no_change, **by.change, "point": step}
        inputs = {**case.inputs, **own, **{f"moved_{key}": move for key, move in moves.items()}}
        pairs = run_one(
            _along(kernel, tuple(self._no_change)), case.model.plain_problem, point, inputs
        )
        return jax.tree.map(lambda x, dx: x + IMAGINARY * dx if x.dtype == float else x, *pairs)

    @cached_property
    def _marginal(self) -> Marginal:
        case = self.solution.case
        objective = MarginalObjective(case.model.plain_problem, case.inputs)
        here = objective.at(self.solution.optimum.point)
        assert here is not None
        return here

    def _response(self, driver: Driver) -> Response:
        case, optimum = self.solution.case, self.solution.optimum
        problem = case.model.plain_problem
        return Response(problem, optimum, case.inputs, self._marginal, driver.change, driver.value)

    def step(self, driver: Driver) -> Floats:
        """Return the change in the optimum, in solver coordinates, for one unit of the driver."""
        point, covariance = self.solution.optimum.point, self.solution.optimum.covariance
        if self.solution.case.model.joint_mode:
            # The covariance is 0 for a parameter that is held, so that one does not move.
            pull = derivative_in(self.differentiated(with_gradient, point, 0 * point, driver)[1])
            return np.asarray(-covariance @ pull)
        if self.solution.case.model.random:
            return self._response(driver).step
        gradient = self.differentiated(with_hessian, point, 0 * point, driver).gradient
        step: Floats = -covariance @ np.where(
            self.solution.optimum.free, derivative_in(gradient), 0.0
        )
        return step

    def step_and_covariance(self, driver: Driver) -> tuple[Floats, Any]:
        """Return the `step`, and the covariance with its derivative as its imaginary part."""
        point, inverse = self.solution.optimum.point, self.solution.optimum.covariance
        if self.solution.case.model.joint_mode:
            step = self.step(driver)
            return step, inverse + IMAGINARY * self._change_in_covariance(step, driver)
        if self.solution.case.model.random:
            response = self._response(driver)
            return response.step, inverse + IMAGINARY * response.covariance
        step = self.step(driver)
        hessian = self.differentiated(with_hessian, point, step, driver).hessian
        return step, inverse - IMAGINARY * inverse @ derivative_in(hessian) @ inverse

    def _change_in_covariance(self, step: Floats, driver: Driver) -> Floats:
        """Return the derivative of a joint mode's covariance, by a central difference."""
        case, point = self.solution.case, self.solution.optimum.point

        def at(amount: float) -> Floats:
            moved = {key: case.inputs[key] + amount * own for key, own in driver.change.items()}
            return covariance_at(case.model.problem, point + amount * step, case.inputs | moved)

        amount = _SHARE_MOVED * (abs(driver.value) or 1.0)
        return (at(amount) - at(-amount)) / (2 * amount)

    def estimates(self) -> dict[str, float]:
        """Return the results, by name."""
        case = self.solution.case
        found = self.solution.estimates(case.headline)["estimate"].tolist()
        return dict(zip(case.columns, found, strict=True))

    def derivatives(self, driver: Driver) -> Table:
        """Return the derivative of each of the `estimates` by one driver."""
        case = self.solution.case
        report = self.differentiated(
            reported, self.solution.optimum.point, self.step(driver), driver
        )
        places = [self.solution.locate(name) for name in case.headline]
        each = zip(case.columns, places, self.solution.known(places), strict=True)
        return {name: derivative_in(report[key][at]) * known for name, (key, at), known in each}


def run_sensitivity(kind: type[Sensitivity], fit: ModelFit) -> Sensitivity:
    """Differentiate the results of a `fit`. The `kind` of result says which results those are."""
    solution, analysis = solution_of(fit), "A sensitivity analysis"
    solution.case.require_terms(analysis)
    solution.case.require_results(analysis)
    solution.require_convergence(analysis)
    data = sum(int(own.used.sum()) for own in solution.case.observations)
    require_memory(8.0 * data**2, f"{analysis} of {data:,} data", "Use a sweep instead.")
    differentiator = kind._differentiator(solution)
    if not differentiator.drivers:
        raise InputError(f"{analysis} needs data that are not whole numbers, or a normal prior.")
    results = differentiator.estimates()
    rows = [differentiator.derivatives(driver) for driver in differentiator.drivers]
    derivatives = np.array([[row[name] for name in results] for row in rows], float)
    return kind(fit, results, {d.key: d.value for d in differentiator.drivers}, derivatives)


class Sensitivity(Analysis):
    """The result of `sealjax.sensitivity`. Its `table` has a row for each setting and result.

    An elasticity is the percentage change in the result for 1% more of the setting.
    """

    _differentiator: type[Differentiator] = Differentiator

    def __init__(
        self,
        fit: ModelFit,
        results: dict[str, float],
        values: dict[str, float],
        derivatives: Floats,
    ) -> None:
        super().__init__(fit)
        self._results, self._values, self._derivatives = results, values, derivatives
        estimates, settings = np.array([*results.values()]), np.array([*values.values()])
        self._elasticities = (
            derivatives * settings[:, None] / np.where(estimates, estimates, np.nan)
        )

    def _tables(self) -> dict[str, Table]:
        results = len(self._results)
        table = {
            "setting": np.repeat(list(self._values), results),
            "value": np.repeat(list(self._values.values()), results),
            "result": np.tile(list(self._results), len(self._values)),
            "derivative": self._derivatives.ravel(),
            "elasticity": self._elasticities.ravel(),
        }
        return {"sensitivity": table}

    def _contents(self) -> dict[str, Any]:
        def nested(matrix: Floats) -> Table:
            columns = zip(self._results, matrix.T, strict=True)
            return {name: dict(zip(self._values, column, strict=True)) for name, column in columns}

        return {
            "results": self._results,
            "settings": self._values,
            "derivatives": nested(self._derivatives),
            "elasticities": nested(self._elasticities),
        }

    def _labels(self) -> dict[str, str]:
        """Return the results that are printed, each with its heading."""
        case = self._solution.case
        names = (*case.series, *case.derived, *case.model.names)[:_MOST_COLUMNS]
        dated = {name: f"{case.label(name)} {case.years[case.now]}" for name in case.series}
        return {name: dated.get(name, name) for name in names}

    def _groups(self) -> dict[str, str]:
        """Return the rows that add up the settings whose keys begin alike, by their labels."""
        return {}

    def _body(self) -> list[Section]:
        labels = {name: label for name, label in self._labels().items() if name in self._results}
        matrix = self._elasticities[:, [list(self._results).index(name) for name in labels]]
        keys = list(self._values)
        rows = {
            key: (figure(self._values[key]), row) for key, row in zip(keys, matrix, strict=True)
        }
        for label, start in self._groups().items():
            rows[label] = ("", matrix[[key.startswith(start) for key in keys]].sum(axis=0))
        ranked = sorted(rows, key=lambda key: -np.nan_to_num(np.abs(rows[key][1])).max())
        section = Section(
            "What drives the results",
            header=("Setting", "Value", *labels.values()),
            rows=[
                [key, rows[key][0], *(f"{e:+.3f}" for e in rows[key][1])]
                for key in ranked[:_MOST_PRINTED]
            ],
            caption="A figure is the percentage change in the result for 1% more of the setting. "
            f"These are the strongest of {len(keys)}; all are in the exported table and the JSON.",
        )
        return [section]
