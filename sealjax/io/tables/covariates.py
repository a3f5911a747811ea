"""Read a covariate's values by year from a table or an ICES Standard Graphs XML file."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from sealjax.errors import InputError, suggestion
from sealjax.io.parsing.archive import zip_holding
from sealjax.io.parsing.grid import Grid, Line
from sealjax.io.parsing.lines import is_uncalculated, listed
from sealjax.io.parsing.numbers import is_missing, is_number
from sealjax.io.parsing.table_file import is_workbook, read_grid, sheet_names
from sealjax.io.parsing.text import read_lines
from sealjax.settings import values
from sealjax.settings.numerals import tidy
from sealjax.stock.rows import Problems

XML_COLUMN = "TBiomass"

_YEAR = ("year", "years", "yr", "år", "aar", "année")


def _column_name(heading: str) -> str | None:
    name = heading.strip("# ").lower()
    return "year" if name in _YEAR else name if name and not is_number(name) else None


def _xml_grid(path: Path) -> Grid:
    text = "\n".join(read_lines(path)).strip()
    if "<!DOCTYPE" in text:
        raise InputError(f"{path}: has a DOCTYPE, which no Standard Graphs file has.")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not XML that can be read ({error}).") from None
    records = [
        {cell.tag.rpartition("}")[2]: (cell.text or "").strip() for cell in record}
        for record in root.iter()
        if record.tag.rpartition("}")[2] in ("FishData", "Fish_Data")
    ]
    if not records:
        raise InputError(f"{path}: has no FishData, so it is no ICES Standard Graphs file.")
    headings = list(dict.fromkeys(tag for record in records for tag in record))
    lines = [
        Line(f"{path}, FishData {number}", [record.get(tag, "") for tag in headings])
        for number, record in enumerate(records, 1)
    ]
    columns = {tag.lower(): at for at, tag in enumerate(headings)}
    return Grid(Line(str(path), headings), columns, lines, [])


def _chosen(grid: Grid, source: object, column: str, usual: Sequence[str]) -> str:
    numeric = {
        name: grid.heading(name)
        for name, at in grid.columns.items()
        if name != "year"
        and any(is_number(line.cells[at]) or is_uncalculated(line.cells[at]) for line in grid.lines)
    }
    column = column or next((name for name in usual if name.lower() in grid.columns), "")
    if (name := _column_name(column) or "") in numeric:
        return name
    if len(numeric) == 1 and not column:
        return next(iter(numeric))
    found = f"There are: {', '.join(numeric.values())}." if numeric else "There are none."
    if column:
        hint = suggestion(column, numeric.values())
        raise InputError(f"{grid.header.where}: no column '{column}' of numbers.{hint} {found}")
    example = next((text for key, text in numeric.items() if key not in grid.repeated), "COLUMN")
    raise InputError(
        f"{grid.header.where}: name a column of numbers, as in {source}:{example}. {found}"
    )


def _are_fractions(cells: Sequence[str], proven: str | None) -> bool:
    """Return whether the point in a value such as 1.250 is a decimal mark, judging by its column.

    If every value has the same mark, the two readings differ only by a factor of 1000. That changes
    nothing, because a covariate is standardised.
    """
    cells = [tidy(cell) for cell in cells if is_number(cell)]
    marks = set("".join(cells)) & set(".,")
    alike = len(marks) == 1 and all(cell == "0" or marks & set(cell) for cell in cells)
    return any("%" in cell for cell in cells) or marks == {proven} or (alike and proven is None)


def read_covariate(path: Path, label: str, column: str = "") -> dict[int, float]:
    """Read one covariate from a file.

    Parameters
    ----------
    path : Path
        A CSV file, a workbook, a sheet given as ``book.xlsx:Sheet``, or an XML file.
    label : str
        The user's name for the covariate.
    column : str, optional
        The heading of the column to read. The default is the column headed `label`, or the total
        biomass in an XML file, or else the only column of numbers.

    Returns
    -------
    dict
        The values by year. Years with a missing value are left out.
    """
    xml = path.suffix.lower() == ".xml"
    grid = _xml_grid(path) if xml else read_grid(path, ("year",), _column_name)
    grid.require("year")
    name = _chosen(grid, path, column, (label, XML_COLUMN) if xml else (label,))
    at = grid.columns[name]
    lines = [line for line in grid.lines if not is_missing(line.cells[at])]
    columns = {key: grid.columns[key] for key in ("year", name)}
    # A scale such as thousands changes nothing, because a covariate is standardised.
    own = replace(grid, columns=columns, lines=lines, scales=[])
    fractions = xml or _are_fractions([line.cells[at] for line in lines], own.decimal_mark)
    problems = Problems()
    if grid.titles:
        problems.found.append(
            f"{listed(grid.titles)}: there is text between the rows. If the rows below it are "
            "another series, delete them. If it is a comment, begin it with '# '."
        )
    rows = problems.by_year(
        own.rows(("year", name), [name] if fractions else []), "the year", gaps=None
    )
    for where, (_, value) in rows:
        if not (math.isfinite(value) and abs(value) <= 1e100):
            problems.found.append(f"{where}: {grid.heading(name)} is not a usable number.")
    problems.raise_any()
    # A setting keeps only the values, so the notes cannot travel with the fit.
    for note in grid.notes:
        if note not in grid.notes_of_unused_columns():
            warnings.warn(note, stacklevel=2)
    return {values.year(year): value for _, (year, value) in rows}


def _table_and_column(text: str, folder: Path) -> tuple[Path, str]:
    """Split `FILE:COLUMN` into the file and the column.

    A workbook's `:SHEET` stays with the file. A name that could be a sheet or a column is a sheet.
    """
    # A heading may hold a colon or a slash, so the file is the part that exists.
    parts = text.split(":")
    for count in range(len(parts), 0, -1):
        path = folder / os.path.expanduser(":".join(parts[:count]))  # noqa: PTH111
        if os.path.isfile(path) or (zip_holding(path.parent) and ":" not in path.name):  # noqa: PTH113
            break
    else:
        return folder / os.path.expanduser(text), ""  # noqa: PTH111
    rest = parts[count:]
    if rest and is_workbook(path):
        sheets = [name.strip().casefold() for name in sheet_names(path)]
        if len(rest) > 1 or rest[0].strip().casefold() in sheets:
            return Path(f"{path}:{rest[0]}"), ":".join(rest[1:])
    return path, ":".join(rest)


def settings_from_file(key: str, text: str, folder: Path = Path()) -> dict[str, float]:
    """Read the yearly settings that ``covariates.LABEL=FILE`` stands for.

    Parameters
    ----------
    key : str
        The setting's key, such as ``"covariates.capelin"``.
    text : str
        The file, which may be followed by ``:SHEET`` and ``:COLUMN``.
    folder : Path, optional
        The folder from which a relative path starts.

    Returns
    -------
    dict
        The values, with keys of the form ``covariates.LABEL.YEAR``.
    """
    path, column = _table_and_column(text, folder)
    series = read_covariate(path, key.partition(".")[2], column)
    return {f"{key}.{year}": value for year, value in series.items()}
