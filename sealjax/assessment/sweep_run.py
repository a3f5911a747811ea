"""Fit a block of a sweep's scenarios as one batch, with standard errors and advice."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sealjax.assessment import batches, catch_rules, starts
from sealjax.assessment.case import Case
from sealjax.assessment.fit_summary import written
from sealjax.assessment.flags import fit_flags
from sealjax.assessment.outlook import Fits
from sealjax.assessment.solution import Solution, may_be_local, solve
from sealjax.engine import least_squares
from sealjax.engine.derivatives import curvature, reported_with_derivatives
from sealjax.engine.health import Flag
from sealjax.engine.lanes import Batch, run
from sealjax.engine.minimise import LEAST_SQUARES, SAME_OPTIMUM
from sealjax.engine.optimum import Optimum, on_bounds, polish_all
from sealjax.engine.problem import prior_constant
from sealjax.engine.workers import Arrays, warm_up
from sealjax.errors import InputError
from sealjax.models.model import SERIES
from sealjax.stock.settings import Settings, in_brief


def case_of(base: Case, settings: Settings) -> Case:
    try:
        case = base.with_checked(settings)
        if case.model is not base.model:
            raise InputError(
                "A sweep's scenarios must all have the fit's parameters. Fit the model with every "
                "covariate and scaled survey, and then vary fix.beta_NAME or fix.kappa."
            )
        return case
    except InputError as error:
        shown = ", ".join(f"{key}={written(value)}" for key, value in in_brief(settings).items())
        raise InputError(f"In the scenario {shown}: {error}") from None


def joined(parts: Sequence[Arrays]) -> Arrays:
    """Blocks as one. Trajectories may differ in length, and are filled out with NaN."""
    width = max(part["series"].shape[-1] for part in parts)

    def widened(key: str, array: np.ndarray) -> np.ndarray:
        short = width - array.shape[-1] if key == "series" else 0
        return (
            np.pad(array, [(0, 0)] * 3 + [(0, short)], constant_values=np.nan) if short else array
        )

    return {key: np.concatenate([widened(key, part[key]) for part in parts]) for key in parts[0]}


def fit_scenarios(base: Solution, scenarios: Sequence[Settings], singly: bool) -> Arrays:
    cases = [case_of(base.case, settings) for settings in scenarios]
    groups: dict[object, list[int]] = {}
    for row, case in enumerate(cases):
        groups.setdefault(batches.shapes(case), []).append(row)
    parts = [_fit_alike(base, [cases[row] for row in rows], singly) for rows in groups.values()]
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate(list(groups.values())))
    return {key: column[order] for key, column in joined(parts).items()}


def _judged(
    cases: list[Case], optima: list[Optimum], batch: Batch
) -> tuple[batches.Reports, list[Arrays], list[list[Flag]]]:
    model = cases[0].model
    reports = batches.reports(model.problem, optima, batch)
    keys = [key for key in reports.values if key not in SERIES]
    columns = (c.tolist() if c.ndim == 1 else c for c in map(reports.values.__getitem__, keys))
    rows = [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]
    errors = np.column_stack([reports.errors[name] for name in model.names])
    flags = [list(fit_flags(*own)) for own in zip(cases, optima, rows, errors, strict=True)]
    return reports, rows, flags


def _compile_together(base: Solution, cases: list[Case], batch: Batch) -> None:
    """By running each kernel on one scenario."""
    model, point, one = base.case.model, base.optimum.point[None], batch.take(slice(1))
    short = batches.shortened(one, cases)
    fits = Fits(model, point, base.optimum.covariance[None], short).unhunted()
    jobs: list[Callable[[], object]] = [
        partial(run, curvature, model.problem, point, one),
        partial(least_squares.solve, model.problem, point, one, patient=False),
        partial(run, reported_with_derivatives, model.problem, point, short),
        fits.outlook,
        partial(fits.outlook, slopes=False),
    ]
    warm_up((model, *batch.varying, *(array.shape for array in short.merged.values())), jobs)


def _beaten_from_afresh(
    base: Solution, cases: list[Case], optima: list[Optimum], batch: Batch
) -> list[int]:
    """The rows that began or ended on a bound, and that a fresh start takes to a lower optimum."""
    problem, points = base.case.model.problem, np.array([optimum.point for optimum in optima])
    rows = np.flatnonzero(on_bounds(problem, points, batch.merged).any(axis=1) | base.at_edge)
    if not len(rows):
        return []
    part = batch.take(rows)
    fresh = starts.fresh_points(cases[0], part, len(rows))
    values = least_squares.solve(problem, fresh, part, patient=False).objective
    return [
        row
        for row, value in zip(rows.tolist(), values, strict=True)
        if value < optima[row].value - SAME_OPTIMUM
    ]


def _fit_alike(base: Solution, cases: list[Case], singly: bool) -> Arrays:
    """A scenario that looks doubtful gets the whole search of a single fit."""
    model, batch = base.case.model, batches.stacked(cases, singly)
    if singly:
        warm = base if base.optimum.converged else None
        optima = [solve(case, LEAST_SQUARES, warm).optimum for case in cases]
    else:
        _compile_together(base, cases, batch)
        points = np.clip(base.optimum.point, *model.problem.box(batch.merged))
        retreat = starts.retreat(model, base.optimum)
        outcome = least_squares.solve(model.problem, points, batch, retreat=retreat, patient=False)
        optima = polish_all(model.problem, outcome.points, batch)
    whole_batch, batch = batch, batches.shortened(batch, cases)
    reports, rows, flags = _judged(cases, optima, batch)
    doubtful = [
        at
        for at, optimum in enumerate(optima)
        if not singly
        and (not optimum.converged or may_be_local(optimum, rows[at], flags[at], base))
    ]
    if not singly:
        doubtful = sorted({*doubtful, *_beaten_from_afresh(base, cases, optima, whole_batch)})
    for at in doubtful:
        optima[at] = solve(cases[at], LEAST_SQUARES, base).optimum
    if doubtful:
        chosen = [cases[at] for at in doubtful], [optima[at] for at in doubtful]
        again, _, own_flags = _judged(*chosen, batch.take(np.array(doubtful)))
        for whole, part in ((reports.values, again.values), (reports.errors, again.errors)):
            for name, column in whole.items():
                column[doubtful] = part[name]
        for at, own in zip(doubtful, own_flags, strict=True):
            flags[at] = own

    times = [case.scenario.timeline for case in cases]
    first, last, now = np.transpose([(t.first_year, t.last_year, t.now) for t in times])
    estimates, errors = reports.headline(model.names, now)
    years = (last - first).max() + 1
    series = [[t[name][:, :years] for t in (reports.values, reports.errors)] for name in SERIES]
    points = np.array([optimum.point for optimum in optima])
    fits = Fits(model, points, batches.covariances(optima), batch)
    converged = np.array([optimum.converged for optimum in optima])
    with np.errstate(all="ignore"):  # A fit that failed may hold any numbers.
        rules = catch_rules.apply_rules(fits, catch_rules.policy_of([c.settings for c in cases]))
    return {
        "points": points[:, : len(model.names)],
        "converged": converged,
        "objective": np.array([o.value for o in optima]) + prior_constant(batch.merged),
        "flags": np.array([" ".join(flag.code for flag in own) for own in flags]),
        "warnings": np.array(["\n".join(flag.message for flag in own).encode() for own in flags]),
        "years": np.column_stack([first, first + now, last]),
        "estimates": estimates,
        "errors": errors,
        "series": np.moveaxis(np.array(series), 2, 0),
        **{f"advice_{key}": np.where(converged, column, np.nan) for key, column in rules.items()},
    }
