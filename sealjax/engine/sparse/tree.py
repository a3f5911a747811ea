"""The elimination tree of a sparse matrix, with its columns joined into supernodes.

A supernode is a set of columns, its pivots, that are eliminated together as one dense panel. Its
border is the later rows that the panel has entries in. Supernodes of one height in the tree do not
depend on each other, so those of a like size form a group, which is padded and worked on at once.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sealjax.engine.sparse.factor import PER_CALL, PER_FLOP, PER_NUMBER, Indices, scipy_sparse

_PER_GROUP = 50 * PER_CALL
# Supernodes whose pivots and borders differ by less than this factor always share a group.
_LIKE_SIZE = 1.3


class Group(NamedTuple):
    """Supernodes that are padded to one number of `pivots` and one length of `border`."""

    members: Indices
    pivots: int
    border: int


@dataclass(frozen=True)
class Tree:
    """The supernodes of a matrix, in `groups` that can be eliminated in their order.

    `supernode` has an element for each column, and `parent` one for each supernode. A root's parent
    is -1. `seconds` and `numbers` are as in `Elimination`.
    """

    supernode: Indices
    parent: Indices
    groups: list[Group]
    seconds: float
    numbers: float


def _seconds(pivots: float, border: float) -> float:
    """Guess the time that one supernode takes in the factor and in the selected inverse."""
    numbers = 2.5 * border * border + 5 * pivots * (2 * pivots + border)
    flops = pivots * (4 * border * border + 6 * pivots * border + 3 * pivots * pivots)
    return PER_CALL / 2 + PER_NUMBER * numbers + PER_FLOP * flops


def _columns(lower: Any, most_numbers: float) -> tuple[list[int], list[int]] | None:
    """Return each column's parent, and the number of its entries below the factor's diagonal."""
    starts, rows, size = lower.indptr.tolist(), lower.indices.tolist(), lower.shape[0]
    inherited: dict[int, set[int]] = {}
    parents, counts, total = [-1] * size, [0] * size, 0
    for column in range(size):
        filled = inherited.pop(column, None) or set()
        filled.update(rows[starts[column] : starts[column + 1]])
        filled.discard(column)
        if not filled:
            continue
        counts[column] = count = len(filled)
        parents[column] = parent = column + 1 if column + 1 in filled else min(filled)
        if (total := total + count) > most_numbers:
            return None
        if (other := inherited.get(parent)) is None:
            inherited[parent] = filled
        elif len(other) >= count:
            other |= filled
        else:
            filled |= other
            inherited[parent] = filled
    return parents, counts


def _tops(parents: list[int], counts: list[int]) -> Indices:
    """Join each supernode to its parent if that saves time. Return each column's highest column."""
    pivots, top = [1] * len(parents), list(range(len(parents)))
    children: dict[int, list[int]] = {}
    for column, (parent, border) in enumerate(zip(parents, counts, strict=True)):
        for child in sorted(children.pop(column, ()), key=counts.__getitem__, reverse=True):
            apart = _seconds(pivots[column], border) + _seconds(pivots[child], counts[child])
            adds_no_zeros = counts[child] == pivots[column] + border
            if adds_no_zeros or _seconds(pivots[column] + pivots[child], border) < apart:
                pivots[column] += pivots[child]
                top[child] = column
        children.setdefault(parent, []).append(column)
    for column in reversed(range(len(top))):
        top[column] = top[top[column]]
    return np.array(top)


def _group_seconds(group: Group) -> float:
    return _PER_GROUP + len(group.members) * _seconds(group.pivots, group.border)


def _groups(height: Indices, pivots: Indices, border: Indices) -> list[Group]:
    """Group the supernodes of each height, as long as padding costs less than another group."""
    sizes = [np.ceil(np.log1p(size) / np.log(_LIKE_SIZE)).astype(int) for size in (pivots, border)]
    keys = np.array([*sizes, height])
    order = np.lexsort(keys)
    groups: list[Group] = []
    first_of_height = 0
    for members in np.split(order, 1 + np.flatnonzero(np.diff(keys[:, order]).any(axis=0))):
        if groups and height[groups[-1].members[0]] != height[members[0]]:
            first_of_height = len(groups)
        new = Group(members, int(pivots[members].max()), int(border[members].max()))
        for at in reversed(range(first_of_height, len(groups))):
            old = groups[at]
            both = Group(
                np.concatenate([old.members, new.members]),
                max(old.pivots, new.pivots),
                max(old.border, new.border),
            )
            if _group_seconds(both) < _group_seconds(old) + _group_seconds(new):
                new = both
                del groups[at]
        groups.append(new)
    return groups


def elimination_tree(
    order: Indices, rows: Indices, columns: Indices, most_numbers: float
) -> Tree | None:
    """Work out the supernodes of a matrix that is eliminated in a given order.

    Parameters
    ----------
    order : ndarray
        The matrix's columns, in the order of their elimination.
    rows, columns : ndarray
        The places of the entries in the lower triangle.
    most_numbers : float
        The size of the factor at which to give up.

    Returns
    -------
    Tree or None
        The supernodes, or None if the factor would be larger than that.
    """
    position = np.argsort(order)
    places = np.sort([position[rows], position[columns]], axis=0)[::-1]
    lower = scipy_sparse().csc_array((np.ones(len(rows), bool), tuple(places)), (len(order),) * 2)
    if (found := _columns(lower, most_numbers)) is None:
        return None
    tops, supernode, pivots = np.unique(_tops(*found), return_inverse=True, return_counts=True)
    above, border = (np.array(part)[tops] for part in found)
    parent, height = np.where(above < 0, -1, supernode[above]), [0] * len(tops)
    for child, own in enumerate(parent.tolist()):
        if own >= 0:
            height[own] = max(height[own], height[child] + 1)
    groups = _groups(np.array(height), pivots, border)
    numbers = sum(
        len(g.members) * (3 * g.pivots + g.border) * (g.pivots + g.border) for g in groups
    )
    return Tree(supernode[position], parent, groups, sum(map(_group_seconds, groups)), numbers)
