"""Write tables as one Excel workbook or as CSV files. Text such as `=1+1` stays text."""

from __future__ import annotations

import csv
import io
import math
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

Rows = Sequence[Sequence[Any]]

_SHEET_ROWS = 1_048_576
_SHEET_NAME_LENGTH = 31
_NOT_IN_NAMES = re.compile(r"""[\x00-\x1f\\/:*?"'<>|\[\]]""")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_FORMULA = re.compile(r"\s*[=+\-@]")


def rows_of(table: pd.DataFrame) -> Rows:
    """Return the header and the rows of a `table`.

    The index becomes a column, unless it only numbers the rows and has no name.
    """
    keep = any(table.index.names) or table.index.dtype.kind != "i"
    flat = table.reset_index(drop=not keep, allow_duplicates=True)
    body = flat.astype(object).where(flat.notna(), None).to_numpy().tolist()
    return [[str(name) for name in flat.columns], *body]


def _plain(value: Any) -> float | int | bool | str | None:
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, list | tuple):
        value = "; ".join(map(str, value))
    return _NOT_IN_XML.sub(" ", str(value))


def _distinct(names: Iterable[str], length: int) -> Iterator[str]:
    """Yield names that Excel and Windows accept, and that differ in more than letter case."""
    taken: set[str] = set()
    for name in names:
        stem = _NOT_IN_NAMES.sub("_", name).strip(" .") or "table"
        candidate, number = stem[:length], 1
        while candidate.lower() in taken:
            number += 1
            candidate = f"{stem[: length - len(str(number)) - 1]} {number}"
        taken.add(candidate.lower())
        yield candidate


def csv_text(rows: Rows) -> str:
    """Return the `rows` as CSV text.

    An apostrophe goes before text that Excel would run as a formula. Only text that is not ASCII
    gets a byte order mark.
    """

    def cell(value: Any) -> Any:
        plain = _plain(value)
        if isinstance(plain, bool):
            return str(plain).upper()
        runs = isinstance(plain, str) and not isinstance(value, float) and _FORMULA.match(plain)
        return f"'{plain}" if runs else plain

    text = io.StringIO()
    csv.writer(text).writerows(map(cell, row) for row in rows)
    return text.getvalue() if text.getvalue().isascii() else f"\ufeff{text.getvalue()}"


class _Archive(zipfile.ZipFile):
    """A zip file that takes each sheet from memory, where openpyxl gives a temporary file."""

    def write(self, filename: Any, arcname: Any = None, *_: Any, **__: Any) -> None:
        self.writestr(arcname, filename.getvalue())


def _keep_in_memory(sheet: Any) -> None:
    """Stop openpyxl from writing the sheet to a temporary file, which a full disk cuts short."""
    from openpyxl.worksheet._writer import WorksheetWriter

    buffer = io.BytesIO()
    sheet._writer = WorksheetWriter(sheet, buffer)
    sheet._writer.cleanup = buffer.close
    sheet._writer.write_top()


def workbook_bytes(sheets: Mapping[str, Rows]) -> bytes:
    """Return a workbook of the `sheets`. A table that is too long continues on the next sheet."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter
    from openpyxl.writer.excel import ExcelWriter

    def cell(sheet: Any, value: Any, font: Font | None = None) -> Any:
        value = _plain(value)
        if isinstance(value, float) and float(f"{value:.16g}") != value:
            # openpyxl would write only 16 of the 17 digits that this number needs.
            number = WriteOnlyCell(sheet, repr(value))
            number.data_type = "n"
            return number
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, value)
        text.data_type = "s"
        if font:
            text.font = font
        return text

    parts = [
        (name, [rows[0], *rows[first : first + _SHEET_ROWS - 1]])
        for name, rows in sheets.items()
        for first in range(1, max(len(rows), 2), _SHEET_ROWS - 1)
    ]
    book, bold = Workbook(write_only=True), Font(bold=True)
    titles = _distinct((name for name, _ in parts), _SHEET_NAME_LENGTH)
    for title, (_, (header, *body)) in zip(titles, parts, strict=True):
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for at, heading in enumerate(header):
            texts = (row[at] for row in body[:100] if at < len(row) and isinstance(row[at], str))
            width = max([10, len(str(heading)), *map(len, texts)]) + 2
            sheet.column_dimensions[get_column_letter(at + 1)].width = min(width, 60)
        _keep_in_memory(sheet)
        sheet.append([cell(sheet, heading, bold) for heading in header])
        for row in body:
            sheet.append([cell(sheet, value) for value in row])
    content = io.BytesIO()
    ExcelWriter(book, _Archive(content, "w", zipfile.ZIP_DEFLATED)).save()
    return content.getvalue()


def csv_names(tables: Iterable[str], prefix: str = "") -> list[str]:
    """Return the name of a file for each of the `tables`, which begins with the `prefix`."""
    return [f"{prefix}{name}.csv" for name in _distinct(tables, 100)]
