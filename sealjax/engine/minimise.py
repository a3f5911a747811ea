"""One fit from one start, phase by phase, with either solver."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from sealjax.engine import least_squares, marginal, quasi_newton
from sealjax.engine.lanes import Batch
from sealjax.engine.optimum import Optimum, polish
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs, Problem
from sealjax.errors import InputError

QUASI_NEWTON = "quasi-newton"
LEAST_SQUARES = "least-squares"
# The one solver for random effects, whichever is asked for.
LAPLACE = "laplace"


def _least_squares(problem: Problem, start: Floats, inputs: Inputs) -> Floats:
    point: Floats = least_squares.solve(problem, start[None], Batch(inputs)).points[0]
    return point


def _laplace(problem: Problem, start: Floats, inputs: Inputs) -> Floats:
    return marginal.fit(problem, start, inputs).point


SOLVERS: dict[str, Callable[[Problem, Floats, Inputs], Floats]] = {
    QUASI_NEWTON: quasi_newton.solve,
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
    solve = _laplace if problem.random else SOLVERS[solver]
    start = np.clip(start, inputs["lower"], inputs["upper"])
    point = problem.to_point(start)
    if problem.random:
        point = problem.joint(point, inputs)
        if near is not None and len(near) == len(point):
            point[len(start) :] = near[len(start) :]
    for phase in sorted(set(phases))[:-1]:
        waiting = np.array(phases) > phase
        held = {side: np.where(waiting, start, inputs[side]) for side in ("lower", "upper")}
        point = solve(problem, point, {**inputs, **held})
    if problem.random:
        return marginal.fit(problem, point, inputs)
    if solver == LEAST_SQUARES:
        # Newton's steps nearly always finish sooner than the solver's long last round.
        point = least_squares.solve(problem, point[None], Batch(inputs), patient=False).points[0]
        if (optimum := polish(problem, point, inputs)).converged:
            return optimum
    return polish(problem, solve(problem, point, inputs), inputs)
