"""Copy the data of a user's model into arrays whose types are safe to calculate with."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from sealjax.engine.tracing.sparse_data import SparseLayout, is_scipy_sparse, layout_and_values
from sealjax.engine.tracing.text_data import (
    Switch,
    TextFactor,
    declared_factor,
    labels_of,
    sorted_factor,
)
from sealjax.errors import InputError

# R marks a missing integer with this number.
R_MISSING_INTEGER = -(2**31)

Form = TextFactor | Switch | SparseLayout


class UserData(dict[str, Any]):
    """A user's data as arrays of numbers, with the `forms` of those that stand for something else.

    The array of a factor holds its codes, and that of a sparse matrix holds its entries. That of a
    single text holds a zero, which is never read.
    """

    def __init__(self, arrays: Any = (), forms: Mapping[str, Form] | None = None) -> None:
        super().__init__(arrays)
        self.forms = dict(forms or {})


def forms_of(data: Mapping[str, Any]) -> dict[str, Form]:
    """Return the forms of the `data`. A plain dictionary has none."""
    return data.forms if isinstance(data, UserData) else {}


def user_arrays(data: Any) -> UserData:
    """Copy each item of a dictionary, or each column of a DataFrame, into an array.

    Parameters
    ----------
    data : dict or DataFrame or None
        The user's data.

    Returns
    -------
    UserData
        The arrays by name. Those that are numbers are converted by `user_array`.
    """
    if data is None:
        return UserData()
    if not hasattr(data, "items"):
        raise InputError("data must be a dictionary of arrays, or a DataFrame.")
    arrays = UserData()
    for name, value in data.items():
        if str(name) in arrays:
            raise InputError(f"The data have two columns named '{name}'.")
        arrays[str(name)], form = _array_and_form(str(name), value)
        if form is not None:
            arrays.forms[str(name)] = form
    return arrays


def _array_and_form(name: str, value: Any) -> tuple[Any, Form | None]:
    if is_scipy_sparse(value):
        layout, entries = _sparse(f"The data '{name}'", value)
        return entries, layout
    rows = value if isinstance(value, list | tuple) else ()
    if any(is_scipy_sparse(row) for row in rows[:1]):
        raise InputError(
            f"The data '{name}' are a list of sparse matrices. Give each its own name."
        )
    factor = declared_factor(value)
    # Rows that are categoricals each give their own codes.
    if factor or any(map(declared_factor, rows[:1])) or (labels := labels_of(value)) is None:
        return user_array(name, value), factor
    if not labels.ndim:
        return np.zeros((), np.int64), Switch(labels.item() or "")
    factor = sorted_factor(labels)
    return factor.codes(name, labels), factor


def _sparse(what: str, matrix: Any) -> tuple[SparseLayout, Any]:
    try:
        return layout_and_values(matrix)
    except ValueError as error:
        raise InputError(f"{what}: {error}.") from None


def entries_in(layout: SparseLayout, what: str, matrix: Any) -> Any:
    """Return the entries of a sparse `matrix` in the places of `layout`. `what` begins an error."""
    if not is_scipy_sparse(matrix) or matrix.shape != layout.shape:
        raise InputError(f"{what} must be a sparse matrix of shape {layout.shape}.")
    own, values = _sparse(what, matrix)
    inside = np.isin(own.cells, layout.cells)
    for at in np.flatnonzero(~inside & (values != 0))[:1]:
        raise InputError(
            f"{what} has an entry in row {own.rows[at]} and column {own.columns[at]}, where the "
            "fit's matrix has none. For entries in other places, make a new fit."
        )
    entries = np.zeros(len(layout.cells))
    entries[np.searchsorted(layout.cells, own.cells[inside])] = values[inside]
    return entries


def user_array(name: str, value: Any) -> Any:
    """Copy one item of a user's data into an array.

    Parameters
    ----------
    name : str
        The name of the item, for messages.
    value : array_like
        The item.

    Returns
    -------
    ndarray
        An array of float64, int64 or bool. Integers stay integers, so that they can be used as
        indices. Every kind of missing value becomes NaN.
    """
    try:
        array, missing = _values_and_missing(value)
        if array.dtype.kind not in "biuf":
            raise TypeError
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The data '{name}' must be an array of numbers.") from None
    kind = array.dtype.kind
    if kind == "i":
        missing = missing | (array == R_MISSING_INTEGER)
    if missing is not False and np.any(missing):
        if kind == "b" and not np.all(missing):
            raise InputError(
                f"The data '{name}' are true or false, but some are missing, and those would "
                "count as true. Leave out those rows, or fill them in."
            )
        return np.where(missing, np.nan, array.astype(float))
    if kind == "f" or (kind == "u" and array.max(initial=0) > np.iinfo(np.int64).max):
        return np.array(array, float, order="C")
    return np.array(array, bool if kind == "b" else np.int64, order="C")


def _values_and_missing(value: Any) -> tuple[Any, Any]:
    """Return the values, and a mask of the missing ones. The mask may be just False."""
    if isinstance(value, np.ma.MaskedArray):
        array, missing = _values_and_missing(value.filled(0))
        return array, missing | np.ma.getmaskarray(value)
    if isinstance(value, list | tuple) and not value:
        return np.zeros(0, np.int64), False  # NumPy would give floats, which cannot index.
    if isinstance(value, list | tuple) and not set(map(type, value)) <= {int, float, bool}:
        # NumPy would drop the masks of the rows in a list.
        return _stacked([_values_and_missing(item) for item in value])
    if value is None or type(value).__name__ == "NAType":
        return np.array(False), np.array(True)
    if isinstance(value, numbers.Number) and not isinstance(value, int | complex | np.generic):
        return np.array(value, float), False
    categories = getattr(getattr(value, "dtype", None), "categories", None)
    if categories is not None and categories.dtype.kind not in "biuf":
        codes = np.asarray(getattr(value, "cat", value).codes)
        return codes, codes < 0
    array = np.asarray(value)
    if array.dtype.kind != "O":
        return array, False
    if not array.ndim and array.item() is value:
        raise TypeError
    return _values_and_missing(array.tolist())


def _stacked(rows: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    masks = np.array([np.broadcast_to(missing, row.shape) for row, missing in rows])
    values = np.array([row for row, _ in rows])
    return (values.astype(float) if masks.all() else values), masks
