"""The manifest, which a native folder and a workbook share.

It is the list of keys and values in `stock.toml` or on the sheet of settings.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from sealjax.errors import InputError
from sealjax.io.stocks.builder import StockBuilder
from sealjax.io.stocks.published import PUBLISHED, read_published
from sealjax.io.tables.environment import MODEL, environment_in
from sealjax.io.tables.kinds import INTEGRATED_TABLES
from sealjax.io.tables.table_rows import written_tables
from sealjax.models import model_named
from sealjax.settings.numerals import ambiguous_mark
from sealjax.stock.catches import Catches
from sealjax.stock.settings import is_count
from sealjax.stock.stock import Stock

# Format 2 adds the tables of the integrated model. A stock that has none is written as format 1.
STOCK_FORMAT = 2


class Entry(NamedTuple):
    """One `value` of the manifest, and the place `where` it was written."""

    where: str
    value: Any


def read_format(entry: Entry) -> int:
    """Return the format version in `entry`, or raise an InputError if sealjax cannot read it."""
    where, version = entry
    if type(version) is int and version > STOCK_FORMAT:
        raise InputError(
            f"{where}: format {version} is newer than this sealjax reads ({STOCK_FORMAT}). "
            "Update sealjax."
        )
    if version not in (1, 2, "1", "2"):
        raise InputError(f"{where}: the file must begin with format = 1, or format = 2.")
    return int(version)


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
    """Take the catches from one of the published stocks."""
    builder.tables["catches"] = None
    if stock.value not in list(PUBLISHED):
        names = ", ".join(PUBLISHED)
        raise InputError(f"{stock.where}: catches.stock must be one of {names}.")
    lender = read_published(stock.value).finish()
    first, last = lender.catches.first_year, lender.catches.last_year
    if until and until.value not in range(first, last + 1):
        raise InputError(f"{until.where}: catches.last_year must be from {first} to {last}.")
    years = int(until.value if until else last) - first + 1
    builder.tables["catches"] = Catches(first, lender.catches.numbers[:years])
    builder.notes += lender.notes


def manifest_of(stock: Stock) -> dict[str, Any]:
    """Return the keys and values to write in the manifest of `stock`."""
    series = environment_in(stock.model_settings.get(MODEL, {}))
    tabled = {f"covariates.{label}.{year}" for label, years in series.items() for year in years}
    described = {"name": stock.name, "source": stock.source, "model": stock.model}
    own = {
        f"models.{model}.{key}": value
        for model, settings in stock.model_settings.items()
        for key, value in settings.items()
        if model != MODEL or key not in tabled
    }
    return {
        "format": 1 if written_tables(stock).keys().isdisjoint(INTEGRATED_TABLES) else STOCK_FORMAT,
        **{key: text for key, text in described.items() if text},
        **{key: "none" if v is None else v for key, v in {**stock.settings, **own}.items()},
    }
