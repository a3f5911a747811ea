"""Find coordinates in which a posterior is close to a standard normal distribution.

The Hessian at the optimum removes scales and correlations. That is not enough if the posterior has
a ridge that curves and narrows. So one parameter, the one that the others determine most tightly,
is treated as dependent. It is measured from the ridge, in units of the ridge's width at that place.
The position and the width of the ridge are polynomials, fitted to optima along it.

Bounds are enforced by a soft clamp, which is linear away from the bounds. A logit transform would
curve the ridge again.

The transform is one to one for any polynomials, so a poor fit of them only makes sampling slower.
"""

from __future__ import annotations

from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sealjax.engine.backend.batching import run_one
from sealjax.engine.backend.runtime import jax, jnp
from sealjax.engine.derivatives import with_hessian
from sealjax.engine.laplace.joint import joint_hessian
from sealjax.engine.laplace.marginal import effective_hessian
from sealjax.engine.mcmc.sampling import Density, Target
from sealjax.engine.optimize.minimise import minimise, quickest_solver
from sealjax.engine.optimize.optimum import Optimum
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import FEW_PARAMETERS, Inputs, Problem

if TYPE_CHECKING:
    from jax import Array

_SOFTNESS_IN_SES = 0.5
_FAR_IN_SES = 1e4
_RIDGE_DEGREE = 3
_NONLINEAR = 3
_POINTS_PER_TERM = 4
_RIDGE_SPREAD = 1.8
_HIGHEST_RISE = 15.0
_NEWTON_STEPS = 10
# With more coordinates than this, fitting the ridge's polynomials costs more time than it is likely
# to save.
_MOST_TRACED = 150


class Whitening(NamedTuple):
    """The transform from whitened coordinates to solver coordinates.

    Parameters
    ----------
    centre : ndarray
        The optimum.
    se : ndarray
        The standard error of each coordinate.
    axes : ndarray
        The linear transform for all coordinates except the dependent one.
    lower : ndarray
        The lower bounds.
    upper : ndarray
        The upper bounds.
    softness : ndarray
        For each coordinate, the distance over which the clamp at a bound takes effect.
    free : ndarray
        A mask of the coordinates that can move.
    dependent : ndarray
        A mask of the one coordinate that is measured from the ridge.
    ridge : ndarray
        The coefficients of the polynomial for the ridge's position.
    log_width : ndarray
        The coefficients of the polynomial for the logarithm of the ridge's width.
    nonlinear : ndarray
        If there are many coordinates, the indices of those that have nonlinear terms.
    """

    centre: Floats
    se: Floats
    axes: Floats
    lower: Floats
    upper: Floats
    softness: Floats
    free: Mask
    dependent: Mask
    ridge: Floats
    log_width: Floats
    nonlinear: NDArray[np.intp]


def _terms(offsets: Any, nonlinear: Any, library: Any = np) -> Any:
    """Return the terms of the ridge's polynomial: 1, each offset, and then their products.

    If there are many offsets, only those listed in `nonlinear` are used in the products.
    """
    if len(offsets) > FEW_PARAMETERS:
        products = _terms(offsets[nonlinear], (), library)[_NONLINEAR + 1 :]
        return library.concatenate([library.ones(1), offsets, products])
    terms: dict[tuple[int, ...], Any] = {(): 0 * offsets[0] + 1}
    for order in range(1, _RIDGE_DEGREE + 1):
        for factors in combinations_with_replacement(range(len(offsets)), order):
            terms[factors] = terms[factors[:-1]] * offsets[factors[-1]]
    return library.stack(list(terms.values()))


def soft_clamp(y: Array, lower: Any, upper: Any, softness: Any) -> tuple[Array, Array]:
    """Return `y` clamped from `lower` to `upper`, and the log derivative up to a constant.

    The bounds must be finite. The clamp takes effect within about `softness` of them.
    """
    above, beyond = (y - lower) / softness, (y - upper) / softness
    point = y + softness * (jax.nn.softplus(-above) - jax.nn.softplus(beyond))
    return point, jax.nn.log_sigmoid(above) + jax.nn.log_sigmoid(-beyond)


