"""The kinds of table that a stock has, and how each is found and read."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from sealjax.io.parsing import columns
from sealjax.io.parsing.cells import Cells
from sealjax.io.parsing.grid import ColumnNamer, Grid
from sealjax.io.tables import share_tables
from sealjax.io.tables.age_samples import age_sample_column, read_stock_age_samples
from sealjax.io.tables.age_tables import read_catches, read_maturity, read_pregnancy
from sealjax.io.tables.environment import environment_column, read_environment
from sealjax.io.tables.estimate_tables import read_fecundity, read_surveys
from sealjax.io.tables.pregnancy_table import pregnancy_sample_column, read_pregnancy_samples
from sealjax.io.tables.removal_table import read_removals, removal_column
from sealjax.io.tables.repeated_rows import check_parts
from sealjax.io.tables.sources import without_totals
from sealjax.stock.rows import Problems


class TableKind(NamedTuple):
    """How to find and read one kind of table.

    Parameters
    ----------
    keys : tuple of str
        The standard names of the key columns, such as ``"year"``. A header must have one of them.
    namer : ColumnNamer
        The function that gives a heading's standard name, or None for an unknown heading.
    reader : callable
        The function that turns the table's cells into a stock's data.
    aliases : str
        Other names for the table's file or sheet, separated by spaces.
    has_parts : bool, optional
        Whether a year may have a row for each source, herd or sample. Rows of totals are then
        passed over. In other tables, each row must stand for the whole stock.
    """

    keys: tuple[str, ...]
    namer: ColumnNamer
    reader: Callable[[Cells], Any]
    aliases: str
    has_parts: bool = False

    def read(self, grid: Grid) -> Any:
        """Return the data in `grid`, or raise an InputError that lists all its problems."""
        if self.has_parts:
            parts = without_totals(grid)
            grid.lines[:], grid.notes[:] = parts.lines, parts.notes
        else:
            check_parts(grid)
        cells, problems = Cells(grid), Problems()
        with problems.gathered():
            table = self.reader(cells)
        # An unreadable cell causes other problems in its row, such as a missing value. Those are
        # not reported.
        unreadable = cells.unreadable.found
        rows = tuple({text.rpartition(": '")[0] + ": " for text in unreadable[:1000]})
        problems.found = [*unreadable, *(p for p in problems.found if not p.startswith(rows))]
        problems.raise_any()
        return table


# Only the integrated model uses these tables. A stock that has any is written as format 2.
INTEGRATED_TABLES = {
    "removals": TableKind(
        ("year",), removal_column, read_removals, "removalsbysource", has_parts=True
    ),
    "pregnancy_samples": TableKind(
        ("year", "age"),
        pregnancy_sample_column,
        read_pregnancy_samples,
        "pregnancysamples pregnancybyyear",
        has_parts=True,
    ),
    "age_samples": TableKind(
        ("age", "year"), age_sample_column, read_stock_age_samples, "agesamples", has_parts=True
    ),
    "herd_shares": TableKind(
        ("year",),
        share_tables.herd_column,
        share_tables.read_herd_shares,
        "herdshares herds",
        has_parts=True,
    ),
    "starting_ages": TableKind(
        ("age",),
        share_tables.starting_age_column,
        share_tables.read_starting_ages,
        "startingages",
        has_parts=True,
    ),
    "environment": TableKind(("year",), environment_column, read_environment, "", has_parts=True),
}

TABLES = {
    "catches": TableKind(
        ("year", "age"), columns.catch_column, read_catches, "catch catchdata catchatage"
    ),
    "surveys": TableKind(
        ("year",), columns.survey_column, read_surveys, "survey pupsurveys pupproduction"
    ),
    "fecundity": TableKind(("year",), columns.fecundity_column, read_fecundity, "fecundities"),
    "maturity": TableKind(("age", "year"), columns.maturity_column, read_maturity, "ogive ogives"),
    "pregnancy": TableKind(("age",), columns.pregnancy_column, read_pregnancy, "pregnancyrates"),
    **INTEGRATED_TABLES,
}


def table_named(name: str) -> str | None:
    """Return the table that a file or sheet called `name` holds, or None if it is unknown."""
    word = re.sub(r"[\W_]", "", name.lower())
    return next((n for n, kind in TABLES.items() if word in (n, *kind.aliases.split())), None)


def name_a_stock(sheets: Iterable[str]) -> bool:
    """Return whether a workbook with these `sheets` has the tables that every stock needs."""
    tables = set(map(table_named, sheets))
    return "surveys" in tables and not tables.isdisjoint(("catches", "removals"))
