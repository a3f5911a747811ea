"""List, fetch, check and convert stocks."""

from __future__ import annotations

import os
from pathlib import Path

from sealjax.api.fitting import StockLike, load
from sealjax.io.files import as_path
from sealjax.io.stocks import conversion, published
from sealjax.io.stocks.catalogue import Catalogue, catalogue, publication_for
from sealjax.io.stocks.conversion import Written
from sealjax.io.stocks.inspection import Inspection, inspect
from sealjax.io.stocks.locate import locate
from sealjax.models import model_named

PathLike = str | os.PathLike[str]


def stocks() -> Catalogue:
    """List the stocks that can be loaded by name.

    Returns
    -------
    Catalogue
        Its ``available`` stocks can be loaded now. Its ``missing`` stocks need `get_data` first.
    """
    return catalogue()


def get_data(source: PathLike | None = None, *, name: str | None = None) -> Path:
    """Put published stocks in the cache, so that they can be loaded by name.

    These are the working group's three stocks, and Canada's ``nwa-harp``.

    Parameters
    ----------
    source : str or path, optional
        A copy of the group's Data folder or of Canada's workbooks, or the web address of one. Only
        the stocks that it holds are fetched. By default it is the environment variable SEALJAX_DATA
        if that is set, and otherwise the repositories on GitHub.
    name : str, optional
        The stock to get, with any that were published together with it. By default, all of them.

    Returns
    -------
    Path
        The folder in the cache that holds the stocks. If both sets were fetched, it is the working
        group's.
    """
    text = None if source is None else os.fspath(source)
    if name is None and text in published.PUBLISHED and not Path(text).exists():
        name, text = text, None
    return published.fetch(text, [publication_for(name)] if name else published.PUBLICATIONS)


def check(stock: StockLike, model: str | None = None) -> Inspection:
    """Find every problem in a stock's files that would stop a fit.

    Parameters
    ----------
    stock : str, path or Stock
        A stock, or its name or path, as for `load`.
    model : str, optional
        The name of the model that the stock must suit. By default, it is the stock's own model.

    Returns
    -------
    Inspection
        Print it to see the problems. Its ``ok`` is True if there are none.
    """
    name = None if model is None else model_named(model).name
    return inspect(locate(stock) if isinstance(stock, str | os.PathLike) else load(stock), name)


def convert(
    stock: StockLike, destination: PathLike, to: str | None = None, *, force: bool = False
) -> Written:
    """Write a stock in another format.

    Parameters
    ----------
    stock : str, path or Stock
        A stock, or its name or path, as for `load`.
    destination : str or path
        The folder or workbook to write.
    to : {"native", "xlsx", "admb"}, optional
        The format. By default, a name that ends in ``.xlsx`` gives a workbook, and any other name
        gives a native folder.
    force : bool, default False
        Whether to replace files that are already there. The old files are kept as a backup.

    Returns
    -------
    Written
        Its ``warnings`` and ``notes`` say what the format could not hold.

    Examples
    --------
    >>> written = sealjax.convert("nwa-hooded", "hooded.xlsx")
    """
    path, kind = conversion.target(as_path(destination), to)
    return conversion.write_stock(load(stock), path, kind, force)


def init(
    destination: PathLike, to: str | None = None, *, force: bool = False, model: str = "wgharp"
) -> Written:
    """Write a made-up stock with comments, as a template for your own data.

    Parameters
    ----------
    destination : str or path
        The folder or workbook to write.
    to : {"native", "xlsx"}, optional
        The format. By default, a name that ends in ``.xlsx`` gives a workbook, and any other name
        gives a native folder.
    force : bool, default False
        Whether to replace files that are already there. The old files are kept as a backup.
    model : {"wgharp", "integrated"}, default "wgharp"
        The model whose tables and settings the template shows.

    Returns
    -------
    Written
        Print it to see what was written.
    """
    path, kind = conversion.target(as_path(destination), to)
    return conversion.write_template(path, kind, force, model_named(model).name)
