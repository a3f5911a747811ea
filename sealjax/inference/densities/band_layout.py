"""Order the rows of a sparse precision so that it is block tridiagonal, with small blocks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np

from sealjax.engine.tracing.sparse_data import SparseLayout
from sealjax.inference.densities.base import DensityError

# With smaller blocks, the steps of a loop over them would cost more than their arithmetic.
_SMALLEST_BLOCK = 16
# The derivatives keep about twenty arrays of this many numbers, which is 4 GB.
_MOST_NUMBERS = 25_000_000


@dataclass(frozen=True, eq=False)
class BandLayout:
    """How a matrix is cut into `count` blocks of `size` rows. Row i moves to `position[i]`.

    The band is an array of shape (count, 2, size, size), with each diagonal block and then the
    block below it. `places` has each entry's place in it. An entry above the diagonal blocks takes
    the place of its mirror image. `mirror` numbers the entry across the diagonal from each entry,
    and is one past the last where there is none.
    """

    count: int
    size: int
    position: Any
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
def band_layout(layout: SparseLayout) -> BandLayout:
    """Return the band of a square matrix with this `layout`."""
    length = layout.shape[0]
    position, width = _narrow_order(layout)
    count = -(-length // max(width, _SMALLEST_BLOCK))
    # Two blocks always serve, so they may as well be of equal size.
    size = -(-length // count) if count <= 2 else max(width, _SMALLEST_BLOCK)
    if length * size > _MOST_NUMBERS:
        raise DensityError(
            f"The precision of this GMRF has {length:,} rows, and its entries lie up to {width:,} "
            f"places from the diagonal in the best order found. Its factor and derivatives would "
            f"need about {length * size * 160 / 1e9:.0f} GB. Use a coarser mesh, or Separable."
        )
    rows, columns = position[layout.rows], position[layout.columns]
    is_above = rows // size < columns // size
    rows, columns = np.where(is_above, (columns, rows), (rows, columns))
    places = ((rows // size + columns // size) * size + rows % size) * size + columns % size
    across = layout.columns * length + layout.rows
    mirror = np.searchsorted(layout.cells, across)
    mirror[~np.isin(across, layout.cells)] = len(across)
    return BandLayout(count, size, position, places, mirror)
