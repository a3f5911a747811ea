"""The native stock folder: `stock.toml` and CSV tables."""

from __future__ import annotations

import json
import re
import tomllib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from sealjax.errors import InputError
from sealjax.io.draft import Draft
from sealjax.io.grid import Grid
from sealjax.io.manifest import Entry, Place, add_manifest, add_tables, check_format, manifest_of
from sealjax.io.numbers import written
from sealjax.io.table_file import read_grid
from sealjax.io.table_rows import Rows, tables_of
from sealjax.io.tables import TableKind, table_named
from sealjax.io.text import Folder, at_line, read_lines
from sealjax.stock.settings import flattened
from sealjax.stock.stock import Stock

MANIFEST = "stock.toml"

_KEY = r"""([\w.\s"'-]+)"""
# Excel gives its tab-separated and Unicode text the ending .txt.
_ENDINGS = (".csv", ".tsv", ".txt")


def _entries(path: Path) -> dict[str, Entry]:
    """The values in `stock.toml` by dotted key, and the line of each."""
    # Text copied from a web page has no-break spaces, which TOML allows only in quotes.
    lines = [re.sub(r'^[^"]*', lambda m: m[0].replace("\xa0", " "), t) for t in read_lines(path)]
    try:
        values = flattened(tomllib.loads("\n".join(lines)))
    except (ValueError, RecursionError) as error:
        line = re.search(r"\(at line ([0-9]+)", str(error))
        raise InputError(
            f"{at_line(path, int(line[1]) if line else len(lines))}: not valid TOML: {error}. Text "
            "goes in straight double quotes, and numbers take a decimal point and no spaces."
        ) from None
    numbers: dict[str, int] = {}
    table = ""
    for number, text in enumerate(lines, 1):
        if heading := re.match(rf"\[{_KEY}\]", text.lstrip()):
            table = heading[1] + "."
        elif entry := re.match(f"{_KEY}=", text):
            numbers.setdefault(re.sub(r"""[\s"']""", "", table + entry[1]), number)

    def where(key: str) -> str:
        while key and key not in numbers:
            key = key.rpartition(".")[0]
        return at_line(path, numbers[key]) if key else str(path)

    return {key: Entry(where(key), value) for key, value in values.items()}


def _grid(path: Path, kind: TableKind) -> Grid:
    return read_grid(path, kind.keys, kind.namer)


def table_files(folder: Folder) -> dict[str, list[Path]]:
    """For each table, the files that hold it. One under the table's own name is the only one."""
    found: dict[str, list[Path]] = {}
    for path in (folder[name] for name in folder.names() if name.endswith(_ENDINGS)):
        if table := table_named(path.stem):
            found.setdefault(table, []).append(path)
    return {t: [folder[f"{t}.csv"]] if f"{t}.csv" in folder else found[t] for t in found}


def read_native(folder: Folder) -> Draft:
    draft, entries = Draft(folder.path.resolve().name), None
    with draft.problems.gathered():
        entries = _entries(folder[MANIFEST])
    if entries is not None:
        check_format(entries.get("format", Entry(str(folder[MANIFEST]), None)))
        add_manifest(draft, entries)
    files = table_files(folder)
    places = {t: [Place(str(p), partial(_grid, p)) for p in paths] for t, paths in files.items()}
    add_tables(draft, places, str(folder.path), "{}.csv".format)
    used = {path.name.lower() for paths in files.values() for path in paths}
    strays = [
        name
        for name in folder.names()
        if name not in used and (name.endswith(".csv") or table_named(Path(name).stem))
    ]
    if strays := [name for name in strays if not name.startswith(".")]:
        draft.notes.append(f"Files not used: {', '.join(strays)}.")
    return draft


def _toml(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float) and abs(value) < 2**53:
        return repr(value).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _manifest_text(values: Mapping[str, Any]) -> str:
    def key_text(key: str) -> str:
        # TOML cannot give catch.pups a value and also make it the table of catch.pups.2030.
        return f'"{key}"' if any(other.startswith(f"{key}.") for other in values) else key

    return "".join(f"{key_text(key)} = {_toml(value)}\n" for key, value in values.items())


def _csv(rows: Rows) -> str:
    def cell(value: Any) -> str:
        return value if isinstance(value, str) else "" if value is None else written(value)

    return "".join(",".join(map(cell, row)) + "\n" for row in rows)


def native_files(stock: Stock) -> dict[str, str]:
    tables = {f"{name}.csv": _csv(rows) for name, rows in tables_of(stock).items()}
    return {**tables, MANIFEST: _manifest_text(manifest_of(stock))}
