"""Exact derivatives of the headline results by each survey, prior and year's catch.

At an optimum the gradient is 0 whatever the data, so a change in them moves the parameters by
-H^-1 times the change in the gradient. The catches move likewise, to keep their own conditions.
The N70 catch and PBR rest on standard errors, so the Hessian's own change is carried too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sealjax.assessment import catch_rules
from sealjax.assessment.case import Case
from sealjax.assessment.catch_options import fits_of
from sealjax.assessment.fit import Fit
from sealjax.assessment.outlook import outlook_kernel, with_catch
from sealjax.assessment.output import Table
from sealjax.assessment.result import Analysis
from sealjax.assessment.solution import Solution
from sealjax.display import Section, figure
from sealjax.engine.derivatives import curvature
from sealjax.engine.lanes import Block, Kernel, run_one
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Problem
from sealjax.engine.runtime import jax
from sealjax.models.model import SERIES

if TYPE_CHECKING:
    from jax import Array

_MOVED = ("surveys", "survey_weight", "prior_mean", "prior_weight", "past_catch")
_MOST_PRINTED = 15
# f(x + ih) has the imaginary part h f'(x), with no difference taken and so no rounding.
_IMAGINARY = 1e-100j


class Driver(NamedTuple):
    """A setting, and the change in the model's inputs for one unit of it."""

    key: str
    value: float
    change: dict[str, Floats]


def _drivers(case: Case) -> Iterator[Driver]:
    inputs, settings = case.inputs, case.settings

    def driver(key: str, value: float, at: Any, **amounts: Any) -> Driver:
        change = {name: np.zeros_like(inputs[name]) for name in _MOVED}
        for name, amount in amounts.items():
            change[name][at] = amount
        return Driver(key, float(value), change)

    for at, survey in enumerate(case.scenario.surveys):
        weight, cv, key = 1 / survey.sd, survey.sd / survey.pups, f"surveys.{survey.label}"
        with_cv = -weight / survey.pups if survey.se is None else 0
        yield driver(f"{key}.pups", survey.pups, at, surveys=1, survey_weight=with_cv)
        yield driver(f"{key}.cv", cv, at, survey_weight=-weight / cv)
    for at, p in enumerate(case.parameters):
        if p.prior:
            yield driver(f"priors.{p.name}.mean", p.prior.mean, at, prior_mean=1)
            yield driver(f"priors.{p.name}.sd", p.prior.sd, at, prior_weight=-(p.prior.sd**-2))
    time = case.scenario.timeline
    for group, ages in (("pups", slice(0, 1)), ("one_plus", slice(1, None))):
        factor = settings.get("catch_multiplier", 1) * settings.get(f"catch_multiplier.{group}", 1)
        for at, caught in enumerate(inputs["past_catch"][: time.now, ages]):
            shares = (
                caught / caught.sum() if caught.any() else np.full(len(caught), 1 / len(caught))
            )
            key = f"past_catch.{time.first_year + at}.{group}"
            yield driver(key, caught.sum() / (factor or 1), (at, ages), past_catch=factor * shares)


@cache
def _along(kernel: Kernel) -> Kernel:
    """The kernel's results, and their change along the inputs named `moved_...`."""

    def moved(problem: Problem, points: Array, block: Block) -> Any:
        def at(points: Array, inputs: Any) -> Any:
            return kernel(problem, points, Block({**block.shared, **inputs}, {}))

        inputs = {key: block.shared[key] for key in _MOVED}
        change = {key: block.shared[f"moved_{key}"] for key in _MOVED}
        return jax.jvp(at, (points, inputs), (block["moved_point"], change))

    return moved


def _nudged(
    kernel: Kernel, case: Case, point: Floats, step: Floats, driver: Driver, **own: Any
) -> Any:
    """The kernel's results, each with its derivative by the driver as its imaginary part."""
    change = {f"moved_{key}": array for key, array in {**driver.change, "point": step}.items()}
    pairs = run_one(_along(kernel), case.model.problem, point, {**case.inputs, **own, **change})
    return jax.tree.map(lambda x, dx: x + _IMAGINARY * dx if x.dtype == float else x, *pairs)


