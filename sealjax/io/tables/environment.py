"""The table of climate and ice by year, which stands for the integrated model's covariates."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from sealjax.errors import InputError
from sealjax.io.parsing import columns
from sealjax.io.parsing.cells import Cells
from sealjax.io.tables.names import Names, words_in
from sealjax.settings.changes import Settings
from sealjax.stock.rows import Problems, Row

MODEL = "integrated"

_KEY = re.compile(r"covariates\.(climate|ice|ice_[^\W\d_][^\W_]*(?:_[^\W_]+)*)\.([12][0-9]{3})")
_CLIMATE = re.compile(r"(nl)?(climate(index)?|ci)|klima|climat")
_ICE = re.compile(r"ice|is|glace", re.IGNORECASE)
_FILLER = re.compile(r"sea|anomaly|anomalies|anom|index|cover|in|the|percent", re.IGNORECASE)
_OTHERS = {
    **dict.fromkeys(["area", "region", "herd", "variable", "covariate", "series", "name"], "group"),
    "value": "value",
}
_LARGEST = 1e100


def _covariate(text: str) -> str | None:
    """Return climate, ice or ice:AREA for the `text` that names a series, or else None."""
    words = words_in(text)
    if _CLIMATE.fullmatch("".join(words).lower()):
        return "climate"
    if not any(map(_ICE.fullmatch, words)) or len(words) > 5 + 20 * text.startswith("ice_"):
        return None
    area = [word for word in words if not (_ICE.fullmatch(word) or _FILLER.fullmatch(word))]
    # In the form that sealjax writes, every word after the first belongs to the area.
    area = words[1:] if re.fullmatch(r"ice_\w+", text) and area else area
    return f"ice:{'_'.join(area)}" if area else "ice"


def environment_column(heading: str) -> str | None:
    """Return the standard name for a `heading` in a table of the environment, or else None."""
    if columns.catch_column(heading) == "year":
        return "year"
    return _OTHERS.get(heading.strip().lower()) or _covariate(heading)


def _values(cells: Cells, problems: Problems) -> Iterator[tuple[str, Row]]:
    """Yield the label of a covariate with a row of a year and a value, for each cell."""
    grid, areas = cells.grid, Names(cells.grid, "area", problems)
    series = [name for name in grid.columns if name not in ("year", "group", "value")]
    at = grid.columns.get("group")
    if at is not None and "value" in grid.columns:
        series = ["value"]
    if not series:
        grid.require("climate", "ice")
    for name in series:
        # These are anomalies and indices, so 1.250 is a decimal, as it is for a share.
        for line, row in zip(grid.lines, cells.rows(["year", name], [name]), strict=True):
            group = "" if at is None else line.cells[at]
            label = _covariate(group) if name == "value" else name
            if label is None:
                problems.add(row.where, f"'{group}' is not climate, ice or ice_AREA.")
            elif label.startswith("ice:"):
                place = row.where if name == "value" else grid.header.where
                yield f"ice_{areas.read(place, label.removeprefix('ice:'))}", row
            elif name == "ice" and at is not None and not math.isnan(row.values[1]):
                yield f"ice_{areas.read(row.where, group)}", row
            else:
                yield label, row


def read_environment(cells: Cells) -> dict[str, Row]:
    """Read `cells`, and return a row of the place and the value for each covariate's setting."""
    problems, found = Problems(), dict[str, Row]()
    # With a row for each area, a year's climate may stand in each of them.
    may_repeat = {"group", "climate"} <= cells.grid.columns.keys()
    for label, (where, (year, value)) in _values(cells, problems):
        problems.year(where, year)
        if math.isnan(value) or math.isnan(year):
            continue
        if abs(value) > _LARGEST:
            problems.add(where, f"{label} is {value:g}, which is not a usable number.")
        row = Row(where, [value])
        first = found.setdefault(f"covariates.{label}.{year:g}", row)
        if first is not row and not (may_repeat and label == "climate" and first.values == [value]):
            problems.add(where, f"{label} in {year:g} is repeated (also in {first.where}).")
    problems.found = list(dict.fromkeys(problems.found))
    problems.raise_any()
    if not found:
        raise InputError(f"{cells.grid.header.where}: the table has no values.")
    return found


def environment_in(settings: Settings) -> dict[str, dict[int, float]]:
    """Return the `settings` that the table can hold, as values by label and then by year."""
    series: dict[str, dict[int, float]] = {}
    for key, value in settings.items():
        match = _KEY.fullmatch(key)
        # A label goes in the table only if its heading would be read as the same label.
        if match and value is not None and _covariate(match[1]) == match[1].replace("_", ":", 1):
            series.setdefault(match[1], {})[int(match[2])] = value
    return series
