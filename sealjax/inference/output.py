"""Results as DataFrames and as JSON. A table is a dictionary of columns, the first its index."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

RESULT_FORMAT = 1

Table = dict[str, Any]


def frame(table: Table, **attributes: Any) -> pd.DataFrame:
    """Return a `table` as a DataFrame, with the `attributes` in its ``attrs``."""
    import pandas as pd  # Slow to import, and the command line does without it.

    (index_name, index), *columns = table.items()
    result = pd.DataFrame(dict(columns), index=pd.Index(index, name=index_name), copy=True)
    result.attrs.update(attributes)
    return result


def records(table: Table) -> dict[str, dict[str, Any]]:
    """Return each row of a `table` as a dictionary, under the value in its first column."""
    (_, index), *columns = table.items()
    return {key: {name: column[row] for name, column in columns} for row, key in enumerate(index)}


def rows_of(table: Table) -> list[dict[str, Any]]:
    """Return the rows of a `table` as a list of dictionaries."""
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def plain(value: Any) -> Any:
    """Return a `value` in built-in types only, with None for a number that is not finite."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind != "f" or np.isfinite(value).all():
            return value.tolist()
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
