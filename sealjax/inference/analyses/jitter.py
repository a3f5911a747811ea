"""Fits from scattered starts, to see whether they all find the same optimum.

No start is replaced, as it would be in an ordinary fit. One is moved only if the model has no use
for it at all, and the result then says so.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from sealjax.display import Section, figure
from sealjax.engine.backend.batching import MOST_SINGLY, Batch
from sealjax.engine.backend.workers import Progress, split
from sealjax.engine.laplace.batched import runs_singly
from sealjax.engine.optimize.batch import fit_batch
from sealjax.engine.optimize.minimise import SAME_OPTIMUM, check_solver
from sealjax.engine.optimize.optimum import Optimum, on_bounds
from sealjax.engine.parameters import Floats
from sealjax.errors import InputError
from sealjax.inference.analyses.analysis import MOST_PRINTED_PARAMETERS, Analysis
from sealjax.inference.case import Case
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table, rows_of
from sealjax.inference.search import GIVEN, attempt
from sealjax.inference.solution import Solution, solution_at
from sealjax.inference.summary import brief_warnings
from sealjax.settings import limits
from sealjax.settings.values import between, whole_argument

SAME, BETTER, WORSE, FAILED = "same", "better", "worse", "failed"

_MOST_PRINTED = 10
_BLOCK = 64


def scattered(solution: Solution, n: int, spread: float, seed: int) -> Floats:
    """Return `n` random starts around the estimates, with a row for each.

    A positive parameter is drawn from a lognormal distribution with the SD `spread`, and any other
    from a normal one. A start that falls outside a bound is reflected back inside it.
    """
    count = whole_argument("The number of starts", n, 1, limits.MOST_SCENARIOS)
    try:
        spread = between(0, 5, above=True)(spread)
    except ValueError as error:
        raise InputError(f"The spread {error}, not {spread!r}.") from None
    case = solution.case
    random = np.random.default_rng(whole_argument("The seed", seed, 0, 2**53))
    defaults = [parameter.start for parameter in case.model.scalars]
    estimates = solution.parameters["estimate"]
    centre = np.where(estimates == 0, defaults, estimates)
    noise = spread * random.standard_normal((count, len(centre)))
    lower, upper = case.inputs["lower"], case.inputs["upper"]
    starts = np.where(
        lower < 0, centre + noise * np.maximum(np.abs(centre), 1), centre * np.exp(noise)
    )
    inside = np.clip(starts, lower, upper)
    folded: Floats = np.clip(2 * inside - starts, lower, upper)
    # A parameter on a log scale cannot start at 0, so it is reflected on that scale instead.
    too_far = case.model.problem.logged & (folded <= 0)
    np.divide(inside**2, starts, out=folded, where=too_far)
    return folded


def given_starts(solution: Solution, starts: Any) -> Floats:
    """Return the user's own `starts`, checked, with a row for each.

    They are a DataFrame with a column for each parameter, or an array in the parameters' order.
    """
    case, names = solution.case, solution.case.model.names
    try:
        rows = np.array(starts[list(names)] if hasattr(starts, "columns") else starts, float)
    except (KeyError, TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim != 2 or rows.shape[1] != len(names) or not len(rows):
        raise InputError(f"starts needs a row for each start, with the columns {', '.join(names)}.")
    for at, row in enumerate(rows):
        try:
            case.changed({f"start.{name}": value for name, value in zip(names, row, strict=True)})
        except InputError as error:
            raise InputError(f"starts, row {at}: {error}") from None
    return rows


def _batched(case: Case, starts: Floats) -> Iterator[Optimum | None]:
    """Yield the optimum from each start, or None where that start must be fitted alone.

    A batch pays for many fits with few random effects. It has no phases, and does not search on
    from a bound or a saddle as a single fit does.
    """
    problem, inputs = case.model.problem, case.inputs
    phases = {p.phase for p in case.parameters} | {p.phase for p in case.model.parameters}
    pays = problem.random and not runs_singly(problem, inputs) and len(starts) > MOST_SINGLY
    if not pays or len(phases) > 1:
        yield from [None] * len(starts)
        return
    points = problem.joint(
        problem.to_point(np.clip(starts, inputs["lower"], inputs["upper"])), inputs
    )
    for rows in split(range(len(starts)), 1, _BLOCK):
        for end in fit_batch(problem, points[rows.start : rows.stop], Batch(inputs)):
            yield end if end.converged and not on_bounds(problem, end.point, inputs).any() else None


def run_jitter(fit: ModelFit, starts: Floats, solver: str, progress: Progress | None) -> Jitter:
    """Fit from each row of `starts`, which are on the natural scale."""
    base = solution_of(fit)
    case, names = base.case, base.case.model.names
    solver, rows = check_solver(solver, case.model.problem), []
    for number, (start, batched) in enumerate(zip(starts, _batched(case, starts), strict=True)):
        usable = case.search.within_reach(case, start)
        optimum = batched or attempt(case, GIVEN, usable, solver).optimum
        found = solution_at(case, solver, GIVEN, optimum)
        rise = optimum.value - base.optimum.value
        outcome = BETTER if rise < -SAME_OPTIMUM else SAME if rise <= SAME_OPTIMUM else WORSE
        rows.append(
            {
                "start": number,
                **{f"start_{name}": value for name, value in zip(names, start, strict=True)},
                "outcome": outcome if optimum.converged or outcome == BETTER else FAILED,
                **({"eased": usable is not start} if case.model.joint_mode else {}),
                "converged": optimum.converged,
                "flags": " ".join(warning.code for warning in found.warnings),
                "objective": found.objective,
                **{name: float(found.report.values[name]) for name in names},
            }
        )
        if progress:
            progress(number + 1, len(starts))
    return Jitter(fit, solver, {key: [row[key] for row in rows] for key in rows[0]})


class Jitter(Analysis):
    """The result of `sealjax.jitter`. Each start's `outcome` is same, better, worse or failed."""

    def __init__(self, fit: ModelFit, solver: str, starts: Table) -> None:
        super().__init__(fit)
        self.solver, self._starts = solver, starts

    @property
    def outcomes(self) -> dict[str, int]:
        """The number of starts that had each outcome: same, better, worse and failed."""
        counts: Counter[str] = Counter(self._starts["outcome"])
        return {outcome: counts[outcome] for outcome in (SAME, BETTER, WORSE, FAILED)}

    @property
    def trustworthy(self) -> bool:
        """Whether the fit converged, and no start found a lower objective."""
        return self.fit.converged and not self.outcomes[BETTER]

    def _own_warnings(self) -> list[str]:
        if better := self.outcomes[BETTER]:
            return [f"{better} starts found a lower objective than the fit. Start from one."]
        return []

    def _tables(self) -> dict[str, Table]:
        return {"starts": self._starts}

    def _contents(self) -> dict[str, Any]:
        return {"solver": self.solver, "outcomes": self.outcomes, "starts": rows_of(self._starts)}

    def _body(self) -> list[Section]:
        solution, counts = self._solution, self.outcomes
        names = solution.case.model.names[:MOST_PRINTED_PARAMETERS]
        ends: dict[str, list[Table]] = {}
        for row in sorted(rows_of(self._starts), key=lambda row: row["objective"]):
            ends.setdefault(f"{row['objective']:.4f}", []).append(row)
        rows = [
            [
                objective,
                str(len(same)),
                *(figure(same[0][name]) for name in names),
                "; ".join(brief_warnings(solution, same[0]["flags"].split())),
            ]
            for objective, same in list(ends.items())[:_MOST_PRINTED]
        ]
        eased, moved = sum(self._starts.get("eased", ())), "None was moved or replaced."
        if eased:
            moved = f"In {eased}, an age would have died out, so they were eased until none did."
        summary = (
            f"Of {sum(counts.values())} starts by {self.solver}, {counts[SAME]} reached the fit's "
            f"optimum, {counts[BETTER]} a better one, {counts[WORSE]} a worse one, and "
            f"{counts[FAILED]} failed. {moved}"
        )
        header = ("Objective", "Starts", *names, "")
        return [Section("Jittered starts", [summary], self._own_warnings(), header, rows)]
