"""Find which of the user's loaded models a saved result was made with.

A name proves nothing, and a digest of the traced program changes with the version of JAX. So a
model is accepted only if it gives the numbers that were saved.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sealjax.engine.backend.batching import run_one
from sealjax.engine.derivatives import reported_with_derivatives
from sealjax.inference.solution import Solution

_TOLERANCE = 1e-6


def _series(solution: Solution, report: dict[str, Any]) -> dict[str, Any]:
    case = solution.case
    years = len(case.scenario.timeline.years)
    return {name: report[name][..., :years] for name in ("pups", "one_plus", *case.model.series)}


def _run(solution: Solution, point: Any, inputs: Any) -> list[dict[str, Any]]:
    found = run_one(reported_with_derivatives, solution.case.model.problem, point, inputs)
    return [_series(solution, part) for part in found]


def trial_run(solution: Solution) -> dict[str, Any]:
    """The model's series at other parameters and catches, where two models may part."""
    point, inputs = solution.optimum.point, solution.case.inputs
    moved = point + 0.01 * np.cos(np.arange(len(point))) ** 2
    hunted = {**inputs, **{key: inputs[key] + 10.0 for key in ("past_catch", "future_catch")}}
    return _run(solution, moved, hunted)[0]


def _agree(saved: dict[str, Any], found: dict[str, Any]) -> bool:
    def close(old: Any, new: Any) -> bool:
        # A derivative may be zero but for rounding, so allow for the size of its row.
        size = np.abs(old).max(axis=-1, keepdims=True, where=np.isfinite(old), initial=0.0)
        slack = _TOLERANCE * size * (1 if old.ndim > 1 else 1e-6)
        return old.shape == new.shape and np.allclose(new, old, _TOLERANCE, slack, equal_nan=True)

    return saved.keys() == found.keys() and all(close(saved[key], found[key]) for key in saved)


def gives_saved_numbers(solution: Solution, trial: dict[str, Any] | None) -> bool:
    """`trial` is the saved `trial_run`, which the results of sealjax 0.1.0 may lack.

    The objective follows from the pups and the stored inputs, so it needs no check of its own.
    """
    case, report = solution.case, solution.report
    if case.model.names != tuple(parameter.name for parameter in case.parameters):
        return False
    values, derivatives = _run(solution, solution.optimum.point, case.inputs)
    return (
        _agree(_series(solution, report.values), values)
        and _agree(_series(solution, report.derivatives), derivatives)
        and (trial is None or _agree(trial, trial_run(solution)))
    )
