"""What each paper's module gives, and how it asks for data that sealjax does not ship."""

from __future__ import annotations

from collections.abc import Iterator

import sealjax

# A table, a quantity, and its computed value.
Figures = Iterator[tuple[str, str, float]]


class MissingData(Exception):
    """The message says how to get it."""


def greenland_sea() -> sealjax.Stock:
    try:
        return sealjax.load("greenland-sea-hooded-2011")
    except sealjax.InputError as error:
        raise MissingData(str(error)) from None


def converged(result: sealjax.Fit) -> sealjax.Fit:
    if not result.converged:
        raise sealjax.FitError(f"{result.stock.name}: {' '.join(result.warnings)}")
    return result
