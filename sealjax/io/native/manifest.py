"""The parts that a native folder and a workbook share: the manifest and the named tables.

The manifest is the list of keys and values in `stock.toml` or on the sheet of settings.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from sealjax.errors import InputError
from sealjax.io.parsing.grid import Grid
from sealjax.io.stocks.builder import StockBuilder
from sealjax.io.tables.kinds import TABLES, TableKind
from sealjax.io.wgharp import group_data
from sealjax.models import model_named
from sealjax.settings.numerals import ambiguous_mark
from sealjax.stock.catches import Catches
from sealjax.stock.settings import is_count
from sealjax.stock.stock import Stock

STOCK_FORMAT = 1

_REQUIRED = {"catches": "the catch history", "surveys": "the pup surveys"}


class Entry(NamedTuple):
    """One `value` of the manifest, and the place `where` it was written."""

    where: str
    value: Any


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


def check_format(entry: Entry) -> None:
    """Raise an InputError unless `entry` gives a format version that this sealjax can read."""
    where, version = entry
    if type(version) is int and version > STOCK_FORMAT:
        raise InputError(
            f"{where}: format {version} is newer than this sealjax reads ({STOCK_FORMAT}). "
            "Update sealjax."
        )
    if version not in (STOCK_FORMAT, str(STOCK_FORMAT)):
        raise InputError(f"{where}: the file must begin with format = 1.")


def setting_key(key: str) -> str:
    """Return `key` without the prefix that applies a setting to one model or to all models."""
    return re.sub(r"^(settings|models\.[^.]+)\.", "", key)


def _is_shortest_form(text: str) -> bool:
    """Return whether `text` is a float as Python writes it: 12.345 or 500.0, but not 12.500."""
    return bool(re.fullmatch(r"[0-9]+\.[0-9]+", text)) and repr(float(text)) == text


def with_stored_decimals(builder: StockBuilder, entries: dict[str, Entry]) -> dict[str, Entry]:
    """Read a count such as 12.345 as a decimal, if sealjax itself may have written it.

    Such a count is normally refused, because its point could mark thousands. But earlier versions
    of sealjax wrote that form, in files that begin with the keys format, name and model.

    Parameters
    ----------
    builder : StockBuilder
        The stock that is being read. It gets a note for each count that is read in this way.
    entries : dict
        The entries of the manifest, by dotted key.

    Returns
    -------
    dict
        The entries, with those counts converted to numbers.
    """
    if [key for key in entries if key != "source"][:3] != ["format", "name", "model"]:
        return entries
    read = dict(entries)
    for key, (where, value) in entries.items():
        items = value.strip("[]").split(", ") if isinstance(value, str) else value
        if not (is_count(setting_key(key)) and isinstance(items, list)):
            continue
        texts = [item for item in items if isinstance(item, str)]
        ambiguous = next(filter(ambiguous_mark, texts), None)
        if ambiguous and all(map(_is_shortest_form, texts)):
            numbers = [float(item) if isinstance(item, str) else item for item in items]
            read[key] = Entry(where, numbers if len(numbers) > 1 else numbers[0])
            builder.notes.append(
                f"{where}: {ambiguous} in {key} is read as a decimal. If its point marks "
                f"thousands, write {ambiguous.replace('.', '')}."
            )
    return read


def add_manifest(builder: StockBuilder, entries: Mapping[str, Entry]) -> None:
    """Add a manifest's name, source, model and settings to a stock, and record any problems.

    Parameters
    ----------
    builder : StockBuilder
        The stock that is being read.
    entries : dict
        The entries of the manifest, by dotted key.
    """
    for key, (where, value) in entries.items():
        if key in ("name", "source", "model"):
            try:
                if not isinstance(value, str):
                    raise InputError(f"{key} must be text in quotes.")
                setattr(
                    builder,
                    key,
                    model_named(value.strip().lower()).name if key == "model" else value,
                )
            except InputError as error:
                builder.problems.add(where, str(error))
        elif key == "catches.stock":
            with builder.problems.gathered():
                _borrow_catches(builder, entries[key], entries.get("catches.last_year"))
        elif key != "format" and not (key == "catches.last_year" and "catches.stock" in entries):
            builder.set(where, key, value)


def _borrow_catches(builder: StockBuilder, stock: Entry, until: Entry | None) -> None:
    """Take the catches from one of the working group's stocks."""
    builder.tables["catches"] = None
    if stock.value not in list(group_data.FOLDERS):
        names = ", ".join(group_data.FOLDERS)
        raise InputError(f"{stock.where}: catches.stock must be one of {names}.")
    lender = group_data.read_group_stock(stock.value).finish()
    first, last = lender.catches.first_year, lender.catches.last_year
    if until and until.value not in range(first, last + 1):
        raise InputError(f"{until.where}: catches.last_year must be from {first} to {last}.")
    years = int(until.value if until else last) - first + 1
    builder.tables["catches"] = Catches(first, lender.catches.numbers[:years])
    builder.notes += lender.notes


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
    for table, what in _REQUIRED.items():
        if table not in places and table not in builder.tables:
            builder.problems.add(whole, f"missing {wanted(table)} ({what}).")
    if "pregnancy" in places and places.keys() & {"maturity", "fecundity"}:
        builder.problems.add(
            places["pregnancy"][0].where,
            "pregnancy rates stand for both maturity and fecundity. Keep either these, or "
            f"{wanted('maturity')} and {wanted('fecundity')}.",
        )
    for table, kind in TABLES.items():
        for place in places.get(table, ())[1:]:
            builder.problems.add(
                place.where, f"{places[table][0].where} holds the {table} too. Keep one."
            )
        if table in places:
            with builder.problems.gathered():
                builder.add_grid(table, places[table][0].grid(kind))


def manifest_of(stock: Stock) -> dict[str, Any]:
    """Return the keys and values to write in the manifest of `stock`."""
    described = {"name": stock.name, "source": stock.source, "model": stock.model}
    own = {
        f"models.{model}.{key}": value
        for model, settings in stock.model_settings.items()
        for key, value in settings.items()
    }
    return {
        "format": STOCK_FORMAT,
        **{key: text for key, text in described.items() if text},
        **{key: "none" if v is None else v for key, v in {**stock.settings, **own}.items()},
    }
