"""One fit from one start, phase by phase, with either solver."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from sealjax.engine import marginal, quasi_newton
from sealjax.engine.delta import Linearised, linearise
from sealjax.engine.least_squares import BRIEF, PATIENT, Retreat, one_round
from sealjax.engine.optimum import Optimum, examine, polish
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs, Problem
from sealjax.engine.small_fit import small_fit
from sealjax.errors import InputError

QUASI_NEWTON = "quasi-newton"
LEAST_SQUARES = "least-squares"
# The one solver for random effects, whichever is asked for.
LAPLACE = "laplace"


def _quasi_newton(problem: Problem, start: Floats, inputs: Inputs) -> Optimum:
    point = quasi_newton.solve(problem, start, inputs)
    return polish(problem, examine(problem, point, inputs), inputs)


def _least_squares(problem: Problem, start: Floats, inputs: Inputs) -> Optimum:
    """Newton's steps nearly always finish sooner than the patient round would."""
    for limits in (BRIEF, PATIENT):
        if problem.small:
            reached = small_fit(problem, start, inputs, limits)[0]
        else:
            reached = examine(problem, one_round(problem, start, inputs, limits), inputs)
        if (optimum := polish(problem, reached, inputs)).converged:
            break
        start = reached.point
    return optimum


SOLVERS: dict[str, Callable[[Problem, Floats, Inputs], Optimum]] = {
    QUASI_NEWTON: _quasi_newton,
    LEAST_SQUARES: _least_squares,
}


def default_refit_solver(problem: Problem) -> str:
    return LEAST_SQUARES if problem.objective is None else QUASI_NEWTON


def check_solver(name: str, problem: Problem | None = None) -> str:
    """The solver that will run."""
    if problem is not None and problem.random and name in (*SOLVERS, LAPLACE):
        return LAPLACE
    if name not in SOLVERS:
        raise InputError(f"There is no solver '{name}'. Choose {' or '.join(SOLVERS)}.")
    return name


def minimise(
    problem: Problem,
    start: Floats,
    inputs: Inputs,
    solver: str = QUASI_NEWTON,
    phases: Sequence[int] = (),
    near: Floats | None = None,
) -> Optimum:
    """Fit from `start`, on the natural scale. `phases` has one number for each parameter.

    Random effects start from those of the point `near`, if it has as many.
    """
    solver = check_solver(solver, problem)
    solve = marginal.fit if problem.random else SOLVERS[solver]
    start = np.clip(start, inputs["lower"], inputs["upper"])
    point = problem.to_point(start)
    if problem.random:
        point = problem.joint(point, inputs)
        if near is not None and len(near) == len(point):
            point[len(start) :] = near[len(start) :]
    for phase in sorted(set(phases))[:-1]:
        waiting = np.array(phases) > phase
        held = {side: np.where(waiting, start, inputs[side]) for side in ("lower", "upper")}
        point = solve(problem, point, {**inputs, **held}).point
    return solve(problem, point, inputs)


def refit(
    problem: Problem,
    start: Floats,
    inputs: Inputs,
    solver: str,
    near: Floats,
    retreat: Retreat | None,
) -> tuple[Optimum, Linearised]:
    """As `minimise`, from the optimum `near` of similar data, and with all that is reported."""
    if solver == LEAST_SQUARES and problem.small:
        reached, report = small_fit(problem, problem.to_point(start), inputs, retreat=retreat)
        if (optimum := polish(problem, reached, inputs)).converged:
            return optimum, linearise(
                problem, optimum, inputs, report if optimum is reached else None
            )
    optimum = minimise(problem, start, inputs, solver, near=near)
    return optimum, linearise(problem, optimum, inputs)
