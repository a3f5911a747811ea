"""Logarithms that compile to the processor's vector instructions.

XLA calls the C library once for each number of a logarithm in float64. A sampler that takes
thousands of them for each gradient spends most of its time there.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.engine.backend.runtime import jax, jnp, lax

if TYPE_CHECKING:
    from jax import Array

_MANTISSA_BITS = 52
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ARTANH_SERIES = [2 / (2 * power + 1) for power in range(10)]
# Stirling's series is good to 1e-11 from this number on, so every argument is first raised by it.
_SHIFT = 6
_STIRLING_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)
_DIGAMMA_SERIES = [(2 * power + 1) * term for power, term in enumerate(_STIRLING_SERIES)]


def _polynomial(x: Array, coefficients: Sequence[float]) -> Any:
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _log(x: Array) -> Array:
    """Split `x` into a power of 2 and a factor near 1, whose logarithm is a short series."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    factor = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)
    ratio = (factor - 1) * (factor + 1) ** -1
    found = exponent.astype(float) * math.log(2) + ratio * _polynomial(ratio**2, _ARTANH_SERIES)
    return jnp.where((x > 0) & (x < np.inf), found, np.nan)


def _stirling(x: Array) -> tuple[Array, Array]:
    """Return lgamma at `x` + 6, less a constant, and digamma there."""
    logarithm, inverse = _log(raised := x + _SHIFT), (x + _SHIFT) ** -1
    series = (raised - 0.5) * logarithm - x + inverse * _polynomial(inverse**2, _STIRLING_SERIES)
    return series, logarithm - inverse * (0.5 + inverse * _polynomial(inverse**2, _DIGAMMA_SERIES))


def _shift_product(x: Array) -> tuple[Array, Array]:
    """Return the product of the six factors from `x` to `x` + 5, and its derivative."""
    pair = x * (x + 5)
    return pair * (pair + 4) * (pair + 6), (2 * x + 5) * (pair * (3 * pair + 20) + 24)


def _log_rising(x: Array, count: Array) -> tuple[Array, Array]:
    (top, top_digamma), (base, digamma) = _stirling(x + count), _stirling(x)
    (above, above_slope), (below, below_slope) = _shift_product(x + count), _shift_product(x)
    # XLA stores the result of a division, and repeats any cheaper work in each place that uses it.
    # So the only division here comes last.
    slope = ((top_digamma - digamma) * above - above_slope) * below + below_slope * above
    return top - base + _log(below * above**-1), jnp.where(count > 0, slope, 0.0) / (above * below)


@cache
def _with_derivatives() -> tuple[Callable[..., Any], Callable[..., Any]]:
    logarithm = jax.custom_jvp(_log)
    logarithm.defjvp(lambda given, moved: (_log(given[0]), moved[0] / given[0]))

    def rising_moved(given: Any, moved: Any) -> tuple[Array, Array]:
        value, slope = _log_rising(*given)
        return value, slope * moved[0]

    rising = jax.custom_jvp(lambda x, count: _log_rising(x, count)[0])
    rising.defjvp(rising_moved)
    return logarithm, rising


def log(x: Any) -> Array:
    """Return the logarithm of `x`, or NaN unless `x` is finite and above 0."""
    return _with_derivatives()[0](x)  # type: ignore[no-any-return]


def log_rising(x: Array, count: Any) -> Array:
    """Return lgamma(`x` + `count`) - lgamma(`x`). It can be differentiated by `x` alone."""
    return _with_derivatives()[1](x, count)  # type: ignore[no-any-return]
