"""Fit a small least-squares problem and compute its Hessian and report, in one compiled call.

For such a problem, making a call costs more than the work that is done in it.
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

# This tighter tolerance avoids a final Newton step, which would need two more calls.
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
    """Run one round of a small fit, and check convergence where it ends.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    start : ndarray
        The starting point, in solver coordinates.
    inputs : dict
        The data, bounds and priors.
    limits : Round, optional
        The limits of the round.
    retreat : Retreat, optional
        How to move away from a start whose objective is far too high.

    Returns
    -------
    tuple
        The point reached, and the result of `reported_with_derivatives` at that point.
    """
    own = solver_inputs(problem, inputs, retreat) | limits._asdict() | {"tolerance": _TOLERANCE}
    point, derivatives, report = run_one(_whole_fit, problem, start, own)
    return check_convergence(
        problem, point[None], Derivatives(*(part[None] for part in derivatives)), own
    )[0], report
