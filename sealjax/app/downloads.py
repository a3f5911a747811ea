"""What leaves the meeting: the report, the tables, the edited stock and the command.

Each file is made in memory, so a full disk cannot stop a download.
"""

from __future__ import annotations

import re
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import sealjax
from sealjax import InputError
from sealjax.api.reporting import report_contents
from sealjax.app.comparison import comparison_table
from sealjax.app.jobs import Job
from sealjax.app.scenario import Scenario, typed
from sealjax.app.session import Pinned
from sealjax.app.uploads import safe_name
from sealjax.inference.output import frame
from sealjax.io.native.workbook import stock_workbook
from sealjax.io.results.export import exported_rows
from sealjax.io.results.saved import stock_to_share
from sealjax.io.results.spreadsheet import workbook_bytes
from sealjax.report.folder import PAGE, WORD

if TYPE_CHECKING:
    import pandas as pd

_BARE = re.compile(r"[A-Za-z0-9_./=:-]+")
# Within double quotes, sh, cmd.exe or PowerShell still acts on each of these.
_UNQUOTABLE = re.compile('["$`%!\\\\\u201c-\u201e]')

# Matplotlib's settings belong to the whole process.
_drawing = threading.Lock()


class File(NamedTuple):
    name: str
    content: bytes


def _stem(scenario: Scenario) -> str:
    return safe_name(scenario.fit.stock.name, "stock").replace(" ", "-")


def _stock_file_name(scenario: Scenario) -> str:
    return f"{_stem(scenario)}-edited.xlsx"


def _line(words: Sequence[str]) -> str | None:
    """One spelling for sh, cmd.exe and PowerShell alike, if there is one."""
    if any(_UNQUOTABLE.search(word) or not word.isprintable() for word in words):
        return None
    return " ".join(word if _BARE.fullmatch(word) else f'"{word}"' for word in words)


def command(scenario: Scenario, words: Sequence[str] = ("assess",)) -> tuple[str, str]:
    """The command, and a remark. What cannot be quoted safely goes by way of the edited stock."""
    name, *own = words
    changes = [w for key, v in scenario.changes.items() for w in ("--set", f"{key}={typed(v)}")]
    whole = ["sealjax", name, scenario.source.place, *own, "--model", scenario.model, *changes]
    if line := _line(whole):
        return line, ""
    remark = "Download the edited stock, and run this in the folder that it is in."
    line = _line(["sealjax", name, _stock_file_name(scenario), *own])
    return (line, remark) if line else ("", "No command can hold these values safely.")


def command_file(scenario: Scenario) -> File:
    line, remark = command(scenario)
    text = f"# {remark}\n" * bool(remark) + f"{line}\n"
    return File(f"{_stem(scenario)}-command.txt", text.encode())


def stock_file(scenario: Scenario) -> File:
    return File(_stock_file_name(scenario), stock_workbook(stock_to_share(scenario.fit)))


def _finished(scenario: Scenario, jobs: Sequence[Job]) -> dict[str, Any]:
    """The latest result of each kind, of those that were run on this scenario."""
    done = (job for job in jobs if job.result is not None and job.scenario.same_as(scenario))
    return {job.kind: job.result for job in done}


@dataclass(frozen=True)
class Workbench:
    """Everything on the screen, as one result to export."""

    fit: sealjax.Fit
    parts: dict[str, Any]
    pinned: Sequence[Pinned]

    @property
    def bootstrap(self) -> Any:
        return self.parts.get("bootstrap")

    @property
    def trustworthy(self) -> bool:
        return self.fit.converged and all(part.trustworthy for part in self.parts.values())

    @property
    def warnings(self) -> list[str]:
        return [warning for part in self.parts.values() for warning in part.warnings]

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = self.fit.tables()
        for kind, part in self.parts.items():
            for name, table in part.tables().items():
                tables[name if kind in ("advice", name) else f"{kind}_{name}"] = table
        return tables | ({"pinned": frame(comparison_table(self.pinned))} if self.pinned else {})


def tables_file(scenario: Scenario, jobs: Sequence[Job], pinned: Sequence[Pinned]) -> File:
    parts = ({"advice": scenario.advice} if scenario.advice else {}) | _finished(scenario, jobs)
    tables = exported_rows(Workbench(scenario.fit, parts, pinned))
    return File(f"{_stem(scenario)}-tables.xlsx", workbook_bytes(tables))


def report_file(scenario: Scenario, bootstrap: Job | None, word: bool) -> File:
    """This waits for the bootstrap. A fit that did not converge has none."""
    if bootstrap and bootstrap.wait() and bootstrap.result is None:
        raise InputError(f"No report: {bootstrap.error or 'its bootstrap was cancelled.'}")
    whole = sealjax.Assessment(
        scenario.fit, bootstrap.result if bootstrap else None, scenario.advice
    )
    name = WORD if word else PAGE
    with _drawing:
        content = report_contents(whole, word)[name]
    return File(f"{_stem(scenario)}-report{Path(name).suffix}", content)
