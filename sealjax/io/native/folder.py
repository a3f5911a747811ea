"""The native stock folder: `stock.toml` and CSV tables."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

from sealjax.io.native.manifest import (
    Entry,
    add_manifest,
    manifest_of,
    read_format,
    with_stored_decimals,
)
from sealjax.io.native.stock_toml import read_entries, toml_text
from sealjax.io.native.tables import Place, add_tables
from sealjax.io.parsing.grid import Grid
from sealjax.io.parsing.sheets import ENDINGS
from sealjax.io.parsing.table_file import is_workbook, read_grid, sheet_names
from sealjax.io.parsing.text import Folder
from sealjax.io.stocks.builder import StockBuilder
from sealjax.io.tables.kinds import TableKind, table_named
from sealjax.io.tables.table_rows import Rows, written_tables
from sealjax.settings.numerals import written
from sealjax.stock.stock import Stock

MANIFEST = "stock.toml"

# Excel gives its tab-separated and Unicode text the ending .txt.
_ENDINGS = (".csv", ".tsv", ".txt")


def _grid(path: Path, kind: TableKind) -> Grid:
    """Read a table from a file. In a workbook, a sheet that has the table's name is preferred."""
    table = table_named(path.stem)
    sheets = sheet_names(path) if is_workbook(path) else []
    own = [name for name in sheets if table_named(name) == table]
    advice = f"Name the right sheet '{table}', and no other."
    return read_grid(f"{path}:{own[0]}" if len(own) == 1 else path, kind.keys, kind.namer, advice)


def table_files(folder: Folder) -> dict[str, list[Path]]:
    """Return the files in `folder` that hold each table, keyed by the table's name.

    If there is a CSV file with exactly the table's name, only that file is listed. Otherwise text
    files are preferred to workbooks.
    """
    found: dict[str, list[Path]] = {}
    for endings in (_ENDINGS, ENDINGS):
        taken = set(found)
        for name in folder.names():
            table = table_named(folder[name].stem)
            # macOS and Excel leave files such as ._catches.csv and ~$catches.xlsx behind.
            if table and table not in taken and name.endswith(endings) and name[0] not in ".~":
                found.setdefault(table, []).append(folder[name])
    return {t: [folder[f"{t}.csv"]] if f"{t}.csv" in folder else found[t] for t in found}


def read_native(folder: Folder) -> StockBuilder:
    """Read the native stock in `folder`, and return a builder with its data and problems."""
    builder, entries = StockBuilder(folder.path.resolve().name), None
    with builder.problems.gathered():
        entries, plain = read_entries(folder[MANIFEST])
        entries = with_stored_decimals(builder, entries) if plain else entries
    if entries is not None:
        builder.format = read_format(entries.get("format", Entry(str(folder[MANIFEST]), None)))
        add_manifest(builder, entries)
    files = table_files(folder)
    as_text = "removals" in files and not is_workbook(files["removals"][0])
    if builder.may_have_strays and as_text and all(map(is_workbook, files.get("catches", ()))):
        files.pop("catches", None)  # Both names mean the catches, and a text file is preferred.
    places = {t: [Place(str(p), partial(_grid, p)) for p in paths] for t, paths in files.items()}
    add_tables(builder, places, str(folder.path), "{}.csv".format)
    used = {path.name.lower() for paths in files.values() for path in paths}
    strays = [
        name
        for name in folder.names()
        if name not in used and (name.endswith(".csv") or table_named(Path(name).stem))
    ]
    if strays := [name for name in strays if name[0] not in ".~"]:
        builder.notes.append(f"Files not used: {', '.join(strays)}.")
    return builder


def _csv(rows: Rows) -> str:
    def cell(value: Any) -> str:
        return value if isinstance(value, str) else "" if value is None else written(value)

    text = "".join(",".join(map(cell, row)) + "\n" for row in rows)
    # Without the byte-order mark, Excel garbles a name that is not ASCII.
    return text if text.isascii() else f"\ufeff{text}"


def native_files(stock: Stock) -> dict[str, str]:
    """Return the text of each file of the native folder for `stock`, keyed by file name."""
    tables = {f"{name}.csv": _csv(rows) for name, rows in written_tables(stock).items()}
    return {**tables, MANIFEST: toml_text(manifest_of(stock))}
