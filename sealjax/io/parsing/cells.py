"""The numbers in a stock's table, read so that one fault does not hide the next."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import compress

from sealjax.io.parsing.grid import Grid
from sealjax.io.parsing.numbers import is_missing
from sealjax.stock.rows import Problems, Row


class Cells:
    """A grid whose unreadable cells are put aside, so that its other faults are found too."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.unreadable = Problems()

    def rows(self, names: Sequence[str], shares: Iterable[str] = ()) -> list[Row]:
        return self.grid.readable_rows(names, shares, self.unreadable)

    def observed(self, names: Sequence[str], shares: Iterable[str]) -> list[Row]:
        """As `rows`, less the years in which nothing was observed."""
        grid = self.grid
        places = [at for name, at in grid.columns.items() if name != "year"]
        filled = [not all(is_missing(line.cells[at]) for at in places) for line in grid.lines]
        rows = self.rows(names, shares)
        if any(filled) and not all(filled):
            empty = (
                f"{row.values[0]:g}" for row, kept in zip(rows, filled, strict=True) if not kept
            )
            grid.notes.append(f"{grid.header.where}: years with no estimate: {', '.join(empty)}.")
            return list(compress(rows, filled))
        return rows
