"""The files that a user can download: the report, tables, edited stock and command.

Each file is made in memory, so a full disk cannot stop a download.
"""

from __future__ import annotations

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import sealjax
from sealjax import InputError
from sealjax.api.reporting import report_contents
from sealjax.app.state.comparison import comparison_table
from sealjax.app.state.jobs import Job
from sealjax.app.state.sampling import SAMPLE
from sealjax.app.state.scenario import FittedScenario
from sealjax.app.state.session import Pinned
from sealjax.app.state.uploads import safe_name
from sealjax.inference.output import frame
from sealjax.io.native.workbook import stock_workbook
from sealjax.io.results.export import exported_rows
from sealjax.io.results.quick_look import marked, rests_on_posterior
from sealjax.io.results.saved import stock_to_share
from sealjax.io.results.spreadsheet import workbook_bytes
from sealjax.models import MODELS
from sealjax.report.commands import command_line, typed
from sealjax.report.diagnostics import fits_more_than_surveys
from sealjax.report.folder import PAGE, WORD

if TYPE_CHECKING:
    import pandas as pd

# Matplotlib's settings are shared by all threads, so only one report is drawn at a time.
_drawing = threading.Lock()


class File(NamedTuple):
    """A file to download."""

    name: str
    content: bytes


def _stem(scenario: FittedScenario) -> str:
    return safe_name(scenario.fit.stock.name, "stock").replace(" ", "-")


def _stock_file_name(scenario: FittedScenario) -> str:
    return f"{_stem(scenario)}-edited.xlsx"


def _set_options(changes: Mapping[str, Any]) -> list[str]:
    return [word for key, value in changes.items() for word in ("--set", f"{key}={typed(value)}")]


def command(scenario: FittedScenario, words: Sequence[str] = ("assess",)) -> tuple[str, str]:
    """Return the command that repeats a scenario, and a remark on how to run it.

    If a value cannot be quoted safely, the command reads the edited stock's file instead.
    """
    (name, *own), model = words, ["--model", scenario.model]
    whole = ["sealjax", name, scenario.source.place, *own, *model, *_set_options(scenario.changes)]
    if line := command_line(whole):
        return line, ""
    remark = "Download the edited stock, and run this in the folder that it is in."
    if scenario.model not in MODELS:  # sealjax runs a model's file only if the command names it.
        own += model
    line = command_line(["sealjax", name, _stock_file_name(scenario), *own])
    return (line, remark) if line else ("", "No command can hold these values safely.")


def command_file(scenario: FittedScenario) -> File:
    """Return a text file with the command that repeats a scenario."""
    line, remark = command(scenario)
    text = f"# {remark}\n{line}\n" if remark else f"{line}\n"
    return File(f"{_stem(scenario)}-command.txt", text.encode())


def stock_file(scenario: FittedScenario) -> File:
    """Return the stock as a workbook, with the scenario's changes in it."""
    return File(_stock_file_name(scenario), stock_workbook(stock_to_share(scenario.fit)))


def _finished(scenario: FittedScenario, jobs: Sequence[Job]) -> dict[str, Any]:
    """Return the latest result of each kind of job that was run on this scenario."""
    done = (job for job in jobs if job.result is not None and job.scenario.same_as(scenario))
    return {job.kind: job.result for job in done}


@dataclass(frozen=True)
class ScreenContents:
    """Everything on the screen, as one result to export."""

    fit: sealjax.Fit
    parts: dict[str, Any]
    pinned: Sequence[Pinned]

    @property
    def bootstrap(self) -> Any:
        """The bootstrap, if one was run on this scenario."""
        return self.parts.get("bootstrap")

    @property
    def posterior(self) -> Any:
        """The posterior, if this scenario was sampled."""
        return self.parts.get("posterior")

    @property
    def trustworthy(self) -> bool:
        """Whether the fit converged and all its analyses can be trusted."""
        return self.fit.converged and all(part.trustworthy for part in self.parts.values())

    @property
    def warnings(self) -> list[str]:
        """The warnings of the advice and the analyses."""
        return [warning for part in self.parts.values() for warning in part.warnings]

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables of the fit, the advice, the analyses and the pins."""
        tables = marked(self.fit.tables(), self.fit)
        for kind, part in self.parts.items():
            own = part.tables() if rests_on_posterior(part) else marked(part.tables(), self.fit)
            for name, table in own.items():
                tables[name if kind in ("advice", name) else f"{kind}_{name}"] = table
        return tables | ({"pinned": frame(comparison_table(self.pinned))} if self.pinned else {})


def tables_file(scenario: FittedScenario, jobs: Sequence[Job], pinned: Sequence[Pinned]) -> File:
    """Return a workbook of all the tables of the scenario on screen."""
    parts: dict[str, Any] = ({"advice": scenario.advice} if scenario.advice else {}) | _finished(
        scenario, jobs
    )
    parts |= {"posterior": scenario.posterior} if scenario.posterior else {}
    if fits_more_than_surveys(
        scenario.fit
    ):  # The fit's own tables have the residuals of the surveys alone.
        parts["residuals"] = sealjax.residuals(scenario.fit)
    tables = exported_rows(ScreenContents(scenario.fit, parts, pinned))
    return File(f"{_stem(scenario)}-tables.xlsx", workbook_bytes(tables))


def report_file(scenario: FittedScenario, job: Job | None, word: bool) -> File:
    """Wait for the `job` of the bootstrap or the posterior, if any, and return the report."""
    if job and job.wait() and job.result is None:
        raise InputError(f"No report: {job.error or f'its {job.kind} was cancelled.'}")
    bootstrap = None
    if job and job.kind == SAMPLE:
        scenario = job.result
    elif job:
        bootstrap = job.result
    whole = sealjax.Assessment(scenario.fit, bootstrap, scenario.advice, scenario.posterior)
    name = WORD if word else PAGE
    with _drawing:
        content = report_contents(whole, word)[name]
    return File(f"{_stem(scenario)}-report{Path(name).suffix}", content)
