"""List, fetch, check and convert stocks."""

from __future__ import annotations

import os
from pathlib import Path

from sealjax.api.fitting import StockLike, load
from sealjax.io.files import as_path
from sealjax.io.stocks import conversion
from sealjax.io.stocks.catalogue import Catalogue, catalogue
from sealjax.io.stocks.conversion import Written
from sealjax.io.stocks.inspection import Inspection, inspect
from sealjax.io.stocks.locate import locate
from sealjax.io.wgharp import group_data
from sealjax.models import model_named

PathLike = str | os.PathLike[str]


def stocks() -> Catalogue:
    """The stocks known by name: those `available`, and those `missing` until `get_data`."""
    return catalogue()


def get_data(source: PathLike | None = None) -> Path:
    """Put the working group's three stocks in the cache, and return their folder there.

    `source` is a copy of the group's Data folder, or the web address of one. By default it is
    SEALJAX_DATA if that is set, and otherwise the group's repository on GitHub.
    """
    return group_data.fetch(None if source is None else os.fspath(source))


def check(stock: StockLike, model: str | None = None) -> Inspection:
    """Every problem that would stop a fit under `model`, by default the stock's own."""
    name = None if model is None else model_named(model).name
    return inspect(locate(stock) if isinstance(stock, str | os.PathLike) else load(stock), name)


def convert(
    stock: StockLike, destination: PathLike, to: str | None = None, *, force: bool = False
) -> Written:
    """Write a stock as a "native" folder, an "xlsx" workbook or an "admb" folder.

    The result's `warnings` and `notes` say what the format cannot hold. Files that are there
    already are replaced only with `force`, and then kept as a backup.
    """
    path, kind = conversion.target(as_path(destination), to)
    return conversion.write_stock(load(stock), path, kind, force)


def init(destination: PathLike, to: str | None = None, *, force: bool = False) -> Written:
    """Write a commented, made-up stock to edit: a "native" folder or an "xlsx" workbook."""
    return conversion.write_template(*conversion.target(as_path(destination), to), force)
