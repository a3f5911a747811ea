"""Find where a matrix has entries, given only its products with vectors.

A product is exactly 0 in each row that has no entry in the vector's columns. So the columns are
dealt at random into a few buckets, and one product for each bucket rules most of them out for every
row at once. The search starts with long runs of columns, and splits those that are not ruled out.
It needs no rule for any operation, and so works on any function that JAX can differentiate.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sealjax.engine.backend.memory import require_memory
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.sparse.factor import Indices, scipy_sparse

# The number of vectors in one product.
WIDTH = 8

_SPLIT = 4
# A row that meets more than this share of the buckets would rule out too few columns.
_FULLEST = 0.2
_FINAL_ROUNDS = 8
# The pattern, its colouring and the matrix's values take about this much for each entry.
_BYTES_PER_ENTRY = 140


class LinearMap(NamedTuple):
    """A matrix that is known by its products.

    Parameters
    ----------
    shape : tuple of int
        The numbers of its rows and columns.
    times, transposed_times : callable
        Each is called as ``times(buckets, weights)``, and returns `WIDTH` products as rows. The
        k-th vector has the `weights` where `buckets` is k, and is 0 elsewhere.
    name : str
        What the matrix is, as the subject of a sentence.
    """

    shape: tuple[int, int]
    times: Callable[[Indices, Floats], Floats]
    transposed_times: Callable[[Indices, Floats], Floats]
    name: str

    @property
    def transposed(self) -> LinearMap:
        """The transpose of the matrix."""
        return LinearMap(
            (self.shape[1], self.shape[0]), self.transposed_times, self.times, self.name
        )


def in_buckets(buckets: Indices, weights: Floats) -> Floats:
    """Return, as rows, the vectors that the `buckets` and `weights` of a product stand for."""
    return np.where(buckets == np.arange(WIDTH)[:, None], weights, 0.0)


def generic_numbers(count: int, seed: int = 0) -> Floats:
    """Return `count` seeded numbers from 0.5 to 1.5, which cancel in a sum only by chance."""
    return np.random.default_rng(seed).uniform(0.5, 1.5, count)


def _refuse_too_many(matrix: LinearMap, entries: float) -> None:
    rows, columns = matrix.shape
    require_memory(
        _BYTES_PER_ENTRY * entries,
        f"{matrix.name} is {rows:,} by {columns:,}, and about {entries:,.0f} of its entries are "
        "not 0. It",
        "Use fewer random effects, or a form in which each meets few others, such as states in "
        "place of innovations, or a sparse precision in place of a covariance.",
    )


def by_columns(matrix: LinearMap, chosen: Indices | None = None) -> Any:
    """Return the `matrix` in SciPy's form, by a product for each column, or each `chosen` one."""
    columns = matrix.shape[1]
    chosen = np.arange(columns) if chosen is None else chosen
    buckets, ones = np.full(columns, -1), np.ones(columns)
    buckets[chosen] = np.arange(len(chosen))
    places, values, count = [np.zeros((2, 0), np.intp)], [np.zeros(0)], 0
    for first in range(0, len(chosen), WIDTH):
        products = matrix.times(buckets - first, ones)[: len(chosen) - first]
        which, rows = np.nonzero(products)
        places.append(np.array([rows, chosen[first + which]]))
        values.append(products[which, rows])
        _refuse_too_many(matrix, count := count + len(rows))
    entries = np.concatenate(values), tuple(np.hstack(places))
    return scipy_sparse().csr_array(entries, matrix.shape)


def by_rows(matrix: LinearMap, chosen: Indices) -> Any:
    """Return the `matrix` in SciPy's form with its `chosen` rows alone, by a product for each."""
    return by_columns(matrix.transposed, chosen).T.tocsr()


def typical_entries(matrix: LinearMap) -> float:
    """Return the median number of entries in a small sample of the rows of a `matrix`."""
    sample = np.random.default_rng(0).permutation(matrix.shape[0])[: 2 * WIDTH]
    return float(np.median(np.diff(by_rows(matrix, sample).indptr)[sample]))


class _Search:
    def __init__(self, matrix: LinearMap) -> None:
        self._matrix, self._random = matrix, np.random.default_rng(0)
        self._rows, self._columns = matrix.shape

    def entries(self) -> tuple[Indices, ...]:
        """Return the row and the column of each entry."""
        matrix, typical = self._matrix, typical_entries(self._matrix)
        _refuse_too_many(matrix, typical * self._rows)
        rounds = math.log(self._columns, _SPLIT) + _FINAL_ROUNDS
        buckets = 2 * WIDTH * math.ceil(max(typical, 1) / _FULLEST / (2 * WIDTH))
        while buckets * rounds < self._columns:
            counts = self._table(self._random.integers(buckets, size=self._columns), buckets).sum(0)
            is_full = counts > _FULLEST * buckets
            if is_full.sum() < buckets * rounds:
                full = by_rows(matrix, np.flatnonzero(is_full)).nonzero()
                others = self._narrowed(np.flatnonzero(~is_full & (counts > 0)), buckets)
                return tuple(np.hstack([full, others]))
            buckets *= 2
        return tuple(by_columns(matrix).nonzero())

    def _table(self, bucket_of_column: Indices, buckets: int) -> Mask:
        """Tell for each bucket and row whether the row has an entry in the bucket's columns."""
        weights, firsts = generic_numbers(self._columns), range(0, buckets, WIDTH)
        return np.vstack([self._matrix.times(bucket_of_column - at, weights) != 0 for at in firsts])

    def _narrowed(self, rows: Indices, buckets: int) -> tuple[Indices, Indices]:
        """Return the entries of some rows that have few."""
        length = _SPLIT ** math.ceil(math.log(self._columns, _SPLIT) + 1e-9)
        runs, quiet_rounds = np.zeros_like(rows), 0
        while quiet_rounds < 2:
            if length > 1:
                length //= _SPLIT
                rows, runs = rows.repeat(_SPLIT), (_SPLIT * runs[:, None] + range(_SPLIT)).ravel()
                rows, runs = (part[runs * length < self._columns] for part in (rows, runs))
            bucket_of_run = self._random.permutation(-(-self._columns // length)) % buckets
            table = self._table(bucket_of_run[np.arange(self._columns) // length], buckets)
            kept = table[bucket_of_run[runs], rows]
            quiet_rounds = quiet_rounds + 1 if length == 1 and kept.all() else 0
            rows, runs = rows[kept], runs[kept]
        return rows, runs


def find_pattern(matrix: LinearMap) -> Any:
    """Find the entries of a matrix that are not 0.

    Parameters
    ----------
    matrix : LinearMap
        The matrix. One that has too many entries to fit in memory is refused.

    Returns
    -------
    scipy.sparse.csr_array
        Booleans that are true at every such entry, and very rarely at another.
    """
    rows, columns = _Search(matrix).entries()
    return scipy_sparse().csr_array((np.ones(len(rows), bool), (rows, columns)), matrix.shape)
