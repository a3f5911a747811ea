"""The delta method: standard errors, covariances and intervals of anything reported."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from sealjax.engine.backend.batching import run_one
from sealjax.engine.derivatives import reported_with_derivatives
from sealjax.engine.optimize.optimum import Optimum
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import FEW_PARAMETERS, Inputs, Problem

LEVEL = 0.95

_NORMAL = NormalDist()


@dataclass(frozen=True)
class Linearised:
    """Reported values, with their derivatives by each parameter along a first axis."""

    values: dict[str, Floats]
    derivatives: dict[str, Floats]
    parameter_covariance: Floats

    def se(self, name: str) -> Floats:
        return self._se(self.derivatives[name])

    def ses(self, names: Sequence[str]) -> Floats:
        """A row for each of some quantities of one shape."""
        return self._se(np.array([self.derivatives[name] for name in names]).swapaxes(0, 1))

    def _se(self, jacobian: Floats) -> Floats:
        if len(jacobian) > FEW_PARAMETERS:
            with np.errstate(over="ignore", invalid="ignore"):
                one: Floats = standard_errors(jacobian[None], self.parameter_covariance[None])[0]
            return one
        variance = np.einsum("i...,ij,j...->...", jacobian, self.parameter_covariance, jacobian)
        se: Floats = np.sqrt(np.maximum(variance, 0.0))
        return se

    def covariance(self, quantities: list[tuple[str, tuple[int, ...]]]) -> Floats:
        """Of the quantities, each a name and an index into it, empty for a scalar."""
        jacobian = np.array(
            [np.moveaxis(self.derivatives[name], 0, -1)[at] for name, at in quantities]
        )
        covariance: Floats = jacobian @ self.parameter_covariance @ jacobian.T
        return covariance


def linearise(problem: Problem, optimum: Optimum, inputs: Inputs, found: Any = None) -> Linearised:
    """`found` is what `reported_with_derivatives` gave at the optimum, if it has been run."""
    values, derivatives = found or run_one(
        reported_with_derivatives, problem, optimum.point, inputs
    )
    exact = problem.to_natural(optimum.point, inputs)
    values.update(zip(problem.names, exact, strict=True))
    return Linearised(values, derivatives, optimum.covariance)


def standard_errors(derivatives: Floats, covariances: Floats) -> Floats:
    """For a batch: a row a fit, with the derivatives' parameters on their second axis."""
    size = derivatives.shape[1]
    if size > FEW_PARAMETERS:
        jacobian = derivatives.reshape(len(derivatives), size, -1)
        variance = (jacobian * (covariances @ jacobian)).sum(axis=1)
        variance = variance.reshape(len(derivatives), *derivatives.shape[2:])
    else:
        # With the fits last, as a batch's are in memory.
        jacobian, matrix = np.moveaxis(derivatives, 0, -1), covariances.transpose(1, 2, 0).copy()
        variance = np.zeros(jacobian.shape[1:])
        for i in range(size):
            weighted = matrix[i, i] * jacobian[i]
            for j in range(i):
                weighted += 2 * matrix[i, j] * jacobian[j]
            variance += weighted * jacobian[i]
        variance = np.moveaxis(variance, -1, 0)
    se: Floats = np.sqrt(np.maximum(variance, 0.0))
    return se


def normal_interval(estimate: Any, se: Any, level: float = LEVEL) -> tuple[Floats, Floats]:
    half_width = _NORMAL.inv_cdf((1 + level) / 2) * se
    return estimate - half_width, estimate + half_width


def share_interval(estimate: Any, se: Any, level: float = LEVEL) -> tuple[Floats, Floats]:
    """Normal on the logit scale, so it stays between 0 and 1."""
    logit = np.log(estimate / (1 - estimate))
    low, high = normal_interval(logit, se / (estimate * (1 - estimate)), level)
    return (1 + np.tanh(low / 2)) / 2, (1 + np.tanh(high / 2)) / 2


def positive_interval(estimate: Any, se: Any, level: float = LEVEL) -> tuple[Floats, Floats]:
    """The lognormal interval with this CV, which stays above 0. NaN if the estimate is not."""
    estimate = np.where(estimate > 0, estimate, np.nan)
    with np.errstate(over="ignore"):
        low, high = normal_interval(0.0, np.sqrt(np.log1p((se / estimate) ** 2)), level)
        return estimate * np.exp(low), estimate * np.exp(high)
