"""Read the sheets of an Excel workbook as rows of text cells."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from sealjax.errors import InputError
from sealjax.io.parsing.lines import Line, one_line
from sealjax.io.parsing.text import MOST_LINES, read_bytes
from sealjax.settings import limits

ENDINGS = (".xlsx", ".xlsm")
# Workbooks of these kinds cannot be read, and must be saved again.
OTHER_ENDINGS = (".xls", ".xlsb", ".ods")

_LARGEST_UNPACKED = 10 * limits.LARGEST_FILE_BYTES
_MOST_CELLS = 5 * MOST_LINES
_NOT_CALCULATED = re.compile(
    rb"""calcPr\b[^<>]*\b(fullCalcOnLoad=["'](1|true)|calcCompleted=["'](0|false))"""
)


def _text(value: Any, number_format: str | None) -> str:
    """Return a cell's value as text.

    A number is written with an exponent and no decimal mark. A mark would be taken as evidence of
    the decimal mark that the sheet's text cells use.
    """
    if type(value) not in (int, float) or not Decimal(value).is_finite():
        return "" if value is None else one_line(str(value))
    percent = "%" in re.sub(r'"[^"]*"|\\.', "", number_format or "")
    if value == int(value) and not percent:
        return str(int(value))
    sign, digits, exponent = Decimal(repr(value)).scaleb(2 if percent else 0).as_tuple()
    return f"{'-' if sign else ''}{''.join(map(str, digits))}e{exponent}{'%' if percent else ''}"


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """Return whether the program that wrote the workbook left its formulas for Excel to calculate.

    The XML is read directly, because openpyxl answers yes for any workbook that does not say no.
    """
    parts = (name for name in archive.namelist() if re.search(r"workbook\d*\.xml$", name))
    return any(_NOT_CALCULATED.search(archive.read(name)) for name in parts)


def _cell_text(cell: Any, typed: Any, awaits_calculation: bool) -> str:
    """Return a cell's text. A formula that was never calculated gives the formula itself.

    It is then refused as not a number. Some programs store no result for such a formula, and others
    store 0.
    """
    if typed.data_type == "f":
        unstored = cell.value is None and cell.data_type == "n"
        if unstored or (awaits_calculation and cell.value in (None, "", 0, "0")):
            formula = getattr(typed.value, "text", typed.value)
            return formula if isinstance(formula, str) and len(formula) > 1 else "=formula"
    return _text(cell.value, cell.number_format)


def _lines(where: str, values: Any, formulas: Any, awaits_calculation: bool) -> Iterator[Line]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # Some programs store the wrong dimensions.
    count = 0
    for number, (row, typed) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        cells = [_cell_text(*pair, awaits_calculation) for pair in zip(row, typed, strict=True)]
        count += len(cells)
        if count > _MOST_CELLS:
            raise InputError(f"{where}: more than the limit of {_MOST_CELLS:,} cells.")
        if any(cells):
            yield Line(f"{where}, row {number}", cells)


def read_sheets(path: Path, wanted: Callable[[str], object]) -> dict[str, list[Line]]:
    """Read some of the sheets of a workbook.

    Parameters
    ----------
    path : Path
        The workbook.
    wanted : callable
        A function that is given a sheet's name and says whether to read that sheet.

    Returns
    -------
    dict
        The rows that are not empty, for every sheet by name. A sheet that was not wanted has no
        rows.
    """
    from openpyxl import load_workbook

    if path.suffix.lower() in OTHER_ENDINGS:
        raise InputError(f"{path}: save it as an Excel workbook (.xlsx), and give that.")
    raw = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(part.file_size for part in archive.infolist()) > _LARGEST_UNPACKED:
                raise InputError(f"{path}: unpacks to more than {_LARGEST_UNPACKED:,} bytes.")
            awaits = _awaits_calculation(archive)
        with warnings.catch_warnings():
            # The warnings are about styles and drawings, which are not read.
            warnings.simplefilter("ignore")
            values, formulas = (
                load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only)
                for data_only in (True, False)
            )
            return {
                name: list(_lines(f"{path}, sheet {name}", values[name], formulas[name], awaits))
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
