"""The delta method, which gives standard errors, covariances and intervals of reported values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from sealjax.engine.backend.batching import run_one
from sealjax.engine.derivatives import reported_with_derivatives
from sealjax.engine.laplace.report_jacobian import ReportJacobians, along_directions
from sealjax.engine.laplace.variance import ReportedVariance
from sealjax.engine.optimize.optimum import Optimum
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import FEW_PARAMETERS, Inputs, Problem

LEVEL = 0.95

_NORMAL = NormalDist()


@dataclass(frozen=True)
class Linearised:
    """The reported values of a fit, with all that the delta method needs.

    Parameters
    ----------
    values : dict
        The reported values, by name.
    derivatives : dict
        The Jacobian of each value, with the parameters on its first axis.
    parameter_covariance : ndarray
        The covariance matrix of the parameters, in solver coordinates.
    given_parameters : ReportedVariance, optional
        With many random effects, the variance that the values have even if the parameters are
        known. The derivatives then follow the effects' mode. A few effects count as parameters.
    """

    values: dict[str, Floats]
    derivatives: dict[str, Floats]
    parameter_covariance: Floats
    given_parameters: ReportedVariance | None = None

    def se(self, name: str) -> Floats:
        """Return the standard errors of the value called `name`, in the shape of that value."""
        se = self._se(self.derivatives[name])
        if self.given_parameters is None:
            return se
        return np.sqrt(se**2 + self.given_parameters.variance(name, se.shape))

    def ses(self, names: Sequence[str], length: int | None = None) -> Floats:
        """Return a row of standard errors for each of `names`, whose values must have one shape.

        With a `length`, the values are vectors, and only their first elements are wanted.
        """
        wanted = (...,) if length is None else (..., slice(length))
        if self.given_parameters:
            return np.array([self.se(name) for name in names])[wanted]
        return self._se(np.stack([self.derivatives[name][wanted] for name in names], axis=1))

    def _se(self, jacobian: Floats) -> Floats:
        if len(jacobian) > FEW_PARAMETERS:
            with np.errstate(over="ignore", invalid="ignore"):
                one: Floats = standard_errors(jacobian[None], self.parameter_covariance[None])[0]
            return one
        variance = np.einsum("i...,ij,j...->...", jacobian, self.parameter_covariance, jacobian)
        se: Floats = np.sqrt(np.maximum(variance, 0.0))
        return se

    def covariance(self, quantities: list[tuple[str, tuple[int, ...]]]) -> Floats:
        """Compute the covariance matrix of some reported numbers.

        Parameters
        ----------
        quantities : list of tuple
            For each number, the name of a value and an index into it. A scalar's index is empty.

        Returns
        -------
        ndarray
            The matrix, with a row and a column for each number.
        """
        shapes = {name: np.shape(value) for name, value in self.values.items()}
        # This part comes first, because it refuses a matrix that cannot fit in memory.
        own = self.given_parameters.covariance(quantities, shapes) if self.given_parameters else 0.0
        jacobian = np.array(
            [np.moveaxis(self.derivatives[name], 0, -1)[at] for name, at in quantities]
        )
        covariance: Floats = jacobian @ self.parameter_covariance @ jacobian.T + own
        return covariance

    def with_effects(self) -> Linearised:
        """Return the same with the random effects as parameters, which takes dense matrices."""
        if self.given_parameters is None:
            return self
        count, own = len(self.parameter_covariance), self.given_parameters
        derivatives = {
            name: np.concatenate([jacobian, own.loadings(name, jacobian.shape[1:])])
            for name, jacobian in self.derivatives.items()
        }
        covariance = np.eye(count + own.effects.pattern.size)
        covariance[:count, :count] = self.parameter_covariance
        return Linearised(self.values, derivatives, covariance)


def linearise(problem: Problem, optimum: Optimum, inputs: Inputs, found: Any = None) -> Linearised:
    """Compute the reported values and their Jacobians at an optimum.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    optimum : Optimum
        The optimum of the fit.
    inputs : dict
        The data, bounds and priors.
    found : tuple, optional
        The result of `reported_with_derivatives` at the optimum, if it has already been computed.

    Returns
    -------
    Linearised
        The values, their Jacobians and the covariance of the parameters.
    """
    point, effects, given_parameters = optimum.point, optimum.effects, None
    if optimum.has_joint_covariance:
        values, derivatives = found or run_one(reported_with_derivatives, problem, point, inputs)
    else:
        directions = np.eye(len(problem.names), len(point))
        if effects:
            directions[:, len(directions) :] = effects.jacobian.T
            jacobians = ReportJacobians(problem, point, inputs)
            given_parameters = ReportedVariance(effects, jacobians, problem.names)
        values, derivatives = along_directions(problem, point, directions, inputs)
    values.update(zip(problem.names, problem.to_natural(point, inputs), strict=True))
    return Linearised(values, derivatives, optimum.covariance, given_parameters)


def values_at(problem: Problem, point: Floats, inputs: Inputs) -> dict[str, Any]:
    """Return the reported values of a `problem` at a `point`, by the code that `linearise` uses."""
    if problem.has_many_effects(inputs):
        return along_directions(problem, point, np.zeros((0, len(point))), inputs)[0]
    return dict(run_one(reported_with_derivatives, problem, point, inputs)[0])


def standard_errors(derivatives: Floats, covariances: Floats) -> Floats:
    """Compute the standard errors of one reported value for each fit of a batch.

    Parameters
    ----------
    derivatives : ndarray
        The Jacobians, with the fits on the first axis and the parameters on the second.
    covariances : ndarray
        The covariance matrix of each fit's parameters, with the fits on the first axis.

    Returns
    -------
    ndarray
        The standard errors, with one row for each fit.
    """
    size = derivatives.shape[1]
    if size > FEW_PARAMETERS:
        jacobian = derivatives.reshape(len(derivatives), size, -1)
        variance = (jacobian * (covariances @ jacobian)).sum(axis=1)
        variance = variance.reshape(len(derivatives), *derivatives.shape[2:])
    else:
        # The fits are moved to the last axis, which is how a batch lies in memory.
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
    """Compute a confidence interval from the normal distribution.

    Parameters
    ----------
    estimate : float or ndarray
        The estimate.
    se : float or ndarray
        The standard error of the estimate.
    level : float, optional
        The confidence level.

    Returns
    -------
    tuple of ndarray
        The lower and upper limits.
    """
    half_width = _NORMAL.inv_cdf((1 + level) / 2) * se
    return estimate - half_width, estimate + half_width


def share_interval(estimate: Any, se: Any, level: float = LEVEL) -> tuple[Floats, Floats]:
    """Compute a confidence interval for a proportion, which is normal on the logit scale.

    Parameters
    ----------
    estimate : float or ndarray
        The estimate.
    se : float or ndarray
        The standard error of the estimate.
    level : float, optional
        The confidence level.

    Returns
    -------
    tuple of ndarray
        The lower and upper limits, which lie between 0 and 1.
    """
    logit = np.log(estimate / (1 - estimate))
    low, high = normal_interval(logit, se / (estimate * (1 - estimate)), level)
    return (1 + np.tanh(low / 2)) / 2, (1 + np.tanh(high / 2)) / 2


def positive_interval(estimate: Any, se: Any, level: float = LEVEL) -> tuple[Floats, Floats]:
    """Compute a lognormal confidence interval that has the CV of the estimate.

    Parameters
    ----------
    estimate : float or ndarray
        The estimate.
    se : float or ndarray
        The standard error of the estimate.
    level : float, optional
        The confidence level.

    Returns
    -------
    tuple of ndarray
        The lower and upper limits, which are above 0. They are NaN if the estimate is not above 0.
    """
    estimate = np.where(estimate > 0, estimate, np.nan)
    with np.errstate(over="ignore"):
        low, high = normal_interval(0.0, np.sqrt(np.log1p((se / estimate) ** 2)), level)
        return estimate * np.exp(low), estimate * np.exp(high)
