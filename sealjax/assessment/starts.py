"""Starts that are clear of the population floor, and the search among them for the optimum.

Where the floor acts, the modelled pups are just the catch, and the objective no longer points
to the optimum. Most fits that fail, in any program, start there.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sealjax.assessment.case import Case
from sealjax.engine.derivatives import reported
from sealjax.engine.lanes import Batch, run
from sealjax.engine.minimise import minimise
from sealjax.engine.optimum import Optimum
from sealjax.engine.parameters import Floats, Mask

GIVEN, MOVED, AUTOMATIC, WARM = "given", "moved", "automatic", "warm"

# Optima whose objectives are closer than this are the same one.
SAME_OPTIMUM = 1e-6

_BISECTIONS = 24
_LOG_RANGE = (0.0, np.log(1e13))


def trapped(case: Case, report: dict[str, Any]) -> Mask:
    """Whether a trap, such as the floor, acts in the catch years."""
    acts = np.zeros(np.shape(report["D"]), bool)
    for alarm in case.model.alarms:
        if alarm.trap:
            acts |= report[f"first_{alarm.code}"] < case.scenario.timeline.now
    return acts


def balanced(case: Case, points: Floats, batch: Batch) -> Floats:
    """Each point with one parameter moved until the stock clears traps and meets the surveys."""
    model, problem = case.model, case.model.problem
    free = [name for name in model.levers if not case.parameters[model.names.index(name)].fixed]
    if not free:
        return points
    at, direction = model.names.index(free[0]), model.levers[free[0]]
    ends = np.array([side[..., at] + np.zeros(len(points)) for side in problem.box(batch.merged)])
    small, large = (np.clip(ends, *_LOG_RANGE) if problem.log_scale[at] else ends)[::direction]
    points = points.copy()
    for _ in range(_BISECTIONS):
        middle = points[:, at] = (small + large) / 2
        report = run(reported, problem, points, batch)
        with np.errstate(invalid="ignore"):
            too_small = trapped(case, report) | (report["survey_residuals"].sum(axis=1) > 0)
        small, large = np.where(too_small, middle, small), np.where(too_small, large, middle)
    points[:, at] = large
    return points


@dataclass(frozen=True)
class Attempt:
    start: str
    optimum: Optimum


def attempts(case: Case, solver: str) -> list[Attempt]:
    """Fits from the given start as it is and from the priors in balance.

    Unless the first is the best, the given start is tried in balance too.
    """
    problem, inputs = case.model.problem, case.inputs
    phases = [parameter.phase for parameter in case.parameters]

    def attempt(name: str, start: Floats) -> Attempt:
        if name != GIVEN:
            point = problem.to_point(np.clip(start, inputs["lower"], inputs["upper"]))
            start = problem.to_natural(balanced(case, point[None], Batch(inputs))[0], inputs)
        return Attempt(name, minimise(problem, start, inputs, solver, phases))

    typical = [
        own.prior.mean if own.prior else default.start
        for own, default in zip(case.parameters, case.model.parameters, strict=True)
    ]
    automatic = attempt(AUTOMATIC, np.array(typical))
    if not any(key.startswith("start.") for key in case.settings):
        return [automatic]
    given = attempt(GIVEN, case.start)
    if given.optimum.converged and best([given, automatic]) is given:
        return [given, automatic]
    return [given, attempt(MOVED, case.start), automatic]


def best(tried: list[Attempt]) -> Attempt:
    """The first that converged at the lowest objective; if none did, the first to get there."""
    lowest = min(attempt.optimum.value for attempt in tried)
    level = [attempt for attempt in tried if attempt.optimum.value <= lowest + SAME_OPTIMUM]
    return next((attempt for attempt in level if attempt.optimum.converged), level[0])
