"""Descend within bounds by BFGS, from a good guess at the inverse Hessian.

L-BFGS-B cannot start from such a guess. With the inverse Hessian of a similar fit, a few dozen
gradients do what takes it a thousand.
"""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module

import numpy as np

from sealjax.engine.optimize.optimum import rounding
from sealjax.engine.parameters import Floats

_SETTLED_DECREMENT = 1e-13
# The objective must fall by this share of what its gradient promises.
_ENOUGH = 1e-4
_MOST_HALVINGS = 30
# No coordinate moves further than this in one step, so that an exponential cannot overflow.
_LONGEST_STEP = 2.0


def _direction(inverse: Floats, newton: Floats, inward: Floats) -> Floats:
    """Return the best step that goes through no bound, given the free `newton` step.

    `inward` is 1 for a coordinate on its lower bound, -1 for one on its upper bound, and else 0.
    """
    if not (newton * inward < 0).any():
        return newton
    # Each bound pushes inwards or not at all, so the pushes are a non-negative least squares fit.
    at = np.flatnonzero(inward)
    columns = inverse[:, at] * inward[at]
    root = np.linalg.cholesky(columns[at] * inward[at, None])
    wanted = -np.linalg.solve(root, (newton * inward)[at])
    pushes = import_module("scipy.optimize").nnls(root.T, wanted)[0]
    direction: Floats = newton + columns @ pushes
    direction[at[(pushes > 0) | ((direction * inward)[at] < 0)]] = 0.0
    return direction


def descend(
    evaluate: Callable[[Floats], tuple[float, Floats]],
    point: Floats,
    inverse: Floats,
    box: tuple[Floats, Floats],
    steps: int,
) -> tuple[Floats, bool]:
    """Take steps downhill, until the objective no longer falls or the steps are used up.

    Parameters
    ----------
    evaluate : callable
        Returns the objective and its gradient at a point.
    point : ndarray
        The start, which must be within the bounds.
    inverse : ndarray
        The guess at the inverse Hessian. The row and column of a fixed coordinate are 0, and the
        rest is positive definite.
    box : tuple of ndarray
        The lower and the upper bounds.
    steps : int
        The largest number of steps.

    Returns
    -------
    tuple
        The point that was reached, and whether it seems to be a minimum.
    """
    blas, (lower, upper) = import_module("scipy.linalg.blas"), box
    inverse = np.array(inverse.T, order="F")
    value, gradient = evaluate(point)
    newton = -inverse @ gradient
    for _ in range(steps):
        try:
            direction = _direction(inverse, newton, 1.0 * (point <= lower) - (point >= upper))
        except (np.linalg.LinAlgError, ValueError):  # Rounding has spoiled the inverse.
            return point, False
        decrement = -float(direction @ gradient)
        if not decrement > _SETTLED_DECREMENT:
            return point, decrement > -_SETTLED_DECREMENT
        ends = np.where(direction > 0, upper, lower)
        room = np.divide(
            ends - point, direction, out=np.full(len(ends), np.inf), where=direction != 0
        )
        length = min(1.0, room.min(), _LONGEST_STEP / np.abs(direction).max())
        for _ in range(_MOST_HALVINGS):
            trial = np.where(room <= length, ends, point + length * direction)
            there, trial_gradient = evaluate(trial)
            rise = there - value
            if rise <= rounding(value) - _ENOUGH * length * decrement:
                break
            # The step goes to the bottom of a parabola through what is known, within limits.
            bottom = length * decrement / (2 * (rise + length * decrement)) if rise < np.inf else 0
            length *= min(max(bottom, 0.1), 0.5)
        else:
            return point, False
        step, change = trial - point, trial_gradient - gradient
        point, value, gradient = trial, there, trial_gradient
        before, newton = newton, -inverse @ gradient
        if (curvature := float(step @ change)) > 1e-8 * length**2 * decrement:
            image = before - newton
            other = ((1 + image @ change / curvature) / 2 * step - image) / curvature
            pair = np.array([step, other])
            inverse = blas.dgemm(1.0, pair.T, pair[::-1], 1.0, inverse, overwrite_c=True)
            newton -= step * (other @ gradient) + other * (step @ gradient)
    return point, False
