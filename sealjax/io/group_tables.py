"""The tables and settings that the working group's ADMB and rSPAMM folders have in common."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sealjax.errors import InputError
from sealjax.io.columns import in_percent
from sealjax.io.delimited import grid_in
from sealjax.io.draft import Draft
from sealjax.io.grid import Grid
from sealjax.io.group_text import (
    check_count,
    in_rows,
    is_text,
    read_counted_rows,
    read_number_lines,
    read_rows,
    without_comments,
    words_in,
)
from sealjax.io.tables import TABLES, surveys_from
from sealjax.io.text import Folder, at_line
from sealjax.stock.catches import catches_from
from sealjax.stock.reproduction import fecundity_from, maturity_from
from sealjax.stock.rows import Row

OGIVE_FILES = {"wgharp.ogi": "the ogives", "wgharp.ogp": "the ogives' periods"}

# A fourth row, in files from when the program estimated F, serves the model that still does.
PARAMETERS = ("K", "M", "M0", "F")


class Layout(NamedTuple):
    columns: tuple[str, ...]
    described: str
    build: Callable[[Sequence[Row]], Any]


_LAYOUTS = {
    "catches": Layout(("year", "age0", "one_plus"), "year, pup catch, 1+ catch", catches_from),
    "surveys": Layout(("year", "pups", "cv"), "year, pups, CV", surveys_from),
    "fecundity": Layout(("year", "fecundity", "se"), "year, fecundity, SE", fecundity_from),
}


def _own_layout(draft: Draft, table: str, path: Path, counted: bool) -> Grid | None:
    """The table by its header, if that names other columns than the usual, or another order."""
    kind, usual, texts = TABLES[table], _LAYOUTS[table].columns, without_comments(path)
    words = [word for text in texts for word in re.split(r'[\s;,"]+', text) if word[:1].isalpha()]
    if "year" not in map(kind.namer, words[:1000]):
        return None
    counts = [at for at, text in enumerate(texts) if words_in(text) and not is_text(text)][:1]
    count = texts[counts[0]] if counted and counts and texts[counts[0]].isdecimal() else None
    if count is not None:
        texts[counts[0]] = ""
    try:
        grid = grid_in(path, texts, ("year",), kind.namer)
    except InputError:
        grid = None  # Rows that mix tabs and spaces, say. The header alone still tells the order.
        header = next((words_in(t) for t in texts if "year" in map(kind.namer, words_in(t))), [])
        if any(
            name not in (None, own)
            for name, own in zip(map(kind.namer, header), usual, strict=False)
        ):
            raise
    if grid is None:
        return None
    first = min(grid.columns.values())
    places = {name: at - first for name, at in grid.columns.items()}
    plain = all(usual[at : at + 1] == (name,) for name, at in places.items())
    if (
        plain
        and len(grid.header.cells) <= len(usual)
        and not any(map(in_percent, grid.header.cells))
    ):
        return None
    if count is not None:
        check_count(at_line(path, counts[0] + 1), float(count), len(grid.lines), draft.problems)
    return grid


def add_table(draft: Draft, table: str, path: Path, *, counted: bool = False) -> None:
    """Catches, surveys or fecundity. ADMB's files of the first two begin with a row count."""
    columns, described, build = _LAYOUTS[table]
    with draft.problems.gathered():
        if grid := _own_layout(draft, table, path, counted):
            draft.add_grid(table, grid)
            return
        if counted:
            rows = read_counted_rows(path, len(columns), described, draft.problems)
        else:
            lines = read_number_lines(path, len(columns))
            if table == "fecundity" and all(len(line.values) == 2 for line in lines):
                lines = [Row(where, [*values, math.nan]) for where, values in lines]
            rows = in_rows(lines, len(columns), described)
        draft.note_years(table, rows)
        draft.tables[table] = build(rows)


def add_priors(draft: Draft, path: Path) -> None:
    with draft.problems.gathered():
        lines = read_number_lines(path, 2)
        if len(lines) in (3, 4) and (odd := [line for line in lines if len(line.values) != 2]):
            raise InputError(
                f"{odd[0].where}: {len(odd[0].values)} numbers, where a row has 2 (mean, SD)."
            )
        for name, (where, (mean, sd)) in by_parameter(path, in_rows(lines, 2, "mean, SD")):
            draft.set(where, f"priors.{name}.mean", mean)
            draft.set(where, f"priors.{name}.sd", sd)


def add_starts(draft: Draft, path: Path) -> None:
    with draft.problems.gathered():
        for name, (where, (start,)) in by_parameter(path, read_rows(path, 1, "a start")):
            draft.set(where, f"start.{name}", start)


def by_parameter(path: Path, rows: list[Row]) -> list[tuple[str, Row]]:
    if len(rows) not in (3, 4):
        where = rows[-1].where if rows else path
        raise InputError(f"{where}: {len(rows)} entries, where K, M and M0 need one each.")
    return list(zip(PARAMETERS, rows, strict=False))


def add_ogives(draft: Draft, folder: Folder) -> None:
    with draft.problems.gathered():
        periods = read_rows(folder["wgharp.ogp"], 2, "first year, last year")
        what = f"an age, and a share for each of the {len(periods)} periods in wgharp.ogp"
        lines = read_number_lines(folder["wgharp.ogi"], len(periods) + 1)
        for where, values in lines:
            if len(values) != len(periods) + 1:
                raise InputError(f"{where}: {len(values)} numbers, where a row has {what}.")
        draft.tables["maturity"] = maturity_from(lines, periods)
