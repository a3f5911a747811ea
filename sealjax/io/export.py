"""A result's tables for Excel and R, with its warnings beside them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from sealjax.assessment.output import frame
from sealjax.errors import InputError
from sealjax.io import spreadsheet
from sealjax.io.backup import existing
from sealjax.io.files import write_atomically
from sealjax.io.native import MANIFEST
from sealjax.io.saved import fit_of, provenance
from sealjax.io.tables import table_named
from sealjax.io.workbook import read_sheets

_NOT_WRITTEN = (".xls", ".xlsm", ".ods", ".json", ".txt", ".tsv", ".sealjax")


def _holds_a_stock(path: Path) -> bool:
    """Exported tables have names, such as surveys, that a stock's own have too."""
    if path.suffix.lower() == ".csv":
        return bool(table_named(path.stem) and existing(path.parent, [MANIFEST]))
    if path.suffix.lower() == ".xlsx":
        with suppress(InputError):
            return {"catches", "surveys"} <= set(
                map(table_named, read_sheets(path, lambda _: False))
            )
    return bool(existing(path, [MANIFEST]))


def check_target(path: Path) -> None:
    if path.suffix.lower() in _NOT_WRITTEN:
        raise InputError(f"{path}: tables go to a .xlsx or .csv file, or to a folder.")
    if _holds_a_stock(path):
        raise InputError(
            f"{path}: this would overwrite a stock's own tables. Choose another place."
        )


def _about(result: Any) -> Iterator[tuple[str, Any]]:
    """The gravest first."""
    record, fit = provenance(result), fit_of(result)
    for name in ("converged", "trustworthy", "agrees"):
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


def export_tables(result: Any, path: Path) -> list[Path]:
    check_target(path)
    if not callable(getattr(result, "tables", None)):
        raise InputError(f"A {type(result).__name__} has no tables to export.")
    items, values = zip(*_about(result), strict=True)
    tables = {**result.tables(), "about": frame({"item": items, "value": values})}
    if path.suffix.lower() == ".xlsx":
        spreadsheet.write_xlsx(tables, path)
        return [path]
    if path.suffix.lower() != ".csv":
        return spreadsheet.write_csvs(tables, path)
    main = tables.pop(next(iter(tables)))
    others = spreadsheet.write_csvs(tables, path.parent, f"{path.stem}-")
    write_atomically(path, spreadsheet.csv_text(spreadsheet.rows_of(main)))
    return [path, *others]
