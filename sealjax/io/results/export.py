"""A result's tables for Excel and R, with its warnings beside them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from sealjax.assessment.fit import Fit
from sealjax.errors import InputError
from sealjax.inference.own.fit import ObjectiveFit
from sealjax.io.backup import existing
from sealjax.io.files import Content, check_writable, write_together
from sealjax.io.native.folder import MANIFEST
from sealjax.io.native.workbook import read_sheets
from sealjax.io.results import spreadsheet
from sealjax.io.results.local_paths import without_folders
from sealjax.io.results.saved import fit_of, provenance
from sealjax.io.tables.kinds import table_named

_NOT_WRITTEN = (".xls", ".xlsm", ".ods", ".json", ".txt", ".tsv", ".sealjax")


def _holds_a_stock(path: Path) -> bool:
    """Tell whether an export would replace a stock's tables, some of which have the same names."""
    if path.suffix.lower() == ".csv":
        return bool(table_named(path.stem) and existing(path.parent, [MANIFEST]))
    if path.suffix.lower() == ".xlsx":
        with suppress(InputError):
            return {"catches", "surveys"} <= set(
                map(table_named, read_sheets(path, lambda _: False))
            )
    return bool(existing(path, [MANIFEST]))


def check_target(path: Path) -> None:
    """Refuse a place that tables cannot or must not be written to, before any work is done."""
    if path.suffix.lower() in _NOT_WRITTEN:
        raise InputError(f"{path}: tables go to a .xlsx or .csv file, or to a folder.")
    if _holds_a_stock(path):
        raise InputError(
            f"{path}: this would overwrite a stock's own tables. Choose another place."
        )
    # The names of the other tables are not known until there is a result.
    if path.suffix.lower() == ".xlsx":
        check_writable(path)
    elif path.suffix.lower() == ".csv":
        check_writable(path, path.with_name(f"{path.stem}-about.csv"))
    else:
        check_writable(path / "about.csv")


def _about(result: Any) -> Iterator[tuple[str, Any]]:
    """Yield the verdicts, the warnings and notes, and then what made the result."""
    record, fit = provenance(result), fit_of(result)
    # These fits are trustworthy exactly when they have converged.
    is_plain_fit = isinstance(result, Fit | ObjectiveFit)
    for name in ("converged",) if is_plain_fit else ("converged", "trustworthy", "agrees"):
        if (verdict := getattr(result, name, getattr(fit, name, None))) is not None:
            yield name, verdict
    parts = (fit, getattr(result, "bootstrap", None), getattr(result, "advice", None), result)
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
    tables = {name: spreadsheet.rows_of(table) for name, table in result.tables().items()}
    return without_folders({**tables, "about": [("item", "value"), *_about(result)]})


def export_tables(result: Any, path: Path) -> list[Path]:
    """Write a result's tables, all or none, and return the files."""
    check_target(path)
    tables = exported_rows(result)
    files: dict[Path, Content]
    if path.suffix.lower() == ".xlsx":
        files = {path: spreadsheet.workbook_bytes(tables)}
    elif path.suffix.lower() == ".csv":
        files = {path: spreadsheet.csv_text(tables.pop(next(iter(tables))))}
        others = spreadsheet.csv_files(tables, f"{path.stem}-")
        files |= {path.parent / name: text for name, text in others.items()}
    else:
        files = {path / name: text for name, text in spreadsheet.csv_files(tables).items()}
    write_together(files)
    return list(files)
