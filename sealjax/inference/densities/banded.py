"""The log determinant, variances and draws of a sparse precision, in JAX's own operations.

In the order of its `BandLayout`, the matrix is block tridiagonal, and one loop over the blocks
factors it. For n rows and blocks of b, that takes about n b**2 operations and 2 n b numbers.

The gradient of the log determinant is the inverse Z, at the matrix's entries. A loop back over the
blocks gives that. Its change, -Z dQ Z, takes two more loops that only multiply matrices. This is
several times as fast as differentiating the Cholesky factor.

Every result is NaN unless the matrix is symmetric and positive definite.
"""

from __future__ import annotations

from functools import cache, partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.tracing.sparse_data import SparseLayout, SparseMatrix, summed, taken
from sealjax.inference.densities.band_layout import BandLayout, band_layout

_ASYMMETRY = 1e-8
_LARGEST_PLAIN_BLOCK = 24


class _BandCholesky(NamedTuple):
    """The factor's `diagonal` blocks, and those `below`. `one` is NaN for a matrix that is bad."""

    diagonal: Any
    below: Any
    one: Any
    half_logdet: Any


class _BandInverse(NamedTuple):
    """The parts of the inverse Z, by block.

    If S is what is left of a diagonal block when those before it are eliminated, and B is the block
    below it, then `own` is the inverse of S, and `gain` is B times that. `later` is Z's next
    diagonal block, and `carried` is `later` times `gain`, which is minus Z's block below.
    """

    own: Any
    gain: Any
    later: Any
    carried: Any


def _diagonals(blocks: Any) -> Any:
    return jnp.where(jnp.eye(blocks.shape[-1], dtype=bool), blocks, 0.0).sum(axis=-1)


def _solve(factor: Any, right: Any, **options: bool) -> Any:
    return lax.linalg.triangular_solve(factor, right, lower=True, **options)


def _blocks(band: BandLayout, values: Any) -> tuple[Any, Any]:
    """Return the diagonal blocks of the matrix's symmetric part, and the blocks below them."""
    shape = band.count, 2, band.size, band.size
    halves = summed(values / 2, band.places, int(np.prod(shape))).reshape(shape)
    return halves[:, 0] + halves[:, 0].mT, halves[:, 1]


def _entries(band: BandLayout, diagonal: Any, below: Any) -> Any:
    return taken(jnp.stack([diagonal, below], axis=1).ravel(), band.places)


def _cholesky(band: BandLayout, values: Any) -> _BandCholesky:
    length, identity = len(band.position), jnp.eye(band.size)
    diagonal, below = _blocks(band, values)
    # The last block is filled up with the identity, which changes nothing.
    is_spare = jnp.arange(band.count * band.size).reshape(band.count, -1, 1) >= length
    diagonal += is_spare * identity

    def step(eliminated: Any, blocks: Any) -> Any:
        factor = lax.linalg.cholesky(blocks[0] - eliminated, symmetrize_input=False)
        under = _solve(factor, blocks[1], transpose_a=True)
        return under @ under.T, (factor, under, _diagonals(factor))

    _, (factors, under, pivots) = lax.scan(step, 0 * identity, (diagonal, below))
    # Rounding may leave a singular matrix with a pivot that is tiny but positive.
    is_definite = (pivots**2 > length * np.finfo(float).eps * _diagonals(diagonal)).all()
    gaps = jnp.abs(values - taken(jnp.append(values, 0.0), band.mirror))
    is_symmetric = (gaps <= _ASYMMETRY * jnp.abs(values).max(initial=0.0)).all()
    one = jnp.where(is_definite & is_symmetric, 1.0, jnp.nan)
    return _BandCholesky(factors, under, one, one * jnp.log(pivots).sum())


def _inverse(factor: _BandCholesky) -> tuple[Any, _BandInverse]:
    """Return the diagonal blocks of the inverse, and its parts."""
    identity = jnp.eye(factor.diagonal.shape[-1])

    def step(later: Any, blocks: Any) -> Any:
        root = _solve(blocks[0], identity, left_side=True)
        own, gain = root.T @ root, blocks[1] @ root
        carried = later @ gain
        diagonal = own + gain.T @ carried
        return diagonal, (diagonal, _BandInverse(own, gain, later, carried))

    _, (diagonals, parts) = lax.scan(
        step, 0 * identity, (factor.diagonal, factor.below), reverse=True
    )
    return diagonals, parts


def _by_library(block: Any) -> Any:
    """Return a `block` as it is, in a way that keeps the products in its loop fast.

    XLA compiles a loop as one kernel unless it calls a library, and large products in such a kernel
    take ten times as long. So this multiplies by a 1 that comes from LAPACK.
    """
    if len(block) <= _LARGEST_PLAIN_BLOCK:
        return block
    return block * lax.linalg.cholesky(1 + 0 * lax.stop_gradient(block[:1, :1]))


