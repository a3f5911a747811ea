"""The factor of a matrix whose entries lie near the diagonal, as those of a time series do."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sealjax.engine.parameters import Floats
from sealjax.engine.sparse.factor import (
    PER_CALL,
    PER_FLOP,
    PER_NUMBER,
    Elimination,
    Indices,
    SparseFactor,
    lapack,
    triangular_inverses,
)

# From this width, a block's products take longer than a turn of a loop in Python.
_WIDE = 16


class BandElimination(Elimination):
    """The elimination of a matrix by LAPACK's routines for bands.

    Parameters
    ----------
    order : ndarray
        The matrix's rows, in an order that brings its entries near the diagonal.
    rows, columns : ndarray
        The places of the entries in the lower triangle.
    """

    def __init__(self, order: Indices, rows: Indices, columns: Indices) -> None:
        self.size, position = len(order), np.argsort(order)
        is_natural = (order == np.arange(self.size)).all()
        self.order: Indices | slice = slice(None) if is_natural else order
        self.position: Indices | slice = slice(None) if is_natural else position
        self._columns: Indices = np.minimum(position[rows], position[columns])
        self._offsets: Indices = np.abs(position[rows] - position[columns])
        self.width = int(self._offsets.max())
        self.numbers = 8.0 * self.size * (self.width + 1)
        flops = 8.0 * self.size * self.width**2
        self.seconds = 20 * PER_CALL + PER_NUMBER * self.numbers + PER_FLOP * flops

    @cached_property
    def places(self) -> Indices:
        """Each entry's place in the band, which has a row for each column of the matrix."""
        return self._columns * (self.width + 1) + self._offsets

    @cached_property
    def places_in_blocks(self) -> Indices:
        """Each entry's place among the block columns, which are twice as high as they are wide."""
        block, column = np.divmod(self._columns, self.width)
        places: Indices = (2 * block * self.width + column + self._offsets) * self.width + column
        return places

    def factor(self, values: Floats) -> SparseFactor | None:
        """Factor the matrix that has these `values`, or return None if it is not definite."""
        band = np.zeros((self.size, self.width + 1))
        band.ravel()[self.places] = values
        if not self.width:
            return _DiagonalFactor(band[:, 0], self) if band.min() > 0 else None
        if self.width == 1:
            # LAPACK's routine for three diagonals is several times as fast as the general one.
            pivots, ratios, indefinite = lapack().dpttrf(band[:, 0], band[:-1, 1])
            return None if indefinite else _TridiagonalFactor(pivots, self, ratios)
        lower, indefinite = lapack().dpbtrf(band.T, lower=True, overwrite_ab=True)
        return None if indefinite else _BandFactor(lower, self)


@dataclass(frozen=True)
class _DiagonalFactor(SparseFactor):
    pivots: Floats
    elimination: BandElimination

    @property
    def half_logdet(self) -> float:
        return float(np.log(self.pivots).sum() / 2)

    def solve(self, right: Floats) -> Floats:
        return (right.T / self.pivots[self.elimination.position]).T

    def draw(self, normals: Floats) -> Floats:
        return (normals.T / np.sqrt(self.pivots[self.elimination.position])).T

    def selected_inverse(self) -> Floats:
        return 1 / self.pivots[self.elimination.places]


@dataclass(frozen=True)
class _TridiagonalFactor(_DiagonalFactor):
    """The factors L D L', where D holds the `pivots` and L has the `ratios` below its ones."""

    ratios: Floats

    def _backwards(self, weights: Floats, right: Floats) -> Floats:
        """Solve x[i] + weights[i] x[i + 1] = right[i]."""
        band = np.ones((len(right), 2))
        band[1:, 0] = weights
        solution: Floats = lapack().dtbtrs(band.T, right, uplo="U", diag="U")[0]
        return solution

    def solve(self, right: Floats) -> Floats:
        ordered = right[self.elimination.order]
        solution: Floats = lapack().dpttrs(self.pivots, self.ratios, ordered)[0]
        return solution[self.elimination.position]

    def draw(self, normals: Floats) -> Floats:
        scaled = (normals.T / np.sqrt(self.pivots)).T
        draws: Floats = self._backwards(self.ratios, scaled)[self.elimination.position]
        return draws

    def selected_inverse(self) -> Floats:
        band = np.zeros((len(self.pivots), 2))
        band[:, 0] = variances = self._backwards(-(self.ratios**2), 1 / self.pivots)
        band[:-1, 1] = -self.ratios * variances[1:]
        return band.ravel()[self.elimination.places]


@dataclass(frozen=True)
class _BandFactor(SparseFactor):
    """The factor in LAPACK's form, in which row d of `lower` is the d-th diagonal."""

    lower: Floats
    elimination: BandElimination

    @property
    def half_logdet(self) -> float:
        return float(np.log(self.lower[0]).sum())

    def solve(self, right: Floats) -> Floats:
        ordered = right[self.elimination.order]
        solution: Floats = lapack().dpbtrs(self.lower, ordered, lower=True)[0]
        return solution[self.elimination.position]

    def draw(self, normals: Floats) -> Floats:
        draws: Floats = lapack().dtbtrs(self.lower, normals, uplo="L", trans="T")[0]
        return draws[self.elimination.position]

    def _block_columns(self) -> Floats:
        """Cut the factor into squares on the diagonal, each with the square below it."""
        size, width = self.elimination.size, self.elimination.width
        blocks = -(-size // width)
        # When rows of this length are read as one shorter, each starts one place further in.
        skewed = np.zeros((blocks * width, 2 * width + 1))
        skewed[:size, : width + 1], skewed[size:, 0] = self.lower.T, 1.0
        columns = skewed.reshape(blocks, -1)[:, : 2 * width**2].reshape(blocks, width, 2 * width)
        return columns.swapaxes(1, 2)

    def selected_inverse(self) -> Floats:
        columns, width = self._block_columns(), self.elimination.width
        roots = triangular_inverses(columns[:, :width])
        weights = columns[:, width:] @ roots
        inverse = np.zeros(columns.shape)
        inverse[:, :width] = variances = _smoothed(roots.swapaxes(1, 2) @ roots, weights)
        inverse[:-1, width:] = -(variances[1:] @ weights[:-1])
        return inverse.ravel()[self.elimination.places_in_blocks]


def _smoothed(own: Floats, weights: Floats) -> Floats:
    """Solve Z[i] = own[i] + weights[i]' Z[i + 1] weights[i], where the last Z is the last `own`."""
    variances, transposed = own.copy(), weights.swapaxes(1, 2)
    if len(own) < 8 or own.shape[1] >= _WIDE:
        for at in range(len(own) - 2, -1, -1):
            variances[at] += transposed[at] @ variances[at + 1] @ weights[at]
        return variances
    # Joining the steps in pairs leaves a recursion of the same form and half the length.
    pairs, joined = len(own) // 2, weights[::2].copy()
    first = weights[: 2 * pairs : 2]
    variances[: 2 * pairs : 2] += first.swapaxes(1, 2) @ own[1::2] @ first
    joined[:pairs] = weights[1::2] @ first
    variances[::2] = _smoothed(variances[::2], joined)
    variances[1:-1:2] += transposed[1:-1:2] @ variances[2::2] @ weights[1:-1:2]
    return variances
