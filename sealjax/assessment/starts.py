"""Starts that are clear of the population floor, and the search among them for the optimum.

Where the floor acts, the modelled pups are just the catch, and the objective no longer points
to the optimum. Most fits that fail, in any program, start there.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.assessment.case import Case
from sealjax.engine.lanes import Batch, Block, Kernel, run_many
from sealjax.engine.least_squares import Retreat
from sealjax.engine.minimise import SAME_OPTIMUM, minimise, off_bounds
from sealjax.engine.optimum import Optimum
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs, Problem
from sealjax.engine.runtime import jnp, lax
from sealjax.models.model import NEVER, Model

if TYPE_CHECKING:
    from jax import Array

GIVEN, MOVED, AUTOMATIC, WARM = "given", "moved", "automatic", "warm"

# A rise in the objective after which other starts are worth trying.
MUCH_WORSE = 20.0

_HOPELESS = 1e4
_RETREAT_STEP = 0.1
_BISECTIONS = 28
_CANDIDATES = 64
_LOG_RANGE = (0.0, np.log(1e13))


def trapped(model: Model, report: Inputs) -> Any:
    """Whether a trap, such as the floor, acts in the catch years."""
    acts = np.False_
    for alarm in model.alarms:
        if alarm.trap:
            acts = (report[f"first_{alarm.code}"] < NEVER) | acts
    return acts


@cache
def _balancing(model: Model) -> Kernel:
    def balance(problem: Problem, points: Array, block: Block) -> tuple[Array, Array]:
        def too_small(point: Array, inputs: Inputs) -> Any:
            report = problem.report_at(point, inputs)
            below_surveys = report["survey_residuals"].sum() > 0
            return below_surveys | trapped(model, report)

        def placed(value: Array) -> Array:
            return jnp.where(block["lever"], value, points)

        def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            grow = block.each(too_small)(placed(middle))
            return jnp.where(grow, middle, ends[0]), jnp.where(grow, ends[1], middle)

        ends = tuple(end + jnp.zeros(points.shape[1]) for end in block["lever_ends"])
        moved = placed(lax.fori_loop(0, _BISECTIONS, halve, ends)[1])
        return moved, block.each(problem.objective_at)(moved)

    return balance


def _free_levers(case: Case) -> list[int]:
    places = (case.model.names.index(name) for name in case.model.levers)
    return [at for at in places if not case.parameters[at].fixed]


def _ends(case: Case, at: int) -> Floats:
    """The range of a lever in solver coordinates, from the smallest stock to the largest."""
    model = case.model
    ends = np.array(model.problem.box(case.inputs))[:, at]
    ends = np.clip(ends, *_LOG_RANGE) if model.problem.log_scale[at] else ends
    return ends[:: model.levers[model.names[at]]]


def balanced(case: Case, points: Floats, batch: Batch) -> tuple[Floats, Floats]:
    """Each point with one parameter moved until the stock clears traps and meets the surveys.

    The objectives there come second.
    """
    free = _free_levers(case)
    lever = np.isin(np.arange(points.shape[1]), free[:1])
    batch = batch.sharing(lever=lever, lever_ends=_ends(case, free[0]) if free else np.zeros(2))
    moved, objective = run_many(_balancing(case.model), case.model.problem, points, batch)
    return moved, np.nan_to_num(objective, nan=np.inf)


def retreat(model: Model, base: Optimum) -> Retreat | None:
    """For a start from `base` that a change has left deep on the floor: a larger stock."""
    for name, sign in model.levers.items():
        if model.problem.log_scale[at := model.names.index(name)]:
            step = np.zeros(len(model.names))
            step[at] = sign * _RETREAT_STEP
            return Retreat(step, base.value + _HOPELESS)
    return None


def fresh_points(case: Case, batch: Batch, count: int) -> Floats:
    """For each row of a batch, a start that owes nothing to an earlier fit and is on no bound."""
    problem, inputs = case.model.problem, batch.merged
    defaults = [default.start for default in case.model.parameters]
    typical = np.where(inputs["prior_weight"] > 0, inputs["prior_mean"], defaults)
    inside = problem.to_point(np.clip(typical, inputs["lower"], inputs["upper"]))
    points = off_bounds(problem, np.broadcast_to(inside, (count, len(defaults))), inputs)
    moved, _ = balanced(case, problem.joint(points, case.inputs), batch)
    moved[:, : len(defaults)] = np.clip(moved[:, : len(defaults)], *problem.box(inputs))
    return moved


def _automatic_candidates(case: Case) -> Floats:
    """The prior means, and the same with the second lever anywhere in its range."""
    typical = [
        own.prior.mean if own.prior else default.start
        for own, default in zip(case.parameters, case.model.parameters, strict=True)
    ]
    inside = np.clip(typical, case.inputs["lower"], case.inputs["upper"])
    points = np.tile(case.model.problem.to_point(inside), (_CANDIDATES, 1))
    for at in _free_levers(case)[1:2]:
        small, large = _ends(case, at)
        points[1:, at] = np.linspace(small, large, _CANDIDATES + 1)[1:-1]
    return points


def _best_in_balance(case: Case, points: Floats) -> Floats:
    problem, inputs = case.model.problem, case.inputs
    moved, objective = balanced(case, problem.joint(points, inputs), Batch(inputs))
    return problem.to_natural(moved[objective.argmin()], inputs)


def automatic_start(case: Case) -> Floats:
    return _best_in_balance(case, _automatic_candidates(case))


@dataclass(frozen=True)
class Attempt:
    start: str
    optimum: Optimum


def _own_start(case: Case) -> bool:
    """Whether a start was given for this very model, and not for the stock's usual one."""
    stock, name = case.scenario.stock, case.model.name
    keys = [*case.changes, *stock.model_settings.get(name, ())]
    return any(key.startswith("start.") for key in (case.settings if stock.model == name else keys))


def attempts(case: Case, solver: str) -> list[Attempt]:
    """Fits from the given start as it is and from the automatic one.

    Unless the first is the best, the given start is tried in balance too.
    """
    problem, inputs = case.model.problem, case.inputs
    phases = [parameter.phase for parameter in case.parameters]

    def attempt(name: str, start: Floats) -> Attempt:
        return Attempt(name, minimise(problem, start, inputs, solver, phases))

    automatic = attempt(AUTOMATIC, automatic_start(case))
    if not any(key.startswith("start.") for key in case.settings):
        return [automatic]
    if case.model.random and automatic.optimum.converged and not _own_start(case):
        return [automatic]
    given = attempt(GIVEN, case.start)
    if given.optimum.converged and best([given, automatic]) is given:
        return [given, automatic]
    moved = _best_in_balance(case, problem.to_point(case.start)[None])
    return [given, attempt(MOVED, moved), automatic]


def best(tried: list[Attempt]) -> Attempt:
    """The first that converged at the lowest objective; if none did, the first to get there."""
    lowest = min(attempt.optimum.value for attempt in tried)
    level = [attempt for attempt in tried if attempt.optimum.value <= lowest + SAME_OPTIMUM]
    return next((attempt for attempt in level if attempt.optimum.converged), level[0])
