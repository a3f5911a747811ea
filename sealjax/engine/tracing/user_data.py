"""Copy the data of a user's model into arrays whose types are safe to calculate with."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from sealjax.errors import InputError

# R marks a missing integer with this number.
R_MISSING_INTEGER = -(2**31)


def user_arrays(data: Any) -> dict[str, Any]:
    """Copy each item of a dictionary, or each column of a DataFrame, into an array.

    Parameters
    ----------
    data : dict or DataFrame or None
        The user's data.

    Returns
    -------
    dict
        The arrays by name, each converted by `user_array`.
    """
    if data is None:
        return {}
    if not hasattr(data, "items"):
        raise InputError("data must be a dictionary of arrays, or a DataFrame.")
    arrays = {}
    for name, value in data.items():
        if str(name) in arrays:
            raise InputError(f"The data have two columns named '{name}'.")
        arrays[str(name)] = user_array(str(name), value)
    return arrays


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
        raise InputError(
            f"The data '{name}' must be an array of numbers. Number groups from 0."
        ) from None
    kind = array.dtype.kind
    if kind == "i":
        missing = missing | (array == R_MISSING_INTEGER)
    if missing is not False and np.any(missing):
        if kind == "b":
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
