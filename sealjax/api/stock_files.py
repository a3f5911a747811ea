"""List, fetch, check and convert stocks."""

from __future__ import annotations

import os
from pathlib import Path

from sealjax.io import group_data
from sealjax.io.catalogue import Catalogue, catalogue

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
