"""A least-squares fit of a small problem, its Hessian and its report, in one compiled call.

For such a problem a call costs more than the work in it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sealjax.engine.backend.batching import Block, run_one
from sealjax.engine.derivatives import Derivatives, reported_with_derivatives, with_hessian
from sealjax.engine.optimize.gauss_newton import iterate
from sealjax.engine.optimize.least_squares import STANDARD_ROUND, Retreat, Round, solver_inputs
from sealjax.engine.optimize.optimum import Optimum, check_convergence
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs, Problem

if TYPE_CHECKING:
    from jax import Array

# Going on a little further spares a Newton step, and so two more calls.
_TOLERANCE = 1e-13


def _whole_fit(problem: Problem, start: Array, block: Block) -> tuple[Any, ...]:
    points = iterate(problem, start, block).points
    derivatives = with_hessian(problem, points, block)
    return points, derivatives, reported_with_derivatives(problem, points, block)


def small_fit(
    problem: Problem,
    start: Floats,
    inputs: Inputs,
    limits: Round = STANDARD_ROUND,
    retreat: Retreat | None = None,
) -> tuple[Optimum, Any]:
    """Where one round ends, and what `reported_with_derivatives` gives there."""
    own = solver_inputs(problem, inputs, retreat) | limits._asdict() | {"tolerance": _TOLERANCE}
    point, derivatives, report = run_one(_whole_fit, problem, start, own)
    return check_convergence(
        problem, point[None], Derivatives(*(part[None] for part in derivatives)), own
    )[0], report
