"""Read the numbers in a stock's table so that one problem does not hide the next."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import compress

from sealjax.io.parsing.grid import Grid
from sealjax.io.parsing.numbers import is_missing
from sealjax.stock.rows import Problems, Row


class Cells:
    """A table whose unreadable cells are recorded, so that its other problems are found too.

    The attribute `unreadable` collects a problem for each cell that is not a number.

    Parameters
    ----------
    grid : Grid
        The table of text cells.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.unreadable = Problems()

    def rows(self, names: Sequence[str], shares: Iterable[str] = ()) -> list[Row]:
        """Read the numbers in some columns.

        Parameters
        ----------
        names : sequence of str
            The standard names of the columns to read.
        shares : iterable of str, optional
            The names of the columns that hold shares, which may be written as percentages.

        Returns
        -------
        list of Row
            The rows. A value is NaN if its cell is empty or unreadable, or if its column is absent.
        """
        return self.grid.readable_rows(names, shares, self.unreadable)

    def observed(self, names: Sequence[str], shares: Iterable[str]) -> list[Row]:
        """Read the numbers in some columns, and leave out the years that have no observation.

        Those years are named in a note. If no year has an observation, all the rows are returned.

        Parameters
        ----------
        names : sequence of str
            The standard names of the columns to read, with ``"year"`` first.
        shares : iterable of str
            The names of the columns that hold shares, which may be written as percentages.

        Returns
        -------
        list of Row
            The rows, as for `rows`.
        """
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
