"""Fit a block of a sweep's scenarios as one batch, with standard errors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from sealjax.engine.backend.batching import Batch, run
from sealjax.engine.backend.workers import Arrays, warm_up
from sealjax.engine.derivatives import reported_with_derivatives, with_hessian
from sealjax.engine.laplace.batched import runs_singly
from sealjax.engine.optimize.batch import fit_batch, solve_batch
from sealjax.engine.optimize.convergence import FitWarning
from sealjax.engine.optimize.minimise import SAME_OPTIMUM
from sealjax.engine.optimize.optimum import Optimum, on_bounds
from sealjax.errors import InputError
from sealjax.inference.batches.reports import Reports, reports, stacked
from sealjax.inference.case import Case
from sealjax.inference.solution import Solution, is_poor_start, is_restarted, may_be_local, solve
from sealjax.settings.changes import Settings, in_brief, written


class Outcomes:
    """What a sweep works out for each scenario beyond its fit. By default that is nothing."""

    def of(self, cases: list[Case], optima: list[Optimum], batch: Batch) -> Arrays:
        """Return arrays with a row for each scenario."""
        return {}

    def warm_up_jobs(self, base: Solution, batch: Batch) -> list[Callable[[], object]]:
        """Return calls that compile what `of` will need."""
        return []


def case_of(base: Case, changes: Settings) -> Case:
    """Return a scenario's case, by the same route as a refit's."""
    try:
        case = base.with_changes(changes)
        if case.model.names != base.model.names:
            raise InputError(
                "A sweep's scenarios must all have the fit's parameters. Fit the model with all of "
                "them, and then vary fix.NAME."
            )
        if case.model.switches and case.derived != base.derived:
            raise InputError(
                "A sweep's scenarios must all report the same numbers as the fit. Report them for "
                "every value of the switch, or make a fit for each value."
            )
        return case
    except InputError as error:
        shown = ", ".join(f"{key}={written(value)}" for key, value in in_brief(changes).items())
        raise InputError(f"In the scenario {shown}: {error}") from None


def other_models(base: Case, scenarios: Sequence[Settings]) -> list[str]:
    """Return the identities of the models that scenarios choose by a size or a switch.

    They may run parts of the user's code that the fit itself never ran.
    """
    keys = tuple(f"data.{name}." for name in base.model.switches)
    choosing = (
        changes
        for changes in (scenarios if keys else ())
        if "data" in changes or any(f"{key}.".startswith(keys) for key in changes)
    )
    cases = {case.model: case for case in (case_of(base, changes) for changes in choosing)}
    return [model.identity(case.inputs) for model, case in cases.items()]


def joined(parts: Sequence[Arrays]) -> Arrays:
    """Join the arrays of several blocks. Shorter trajectories are padded with NaN."""
    width = max(part["series"].shape[-1] for part in parts)

    def widened(key: str, array: np.ndarray) -> np.ndarray:
        short = width - array.shape[-1] if key == "series" else 0
        return (
            np.pad(array, [(0, 0)] * 3 + [(0, short)], constant_values=np.nan) if short else array
        )

    return {key: np.concatenate([widened(key, part[key]) for part in parts]) for key in parts[0]}


def fit_scenarios(
    base: Solution, scenarios: Sequence[Settings], singly: bool, outcomes: Outcomes
) -> Arrays:
    """Fit the scenarios in batches of those that can share compiled code, or each `singly`."""
    cases = [case_of(base.case, changes) for changes in scenarios]
    groups: dict[object, list[int]] = {}
    for row, case in enumerate(cases):
        groups.setdefault(case.prepared.layout, []).append(row)
    parts = [
        _fit_alike(base, [cases[row] for row in rows], singly, outcomes) for rows in groups.values()
    ]
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate(list(groups.values())))
    return {key: column[order] for key, column in joined(parts).items()}


def _examined(
    cases: list[Case], optima: list[Optimum], batch: Batch
) -> tuple[Reports, list[Arrays], list[list[FitWarning]]]:
    """Return the fits' reports as columns and as rows, and each fit's warnings."""
    found = reports(cases[0], optima, batch)
    columns = (column.tolist() if column.ndim == 1 else column for column in found.values.values())
    rows = [dict(zip(found.values, row, strict=True)) for row in zip(*columns, strict=True)]
    names = cases[0].model.names
    errors = np.reshape([found.errors[name] for name in names], (len(names), len(cases))).T
    each = zip(cases, optima, rows, errors, strict=True)
    return found, rows, [list(case.warnings(optimum, row, se)) for case, optimum, row, se in each]


def _compile_together(base: Solution, cases: list[Case], batch: Batch, outcomes: Outcomes) -> None:
    """Compile the kernels side by side, by running each on one scenario."""
    model, point, one = cases[0].model, base.optimum.point[None], batch.take(slice(1))
    short = cases[0].batched(one, cases)
    jobs: list[Callable[[], object]] = [
        partial(run, with_hessian, model.problem, point, one),
        partial(solve_batch, model.problem, point, one),
        partial(run, reported_with_derivatives, model.problem, point, short),
        *outcomes.warm_up_jobs(base, short),
    ]
    warm_up((model, *batch.varying, *(array.shape for array in short.merged.values())), jobs)


def _from_base(base: Solution, cases: list[Case], batch: Batch) -> list[Optimum]:
    case, problem = cases[0], cases[0].model.problem
    own = base.optimum.point[: len(problem.names)]
    points = problem.joint(np.clip(own, *problem.box(batch.merged)), case.inputs)
    if problem.random and points.shape[1] == len(base.optimum.point):
        points[:, len(own) :] = base.optimum.point[len(own) :]
    if problem.suits_least_squares:
        retreat = case.search.retreat(case.model, base.optimum)
        points = solve_batch(problem, points, batch, retreat=retreat).points
    return fit_batch(problem, points, batch, base.curvature_guess)


def _by_parameters(cases: list[Case], test: Callable[[Case], bool]) -> list[bool]:
    """Apply a test of the parameters' settings to each case, once for those that share them."""
    distinct = {id(case.parameters): case for case in cases}
    results = {key: test(case) for key, case in distinct.items()}
    return [results[id(case.parameters)] for case in cases]


