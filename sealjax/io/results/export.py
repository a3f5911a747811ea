"""A result's tables for Excel and R, with its warnings beside them."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from sealjax.assessment.fit import Fit
from sealjax.errors import InputError
from sealjax.inference.own.fit import ObjectiveFit
from sealjax.inference.result import BaseResult
from sealjax.io.backup import existing, replace_files
from sealjax.io.claims import claim, reading_outputs
from sealjax.io.files import check_writable, write_together
from sealjax.io.native.folder import MANIFEST
from sealjax.io.native.workbook import read_sheets
from sealjax.io.results import spreadsheet
from sealjax.io.results.local_paths import without_folders
from sealjax.io.results.quick_look import marked
from sealjax.io.results.saved import fit_of, provenance
from sealjax.io.results.table_names import are_exported_sheets
from sealjax.io.tables.kinds import name_a_stock, table_named

EXPORT = "--export"

_NOT_WRITTEN = (".xls", ".xlsm", ".ods", ".json", ".txt", ".tsv", ".sealjax")


def _holds_a_stock(path: Path) -> bool:
    """Tell whether an export would replace a stock's tables, some of which have the same names."""
    if path.suffix.lower() == ".csv":
        return bool(table_named(path.stem) and existing(path.parent, [MANIFEST]))
    if path.suffix.lower() == ".xlsx":
        with suppress(InputError), reading_outputs():
            return name_a_stock(read_sheets(path, lambda _: False))
    return bool(existing(path, [MANIFEST]))


def _files(path: Path, tables: Sequence[str]) -> list[Path]:
    """Return the files that an export to `path` writes for these `tables`, in their order."""
    if path.suffix.lower() == ".xlsx":
        return [path]
    if path.suffix.lower() == ".csv":
        return [
            path,
            *map(path.parent.joinpath, spreadsheet.csv_names(tables[1:], f"{path.stem}-")),
        ]
    return [path / name for name in spreadsheet.csv_names(tables)]


def claim_target(path: Path, tables: Sequence[str]) -> list[Path]:
    """Return the files for these `tables`, or refuse a place that they cannot or must not go to."""
    if path.suffix.lower() in _NOT_WRITTEN:
        raise InputError(f"{path}: tables go to a .xlsx or .csv file, or to a folder.")
    if _holds_a_stock(path):
        raise InputError(
            f"{path}: this would overwrite a stock's own tables. Choose another place."
        )
    files = _files(path, list(dict.fromkeys([*tables, "about"])))
    check_writable(*files)
    claim(EXPORT, files)
    return files


def _holds_other_work(path: Path) -> bool:
    """Tell whether there is a file at `path` with more in it than the sheets of an export."""
    try:
        # The list of sheets is read alone, because an export may be too large to read whole.
        with reading_outputs(), zipfile.ZipFile(path) as book, book.open("xl/workbook.xml") as file:
            listing = file.read(1_000_000).decode(errors="replace")
    except Exception:  # A workbook with a password is no zip file, and damage can break any step.
        return path.exists() and path.stat().st_size > 0
    sheets = re.findall(r'<(?:\w+:)?sheet\s[^>]*?\bname="([^"]*)"', listing)
    return not are_exported_sheets(sheets)


def _about(result: Any) -> Iterator[tuple[str, Any]]:
    """Yield the verdicts, the warnings and notes, and then what made the result."""
    record, fit = provenance(result), fit_of(result)
    # These fits are trustworthy exactly when they have converged.
    is_plain_fit = isinstance(result, Fit | ObjectiveFit)
    for name in ("converged",) if is_plain_fit else ("converged", "trustworthy", "agrees"):
        if (verdict := getattr(result, name, getattr(fit, name, None))) is not None:
            yield name, verdict
    own = (getattr(result, name, None) for name in ("bootstrap", "posterior", "advice"))
    parts = (fit, *own, result)
    for kind in ("warning", "note"):
        texts = (text for part in parts for text in getattr(part, f"{kind}s", ()))
        yield from ((kind, text) for text in dict.fromkeys(texts))
    for key in ("kind", "stock", "model", "seed", "saved"):
        if record[key] is not None:
            yield key, record[key]
    yield from record["settings"].items()
    yield from record["software"].items()


def exported_rows(result: Any) -> dict[str, spreadsheet.Rows]:
    """Return every table of a result, the main one first and `about` last."""
    if not callable(getattr(result, "tables", None)):
        raise InputError(f"A {type(result).__name__} has no tables to export.")
    # The workbench joins several results, and has marked the tables of each.
    frames = marked(result.tables(), result) if isinstance(result, BaseResult) else result.tables()
    tables = {name: spreadsheet.rows_of(table) for name, table in frames.items()}
    return without_folders({**tables, "about": [("item", "value"), *_about(result)]})


def export_tables(result: Any, path: Path, warn: Callable[[str], None]) -> list[Path]:
    """Write a result's tables, all or none, and return the files. `warn` is told of a backup."""
    tables = exported_rows(result)
    files = claim_target(path, list(tables))
    if path.suffix.lower() != ".xlsx":
        write_together(dict(zip(files, map(spreadsheet.csv_text, tables.values()), strict=True)))
    elif not _holds_other_work(path):
        write_together({path: spreadsheet.workbook_bytes(tables)})
    else:
        with reading_outputs():
            backup = replace_files(path.parent, {path.name: spreadsheet.workbook_bytes(tables)})
        if backup:
            warn(f"{path} had sheets that sealjax did not write. The earlier file is in {backup}")
    return files
