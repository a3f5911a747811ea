"""The stocks that are known by name, and whether each can be used yet."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from sealjax.display import Displayed, Section
from sealjax.errors import InputError
from sealjax.inference.output import RESULT_FORMAT
from sealjax.io.stocks.locate import bundled, read_named
from sealjax.io.wgharp import group_data


@dataclass(frozen=True)
class CatalogueEntry:
    name: str
    available: bool
    model: str | None = None
    catch_years: tuple[int, int] | None = None
    surveys: int | None = None
    source: str | None = None
    problem: str | None = None


@dataclass(frozen=True, repr=False)
class Catalogue(Displayed):
    """The result of `sealjax.stocks`."""

    _entries: tuple[CatalogueEntry, ...]

    @property
    def available(self) -> list[str]:
        return [entry.name for entry in self._entries if entry.available]

    @property
    def missing(self) -> list[str]:
        """The stocks that wait for the working group's data."""
        return [entry.name for entry in self._entries if not entry.available]

    def to_dict(self) -> dict[str, Any]:
        """What `sealjax data --json` prints."""
        return {"format": RESULT_FORMAT, "stocks": [asdict(entry) for entry in self._entries]}

    def _sections(self) -> list[Section]:
        rows = [
            (e.name, str(e.model), "{}-{}".format(*e.catch_years), str(e.surveys), "ready")
            if e.catch_years
            else (e.name, "", "", "", "needs data")
            for e in self._entries
        ]
        problems = [entry.problem for entry in self._entries if entry.problem]
        header = ("Stock", "Model", "Catches", "Surveys", "Status")
        return [Section(header=header, rows=rows), Section(lines=problems[:1])]


def _entry(name: str) -> CatalogueEntry:
    try:
        stock = read_named(name).finish()
    except InputError as error:
        return CatalogueEntry(name, False, problem=str(error))
    years = (stock.catches.first_year, stock.catches.last_year)
    return CatalogueEntry(name, True, stock.model, years, len(stock.surveys), stock.source)


def catalogue() -> Catalogue:
    return Catalogue(tuple(map(_entry, [*bundled(), *group_data.FOLDERS])))
