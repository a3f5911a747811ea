"""A stock as it is being read. Reading goes on past a fault, so that all are reported at once."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from sealjax.errors import InputError
from sealjax.io.parsing.grid import Grid
from sealjax.io.tables.kinds import TABLES
from sealjax.models import model_named
from sealjax.stock.rows import Problems, Row, is_year
from sealjax.stock.settings import read_setting
from sealjax.stock.stock import Stock
from sealjax.stock.surveys import check_survey_year


class StockBuilder:
    """`tables` holds those that were read without fault, by their names in `TABLES`."""

    def __init__(self, name: str) -> None:
        self.name, self.model, self.source = name, "wgharp", ""
        self.tables: dict[str, Any] = {}
        self.settings: dict[str, Any] = {}
        self.model_settings: dict[str, dict[str, Any]] = {}
        self.origins: dict[str, str] = {}
        self.notes: list[str] = []
        self.problems = Problems()
        self.unread_settings = False
        self._years: dict[str, list[Row]] = {}

    def set(self, where: str, full_key: str, value: object) -> None:
        """A setting of every model or, as `models.NAME.KEY`, of one."""
        key, target = full_key.removeprefix("settings."), self.settings
        try:
            if own := re.fullmatch(r"models\.([^.]+)\.(.+)", full_key):
                key, target = own[2], self.model_settings.setdefault(model_named(own[1]).name, {})
            target[key] = read_setting(key, value)
            self.origins[key] = where
        except InputError as error:
            self.problems.add(where, str(error))
            self.unread_settings = True

    def note_years(self, table: str, rows: Iterable[Row]) -> None:
        """Surveys are checked against the catch years even if either table has other faults."""
        self._years[table] = [row for row in rows if is_year(row.values[0])]

    def add_grid(self, table: str, grid: Grid) -> None:
        rows = grid.readable_rows(["year", "pups"], (), Problems())
        self.note_years(table, (r for r in rows if table == "catches" or r.values[1] > 0))
        with self.problems.gathered():
            self.tables[table] = TABLES[table].read(grid)
        self.notes += grid.notes

    def all_problems(self) -> Problems:
        """A survey outside the catch years is listed only beside other faults.

        On its own it does not stop the reading, because a setting can still leave it out.
        """
        problems = Problems()
        problems.found += self.problems.found
        years = [int(row.values[0]) for row in self._years.get("catches", ())]
        if years and problems.found:
            span = (min(years), max(years))
            for where, (year, *_) in self._years.get("surveys", ()):
                if not self.settings.get(f"surveys.{year:g}.omit"):
                    check_survey_year(where, int(year), span, problems)
        return problems

    def finish(self) -> Stock:
        self.all_problems().raise_any()
        return Stock(
            name=self.name,
            model=self.model,
            catches=self.tables["catches"],
            surveys=self.tables["surveys"],
            ogives=self.tables.get("pregnancy") or self.tables.get("maturity"),
            fecundity=self.tables.get("fecundity"),
            settings=self.settings,
            model_settings=self.model_settings,
            source=self.source,
            notes=tuple(self.notes),
            origins=self.origins,
        )
