"""The sensitivity of a stock's fit, and of its three catches.

When the data change, each catch changes so that it still meets its own condition. The N70 catch and
PBR depend on standard errors, so the change in the Hessian is included too.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sealjax.assessment.advice import catch_rules
from sealjax.assessment.advice.basis import DELTA, quick_uncertainty, unhunted_fit
from sealjax.assessment.advice.catch_rules import RULES
from sealjax.assessment.advice.projection import projection_kernel, with_catch
from sealjax.assessment.advice.reference import wants_capacity
from sealjax.assessment.fit import case_of, stock_case
from sealjax.inference.analyses.sensitivity import (
    Differentiator,
    Sensitivity,
    derivative_in,
)
from sealjax.inference.output import Table
from sealjax.inference.solution import Solution
from sealjax.inference.terms.observations import Driver
from sealjax.models.seal_model import SERIES


class _WithCatches(Differentiator):
    def __init__(self, solution: Solution) -> None:
        super().__init__(solution)
        self._policy = catch_rules.policy_for([stock_case(solution)])
        self._unhunted = unhunted_fit(solution)
        rules = catch_rules.apply_rules(self._unhunted, self._policy)
        existing = (rule for rule in RULES if rules[f"{rule}_status"][0] == catch_rules.EXISTS)
        self._catches = {rule: rules[rule][0] for rule in existing}

    def estimates(self) -> dict[str, float]:
        return super().estimates() | {f"{rule}_catch": x for rule, x in self._catches.items()}

    def derivatives(self, driver: Driver) -> Table:
        case, optimum, policy = self.solution.case, self.solution.optimum, self._policy
        model, point, count = case.model, optimum.point, len(case.parameters)
        step, covariance = self.step_and_covariance(driver)
        unhunted = {"future_catch": self._unhunted.batch.shared["future_catch"]}

        def projection(
            catch: float, catch_step: float = 0.0, **own: Any
        ) -> tuple[Table, Callable[[str], Any]]:
            at = with_catch(point[None], catch, policy.pup_share)[0]
            along = with_catch(step[None], catch_step, 0.0)[0]
            values, gradients = self.differentiated(
                projection_kernel(model, True), at, along, driver, **own
            )
            return values, lambda name: np.sqrt(
                gradients[name][:-1] @ covariance @ gradients[name][:-1]
            )

        def condition(rule: str, catch_step: float) -> Any:
            values, se = projection(self._catches[rule], catch_step, **unhunted)
            if rule == "sustainable":
                return derivative_in(values["D"])
            n70 = catch_rules.REFERENCE_POINTS["N70"] * values["Nmax"]
            return derivative_in(values["total"] - policy.z[0] * se("total") - n70)

        values, _ = projection(0.0)
        natural = np.exp(point[:count] * model.problem.logged) * step[:count]
        result = dict(zip(model.names, natural, strict=True))
        result |= {name: derivative_in(values[f"{name}_now"]) for name in SERIES}
        result |= {
            "D": derivative_in(values["D"]),
            "D_max": derivative_in(values["total"] / values["Nmax"]),
        }
        result["Nmax"] = derivative_in(values["Nmax"])
        for rule in self._catches.keys() - {"pbr"}:
            drift = condition(rule, 0.0)
            result[f"{rule}_catch"] = -drift / (condition(rule, 1.0) - drift)
        if "pbr" in self._catches:
            values, se = projection(0.0, **unhunted)
            cv = catch_rules.pbr_cv(lambda name: se(f"{name}_now"), values["total_now"], policy)
            limit = catch_rules.pbr(values["total_now"], cv, policy)
            result["pbr_catch"] = derivative_in(catch_rules.quota_within(limit, policy))[0]
        return result


class StockSensitivity(Sensitivity):
    """The result of `sealjax.sensitivity` for a stock, with the three catches among its results."""

    _differentiator = _WithCatches

    def _notes(self) -> list[str]:
        case, notes = case_of(self.fit), super()._notes()
        if quick_uncertainty(case) != DELTA or wants_capacity(case):
            notes.append(
                "These catches are those of advice with the uncertainty delta and the reference "
                "nmax, which is not this fit's usual advice. To see how the usual catches respond "
                "to a setting, sweep it."
            )
        return notes

    def _labels(self) -> dict[str, str]:
        labels = {"total": f"Total {self.fit.assessment_year}", "D": "D", "Nmax": "Nmax"}
        catches = {"sustainable_catch": "Sustainable", "n70_catch": "N70 catch", "pbr_catch": "PBR"}
        return labels | catches

    def _groups(self) -> dict[str, str]:
        return {"all past catches": "past_catch"}
