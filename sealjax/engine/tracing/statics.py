"""The parts of a user's data that are fixed when a function is traced, and so belong to its code.

Those are the levels of factors, the places of sparse entries, and any sizes and switches. The
engine still gets one array of numbers for each item of the data.
"""

from __future__ import annotations

import numbers
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from sealjax.engine.backend.runtime import jax, jnp
from sealjax.engine.tracing.factor_checks import comparing_with_text
from sealjax.engine.tracing.sparse_data import SparseLayout, SparseMatrix
from sealjax.engine.tracing.text_data import Switch, TextFactor
from sealjax.engine.tracing.user_data import Form, forms_of

_ARITHMETIC = {"add", "subtract", "negative", "multiply", "matmul", "power", "square"}


class _KnownArray(np.ndarray[Any, Any]):
    """Data whose values are known while tracing. They calculate as traced data would."""

    def __getitem__(self, index: Any) -> Any:
        if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(index)):
            return jnp.asarray(np.asarray(self))[index]
        return _known_result(super().__getitem__(index))

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(self.tolist())  # A single switch can then be the key of a dictionary.

    @property
    def at(self) -> Any:
        return jnp.asarray(np.asarray(self)).at

    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **options: Any) -> Any:
        operands = [np.asarray(x) if isinstance(x, _KnownArray) else x for x in given]
        if any(isinstance(operand, jax.Array) for operand in operands):
            traced = getattr(jnp, ufunc.__name__)
            return traced(*operands) if method == "__call__" else getattr(traced, method)(*operands)
        if "out" in options:  # As with JAX's arrays, x += 1 gives a new array.
            options["out"] = tuple(
                None if isinstance(x, _KnownArray) else x for x in options["out"]
            )
        calculate = getattr(ufunc, method)
        if ufunc.__name__ not in _ARITHMETIC or method not in ("__call__", "reduce", "accumulate"):
            return _known_result(calculate(*operands, **options))
        # In NumPy, True + True is True, and integers overflow with no warning.
        result = calculate(*(np.multiply(operand, 1) for operand in operands), **options)
        if result.dtype.kind == "i":
            options |= {"dtype": float, "out": None}
            if (np.abs(calculate(*operands, **options)) >= 2.0**63).any():
                raise OverflowError("the result is too large for an integer. Use .astype(float).")
        return _known_result(result)


class _WholeNumber(int):
    """A size that was given as a float. The function may still convert it, as it would an array."""

    def astype(self, kind: Any) -> Any:
        return np.int64(self).astype(kind)


def _known_result(result: Any) -> Any:
    is_array = isinstance(result, np.ndarray | np.bool_) and result.dtype.kind in "bi"
    return np.asarray(result).view(_KnownArray) if is_array else result


@cache
def _text_type() -> type[str]:
    """Return a kind of string that JAX lets into `jit` and `scan` with the rest of the data."""

    class SwitchText(str):
        __hash__ = str.__hash__

        def __eq__(self, other: object) -> bool:
            if isinstance(other, numbers.Number):
                raise TypeError(f"the text '{self}' in the data is compared with a number.")
            return str.__eq__(self, other)

        def __ne__(self, other: object) -> bool:
            equal = self.__eq__(other)
            return equal if equal is NotImplemented else not equal

    return jax.tree_util.register_static(SwitchText)


@dataclass(frozen=True)
class Known:
    """The value of data that a function uses as a size, or to choose what it computes."""

    shape: tuple[int, ...]
    kind: str
    content: bytes

    @classmethod
    def of(cls, array: Any) -> Known:
        """Return the value of an `array`."""
        return cls(array.shape, array.dtype.str, array.tobytes())

    def value(self) -> Any:
        """Return the value for the user's function. R's whole numbers arrive as floats."""
        array = np.frombuffer(self.content, self.kind).reshape(self.shape)
        if array.dtype.kind == "f" and float(array).is_integer():
            return _WholeNumber(array)
        return _known_result(array[()])


@dataclass(frozen=True)
class Statics:
    """What is fixed about each item of the data that has anything fixed, in the order of names.

    In the function's argument, each of these names has the `prefix`.
    """

    items: tuple[tuple[str, Form | Known], ...] = ()
    prefix: str = ""

    @classmethod
    def of(cls, data: Mapping[str, Any], prefix: str = "") -> Statics:
        """Return what is fixed about the `data`, whatever the function does with them."""
        return cls(tuple(sorted(forms_of(data).items())), prefix)

    def knowing(self, data: Mapping[str, Any], names: Collection[str]) -> Statics:
        """Return these statics with the values of some more of the `data`."""
        known = [(name, Known.of(data[name])) for name in names]
        return replace(self, items=tuple(sorted([*self.items, *known])))

    def named(self, *kinds: type) -> dict[str, Any]:
        """Return the items of these `kinds`, by name."""
        return {name: form for name, form in self.items if isinstance(form, kinds)}

    @property
    def switches(self) -> list[str]:
        """The names of the data whose values decide what the function computes."""
        return list(self.named(Known, Switch))

    def differences(self, data: Mapping[str, Any]) -> set[str]:
        """Return the names of the items in which other `data` differ from these statics."""
        theirs = forms_of(data)
        known = {name: Known.of(data[name]) for name in self.named(Known) if name not in theirs}
        return {name for name, _ in set(self.items) ^ {*theirs.items(), *known.items()}}

    @contextmanager
    def presented(self, arrays: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
        """Give the engine's `arrays` the forms in which the user's function gets them."""
        data, columns = dict(arrays), []
        for name, form in self.items:
            key = self.prefix + name
            if isinstance(form, Known):
                data[key] = form.value()
            elif isinstance(form, Switch):
                data[key] = _text_type()(form.text)
            elif isinstance(form, SparseLayout):
                data[key] = SparseMatrix(form, arrays[key])
            elif isinstance(form, TextFactor):
                # NumPy's arrays cannot be made to compare with text.
                data[key] = jnp.asarray(x) if isinstance(x := arrays[key], np.ndarray) else x
                columns.append((name, form, data[key]))
        with comparing_with_text(columns):
            yield data


NO_STATICS = Statics()
