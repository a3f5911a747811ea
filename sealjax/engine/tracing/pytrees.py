"""A base for objects that JAX can pass through `jit`, `scan` and `vmap`."""

from __future__ import annotations

from functools import partial
from threading import Lock
from typing import Any, ClassVar

from sealjax.engine.backend.runtime import jax

_REGISTERED: set[type] = set()
_REGISTERING = Lock()


class Pytree:
    """An object whose attributes named in `_traced` hold arrays. Its others must be hashable.

    A class is registered when its first object is made, so that importing it does not import JAX.
    """

    _traced: ClassVar[tuple[str, ...]] = ()

    def __new__(cls, *_: Any, **__: Any) -> Any:
        """Make an empty object, after registering its class."""
        with _REGISTERING:
            if cls not in _REGISTERED:
                jax.tree_util.register_pytree_node(cls, _flattened, partial(_unflattened, cls))
                _REGISTERED.add(cls)
        return super().__new__(cls)


def _flattened(node: Pytree) -> tuple[list[Any], tuple[Any, ...]]:
    rest = tuple(sorted(item for item in vars(node).items() if item[0] not in node._traced))
    return [getattr(node, name) for name in node._traced], rest


def _unflattened(kind: type[Pytree], rest: tuple[Any, ...], arrays: Any) -> Pytree:
    node = object.__new__(kind)
    vars(node).update([*rest, *zip(kind._traced, arrays, strict=True)])
    return node