def _clamped(y: Array, transform: Whitening) -> tuple[Array, Array]:
    point, log_jacobian = soft_clamp(y, transform.lower, transform.upper, transform.softness)
    return jnp.where(transform.free, point, transform.centre), log_jacobian


def to_solver_point(z: Array, transform: Whitening) -> tuple[Array, Array]:
    """Convert a point from whitened coordinates to solver coordinates.

    Parameters
    ----------
    z : Array
        The point in whitened coordinates.
    transform : Whitening
        The transform.

    Returns
    -------
    tuple of Array
        The point in solver coordinates, and the log Jacobian determinant up to a constant.
    """
    y = transform.centre + (transform.axes * z).sum(axis=1)
    offsets = jnp.where(
        transform.dependent, 0, (_clamped(y, transform)[0] - transform.centre) / transform.se
    )
    terms = _terms(offsets, transform.nonlinear, jnp)
    log_width = (transform.log_width * terms[: len(z) + 1]).sum()
    on_ridge = transform.centre + (transform.ridge * terms).sum() + jnp.exp(log_width) * z
    point, log_jacobian = _clamped(jnp.where(transform.dependent, on_ridge, y), transform)
    # The coordinate of a fixed parameter is sampled as a standard normal, and affects nothing.
    return point, jnp.where(transform.free, log_jacobian, -z * z / 2).sum() + log_width


def _from_hessian(problem: Problem, optimum: Optimum, inputs: Inputs) -> Whitening:
    if problem.random:
        _, gradient, hessian = effective_hessian(problem, optimum.point, inputs)
    else:
        _, gradient, hessian = run_one(with_hessian, problem, optimum.point, inputs)
    centre, effects = optimum.point[: len(gradient)], (0, len(gradient) - len(problem.names))
    lower, upper = problem.box(inputs)
    lower = np.pad(lower, effects, constant_values=-np.inf)
    upper = np.pad(upper, effects, constant_values=np.inf)
    free, logged = lower < upper, np.pad(problem.logged, effects)
    # At a bound the gradient is not 0, so it narrows the density, as the Hessian does.
    hessian = hessian + np.diag(np.pad(~optimum.free, effects) * gradient**2)
    hessian = np.where(free & free[:, None], hessian, np.eye(len(free)))
    unit = 1 / np.sqrt(np.abs(hessian.diagonal()))
    eigenvalues, vectors = np.linalg.eigh(hessian * unit * unit[:, None])
    correlated = (vectors / np.abs(eigenvalues)) @ vectors.T
    se = unit * np.sqrt(correlated.diagonal())
    # A bound would put a corner in the ridge, so the dependent parameter should be far from its
    # bounds.
    room = np.minimum(centre - lower, upper - centre) / se
    at = int(np.where(free, np.log(se / unit) + 100 * logged * (room > 3), -1).argmax())
    dependent = np.arange(len(free)) == at
    others = np.where(dependent | dependent[:, None], np.eye(len(free)), correlated)

    coupling = np.where(dependent | ~free, -1, np.abs(hessian[at]) * se)
    nonlinear = np.resize(np.argsort(-coupling[: len(problem.names)]), _NONLINEAR)
    ridge, log_width = np.zeros(len(_terms(se, nonlinear))), np.zeros(len(free) + 1)
    ridge[1 : len(free) + 1] = np.where(dependent, 0, -hessian[at] * se * unit[at] ** 2)
    log_width[0] = np.log(unit[at])
    lower = np.maximum(lower, centre - _FAR_IN_SES * se)
    upper = np.where(free, np.minimum(upper, centre + _FAR_IN_SES * se), lower + 1)
    softness = np.minimum(_SOFTNESS_IN_SES * np.where(dependent, unit, se), (upper - lower) / 8)
    axes = np.linalg.cholesky(others) * unit[:, None]
    return Whitening(
        centre, se, axes, lower, upper, softness, free, dependent, ridge, log_width, nonlinear
    )


