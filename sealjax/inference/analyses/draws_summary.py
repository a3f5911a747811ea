"""The printed summary of a bootstrap's or a posterior's draws."""

from __future__ import annotations

from dataclasses import replace

from sealjax.display import Section, figure, span
from sealjax.engine.optimize.convergence import listed
from sealjax.inference.analyses.bootstrap_draws import BootstrapDraws
from sealjax.inference.batches.draws import Draws
from sealjax.inference.output import Table, records


def _cells(row: Table, is_held: bool) -> list[str]:
    numbers = [figure(row[key]) for key in ("estimate", "se", "mean", "sd")]
    numbers[1] = "fixed" if is_held else numbers[1]
    return [*numbers, span(row["lower"], row["upper"])]


def draws_table(draws: Draws, name: str) -> Section:
    """Return the fit's estimates and SEs beside the statistics of the `draws`, called `name`."""
    solution = draws.solution
    case = solution.case
    rows = records(draws.parameters)
    for series, table in draws.series.items():
        columns = {**solution.series[series], **table}
        label = f"{case.label(series)} {case.years[case.now]}"
        rows[label] = {key: column[case.now] for key, column in columns.items()}
    rows |= records(draws.derived)
    fitted = ("Quick look", "Its SE") if case.model.joint_mode else ("Estimate", "Delta SE")
    return Section(
        header=("", *fitted, f"{name} mean", f"{name} SD", f"{name} 95%"),
        rows=[
            [label, *_cells(row, label in case.model.held_in_fit)] for label, row in rows.items()
        ],
        caption=case.horizon_in_words,
    )


def bootstrap_section(sample: BootstrapDraws) -> Section:
    """Return the part of a printed summary that describes a bootstrap's `sample`."""
    lines = [f"Resampled: {listed([source.description for source in sample.sources])}."]
    if sample.solution.case.model.random and sample.solution.case.model.innovations:
        lines.append("Trajectories carry process error too; the parameters' SDs do not.")
    if sample.new_effects:
        lines.append("States vary by the error in estimating the effects, about the fit's own.")
    return replace(
        draws_table(sample, "Bootstrap"),
        title=f"Bootstrap: {sample.count:,} replicates, {sample.failed:,} failed, "
        f"seed {sample.seed}",
        lines=lines,
        warnings=sample.warnings,
    )
