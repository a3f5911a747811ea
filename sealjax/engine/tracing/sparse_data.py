"""Sparse matrices in a user's function. The places of the entries are fixed when it is traced."""

from __future__ import annotations

import hashlib
import operator
import sys
from typing import Any

import numpy as np

from sealjax.engine.backend.runtime import jax, jnp
from sealjax.engine.tracing.pytrees import Pytree


def is_scipy_sparse(value: Any) -> bool:
    """Tell whether `value` is one of SciPy's sparse matrices, without importing SciPy."""
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(value))


class SparseLayout:
    """The places of a sparse matrix's entries, row by row.

    `cells` are distinct and sorted. Each is a row times the number of columns, plus a column.
    """

    def __init__(self, cells: Any, shape: tuple[int, int]) -> None:
        self.cells, self.shape = np.asarray(cells, np.int64), (int(shape[0]), int(shape[1]))
        self.rows, self.columns = np.divmod(self.cells, max(self.shape[1], 1))
        self._digest = hashlib.sha256(self.cells.tobytes()).hexdigest()

    def __repr__(self) -> str:
        return f"SparseLayout({self._digest}, {self.shape})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SparseLayout) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))


def _cells(rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    return np.asarray(rows, np.int64) * shape[1] + np.asarray(columns, np.int64)


def layout_and_values(matrix: Any) -> tuple[SparseLayout, Any]:
    """Return the layout and the values of a SciPy `matrix`. Entries in one place are summed."""
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise ValueError("a sparse matrix must have two axes, and hold real numbers")
    entries = matrix.tocoo()
    cells, places = np.unique(_cells(entries.row, entries.col, matrix.shape), return_inverse=True)
    values = np.bincount(places, entries.data.astype(float), len(cells))
    return SparseLayout(cells, matrix.shape), values.astype(float)


def taken(array: Any, places: Any) -> Any:
    """Return the rows of `array` at `places`, which are known to be inside it."""
    if not len(places):
        return jnp.zeros((0, *jnp.shape(array)[1:]))
    # With this mode, the check of the user's indices passes over the read.
    return jnp.asarray(array).at[places].get(mode="clip", wrap_negative_indices=False)


def summed(array: Any, places: Any, length: int) -> Any:
    """Return `length` rows. Each is the sum of the rows of `array` that have it in `places`."""
    zeros = jnp.zeros((length, *jnp.shape(array)[1:]))
    if not len(places):
        return zeros
    return zeros.at[places].add(array, mode="clip", wrap_negative_indices=False)


class SparseMatrix(Pytree):
    """A sparse matrix whose `values` may depend on parameters. They are in the `layout`'s order."""

    _traced = ("values",)
    # NumPy and SciPy then leave an operation with this matrix to the methods below.
    __array_ufunc__ = None
    __array_priority__ = 1000
    ndim = 2

    def __init__(self, layout: SparseLayout, values: Any) -> None:
        self.layout, self.values = layout, values

    def __repr__(self) -> str:
        return f"a sparse matrix of shape {self.shape}"

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self.layout.shape

    @property
    def T(self) -> SparseMatrix:
        """The transpose."""
        return _assembled(self.values, self.layout.columns, self.layout.rows, self.shape[::-1])

    def toarray(self) -> Any:
        """Return the matrix as a dense array.

        Returns
        -------
        Array
            It has the same shape.
        """
        size = self.shape[0] * self.shape[1]
        return summed(self.values, self.layout.cells, size).reshape(self.shape)

    def diagonal(self) -> Any:
        """Return the main diagonal.

        Returns
        -------
        Array
            A dense vector.
        """
        places = np.flatnonzero(self.layout.rows == self.layout.columns)
        return summed(taken(self.values, places), self.layout.rows[places], min(self.shape))

    def add_diagonal(self, values: Any) -> SparseMatrix:
        """Return the matrix with something added to its main diagonal.

        Parameters
        ----------
        values : float or array_like
            One number, for a multiple of the identity, or a number for each row.

        Returns
        -------
        SparseMatrix
            A new matrix.
        """
        places = np.arange(min(self.shape))
        added: SparseMatrix = self + sparse_matrix(values, places, places, self.shape)
        return added

    def sum(self, axis: int | None = None) -> Any:
        """Add up the entries.

        Parameters
        ----------
        axis : int, optional
            0 for the sum of each column, and 1 for that of each row. By default, the sum of all.

        Returns
        -------
        Array
            A dense vector, or one number.
        """
        if axis is None:
            return jnp.sum(self.values)
        places = (self.layout.columns, self.layout.rows)[axis]
        return summed(self.values, places, self.shape[::-1][axis])

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, SparseMatrix) or is_scipy_sparse(other):
            return _product(self, as_sparse(other))
        other = jnp.asarray(other, float)
        axis = max(other.ndim - 2, 0)
        _check_product(self.shape, other.shape, self.shape[1:], other.shape[axis : axis + 1])
        return self._along(other, axis)

    dot = __matmul__

    def __rmatmul__(self, other: Any) -> Any:
        if is_scipy_sparse(other):
            return _product(as_sparse(other), self)
        other = jnp.asarray(other, float)
        _check_product(other.shape, self.shape, other.shape[-1:], self.shape[:1])
        return self._along(other, -1, transposed=True)

    def _along(self, array: Any, axis: int, transposed: bool = False) -> Any:
        """Multiply each vector along one `axis` of a dense `array` by the matrix."""
        rows, columns = (self.layout.rows, self.layout.columns)[:: -1 if transposed else 1]
        weights = jnp.reshape(self.values, (len(rows),) + (1,) * (array.ndim - 1))
        terms = weights * taken(jnp.moveaxis(array, axis, 0), columns)
        return jnp.moveaxis(summed(terms, rows, self.shape[transposed]), 0, axis)

    def __add__(self, other: Any) -> Any:
        if np.shape(other) != self.shape:
            raise ValueError(
                f"{self} cannot be added to something of shape {np.shape(other)}. To add to its "
                "diagonal, write matrix.add_diagonal(values)."
            )
        if isinstance(other, jax.Array):
            return self.toarray() + other  # Its zeros are not known, so the sum is dense.
        other = as_sparse(other)
        if other.layout == self.layout:
            return SparseMatrix(self.layout, self.values + other.values)
        layout = SparseLayout(np.union1d(self.layout.cells, other.layout.cells), self.shape)
        return SparseMatrix(layout, self._values_in(layout) + other._values_in(layout))

    __radd__ = __add__

    def _values_in(self, wider: SparseLayout) -> Any:
        if wider == self.layout:
            return self.values
        return summed(
            self.values, np.searchsorted(wider.cells, self.layout.cells), len(wider.cells)
        )

    def __neg__(self) -> SparseMatrix:
        return SparseMatrix(self.layout, -self.values)

    def __sub__(self, other: Any) -> Any:
        return self + -1.0 * other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __mul__(self, other: Any) -> SparseMatrix:
        return SparseMatrix(self.layout, self.values * self._at_entries(other))

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> SparseMatrix:
        return SparseMatrix(self.layout, self.values / self._at_entries(other))

    def _at_entries(self, other: Any) -> Any:
        """Return the number in `other` that meets each entry when the two are broadcast."""
        shape = np.shape(other)
        if not isinstance(other, SparseMatrix) and not is_scipy_sparse(other):
            if shape in ((), (1,)):
                return other
            if (
                len(shape) == 2
                and shape[0] in (1, self.shape[0])
                and shape[1] in (1, self.shape[1])
            ):
                places = self.layout.rows % shape[0] * shape[1] + self.layout.columns % shape[1]
                return taken(jnp.ravel(jnp.asarray(other)), places)
        raise ValueError(
            f"* and / cannot combine {self} with something of shape {shape}. Write @ for the "
            "matrix product, * x[:, None] to scale the rows, or * x[None, :] to scale the columns."
        )

    def __getitem__(self, _: Any) -> Any:
        raise TypeError(
            "a sparse matrix cannot be indexed. Index the product, as in (A @ u)[rows], or take "
            "the part that you need before the fit."
        )


