"""A stock as one Excel workbook: a sheet of settings, and a sheet for each table."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

from sealjax.errors import InputError
from sealjax.io.draft import Draft
from sealjax.io.grid import Grid, Line, find_grid
from sealjax.io.manifest import Entry, Place, add_manifest, add_tables, check_format, manifest_of
from sealjax.io.numbers import is_number, read_number
from sealjax.io.spreadsheet import workbook_bytes
from sealjax.io.table_rows import Rows, tables_of
from sealjax.io.tables import TableKind, table_named
from sealjax.io.text import MOST_LINES, read_bytes
from sealjax.stock import limits
from sealjax.stock.settings import form_of
from sealjax.stock.stock import Stock

ENDINGS = (".xlsx", ".xlsm")
SETTINGS_SHEET = "stock"
SETTINGS_HEADER = ["setting", "value"]

_LARGEST_UNPACKED = 10 * limits.LARGEST_FILE_BYTES
_MOST_CELLS = 5 * MOST_LINES
_KEY_HEADINGS = ("setting", "settings", "key", "name", "parameter")
_DESCRIPTIVE = ("name", "source", "model", "format")


def _text(value: Any, number_format: str | None) -> str:
    """A number goes without a decimal mark, as it says nothing of the marks in cells of text."""
    if type(value) not in (int, float) or not Decimal(value).is_finite():
        return "" if value is None else str(value).strip()
    percent = "%" in re.sub(r'"[^"]*"|\\.', "", number_format or "")
    if value == int(value) and not percent:
        return str(int(value))
    sign, digits, exponent = Decimal(repr(value)).scaleb(2 * percent).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}{'%' * percent}"


def _lines(where: str, values: Any, formulas: Any) -> Iterator[Line]:
    """A formula that has no stored result is given as its text, which is no number."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # Some programs state them wrongly.
    count = 0
    for number, (row, typed) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        cells = [
            _text(raw.value, None)
            if cell.value is None and cell.data_type == "n"
            else _text(cell.value, cell.number_format)
            for cell, raw in zip(row, typed, strict=True)
        ]
        count += len(cells)
        if count > _MOST_CELLS:
            raise InputError(f"{where}: more than the limit of {_MOST_CELLS:,} cells.")
        if any(cells):
            yield Line(f"{where}, row {number}", cells)


def read_sheets(path: Path, wanted: Callable[[str], object]) -> dict[str, list[Line]]:
    """The filled rows of each sheet whose name is `wanted`, and no rows for the others."""
    from openpyxl import load_workbook

    raw = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(part.file_size for part in archive.infolist()) > _LARGEST_UNPACKED:
                raise InputError(f"{path}: unpacks to more than {_LARGEST_UNPACKED:,} bytes.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of styles and drawings that are not read.
            values, formulas = (
                load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only)
                for data_only in (True, False)
            )
            return {
                name: list(_lines(f"{path}, sheet {name}", values[name], formulas[name]))
                if wanted(name)
                else []
                for name in (sheet.title for sheet in values.worksheets)
            }
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(
            f"{path}: not an Excel workbook that can be read. It may be damaged, of the old .xls "
            "kind, or locked by a password. Open it in Excel and save it as .xlsx."
        ) from None


def _is_settings(name: str) -> bool:
    return name.strip().lower() in (SETTINGS_SHEET, "settings")


def _value(where: str, key: str, text: str) -> Any:
    if key in ("name", "source") or not is_number(text):
        return text
    number = read_number(text, where, None, share=text.endswith("%"))
    return int(number) if number == int(number) else number


def _pairs(lines: list[Line]) -> Iterator[tuple[str, str, str]]:
    """Where each key and value is. Under a header, they may be in any two columns."""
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


def _entries(draft: Draft, lines: list[Line]) -> dict[str, Entry]:
    entries: dict[str, Entry] = {}
    for where, key, text in _pairs(lines):
        key = key.lower() if key.lower() in _DESCRIPTIVE else key
        if key.startswith("#") or not (text or form_of(key)[0]):
            continue
        if not text:
            draft.notes.append(f"{where}: {key} has no value, and is not used.")
        elif key in entries:
            draft.problems.add(where, f"{key} is repeated (also in {entries[key].where}).")
        else:
            with draft.problems.gathered():
                entries[key] = Entry(where, _value(where, key, text))
    return entries


def _grid(where: str, lines: list[Line], kind: TableKind) -> Grid:
    if grid := find_grid(lines, kind.keys, kind.namer):
        return grid
    raise InputError(f"{where}: found no header row with a column named {' or '.join(kind.keys)}.")


def read_workbook(path: Path) -> Draft:
    sheets = read_sheets(path, lambda name: _is_settings(name) or table_named(name))
    draft = Draft(path.stem)
    places: dict[str, list[Place]] = {}
    unused = []
    for name, lines in sheets.items():
        where = f"{path}, sheet {name}"
        if _is_settings(name):
            entries = _entries(draft, lines)
            if "format" in entries:
                check_format(entries["format"])
            add_manifest(draft, entries)
            unused += [] if entries else [name]
        elif lines and (table := table_named(name)):
            places.setdefault(table, []).append(Place(where, partial(_grid, where, lines)))
        else:
            unused.append(name)
    add_tables(draft, places, str(path), "a sheet named {}".format)
    if unused:
        draft.notes.append(f"Sheets not used: {', '.join(unused)}.")
    return draft


def _cell(value: Any) -> Any:
    return f"[{', '.join(map(str, value))}]" if isinstance(value, tuple) else value


def settings_rows(values: Mapping[str, Any]) -> Rows:
    return [SETTINGS_HEADER, *([key, _cell(value)] for key, value in values.items())]


def stock_workbook(stock: Stock) -> bytes:
    return workbook_bytes({SETTINGS_SHEET: settings_rows(manifest_of(stock)), **tables_of(stock)})
