"""The factor of a general sparse matrix, such as that of a field on a lattice or a mesh.

The panels of all the supernodes lie in one flat array. Each group of supernodes takes a few dense
products, and subtracts its result from the panels of later groups. The selected inverse goes back
through the groups, by Takahashi's equations, and reads from the same places.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sealjax.engine.parameters import Floats
from sealjax.engine.sparse.factor import (
    Elimination,
    Indices,
    SparseFactor,
    scipy_sparse,
    triangular_inverses,
)
from sealjax.engine.sparse.tree import Tree


class _Step(NamedTuple):
    """Where the numbers of one group lie.

    A slot is a column's place in the order of elimination, in which padding has places too.
    `updates` are the places, among the panels, of each pair of rows of a `border`. Multiplying by
    `collect` adds up the borders' rows for each of the slots `reached`.
    """

    shape: tuple[int, int, int]
    panels: slice
    slots: slice
    border: Indices
    updates: Indices
    reached: Indices
    collect: Any


class _Layout:
    """The places of a tree's columns among the slots, and of its entries among the panels."""

    def __init__(self, tree: Tree, rows: Indices, columns: Indices) -> None:
        order = np.concatenate([group.members for group in tree.groups])
        sizes = [(len(group.members), group.pivots, group.border) for group in tree.groups]
        counts = [count for count, _, _ in sizes]
        self._pivots, border = np.repeat(np.array(sizes)[:, 1:], counts, axis=0).T
        self._first_slot = np.cumsum([0, *self._pivots])
        self._first_number = np.cumsum([0, *(self._pivots * (self._pivots + border))])
        self.slot_count, self.number_count = int(self._first_slot[-1]), int(self._first_number[-1])
        self._owner = np.repeat(np.arange(len(order)), self._pivots)
        # From here on, the supernodes are numbered in the order of the groups.
        number = np.argsort(order)
        supernode, by_supernode = number[tree.supernode], np.argsort(number[tree.supernode])
        self.slots = np.empty(len(supernode), np.intp)
        self.slots[by_supernode] = self._first_slot[supernode[by_supernode]] + _ranks(
            supernode[by_supernode]
        )
        self._bounds = np.cumsum([0, *counts])
        earlier, later = np.sort([self.slots[rows], self.slots[columns]], axis=0)
        self._borders = self._border_keys(later, earlier, number[tree.parent[order]])
        self._first_key = np.searchsorted(
            self._borders, np.arange(len(order) + 1) * self.slot_count
        )
        self.entries = self._places(later, earlier)
        padding = np.setdiff1d(np.arange(self.slot_count), self.slots)
        self.padding = self._places(padding, padding)
        self.steps = [self._step(at, *size) for at, size in enumerate(sizes)]

    def _border_keys(self, later: Indices, earlier: Indices, parent: Indices) -> Indices:
        """Return a sorted number for each pair of a supernode and a slot in its border."""
        pending: list[list[Indices]] = [[] for _ in self._bounds[1:]]

        def hand_to(owners: Indices, slots: Indices) -> None:
            keys = np.sort((owners * self.slot_count + slots)[self._owner[slots] != owners])
            cuts = np.searchsorted(keys, self._bounds * self.slot_count)
            for at in np.flatnonzero(np.diff(cuts)).tolist():
                pending[at].append(keys[cuts[at] : cuts[at + 1]])

        hand_to(self._owner[earlier], later)
        borders = [np.zeros(0, np.intp)]
        for parts in pending:
            if parts:
                keys = np.sort(np.concatenate(parts))
                borders.append(keys[np.append(True, keys[1:] != keys[:-1])])
                owners, slots = np.divmod(borders[-1], self.slot_count)
                hand_to(parent[owners], slots)
        return np.concatenate(borders)

    def _places(self, later: Indices, earlier: Indices) -> Indices:
        """Return the places among the panels of entries that are given by their slots."""
        owner = self._owner[earlier]
        pivots, first = self._pivots[owner], self._first_slot[owner]
        key = np.searchsorted(self._borders, owner * self.slot_count + later)
        row = np.where(later < first + pivots, later - first, pivots + key - self._first_key[owner])
        places: Indices = self._first_number[owner] + row * pivots + earlier - first
        return places

    def _step(self, at: int, count: int, pivots: int, length: int) -> _Step:
        first, last = self._bounds[at : at + 2]
        keys = self._borders[self._first_key[first] : self._first_key[last]]
        owners, slots = np.divmod(keys, self.slot_count)
        filled = (owners - first) * length + _ranks(owners)
        # Padding points to one spare slot and one spare number, which both stay 0.
        border = np.full((count, length), self.slot_count)
        border.ravel()[filled] = slots
        updates = np.full((count, length, length), self.number_count)
        earlier, later = np.triu_indices(length)
        member, pair = np.nonzero(border[:, later] < self.slot_count)
        earlier, later = earlier[pair], later[pair]
        places = self._places(border[member, later], border[member, earlier])
        updates[member, later, earlier] = updates[member, earlier, later] = places
        reached, target = np.unique(slots, return_inverse=True)
        collect = scipy_sparse().csr_array(
            (np.ones(len(slots)), (target, filled)), (len(reached), count * length)
        )
        return _Step(
            (count, pivots + length, pivots),
            slice(self._first_number[first], self._first_number[last]),
            slice(self._first_slot[first], self._first_slot[last]),
            border,
            updates,
            reached,
            collect,
        )