def _check_product(left: Any, right: Any, inner_left: Any, inner_right: Any) -> None:
    if inner_left != inner_right:
        raise ValueError(f"the shapes {left} and {right} do not fit a matrix product.")


def _product(left: SparseMatrix, right: SparseMatrix) -> SparseMatrix:
    """Multiply two sparse matrices. Each entry of `left` meets a whole row of `right`."""
    _check_product(left.shape, right.shape, left.shape[1], right.shape[0])
    starts = np.searchsorted(right.layout.rows, np.arange(right.shape[0] + 1))
    counts = np.diff(starts)[left.layout.columns]
    first = np.repeat(np.arange(len(counts)), counts)
    within_row = np.arange(len(first)) - (np.cumsum(counts) - counts)[first]
    second = starts[left.layout.columns[first]] + within_row
    values = taken(left.values, first) * taken(right.values, second)
    shape = left.shape[0], right.shape[1]
    return _assembled(values, left.layout.rows[first], right.layout.columns[second], shape)


def _assembled(values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> SparseMatrix:
    cells, places = np.unique(_cells(rows, columns, shape), return_inverse=True)
    with jax.enable_x64(True):
        return SparseMatrix(SparseLayout(cells, shape), summed(values, places, len(cells)))


def as_sparse(matrix: Any) -> SparseMatrix:
    """Return a `matrix` of ours, of SciPy's or of NumPy's as a `SparseMatrix`."""
    if isinstance(matrix, SparseMatrix):
        return matrix
    if is_scipy_sparse(matrix):
        return SparseMatrix(*layout_and_values(matrix))
    array = np.asarray(matrix, float)
    cells = np.flatnonzero(array)
    return SparseMatrix(SparseLayout(cells, array.shape), array.ravel()[cells])


def sparse_matrix(values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> SparseMatrix:
    """Build a sparse matrix inside your function, from entries that may depend on parameters.

    A matrix that holds only data needs none of this. Put a `scipy.sparse` matrix in the data.

    Parameters
    ----------
    values : float or array_like
        The value of each entry, or one for all. Entries in the same place are summed.
    rows, columns : array_like of int
        The place of each entry, from 0. They are data or NumPy arrays, and not JAX's.
    shape : tuple of int
        The numbers of rows and of columns.

    Returns
    -------
    SparseMatrix
        It works as a sparse matrix in the data does.
    """
    shape = operator.index(shape[0]), operator.index(shape[1])
    rows, columns = np.broadcast_arrays(np.asarray(rows), np.asarray(columns))
    for what, places, length in (("rows", rows, shape[0]), ("columns", columns, shape[1])):
        if places.dtype.kind not in "iu" or ((places < 0) | (places >= length)).any():
            raise ValueError(
                f"the {what} of this sparse matrix must be integers from 0 to {length - 1}. If "
                "yours start at 1, as in R, subtract 1."
            )
    with jax.enable_x64(True):
        values = jnp.broadcast_to(jnp.asarray(values, float), rows.shape).ravel()
    return _assembled(values, rows.ravel(), columns.ravel(), shape)
