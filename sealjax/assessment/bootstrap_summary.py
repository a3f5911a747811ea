"""The summary that a bootstrap prints."""

from __future__ import annotations

from dataclasses import replace

from sealjax.assessment.draws import Draws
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
    return [status_section(solution), bootstrap_section(sample), notes_section(solution.case.notes)]


def _cells(row: Table) -> list[str]:
    numbers = (figure(row[key]) for key in ("estimate", "se", "mean", "sd"))
    return [*numbers, span(row["lower"], row["upper"])]


def draws_table(draws: Draws, name: str) -> Section:
    """The fit's estimates and SEs, beside the statistics of its draws."""
    solution = draws.solution
    time = solution.case.scenario.timeline
    rows = records(draws.parameters)
    for series, table in draws.series.items():
        columns = {**solution.series[series], **table}
        label = f"{SERIES_LABELS[series]} {time.assessment_year}"
        rows[label] = {key: column[time.now] for key, column in columns.items()}
    rows |= records(draws.derived)
    return Section(
        header=("", "Estimate", "Delta SE", f"{name} mean", f"{name} SD", f"{name} 95%"),
        rows=[[label, *_cells(row)] for label, row in rows.items()],
        caption=f"D and D_max look to {time.assessment_year + time.horizon}, "
        f"with {future_catch_in_words(solution)}.",
    )


def bootstrap_section(sample: Sample) -> Section:
    lines = [f"Resampled: {listed([source.description for source in sample.sources])}."]
    if sample.solution.case.model.random:
        lines.append("Trajectories carry process error too; the parameters' SDs do not.")
    return replace(
        draws_table(sample, "Bootstrap"),
        title=f"Bootstrap: {sample.count:,} replicates, {sample.failed:,} failed, "
        f"seed {sample.seed}",
        lines=lines,
        warnings=sample.warnings,
    )