def _ranks(labels: Indices) -> Indices:
    """Count from 0 within each run of sorted labels."""
    return np.arange(len(labels)) - np.searchsorted(labels, labels)


class SupernodalElimination(Elimination):
    """The elimination of a matrix along its `tree`. Its entries are at `rows` and `columns`."""

    def __init__(self, tree: Tree, rows: Indices, columns: Indices) -> None:
        self._tree, self._rows, self._columns = tree, rows, columns
        self.seconds, self.numbers = tree.seconds, tree.numbers

    @cached_property
    def _layout(self) -> _Layout:
        return _Layout(self._tree, self._rows, self._columns)

    @cached_property
    def _copies(self) -> Floats:
        return np.where(self._rows == self._columns, 1.0, 2.0)

    def factor(self, values: Floats) -> SparseFactor | None:
        """Factor the matrix that has these `values`, or return None if it is not definite."""
        layout, roots = self._layout, []
        # An update is symmetric, and both its halves go to the one place in the lower triangle. So
        # a place off the diagonal holds twice its entry until its panel is reached.
        numbers = np.zeros(layout.number_count + 1)
        numbers[layout.entries], numbers[layout.padding] = values * self._copies, 1.0
        for step in layout.steps:
            panels, pivots = numbers[step.panels].reshape(step.shape), step.shape[2]
            square = panels[:, :pivots] / 2
            square.reshape(len(square), -1)[:, :: pivots + 1] *= 2
            try:
                root = triangular_inverses(np.linalg.cholesky(square))
            except np.linalg.LinAlgError:
                return None
            roots.append(root)
            if step.border.size:
                panels[:, pivots:] = below = panels[:, pivots:] @ (root / 2).swapaxes(1, 2)
                update = below @ below.swapaxes(1, 2).copy()
                np.subtract.at(numbers, step.updates.ravel(), update.ravel())
        belows = [numbers[s.panels].reshape(s.shape)[:, s.shape[2] :] for s in layout.steps]
        return _SupernodalFactor(layout, roots, belows)


@dataclass(frozen=True)
class _SupernodalFactor(SparseFactor):
    """For each group, the inverses of the factor's blocks on the diagonal, and the blocks below."""

    layout: _Layout
    roots: list[Floats]
    belows: list[Floats]

    @property
    def half_logdet(self) -> float:
        return -float(np.log(np.concatenate([r.diagonal(0, 1, 2) for r in self.roots], None)).sum())

    def _in_slots(self, columns: Floats) -> Floats:
        slots = np.zeros((self.layout.slot_count + 1, columns.size // len(columns)))
        slots[self.layout.slots] = columns.reshape(len(columns), -1)
        return slots

    def _backwards(self, slots: Floats) -> Floats:
        for step, root, below in zip(
            self.layout.steps[::-1], self.roots[::-1], self.belows[::-1], strict=True
        ):
            own = slots[step.slots].reshape(*root.shape[:2], -1)
            known = below.swapaxes(1, 2) @ slots.take(step.border, axis=0)
            np.matmul(root.swapaxes(1, 2), own - known, own)
        return slots[self.layout.slots]

    def solve(self, right: Floats) -> Floats:
        slots = self._in_slots(right)
        for step, root, below in zip(self.layout.steps, self.roots, self.belows, strict=True):
            own = slots[step.slots].reshape(*root.shape[:2], -1)
            own[:] = root @ own
            slots[step.reached] -= step.collect @ (below @ own).reshape(
                step.border.size, slots.shape[1]
            )
        return self._backwards(slots).reshape(right.shape)

    def draw(self, normals: Floats) -> Floats:
        return self._backwards(self._in_slots(normals)).reshape(normals.shape)

    def selected_inverse(self) -> Floats:
        numbers = np.zeros(self.layout.number_count + 1)
        for step, root, below in zip(
            self.layout.steps[::-1], self.roots[::-1], self.belows[::-1], strict=True
        ):
            panels, pivots = numbers[step.panels].reshape(step.shape), step.shape[2]
            weights = below @ -root
            panels[:, pivots:] = beside = numbers.take(step.updates) @ weights
            panels[:, :pivots] = root.swapaxes(1, 2).copy() @ root + weights.swapaxes(1, 2) @ beside
        return numbers[self.layout.entries]
