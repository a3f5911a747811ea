"""Run one fit from one start, phase by phase, with any of the solvers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from sealjax.engine.backend.batching import Batch
from sealjax.engine.delta import Linearised, linearise
from sealjax.engine.laplace import marginal
from sealjax.engine.optimize import joint_mode, quasi_newton
from sealjax.engine.optimize.least_squares import LONG_ROUND, STANDARD_ROUND, Retreat, one_round
from sealjax.engine.optimize.optimum import Optimum, examine, on_bounds, polish, polish_all
from sealjax.engine.optimize.small_fit import small_fit
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs, Problem
from sealjax.errors import InputError

QUASI_NEWTON = "quasi-newton"
LEAST_SQUARES = "least-squares"
NEWTON = "newton"
# A problem with random effects always uses one of these solvers, whichever one is asked for.
LAPLACE, JOINT_MODE = "laplace", "joint-mode"
# Two optima count as the same if their objectives differ by less than this.
SAME_OPTIMUM = 1e-6

_NEWTON_STEPS = 25
_MOST_SADDLES = 5
_SCALES_INSIDE = 5.0
_TOUCHING_IN_SES = 1e-6


def _quasi_newton(problem: Problem, start: Floats, inputs: Inputs) -> Optimum:
    point = quasi_newton.solve(problem, start, inputs)
    return polish(problem, examine(problem, point, inputs), inputs)


def _least_squares(problem: Problem, start: Floats, inputs: Inputs) -> Optimum:
    """Fit by a standard round and then Newton steps, and add a long round only if those fail.

    The Newton steps nearly always finish sooner than the long round would.
    """
    for limits in (STANDARD_ROUND, LONG_ROUND):
        if problem.small:
            reached = small_fit(problem, start, inputs, limits)[0]
        else:
            reached = examine(problem, one_round(problem, start, inputs, limits), inputs)
        if (optimum := polish(problem, reached, inputs)).converged:
            break
        start = reached.point
    return optimum


def _newton(problem: Problem, start: Floats, inputs: Inputs) -> Optimum:
    """Fit by Newton's method, and try the quasi-Newton solver if that does not converge.

    Newton's method needs few steps from near the optimum, but can stall far from it.
    """
    (optimum,) = polish_all(problem, start[None], Batch(inputs), _NEWTON_STEPS)
    if (optimum := polish(problem, optimum, inputs)).converged:
        return optimum
    return lower_of(optimum, _quasi_newton(problem, start, inputs))


SOLVERS: dict[str, Callable[[Problem, Floats, Inputs], Optimum]] = {
    QUASI_NEWTON: _quasi_newton,
    LEAST_SQUARES: _least_squares,
    NEWTON: _newton,
}


def quickest_solver(problem: Problem) -> str:
    """Return the name of the fastest solver for `problem` when the start is near the optimum."""
    return LEAST_SQUARES if problem.suits_least_squares else NEWTON


def check_solver(name: str, problem: Problem | None = None) -> str:
    """Check the name of a solver, and replace it if the problem needs another solver.

    Parameters
    ----------
    name : str
        The solver that was asked for.
    problem : Problem, optional
        The problem that will be fitted, if it is known.

    Returns
    -------
    str
        The name of the solver that will run.
    """
    if problem is not None and problem.random:
        own = JOINT_MODE if problem.joint_mode else LAPLACE
        if name in (*SOLVERS, own):
            return own
    if name not in SOLVERS:
        raise InputError(f"There is no solver '{name}'. Choose {' or '.join(SOLVERS)}.")
    if name == LEAST_SQUARES and problem is not None and problem.objective is not None:
        return NEWTON
    return name


def minimise(
    problem: Problem,
    start: Floats,
    inputs: Inputs,
    solver: str = QUASI_NEWTON,
    phases: Sequence[int] = (),
    near: Floats | None = None,
    search: bool = True,
    guess: Floats | None = None,
) -> Optimum:
    """Fit a problem from one start.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    start : ndarray
        The starting values of the parameters, on the natural scale.
    inputs : dict
        The data, bounds and priors.
    solver : str, optional
        The name of the solver.
    phases : sequence of int, optional
        For each parameter, the phase in which it is first estimated.
    near : ndarray, optional
        A point whose random effects are used as starting values, if it has the right number of
        them.
    search : bool, optional
        Whether to try more starts for a parameter that stays on the bound where it began. These
        starts are inside the bound.
    guess : ndarray, optional
        The covariance of a similar fit, which makes the search for a joint mode shorter.

    Returns
    -------
    Optimum
        The best point that was found, which may not have converged.
    """
    solver = check_solver(solver, problem)
    solve = marginal.fit if problem.random else SOLVERS[solver]
    if problem.joint_mode:
        solve = partial(joint_mode.fit, guess=guess)
    start = np.clip(start, inputs["lower"], inputs["upper"])
    point = problem.to_point(start)
    if not (problem.names or problem.random):
        return examine(problem, point, inputs)
    if problem.random:
        point = problem.joint(point, inputs)
        if near is not None and len(near) == len(point):
            point[len(start) :] = near[len(start) :]
    for phase in sorted(set(phases))[:-1]:
        waiting = np.array(phases) > phase
        held = {side: np.where(waiting, start, inputs[side]) for side in ("lower", "upper")}
        point = solve(problem, point, {**inputs, **held}).point
    optimum = solve(problem, point, inputs)
    for other in _starts_off_bounds(problem, point, optimum, inputs) if search else ():
        optimum = lower_of(optimum, solve(problem, other, inputs))
    for other in _starts_on_near_bounds(problem, optimum, inputs) if solver == LAPLACE else ():
        on_bound = solve(problem, other, inputs)
        if on_bound.converged and on_bound.value < optimum.value + SAME_OPTIMUM:
            optimum = on_bound
    for _ in range(_MOST_SADDLES):
        if not optimum.saddle:
            break
        saddle = optimum
        for other in _starts_off_saddle(problem, saddle, inputs):
            optimum = lower_of(optimum, solve(problem, other, inputs))
        if optimum is saddle:
            break
    return optimum


def lower_of(first: Optimum, second: Optimum) -> Optimum:
    """Choose the better of two optima.

    Parameters
    ----------
    first : Optimum
        The optimum that is preferred if the two are equally good.
    second : Optimum
        The other optimum.

    Returns
    -------
    Optimum
        The second if it is lower, or if it is equally low and is the only one that converged.
        Otherwise the first.
    """
    margin = SAME_OPTIMUM if second.converged and not first.converged else -SAME_OPTIMUM
    return second if second.value < first.value + margin else first


def off_bounds(
    problem: Problem, points: Floats, inputs: Inputs, distance: Floats | None = None
) -> Floats:
    """Move each parameter that is on a bound into its range, but not beyond the middle.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    points : ndarray
        One or more points in solver coordinates, with the parameters on the last axis.
    inputs : dict
        The data, bounds and priors.
    distance : ndarray, optional
        How far to move each parameter. The default is 1 on a log scale, and otherwise the
        parameter's size but at least 1.

    Returns
    -------
    ndarray
        A copy of the points, with those parameters moved.
    """
    lower, upper = problem.box(inputs)
    count, moved = len(problem.names), points.copy()
    own = points[..., :count]
    if distance is None:
        distance = np.where(problem.logged, 1, np.maximum(np.abs(own), 1))
    inward = np.where(own <= lower, 1, -1) * np.minimum(distance, (upper - lower) / 2)
    moved[..., :count] += np.where(on_bounds(problem, points, inputs), inward, 0)
    return moved


def _starts_off_bounds(
    problem: Problem, start: Floats, optimum: Optimum, inputs: Inputs
) -> Iterator[Floats]:
    """Yield other starts for the parameters that began on a bound and never left it.

    Such a parameter may be in a local optimum. Its scale is not known, so one start is a unit
    inside the bound, and the other is at a distance that is taken from the Hessian.
    """
    count = len(problem.names)
    stayed = on_bounds(problem, start, inputs) & (optimum.point[:count] == start[:count])
    if stayed.any():
        point = optimum.point if np.isfinite(optimum.value) else start
        size = np.where(problem.logged, 1, np.maximum(np.abs(start[:count]), 1))
        yield off_bounds(problem, point, inputs, stayed * size)
        if optimum.scale is not None:
            reach = np.minimum(_SCALES_INSIDE * optimum.scale, np.where(problem.logged, 3, 1e9))
            yield off_bounds(problem, point, inputs, stayed * reach)


def _starts_on_near_bounds(problem: Problem, optimum: Optimum, inputs: Inputs) -> Iterator[Floats]:
    """Yield the optimum with each parameter that all but touches a bound put on it, if any does.

    The objective is level where the SD of random effects is 0. So rounding alone decides whether a
    fit ends there, and is flagged, or just short of it.
    """
    if not optimum.converged:
        return
    count, point = len(problem.names), optimum.point.copy()
    own, (lower, upper) = point[:count], problem.box(inputs)
    nearest = np.where(own - lower < upper - own, lower, upper)
    scale = np.minimum(np.sqrt(np.abs(optimum.covariance.diagonal()[:count])), upper - lower)
    reach = _TOUCHING_IN_SES * np.minimum(scale, 1)
    if (touching := optimum.free & (own != nearest) & (np.abs(own - nearest) < reach)).any():
        own[touching] = nearest[touching]
        yield point


def _starts_off_saddle(problem: Problem, saddle: Optimum, inputs: Inputs) -> Iterator[Floats]:
    """Yield a start on each side of a saddle point, since no solver leaves a zero gradient."""
    assert saddle.scale is not None
    count = len(problem.names)
    step = saddle.min_eigenvector * saddle.scale * saddle.free / np.sqrt(-saddle.min_eigenvalue)
    step /= max(1.0, np.abs(step * problem.logged).max())
    # From an SD of 0, the two directions are mirror images. The positive one is wanted, so it is
    # tried first.
    step *= np.sign(step[np.abs(saddle.min_eigenvector).argmax()])
    for side in (1, -1):
        point = saddle.point.copy()
        point[:count] = np.clip(point[:count] + side * step, *problem.box(inputs))
        if (point != saddle.point).any():
            yield point


def refit(
    problem: Problem,
    start: Floats,
    inputs: Inputs,
    solver: str,
    near: Optimum,
    retreat: Retreat | None,
) -> tuple[Optimum, Linearised]:
    """Fit a problem from the optimum of similar data, and compute its reported values.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    start : ndarray
        The starting values of the parameters, on the natural scale.
    inputs : dict
        The data, bounds and priors.
    solver : str
        The name of the solver.
    near : Optimum
        The earlier optimum, which gives the random effects' starting values.
    retreat : Retreat or None
        How to move away from a start whose objective is far too high.

    Returns
    -------
    tuple
        The optimum, and the reported values with their Jacobians.
    """
    if solver == LEAST_SQUARES and problem.small and problem.names:
        reached, report = small_fit(problem, problem.to_point(start), inputs, retreat=retreat)
        if (optimum := polish(problem, reached, inputs)).converged:
            return optimum, linearise(
                problem, optimum, inputs, report if optimum is reached else None
            )
    optimum = minimise(problem, start, inputs, solver, near=near.point, guess=near.covariance)
    return optimum, linearise(problem, optimum, inputs)
