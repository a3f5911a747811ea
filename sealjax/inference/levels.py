"""Which elements of a parameter share an estimate and which are held, as TMB's `map` says."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sealjax.engine.parameters import Floats
from sealjax.errors import InputError

Codes = NDArray[np.int64]

# The code of an element that has no level, and so is held at its start.
HELD = -1


@dataclass(frozen=True, eq=False)
class Levels:
    """The numbers that are estimated for a parameter of one `shape`.

    `codes` has the level of each element, row by row, or `HELD`. Levels are numbered in the order
    in which they first appear. If every element has a level of its own, `codes` is None.
    """

    shape: tuple[int, ...]
    codes: Codes | None = None

    @cached_property
    def count(self) -> int:
        """The number of levels."""
        return math.prod(self.shape) if self.codes is None else int(self.codes.max()) + 1

    @cached_property
    def held(self) -> int:
        """The number of elements that have no level."""
        return 0 if self.codes is None else int(np.count_nonzero(self.codes == HELD))

    @property
    def is_plain(self) -> bool:
        """Whether there are elements, and each has a level of its own."""
        return self.codes is None and self.count > 0

    @cached_property
    def firsts(self) -> Codes:
        """The place of each level's first element."""
        if self.codes is None:
            return np.arange(self.count)
        return np.flatnonzero(np.diff(np.maximum.accumulate(self.codes), prepend=HELD))

    @cached_property
    def digest(self) -> str:
        """A text that tells these levels from any others of the same shape."""
        return "" if self.codes is None else hashlib.sha256(self.codes.data).hexdigest()

    def of_first(self, elements: Any) -> Any:
        """Return, for each level, the value that its first element has in `elements`."""
        flat = np.broadcast_to(elements, self.shape).ravel()
        return flat if self.codes is None else flat[self.firsts]

    def reduced(self, how: np.ufunc, elements: Any) -> Floats:
        """Return, for each level, the `np.minimum` or the `np.maximum` of its `elements`."""
        result: Floats = self.of_first(elements).astype(float)
        if self.codes is not None:
            kept = self.codes != HELD
            how.at(result, self.codes[kept], np.broadcast_to(elements, self.shape).ravel()[kept])
        return result

    def mean(self, elements: Any) -> Floats:
        """Return, for each level, the mean of its `elements`. It is exact if they are equal."""
        first: Floats = self.of_first(np.asarray(elements, float))
        if self.codes is None or self.count + self.held == len(self.codes):
            return first
        kept = self.codes != HELD
        codes = self.codes[kept]
        excess = np.broadcast_to(elements, self.shape).ravel()[kept] - first[codes]
        return first + np.bincount(codes, excess) / np.bincount(codes)

    def expanded(self, xp: Any, levels: Any, held: Any) -> Any:
        """Return the whole parameter, from the values of its `levels` and its `held` elements."""
        if self.codes is None:
            return xp.reshape(levels, self.shape)
        if not self.count:
            return xp.broadcast_to(held, self.shape)
        codes = self.codes.reshape(self.shape)
        shared = xp.asarray(levels)[np.maximum(codes, 0)]
        return xp.where(codes == HELD, held, shared) if self.held else shared


def levels_from(shape: tuple[int, ...], codes: Codes | None) -> Levels:
    """Return the levels for `codes` in any numbering, in which a negative code is `HELD`."""
    if codes is None:
        return Levels(shape)
    codes = np.maximum(codes.ravel(), HELD)
    is_in_order = (np.diff(np.maximum.accumulate(codes), prepend=HELD) <= 1).all()
    if not is_in_order:
        kept = codes != HELD
        _, firsts, ranks = np.unique(codes[kept], return_index=True, return_inverse=True)
        codes[kept] = np.argsort(np.argsort(firsts))[ranks]
    return Levels(shape, None if codes.max(initial=HELD) + 1 == len(codes) else codes)


def read_map(name: str, given: Any, shape: tuple[int, ...]) -> Codes:
    """Return a user's map for the parameter `name` as codes in that parameter's `shape`."""
    try:
        codes = _codes(given)
    except (TypeError, ValueError):
        raise InputError(
            f"The levels in the map of {name} must be whole numbers or text, with None or NaN for "
            "an element that is fixed. For a mask of true and false, use fixed."
        ) from None
    if codes.size == math.prod(shape) <= 1:
        return codes.reshape(shape)
    if codes.shape not in ((), shape):
        is_flat = codes.shape == (math.prod(shape),)
        hint = f" R lists a table by column: use np.reshape(levels, {shape}, order='F')."
        raise InputError(
            f"{name} has the shape {shape}, but its map has the shape {codes.shape}."
            f"{hint if is_flat else ''}"
        )
    return np.broadcast_to(codes, shape)


def _codes(given: Any) -> Codes:
    # NumPy would turn the NaN in a list of text into the text "nan".
    array = np.array(given, object) if isinstance(given, list | tuple) else np.asarray(given)
    missing = np.ma.getmaskarray(given) if np.ma.isMaskedArray(given) else np.False_
    if array.dtype.kind in "iuf":
        missing = missing | np.isnan(array) | (array < 0)
        numbers = np.where(missing, 0, array)
        if array.dtype.kind == "f" and not (
            np.isfinite(numbers).all() and (numbers % 1 == 0).all()
        ):
            raise ValueError
        return np.where(missing, HELD, numbers.astype(np.int64))
    import pandas as pd

    codes, levels = pd.factorize(np.where(missing, np.nan, array.astype(object)).ravel())
    # The last entry is for the code -1, which pandas gives to a missing value.
    unused = np.array([*map(_is_unused, levels), True])
    return np.where(unused[codes], HELD, codes).astype(np.int64).reshape(array.shape)


def _is_unused(level: Any) -> bool:
    """Tell whether a level is a negative number, and refuse one that cannot be a level."""
    if isinstance(level, str | bytes):
        return False
    if isinstance(level, bool) or not isinstance(level, Real) or level % 1 != 0:
        raise ValueError
    return bool(level < 0)
