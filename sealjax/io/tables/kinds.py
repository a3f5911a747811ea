"""The kinds of table that a stock has, and how each is found and read."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from sealjax.io.parsing import columns
from sealjax.io.parsing.cells import Cells
from sealjax.io.parsing.grid import ColumnNamer, Grid
from sealjax.io.tables.age_tables import read_catches, read_maturity, read_pregnancy
from sealjax.io.tables.estimate_tables import read_fecundity, read_surveys
from sealjax.io.tables.repeated_rows import refuse_parts
from sealjax.stock.rows import Problems


class TableKind(NamedTuple):
    """A table's header has one of its `keys`. `aliases` are other names for its file or sheet."""

    keys: tuple[str, ...]
    namer: ColumnNamer
    reader: Callable[[Cells], Any]
    aliases: str

    def read(self, grid: Grid) -> Any:
        refuse_parts(grid)
        cells, problems = Cells(grid), Problems()
        with problems.gathered():
            table = self.reader(cells)
        # What follows from an unreadable cell, such as a missing value, is no second fault.
        unreadable = cells.unreadable.found
        rows = tuple({text.rpartition(": '")[0] + ": " for text in unreadable[:1000]})
        problems.found = [*unreadable, *(p for p in problems.found if not p.startswith(rows))]
        problems.raise_any()
        return table


TABLES = {
    "catches": TableKind(
        ("year", "age"), columns.catch_column, read_catches, "catch catchdata catchatage removals"
    ),
    "surveys": TableKind(
        ("year",), columns.survey_column, read_surveys, "survey pupsurveys pupproduction"
    ),
    "fecundity": TableKind(("year",), columns.fecundity_column, read_fecundity, "fecundities"),
    "maturity": TableKind(("age", "year"), columns.maturity_column, read_maturity, "ogive ogives"),
    "pregnancy": TableKind(("age",), columns.pregnancy_column, read_pregnancy, "pregnancyrates"),
}


def table_named(name: str) -> str | None:
    """The table that a file or sheet of this name holds."""
    word = re.sub(r"[\W_]", "", name.lower())
    return next((n for n, kind in TABLES.items() if word in (n, *kind.aliases.split())), None)
