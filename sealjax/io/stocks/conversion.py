"""Write a stock, or a template for one, in another format."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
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
from sealjax.io.tables.kinds import INTEGRATED_TABLES, TABLES
from sealjax.io.wgharp import admb_inputs, admb_outputs, rspamm
from sealjax.stock.stock import Stock

_OWN_FILES = {
    "native": (native.MANIFEST, *(f"{table}.csv" for table in TABLES)),
    "admb": (*admb_inputs.INPUTS, *admb_outputs.OUTPUTS),
}
FORMATS = ("native", "xlsx", "admb")


@dataclass(frozen=True, repr=False)
class Written(Displayed):
    """The files that `sealjax.convert` or `sealjax.init` wrote.

    Parameters
    ----------
    path : Path
        The folder or workbook that was written.
    files : list of Path
        The files that were written.
    backup : Path or None
        The folder that holds the earlier files, or None if no file was changed.
    warnings : sequence of str, optional
        What the format could not hold, where the loss changes a fit's results.
    notes : sequence of str, optional
        Other losses and remarks, which do not change a fit's results.
    """

    path: Path
    files: list[Path]
    backup: Path | None
    warnings: Sequence[str] = field(default_factory=list)
    notes: Sequence[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data.

        Returns
        -------
        dict
            The same content that ``sealjax convert --json`` prints.
        """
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
    """Decide where to write a stock, and in which format.

    Parameters
    ----------
    path : Path
        The folder or workbook that the user named.
    to : str or None
        One of `FORMATS`. If it is None, a path that ends in .xlsx is a workbook, and any other path
        is a native folder.

    Returns
    -------
    tuple
        The path, with .xlsx added if a workbook lacks it, and the format.
    """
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
    if kind == "native" and not existing(folder, [native.MANIFEST]):
        # Where there is no stock to replace, such a file may have another purpose, and it stays.
        spare = {f"{table}.csv" for table in INTEGRATED_TABLES}
        own = tuple(name for name in own if name not in spare or not spare.isdisjoint(files))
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
    """Write a stock in one of the formats.

    Parameters
    ----------
    stock : Stock
        The stock.
    path : Path
        The folder or workbook to write.
    kind : str
        One of `FORMATS`.
    force : bool
        Whether to replace files that are already there. A backup of them is kept.

    Returns
    -------
    Written
        The files that were written, and what the format could not hold.
    """
    notes = list(stock.notes)
    if kind == "native":
        return _write(path, kind, native.native_files(stock), force, notes=notes)
    if kind == "xlsx":
        return _write(path, kind, {path.name: workbook.stock_workbook(stock)}, force, notes=notes)
    lead, pooled = "An ADMB folder cannot hold ", []
    if stock.pregnancy_samples and not stock.ogives:
        stock = replace(stock, ogives=stock.pregnancy_samples.pooled())
        pooled = ["pregnancy by year. The samples of all years are pooled into one rate an age."]
    case = make_case(stock, stock.model if stock.model in admb_outputs.MODELS else "wgharp")
    return _write(
        path,
        kind,
        admb_inputs.admb_files(case),
        force,
        warnings=[lead + loss for loss in (*admb_inputs.changes_to_results(case), *pooled)],
        notes=[
            *notes,
            *case.scenario.notes,
            *(lead + loss for loss in admb_inputs.other_losses(case)),
        ],
    )


def write_template(path: Path, kind: str, force: bool, model: str) -> Written:
    """Write an example stock for the user to fill in.

    Parameters
    ----------
    path : Path
        The folder or workbook to write.
    kind : str
        The format: ``"native"`` or ``"xlsx"``.
    force : bool
        Whether to replace files that are already there. A backup of them is kept.
    model : str
        The name of the model whose tables and settings the template shows.

    Returns
    -------
    Written
        The files that were written.
    """
    if kind == "admb":
        raise InputError("A template is native or xlsx. Fill it in, then convert it to admb.")
    files: Mapping[str, Content] = (
        {path.name: template.workbook(model)} if kind == "xlsx" else template.files(model)
    )
    advice = f"Replace its made-up numbers with your own, then run: sealjax check {path}"
    return _write(path, kind, files, force, notes=[advice])
