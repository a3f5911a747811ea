"""Read the herds' shares of the pups, and the shares of the ages in the first year."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from sealjax.errors import InputError
from sealjax.io.parsing import columns
from sealjax.io.parsing.cells import Cells
from sealjax.io.parsing.grid import Grid
from sealjax.io.parsing.lines import is_uncalculated
from sealjax.io.parsing.numbers import is_number
from sealjax.io.parsing.row_shapes import is_quantity, names_a_scale
from sealjax.io.parsing.table_body import SUMMARY
from sealjax.io.tables.age_tables import aged_rows
from sealjax.io.tables.names import Names, words_in
from sealjax.stock.ages import starting_ages_from
from sealjax.stock.herds import HerdCount, HerdShares, herd_shares_from
from sealjax.stock.rows import Floats, Problems

_HERD = re.compile(r"herds?|(whelping)?(area|patch)|region|colony|troupeau|område")
_AMOUNT = re.compile(
    r"shares?|prop(ortion)?|fraction|percent(age)?|pct|counts?|numbers?|n|pups?|production"
    r"|estimate|value|freq(uency)?|seals|sad|of|in",
    re.IGNORECASE,
)
_NOT_A_HERD = re.compile(
    r"se|sd|cv|ci|lower|upper|lcl|ucl|variance|error|comments?|notes?|remarks?|source|reference",
    re.IGNORECASE,
)


def _beyond_amount(heading: str) -> str:
    """Return the words of a heading that do not merely say that it holds shares or counts."""
    return " ".join(word for word in words_in(heading) if not _AMOUNT.fullmatch(word))


def _is_amount(heading: str) -> bool:
    return bool(words_in(heading) or "%" in heading) and not _beyond_amount(heading)


def herd_column(heading: str) -> str | None:
    """Return the standard name for a `heading` in a table of herds, or None if it is unknown."""
    words = words_in(heading)
    if columns.catch_column(heading) == "year":
        return "year"
    if _HERD.fullmatch("".join(words).lower()):
        return "group"
    if _is_amount(heading):
        return "amount"
    if not words or is_number(heading) or names_a_scale(heading):
        return None
    if SUMMARY.fullmatch(" ".join(words)) or any(map(_NOT_A_HERD.fullmatch, words)):
        return None
    # A letter at the start is a part of the name, as in 'N Gulf'.
    first = [words[0]] if words[0] == "N" and len(words) > 1 else []
    return "herd:" + " ".join([*first, _beyond_amount(heading)])


def _in_percent(grid: Grid, names: Iterable[str]) -> list[str]:
    """Return the columns that hold percentages. In the others, a comma may mark thousands."""
    return [
        name
        for name in names
        if columns.in_percent(grid.heading(name))
        or any("%" in line.cells[grid.columns[name]] for line in grid.lines)
    ]


def _herd_counts(cells: Cells, problems: Problems) -> Iterator[HerdCount]:
    grid, where = cells.grid, cells.grid.header.where
    herds, long = Names(grid, "herd", problems), "group" in grid.columns
    named = [name for name in grid.columns if name.startswith("herd:")]
    used = [
        name
        for name in named
        for texts in [[line.cells[grid.columns[name]] for line in grid.lines]]
        if not long and any(is_quantity(text) or is_uncalculated(text) for text in texts)
    ]
    if unused := [grid.heading(name) for name in named if name not in used]:
        grid.notes.append(f"{where}: columns not used: {', '.join(unused)}.")
    if long:
        if "amount" not in grid.columns:
            grid.require("share")
        rows = cells.rows(["year", "amount"], _in_percent(grid, ["amount"]))
        for line, (place, (year, amount)) in zip(grid.lines, rows, strict=True):
            yield HerdCount(
                place, year, herds.read(place, line.cells[grid.columns["group"]]), amount
            )
        return
    if not used or any(map(names_a_scale, grid.header.cells)):
        raise InputError(
            f"{where}: give a column of shares or whole counts for each herd, headed by its name, "
            f"or the columns herd and share. Found: {', '.join(filter(None, grid.header.cells))}."
        )
    labels = [herds.read(where, name.removeprefix("herd:")) for name in used]
    percent = _in_percent(grid, used)
    if percent and percent != used:
        raise InputError(f"{where}: some herds are in percent and others are not. Give all alike.")
    for place, (year, *amounts) in cells.rows(["year", *used], percent):
        for herd, amount in zip(labels, amounts, strict=True):
            yield HerdCount(place, year, herd, amount)


def read_herd_shares(cells: Cells) -> HerdShares:
    """Read and return the herds' shares in `cells`, which may hold shares or counts of pups."""
    grid, problems = cells.grid, Problems()
    counts = [count for count in _herd_counts(cells, problems) if count.herd]
    if counts:
        with problems.gathered():
            shares, notes = herd_shares_from(counts)
            grid.notes.extend(f"{grid.header.where}: {note}" for note in notes)
    problems.raise_any()
    return shares


def starting_age_column(heading: str) -> str | None:
    """Return the standard name for a `heading` in a table of starting ages, or else None."""
    if columns.catch_column(heading) == "age":
        return "age"
    return "share" if _is_amount(heading) else None


def read_starting_ages(cells: Cells) -> Floats:
    """Read and return the share of the 1+ seals at each age, from shares or counts in `cells`."""
    grid = cells.grid
    grid.require("share")
    rows = aged_rows(cells, ["share"], _in_percent(grid, ["share"]))
    shares, notes = starting_ages_from(rows)
    grid.notes.extend(f"{grid.header.where}: {note}" for note in notes)
    return shares
