"""The problem that the engine fits: an objective of named parameters and data, and a report.

A problem holds only code. Data, bounds and priors are passed as `inputs`, a flat dictionary of
arrays. One compiled problem therefore serves every refit whose arrays have the same shapes.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.engine.backend.runtime import jnp
from sealjax.engine.parameters import Floats, Mask

if TYPE_CHECKING:
    from jax import Array

    from sealjax.engine.optimize.stagewise import Stages

Inputs = Mapping[str, Any]
Values = Mapping[str, "Array"]

# In the inputs, these keys hold the random effects' starting values and zeros for the noise. In the
# values, EFFECTS holds both the effects and the noise.
EFFECTS, NOISE = "random effects", "random noise"
# In the inputs, these keys hold the bounds in solver coordinates, if those are already computed.
BOX = ("box_lower", "box_upper")

# A reported value whose name has this prefix is only for a likelihood term. Users do not see it.
HIDDEN = "_term "

# Up to this many parameters, forward mode beats reverse mode and compiles faster.
FEW_PARAMETERS = 6

# The least-squares solver unrolls its Cholesky factorisation. With more parameters than this, that
# takes too long to compile.
_MOST_FOR_LEAST_SQUARES = 16
# With up to this many random effects, finding and using their sparsity costs more than it saves.
_MOST_FOR_DENSE = 100
_SMALLEST = 1e-300


@dataclass(frozen=True, eq=False)
class Problem:
    """An objective to minimise, and the values to report at its minimum.

    The whole objective is half the sum of the squared `residuals`, plus `objective`, plus the
    priors. The least-squares solver can be used only if there is no `objective`. Each of the three
    functions takes the parameters' values by name, and the inputs.

    Parameters
    ----------
    names : tuple of str
        The names of the parameters.
    log_scale : tuple of bool
        For each parameter, whether the solvers work with its logarithm. A point in these solver
        coordinates is otherwise the same as on the natural scale.
    residuals : callable, optional
        The function for the residuals. It may return a list of parts, because joining them under
        `vmap` would move a batch's fits away from the last axis.
    objective : callable, optional
        The function for the part of the objective that is not a sum of squares.
    report : callable, optional
        The function for the reported values, by name.
    random : bool, optional
        Whether there are random effects to integrate out. If so, a point holds the parameters, then
        the random effects, and then the noise. The noise is standard normal effects that no data
        depend on, such as those of a projection. The objective must accept a point with or without
        the noise.
    unpenalised : Problem, optional
        If this problem has random effects and a profile penalty, the same problem without the
        penalty.
    innovations : bool, optional
        Whether the random effects are yearly innovations. Each of those acts on all later years, so
        their Hessian is known to be dense.
    effects_derivatives : callable, optional
        A function of the values and the inputs, which gives the objective with its gradient and
        Hessian in the effects, faster than automatic differentiation does. Batches use it. It may
        leave out what does not depend on the effects.
    trim : callable, optional
        A function of a batch's shared inputs, and of the keys of those that vary. It returns, by
        key, the slice of an input's last axis that the objective needs. The effects that it cuts
        from `EFFECTS` must be noise.
    usually_varying : tuple of str, optional
        The keys of small inputs that every batch with random effects treats as varying. Batches
        that draw different kinds of data can then share their compiled code.
    stages : callable, optional
        A function of the inputs, which gives the objective as a recursion. The effects of such a
        problem are not integrated out, but fitted with the parameters at their joint mode.
    """

    names: tuple[str, ...]
    log_scale: tuple[bool, ...]
    residuals: Callable[[Values, Inputs], Array | list[Array]] | None = None
    objective: Callable[[Values, Inputs], Array] | None = None
    report: Callable[[Values, Inputs], Values] | None = None
    random: bool = False
    unpenalised: Problem | None = None
    innovations: bool = False
    effects_derivatives: Callable[[Values, Inputs], tuple[Array, Array, Array]] | None = None
    trim: Callable[[Inputs, Collection[str]], Mapping[str, slice]] | None = None
    usually_varying: tuple[str, ...] = ()
    stages: Callable[[Inputs], Stages] | None = None

    @property
    def joint_mode(self) -> bool:
        """Whether the random effects are fitted with the parameters, and not integrated out."""
        return self.stages is not None

    @cached_property
    def logged(self) -> Mask:
        """A mask of the parameters that are on a log scale in solver coordinates."""
        return np.array(self.log_scale, bool)

    @property
    def small(self) -> bool:
        """Whether this is a least-squares problem with few parameters and no random effects."""
        return len(self.names) <= FEW_PARAMETERS and not self.random and self.objective is None

    @property
    def suits_least_squares(self) -> bool:
        """Whether the least-squares solver is the best choice for this problem."""
        squares = self.objective is None and not self.random
        return squares and len(self.names) <= _MOST_FOR_LEAST_SQUARES

    def has_many_effects(self, inputs: Inputs) -> bool:
        """Tell whether, with these `inputs`, the sparsity of the random effects is looked for.

        If not, their Hessian and their covariance are kept as dense matrices.
        """
        return self.random and not self.innovations and len(inputs[EFFECTS]) > _MOST_FOR_DENSE

    def to_point(self, natural: Floats) -> Floats:
        """Convert `natural` values, with the parameters on the last axis, to solver coordinates."""
        return np.where(self.logged, np.log(np.maximum(natural, _SMALLEST)), natural)

    def box(self, inputs: Inputs) -> tuple[Floats, Floats]:
        """Return the lower and upper bounds from `inputs`, in solver coordinates."""
        if BOX[0] in inputs:
            return inputs[BOX[0]], inputs[BOX[1]]
        return self.to_point(inputs["lower"]), self.to_point(inputs["upper"])

    def to_natural(self, point: Floats, inputs: Inputs) -> Floats:
        """Convert parameters from solver coordinates to the natural scale.

        Parameters
        ----------
        point : ndarray
            One or more points, with the parameters on the last axis. Random effects are dropped.
        inputs : dict
            The data, bounds and priors.

        Returns
        -------
        ndarray
            The parameters. One that is fixed or on a bound has exactly that value, without
            rounding.
        """
        lower, upper = self.box(inputs)
        if self.random:
            point = point[..., : len(self.names)]
        with np.errstate(over="ignore"):
            natural = np.where(self.logged, np.exp(point), point)
        natural = np.where(point <= lower, inputs["lower"], natural)
        return np.where(point >= upper, inputs["upper"], natural)

    def joint(self, points: Floats, inputs: Inputs) -> Floats:
        """Append the starting values of the random effects and the noise to some points.

        Parameters
        ----------
        points : ndarray
            One or more points that hold only the parameters, on the last axis.
        inputs : dict
            The data, bounds and priors.

        Returns
        -------
        ndarray
            The longer points, or the same points if the problem has no random effects.
        """
        if not self.random:
            return points
        tail = np.concatenate([inputs[EFFECTS], inputs[NOISE]])
        return np.concatenate([points, np.tile(tail, (*points.shape[:-1], 1))], axis=-1)

    def named(self, point: Array) -> dict[str, Array]:
        """Return the parameters in `point` by name on the natural scale, and any random effects."""
        values = {
            name: jnp.exp(point[index]) if self.log_scale[index] else point[index]
            for index, name in enumerate(self.names)
        }
        return {**values, EFFECTS: point[len(self.names) :]} if self.random else values

    def residuals_at(self, point: Array, inputs: Inputs) -> list[Array]:
        """Compute all the residuals at a point.

        Parameters
        ----------
        point : Array
            A point in solver coordinates.
        inputs : dict
            The data, bounds and priors.

        Returns
        -------
        list of Array
            The parts of the problem's own residuals, followed by the residuals of the priors.
        """
        return self._residuals_of(self.named(point), inputs)

    def own_residuals(self, values: Values, inputs: Inputs) -> list[Array]:
        """Compute the problem's residuals without those of the priors.

        Parameters
        ----------
        values : dict
            The parameters by name, on the natural scale, and any random effects.
        inputs : dict
            The data, bounds and priors.

        Returns
        -------
        list of Array
            The parts of the residuals. The list is empty if the problem has none.
        """
        parts = self.residuals(values, inputs) if self.residuals else []
        return parts if isinstance(parts, list) else [parts]

    def prior_residuals(self, values: Values, inputs: Inputs) -> Array:
        """Return how many SDs each of the `values` is from its normal prior in the `inputs`."""
        natural = jnp.stack([values[name] for name in self.names]) if self.names else jnp.zeros(0)
        residuals: Array = (natural - inputs["prior_mean"]) * inputs["prior_weight"]
        return residuals

    def _residuals_of(self, values: Values, inputs: Inputs) -> list[Array]:
        priors = self.prior_residuals(values, inputs)
        return [*self.own_residuals(values, inputs), priors]

    def objective_at(self, point: Array, inputs: Inputs) -> Array:
        """Compute the objective at a point.

        Parameters
        ----------
        point : Array
            A point in solver coordinates.
        inputs : dict
            The data, bounds and priors.

        Returns
        -------
        Array
            The objective, without the constants that the solvers do not need.
        """
        return self.objective_of(self.named(point), inputs)

    def objective_of(self, values: Values, inputs: Inputs) -> Array:
        """Compute the objective from named values.

        Parameters
        ----------
        values : dict
            The parameters by name, on the natural scale, and any random effects.
        inputs : dict
            The data, bounds and priors.

        Returns
        -------
        Array
            The objective, without the constants that the solvers do not need.
        """
        squares: Any = 0.5 * sum(jnp.sum(part**2) for part in self._residuals_of(values, inputs))
        total: Array = squares + self.objective(values, inputs) if self.objective else squares
        return total

    def report_at(self, point: Array, inputs: Inputs) -> dict[str, Array]:
        """Compute the reported values at a point.

        Parameters
        ----------
        point : Array
            A point in solver coordinates.
        inputs : dict
            The data, bounds and priors.

        Returns
        -------
        dict
            The parameters on the natural scale and the problem's reported values, by name.
        """
        values = self.named(point)
        own = {name: values[name] for name in self.names}
        return {**own, **(self.report(values, inputs) if self.report else {})}
