"""The pattern of a sparse symmetric matrix, and the quickest way to factor a matrix that has it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sealjax.engine.backend.memory import available_bytes, require_memory
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.sparse.band import BandElimination
from sealjax.engine.sparse.factor import DenseElimination, Elimination, Indices, scipy_sparse
from sealjax.engine.sparse.supernodal import SupernodalElimination
from sealjax.engine.sparse.tree import elimination_tree

# A fit holds several factors at once: at its best point, at a trial point, and in a Newton step.
_BYTES_PER_NUMBER = 8 * 2
# No general elimination beats a band that is as narrow as this.
_NARROW = 12
_MOST_HUBS = 200


@dataclass(frozen=True, eq=False)
class SymmetricPattern:
    """The entries of a symmetric matrix of this `size` that may differ from 0.

    `rows` and `columns` list those of the lower triangle, row by row, with the whole diagonal. A
    matrix that has the pattern is given as its values in that order.
    """

    size: int
    rows: Indices
    columns: Indices

    @classmethod
    def of(cls, matrix: Any) -> SymmetricPattern:
        """Return the pattern of the entries that a SciPy `matrix` or its transpose stores."""
        sparse, size = scipy_sparse(), matrix.shape[0]
        ones = stored_entries(matrix)
        lower = sparse.tril(ones + ones.T + sparse.eye_array(size, dtype=bool), format="csr")
        lower.sort_indices()
        return cls(size, *(places.astype(np.intp) for places in lower.tocoo().coords))

    @cached_property
    def diagonal(self) -> Indices:
        """The place of each entry of the diagonal among the values."""
        return np.flatnonzero(self.rows == self.columns)

    @cached_property
    def _numbered(self) -> Any:
        """The whole matrix, with each entry's place among the values, counted from 1."""
        numbers, shape = np.arange(1, len(self.rows) + 1), (self.size, self.size)
        lower = scipy_sparse().csr_array((numbers, (self.rows, self.columns)), shape)
        return lower.maximum(lower.T).tocsr()

    @cached_property
    def graph(self) -> Any:
        """The whole pattern, as a SciPy matrix of booleans."""
        return stored_entries(self._numbered)

    @cached_property
    def places(self) -> Indices:
        """For each entry of the `graph`, its place among the values."""
        places: Indices = self._numbered.data.astype(np.intp) - 1
        return places

    def matrix(self, values: Floats) -> Any:
        """Return the whole SciPy matrix that has these `values`."""
        graph = self.graph
        return type(graph)((values[self.places], graph.indices, graph.indptr), graph.shape)

    def times(self, values: Floats, vector: Floats) -> Floats:
        """Multiply the matrix that has these `values` by a `vector`."""
        terms = values.take(self.places) * vector.take(self.graph.indices)
        product: Floats = np.add.reduceat(terms, self.graph.indptr[:-1])
        return product

    @cached_property
    def elimination(self) -> Elimination:
        """The quickest elimination. A matrix whose factor cannot fit in memory is refused."""
        room = available_bytes() / _BYTES_PER_NUMBER
        tried = list(self._eliminations(room))
        if fitting := [one for one in tried if one.numbers < room]:
            return min(fitting, key=lambda one: one.seconds)
        smallest = min(tried, key=lambda one: one.numbers)
        require_memory(
            _BYTES_PER_NUMBER * smallest.numbers,
            f"Factoring the Hessian of {self.size:,} random effects, which has "
            f"{self.graph.nnz:,} entries that are not 0,",
            "Use fewer random effects, or let each act together with fewer of the others.",
        )
        return smallest

    def _eliminations(self, most_numbers: float) -> Iterator[Elimination]:
        entries = self.rows, self.columns
        yield DenseElimination(self.size, *entries)
        if self.graph.nnz > self.size**2 / 2:
            return
        for order in (np.arange(self.size), _band_order(self.graph)):
            yield (band := BandElimination(order, *entries))
            if band.width <= min(_NARROW, np.diff(self.graph.indptr).max()):
                return
        for order in _dissecting_orders(self.graph):
            if tree := elimination_tree(order, *entries, most_numbers):
                yield SupernodalElimination(tree, *entries)
                most_numbers = min(most_numbers, tree.numbers)


def stored_entries(matrix: Any) -> Any:
    """Return a matrix of booleans that is true wherever a SciPy `matrix` stores an entry."""
    by_row = scipy_sparse().csr_array(matrix)
    return type(by_row)((np.ones(by_row.nnz, bool), by_row.indices, by_row.indptr), by_row.shape)


def _band_order(graph: Any) -> Indices:
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    return np.asarray(reverse_cuthill_mckee(graph, symmetric_mode=True), np.intp)


def _dissecting_orders(graph: Any) -> Iterator[Indices]:
    """Yield orders that keep the factor sparse. Hubs, which meet most other columns, go last."""
    degrees = np.diff(graph.indptr)
    crowded = degrees > 10 * np.sqrt(len(degrees))
    unusual = degrees > 8 * np.median(degrees)
    hubs: Mask
    for ordering, hubs in (
        (_minimum_degree, crowded),
        (_halved_band, unusual if unusual.sum() <= _MOST_HUBS else crowded),
    ):
        if len(others := np.flatnonzero(~hubs)):
            yield np.append(others[ordering(graph[others][:, others])], np.flatnonzero(hubs))


def _minimum_degree(graph: Any) -> Indices:
    """Return SuperLU's order, which SciPy gives only with a factor. This one drops every entry."""
    from scipy.sparse.linalg import spilu

    dominant = (graph + 1e9 * scipy_sparse().eye_array(graph.shape[0])).tocsc()
    dominant.indices, dominant.indptr = (
        a.astype(np.intc) for a in (dominant.indices, dominant.indptr)
    )
    options = {"SymmetricMode": True}
    factor = spilu(dominant, 1.0, 1, None, "MMD_AT_PLUS_A", 0.0, options=options)
    return np.argsort(factor.perm_c)


def _halved_band(graph: Any) -> Indices:
    """Return a nested dissection that cuts the band in half again and again.

    The minimum degree order eats a long series from its ends, which leaves nothing to do at once.
    """
    order = _band_order(graph)
    position = np.argsort(order)
    furthest = np.maximum.reduceat(position[graph.indices], graph.indptr[:-1])[order]
    # The highest bit in which two positions differ is the level of the first cut between them.
    level = np.frexp(np.arange(len(order)) ^ furthest)[1]
    return order[np.argsort(level, kind="stable")]
