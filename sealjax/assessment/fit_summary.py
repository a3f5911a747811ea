"""The summary that a fit prints."""

from __future__ import annotations

import math
from collections.abc import Iterable

from sealjax.assessment import starts
from sealjax.assessment.output import Table, records
from sealjax.assessment.solution import Solution
from sealjax.display import Section, figure, seals, span
from sealjax.engine.health import ESTIMATED
from sealjax.models.model import DERIVED
from sealjax.stock.numerals import written_list
from sealjax.stock.settings import in_brief

SERIES_LABELS = {"pups": "Pups", "one_plus": "1+", "total": "Total"}

_STARTS = {
    starts.GIVEN: "the given start",
    starts.MOVED: "the given start, moved to meet the surveys",
    starts.AUTOMATIC: "the automatic start",
    starts.WARM: "the previous fit",
}
_COLUMNS = ("Estimate", "SE", "95% interval")


def fit_summary(solution: Solution) -> list[Section]:
    return [
        status_section(solution),
        _parameters(solution),
        _stock(solution),
        _surveys(solution.surveys),
        notes_section(solution.case.notes),
    ]


def status_section(solution: Solution) -> Section:
    case = solution.case
    codes = [flag.code for flag in solution.flags]
    doubts = [alarm.label for alarm in case.model.alarms if alarm.code in codes]
    doubts += ["on a bound"] if "on_bound" in codes else []
    verdict = f"Converged, but {' and '.join(doubts)}" if doubts else "Converged"
    if not solution.optimum.converged:
        verdict = "NOT CONVERGED: do not use these numbers"
    lines = [
        f"{verdict}. Objective {solution.objective:.7g}, by {solution.solver} "
        f"from {_STARTS[solution.start]}."
    ]
    if case.changes:
        shown = (f"{key}={written(value)}" for key, value in in_brief(case.changes).items())
        lines.append(f"Set: {', '.join(shown)}")
    return Section(
        f"{case.scenario.stock.name}, model {case.model.name}",
        lines,
        warnings=[flag.message for flag in solution.flags],
    )


def doubts_in_brief(solution: Solution, codes: Iterable[str]) -> list[str]:
    """A few words for each flag that a table's row must carry."""
    words = {
        "not_converged": "NOT CONVERGED",
        "on_bound": "on a bound",
        "survey_misfit": "misses surveys",
        "laplace_doubtful": "Laplace doubtful",
        "prior_conflict": "far from a prior",
        "barely_determined": "barely determined",
    }
    for alarm in solution.case.model.alarms:
        words |= {alarm.code: alarm.label, f"projected_{alarm.code}": f"projected {alarm.label}"}
    return [words[code] for code in codes if code in words]


def written(value: object) -> str:
    if isinstance(value, tuple):
        return written_list(map(written, value))
    if isinstance(value, float):
        return f"{value:.10g}"
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def notes_section(notes: list[str]) -> Section:
    return Section(lines=[f"Note: {note}" for note in notes])


def _cells(row: Table) -> list[str]:
    return [figure(row["estimate"]), figure(row["se"]), span(row["lower"], row["upper"])]


def _parameters(solution: Solution) -> Section:
    rows = []
    for name, row in records(solution.parameters).items():
        prior = f"{figure(row['prior_mean'])} ({figure(row['prior_sd'])})"
        cells = _cells(row)
        if row["status"] != ESTIMATED:
            cells[1:] = [row["status"], "-"]
        rows.append([name, *cells, "none" if math.isnan(row["prior_sd"]) else prior])
    return Section(header=("Parameter", *_COLUMNS, "Prior (SD)"), rows=rows)


def future_catch_in_words(solution: Solution) -> str:
    scenario = solution.case.scenario
    time = scenario.timeline
    catch = scenario.future_catch[time.now : time.now + time.horizon]
    if not catch.any():
        return "no future catch"
    pups, one_plus = catch.mean(axis=0)
    how = "a yearly" if (catch == catch[0]).all() else "a mean yearly"
    return f"{how} catch of {seals(pups)} pups and {seals(one_plus)} 1+"


def _stock(solution: Solution) -> Section:
    time = solution.case.scenario.timeline
    now, then = time.assessment_year, time.assessment_year + time.horizon
    rows = [
        [
            f"{SERIES_LABELS[name]} {year}",
            *_cells({key: table[key][year - time.first_year] for key in table}),
        ]
        for year in (now, then)
        for name, table in solution.series.items()
    ]
    rows += [[name, *_cells(row)] for name, row in records(solution.estimates(DERIVED)).items()]
    caption = (
        f"Projected with {future_catch_in_words(solution)}. D is 1+ in {then} over 1+ in {now}. "
        f"Nmax is the largest total up to {now}, and D_max is the total in {then} over it."
    )
    return Section(header=("Stock", *_COLUMNS), rows=rows, caption=caption)


def _surveys(table: Table) -> Section:
    rows = [
        [
            label,
            *(seals(row[key]) for key in ("observed", "se", "modelled")),
            f"{row['residual']:+.2f}",
        ]
        for label, row in records(table).items()
    ]
    return Section(header=("Survey", "Pups", "SE", "Model", "Miss in SEs"), rows=rows)
