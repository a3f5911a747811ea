"""A covariate's values by year, from a table or an ICES Standard Graphs XML file."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from sealjax.errors import InputError, suggestion
from sealjax.io.grid import Grid, Line
from sealjax.io.numbers import is_missing, is_number
from sealjax.io.table_file import read_grid
from sealjax.io.text import read_lines
from sealjax.stock import values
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


def _chosen(grid: Grid, column: str, usual: Sequence[str]) -> str:
    numeric = {
        name: grid.heading(name)
        for name, at in grid.columns.items()
        if name != "year" and any(is_number(line.cells[at]) for line in grid.lines)
    }
    column = column or next((name for name in usual if name.lower() in grid.columns), "")
    if column.lower() in numeric:
        return column.lower()
    if len(numeric) == 1 and not column:
        return next(iter(numeric))
    found = f"There are: {', '.join(numeric.values())}." if numeric else "There are none."
    if column:
        hint = suggestion(column, numeric.values())
        raise InputError(f"{grid.header.where}: no column '{column}' of numbers.{hint} {found}")
    raise InputError(f"{grid.header.where}: name a column of numbers, as in FILE:COLUMN. {found}")


def read_covariate(path: Path, label: str, column: str = "") -> dict[int, float]:
    """By default the column named `label`, the only one, or in XML the total biomass."""
    xml = path.suffix.lower() == ".xml"
    grid = _xml_grid(path) if xml else read_grid(path, ("year",), _column_name)
    grid.require("year")
    name = _chosen(grid, column, (label, XML_COLUMN) if xml else (label,))
    at = grid.columns[name]
    lines = [line for line in grid.lines if not is_missing(line.cells[at])]
    own = Grid(grid.header, {key: grid.columns[key] for key in ("year", name)}, lines, [])
    # Whether 1.250 is a fraction depends on the marks in the rest of the column.
    cells = "".join(line.cells[at] for line in lines)
    marks = set(cells) & set(".,")
    fractions = xml or "%" in cells or marks == {own.decimal_mark}
    problems = Problems()
    rows = problems.by_year(own.rows(("year", name), [name] * fractions), "the year", gaps=None)
    for where, (_, value) in rows:
        if not (math.isfinite(value) and abs(value) <= 1e100):
            problems.found.append(f"{where}: {grid.heading(name)} is not a usable number.")
    problems.raise_any()
    return {values.year(year): value for _, (year, value) in rows}


def settings_from_file(key: str, text: str, folder: Path = Path()) -> dict[str, float]:
    """The settings that `covariates.LABEL=FILE` or `=FILE:COLUMN` stands for."""
    file, _, column = text.rpartition(":")
    if not file or not Path(file).suffix or set(column) & set("/\\"):
        file, column = text, ""
    series = read_covariate(folder / Path(file).expanduser(), key.partition(".")[2], column)
    return {f"{key}.{year}": value for year, value in series.items()}
