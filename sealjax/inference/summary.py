"""The parts of a printed summary that every model's results share."""

from __future__ import annotations

import math
from collections.abc import Iterable

from sealjax.display import Section, figure, span
from sealjax.engine.optimize.convergence import ESTIMATED
from sealjax.inference import search
from sealjax.inference.aic import aic_in_words
from sealjax.inference.output import Table, records
from sealjax.inference.solution import Solution
from sealjax.settings.changes import in_brief, written

COLUMNS = ("Estimate", "SE", "95% interval")
MOST_PRINTED = 20

_STARTS = {
    search.GIVEN: "the given start",
    search.MOVED: "the given start, moved to meet the surveys",
    search.EASED: "the given start, eased so that no age dies out",
    search.AUTOMATIC: "the automatic start",
    search.WARM: "the previous fit",
}


def status_section(solution: Solution) -> Section:
    """Return the verdict on a fit, the user's settings and the warnings."""
    case = solution.case
    codes = [warning.code for warning in solution.warnings]
    troubles = [alarm.label for alarm in case.model.alarms if alarm.code in codes]
    troubles += ["on a bound"] if "on_bound" in codes else []
    verdict = "This quick look converged" if case.model.joint_mode else "Converged"
    verdict += f", but {' and '.join(troubles)}" if troubles else ""
    if not solution.optimum.converged:
        verdict = "NOT CONVERGED: do not use these numbers"
    objective = "REML objective" if case.model.reml else "Objective"
    lines = [
        f"{verdict}. {objective} {solution.objective:.7g}, by {solution.solver} "
        f"from {_STARTS[solution.start]}."
    ]
    if case.model.has_constants and solution.sound and not case.model.joint_mode:
        lines.append(aic_in_words(solution))
    if case.changes:
        shown = (f"{key}={written(value)}" for key, value in in_brief(case.changes).items())
        lines.append(f"Set: {', '.join(shown)}")
    return Section(case.title, lines, [warning.message for warning in solution.warnings])


def brief_warnings(solution: Solution, codes: Iterable[str]) -> list[str]:
    """Return a few words for each of the warning `codes`, to fit in a row of a table."""
    words = {
        "not_converged": "NOT CONVERGED",
        "on_bound": "on a bound",
        "survey_misfit": "misses surveys",
        "misfit": "misses data",
        "impossible": "has impossible data",
        "missing": "has missing data",
        "size_undetermined": "size not determined",
        "laplace_doubtful": "Laplace doubtful",
        "sd_too_small": "a fixed SD is too small",
        "wrong_scale": "a unit does not suit the priors",
        "prior_conflict": "far from a prior",
        "barely_determined": "barely determined",
    }
    for alarm in solution.case.model.alarms:
        words[alarm.code] = alarm.label
        for code in (f"projected_{alarm.code}", f"{alarm.code}_in_projection"):
            words[code] = f"projected {alarm.label}"
    return list(dict.fromkeys(words[code] for code in codes if code in words))


def notes_section(notes: list[str]) -> Section:
    """Return the `notes` as the last part of a summary."""
    return Section(lines=[f"Note: {note}" for note in notes])


def estimate_cells(row: Table) -> list[str]:
    """Return an estimate, its SE and its interval; or its status, if it was not estimated."""
    if row.get("status", ESTIMATED) != ESTIMATED:
        return [figure(row["estimate"]), row["status"], "-"]
    return [figure(row["estimate"]), figure(row["se"]), span(row["lower"], row["upper"])]


def parameters_section(solution: Solution) -> Section:
    """Return the parameters, each beside its normal prior."""
    rows = []
    for name, row in records(solution.parameters).items():
        prior = f"{figure(row['prior_mean'])} ({figure(row['prior_sd'])})"
        if math.isnan(row["prior_sd"]):
            prior = solution.case.prior_in_words(name)
        rows.append([name, *estimate_cells(row), prior])
    return Section(header=("Parameter", *COLUMNS, "Prior (SD)"), rows=rows)


def estimates_section(title: str, table: Table) -> Section:
    """Return the first rows of a table of estimates, and say how many more there are."""
    first = {key: column[:MOST_PRINTED] for key, column in table.items()}
    rows = [[name, *estimate_cells(row)] for name, row in records(first).items()]
    hidden = len(next(iter(table.values()))) - MOST_PRINTED
    caption = f"{hidden:,} more are in the table." if hidden > 0 else ""
    return Section(header=(title, *COLUMNS), rows=rows, caption=caption)
