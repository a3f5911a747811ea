"""The stocks that are known by name, and whether each can be used yet."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from sealjax.display import Displayed, Section
from sealjax.errors import InputError, suggestion
from sealjax.inference.output import RESULT_FORMAT
from sealjax.io.native.folder import MANIFEST
from sealjax.io.native.stock_toml import read_entries
from sealjax.io.stocks.locate import bundled, read_named
from sealjax.io.stocks.published import PUBLISHED, WORKING_GROUP, Publication


@dataclass(frozen=True)
class CatalogueEntry:
    """One stock that is known by name. Its details are None if it is not available.

    Parameters
    ----------
    name : str
        The name that loads the stock.
    available : bool
        Whether the stock's data can be read now.
    model : str, optional
        The stock's default model.
    catch_years : tuple, optional
        The first and the last catch year.
    surveys : int, optional
        The number of pup surveys.
    source : str, optional
        A description of where the data come from.
    problem : str, optional
        The reason why the stock is not available.
    """

    name: str
    available: bool
    model: str | None = None
    catch_years: tuple[int, int] | None = None
    surveys: int | None = None
    source: str | None = None
    problem: str | None = None


@dataclass(frozen=True, repr=False)
class Catalogue(Displayed):
    """The stocks that are known by name, as returned by `sealjax.stocks`."""

    _entries: tuple[CatalogueEntry, ...]

    @property
    def available(self) -> list[str]:
        """The names of the stocks that can be used now."""
        return [entry.name for entry in self._entries if entry.available]

    @property
    def missing(self) -> list[str]:
        """The names of the stocks that need published data before they can be used."""
        return [entry.name for entry in self._entries if not entry.available]

    def to_dict(self) -> dict[str, Any]:
        """Return the catalogue as plain data.

        Returns
        -------
        dict
            The same content that ``sealjax data --json`` prints.
        """
        return {"format": RESULT_FORMAT, "stocks": [asdict(entry) for entry in self._entries]}

    def _sections(self) -> list[Section]:
        rows = [
            (e.name, str(e.model), "{}-{}".format(*e.catch_years), str(e.surveys), "ready")
            if e.catch_years
            else (e.name, "", "", "", "needs data")
            for e in self._entries
        ]
        # The stocks of one publication share their problem, so it is told once.
        problems = {
            PUBLISHED.get(entry.name, WORKING_GROUP): entry.problem
            for entry in self._entries
            if entry.problem
        }
        header = ("Stock", "Model", "Catches", "Surveys", "Status")
        return [Section(header=header, rows=rows), Section(lines=list(problems.values()))]


def _entry(name: str) -> CatalogueEntry:
    try:
        stock = read_named(name).finish()
    except InputError as error:
        return CatalogueEntry(name, False, problem=str(error))
    years = (stock.catches.first_year, stock.catches.last_year)
    return CatalogueEntry(name, True, stock.model, years, len(stock.surveys), stock.source)


def catalogue() -> Catalogue:
    """Try to read each stock that is known by name, and return the catalogue of them."""
    return Catalogue(tuple(map(_entry, [*bundled(), *PUBLISHED])))


def publication_for(name: str) -> Publication:
    """Return the publication that has the data for the stock called `name`."""
    if name in PUBLISHED:
        return PUBLISHED[name]
    if name not in bundled():
        raise InputError(
            f"There is no stock '{name}' to get.{suggestion(name, PUBLISHED)} The stocks to get: "
            f"{', '.join(PUBLISHED)}."
        )
    entries, _ = read_entries(bundled()[name] / MANIFEST)
    if "catches.stock" not in entries:
        raise InputError(f"The stock {name} comes with sealjax, so there is nothing to get.")
    return PUBLISHED[entries["catches.stock"].value]
