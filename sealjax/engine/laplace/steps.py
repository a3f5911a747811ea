"""The rules by which a fit descends Laplace's approximation, for one fit or for many at once.

Every array may have the fits on its first axis. No fit's result depends on another's.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sealjax.engine.laplace.mode import TIGHT
from sealjax.engine.optimize.optimum import SMALLEST_EIGENVALUE
from sealjax.engine.parameters import Floats, Mask

Box = tuple[Floats, Floats]

# A fit stops below this Newton decrement, if that of its mode is below the second number.
TOLERANCE, EXACT_MODE = 1e-12, 1e-9
ITERATIONS = 100
STEP_LENGTHS = 0.3 ** np.arange(12)
# During the search, the tolerance for the mode is this share of the remaining Newton decrement, and
# is never larger than this number.
LOOSE = 1e-3
# These two distances are in standard errors, with the other parameters held fixed.
CENTRAL_STEP = 3e-4
_NEAR_BOUND = 0.05
_RECOMPUTE_EVERY = 12


def times(matrix: Floats, vector: Floats) -> Floats:
    """Multiply a `matrix` by a `vector`, with rounding that the number of fits cannot change."""
    product: Floats = np.multiply(matrix, vector[..., None, :], order="C").sum(axis=-1)
    return product


def dot(left: Floats, right: Floats) -> Any:
    """Return the dot product of the vectors `left` and `right`, rounded as `times` does."""
    return np.multiply(left, right, order="C").sum(axis=-1)


def _outer(left: Any, right: Any) -> Any:
    return left[..., :, None] * right[..., None, :]


def units(hessian: Floats) -> Floats:
    """Return the scale of each parameter that gives the `hessian` a unit diagonal."""
    diagonal = np.abs(hessian.diagonal(0, -2, -1))
    return np.where(diagonal > 1e-200, np.maximum(diagonal, 1e-200) ** -0.5, 1.0)


def free_of(x: Floats, gradient: Floats, box: Box) -> Mask:
    """Mark the parameters `x` that the `box` does not stop from moving against the `gradient`."""
    active: Mask = ((x <= box[0]) & (gradient >= 0)) | ((x >= box[1]) & (gradient <= 0))
    return ~active


def mode_tolerance(decrement: Any, loosest: float = LOOSE) -> Any:
    """Return the tolerance for the mode after a step of this `decrement`, at most the `loosest`."""
    return np.clip(LOOSE * decrement, TIGHT, loosest)


def is_due(iteration: Any, count: int) -> Any:
    """Tell whether a fit of `count` parameters computes its Hessian afresh in this `iteration`."""
    return iteration % max(_RECOMPUTE_EVERY, 2 * count) == 0


def newton_step(
    x: Floats, gradient: Floats, hessian: Floats, box: Box, logged: Mask
) -> tuple[Floats, Any, Any]:
    """Work out the next step, which stays within the bounds.

    Parameters
    ----------
    x : ndarray
        The parameters, in solver coordinates.
    gradient, hessian : ndarray
        The derivatives of the marginal objective.
    box : tuple of ndarray
        The lower and upper bounds.
    logged : ndarray
        A mask of the parameters that are on a log scale.

    Returns
    -------
    tuple
        The step, the Newton decrement, and whether the Hessian is positive definite.
    """
    (lower, upper), unit = box, units(hessian)
    scaled, identity = hessian * _outer(unit, unit), np.eye(x.shape[-1])

    def newton(free: Mask) -> tuple[Floats, Any]:
        eigenvalues, vectors = np.linalg.eigh(np.where(_outer(free, free), scaled, identity))
        size = np.maximum(np.abs(eigenvalues), SMALLEST_EIGENVALUE)
        step = -times(vectors, times(vectors.swapaxes(-1, -2), gradient * unit * free) / size)
        return step * unit * free, (eigenvalues > SMALLEST_EIGENVALUE).all(axis=-1)

    free = free_of(x, gradient, box)
    step, definite = newton(free)
    decrement = -dot(step, gradient)
    while (outward := ((x <= lower) & (step < 0)) | ((x >= upper) & (step > 0))).any():
        free &= ~outward
        step, _ = newton(free)
    # A variance of 0 is a stationary point, where the search could get stuck. So a step reaches a
    # bound only if it starts close to that bound.
    room = np.where(step < 0, x - lower, upper - x)
    room *= np.where(room < _NEAR_BOUND * unit, 1 + 1e-9, 0.8)
    room = np.minimum(room, np.where(logged, 1, 2 * np.maximum(np.abs(x), 1)))
    shares = np.divide(room, np.abs(step), out=np.ones_like(step), where=np.abs(step) > room)
    return step * shares.min(axis=-1, initial=1.0, keepdims=True), decrement, definite


def secant(
    approximation: Floats, exact: Floats, step: Floats, change: Floats, noise: Any
) -> Floats:
    """Apply the symmetric rank-one update, which suits a Hessian that may be indefinite.

    Parameters
    ----------
    approximation : ndarray
        The approximation to the Hessian of half the log determinant.
    exact : ndarray
        The rest of the marginal objective's Hessian.
    step : ndarray
        The step that was taken.
    change : ndarray
        The change that it made in the gradient of half the log determinant.
    noise : float or ndarray
        The sum of the Newton decrements of the modes at the two ends of the step.

    Returns
    -------
    ndarray
        The new approximation.
    """
    unit, error = units(exact + approximation), change - times(approximation, step)
    along, length = dot(error, step), np.sqrt(dot(step / unit, step / unit))
    is_clear = np.abs(along) > 1e-2 * length * np.sqrt(dot(error * unit, error * unit))
    divisor = np.where(is_clear & (length >= np.sqrt(noise)), along, np.inf)
    updated: Floats = approximation + _outer(error, error) / divisor[..., None, None]
    return updated


def spacings(x: Floats, hessian: Floats, box: Box, distance: float) -> Floats:
    """Return how far to move each parameter for a difference. It is 0 if one cannot move.

    Parameters
    ----------
    x : ndarray
        The parameters, in solver coordinates.
    hessian : ndarray
        An approximation to the marginal objective's Hessian.
    box : tuple of ndarray
        The lower and upper bounds.
    distance : float
        The distance that is wanted, in standard errors with the other parameters held fixed.

    Returns
    -------
    ndarray
        The distances, in solver coordinates.
    """
    # If the Hessian's diagonal is almost 0, the parameter's own size is used as its scale.
    spacing = distance * np.minimum(units(hessian), np.maximum(np.abs(x), 1))
    # A parameter on a bound has room on one side only, and its difference is one-sided.
    room = np.minimum(x - box[0], box[1] - x)
    spacing = np.minimum(spacing, np.where(room > 0, room, box[1] - box[0]) / 2)
    return np.where(x + spacing > x, spacing, 0.0)


def symmetrised(rows: Floats, exact: Floats, x: Floats, box: Box) -> tuple[Floats, Any]:
    """Make the Hessian of half the log determinant from differences of its gradient.

    Parameters
    ----------
    rows : ndarray
        The differences, with a row for each parameter.
    exact : ndarray
        The rest of the marginal objective's Hessian.
    x : ndarray
        The parameters, in solver coordinates.
    box : tuple of ndarray
        The lower and upper bounds.

    Returns
    -------
    tuple
        The Hessian, and the largest asymmetry of the differences. That is measured with the whole
        Hessian scaled to a unit diagonal.
    """
    hessian = (rows + rows.swapaxes(-1, -2)) / 2
    unit = units(exact + np.nan_to_num(hessian))
    # The coarser differences at a bound only have to tell a minimum from a maximum.
    inside = (box[0] < x) & (x < box[1])
    hessian = np.where(_outer(inside, inside), hessian, np.nan_to_num(hessian))
    error = np.where(_outer(inside, inside), rows - hessian, 0.0)
    return hessian, np.abs(error * _outer(unit, unit)).max(axis=(-2, -1), initial=0.0)
