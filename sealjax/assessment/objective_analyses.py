"""Profiles, batched refits and sampling of a user's own objective."""

from __future__ import annotations

import warnings

import numpy as np

from sealjax.assessment import posterior
from sealjax.assessment.objective_solution import Solved, checked_data
from sealjax.assessment.output import Table
from sealjax.assessment.profile import checked_level, end_warnings
from sealjax.engine import marginal
from sealjax.engine.declared import DATA, FrozenObjective, users_data
from sealjax.engine.derivatives import reported
from sealjax.engine.lanes import Batch, join, run_many
from sealjax.engine.minimise import SAME_OPTIMUM, minimise, off_bounds
from sealjax.engine.optimum import Optimum, at_edge, examine_all, on_bounds
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Problem, prior_constant
from sealjax.engine.profile import Profiler, rise_for
from sealjax.engine.workers import Arrays, Runner
from sealjax.errors import InputError, suggestion

_NEWTON_ROUNDS = 25


def profile(solved: Solved, name: str, level: float) -> tuple[Table, float, float, list[str]]:
    """The curve, the ends of the interval, and any doubts."""
    label, *others = solved.elements(name)
    if others:
        raise InputError(f"A profile is of one number, such as {label}.")
    problem, (key, at) = solved.problem, solved.places[label]
    rise = rise_for(checked_level(level))
    solved.require_convergence("A profile")
    own = next((p for p in solved.parameters if p.name == key), None)
    if own.fixed if own else not solved.errors[key][at] > 0:
        raise InputError(f"{label} is fixed in this fit, so it has no profile.")
    positive = bool(own and own.log_scale)
    start = np.array([parameter.start for parameter in solved.parameters])
    profiler = Profiler(
        problem, solved.inputs, solved.optimum, solved.report, key, at, positive, start
    )
    points, lower, upper = profiler.curve(rise)
    rises = np.array([point.rise for point in points])
    table = {
        label: [point.value for point in points],
        "objective": solved.objective + rises,
        "rise": rises,
        "converged": [point.converged for point in points],
    }
    doubts = ["The profile found a better fit. Start from there."] * bool(
        (rises < -SAME_OPTIMUM).any()
    )
    low, high = (end.value if end.closed else np.nan for end in (lower, upper))
    failed = sum(not point.converged for point in points)
    return table, low, high, [*end_warnings(lower, upper, failed), *doubts]


def _columns(solved: Solved, points: Floats, batch: Batch) -> Table:
    report = run_many(reported, solved.problem, points, batch)
    natural = solved.problem.to_natural(points, solved.inputs)
    report.update(zip(solved.problem.names, natural.T, strict=True))
    return {label: report[key][(slice(None), *at)] for label, (key, at) in solved.places.items()}


def _newton(problem: Problem, points: Floats, batch: Batch) -> list[Optimum]:
    """All rows at once. A step that fails to descend is halved."""
    optima, lengths = examine_all(problem, points, batch), np.ones(len(points))
    for _ in range(_NEWTON_ROUNDS):
        rows = np.flatnonzero([1e-15 < optimum.decrement < np.inf for optimum in optima])
        if not len(rows):
            break
        trials = np.array([optima[row].point + lengths[row] * optima[row].step for row in rows])
        found = examine_all(problem, np.clip(trials, *problem.box(batch.shared)), batch.take(rows))
        for row, there in zip(rows, found, strict=True):
            better = there.value < optima[row].value + 1e-11 * (1 + abs(there.value))
            optima[row], lengths[row] = (there, 1) if better else (optima[row], lengths[row] / 2)
    return optima


def _varying(solved: Solved, data: object) -> tuple[Batch, int]:
    varying = checked_data(data)
    known = [key.removeprefix(DATA) for key in solved.inputs if key.startswith(DATA)]
    for key, rows in varying.items():
        name = key.removeprefix(DATA)
        if name not in known:
            raise InputError(f"The fit has no data '{name}'.{suggestion(name, known)}")
        if not rows.ndim or rows.shape[1:] != solved.inputs[key].shape:
            raise InputError(
                f"The data '{name}' need a row of shape {solved.inputs[key].shape} for each set, "
                f"but their shape is {rows.shape}."
            )
    counts = {len(rows) for rows in varying.values()}
    if len(counts) != 1 or 0 in counts:
        raise InputError("Give at least one array of data, all with the same number of rows.")
    return Batch(solved.inputs, varying), counts.pop()


def refits(solved: Solved, version: FrozenObjective, data: object) -> Table:
    problem, base = solved.problem, solved.optimum.point
    whole, count = _varying(solved, data)
    solved.require_convergence("A batch of refits")
    estimates = {name: solved.shaped(name, "estimate") for name in version.names}
    version.check(estimates, users_data(solved.inputs), users_data(whole.varying))
    start = np.array([parameter.start for parameter in solved.parameters])
    fresh = off_bounds(
        problem, problem.joint(problem.to_point(start), solved.inputs), solved.inputs
    )
    edge = at_edge(problem, solved.optimum, solved.inputs)

    def fit_from(point: Floats, batch: Batch, count: int) -> tuple[Floats, ...]:
        points = np.tile(point, (count, 1))
        if problem.random:
            return marginal.solve(problem, points, batch, base)
        found = ((o.point, o.value, o.converged) for o in _newton(problem, points, batch))
        return tuple(map(np.array, zip(*found, strict=True)))

    def work(rows: range) -> Arrays:
        batch = whole.take(slice(rows.start, rows.stop))
        points, values, converged = fit_from(base, batch, len(rows))
        stuck = np.flatnonzero(on_bounds(problem, points, solved.inputs).any(axis=1) | edge)
        if len(stuck):
            others = fit_from(fresh, batch.take(stuck), len(stuck))
            better = others[1] < values[stuck] - SAME_OPTIMUM
            for column, other in zip((points, values, converged), others, strict=True):
                column[stuck[better]] = other[better]
        for row in np.flatnonzero(~converged).tolist():
            again = minimise(problem, start, batch.row(row))
            points[row], values[row], converged[row] = again.point, again.value, again.converged
        on_bound = on_bounds(problem, points, solved.inputs).any(axis=1)
        return {"points": points, "values": values, "converged": converged, "on_bound": on_bound}

    fits = join(Runner().suited_to(problem).map(work, count))
    numbers = {"objective": fits["values"] + prior_constant(solved.inputs)}
    numbers |= _columns(solved, fits["points"], whole)
    return {
        "data set": range(count),
        **{key: fits[key] for key in ("converged", "on_bound")},
        **{key: np.where(fits["converged"], column, np.nan) for key, column in numbers.items()},
    }


def sample(
    solved: Solved, draws: int, chains: int, warmup: int, seed: int, target_accept: float
) -> tuple[Table, list[str]]:
    plan = posterior.checked_plan(draws, chains, warmup, seed, target_accept)
    solved.require_convergence("Sampling")
    runner = Runner()
    record = posterior.run_chains(solved.problem, solved.optimum, solved.inputs, plan, runner)
    columns = _columns(solved, record["points"], Batch(solved.inputs))
    free = {
        p.name: columns[p.name].reshape(plan.chains, -1) for p in solved.parameters if not p.fixed
    }
    doubts = posterior.faults(posterior.diagnose(free), record["diverging"], 0)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)
    number = np.arange(plan.chains * plan.draws)
    own = {"draw": number, "chain": number // plan.draws, "diverging": record["diverging"]}
    return own | columns, doubts
