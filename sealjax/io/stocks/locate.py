"""Find a stock by name or path, and tell which format it is in."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import TypeVar

from sealjax.errors import InputError, suggestion
from sealjax.io.files import data_folder
from sealjax.io.native import folder as native
from sealjax.io.native import workbook
from sealjax.io.parsing.archive import files_in, zip_holding
from sealjax.io.parsing.table_file import is_workbook
from sealjax.io.parsing.text import Folder
from sealjax.io.results import saved
from sealjax.io.stocks import harpseal
from sealjax.io.stocks.builder import StockBuilder
from sealjax.io.stocks.published import PUBLISHED, read_published
from sealjax.io.wgharp import admb, rspamm
from sealjax.stock.stock import Stock

__all__ = ["bundled", "data_folder", "locate", "read_named", "read_stock", "stock_folders"]

AnyPath = TypeVar("AnyPath", bound=PurePath)

# A folder that has one of these files holds a stock.
_MARKERS = frozenset([native.MANIFEST, rspamm.MARKER, *admb.REQUIRED])


def stock_folders(files: Iterable[AnyPath]) -> list[AnyPath]:
    """Return the folders that hold a stock, judging by the paths of their `files`."""
    names: dict[AnyPath, list[str]] = {}
    for file in files:
        names.setdefault(file.parent, []).append(file.name.lower())
    marked = [folder for folder, own in names.items() if not _MARKERS.isdisjoint(own)]
    # A single workbook may be a whole stock, whatever its name is.
    return sorted(marked or (f for f, own in names.items() if harpseal.workbooks_among(own) > 1))


def bundled() -> dict[str, Path]:
    """Return the folder of each stock that comes with sealjax, keyed by the stock's name."""
    manifests = sorted(data_folder().glob(f"*/{native.MANIFEST}"))
    return {manifest.parent.name: manifest.parent for manifest in manifests}


def read_named(name: str) -> StockBuilder:
    """Read the bundled or published stock called `name`, and return its builder."""
    if name in PUBLISHED:
        return read_published(name)
    return native.read_native(Folder(bundled()[name]))


def read_stock(name: str | os.PathLike[str]) -> Stock:
    """Find and read a stock.

    Parameters
    ----------
    name : str or path-like
        A stock's name, or the path of a folder, workbook, zip file or saved result.

    Returns
    -------
    Stock
        The stock.

    Raises
    ------
    InputError
        If the stock is not found or has any problems.
    """
    found = locate(name)
    return found.finish() if isinstance(found, StockBuilder) else found


def locate(name: str | os.PathLike[str]) -> StockBuilder | Stock:
    """Find a stock and read as much of it as possible.

    If a folder that holds a stock has the same name as a bundled stock, the folder is used.

    Parameters
    ----------
    name : str or path-like
        A stock's name, or the path of a folder, workbook, zip file or saved result.

    Returns
    -------
    StockBuilder or Stock
        A builder that holds what was read and any problems. A saved result gives a finished stock.
    """
    text = os.fspath(name)
    path = Path(os.path.expanduser(text))  # noqa: PTH111 - Path.expanduser can raise an error.
    if os.path.isfile(path):  # noqa: PTH113 - Path's method raises for a very long name.
        if is_workbook(path):
            return _read_workbook(path)
        if path.suffix.lower() == ".sealjax" or saved.is_saved(path):
            return saved.read_saved_stock(path)
        if path.suffix.lower() == ".zip":
            return _read_zipped(path, path)
        if path.name.lower() != native.MANIFEST:
            raise InputError(
                f"{path} is a file. Give the folder that holds the stock's files, a zip file of "
                "that folder, or a workbook."
            )
        path = path.parent
    elif holder := zip_holding(path):
        return _read_zipped(holder, path)
    is_folder = bool(text) and os.path.isdir(path)  # noqa: PTH112
    if is_folder and (stock := _read_folder(Folder(path))):
        return stock
    names = [*bundled(), *PUBLISHED]
    if text in names:
        return read_named(text)
    if is_folder and f"{native.MANIFEST}.txt" in Folder(path):
        raise InputError(f"{path}: rename {native.MANIFEST}.txt to {native.MANIFEST}.")
    if is_folder:
        raise _no_stock(path)
    raise InputError(
        f"There is no stock, folder or workbook '{text}'.{suggestion(text, names)} "
        f"The stocks known by name: {', '.join(names)}."
    )


def _read_workbook(path: Path) -> StockBuilder:
    builder = workbook.read_workbook(path)
    if not builder.tables and harpseal.workbooks_among([path.name]):
        raise InputError(f"{path} is one table of a stock. Give the folder that holds them all.")
    return builder


def _read_zipped(holder: Path, within: Path) -> StockBuilder:
    """Read the only stock in the zip file `holder`, or in its part `within`."""
    files = [file for file in files_in(holder) if within in (file, *file.parents)]
    folders = stock_folders(files)
    # A stock's folder may hold older copies of the stock, as under `backup`.
    folders = [folder for folder in folders if set(folders).isdisjoint(folder.parents)]
    found = folders or [file for file in files if is_workbook(file)]
    if len(found) > 1:
        names = ", ".join(place.relative_to(holder).as_posix() for place in found[:20])
        raise InputError(f"{within} holds several stocks: {names}. Name one, as in {found[0]}")
    if not found:
        raise _no_stock(within)
    if not folders:
        return _read_workbook(found[0])
    builder = _read_folder(Folder(found[0], (file for file in files if file.parent == found[0])))
    if builder is None:
        raise _no_stock(within)
    if builder.name == holder.resolve().name:
        builder.name = holder.stem
    return builder


def _no_stock(path: Path) -> InputError:
    return InputError(
        f"{path} holds no stock: it has no {native.MANIFEST} (native), "
        f"{rspamm.MARKER} (rSPAMM), wgharp.cat (ADMB) or PupProd_v1.xlsx (Canada's workbooks)."
    )


def _read_folder(folder: Folder) -> StockBuilder | None:
    if native.MANIFEST in folder:
        return native.read_native(folder)
    if rspamm.MARKER in folder:
        return rspamm.read_rspamm(folder)
    if any(name in folder for name in admb.REQUIRED):
        return admb.read_admb(folder)
    if harpseal.workbooks_among(folder.names()):
        return harpseal.read_harpseal(folder)
    return None