def _conditional_optimum(
    problem: Problem, point: Floats, at: int, inputs: Inputs, highest: float
) -> tuple[float, float] | None:
    """Return the optimum and variance of coordinate `at`, with the others held at `point`."""
    if problem.random:
        return _joint_optimum(problem, point, at, inputs)
    start, dependent = problem.to_natural(point, inputs), np.arange(len(point)) == at
    held = {side: np.where(dependent, inputs[side], start) for side in ("lower", "upper")}
    found = minimise(problem, start, {**inputs, **held}, quickest_solver(problem))
    good = found.converged and found.free[at] and found.value < highest
    return (found.point[at], found.covariance[at, at]) if good else None


def _joint_optimum(
    problem: Problem, point: Floats, at: int, inputs: Inputs
) -> tuple[float, float] | None:
    for _ in range(_NEWTON_STEPS):
        _, gradient, hessian = joint_hessian(problem)(point, inputs)
        first, second = float(gradient[at]), float(hessian[at, at])
        if not 0 < second < np.inf:
            return None
        point[at] -= first / second
        if abs(first) < 0.1 * second**0.5:
            return point[at], 1 / second
    return None


def whitening(problem: Problem, optimum: Optimum, inputs: Inputs) -> Whitening:
    """Build the transform in whose coordinates a fit's posterior is nearly standard normal.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    optimum : Optimum
        The optimum of the fit.
    inputs : dict
        The data, bounds and priors.

    Returns
    -------
    Whitening
        The transform. It follows only a straight ridge if the problem is large, or if too few
        optima along the ridge were found.
    """
    transform = _from_hessian(problem, optimum, inputs)
    size, at = len(transform.centre), int(transform.dependent.argmax())
    if size > (_MOST_TRACED if problem.random else FEW_PARAMETERS):
        return transform
    count = len(problem.names)
    spread = np.where(np.arange(size) < count, _RIDGE_SPREAD, 1.0)
    random, rows = np.random.default_rng(0), []
    for z in spread * random.standard_normal((_POINTS_PER_TERM * len(transform.ridge), size)):
        point = transform.centre + transform.axes @ z
        point[:count] = np.clip(point[:count], *problem.box(inputs))
        terms = _terms(
            np.where(transform.dependent, 0, (point - transform.centre) / transform.se),
            transform.nonlinear,
        )
        point[at] = transform.centre[at] + transform.ridge @ terms
        if found := _conditional_optimum(problem, point, at, inputs, optimum.value + _HIGHEST_RISE):
            rows.append([*terms, found[0] - transform.centre[at], found[1]])
    if len(rows) < 2 * len(transform.ridge):
        return transform
    table = np.array(rows)
    terms, offsets, width = table[:, :-2], table[:, -2], np.sqrt(table[:, -1])
    return transform._replace(
        ridge=np.linalg.lstsq(terms / width[:, None], offsets / width)[0],
        log_width=np.linalg.lstsq(terms[:, : size + 1], np.log(width))[0],
    )


def _log_density(problem: Problem, z: Array, data: tuple[Whitening, Inputs]) -> tuple[Array, Array]:
    transform, inputs = data
    point, log_jacobian = to_solver_point(z, transform)
    from_logs = jnp.where(problem.logged, point[: len(problem.names)], 0).sum()
    return log_jacobian + from_logs - problem.objective_at(point, inputs), point


def whitened_target(problem: Problem, optimum: Optimum, inputs: Inputs) -> Target:
    """Return a posterior in the coordinates that `whitening` gives for the same arguments."""
    transform = whitening(problem, optimum, inputs)
    start = np.zeros(len(transform.centre))
    return Target(Density(problem, _log_density), (transform, inputs), start)
