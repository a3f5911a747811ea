"""Write a stock, or a template for one, in another format."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sealjax.assessment.resolver import make_case
from sealjax.display import Displayed, Section
from sealjax.errors import InputError, suggestion
from sealjax.inference.output import RESULT_FORMAT
from sealjax.io.backup import existing, replace_files
from sealjax.io.files import Content
from sealjax.io.native import folder as native
from sealjax.io.native import template, workbook
from sealjax.io.tables.kinds import TABLES
from sealjax.io.wgharp import admb_inputs, admb_outputs, rspamm
from sealjax.stock.stock import Stock

_OWN_FILES = {
    "native": (native.MANIFEST, *(f"{table}.csv" for table in TABLES)),
    "admb": (*admb_inputs.INPUTS, *admb_outputs.OUTPUTS),
}
FORMATS = ("native", "xlsx", "admb")


@dataclass(frozen=True, repr=False)
class Written(Displayed):
    """The result of `sealjax.convert` and `sealjax.init`.

    `warnings` are losses that change a fit's results, and `notes` are the others.
    """

    path: Path
    files: list[Path]
    backup: Path | None
    warnings: Sequence[str] = field(default_factory=list)
    notes: Sequence[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": RESULT_FORMAT,
            "path": str(self.path),
            "files": [*map(str, self.files)],
            "backup": self.backup and str(self.backup),
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def _sections(self) -> list[Section]:
        names = "" if self.files == [self.path] else f": {', '.join(f.name for f in self.files)}"
        kept = [f"The earlier files are in {self.backup}"] if self.backup else []
        return [
            Section(lines=[f"Wrote {self.path}{names}", *kept], warnings=self.warnings),
            Section(lines=[f"Note: {note}" for note in self.notes]),
        ]


def target(path: Path, to: str | None) -> tuple[Path, str]:
    """With no format named, a path that ends in .xlsx is a workbook, and any other native."""
    is_workbook = path.suffix.lower() == ".xlsx"
    kind = ("xlsx" if is_workbook else "native") if to is None else str(to).lower()
    if kind not in FORMATS:
        hint = suggestion(kind, FORMATS)
        raise InputError(f"There is no format '{to}'.{hint} The formats: {', '.join(FORMATS)}.")
    if is_workbook and kind != "xlsx":
        raise InputError(f"{path} names a workbook, but the format {kind} is a folder.")
    return (path.parent / f"{path.name}.xlsx" if kind == "xlsx" and not is_workbook else path), kind


def _write(
    path: Path, kind: str, files: Mapping[str, Content], force: bool, **told: list[str]
) -> Written:
    folder, own = (path.parent, tuple(files)) if kind == "xlsx" else (path, _OWN_FILES[kind])
    markers = {native.MANIFEST, rspamm.MARKER, "wgharp.cat"} - set(own)
    if kind != "xlsx" and existing(folder, markers):
        raise InputError(f"{path} holds a stock in another format. Choose a new folder.")
    if (taken := existing(folder, own)) and not force:
        raise InputError(
            f"{next(iter(taken.values()))} is there already. Choose another place, or add --force "
            "to replace it and keep a backup."
        )
    backup = replace_files(folder, files, stale=own)
    return Written(path, list(existing(folder, files).values()), backup, **told)


def write_stock(stock: Stock, path: Path, kind: str, force: bool) -> Written:
    notes = list(stock.notes)
    if kind == "native":
        return _write(path, kind, native.native_files(stock), force, notes=notes)
    if kind == "xlsx":
        return _write(path, kind, {path.name: workbook.stock_workbook(stock)}, force, notes=notes)
    case = make_case(stock, stock.model if stock.model in admb_outputs.MODELS else "wgharp")
    lead = "An ADMB folder cannot hold "
    return _write(
        path,
        kind,
        admb_inputs.admb_files(case),
        force,
        warnings=[lead + loss for loss in admb_inputs.changes_to_results(case)],
        notes=[
            *notes,
            *case.scenario.notes,
            *(lead + loss for loss in admb_inputs.other_losses(case)),
        ],
    )


def write_template(path: Path, kind: str, force: bool) -> Written:
    if kind == "admb":
        raise InputError("A template is native or xlsx. Fill it in, then convert it to admb.")
    files: Mapping[str, Content] = (
        {path.name: template.workbook()} if kind == "xlsx" else template.files()
    )
    advice = f"Replace its made-up numbers with your own, then run: sealjax check {path}"
    return _write(path, kind, files, force, notes=[advice])
