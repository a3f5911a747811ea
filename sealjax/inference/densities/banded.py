"""The Cholesky factor of a sparse precision matrix, in operations that JAX can differentiate.

The rows are put in an order that keeps the entries near the diagonal. Cut into blocks as wide as
that band, the matrix is block tridiagonal, and one loop over the blocks factors it. For n rows and
a band of b, that takes about n b**2 operations and 2 n b numbers.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np

from sealjax.engine.backend.runtime import jnp, lax
from sealjax.engine.tracing.sparse_data import SparseLayout, SparseMatrix, summed, taken
from sealjax.inference.densities.base import DensityError

# With smaller blocks, the steps of the loop would cost more than their arithmetic.
_SMALLEST_BLOCK = 16
# The derivatives keep about twenty arrays of this many numbers, which is 4 GB.
_MOST_NUMBERS = 25_000_000
_ASYMMETRY = 1e-8


@dataclass(frozen=True, eq=False)
class _Blocks:
    """How a layout is cut into `count` blocks of `size` rows. Row i moves to `position[i]`.

    The entries numbered `kept` go to `places` in an array of shape (count, 2, size, size). That has
    each diagonal block, and then the block below it. `mirror` numbers the entry across the diagonal
    from each entry, and is one past the last where there is none.
    """

    count: int
    size: int
    position: Any
    kept: Any
    places: Any
    mirror: Any


def _narrow_order(layout: SparseLayout) -> tuple[Any, int]:
    """Return each row's position in the order with the narrower band, and the band's width."""
    sparse, graphs = import_module("scipy.sparse"), import_module("scipy.sparse.csgraph")
    rows, columns = layout.rows, layout.columns
    graph = sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), layout.shape)
    positions = np.arange(layout.shape[0]), np.argsort(graphs.reverse_cuthill_mckee(graph))
    widths = [int(np.abs(at[rows] - at[columns]).max(initial=0)) for at in positions]
    return positions[int(np.argmin(widths))], min(widths)


@lru_cache(maxsize=16)
def _blocks(layout: SparseLayout) -> _Blocks:
    length = layout.shape[0]
    position, width = _narrow_order(layout)
    size = min(max(width, _SMALLEST_BLOCK), length)
    if 2 * size > length:  # Two blocks or more would hold more numbers than the whole matrix.
        size = length
    if length * size > _MOST_NUMBERS:
        raise DensityError(
            f"The precision of this GMRF has {length:,} rows, and its entries lie up to {width:,} "
            f"places from the diagonal in the best order found. Its factor and derivatives would "
            f"need about {length * size * 160 / 1e9:.0f} GB. Use a coarser mesh, or Separable."
        )
    (block_row, row), (block, column) = (
        np.divmod(position[at], size) for at in (layout.rows, layout.columns)
    )
    kept = np.flatnonzero(block_row >= block)
    places = ((block + block_row) * size + row) * size + column
    across = layout.columns * length + layout.rows
    mirror = np.where(
        np.isin(across, layout.cells), np.searchsorted(layout.cells, across), len(across)
    )
    return _Blocks(-(-length // size), size, position, kept, places[kept], mirror)


def _solve(factor: Any, right: Any, **options: bool) -> Any:
    return lax.linalg.triangular_solve(factor, right, lower=True, **options)


class BandedCholesky:
    """The factor of a sparse `precision`, or NaN unless it is symmetric and positive definite."""

    def __init__(self, precision: SparseMatrix) -> None:
        self._blocks = blocks = _blocks(precision.layout)
        count, size, length = blocks.count, blocks.size, precision.shape[0]
        values = jnp.asarray(precision.values, float)
        # The last block is filled up with the identity, which changes nothing.
        spare = np.arange(length - (count - 1) * size, size)
        places = np.concatenate([blocks.places, (2 * (count - 1) * size + spare) * size + spare])
        entries = jnp.concatenate([taken(values, blocks.kept), jnp.ones(len(spare))])
        band = summed(entries, places, 2 * count * size**2).reshape(count, 2, size, size)

        def step(taken_out: Any, pair: Any) -> Any:
            factor = lax.linalg.cholesky(pair[0] - taken_out)
            below = _solve(factor, pair[1], transpose_a=True)
            return below @ below.T, (factor, below, _diagonals(factor))

        _, (self._factors, self._below, pivots) = lax.scan(step, jnp.zeros((size, size)), band)
        # Rounding may leave a singular matrix with a pivot that is tiny but positive.
        noise = length * np.finfo(float).eps * _diagonals(lax.stop_gradient(band)[:, 0])
        valid = (pivots**2 > noise).all() & _is_symmetric(lax.stop_gradient(values), blocks)
        self._one = jnp.where(valid, 1.0, jnp.nan)
        self.half_logdet = self._one * jnp.log(pivots).sum()

    def coloured(self, white: Any) -> Any:
        """Turn each column of standard normal numbers in `white` into a draw of the field."""
        count, size = self._blocks.count, self._blocks.size
        padded = jnp.pad(white, ((0, count * size - len(white)), (0, 0)))

        def step(later: Any, parts: Any) -> Any:
            factor, below, noise = parts
            drawn = _solve(factor, noise - below.T @ later, left_side=True, transpose_a=True)
            return drawn, drawn

        parts = self._factors, self._below, padded.reshape(count, size, -1)
        drawn = lax.scan(step, jnp.zeros((size, white.shape[1])), parts, reverse=True)[1]
        return self._one * taken(drawn.reshape(count * size, -1), self._blocks.position)

    def variances(self) -> Any:
        """Return the diagonal of the precision's inverse, from its diagonal blocks alone."""
        identity = jnp.eye(self._blocks.size)

        def step(later: Any, parts: Any) -> Any:
            inverse = _solve(parts[0], identity)
            covariance = inverse.T @ (identity + parts[1].T @ later @ parts[1]) @ inverse
            return covariance, _diagonals(covariance)

        variances = lax.scan(step, 0 * identity, (self._factors, self._below), reverse=True)[1]
        return self._one * taken(variances.ravel(), self._blocks.position)


def _diagonals(blocks: Any) -> Any:
    return jnp.where(jnp.eye(blocks.shape[-1], dtype=bool), blocks, 0.0).sum(axis=-1)


def _is_symmetric(values: Any, blocks: _Blocks) -> Any:
    across = taken(jnp.append(values, 0.0), blocks.mirror)
    return (jnp.abs(values - across) <= _ASYMMETRY * jnp.abs(values).max(initial=0.0)).all()
