"""Write a stock's tables as rows of cells, in the simplest layouts that sealjax reads."""

from __future__ import annotations

from typing import Any

import numpy as np

from sealjax.stock.catches import Catches
from sealjax.stock.reproduction import ALL_YEARS, Ogives
from sealjax.stock.stock import Stock

Rows = list[list[Any]]


def _table(columns: dict[str, Any]) -> Rows:
    """Return a header and rows for the `columns`, leaving out any column that is empty."""
    cells = {name: np.asarray(column, object).tolist() for name, column in columns.items()}
    filled = {name: column for name, column in cells.items() if set(column) != {None}}
    return [list(filled), *map(list, zip(*filled.values(), strict=True))]


def _ages(first: int, count: int) -> list[int | str]:
    return [*range(first, first + count - 1), f"{first + count - 1}+"]


def _catches(catches: Catches) -> Rows:
    names = map(str, _ages(0, catches.numbers.shape[1])) if catches.by_age else ("pups", "one_plus")
    years = range(catches.first_year, catches.last_year + 1)
    return _table({"year": years, **dict(zip(names, catches.numbers.T, strict=True))})


def _ogives(ogives: Ogives) -> Rows:
    ages = {"age": _ages(1, ogives.proportions.shape[1])}
    if ogives.pregnancy:
        sizes = {} if ogives.sample_sizes is None else {"sample_size": ogives.sample_sizes}
        return _table({**ages, "rate": ogives.proportions[0], **sizes})
    periods = [
        "mature" if (a, b) == ALL_YEARS.values else f"{a}" if a == b else f"{a}-{b}"
        for a, b in zip(ogives.first_years, ogives.last_years, strict=True)
    ]
    return _table({**ages, **dict(zip(periods, ogives.proportions, strict=True))})


def tables_of(stock: Stock) -> dict[str, Rows]:
    """Return the rows of each table of `stock`, header first, keyed by the table's name."""
    surveys = {
        key: [getattr(s, key) for s in stock.surveys] for key in ("year", "pups", "cv", "se")
    }
    low, high = zip(*(survey.guess or (None, None) for survey in stock.surveys), strict=True)
    tables = {
        "catches": _catches(stock.catches),
        "surveys": _table({**surveys, "guess_min": low, "guess_max": high}),
    }
    if stock.ogives:
        tables["pregnancy" if stock.ogives.pregnancy else "maturity"] = _ogives(stock.ogives)
    if observed := stock.fecundity:
        errors = [se or None for se in observed.se.tolist()]
        tables["fecundity"] = _table(
            {"year": observed.years, "fecundity": observed.values, "se": errors}
        )
    return tables
