"""Gaussian densities with structure: AR(1), Markov random fields, and their separable products.

Each has the precision W' Q W, where W and Q link only neighbours. An AR(1) has only a W, and a
field has only a Q. So an element of the Hessian that is zero in theory is exactly zero here.
"""

from __future__ import annotations

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np

from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.tracing.pytrees import Pytree
from sealjax.engine.tracing.sparse_data import (
    SparseLayout,
    SparseMatrix,
    as_sparse,
    is_scipy_sparse,
)
from sealjax.inference.densities import banded
from sealjax.inference.densities.base import (
    DensityError,
    Support,
    as_argument,
    fits_into,
    in_float64,
)

Shape = tuple[int, ...]


def _before(array: Any, after: int) -> Any:
    """Give an array `after` more axes at its end, so that it meets the axes before those."""
    return jnp.reshape(array, (*jnp.shape(array), *(1,) * after))


def _times(matrix: Any, array: Any, axis: int) -> Any:
    """Multiply each vector along one `axis` of the `array` by a dense `matrix`."""
    return jnp.moveaxis(jnp.tensordot(matrix, array, (1, axis)), 0, axis)


def _inverse_root(covariance: Any) -> Any:
    root = jnp.linalg.cholesky(covariance)
    return lax.linalg.triangular_solve(root, jnp.eye(len(root)), left_side=True, lower=True)


def _half_logdet(covariance: Any) -> Any:
    """Return half the log determinant, or NaN if the matrix is not symmetric."""
    half = jnp.log(jnp.diagonal(jnp.linalg.cholesky(covariance))).sum()
    gap = jnp.abs(covariance - covariance.T).max()
    return half * jnp.where(gap <= 1e-8 * jnp.abs(covariance).max(), 1.0, jnp.nan)


def _require_square(what: str, shape: Shape) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise DensityError(f"{what} must be a square matrix, but its shape is {shape}.")


