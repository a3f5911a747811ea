"""Tweedie's distribution for a power between 1 and 2: a Poisson number of gamma amounts.

The density of a positive y is a sum over the number of amounts. With Stirling's formula for its two
gamma functions, the mean leaves the sum, and the large parts of each term cancel on paper and not
in rounding. The sum has a fixed number of terms, which are placed around the largest.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.tracing.pytrees import Pytree
from sealjax.inference.densities.base import DensityError, Support, as_argument, in_float64

_TERMS, _TERMS_BELOW_PEAK = 72, 30
# If the first term is this far below the largest on the log scale, the terms form a smooth bell.
# Their sum then equals the bell's integral, which a few points for each of its SDs give exactly.
_BELL_HEIGHT, _POINTS_PER_SD = 25.0, 1.5
# Stirling's series is exact to rounding from this argument on.
_LARGE = 8
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)

# JAX draws Poisson numbers in single precision, which spoils them at high rates. From this rate on,
# a normal number with the Poisson's skewness is used.
_HIGH_RATE = 1e4


def _stirling_error(x: Any) -> Any:
    """Return log(x!) less Stirling's approximation of it."""
    is_small = x < _LARGE
    small, large = jnp.where(is_small, x, 1.0), jnp.where(is_small, x + _LARGE, x)
    inverse = 1 / large
    series: Any = 0.0
    for coefficient in _STIRLING[::-1]:
        series = series * inverse**2 + coefficient
    # A small argument was raised by whole steps, which are taken back here. Their factors pair up,
    # since (x + k)(x + 9 - k) is x(x + 9) + k(9 - k).
    shared = small * (small + _LARGE + 1)
    steps = math.prod(shared + k * (_LARGE + 1 - k) for k in range(1, _LARGE // 2 + 1))
    raised = small + _LARGE
    back = (small + 0.5) * jnp.log(raised / small) + jnp.log(raised**_LARGE / steps) - _LARGE
    return series * inverse + jnp.where(is_small, back, 0.0)


def _log_series(log_peak: Any, power: Any) -> Any:
    """Return the log of the sum over the number of amounts, whose largest term is near the peak."""
    log_peak, power = log_peak[..., None], power[..., None]
    peak, shape = jnp.exp(log_peak), (2 - power) / (power - 1)
    centre, excess = lax.stop_gradient(peak), lax.stop_gradient(power) - 1
    wide = jnp.maximum(jnp.sqrt(centre * excess) / _POINTS_PER_SD, 1.0)
    stride = jnp.where(centre > _BELL_HEIGHT * excess, wide, 1.0)
    first = jnp.maximum(jnp.round(centre) - _TERMS_BELOW_PEAK * stride, 1.0)
    counts = first + stride * np.arange(float(_TERMS))
    # The first form keeps its digits for a huge peak, and the second for a tiny one.
    safe = jnp.where(peak > 1, peak, 1.0)
    log_ratio = jnp.log1p((counts - safe) / safe) - jnp.where(peak > 1, 0.0, log_peak)
    terms = (counts - peak - counts * log_ratio) / (power - 1)
    terms -= _stirling_error(counts) + _stirling_error(counts * shape)
    top = lax.stop_gradient(terms).max(axis=-1, keepdims=True)
    total = stride * jnp.sqrt(shape) * jnp.exp(terms - top).sum(axis=-1, keepdims=True)
    return (top + jnp.log(total / (2 * math.pi)))[..., 0]


class Tweedie(Pytree):
    """Tweedie's distribution, for amounts that are positive or exactly zero.

    The variance is ``phi * mean**power``. The density is NaN if an argument is outside its range.

    Parameters
    ----------
    mean : float or array_like
        The mean, above 0.
    phi : float or array_like
        The dispersion, above 0.
    power : float or array_like
        The power, above 1 and below 2.

    Examples
    --------
    >>> from sealjax.modelling import Tweedie
    >>> round(float(Tweedie(4.0, 2.0, 1.5).log_prob(0.0)), 6)
    -2.0
    """

    _traced = ("_mean", "_phi", "_power")
    event_shape: tuple[int, ...] = ()
    support = Support(lower_bound=0.0, has_atom=True)

    def __init__(self, mean: Any, phi: Any, power: Any) -> None:
        self._mean, self._phi, self._power = arrays = list(map(as_argument, (mean, phi, power)))
        try:
            np.broadcast_shapes(*(array.shape for array in arrays))
        except ValueError:
            shapes = ", ".join(str(array.shape) for array in arrays)
            raise DensityError(
                f"The mean, phi and power of this Tweedie have shapes that do not fit: {shapes}."
            ) from None

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the arguments, broadcast together."""
        return np.broadcast_shapes(self._mean.shape, self._phi.shape, self._power.shape)

    @property
    @in_float64
    def mean(self) -> Any:
        """The mean of each number."""
        return jnp.broadcast_to(self._mean, self.batch_shape)

    @property
    @in_float64
    def variance(self) -> Any:
        """The variance of each number."""
        return self._phi * self.mean**self._power

    def _arguments(self) -> tuple[Any, Any, Any, Any]:
        """Return the mean, phi and power, and a factor that is NaN where they are not valid."""
        mean, phi, power = map(jnp.asarray, (self._mean, self._phi, self._power))
        valid = (mean >= 0) & (phi > 0) & (power > 1) & (power < 2)
        return mean, phi, power, jnp.where(valid, 1.0, jnp.nan)

    @in_float64
    def log_prob(self, value: Any) -> Any:
        """Return the log density of each positive value, and the log probability of each zero.

        Parameters
        ----------
        value : array_like
            The amounts.

        Returns
        -------
        Array
            A number for each value. It is minus infinity for a negative value.
        """
        value, (mean, phi, power, one) = jnp.asarray(value, float), self._arguments()
        log_value, log_mean = jnp.log(jnp.where(value <= 0, 1.0, value)), jnp.log(mean)
        up, down, log_ratio = 2 - power, 1 - power, log_mean - log_value
        log_size = up * log_value - jnp.log(phi)
        misfit = jnp.expm1(up * log_ratio) / up - jnp.expm1(down * log_ratio) / down
        series = _log_series(log_size - jnp.log(up), power)
        positive = series - log_value - jnp.exp(log_size) * misfit
        zero = -jnp.exp(up * log_mean) / (phi * up)
        return one * jnp.where(value < 0, -jnp.inf, jnp.where(value == 0, zero, positive))

    @in_float64
    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        """Draw from the distribution.

        Parameters
        ----------
        key : Array
            A key from `jax.random.key`.
        sample_shape : tuple of int, optional
            The number of draws along each new axis. By default there is one draw.

        Returns
        -------
        Array
            Its shape is `sample_shape`, and then `batch_shape`.
        """
        mean, phi, power, one = self._arguments()
        keys, shape = jax.random.split(key, 3), (*sample_shape, *self.batch_shape)
        rate = jnp.broadcast_to(mean ** (2 - power) / (phi * (2 - power)), shape)
        exact = jax.random.poisson(keys[0], jnp.nan_to_num(jnp.clip(rate, 0, _HIGH_RATE)))
        normal = jax.random.normal(keys[1], shape)
        skewed = jnp.round(rate + jnp.sqrt(rate) * normal + (normal**2 - 1) / 6)
        count = jnp.where(rate < _HIGH_RATE, exact, skewed)
        gamma_shape = jnp.where(one * count > 0, count * (2 - power) / (power - 1), 1.0)
        total = jax.random.gamma(keys[2], gamma_shape) * phi * (power - 1) * mean ** (power - 1)
        return one * jnp.where(count > 0, total, 0.0)

    @in_float64
    def expand(self, batch_shape: tuple[int, ...]) -> Tweedie:
        """Repeat the distribution, for an array of independent numbers.

        Parameters
        ----------
        batch_shape : tuple of int
            The shape of that array.

        Returns
        -------
        Tweedie
            One with this `batch_shape`.
        """
        return Tweedie(jnp.broadcast_to(self._mean, batch_shape), self._phi, self._power)
