"""A commented stock to start from, as a native folder or as a workbook."""

from __future__ import annotations

from typing import Any

from sealjax.errors import InputError
from sealjax.io.files import data_folder
from sealjax.io.native.folder import MANIFEST
from sealjax.io.native.workbook import SETTINGS_HEADER, SETTINGS_SHEET
from sealjax.io.parsing.numbers import is_number
from sealjax.io.results.spreadsheet import workbook_bytes

_FOLDERS = {"wgharp": "stock", "integrated": "integrated"}


def files(model: str) -> dict[str, str]:
    """Return the text of each file of the template for `model`, keyed by file name."""
    if model not in _FOLDERS:
        raise InputError(
            f"There is no template for the model {model}, only for {' and '.join(_FOLDERS)}. Start "
            "from the plain one, and change its model."
        )
    paths = sorted((data_folder() / "templates" / _FOLDERS[model]).iterdir())
    return {path.name: path.read_text(encoding="utf-8") for path in paths}


def _cells(line: str, separator: str) -> list[Any]:
    if line.startswith("#") and " = " not in line:
        return [line]
    return [float(cell) if is_number(cell) else cell.strip('"') for cell in line.split(separator)]


def workbook(model: str) -> bytes:
    """Return the template for `model` as the bytes of an Excel workbook."""
    tables = files(model)
    settings = [_cells(line, " = ") for line in tables.pop(MANIFEST).splitlines()]
    sheets = {SETTINGS_SHEET: [SETTINGS_HEADER, *settings]}
    for name, text in tables.items():
        comments = [[line] for line in text.splitlines() if line.startswith("#")]
        header, *rows = (_cells(line, ",") for line in text.splitlines()[len(comments) :])
        beside = [[*row, None, *comment] for row, comment in zip(rows, comments, strict=False)]
        headings = [f"{cell:g}" if isinstance(cell, float) else cell for cell in header]
        sheets[name.removesuffix(".csv")] = [headings, *beside, *rows[len(beside) :]]
    return workbook_bytes(sheets)
