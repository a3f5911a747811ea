"""Read the named tables of a native folder or a workbook."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

from sealjax.errors import InputError
from sealjax.io.parsing.grid import Grid
from sealjax.io.stocks.builder import Findings, StockBuilder
from sealjax.io.tables.environment import MODEL
from sealjax.io.tables.kinds import INTEGRATED_TABLES, TABLES, TableKind
from sealjax.io.tables.pregnancy_table import is_by_year
from sealjax.io.tables.removal_table import has_losses, is_by_source, names_sources

# People give these tables the name of a simpler one. Each has a test that tells it by its content.
_MISNAMED = {"catches": ("removals", is_by_source), "pregnancy": ("pregnancy_samples", is_by_year)}
_READ_AS = {
    "removals": "removals by source, which are added up",
    "pregnancy_samples": "pregnancy samples by year and age",
}


class Place(NamedTuple):
    """A file or sheet that may hold a table.

    Parameters
    ----------
    where : str
        The name of the file or sheet, for messages.
    grid : callable
        A function that is given a kind of table, and finds that table there.
    """

    where: str
    grid: Callable[[TableKind], Grid]


def _shows(place: Place, table: str, test: Callable[[Grid], bool]) -> bool:
    try:
        return test(place.grid(TABLES[table]))
    except InputError:
        return False


def _tried(builder: StockBuilder, table: str, places: list[Place]) -> Findings:
    """Read a table into the stock, and return its problems without recording them."""
    with builder.on_trial() as found:
        for place in places[1:]:
            builder.problems.add(place.where, f"{places[0].where} holds the {table} too. Keep one.")
        if len(places) == 1 or table not in INTEGRATED_TABLES:
            builder.add_grid(table, places[0].grid(TABLES[table]))
    return found


def _is_spare(builder: StockBuilder, table: str, places: list[Place]) -> bool:
    """Return whether the stock can do without a table that could not be read."""
    if table not in INTEGRATED_TABLES or not builder.may_have_strays:
        return False
    needed = table == "removals" and "catches" not in builder.tables
    return not needed or not _tried(builder, "catches", places).problems


def _are_plain_catches(builder: StockBuilder, removals: Place) -> bool:
    """Return whether a stock's only table of removals is to be read as its catches."""
    if _shows(removals, "removals", has_losses):
        return False
    if not _shows(removals, "removals", names_sources):
        return True
    # In a table of catches, a column named "source" may say where each year's numbers came from.
    try:
        TABLES["catches"].read(removals.grid(TABLES["catches"]))
    except InputError:
        return False
    return builder.may_have_strays


def add_tables(
    builder: StockBuilder,
    places: Mapping[str, list[Place]],
    whole: str,
    wanted: Callable[[str], str],
) -> None:
    """Read a stock's tables, and record a problem for any that is missing or given twice.

    Parameters
    ----------
    builder : StockBuilder
        The stock that is being read.
    places : dict
        For each table's name, the files or sheets that hold it.
    whole : str
        The name of the folder or workbook, for messages.
    wanted : callable
        A function that is given a table's name and describes its file or sheet, for messages.
    """
    places, misnamed = dict(places), set()
    if places.keys().isdisjoint(("catches", "removals")) and "catches" not in builder.tables:
        builder.problems.add(whole, f"missing {wanted('catches')} (the catch history).")
    if "surveys" not in places:
        builder.problems.add(whole, f"missing {wanted('surveys')} (the pup surveys).")
    alone = "removals" in places and "catches" not in places
    if alone and _are_plain_catches(builder, places["removals"][0]):
        places["catches"] = places.pop("removals")
    for table in TABLES:
        if table not in places or not (found := _tried(builder, table, places[table])).problems:
            continue
        first = places[table][0]
        if table in _MISNAMED and _shows(first, *_MISNAMED[table]):
            meant = _MISNAMED[table][0]
            places[meant] = [*places.get(meant, ()), *places.pop(table)]
            misnamed.add(meant)
            builder.notes.append(f"{first.where}: this is read as {_READ_AS[meant]}.")
        elif table not in misnamed and _is_spare(builder, table, places[table]):
            builder.unread += found.problems
            builder.notes.append(
                f"{first.where}: not used as the stock's {table.replace('_', ' ')}. To see why, "
                f"check the stock with --model {MODEL}."
            )
        else:
            builder.problems.found += found.problems
            builder.notes += found.notes
    if "pregnancy" in places and places.keys() & {"maturity", "fecundity"}:
        builder.problems.add(
            places["pregnancy"][0].where,
            "pregnancy rates stand for both maturity and fecundity. Keep either these, or "
            f"{wanted('maturity')} and {wanted('fecundity')}.",
        )