def _derivatives(
    solution: Solution, policy: catch_rules.Policy, rules: Table, driver: Driver
) -> Table:
    case, optimum = solution.case, solution.optimum
    model, point, covariance = case.model, optimum.point, optimum.covariance

    def rate(number: Any) -> Any:
        return np.imag(number) / _IMAGINARY.imag

    step = -covariance @ rate(_nudged(curvature, case, point, 0 * point, driver).gradient)
    hessian = _nudged(curvature, case, point, step, driver).hessian
    covariance = covariance - _IMAGINARY * covariance @ rate(hessian) @ covariance

    def outlook(
        catch: float, catch_step: float = 0.0, by: Driver = driver, **own: Any
    ) -> tuple[Table, Callable[[str], Any]]:
        at = with_catch(point[None], catch, policy.pup_share)[0]
        along = with_catch(step[None], catch_step, 0.0)[0]
        values, slopes = _nudged(outlook_kernel(model, True), case, at, along, by, **own)
        return values, lambda name: np.sqrt(slopes[name][:-1] @ covariance @ slopes[name][:-1])

    unhunted = {"future_catch": np.zeros_like(case.inputs["future_catch"])}

    def condition(rule: str, catch_step: float) -> Any:
        values, se = outlook(rules[rule][0], catch_step, **unhunted)
        if rule == "sustainable":
            return rate(values["D"])
        n70 = catch_rules.REFERENCE_POINTS["N70"] * values["Nmax"]
        return rate(values["total"] - policy.z[0] * se("total") - n70)

    values, _ = outlook(0.0)
    natural = np.where(model.problem.logged, np.exp(point * model.problem.logged), 1) * step
    result = dict(zip(model.names, natural, strict=True))
    result |= {name: rate(values[f"{name}_now"]) for name in SERIES}
    result |= {"D": rate(values["D"]), "D_max": rate(values["total"] / values["Nmax"])}
    result["Nmax"] = rate(values["Nmax"])
    for rule in ("sustainable", "n70"):
        if rules[f"{rule}_status"][0] == catch_rules.EXISTS:
            drift = condition(rule, 0.0)
            result[f"{rule}_catch"] = -drift / (condition(rule, 1.0) - drift)
    if rules["pbr_status"][0] == catch_rules.EXISTS:
        values, se = outlook(0.0, **unhunted)
        cv = catch_rules.pbr_cv(se, values["total_now"], policy)
        result["pbr_catch"] = rate(catch_rules.pbr(values["total_now"], cv, policy))[0]
    return result


class Sensitivity(Analysis):
    """The result of `sealjax.sensitivity`. Its `table` has a row for each setting and result.

    An elasticity is the percentage change in the result for 1% more of the setting.
    """

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        solution = fit._solution
        solution.refuse_random_effects("A sensitivity analysis", "Use a sweep instead.")
        solution.require_convergence("A sensitivity analysis")
        policy = catch_rules.policy_of([solution.case.settings])
        rules = catch_rules.apply_rules(fits_of(solution), policy)
        drivers = list(_drivers(solution.case))
        rows = [_derivatives(solution, policy, rules, driver) for driver in drivers]
        estimates = solution.estimates(solution.headline)["estimate"].tolist()
        estimates += [
            rules[name.removesuffix("_catch")][0] for name in list(rows[0])[len(estimates) :]
        ]
        self._results = dict(zip(rows[0], estimates, strict=True))
        self._values = {driver.key: driver.value for driver in drivers}
        self._derivatives = np.array([list(row.values()) for row in rows], float)
        values = np.array(list(self._values.values()))[:, None]
        self._elasticities = self._derivatives * values / np.where(estimates, estimates, np.nan)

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

    def _body(self) -> list[Section]:
        labels = {"total": f"Total {self.fit.assessment_year}", "D": "D", "Nmax": "Nmax"}
        labels |= {"sustainable_catch": "Sustainable", "n70_catch": "N70 catch", "pbr_catch": "PBR"}
        shown = [name for name in labels if name in self._results]
        matrix = self._elasticities[:, [list(self._results).index(name) for name in shown]]
        keys = list(self._values)
        past = np.array([key.startswith("past_catch") for key in keys])
        rows = {
            key: (figure(self._values[key]), row) for key, row in zip(keys, matrix, strict=True)
        }
        rows["all past catches"] = ("", matrix[past].sum(axis=0))
        ranked = sorted(rows, key=lambda key: -np.abs(rows[key][1]).max())[:_MOST_PRINTED]
        section = Section(
            "What drives the results",
            header=("Setting", "Value", *(labels[name] for name in shown)),
            rows=[[key, rows[key][0], *(f"{e:+.3f}" for e in rows[key][1])] for key in ranked],
            caption="A figure is the percentage change in the result for 1% more of the setting. "
            f"These are the strongest of {len(keys)}; all are in the exported table and the JSON.",
        )
        return [section]
