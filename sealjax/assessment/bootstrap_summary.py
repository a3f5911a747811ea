"""The summary that a bootstrap prints."""

from __future__ import annotations

from sealjax.assessment.fit_summary import (
    SERIES_LABELS,
    future_catch_in_words,
    notes_section,
    status_section,
)
from sealjax.assessment.output import Table, records
from sealjax.assessment.sample import Sample
from sealjax.display import Section, figure, span
from sealjax.engine.health import listed


def bootstrap_summary(sample: Sample) -> list[Section]:
    solution = sample.solution
    return [status_section(solution), bootstrap_section(sample), notes_section(solution)]


def _cells(row: Table) -> list[str]:
    numbers = (figure(row[key]) for key in ("estimate", "se", "mean", "sd"))
    return [*numbers, span(row["lower"], row["upper"])]


def bootstrap_section(sample: Sample) -> Section:
    solution = sample.solution
    time = solution.case.scenario.timeline
    rows = records(sample.parameters)
    for name, table in sample.series.items():
        columns = {**solution.series[name], **table}
        label = f"{SERIES_LABELS[name]} {time.assessment_year}"
        rows[label] = {key: column[time.now] for key, column in columns.items()}
    rows |= records(sample.derived)
    return Section(
        f"Bootstrap: {sample.count:,} replicates, {sample.failed:,} failed, seed {sample.seed}",
        [f"Resampled: {listed([source.description for source in sample.sources])}."],
        warnings=sample.warnings,
        header=("", "Estimate", "Delta SE", "Bootstrap mean", "Bootstrap SD", "Bootstrap 95%"),
        rows=[[name, *_cells(row)] for name, row in rows.items()],
        caption=f"D and D_max look to {time.assessment_year + time.horizon}, "
        f"with {future_catch_in_words(solution)}.",
    )