def _improved_by_fresh_start(
    base: Solution, cases: list[Case], optima: list[Optimum], batch: Batch
) -> set[int]:
    """Return the rows with a poor start or an end on a bound that a fresh start improves."""
    problem, points = cases[0].model.problem, np.array([optimum.point for optimum in optima])
    poor_start = np.array(_by_parameters(cases, partial(is_poor_start, base)))
    rows = np.flatnonzero(on_bounds(problem, points, batch.merged).any(axis=1) | poor_start)
    improved: set[int] = set()
    if len(rows):
        part, reached = batch.take(rows), np.array([optima[row].value for row in rows])
        guess = base.curvature_guess if problem.random else None
        for fresh in cases[0].search.fresh_points(cases[0], part, len(rows)):
            values = solve_batch(problem, fresh, part, guess).objective
            improved.update(rows[values < reached - SAME_OPTIMUM].tolist())
    return improved


def _fit_alike(base: Solution, cases: list[Case], singly: bool, outcomes: Outcomes) -> Arrays:
    """Fit cases that have one layout.

    A row that may be at a local optimum is fitted again alone, with the whole search of a single
    fit.
    """
    singly = singly or runs_singly(cases[0].model.problem, cases[0].inputs)
    whole = stacked(cases, singly)
    batch = cases[0].batched(whole, cases)
    if singly:
        optima = [solve(case, None, base).optimum for case in cases]
    else:
        if not cases[0].model.random:
            _compile_together(base, cases, whole, outcomes)
        optima = _from_base(base, cases, whole)
    found, rows, warnings = _examined(cases, optima, batch)
    suspect = [] if singly else _rows_to_refit(base, cases, optima, whole, rows, warnings)
    if suspect:
        for at in suspect:
            optima[at] = solve(cases[at], None, base).optimum
        chosen = [cases[at] for at in suspect], [optima[at] for at in suspect]
        again, own_rows, own_warnings = _examined(*chosen, batch.take(np.array(suspect)))
        for columns, part in ((found.values, again.values), (found.errors, again.errors)):
            for name, column in columns.items():
                column[suspect] = part[name]
        for at, row, own in zip(suspect, own_rows, own_warnings, strict=True):
            rows[at], warnings[at] = row, own
    sound = [case.is_sound(end, row) for case, end, row in zip(cases, optima, rows, strict=True)]
    for column in found.errors.values() if not all(sound) else ():
        column[np.logical_not(sound)] = np.nan
    return _arrays(cases, optima, found, warnings) | outcomes.of(cases, optima, batch)


def _rows_to_refit(
    base: Solution,
    cases: list[Case],
    optima: list[Optimum],
    batch: Batch,
    rows: list[Arrays],
    warnings: list[list[FitWarning]],
) -> list[int]:
    """Return the rows whose batched fit may differ from the fit that they would get alone."""
    suspect = _improved_by_fresh_start(base, cases, optima, batch)
    restarted = _by_parameters(cases, lambda case: is_restarted(case, base.case))
    for at, optimum in enumerate(optima):
        if (
            restarted[at]
            or not optimum.converged
            or may_be_local(optimum, rows[at], warnings[at], base)
        ):
            suspect.add(at)
    return sorted(suspect)


def _arrays(
    cases: list[Case], optima: list[Optimum], found: Reports, warnings: list[list[FitWarning]]
) -> Arrays:
    case = cases[0]
    spans = np.array([case.prepared.span for case in cases])
    first, now, last = spans.T
    estimates, errors = found.headline(case, now - first)
    years = int((last - first).max()) + 1 if case.series else 0
    series: Any = np.empty((len(case.series), 2, len(cases), years))
    for at, name in enumerate(case.series):
        series[at] = found.values[name][:, :years], found.errors[name][:, :years]
    series *= case.known_years(found.values, years)
    return {
        "points": np.array([optimum.point[: len(case.parameters)] for optimum in optima]),
        "converged": np.array([optimum.converged for optimum in optima]),
        "objective": np.array([o.value + c.constant for o, c in zip(optima, cases, strict=True)]),
        "flags": np.array([" ".join(warning.code for warning in own) for own in warnings]),
        "warnings": np.array(["\n".join(w.message for w in own).encode() for own in warnings]),
        "years": spans,
        "estimates": estimates,
        "errors": errors,
        "series": np.moveaxis(series, 2, 0),
    }
