"""Where a constant future catch leaves the stock at the horizon. No refit is needed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.engine.backend.batching import Batch, Block, Kernel, with_derivatives
from sealjax.engine.backend.runtime import jnp
from sealjax.engine.delta import standard_errors
from sealjax.engine.derivatives import run_derivatives
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs, Problem
from sealjax.inference.model import NEVER
from sealjax.models.seal_model import SERIES, SealModel

if TYPE_CHECKING:
    from jax import Array


@cache
def projection_kernel(model: SealModel, derivatives: bool) -> Kernel:
    """Return a kernel that projects the stock, with or without `derivatives`.

    A point holds the parameters, then a total catch, and then the share of pups in that catch. This
    catch is added to the future catch in the inputs. The derivatives are by the parameters and the
    total catch.
    """

    def kernel(problem: Problem, points: Array, block: Block) -> Any:
        def projection(point: Array, inputs: Inputs) -> dict[str, Array]:
            now, horizon = inputs["now_and_horizon"]
            future = jnp.arange(len(inputs["future_catch"]))[:, None] >= now
            catch = point[-2] * jnp.stack([point[-1], 1 - point[-1]])
            hunted = {**inputs, "future_catch": inputs["future_catch"] + future * catch}
            report = problem.report_at(point[:-2], hunted)
            first = jnp.array(NEVER)
            for alarm in model.alarms:
                if alarm.in_projection and alarm.empties:
                    first = jnp.minimum(first, report[f"first_projected_{alarm.code}"])
            return {
                "D": report["D"],
                "Nmax": report["Nmax"],
                "collapse": jnp.where(first <= horizon, first, NEVER),
                **{name: report[name][horizon] for name in SERIES},
                **{f"{name}_now": report[name][now] for name in SERIES},
            }

        def at_share(rest: Array) -> Any:
            return block.each(projection)(jnp.concatenate([rest, points[-1:]]))

        if not derivatives:
            return at_share(points[:-1])
        values, gradients = with_derivatives(at_share, points[:-1])
        del gradients["collapse"]
        return values, gradients

    return kernel


def with_catch(points: Floats, total: Any, pup_share: Any) -> Floats:
    """Return the `points` with a `total` catch and its `pup_share`, as the kernel takes them."""
    extended = np.empty((len(points), points.shape[1] + 2))
    extended[:, :-2], extended[:, -2], extended[:, -1] = points, total, pup_share
    return extended


@dataclass(frozen=True)
class Projection:
    """The projections of many fits, with a row for each.

    The value `collapse` is the index of the year in which the catch empties the stock.
    """

    values: dict[str, Any]
    gradients: dict[str, Floats]
    covariances: Floats

    @property
    def collapsed(self) -> Any:
        """Whether the catch empties each stock before the horizon."""
        return self.values["collapse"] < NEVER

    def se(self, name: str) -> Floats:
        """Return the standard error of the quantity `name`, by the delta method."""
        return standard_errors(self.gradients[name][:, :-1], self.covariances)

    def per_seal(self, name: str) -> Floats:
        """Return the derivative of the quantity `name` by the yearly catch."""
        return self.gradients[name][:, -1]


@dataclass(frozen=True)
class Fits:
    """Optima and their covariances, with a row for each, and the inputs of those fits."""

    model: SealModel
    points: Floats
    covariances: Floats
    batch: Batch

    def take(self, rows: Any) -> Fits:
        """Return the fits in these `rows`."""
        return Fits(self.model, self.points[rows], self.covariances[rows], self.batch.take(rows))

    def under(self, future_catch: Floats) -> Fits:
        """Return the same fits with this `future_catch` in place of their own."""
        batch = self.batch.sharing(future_catch=future_catch)
        return Fits(self.model, self.points, self.covariances, batch)

    def projection(
        self, total: Any = 0.0, pup_share: Any = 0.0, derivatives: bool = True
    ) -> Projection:
        """Project each fit with a yearly `total` catch that has this `pup_share`.

        Without `derivatives` the projection has no standard errors, and is far quicker.
        """
        kernel = projection_kernel(self.model, derivatives)
        points = with_catch(self.points, total, pup_share)
        found = run_derivatives(kernel, self.model.problem, points, self.batch)
        values, gradients = found if derivatives else (found, {})
        return Projection(values, gradients, self.covariances)