class Gaussian(Pytree, ABC):
    """A normal distribution of a whole array: a standard form, times a scale, plus a mean.

    The private methods are about the standard form. They take an array in which the distribution's
    own axes are followed by `after` others.
    """

    support = Support()

    def __init__(self, shape: Shape, scale: Any, mean: Any) -> None:
        self.event_shape, self._scale, self._mean = shape, as_argument(scale), as_argument(mean)
        own_axes = self._mean.shape[-len(shape) :]
        for what, own in (("scale or SD", self._scale.shape), ("mean", own_axes)):
            if not fits_into(own, shape):
                raise DensityError(
                    f"The {what} of this {type(self).__name__} has the shape {own}, which does "
                    f"not fit its shape, {shape}."
                )

    @abstractmethod
    def _half_logdet(self) -> Any:
        """Return half the log determinant of the precision."""

    @abstractmethod
    def _coloured(self, white: Any, after: int) -> Any:
        """Turn standard normal numbers into a draw."""

    @abstractmethod
    def _variances(self) -> Any:
        """Return the variance of each number."""

    def _whitened(self, array: Any, after: int) -> Any:
        """Multiply by W."""
        return array

    def _weighted(self, array: Any, after: int) -> Any:
        """Multiply by Q."""
        return array

    def _scaled_half_logdet(self) -> Any:
        repeats = math.prod(self.event_shape) // max(self._scale.size, 1)
        return self._half_logdet() - repeats * jnp.log(self._scale).sum()

    @property
    def batch_shape(self) -> Shape:
        """The axes of the mean that come before those of one observation."""
        return tuple(self._mean.shape[: -len(self.event_shape)])

    @property
    @in_float64
    def mean(self) -> Any:
        """The mean of each number."""
        return jnp.broadcast_to(self._mean, self.batch_shape + self.event_shape)

    @property
    @in_float64
    def variance(self) -> Any:
        """The marginal variance of each number."""
        variances = self._variances() * self._scale**2
        return jnp.broadcast_to(variances, self.batch_shape + self.event_shape)

    @in_float64
    def log_prob(self, value: Any) -> Any:
        """Return the log density. Subtract it from a negative log-likelihood.

        Parameters
        ----------
        value : array_like
            An array whose last axes have the distribution's shape.

        Returns
        -------
        Array
            One number, or one for each independent array along any earlier axes.
        """
        value, rank = jnp.asarray(value, float), len(self.event_shape)
        if value.shape[-rank:] != self.event_shape:
            raise DensityError(
                f"This {type(self).__name__} is of arrays of shape {self.event_shape}, but was "
                f"given one of shape {value.shape}."
            )
        white = self._whitened((value - self._mean) / self._scale, 0)
        squares = jnp.sum(white * self._weighted(white, 0), tuple(range(-rank, 0)))
        constant = math.prod(self.event_shape) * math.log(2 * math.pi)
        return self._scaled_half_logdet() - (squares + constant) / 2

    @in_float64
    def sample(self, key: Any, sample_shape: Shape = ()) -> Any:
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
            Its shape is `sample_shape`, then `batch_shape`, then `event_shape`.
        """
        white = jax.random.normal(key, (*sample_shape, *self.batch_shape, *self.event_shape))
        return self._mean + self._scale * self._coloured(white, 0)

    @in_float64
    def expand(self, batch_shape: Shape) -> Gaussian:
        """Repeat the distribution, for several independent arrays.

        Parameters
        ----------
        batch_shape : tuple of int
            The number of arrays along each new axis.

        Returns
        -------
        distribution
            One of the same kind, with this `batch_shape`.
        """
        expanded = copy(self)
        expanded._mean = jnp.broadcast_to(self._mean, (*batch_shape, *self.event_shape))
        return expanded


class AR1(Gaussian):
    """A stationary autoregression of order 1, or several side by side.

    In `phi`, `sd` and `mean`, an array with fewer axes than `shape` has a value for each series.

    Parameters
    ----------
    phi : float or array_like
        The correlation between neighbours, between -1 and 1. Outside that the density is NaN. For
        uneven steps it may have a value for each step, which is one fewer than the length.
    shape : int or tuple of int
        The length of the series, or the shape of an array of series.
    sd : float or array_like, default 1
        The SD of each value. That of the innovations is ``sd * sqrt(1 - phi**2)``.
    mean : float or array_like, default 0
        The mean of each value.
    axis : int, default 0
        The axis of `shape` along which each series runs.
    correlation : array_like, optional
        For a table of series, the correlation matrix of their innovations. By default the series
        are independent.

    Examples
    --------
    >>> from sealjax.modelling import AR1
    >>> round(float(AR1(0.6, 3, sd=2).log_prob([0.5, 1.0, -1.0])), 4)
    -5.0169
    """

    _traced = ("_scale", "_mean", "_phi", "_correlation")

    def __init__(
        self,
        phi: Any,
        shape: int | Shape,
        *,
        sd: Any = 1.0,
        mean: Any = 0.0,
        axis: int = 0,
        correlation: Any = None,
    ) -> None:
        try:
            shape = tuple(map(operator.index, shape if np.ndim(shape) else [shape]))  # type: ignore[arg-type]
            self._axis = range(-len(shape), 0)[axis]
        except (TypeError, IndexError):
            raise DensityError(
                f"AR1 needs a length or a shape, such as u.shape, that has the axis {axis}."
            ) from None
        if min(shape) < 1:
            raise DensityError(f"An AR1 cannot have the shape {shape}, which holds no numbers.")
        self.event_shape = shape
        super().__init__(shape, self._by_series(sd), self._by_series(mean))
        self._phi = self._by_series(phi)
        self._correlation: Any = None if correlation is None else as_argument(correlation)
        if not fits_into(self._phi.shape, self._steps):
            raise DensityError(
                f"The phi of this AR1 has the shape {np.shape(phi)}. For the shape {shape}, give "
                f"one number, one for each series, or one for each step, of shape {self._steps}."
            )
        if self._correlation is not None and (
            len(shape) != 2
            or self._correlation.shape != (shape[self._across],) * 2
            or self._phi.shape[self._axis] > 1
        ):
            raise DensityError(
                "An AR1 with a correlation needs a table of series, a row and a column of the "
                "correlation for each series, and a phi that is the same in every step. The "
                f"shapes are {shape} and {self._correlation.shape}."
            )

    def _by_series(self, value: Any) -> Any:
        """Give an argument the axis of time, if it has only a value for each series."""
        array, rank = as_argument(value), len(self.event_shape)
        if array.ndim >= rank:
            return array
        sizes = [1] * (rank - 1 - array.ndim) + list(array.shape)
        sizes.insert(rank + self._axis, 1)
        with jax.enable_x64(True):
            return array.reshape(sizes)

    @property
    def _steps(self) -> Shape:
        axes = enumerate(self.event_shape, -len(self.event_shape))
        return tuple(size - 1 if axis == self._axis else size for axis, size in axes)

    @property
    def _across(self) -> int:
        """The axis of a table that runs across the series."""
        return -3 - self._axis

    def _first_covariance(self) -> Any:
        """Return the covariance between the series at any one time, which is stationary."""
        phi = jnp.broadcast_to(jnp.ravel(self._phi), (self.event_shape[self._across],))
        spread = jnp.sqrt(1 - phi**2)
        return self._correlation * jnp.outer(spread, spread) / (1 - jnp.outer(phi, phi))

    def _half_logdet(self) -> Any:
        repeats = math.prod(self._steps) // max(self._phi.size, 1)
        half = -repeats * jnp.log((1 - self._phi) * (1 + self._phi)).sum() / 2
        if self._correlation is None:
            return half
        later = self._steps[self._axis] * _half_logdet(self._correlation)
        return half - later - _half_logdet(self._first_covariance())

    def _whitened(self, array: Any, after: int) -> Any:
        axis, phi = array.ndim + self._axis - after, _before(self._phi, after)
        first = lax.slice_in_dim(array, 0, 1, axis=axis)
        earlier = lax.slice_in_dim(array, 0, -1, axis=axis)
        later = lax.slice_in_dim(array, 1, None, axis=axis)
        innovations = (later - phi * earlier) / jnp.sqrt((1 - phi) * (1 + phi))
        if self._correlation is not None:
            across = array.ndim + self._across - after
            first = _times(_inverse_root(self._first_covariance()), first, across)
            innovations = _times(_inverse_root(self._correlation), innovations, across)
        return jnp.concatenate([first, innovations], axis)

    def _coloured(self, white: Any, after: int) -> Any:
        axis = white.ndim + self._axis - after
        first, innovations = jnp.split(white, [1], axis)
        if self._correlation is not None:
            across = white.ndim + self._across - after
            first = _times(jnp.linalg.cholesky(self._first_covariance()), first, across)
            innovations = _times(jnp.linalg.cholesky(self._correlation), innovations, across)
        phi = jnp.broadcast_to(_before(self._phi, after), innovations.shape)

        def step(last: Any, parts: Any) -> Any:
            value = parts[0] * last + jnp.sqrt(1 - parts[0] ** 2) * parts[1]
            return value, value

        by_time = [jnp.moveaxis(part, axis, 0) for part in (phi, innovations)]
        later = lax.scan(step, jnp.squeeze(first, axis), by_time)[1]
        return jnp.concatenate([first, jnp.moveaxis(later, 0, axis)], axis)

    def _variances(self) -> Any:
        if self._correlation is None:
            return jnp.ones(self.event_shape)
        return jnp.expand_dims(jnp.diagonal(self._correlation), self._axis)


class GMRF(Gaussian):
    """A Gaussian Markov random field: a normal vector with a sparse precision matrix.

    Parameters
    ----------
    precision : sparse matrix
        The inverse of the covariance. It may be calculated from sparse data and parameters. The
        density is NaN unless it is symmetric and positive definite.
    scale : float or array_like, default 1
        The field is multiplied by this, so its precision is ``precision / scale**2``.
    mean : float or array_like, default 0
        The mean of each value.

    Examples
    --------
    >>> from scipy import sparse
    >>> from sealjax.modelling import GMRF
    >>> precision = sparse.csr_array([[2.0, -1.0], [-1.0, 2.0]])
    >>> round(float(GMRF(precision).log_prob([1.0, 1.0])), 4)
    -2.2886
    """

    _traced = ("_scale", "_mean", "_precision")

    def __init__(self, precision: Any, *, scale: Any = 1.0, mean: Any = 0.0) -> None:
        _require_square("The precision of a GMRF", shape := np.shape(precision))
        if isinstance(precision, jax.Array):
            layout = SparseLayout(np.arange(precision.size), (shape[0], shape[1]))
            precision = SparseMatrix(layout, precision.ravel())
        self._precision = as_sparse(precision)
        sides = np.sign(self._precision.layout.rows - self._precision.layout.columns)
        if (sides > 0).any() != (sides < 0).any():
            raise DensityError(
                "The precision of a GMRF must be symmetric, but has entries on one side of its "
                "diagonal only. Give both triangles."
            )
        super().__init__(shape[:1], scale, mean)

    def _half_logdet(self) -> Any:
        return banded.half_logdet(self._precision)

    def _weighted(self, array: Any, after: int) -> Any:
        return self._precision._along(array, -1 - after)

    def _coloured(self, white: Any, after: int) -> Any:
        white = jnp.moveaxis(white, -1 - after, 0)
        drawn = banded.coloured(self._precision, white.reshape(len(white), -1))
        return jnp.moveaxis(drawn.reshape(white.shape), 0, -1 - after)

    def _variances(self) -> Any:
        return banded.variances(self._precision)


class _DenseFactor(Gaussian):
    """A factor of a separable product that is given by its covariance matrix."""

    _traced = ("_scale", "_mean", "_covariance")

    def __init__(self, covariance: Any) -> None:
        self._covariance = as_argument(covariance)
        _require_square("A covariance in Separable", self._covariance.shape)
        super().__init__(self._covariance.shape[:1], 1.0, 0.0)

    def _half_logdet(self) -> Any:
        return -_half_logdet(self._covariance)

    def _whitened(self, array: Any, after: int) -> Any:
        return _times(_inverse_root(self._covariance), array, array.ndim - 1 - after)

    def _coloured(self, white: Any, after: int) -> Any:
        return _times(jnp.linalg.cholesky(self._covariance), white, white.ndim - 1 - after)

    def _variances(self) -> Any:
        return jnp.diagonal(self._covariance)


def _as_factor(factor: Any) -> Gaussian:
    if isinstance(factor, Gaussian):
        if not isinstance(factor._mean, np.ndarray) or factor._mean.any() or factor.batch_shape:
            raise DensityError("A factor of Separable cannot have a mean. Give it to Separable.")
        return factor
    if isinstance(factor, SparseMatrix) or is_scipy_sparse(factor) or hasattr(factor, "log_prob"):
        raise DensityError(
            "Each factor of Separable is an AR1, a GMRF or a dense covariance matrix. For a sparse "
            "precision, write GMRF(precision)."
        )
    return _DenseFactor(factor)


class Separable(Gaussian):
    """A normal array whose covariance is the Kronecker product of one covariance for each axis.

    Parameters
    ----------
    *factors : AR1, GMRF, Separable or array_like
        One for each axis, from the first axis to the last. An array is a dense covariance matrix.
    scale : float or array_like, default 1
        The array is multiplied by this. It is the SD if each factor has a variance of 1.
    mean : float or array_like, default 0
        The mean of each value.

    Examples
    --------
    >>> from sealjax.modelling import AR1, Separable
    >>> Separable(AR1(0.8, 30), AR1(0.5, 10), scale=0.3).event_shape
    (30, 10)
    """

    _traced = ("_scale", "_mean", "_factors")

    def __init__(self, *factors: Any, scale: Any = 1.0, mean: Any = 0.0) -> None:
        if not factors:
            raise DensityError("Separable needs a factor for each axis.")
        self._factors = tuple(map(_as_factor, factors))
        shape = tuple(size for factor in self._factors for size in factor.event_shape)
        super().__init__(shape, scale, mean)

    def _placed(self, after: int) -> Iterator[tuple[Gaussian, int]]:
        """Yield each factor, with the number of axes that come after its own."""
        for factor in self._factors[::-1]:
            yield factor, after
            after += len(factor.event_shape)

    def _half_logdet(self) -> Any:
        size = math.prod(self.event_shape)
        return sum(
            size // math.prod(factor.event_shape) * factor._scaled_half_logdet()
            for factor in self._factors
        )

    def _whitened(self, array: Any, after: int) -> Any:
        for factor, later in self._placed(after):
            array = factor._whitened(array / _before(factor._scale, later), later)
        return array

    def _weighted(self, array: Any, after: int) -> Any:
        for factor, later in self._placed(after):
            array = factor._weighted(array, later)
        return array

    def _coloured(self, white: Any, after: int) -> Any:
        for factor, later in self._placed(after):
            white = factor._coloured(white, later) * _before(factor._scale, later)
        return white

    def _variances(self) -> Any:
        return math.prod(_before(factor.variance, later) for factor, later in self._placed(0))
