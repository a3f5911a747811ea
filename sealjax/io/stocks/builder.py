"""Build a stock while it is read. Reading continues after a problem, so that all are reported."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from sealjax.errors import InputError
from sealjax.io.parsing.grid import Grid
from sealjax.io.tables import environment
from sealjax.io.tables.kinds import TABLES, TableKind
from sealjax.models import model_named
from sealjax.stock.removals import check_agreement
from sealjax.stock.rows import Problems, Row, is_year
from sealjax.stock.settings import read_setting
from sealjax.stock.stock import Stock
from sealjax.stock.surveys import check_survey_year


class Findings(NamedTuple):
    """The `problems` and the `notes` of a table that could not be read."""

    problems: list[str]
    notes: list[str]


class StockBuilder:
    """The parts of a stock that have been read so far, and the problems that were found.

    The attribute `tables` holds the tables that were read without a problem, by their names in
    `TABLES`. `unread_settings` says whether any setting could not be read, and `format` is the
    version that a manifest declares. The other attributes, apart from `problems`, become the fields
    of the `Stock`.

    Parameters
    ----------
    name : str
        The stock's name, unless its files give another.
    """

    def __init__(self, name: str) -> None:
        self.name, self.model, self.source = name, "wgharp", ""
        self.tables: dict[str, Any] = {}
        self.settings: dict[str, Any] = {}
        self.model_settings: dict[str, dict[str, Any]] = {}
        self.origins: dict[str, str] = {}
        self.notes: list[str] = []
        self.unread: list[str] = []
        self.format = 1
        self.problems = Problems()
        self.unread_settings = False
        self._years: dict[str, list[Row]] = {}

    def set(self, where: str, full_key: str, value: object) -> None:
        """Add a setting, or record a problem if it is not valid.

        Parameters
        ----------
        where : str
            The place of the setting in the input.
        full_key : str
            The setting's key. A key of the form ``models.NAME.KEY`` applies only to that model.
        value : object
            The value as the user gave it.
        """
        key, target = full_key.removeprefix("settings."), self.settings
        try:
            if own := re.fullmatch(r"models\.([^.]+)\.(.+)", full_key):
                key, target = own[2], self.model_settings.setdefault(model_named(own[1]).name, {})
            target[key] = read_setting(key, value)
            self.origins[key] = where
        except InputError as error:
            self.problems.add(where, str(error))
            self.unread_settings = True

    def set_for(self, model: str, where: str, key: str, value: object) -> None:
        """Add a setting that a reader implies for one model, unless the stock has set it itself.

        Parameters
        ----------
        model : str
            The name of the model.
        where : str
            The place in the input that implies the setting.
        key : str
            The setting's key.
        value : object
            A valid value.
        """
        self.model_settings.setdefault(model, {}).setdefault(key, read_setting(key, value))
        self.origins.setdefault(key, where)

    def note_years(self, table: str, rows: Iterable[Row]) -> None:
        """Remember the years in a table's rows.

        The surveys can then be checked against the catch years even if either table has other
        problems.

        Parameters
        ----------
        table : str
            The table's name in `TABLES`.
        rows : iterable of Row
            Rows whose first value is a year.
        """
        self._years[table] = [row for row in rows if is_year(row.values[0])]

    def add_grid(self, table: str, grid: Grid, kind: TableKind | None = None) -> None:
        """Read a table, and record any problems and notes.

        Parameters
        ----------
        table : str
            The table's name in `TABLES`.
        grid : Grid
            The table's cells.
        kind : TableKind, optional
            How to read the cells, if they are not in one of the table's usual layouts.
        """
        rows = grid.readable_rows(["year", "pups"], (), Problems())
        self.note_years(table, (r for r in rows if table != "surveys" or r.values[1] > 0))
        with self.problems.gathered():
            self._add(table, (kind or TABLES[table]).read(grid), grid.header.where)
        self.notes += grid.notes

    def _add(self, table: str, data: Any, where: str) -> None:
        if table == "removals" and self.tables.get("catches"):
            check_agreement(data, self.tables["catches"], where)
        elif table == "removals":
            self.tables["catches"] = data.catches
        elif table == "environment":
            self._add_environment(data, where)
        self.tables[table] = data

    def _add_environment(self, values: dict[str, Row], where: str) -> None:
        areas, left_out = self._ice_areas(), dict[str, str]()
        own = self.model_settings.setdefault(environment.MODEL, {})
        removed = {key for key, value in (self.settings | own).items() if value is None}
        for typed, (place, (value,)) in values.items():
            _, label, year = typed.split(".")
            alike = (area for area in areas if area.casefold() == label.casefold())
            label = label if label in areas else next(alike, label)
            # In one set of settings the removals come first, and so would leave these values in.
            if groups := removed & {"covariates", f"covariates.{label}"}:
                left_out[label] = min(groups)
                continue
            self.set_for(environment.MODEL, place, key := f"covariates.{label}.{year}", value)
            if own[key] != value:
                self.notes.append(f"{place}: the stock's setting {key} replaces this value.")
            elif self.settings.get(key, value) != value:
                self.notes.append(
                    f"{place}: this value replaces the stock's setting {key}, unless that is "
                    f"moved under [models.{environment.MODEL}]."
                )
        for label, group in left_out.items():
            self.notes.append(f"{where}: {label} is not used, because the stock removes {group}.")

    def _ice_areas(self) -> list[str]:
        """Return the labels of the ice that the herds meet. A heading may differ in letter case."""
        settings = self.settings | self.model_settings.get(environment.MODEL, {})
        herds = self.tables["herd_shares"].herds if "herd_shares" in self.tables else ()
        return [f"ice_{settings.get(f'ice_area.{herd}') or herd}" for herd in herds]

    @property
    def may_have_strays(self) -> bool:
        """Whether a file that has the name of an integrated model's table may be something else.

        Format 1 gave those names no meaning, apart from "removals" for the catches.
        """
        return self.format == 1 and self.model != environment.MODEL

    @contextmanager
    def on_trial(self) -> Iterator[Findings]:
        """Yield lists that get the problems and notes of a `with` block, if it has any problem.

        The stock then gets neither, so the caller can still read the table in another way.
        """
        found, problems, notes = Findings([], []), len(self.problems.found), len(self.notes)
        with self.problems.gathered():
            yield found
        if self.problems.found[problems:]:
            found.problems.extend(self.problems.found[problems:])
            found.notes.extend(self.notes[notes:])
            del self.problems.found[problems:], self.notes[notes:]

    def all_problems(self) -> Problems:
        """Return all the problems that were found.

        A survey outside the catch years is listed only if there are other problems too. On its own
        it does not stop the reading, because a setting can still leave the survey out.
        """
        problems = Problems()
        problems.found += self.problems.found
        dated = self._years.get("catches") or self._years.get("removals", [])
        years = [int(row.values[0]) for row in dated]
        if years and problems.found:
            span = (min(years), max(years))
            for where, (year, *_) in self._years.get("surveys", ()):
                if not self.settings.get(f"surveys.{year:g}.omit"):
                    check_survey_year(where, int(year), span, problems)
        return problems

    def finish(self) -> Stock:
        """Return the finished stock, or raise an InputError that lists all the problems."""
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
            pregnancy_samples=self.tables.get("pregnancy_samples"),
            age_samples=self.tables.get("age_samples", ()),
            removals=self.tables.get("removals"),
            herd_shares=self.tables.get("herd_shares"),
            starting_ages=self.tables.get("starting_ages"),
            unread=tuple(self.unread),
        )
