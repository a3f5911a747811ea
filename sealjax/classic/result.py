"""What the classic methods return: named numbers and tables, with a summary."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from typing import Any, Self

from sealjax.display import Section, figure
from sealjax.errors import suggestion
from sealjax.inference.fit import ModelFit
from sealjax.inference.output import Table, frame, plain, records
from sealjax.inference.result import BaseResult

_MOST_ROWS = 100


class Result(BaseResult):
    """Print it for a summary. Its numbers and DataFrames are attributes, named as in `to_dict`."""

    def __init__(
        self,
        method: str,
        title: str,
        *,
        values: Mapping[str, Any] | None = None,
        tables: Mapping[str, Table] | None = None,
        lines: Sequence[str] = (),
        sections: Sequence[Section] = (),
        warnings: Sequence[str] = (),
        notes: Sequence[str] = (),
        trustworthy: bool = True,
        fit: ModelFit | None = None,
    ) -> None:
        self.method, self._fit = method, fit
        self._warnings = list(warnings)
        self._notes = list(dict.fromkeys(notes))
        self._trustworthy = bool(trustworthy)
        self._values = dict(values or {})
        self._columns = dict(tables or {})
        self._parts: dict[str, Result] = {}
        self._summary = [Section(title, lines, self.warnings), *sections]

    @property
    def warnings(self) -> list[str]:
        """All that a reader must be told, the gravest first."""
        return self._warnings

    @property
    def notes(self) -> list[str]:
        """What was left out or assumed."""
        return self._notes

    @property
    def trustworthy(self) -> bool:
        """False if the numbers are not to be used."""
        return self._trustworthy

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._values:
            return self._values[name]
        if name in self._columns:
            return self._frame(self._columns[name])
        names = [*self._values, *self._columns]
        raise AttributeError(f"No '{name}'.{suggestion(name, names)} There are {', '.join(names)}.")

    def __dir__(self) -> Iterable[str]:
        return [*super().__dir__(), *self._values, *self._columns]

    def _along_with(self, parts: Mapping[str, Result]) -> Self:
        """Return this result and the further named ones, to be shown and exported as one."""
        whole = copy(self)
        whole._parts = dict(parts)
        whole._trustworthy = self.trustworthy and all(part.trustworthy for part in parts.values())
        return whole

    def _tables(self) -> dict[str, Table]:
        """Return its tables, its single numbers as the table `values`, and its parts' tables."""
        tables, values = dict(self._columns), plain(self._values)
        if numbers := {k: v for k, v in values.items() if not isinstance(v, list | dict)}:
            tables["values"] = {"name": list(numbers), "value": list(numbers.values())}
        for label, part in self._parts.items():
            tables |= {f"{label}_{name}": table for name, table in part._tables().items()}
        return tables

    def _json(self) -> dict[str, Any]:
        """Return the JSON, in which a table has columns, or rows if they have names."""
        health = {"trustworthy": self.trustworthy, "warnings": self.warnings, "notes": self.notes}
        tables = {key: records(t) if "name" in t else t for key, t in self._columns.items()}
        parts = {name: part.to_dict() for name, part in self._parts.items()}
        return {"method": self.method} | health | self._values | tables | parts

    def _frame(self, table: Table) -> Any:
        warnings = [*self.warnings, *(w for part in self._parts.values() for w in part.warnings)]
        return frame(table, trustworthy=self.trustworthy, warnings=list(dict.fromkeys(warnings)))

    def _sections(self) -> list[Section]:
        notes = Section(lines=[f"Note: {note}" for note in self.notes])
        return [
            *self._summary,
            notes,
            *(s for part in self._parts.values() for s in part._sections()),
        ]


def table_of(columns: str, rows: Iterable[Sequence[Any]]) -> Table:
    """Return a table from the names of its columns, with spaces between them, and its rows."""
    names, listed = columns.split(), list(rows)
    return {name: [row[at] for row in listed] for at, name in enumerate(names)}


def _cell(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "-", True: "yes", False: "no"}[value]
    if not isinstance(value, float):
        return str(value)
    return "no limit" if value == math.inf else figure(value)


def shown(table: Table, headings: Mapping[str, str], caption: str = "") -> Section:
    """Return the named columns of a table as a part of a summary, under the given headings."""
    rows = list(zip(*(table[name] for name in headings), strict=True))
    if len(rows) > _MOST_ROWS:
        caption += f" The first {_MOST_ROWS} of {len(rows):,} rows are shown; --json has them all."
    cells = [[_cell(_built_in(value)) for value in row] for row in rows[:_MOST_ROWS]]
    if not cells:
        return Section()
    return Section(header=list(headings.values()), rows=cells, caption=caption.strip())


def _built_in(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else value
