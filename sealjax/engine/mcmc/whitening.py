"""Coordinates in which a posterior is close to a standard normal.

The Hessian at the optimum takes out scales and correlations. That is not enough on a ridge that
bends and narrows, so the parameter that the others pin most tightly is measured from the ridge
itself, in units of its width there; both are polynomials fitted to optima along it. Bounds are met
by a soft clamp that is linear away from them, where a logit would bend the ridge again.

The map is one to one whatever the polynomials, so a poor fit costs only speed.
"""

from __future__ import annotations

from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sealjax.engine.backend.batching import run_one
from sealjax.engine.backend.runtime import jax, jnp
from sealjax.engine.derivatives import with_hessian
from sealjax.engine.laplace.marginal import effective_hessian
from sealjax.engine.laplace.mode import joint_hessian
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
# Beyond this many coordinates, tracing the ridge costs more than it is likely to save.
_MOST_TRACED = 150


class Whitening(NamedTuple):
    """Only `free` parameters move. `axes` place all but the `pinned` one, which follows them."""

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
    """1, then each offset, then their products: of all if they are few, or of those `bending`."""
    if len(offsets) > FEW_PARAMETERS:
        products = _terms(offsets[nonlinear], (), library)[_NONLINEAR + 1 :]
        return library.concatenate([library.ones(1), offsets, products])
    terms: dict[tuple[int, ...], Any] = {(): 0 * offsets[0] + 1}
    for order in range(1, _RIDGE_DEGREE + 1):
        for factors in combinations_with_replacement(range(len(offsets)), order):
            terms[factors] = terms[factors[:-1]] * offsets[factors[-1]]
    return library.stack(list(terms.values()))


def _clamped(y: Array, transform: Whitening) -> tuple[Array, Array]:
    """The point, and the log of the clamp's slope."""
    above, beyond = (
        (y - transform.lower) / transform.softness,
        (y - transform.upper) / transform.softness,
    )
    point = y + transform.softness * (jax.nn.softplus(-above) - jax.nn.softplus(beyond))
    log_jacobian = jax.nn.log_sigmoid(above) + jax.nn.log_sigmoid(-beyond)
    return jnp.where(transform.free, point, transform.centre), log_jacobian


def to_solver_point(z: Array, transform: Whitening) -> tuple[Array, Array]:
    """The point in solver coordinates, and the log of the map's Jacobian up to a constant."""
    y = transform.centre + (transform.axes * z).sum(axis=1)
    offsets = jnp.where(
        transform.dependent, 0, (_clamped(y, transform)[0] - transform.centre) / transform.se
    )
    terms = _terms(offsets, transform.nonlinear, jnp)
    log_width = (transform.log_width * terms[: len(z) + 1]).sum()
    on_ridge = transform.centre + (transform.ridge * terms).sum() + jnp.exp(log_width) * z
    point, log_jacobian = _clamped(jnp.where(transform.dependent, on_ridge, y), transform)
    # A fixed parameter's coordinate is a standard normal that touches nothing.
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
    # Against a bound the density falls by its slope, as well as by its curvature.
    hessian = hessian + np.diag(np.pad(~optimum.free, effects) * gradient**2)
    hessian = np.where(free & free[:, None], hessian, np.eye(len(free)))
    unit = 1 / np.sqrt(np.abs(hessian.diagonal()))
    eigenvalues, vectors = np.linalg.eigh(hessian * unit * unit[:, None])
    correlated = (vectors / np.abs(eigenvalues)) @ vectors.T
    se = unit * np.sqrt(correlated.diagonal())
    # Bounds would fold the ridge, so a parameter that is far from them is preferred.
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
    """The pinned parameter's best value and its variance, with all else as in `point`."""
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
