"""The tables and settings that the working group's ADMB and rSPAMM folders have in common."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from sealjax.errors import InputError
from sealjax.io.parsing.breaks import SecondTableError
from sealjax.io.parsing.columns import in_percent
from sealjax.io.parsing.delimited import grid_in
from sealjax.io.parsing.grid import Grid
from sealjax.io.parsing.group_skipped import notes_of_table, notes_of_text
from sealjax.io.parsing.group_text import (
    PARAMETERS,
    check_count,
    in_rows,
    read_counted_rows,
    read_number_lines,
    read_rows,
    without_comments,
)
from sealjax.io.parsing.lines import HEADER_SEARCH, listed
from sealjax.io.parsing.text import Folder, at_line
from sealjax.io.stocks.builder import StockBuilder
from sealjax.io.tables.estimate_tables import surveys_from
from sealjax.io.tables.kinds import TABLES
from sealjax.io.tables.repeated_rows import repeated_survey_notes
from sealjax.stock.catches import catches_from
from sealjax.stock.reproduction import fecundity_from, maturity_from
from sealjax.stock.rows import Problems, Row

OGIVE_FILES = {"wgharp.ogi": "the ogives", "wgharp.ogp": "the ogives' periods"}
# A folder for the group's state-space model has this many priors.
_STATE_SPACE_PRIORS = 8


class TableLayout(NamedTuple):
    """How to read a table that has no header.

    Parameters
    ----------
    columns : tuple of str
        The standard names of the columns, in their usual order.
    described : str
        A description of a row, for messages.
    build : callable
        The function that turns the rows into a stock's data.
    """

    columns: tuple[str, ...]
    described: str
    build: Callable[[Sequence[Row]], Any]


_LAYOUTS = {
    "catches": TableLayout(("year", "age0", "one_plus"), "year, pup catch, 1+ catch", catches_from),
    "surveys": TableLayout(("year", "pups", "cv"), "year, pups, CV", surveys_from),
    "fecundity": TableLayout(("year", "fecundity", "se"), "year, fecundity, SE", fecundity_from),
}


def _in_usual_order(names: Sequence[str | None], usual: Sequence[str]) -> bool:
    return all(name in (None, own) for name, own in zip_longest(names, usual, fillvalue=""))


def _needs_header(grid: Grid, usual: Sequence[str]) -> bool:
    """Return whether a table should be read by its header and not by position.

    Where reading by position is safe, it copes better with files that mix tabs and spaces.
    """
    by_place = {at: name for name, at in grid.columns.items()}
    names = [by_place.get(at) for at in range(max(len(grid.header.cells), len(usual)))]
    rows = grid.readable_rows(usual, usual[2:], Problems())
    return (
        not _in_usual_order(names, usual)
        or any(map(in_percent, grid.header.cells))
        or not any(math.isnan(value) for row in rows for value in row.values)
    )


def _headed_grid(builder: StockBuilder, table: str, path: Path, counted: bool) -> Grid | None:
    """Return the table as read by its header, or None if it is to be read by position.

    A header inside a comment does not count.
    """
    kind, usual, texts = TABLES[table], _LAYOUTS[table].columns, without_comments(path)
    headers = (
        [kind.namer(word) for word in re.findall(r'[^\s;,"]+', text)]
        for text in texts[:HEADER_SEARCH]
    )
    if not (header := next((names for names in headers if "year" in names), None)):
        return None
    at = next((at for at, text in enumerate(texts) if text.lstrip()[:1].isdigit()), 0)
    count = texts[at] if counted and texts[at].strip().isdecimal() else None
    try:
        rest = [text if count is None or line != at else "" for line, text in enumerate(texts)]
        grid = grid_in(path, rest, ("year",), kind.namer)
    except InputError as error:
        if _in_usual_order(header, usual) and not isinstance(error, SecondTableError):
            return None
        raise
    if grid is None or not _needs_header(grid, usual):
        return None
    if count is not None:
        check_count(at_line(path, at + 1), float(count), len(grid.lines), builder.problems)
    return grid


def add_table(builder: StockBuilder, table: str, path: Path, *, counted: bool = False) -> None:
    """Read a table from one of the group's files into a stock, and record any problems.

    Parameters
    ----------
    builder : StockBuilder
        The stock that is being read.
    table : str
        The table's name: ``"catches"``, ``"surveys"`` or ``"fecundity"``.
    path : Path
        The file to read.
    counted : bool, optional
        Whether the file begins with its number of rows, as ADMB's catches and surveys do.
    """
    columns, described, build = _LAYOUTS[table]
    with builder.problems.gathered():
        if grid := _headed_grid(builder, table, path, counted):
            builder.add_grid(table, grid)
            builder.notes += notes_of_table(path, len(grid.header.cells), grid)
            return
        builder.notes += notes_of_table(path, len(columns))
        if counted:
            rows = read_counted_rows(path, len(columns), described, builder.problems)
        else:
            lines = read_number_lines(path, len(columns))
            if table == "fecundity" and all(len(line.values) == 2 for line in lines):
                lines = [Row(where, [*values, math.nan]) for where, values in lines]
            rows = in_rows(lines, len(columns), described)
        if table == "surveys":
            builder.notes += repeated_survey_notes(rows)
        builder.note_years(table, rows)
        builder.tables[table] = build(rows)


def add_priors(builder: StockBuilder, path: Path) -> None:
    """Read the priors in the file at `path` into `builder`, and record any problems."""
    with builder.problems.gathered():
        builder.notes += notes_of_text(path, 2)
        lines = read_number_lines(path, 2)
        if len(lines) in (3, 4, _STATE_SPACE_PRIORS) and (
            odd := [line for line in lines if len(line.values) != 2]
        ):
            raise InputError(
                f"{odd[0].where}: {len(odd[0].values)} numbers, where a row has 2 (mean, SD)."
            )
        rows = in_rows(lines, 2, "mean, SD")
        if len(rows) == _STATE_SPACE_PRIORS:
            rows = _first_four(builder, rows, "priors", "priors.rho.mean and priors.sigma.sd")
        for name, (where, (mean, sd)) in by_parameter(path, rows):
            builder.set(where, f"priors.{name}.mean", mean)
            builder.set(where, f"priors.{name}.sd", sd)


def add_starts(builder: StockBuilder, path: Path) -> None:
    """Read the starting values in the file at `path` into `builder`, and record any problems."""
    with builder.problems.gathered():
        builder.notes += notes_of_text(path, 1)
        rows = read_rows(path, 1, "a start")
        if len(rows) >= _STATE_SPACE_PRIORS:
            rows = _first_four(builder, rows, "starts", "start.rho and start.sigma")
        for name, (where, (start,)) in by_parameter(path, rows):
            builder.set(where, f"start.{name}", start)


def _first_four(builder: StockBuilder, rows: list[Row], what: str, examples: str) -> list[Row]:
    """Return the first four rows, and add a note that the others are not used.

    The file does not say which parameters the other rows are for, and sealjax does not guess.
    """
    used, others = rows[: len(PARAMETERS)], rows[len(PARAMETERS) :]
    builder.notes.append(
        f"{listed(list(dict.fromkeys(row.where for row in others)))}: these {len(others)} {what} "
        f"are not used. The first four are for K, M, M0 and F. Give those of the state-space "
        f"model's other parameters as settings, such as {examples}."
    )
    return used


def by_parameter(path: Path, rows: list[Row]) -> list[tuple[str, Row]]:
    """Pair the rows of a file with the parameters K, M, M0 and, if there is a fourth row, F.

    Parameters
    ----------
    path : Path
        The file, which is named in messages.
    rows : list of Row
        The rows, of which there must be three or four.

    Returns
    -------
    list of tuple
        The name and the row of each parameter.
    """
    if len(rows) not in (3, 4):
        where = rows[min(len(rows) - 1, len(PARAMETERS))].where if rows else path
        advice = (
            " A fourth is for F. Delete the others, or put # before them. Other parameters take "
            "settings, such as priors.rho.mean or start.rho."
        )
        raise InputError(
            f"{where}: {len(rows)} entries, where K, M and M0 need one each."
            f"{advice if len(rows) > len(PARAMETERS) else ''}"
        )
    return list(zip(PARAMETERS, rows, strict=False))


def add_ogives(builder: StockBuilder, folder: Folder) -> None:
    """Read the ogives and their periods in `folder` into `builder`, and record any problems."""
    with builder.problems.gathered():
        periods = read_rows(folder["wgharp.ogp"], 2, "first year, last year")
        builder.notes += notes_of_text(folder["wgharp.ogp"], 2)
        builder.notes += notes_of_text(folder["wgharp.ogi"], len(periods) + 1)
        what = f"an age, and a share for each of the {len(periods)} periods in wgharp.ogp"
        lines = read_number_lines(folder["wgharp.ogi"], len(periods) + 1)
        for where, values in lines:
            if len(values) != len(periods) + 1:
                raise InputError(f"{where}: {len(values)} numbers, where a row has {what}.")
        builder.tables["maturity"] = maturity_from(lines, periods)
