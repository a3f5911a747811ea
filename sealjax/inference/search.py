"""Where a fit starts from. A kind of model that knows better starts subclasses `Search`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.engine.backend.batching import Batch
from sealjax.engine.optimize.least_squares import Retreat
from sealjax.engine.optimize.minimise import (
    QUASI_NEWTON,
    SAME_OPTIMUM,
    minimise,
    off_bounds,
)
from sealjax.engine.optimize.optimum import Optimum
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import EFFECTS, Inputs
from sealjax.inference.model import NEVER, Model

if TYPE_CHECKING:
    from sealjax.inference.case import Case

GIVEN, MOVED, EASED, AUTOMATIC, WARM = "given", "moved", "eased", "automatic", "warm"
# After a rise in the objective of this much, other starts are worth trying.
MUCH_WORSE = 20.0


@dataclass(frozen=True)
class Attempt:
    """Where a solver ended, and the name of the start that it came from."""

    start: str
    optimum: Optimum


def best(tried: list[Attempt]) -> Attempt:
    """Return the attempt with the lowest objective. Among equals, prefer one that converged."""
    lowest = min(attempt.optimum.value for attempt in tried)
    level = [attempt for attempt in tried if attempt.optimum.value <= lowest + SAME_OPTIMUM]
    return next((attempt for attempt in level if attempt.optimum.converged), level[0])


def only_optimum(tried: list[Attempt]) -> Optimum | None:
    """Return the optimum of the attempts that were `tried`, unless they converged to several."""
    values = [attempt.optimum.value for attempt in tried if attempt.optimum.converged]
    return best(tried).optimum if values and max(values) - min(values) < SAME_OPTIMUM else None


def misled(model: Model, report: Inputs) -> Any:
    """Tell whether an alarm that misleads solvers, such as the floor, acts in the fitted years."""
    acts = np.False_
    for alarm in model.alarms:
        if alarm.misleads:
            acts = (report[f"first_{alarm.code}"] < NEVER) | acts
    return acts


def attempt(case: Case, name: str, start: Floats, solver: str) -> Attempt:
    """Fit the case from one start, which is on the natural scale, phase by phase."""
    inputs = case.search.with_starting_effects(case.model, start, case.inputs)
    phases = np.array([parameter.phase for parameter in case.parameters], int)
    random = [p.phase for p in case.model.parameters if p.random and p._levels.count]
    last = max(random, default=1)
    for phase in sorted({phase for phase in (*phases.tolist(), *random) if phase < last}):
        start, inputs = _early_phase(case, phase, phases > phase, start, inputs)
    phases = np.maximum(phases, last)
    return Attempt(name, minimise(case.model.problem, start, inputs, solver, phases.tolist()))


def _early_phase(
    case: Case, phase: int, waiting: Mask, start: Floats, inputs: Inputs
) -> tuple[Floats, Inputs]:
    """Fit a `phase` in which some random effects are held, as the `waiting` scalars are.

    Return the start and the inputs for the next phase. If this one fails, they stay as they were.
    """
    model, count = case.model, len(start)
    random = [p for p in model.parameters if p.random]
    late = {p.name: p for p in random if p.phase > phase and p._levels.count}
    stage = model.variant(
        [replace(p, fixed=True) if p.name in late else p for p in model.parameters], model.reml
    )
    effects, ends = inputs[EFFECTS].copy(), np.cumsum([p._levels.count for p in random])
    levels = dict(zip((p.name for p in random), np.split(effects, ends[:-1]), strict=True))
    is_early = np.repeat([p.name not in late for p in random], np.diff(ends, prepend=0))
    start = np.clip(start, inputs["lower"], inputs["upper"])
    own = {**inputs, EFFECTS: effects[is_early]}
    own |= {side: np.where(waiting, start, inputs[side]) for side in ("lower", "upper")}
    for p in late.values():
        own[p._held_key] = p._levels.expanded(np, levels[p.name], inputs.get(p._held_key))
    if not (own["lower"] < own["upper"]).any():
        return start, inputs
    optimum = minimise(stage.problem, start, own, QUASI_NEWTON)
    if not np.isfinite(optimum.value):
        return start, inputs
    effects[is_early] = optimum.point[count:]
    return stage.problem.to_natural(optimum.point, own), {**inputs, EFFECTS: effects}


class Search:
    """The search of a model that knows only the start that was given."""

    def first_solver(self, model: Model) -> str:
        """Return the solver of a fit that has no earlier fit to start from."""
        return QUASI_NEWTON

    def attempts(self, case: Case, solver: str) -> list[Attempt]:
        """Return the fits from every start that a fresh fit tries."""
        tried, problem = [attempt(case, GIVEN, case.start, solver)], case.model.problem
        if not (tried[0].optimum.converged or problem.random or solver == QUASI_NEWTON):
            tried.append(attempt(case, GIVEN, case.start, QUASI_NEWTON))
        return tried

    def with_starting_effects(self, model: Model, start: Floats, inputs: Inputs) -> Inputs:
        """Return the `inputs`, with starts for the random effects that suit the `start`."""
        return inputs

    def within_reach(self, case: Case, start: Floats) -> Floats:
        """Return the `start`, or a point nearby if no solver could take a step from it."""
        return start

    def has_strayed(self, model: Model, optimum: Optimum, searched: Optimum | None) -> bool:
        """Tell whether a warm start's `optimum` is too far from the `searched` one to trust."""
        return False

    def tries_rows_alone(self, model: Model) -> bool:
        """Tell whether a row that a batch could not fit gets a whole search of its own."""
        return True

    def retreat(self, model: Model, base: Optimum) -> Retreat | None:
        """Return the step that rescues a start from `base` after a change has made it hopeless."""
        return None

    def fresh_points(self, case: Case, batch: Batch, count: int) -> Iterator[Floats]:
        """Yield starts that do not depend on an earlier fit, with a row for each in `batch`."""
        problem, inputs = case.model.problem, batch.merged
        start = np.clip(self.typical(case, inputs), inputs["lower"], inputs["upper"])
        points = np.broadcast_to(problem.to_point(start), (count, len(problem.names)))
        yield problem.joint(off_bounds(problem, points, inputs), case.inputs)

    def typical(self, case: Case, inputs: Inputs) -> Floats:
        """Return the values of the parameters that `fresh_points` begin from."""
        declared = np.array([scalar.start for scalar in case.model.scalars])
        return np.where([parameter.fixed for parameter in case.parameters], declared, case.start)

    def second_points(self, case: Case, points: Floats, batch: Batch) -> Iterator[Floats]:
        """Yield other starts for the rows of a batch that went wrong from `points`."""
        return self.fresh_points(case, batch, len(points))
