"""Turn plain values into JSON and a list of arrays, and back again.

JSON lacks some of the values that a result holds. Each of those is written as an object with one
key that begins with a dollar sign, such as `{"$array": 3}`. No other type can be stored.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np


class NotStorableError(TypeError):
    """A value is not plain data."""


class Packer:
    """Packs values, and collects their `arrays`. An array that appears twice is stored once."""

    def __init__(self) -> None:
        self.arrays: list[Any] = []
        self._numbers: dict[int, int] = {}

    def pack(self, value: Any) -> Any:
        """Return a value in types that JSON has."""
        if isinstance(value, np.generic | np.ndarray):
            return self._array(value) if value.ndim else self.pack(value.item())
        if isinstance(value, float) and not math.isfinite(value):
            return {"$number": repr(value)}
        if value is None or isinstance(value, int | float | str):
            return value
        if isinstance(value, range):
            return {"$range": [value.start, value.stop, value.step]}
        if isinstance(value, list | tuple):
            items = [self.pack(item) for item in value]
            return items if isinstance(value, list) else {"$tuple": items}
        if not isinstance(value, Mapping):
            raise NotStorableError(type(value).__name__)
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: self.pack(item) for key, item in value.items()}
        return {"$pairs": [[self.pack(key), self.pack(item)] for key, item in value.items()]}

    def _array(self, array: Any) -> Any:
        if array.dtype.hasobject:
            return {"$mixed": self.pack(list(array))}
        if id(array) not in self._numbers:
            self._numbers[id(array)] = len(self.arrays)
            self.arrays.append(array)
        return {"$array": self._numbers[id(array)]}


def unpack(packed: Any, array: Callable[[int], Any]) -> Any:
    """Return the value that was packed. `array` gives an array by its number."""
    if isinstance(packed, list):
        return [unpack(item, array) for item in packed]
    if not isinstance(packed, dict):
        return packed
    tag, content = next(iter(packed.items()), (None, None))
    match tag:
        case "$array":
            return array(packed[tag])
        case "$number":
            return float(packed[tag])
        case "$range":
            return range(*packed[tag])
        case "$tuple":
            return tuple(unpack(content, array))
        case "$mixed":
            return np.fromiter(unpack(content, array), object)
        case "$pairs":
            return dict(unpack(content, array))
    return {key: unpack(item, array) for key, item in packed.items()}
