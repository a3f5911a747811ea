"""The Hessian of many random effects as a band, and its elimination, for a block of fits.

A single fit leaves its band to LAPACK. Here it is eliminated inside the kernel, so that the fits of
a block share each step, on any device. Row j of a band holds column j from the diagonal down.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.laplace.joint import split_objective
from sealjax.engine.laplace.sparse_joint import SparseJointObjective
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs, Problem
from sealjax.engine.sparse.band import BandElimination
from sealjax.engine.sparse.probing import generic_numbers

if TYPE_CHECKING:
    from jax import Array

# The inputs that describe the band. SOURCES are its entries' places in the compressed Hessian.
SOURCES, _DIRECTIONS = "band sources", "band directions"
_ORDER, _POSITION = "band order", "band position"

# A fit that has more derivatives than this, or a wider band, fills the processor by itself.
_MOST_NUMBERS, _WIDEST = 100_000, 16
_AGREEMENT = 1e-8


def band_inputs(problem: Problem, point: Floats, inputs: Inputs) -> dict[str, Any] | None:
    """Describe the band of a problem's Hessian to the kernels.

    Parameters
    ----------
    problem : Problem
        The problem, which has random effects.
    point : ndarray
        A point near which the fits will be.
    inputs : dict
        The inputs that the fits share.

    Returns
    -------
    dict or None
        More inputs, or None if the fits are better made one by one.
    """
    if not problem.has_many_effects(inputs):
        return None
    if (local := SparseJointObjective(problem, inputs).at(point)) is None:
        return None
    colouring = local.hessian.colouring
    band, size = colouring.pattern.elimination, colouring.pattern.size
    is_narrow = isinstance(band, BandElimination) and band.width <= _WIDEST
    numbers = max(map(np.size, inputs.values())) * (colouring.count + len(problem.names))
    if not is_narrow or numbers > _MOST_NUMBERS:
        return None
    sources = np.full((size, band.width + 1), -1)
    sources.ravel()[band.places] = colouring.sources
    colours = colouring.colours == np.arange(colouring.count)[:, None]
    directions = np.vstack([colours, generic_numbers(size)])
    order, position = (np.arange(size)[places] for places in (band.order, band.position))
    return {SOURCES: sources, _DIRECTIONS: directions, _ORDER: order, _POSITION: position}


def _times(band: Array, vector: Array) -> Any:
    size, product = len(vector), band[:, 0] * vector
    for offset in range(1, band.shape[1]):
        entries = band[: size - offset, offset]
        product += jnp.pad(entries * vector[offset:], (0, offset))
        product += jnp.pad(entries * vector[: size - offset], (offset, 0))
    return product


def derivatives(problem: Problem, inputs: Inputs, parameters: Array, effects: Array) -> Any:
    """Return the joint objective, with its gradient and its band in the `effects`.

    The band is NaN if the `problem`, with these `inputs` and `parameters`, has entries outside it.
    """
    objective = jax.value_and_grad(partial(split_objective(problem, inputs), parameters))
    (value, gradient), (_, products) = jax.vmap(
        lambda along: jax.jvp(objective, (effects,), (along,)), out_axes=(None, 0)
    )(inputs[_DIRECTIONS])
    band = jnp.where(inputs[SOURCES] < 0, 0.0, products.ravel()[inputs[SOURCES]])
    vector, right = inputs[_DIRECTIONS][-1][inputs[_ORDER]], products[-1][inputs[_ORDER]]
    agrees = jnp.abs(_times(band, vector) - right) <= _AGREEMENT * _times(jnp.abs(band), vector)
    return value, gradient, jnp.where(agrees.all(), band, jnp.nan)


def _shifted(array: Array, axes: int) -> Array:
    """Move a window one place along the diagonal, with zeros for what comes into it."""
    rest = array[(slice(1, None),) * axes]
    return jnp.pad(rest, [(0, 1)] * axes + [(0, 0)] * (array.ndim - axes))


def eliminate(inputs: Inputs, band: Array, border: Array) -> tuple[Array, ...]:
    """Eliminate the band by L D L', and take its inverse within the band by Takahashi's equations.

    Parameters
    ----------
    inputs : dict
        The inputs, which give the order of the effects in the band.
    band : Array
        The Hessian H. From the first pivot that is not positive, its diagonal is raised.
    border : Array
        Some vectors, as rows.

    Returns
    -------
    tuple of Array
        The inverse as a band, with each entry counted for both halves; `border` times the inverse;
        that times the transposed `border`; half the log determinant; and whether H is definite.
    """
    places, given = inputs[_ORDER], band.shape[1]
    band = jnp.pad(band, [(0, 0), (0, max(2 - given, 0))])
    width, extra = band.shape[1] - 1, len(border)

    def forwards(carried: Any, row: Any) -> Any:
        (removed, known, definite), (entries, right) = carried, row
        column, right = entries - jnp.pad(removed[0], (0, 1)), right - known[0]
        definite &= column[0] > 0
        pivot = jnp.where(definite, column[0], jnp.abs(column[0]) + jnp.abs(entries).sum())
        ratios = column[1:] / pivot
        removed = _shifted(removed, 2) + ratios[:, None] * column[1:]
        known = _shifted(known, 1) + ratios[:, None] * right
        return (removed, known, definite), (pivot, ratios, right)

    def backwards(carried: Any, row: Any) -> Any:
        (inverse, later), (pivot, ratios, right) = carried, row
        below = -jnp.sum(inverse * ratios, axis=1)
        column = jnp.append(1 / pivot - jnp.sum(ratios * below), below)
        solved = right / pivot - jnp.sum(ratios[:, None] * later, axis=0)
        lower = jnp.hstack([column[1:-1, None], inverse[:-1, :-1]])
        window = jnp.vstack([column[:-1], lower]), jnp.vstack([solved, later[:-1]])
        return window, (column, solved)

    empty = jnp.zeros((width, width)), jnp.zeros((width, extra))
    (*_, definite), rows = lax.scan(forwards, (*empty, jnp.array(True)), (band, border.T[places]))
    inverse, ordered = lax.scan(backwards, empty, rows, reverse=True)[1]
    solved = ordered[inputs[_POSITION]].T
    both_halves = inverse[:, :given] * np.where(np.arange(given), 2.0, 1.0)
    removed = jnp.sum(solved[:, None] * border, axis=-1)
    return both_halves, solved, removed, jnp.sum(jnp.log(rows[0])) / 2, definite
