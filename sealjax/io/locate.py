"""Find a stock by name or path, and tell which format it is in."""

from __future__ import annotations

import os
from pathlib import Path

from sealjax.errors import InputError, suggestion
from sealjax.io import admb, group_data, native, rspamm
from sealjax.io.text import Folder
from sealjax.stock.stock import Stock


def bundled() -> dict[str, Path]:
    manifests = sorted(group_data.data_folder().glob(f"*/{native.MANIFEST}"))
    return {manifest.parent.name: manifest.parent for manifest in manifests}


def read_named(name: str) -> Stock:
    if name in group_data.FOLDERS:
        return group_data.read_group_stock(name)
    return native.read_native(Folder(bundled()[name]))


def read_stock(name: str | os.PathLike[str]) -> Stock:
    """A folder that holds a stock wins over a bundled stock of the same name."""
    text = os.fspath(name)
    path = Path(os.path.expanduser(text))  # noqa: PTH111 - Path's own raises for an unknown user.
    if os.path.isfile(path):  # noqa: PTH113 - Path's own raises for a name that is too long.
        if path.name.lower() != native.MANIFEST:
            raise InputError(f"{path} is a file. Give the folder that holds the stock's files.")
        path = path.parent
    is_folder = bool(text) and os.path.isdir(path)  # noqa: PTH112
    if is_folder and (stock := _read_folder(Folder(path))):
        return stock
    names = [*bundled(), *group_data.FOLDERS]
    if text in names:
        return read_named(text)
    if is_folder:
        raise InputError(
            f"{path} holds no stock: it has no {native.MANIFEST} (native), "
            f"{rspamm.MARKER} (rSPAMM) or wgharp.cat (ADMB)."
        )
    raise InputError(
        f"There is no stock or folder '{text}'.{suggestion(text, names)} "
        f"The stocks known by name: {', '.join(names)}."
    )


def _read_folder(folder: Folder) -> Stock | None:
    if native.MANIFEST in folder:
        return native.read_native(folder)
    if rspamm.MARKER in folder:
        return rspamm.read_rspamm(folder)
    if any(name in folder for name in admb.REQUIRED):
        return admb.read_admb(folder)
    return None
