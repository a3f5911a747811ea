"""What the densities share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from sealjax.engine.backend.runtime import jax
from sealjax.errors import InputError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class DensityError(InputError):
    """A density was given arguments that do not fit. Tracing adds the user's line to it."""

    needs_line = True


@dataclass(frozen=True)
class Support:
    """The range of each number of a distribution, under the names that NumPyro uses.

    If it `has_atom`, the lower bound has a probability of its own, and the rest has a density.
    """

    lower_bound: float = -np.inf
    upper_bound: float = np.inf
    is_discrete: bool = False
    has_atom: bool = False


def in_float64(method: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make a `method` calculate in float64 outside a model's function too."""

    @wraps(method)
    def widened(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        with jax.enable_x64(True):
            return method(*arguments, **keywords)

    return widened


def as_argument(value: Any) -> Any:
    """Return an argument as an array. A constant stays with NumPy, which keeps its precision."""
    if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value)):
        with jax.enable_x64(True):
            return jax.numpy.asarray(value, float)
    return np.asarray(value, float)


def fits_into(own: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    """Tell whether an array of the shape `own` can be broadcast to `shape`."""
    sizes = zip(own[::-1], shape[::-1], strict=False)
    return len(own) <= len(shape) and all(size in (1, wanted) for size, wanted in sizes)