def _inverse_change(change: Any, *arrays: Any, layout: SparseLayout) -> Any:
    """Return the change in the inverse at the matrix's entries, for a `change` in those entries."""
    band, parts = band_layout(layout), _BandInverse(*arrays)
    zeros = jnp.zeros((band.size, band.size))

    def forward(eliminated: Any, blocks: Any) -> Any:
        diagonal, below, own, gain = blocks
        own, left = _by_library(own), diagonal - eliminated
        rest = below - gain @ left
        half = (below + rest) @ gain.T / 2
        return half + half.T, (-own @ left @ own, rest @ own)

    def backward(later: Any, blocks: Any) -> Any:
        (own, gain), part = blocks
        carried = later @ part.gain + _by_library(part.later) @ gain
        diagonal = own + gain.T @ part.carried + part.gain.T @ carried
        return diagonal, (diagonal, -carried)

    changes = lax.scan(forward, zeros, (*_blocks(band, change), parts.own, parts.gain))[1]
    return _entries(band, *lax.scan(backward, zeros, (changes, parts), reverse=True)[1])


@cache
def _inverse_change_primitive() -> Any:
    """Return `_inverse_change` as an operation of JAX's that does no work for a change of zero.

    Most of a model's parameters do not move the precision, but its Hessian has a column for each.
    A plain `cond` on the change could not be transposed, and `vmap` would run both its branches.
    """
    ad, batching, mlir = (
        import_module(f"jax.interpreters.{x}") for x in ("ad", "batching", "mlir")
    )
    primitive = import_module("jax.extend.core").Primitive("gmrf_inverse_change")

    def unless_zero(change: Any, *arrays: Any, layout: SparseLayout) -> Any:
        whole = partial(_inverse_change, change, *arrays, layout=layout)
        return lax.cond((change != 0).any(), whole, lambda: jnp.zeros_like(change))

    def jvp(arrays: Any, changes: Any, layout: SparseLayout) -> Any:
        changes = tuple(map(ad.instantiate_zeros, changes))
        return jax.jvp(partial(_inverse_change, layout=layout), tuple(arrays), changes)

    def transpose(weights: Any, _: Any, *arrays: Any, layout: SparseLayout) -> Any:
        # The map is a Hessian, and so it is its own transpose.
        result = primitive.bind(ad.instantiate_zeros(weights), *arrays, layout=layout)
        return [result, *(None for _ in arrays)]

    def batched(arrays: Any, axes: Any, layout: SparseLayout) -> Any:
        if any(axis is not None for axis in axes[1:]):
            return jax.vmap(partial(_inverse_change, layout=layout), tuple(axes))(*arrays), 0
        changes = jnp.moveaxis(arrays[0], axes[0], 0)
        return lax.map(lambda one: primitive.bind(one, *arrays[1:], layout=layout), changes), 0

    primitive.def_impl(_inverse_change)
    primitive.def_abstract_eval(lambda change, *_, layout: change)
    mlir.register_lowering(primitive, mlir.lower_fun(unless_zero, multiple_results=False))
    ad.primitive_jvps[primitive], ad.primitive_transposes[primitive] = jvp, transpose
    batching.primitive_batchers[primitive] = batched
    return primitive


def half_logdet(precision: SparseMatrix) -> Any:
    """Return half the log determinant of a `precision`."""
    layout = precision.layout
    band = band_layout(layout)

    def with_parts(values: Any) -> Any:
        factor = _cholesky(band, values)
        diagonal, parts = _inverse(factor)
        return factor.half_logdet, factor.one * _entries(band, diagonal, -parts.carried) / 2, parts

    plain: Any = jax.custom_jvp(lambda values: _cholesky(band, values).half_logdet)
    with_gradient: Any = jax.custom_jvp(lambda values: with_parts(values)[:2])

    def first_order(values: Any, changes: Any) -> Any:
        value, gradient = with_gradient(*values)
        return value, gradient @ changes[0]

    def second_order(values: Any, changes: Any) -> Any:
        value, gradient, parts = with_parts(*values)
        change = _inverse_change_primitive().bind(changes[0], *parts, layout=layout)
        return (value, gradient), (gradient @ changes[0], change / 2)

    plain.defjvp(first_order)
    with_gradient.defjvp(second_order)
    return plain(jnp.asarray(precision.values, float))


def variances(precision: SparseMatrix) -> Any:
    """Return the diagonal of the inverse of a `precision`."""
    band = band_layout(precision.layout)
    factor = _cholesky(band, jnp.asarray(precision.values, float))
    return factor.one * taken(_diagonals(_inverse(factor)[0]).ravel(), band.position)


def coloured(precision: SparseMatrix, white: Any) -> Any:
    """Turn each column of standard normal numbers in `white` into a draw with this `precision`."""
    band = band_layout(precision.layout)
    factor = _cholesky(band, jnp.asarray(precision.values, float))
    padded = jnp.pad(white, ((0, band.count * band.size - len(white)), (0, 0)))

    def step(later: Any, blocks: Any) -> Any:
        diagonal, below, noise = blocks
        drawn = _solve(diagonal, noise - below.T @ later, left_side=True, transpose_a=True)
        return drawn, drawn

    blocks = factor.diagonal, factor.below, padded.reshape(band.count, band.size, -1)
    drawn = lax.scan(step, jnp.zeros((band.size, white.shape[1])), blocks, reverse=True)[1]
    return factor.one * taken(drawn.reshape(padded.shape), band.position)
