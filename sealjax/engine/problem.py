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

from sealjax.engine.backend.runtime import jnp
from sealjax.engine.parameters import Floats, Mask

if TYPE_CHECKING:
    from jax import Array

Inputs = Mapping[str, Any]
Values = Mapping[str, "Array"]

# Keys of the inputs: the random effects' starts, and zeros for the noise. The first is also the
# key of both among the values.
EFFECTS, NOISE = "random effects", "random noise"
# And of the bounds in solver coordinates, where they have been worked out.
BOX = ("box_lower", "box_upper")

# A reported name that begins like this is there for a term's sake, and is no quantity.
HIDDEN = "_term "

# Up to this many parameters, forward mode beats reverse mode and compiles faster.
FEW_PARAMETERS = 6

# The least-squares solver writes out its Cholesky factor, which soon takes too long to compile.
_MOST_FOR_LEAST_SQUARES = 16
_SMALLEST = 1e-300


@dataclass(frozen=True, eq=False)
class Problem:
    """The objective is half the squared `residuals`, plus `objective`, plus the priors.

    The least-squares solver needs all of it to be in `residuals`. They may come in parts, as
    joining them under `vmap` would move a batch's lanes from the last axis.

    If it is `random`, a point goes on after the named parameters with random effects, to be
    integrated out, and then with noise: standard normal effects that no datum touches, such as
    those of a projection. The objective must take a point with or without the noise.
    `unpenalised` is the problem that a profile added its tie to.
    """

    names: tuple[str, ...]
    log_scale: tuple[bool, ...]
    residuals: Callable[[Values, Inputs], Array | list[Array]] | None = None
    objective: Callable[[Values, Inputs], Array] | None = None
    report: Callable[[Values, Inputs], Values] | None = None
    random: bool = False
    unpenalised: Problem | None = None

    @cached_property
    def logged(self) -> Mask:
        return np.array(self.log_scale)

    @property
    def small(self) -> bool:
        return len(self.names) <= FEW_PARAMETERS and not self.random and self.objective is None

    @property
    def suits_least_squares(self) -> bool:
        squares = self.objective is None and not self.random
        return squares and len(self.names) <= _MOST_FOR_LEAST_SQUARES

    def to_point(self, natural: Floats) -> Floats:
        """Natural values, along the last axis, in the coordinates that solvers move in."""
        return np.where(self.logged, np.log(np.maximum(natural, _SMALLEST)), natural)

    def box(self, inputs: Inputs) -> tuple[Floats, Floats]:
        if BOX[0] in inputs:
            return inputs[BOX[0]], inputs[BOX[1]]
        return self.to_point(inputs["lower"]), self.to_point(inputs["upper"])

    def to_natural(self, point: Floats, inputs: Inputs) -> Floats:
        """The inverse of `to_point`, exact for a parameter that is fixed or on a bound."""
        lower, upper = self.box(inputs)
        if self.random:
            point = point[..., : len(self.names)]
        with np.errstate(over="ignore"):
            natural = np.where(self.logged, np.exp(point), point)
        natural = np.where(point <= lower, inputs["lower"], natural)
        return np.where(point >= upper, inputs["upper"], natural)

    def joint(self, points: Floats, inputs: Inputs) -> Floats:
        """Points of parameters alone, with the random effects at their starts."""
        if not self.random:
            return points
        tail = np.concatenate([inputs[EFFECTS], inputs[NOISE]])
        return np.concatenate([points, np.tile(tail, (*points.shape[:-1], 1))], axis=-1)

    def named(self, point: Array) -> dict[str, Array]:
        values = {
            name: jnp.exp(point[index]) if self.log_scale[index] else point[index]
            for index, name in enumerate(self.names)
        }
        return {**values, EFFECTS: point[len(self.names) :]} if self.random else values

    def residuals_at(self, point: Array, inputs: Inputs) -> list[Array]:
        """The parts of the problem's residuals, then those of the priors."""
        return self._residuals_of(self.named(point), inputs)

    def own_residuals(self, values: Values, inputs: Inputs) -> list[Array]:
        parts = self.residuals(values, inputs) if self.residuals else []
        return parts if isinstance(parts, list) else [parts]

    def _residuals_of(self, values: Values, inputs: Inputs) -> list[Array]:
        natural = jnp.stack([values[name] for name in self.names])
        priors = (natural - inputs["prior_mean"]) * inputs["prior_weight"]
        return [*self.own_residuals(values, inputs), priors]

    def objective_at(self, point: Array, inputs: Inputs) -> Array:
        """The objective, less any constant that the solvers have no use for."""
        return self.objective_of(self.named(point), inputs)

    def objective_of(self, values: Values, inputs: Inputs) -> Array:
        squares: Any = 0.5 * sum(jnp.sum(part**2) for part in self._residuals_of(values, inputs))
        total: Array = squares + self.objective(values, inputs) if self.objective else squares
        return total

    def report_at(self, point: Array, inputs: Inputs) -> dict[str, Array]:
        values = self.named(point)
        own = {name: values[name] for name in self.names}
        return {**own, **(self.report(values, inputs) if self.report else {})}
