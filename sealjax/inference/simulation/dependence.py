"""Find which random effects each number of a density depends on, and an order to draw them in.

A user's sampler need not be differentiable, or even be written in JAX. So the effects are moved a
little, many at a time, and the numbers that change are noted.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.sparse.colouring import column_colours

Indices = NDArray[np.intp]
Function = Callable[[Floats], Floats]

_PARTS = 4
# A smaller relative change than this is taken for rounding.
_ROUNDING = 1e-12


def sparse_matrix(values: Any, rows: Indices, columns: Indices, shape: tuple[int, int]) -> Any:
    """Return the matrix, stored by column, that has the `values` in these places."""
    from scipy.sparse import csc_array  # Slow to import.

    return csc_array((values, (rows, columns)), shape=shape)


def _groups(rows: Indices, columns: Indices, count: int) -> Indices:
    """Give each of `count` columns a group, so that no row has two columns of one group."""
    shape = int(rows.max(initial=0)) + 1, count
    return column_colours(sparse_matrix(np.ones(len(rows)), rows, columns, shape))


def dependence(function: Function, at: Floats, steps: Floats) -> tuple[Indices, Indices]:
    """Return the rows and the columns of the entries of a function's Jacobian that are not 0.

    The arguments start as one block, which is split until each block is one argument. Blocks that
    share no row are moved together, so a chain of any length needs few calls.
    """
    base, places, width = function(at), np.arange(len(at)), _PARTS
    while width < len(at):
        width *= _PARTS
    rows, blocks = np.arange(len(base)), np.zeros(len(base), np.intp)
    while width > 1 and len(rows):
        groups = _groups(rows, blocks, (len(at) - 1) // width + 1)
        group_of, found = groups[places // width], []
        width //= _PARTS
        for group, part in np.ndindex(groups.max() + 1, _PARTS):
            moved = (group_of == group) & (places // width % _PARTS == part)
            if moved.any():
                change = np.abs(function(at + steps * moved) - base)
                kept = ~(change <= _ROUNDING * (1 + np.abs(base)))[rows] & (groups[blocks] == group)
                found.append((rows[kept], blocks[kept] * _PARTS + part))
        rows, blocks = map(np.concatenate, zip(*found, strict=True))
    return rows[blocks < len(at)], blocks[blocks < len(at)]


def slopes(
    function: Function, at: Floats, steps: Floats, rows: Indices, columns: Indices
) -> Floats:
    """Return these entries of a function's Jacobian, by forward differences."""
    base, groups = function(at), _groups(rows, columns, len(at))
    found = np.zeros(len(rows))
    for group in np.unique(groups[columns]):
        own = groups[columns] == group
        found[own] = (function(at + steps * (groups == group)) - base)[rows[own]]
    return found / steps[columns]


def drawing_order(
    rows: Indices, columns: Indices, may_own: Mask, lateness: Floats
) -> tuple[Indices, Indices]:
    """Give rows a column each, so that no row depends on the column of a row that comes later.

    `may_own` marks the entries that can be chosen. Return the rows in order, and their columns.
    Rows that can have no column are left out.

    A random walk could be drawn from either end. So that its first state is the one left over, a
    row takes its last column if it can, and rows of a high `lateness` choose first.
    """
    last = np.zeros(len(lateness), np.intp)
    np.maximum.at(last, rows[may_own], columns[may_own])
    by_choice = np.lexsort((-columns, -lateness[rows], columns != last[rows]))
    rows, columns, may_own = rows[by_choice], columns[by_choice], may_own[by_choice]

    entries_of: dict[int, list[int]] = {}
    waiting: dict[int, set[int]] = {}
    row_of, column_of = rows.tolist(), columns.tolist()
    for entry, (row, column) in enumerate(zip(row_of, column_of, strict=True)):
        entries_of.setdefault(row, []).append(entry)
        waiting.setdefault(column, set()).add(entry)
    # A column that only one row depends on can be drawn last, by that row.
    ready = sorted(min(entries) for entries in waiting.values() if len(entries) == 1)
    chosen = []
    while ready:
        entry = heapq.heappop(ready)
        if may_own[entry] and row_of[entry] in entries_of:
            chosen.append(entry)
            for other in entries_of.pop(row_of[entry]):
                (rest := waiting[column_of[other]]).remove(other)
                if len(rest) == 1:
                    heapq.heappush(ready, min(rest))
    return rows[chosen[::-1]], columns[chosen[::-1]]
