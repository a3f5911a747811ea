"""What the engine fits: an objective of named parameters and data, and what it reports.

A problem holds only code. Data, bounds and priors arrive as `inputs`, a flat dictionary of
arrays, so one compiled problem serves every refit with arrays of the same shapes.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.runtime import jnp

if TYPE_CHECKING:
    from jax import Array

Inputs = Mapping[str, Any]
Values = Mapping[str, "Array"]

_SMALLEST = 1e-300


@dataclass(frozen=True, eq=False)
class Problem:
    """The objective is half the squared `residuals`, plus `objective`, plus the priors.

    The least-squares solver needs all of it to be in `residuals`.
    """

    names: tuple[str, ...]
    log_scale: tuple[bool, ...]
    residuals: Callable[[Values, Inputs], Array] | None = None
    objective: Callable[[Values, Inputs], Array] | None = None
    report: Callable[[Values, Inputs], Values] | None = None

    @cached_property
    def logged(self) -> Mask:
        return np.array(self.log_scale)

    def to_point(self, natural: Floats) -> Floats:
        """Natural values, along the last axis, in the coordinates that solvers move in."""
        return np.where(self.logged, np.log(np.maximum(natural, _SMALLEST)), natural)

    def box(self, inputs: Inputs) -> tuple[Floats, Floats]:
        return self.to_point(inputs["lower"]), self.to_point(inputs["upper"])

    def to_natural(self, point: Floats, inputs: Inputs) -> Floats:
        """The inverse of `to_point`, exact for a parameter that is fixed or on a bound."""
        lower, upper = self.box(inputs)
        with np.errstate(over="ignore"):
            natural = np.where(self.logged, np.exp(point), point)
        natural = np.where(point <= lower, inputs["lower"], natural)
        return np.where(point >= upper, inputs["upper"], natural)

    def named(self, point: Array) -> dict[str, Array]:
        return {
            name: jnp.exp(point[index]) if self.log_scale[index] else point[index]
            for index, name in enumerate(self.names)
        }

    def residuals_at(self, point: Array, inputs: Inputs) -> Array:
        """The problem's residuals, then one for each parameter's prior."""
        values = self.named(point)
        natural = jnp.stack(list(values.values()))
        priors: Array = (natural - inputs["prior_mean"]) * inputs["prior_weight"]
        if self.residuals is None:
            return priors
        return jnp.concatenate([self.residuals(values, inputs), priors])

    def objective_at(self, point: Array, inputs: Inputs) -> Array:
        """The objective without `prior_constant`."""
        squares = 0.5 * jnp.sum(self.residuals_at(point, inputs) ** 2)
        return squares + self.objective(self.named(point), inputs) if self.objective else squares

    def report_at(self, point: Array, inputs: Inputs) -> dict[str, Array]:
        values = self.named(point)
        return {**values, **(self.report(values, inputs) if self.report else {})}


def prior_constant(inputs: Inputs) -> Any:
    """The sum of the logs of the prior SDs, which ADMB counts in its objective."""
    weights = inputs["prior_weight"]
    return (-np.log(np.where(weights > 0, weights, 1.0)).sum(axis=-1) + 0.0).tolist()
