"""What the papers' modules share: the type of their results, and helpers for stocks and fits."""

from __future__ import annotations

from collections.abc import Iterator

import sealjax

# Each figure is the name of the paper's table, the name of a quantity, and its computed value.
Figures = Iterator[tuple[str, str, float]]


class MissingData(Exception):
    """A paper needs data that sealjax does not ship. The message says how to get them."""


def greenland_sea() -> sealjax.Stock:
    """Return the Greenland Sea stock of 2011, or raise `MissingData` if it is not available."""
    try:
        return sealjax.load("greenland-sea-hooded-2011")
    except sealjax.InputError as error:
        raise MissingData(str(error)) from None


def converged(result: sealjax.Fit) -> sealjax.Fit:
    """Return the `result` of a fit if it converged, and otherwise raise FitError."""
    if not result.converged:
        raise sealjax.FitError(f"{result.stock.name}: {' '.join(result.warnings)}")
    return result
