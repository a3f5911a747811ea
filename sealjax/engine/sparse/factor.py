"""What every Cholesky factor offers, and the factor of a dense matrix."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sealjax.engine.parameters import Floats

Indices = NDArray[np.intp]

# These rough times, in seconds, serve only to choose between ways of factoring one matrix.
PER_CALL, PER_NUMBER, PER_FLOP = 2e-6, 2e-9, 4e-11


@cache
def lapack() -> Any:
    """Return SciPy's LAPACK, which is imported late because that takes as long as a fit."""
    from scipy.linalg import lapack

    return lapack


@cache
def scipy_sparse() -> Any:
    """Return SciPy's module of sparse matrices, which is imported late for the same reason."""
    from scipy import sparse

    return sparse


class Factor(ABC):
    """The Cholesky factor of a positive definite matrix H."""

    @property
    @abstractmethod
    def half_logdet(self) -> float:
        """Half the log determinant of H."""

    @abstractmethod
    def solve(self, right: Floats) -> Floats:
        """Return the inverse of H times `right`, which is a vector or has several columns."""

    @abstractmethod
    def draw(self, normals: Floats) -> Floats:
        """Turn a vector or columns of standard `normals` into draws whose precision is H."""


class SparseFactor(Factor):
    """The factor of a matrix that was given by the entries of its lower triangle."""

    @abstractmethod
    def selected_inverse(self) -> Floats:
        """Return the inverse of H at those entries alone."""

    @cached_property
    def inverse(self) -> Floats:
        """The `selected_inverse`, which the gradient and the standard errors both need."""
        return self.selected_inverse()


class Elimination(ABC):
    """All of a factorisation that follows from where the entries are, and not from their values.

    `seconds` is a guess at the time of a factor and its selected inverse, and `numbers` is how many
    numbers they hold.
    """

    seconds: float
    numbers: float

    @abstractmethod
    def factor(self, values: Floats) -> SparseFactor | None:
        """Factor the matrix that has these `values`, or return None if it is not definite."""


@dataclass(frozen=True)
class DenseFactor(Factor):
    """A factor that is kept as the whole `lower` triangular matrix."""

    lower: Floats

    @property
    def half_logdet(self) -> float:
        """Half the log determinant of H."""
        return float(np.log(self.lower.diagonal()).sum())

    def solve(self, right: Floats) -> Floats:
        """Return the inverse of H times `right`, which is a vector or has several columns."""
        solution: Floats = lapack().dpotrs(self.lower, right, True)[0]
        return solution

    def draw(self, normals: Floats) -> Floats:
        """Turn a vector or columns of standard `normals` into draws whose precision is H."""
        draws: Floats = lapack().dtrtrs(self.lower, normals, lower=True, trans=1)[0]
        return draws

    @cached_property
    def root(self) -> Floats:
        """The matrix R for which R' R is the inverse of H."""
        inverse: Floats = lapack().dtrtri(self.lower, lower=True)[0]
        return inverse


@dataclass(frozen=True)
class _FilledFactor(DenseFactor, SparseFactor):
    places: Indices

    def selected_inverse(self) -> Floats:
        inverse: Floats = lapack().dpotri(self.lower, lower=True)[0].ravel("F")[self.places]
        return inverse


class DenseElimination(Elimination):
    """The elimination of a matrix of this `size`, whose factor has too few zeros to be of use."""

    def __init__(self, size: int, rows: Indices, columns: Indices) -> None:
        self._size, self._places = size, columns * size + rows
        self.numbers = 2.0 * size**2
        self.seconds = PER_FLOP * size**3 + PER_NUMBER * self.numbers

    def factor(self, values: Floats) -> SparseFactor | None:
        """Factor the matrix that has these `values`, or return None if it is not definite."""
        flat = np.zeros(self._size**2)
        flat[self._places] = values
        matrix = flat.reshape(self._size, self._size).T
        lower, indefinite = lapack().dpotrf(matrix, lower=True, clean=False, overwrite_a=True)
        return None if indefinite else _FilledFactor(lower, self._places)


def triangular_inverses(lower: NDArray[Any]) -> Floats:
    """Invert each of a stack of `lower` triangular matrices, whose upper parts hold zeros."""
    count, size, _ = lower.shape
    if count < 6 * size or size > 12:
        # LAPACK's order of storage is the transpose of NumPy's, and this way nothing is copied.
        inverses, invert = lower.copy(), lapack().dtrtri
        for matrix in inverses:
            invert(matrix.T, lower=False, overwrite_c=True)
        return inverses
    # For many small matrices, each step of the substitution is made in all of them at once.
    matrices = lower.transpose(1, 2, 0).copy()
    inverses = np.zeros_like(matrices)
    for row in range(size):
        inverses[row, row] = reciprocal = 1 / matrices[row, row]
        known = np.einsum("jb,jkb->kb", matrices[row, :row], inverses[:row, :row])
        inverses[row, :row] = -known * reciprocal
    return inverses.transpose(2, 0, 1).copy()
