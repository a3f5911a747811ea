"""A stock as one Excel workbook: a sheet of settings, and a sheet for each table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from sealjax.errors import InputError
from sealjax.io.native.manifest import (
    Entry,
    add_manifest,
    manifest_of,
    read_format,
    setting_key,
    with_stored_decimals,
)
from sealjax.io.native.tables import Place, add_tables
from sealjax.io.parsing.grid import Grid, Line, find_grid
from sealjax.io.parsing.lines import is_uncalculated, why_uncalculated
from sealjax.io.parsing.numbers import is_number, read_number
from sealjax.io.parsing.sheets import ENDINGS, read_sheets
from sealjax.io.results.spreadsheet import workbook_bytes
from sealjax.io.stocks.builder import StockBuilder
from sealjax.io.tables.kinds import TableKind, table_named
from sealjax.io.tables.table_rows import Rows, written_tables
from sealjax.settings.numerals import ambiguous_mark, written
from sealjax.stock.settings import form_of, is_count
from sealjax.stock.stock import Stock

__all__ = ["ENDINGS", "read_sheets", "read_workbook", "settings_rows", "stock_workbook"]

SETTINGS_SHEET = "stock"
SETTINGS_HEADER = ["setting", "value"]

_KEY_HEADINGS = ("setting", "settings", "key", "name", "parameter")
_DESCRIPTIVE = ("name", "source", "model", "format")


def _is_settings(name: str) -> bool:
    return name.strip().lower() in (SETTINGS_SHEET, "settings")


def _value(where: str, key: str, text: str) -> Any:
    rate = ambiguous_mark(text) == "." and not is_count(setting_key(key))
    if key in ("name", "source") or rate or not is_number(text):
        return text
    number = read_number(text, where, None, share=text.endswith("%"))
    return int(number) if number == int(number) else number


def _pairs(lines: list[Line]) -> Iterator[tuple[str, str, str]]:
    """Yield the place, the key and the value of each row.

    If the sheet has a header, the keys and values may be in any two columns.
    """
    first, columns = 0, (0, 1)
    for at, (_, cells) in enumerate(lines):
        words = [cell.lower() for cell in cells]
        keys = [column for column, word in enumerate(words) if word in _KEY_HEADINGS]
        if keys and "value" in words:
            first, columns = at + 1, (keys[0], words.index("value"))
            break
    for where, cells in lines[first:]:
        key, text = (cells[column] if column < len(cells) else "" for column in columns)
        yield where, key, text


def _entries(builder: StockBuilder, lines: list[Line]) -> dict[str, Entry]:
    entries: dict[str, Entry] = {}
    for where, key, text in _pairs(lines):
        key = key.lower() if key.lower() in _DESCRIPTIVE else key
        if is_uncalculated(key) or (is_uncalculated(text) and form_of(key)[0]):
            builder.problems.add(where, why_uncalculated(key if is_uncalculated(key) else text))
            builder.unread_settings = True
            continue
        if key.startswith("#") or not (text or form_of(key)[0]):
            continue
        if not text:
            builder.notes.append(f"{where}: {key} has no value, and is not used.")
        elif key in entries:
            builder.problems.add(where, f"{key} is repeated (also in {entries[key].where}).")
        else:
            with builder.problems.gathered():
                entries[key] = Entry(where, _value(where, key, text))
    return entries


def _grid(where: str, lines: list[Line], kind: TableKind) -> Grid:
    if grid := find_grid(lines, kind.keys, kind.namer):
        return grid
    raise InputError(f"{where}: found no header row with a column named {' or '.join(kind.keys)}.")


def read_workbook(path: Path) -> StockBuilder:
    """Read the stock in the workbook at `path`, and return a builder with its data and problems."""
    sheets = read_sheets(path, lambda name: _is_settings(name) or table_named(name))
    builder = StockBuilder(path.stem)
    places: dict[str, list[Place]] = {}
    unused = []
    for name, lines in sheets.items():
        where = f"{path}, sheet {name}"
        if _is_settings(name):
            entries = _entries(builder, lines)
            if "format" in entries:
                builder.format = read_format(entries["format"])
            add_manifest(builder, with_stored_decimals(builder, entries))
            unused += [] if entries else [name]
        elif lines and (table := table_named(name)):
            places.setdefault(table, []).append(Place(where, partial(_grid, where, lines)))
        else:
            unused.append(name)
    add_tables(builder, places, str(path), "a sheet named {}".format)
    if unused:
        builder.notes.append(f"Sheets not used: {', '.join(unused)}.")
    return builder


def _cell(value: Any) -> Any:
    if not isinstance(value, tuple):
        return value
    return f"[{', '.join(written(v) if isinstance(v, float) else str(v) for v in value)}]"


def settings_rows(values: Mapping[str, Any]) -> Rows:
    """Return the rows of a sheet that lists the settings in `values`, starting with a header."""
    return [SETTINGS_HEADER, *([key, _cell(value)] for key, value in values.items())]


def stock_workbook(stock: Stock) -> bytes:
    """Return `stock` as the bytes of an Excel workbook."""
    return workbook_bytes(
        {SETTINGS_SHEET: settings_rows(manifest_of(stock)), **written_tables(stock)}
    )
