"""Colour a sparse matrix's columns, so that one product for each colour gives all its entries.

The product with the sum of a colour's columns holds an entry by itself if no other column of that
colour has an entry in the same row.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.sparse.factor import Indices
from sealjax.engine.sparse.symmetric import SymmetricPattern

_THRESHOLDS = 12


def column_colours(pattern: Any) -> Indices:
    """Return a colour for each column of a SciPy `pattern`, with no colour twice in a row."""
    by_column, count = pattern.tocsc(), pattern.shape[1]
    if np.bincount(by_column.indices, minlength=1).max() > 0.7 * count:
        return np.arange(count)
    starts, rows = by_column.indptr.tolist(), by_column.indices.tolist()
    # The bits of a row's number mark the colours that it has already.
    taken, colours = [0] * pattern.shape[0], []
    for column in range(count):
        own, barred = rows[starts[column] : starts[column + 1]], 0
        for row in own:
            barred |= taken[row]
        lowest_free = ~barred & (barred + 1)
        for row in own:
            taken[row] |= lowest_free
        colours.append(lowest_free.bit_length() - 1)
    return np.array(colours)


def _busiest(graph: Any, rows: Mask, columns: Mask) -> int:
    """Return the most entries that one of the `rows` has in the `columns`."""
    return int((graph @ columns.astype(float))[rows].max(initial=0))


def _ranks(graph: Any) -> Indices:
    """Rank the columns of a symmetric pattern, with the hubs above those that meet few others.

    An entry between two ranks is read from the column of the higher one. A hub's own row, which
    would need a colour for each of its entries, is then never read for a lower rank.
    """
    degrees = np.diff(graph.indptr)
    ranks, rest = np.zeros(len(degrees), np.intp), np.ones(len(degrees), bool)
    while True:
        everywhere, distinct = np.ones(len(degrees), bool), np.unique(degrees[rest])
        best, fewest = None, _busiest(graph, everywhere, rest)
        steepest = np.argsort(distinct[:-1] / distinct[1:], kind="stable")[:_THRESHOLDS]
        for threshold in distinct[steepest]:
            hubs = degrees > threshold
            colours = _busiest(graph, everywhere, hubs) + _busiest(graph, ~hubs, rest & ~hubs)
            if colours < fewest:
                best, fewest = hubs, colours
        if best is None:
            return ranks
        ranks, rest = ranks + best, best


@dataclass(frozen=True, eq=False)
class SymmetricColouring:
    """The `colours` of the columns of a symmetric `pattern`.

    The compressed matrix has the product for each colour as a row. `sources` are the places in it
    of the pattern's values.
    """

    pattern: SymmetricPattern
    colours: Indices
    sources: Indices

    @classmethod
    def of(cls, pattern: SymmetricPattern) -> SymmetricColouring:
        """Colour a `pattern`, with few colours even if some of its rows are full."""
        ranks, colours = _ranks(pattern.graph), np.full(pattern.size, -1)
        for rank in range(ranks.max() + 1):
            own = column_colours(pattern.graph[ranks <= rank][:, ranks == rank])
            colours[ranks == rank] = own + colours.max() + 1
        as_listed = ranks[pattern.columns] >= ranks[pattern.rows]
        rows = np.where(as_listed, pattern.rows, pattern.columns)
        columns = np.where(as_listed, pattern.columns, pattern.rows)
        return cls(pattern, colours, colours[columns] * pattern.size + rows)

    @cached_property
    def count(self) -> int:
        """The number of colours."""
        return int(self.colours.max()) + 1

    def values(self, compressed: Floats) -> Floats:
        """Return the pattern's values from the `compressed` matrix."""
        return compressed.ravel().take(self.sources)

    def weights(self, values: Floats) -> Floats:
        """Return the weights of a compressed matrix H that give half the trace of Z H.

        Z is a symmetric matrix that has these `values` in the pattern.
        """
        weights = np.zeros((self.count, self.pattern.size))
        weights.ravel()[self.sources] = values * self._shares
        return weights

    @cached_property
    def _shares(self) -> Floats:
        return np.where(self.pattern.rows == self.pattern.columns, 0.5, 1.0)
