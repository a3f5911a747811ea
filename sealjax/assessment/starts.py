"""Starts that are clear of the population floor, and the search among them for the optimum.

Where the floor acts, the modelled pups are just the catch, and the objective no longer points to
the optimum. Most fits that fail, in any program, start there. So a start is rescaled: a parameter
that sets the stock's size, such as K, is moved until the modelled pups meet the surveys.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.engine.backend.batching import Batch, Block, Kernel, run_many
from sealjax.engine.backend.runtime import jnp, lax
from sealjax.engine.optimize.least_squares import Retreat
from sealjax.engine.optimize.optimum import Optimum
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs, Problem
from sealjax.inference.search import AUTOMATIC, GIVEN, MOVED, Attempt, Search, attempt, best, misled
from sealjax.models.seal_model import SealModel

if TYPE_CHECKING:
    from jax import Array

    from sealjax.assessment.case import StockCase

_HOPELESS = 1e4
_RETREAT_STEP = 0.1
_BISECTIONS = 28
_CANDIDATES = 64
_LOG_RANGE = (0.0, np.log(1e13))


@cache
def _rescaling_kernel(model: SealModel) -> Kernel:
    """Return a kernel that rescales each start, by bisection on one size parameter."""

    def rescale(problem: Problem, points: Array, block: Block) -> tuple[Array, Array]:
        def too_small(point: Array, inputs: Inputs) -> Any:
            report = problem.report_at(point, inputs)
            below_surveys = report["survey_residuals"].sum() > 0
            return below_surveys | misled(model, report)

        def placed(value: Array) -> Array:
            return jnp.where(block["moving"], value, points)

        def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            grow = block.each(too_small)(placed(middle))
            return jnp.where(grow, middle, ends[0]), jnp.where(grow, ends[1], middle)

        ends = tuple(end + jnp.zeros(points.shape[1]) for end in block["size_range"])
        moved = placed(lax.fori_loop(0, _BISECTIONS, halve, ends)[1])
        return moved, block.each(problem.objective_at)(moved)

    return rescale


def _free_size_parameters(case: StockCase) -> list[int]:
    places = (case.model.names.index(name) for name in case.model.size_parameters)
    return [at for at in places if not case.parameters[at].fixed]


def _ends(case: StockCase, at: int) -> Floats:
    """Return a size parameter's range in solver coordinates, from the smallest stock up."""
    model = case.model
    ends = np.array(model.problem.box(case.inputs))[:, at]
    ends = np.clip(ends, *_LOG_RANGE) if model.problem.log_scale[at] else ends
    return ends[:: model.size_parameters[model.names[at]]]


def rescaled(case: StockCase, points: Floats, batch: Batch) -> tuple[Floats, Floats]:
    """Return the `points`, rescaled so that the stock clears the floor and meets the surveys.

    The objective at each of the new points is returned too.
    """
    free = _free_size_parameters(case)
    moving = np.isin(np.arange(points.shape[1]), free[:1])
    batch = batch.sharing(moving=moving, size_range=_ends(case, free[0]) if free else np.zeros(2))
    moved, objective = run_many(_rescaling_kernel(case.model), case.model.problem, points, batch)
    return moved, np.nan_to_num(objective, nan=np.inf)


def _automatic_candidates(case: StockCase) -> Floats:
    """Return the prior means, and copies with the second size parameter all over its range."""
    typical = [
        own.prior.mean if own.prior else default.start
        for own, default in zip(case.parameters, case.model.scalars, strict=True)
    ]
    inside = np.clip(typical, case.inputs["lower"], case.inputs["upper"])
    points = np.tile(case.model.problem.to_point(inside), (_CANDIDATES, 1))
    for at in _free_size_parameters(case)[1:2]:
        small, large = _ends(case, at)
        points[1:, at] = np.linspace(small, large, _CANDIDATES + 1)[1:-1]
    return points


def _best_rescaled(case: StockCase, points: Floats) -> Floats:
    problem, inputs = case.model.problem, case.inputs
    moved, objective = rescaled(case, problem.joint(points, inputs), Batch(inputs))
    return problem.to_natural(moved[objective.argmin()], inputs)


def automatic_start(case: StockCase) -> Floats:
    """Return the best of the automatic starts after rescaling, on the natural scale."""
    return _best_rescaled(case, _automatic_candidates(case))


def _own_start(case: StockCase) -> bool:
    """Tell whether a start was given for this very model, and not for the stock's usual one."""
    stock, name = case.scenario.stock, case.model.name
    keys = [*case.changes, *stock.model_settings.get(name, ())]
    return any(key.startswith("start.") for key in (case.settings if stock.model == name else keys))


class StockSearch(Search):
    """The search of a seal model, which rescales a start until it meets the surveys."""

    def attempts(self, case: Any, solver: str) -> list[Attempt]:
        """Return the fits from the given start as it is, and from the automatic start.

        If the given start does not lead to the best fit, it is rescaled and tried again.
        """
        automatic = attempt(case, AUTOMATIC, automatic_start(case), solver)
        if not any(key.startswith("start.") for key in case.settings):
            return [automatic]
        if case.model.random and automatic.optimum.converged and not _own_start(case):
            return [automatic]
        given = attempt(case, GIVEN, case.start, solver)
        if given.optimum.converged and best([given, automatic]) is given:
            return [given, automatic]
        moved = _best_rescaled(case, case.model.problem.to_point(case.start)[None])
        return [given, attempt(case, MOVED, moved, solver), automatic]

    def tries_rows_alone(self, model: Any) -> bool:
        """Tell whether a failed row gets its own search. A least-squares batch has rescaled it."""
        return not (model.random or model.problem.suits_least_squares)

    def retreat(self, model: Any, base: Optimum) -> Retreat | None:
        """Return a step to a larger stock, for a start that a change has left deep on the floor."""
        for name, sign in model.size_parameters.items():
            if model.problem.log_scale[at := model.names.index(name)]:
                step = np.zeros(len(model.names))
                step[at] = sign * _RETREAT_STEP
                return Retreat(step, base.value + _HOPELESS)
        return None

    def typical(self, case: Any, inputs: Inputs) -> Floats:
        """Return the prior means, or the declared start of a parameter that has no prior."""
        declared = [scalar.start for scalar in case.model.scalars]
        return np.where(inputs["prior_weight"] > 0, inputs["prior_mean"], declared)

    def fresh_points(self, case: Any, batch: Batch, count: int) -> Iterator[Floats]:
        """Yield the typical values, rescaled for each row of the `batch`."""
        for points in super().fresh_points(case, batch, count):
            moved, size = rescaled(case, points, batch)[0], len(case.parameters)
            moved[:, :size] = np.clip(moved[:, :size], *case.model.problem.box(batch.merged))
            yield moved

    def second_points(self, case: Any, points: Floats, batch: Batch) -> Iterator[Floats]:
        """Yield the `points`, rescaled for each row of the `batch`."""
        yield rescaled(case, points, batch)[0]
