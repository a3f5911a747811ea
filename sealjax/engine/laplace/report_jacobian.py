"""The derivatives of a fit's reported values by many random effects, as sparse matrices.

Most reported numbers rest on a few effects each, and a few products in forward mode give all of
those. A number that rests on many, such as a total, takes one product in reverse mode.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sealjax.engine.backend.compiling import compiled
from sealjax.engine.backend.runtime import jax, jnp
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import Inputs, Problem
from sealjax.engine.sparse.colouring import column_colours
from sealjax.engine.sparse.factor import Indices, scipy_sparse
from sealjax.engine.sparse.probing import (
    WIDTH,
    LinearMap,
    by_columns,
    find_pattern,
    generic_numbers,
    in_buckets,
)

if TYPE_CHECKING:
    from jax import Array

_AGREEMENT = 1e-9


def flat_report(problem: Problem, point: Array, inputs: Inputs) -> Array:
    """Return all the reported numbers at a `point`, in the order of their sorted names."""
    report = problem.report_at(point, inputs)
    return jnp.concatenate([jnp.ravel(report[name]).astype(float) for name in sorted(report)])


@cache
def _forward(problem: Problem) -> Callable[..., Any]:
    def kernel(point: Array, directions: Array, inputs: Inputs) -> Any:
        times = jax.linearize(lambda at: flat_report(problem, at, inputs), point)[1]
        return problem.report_at(point, inputs), jax.vmap(times)(directions)

    return compiled(kernel, recipe=kernel, own_sums=True)


@cache
def _reverse(problem: Problem) -> Callable[..., Any]:
    def kernel(point: Array, weights: Array, inputs: Inputs) -> Any:
        times = jax.vjp(lambda at: flat_report(problem, at, inputs), point)[1]
        return jax.vmap(times)(weights)[0][:, len(problem.names) :]

    return compiled(kernel, recipe=kernel, own_sums=True)


def by_name(values: Mapping[str, Any]) -> Iterator[tuple[str, slice]]:
    """Yield the name of each of the reported `values`, and its place in the `flat_report`."""
    first = 0
    for name in sorted(values):
        yield name, slice(first, first := first + np.size(values[name]))


def _products(problem: Problem, point: Floats, directions: Floats, inputs: Inputs) -> Any:
    """Return the values, and their flat changes along directions that may omit the parameters."""
    changes = []
    for first in range(0, max(len(directions), 1), WIDTH):
        part, padded = directions[first : first + WIDTH], np.zeros((WIDTH, len(point)))
        padded[: len(part), len(point) - part.shape[1] :] = part
        values, change = _forward(problem)(point, padded, inputs)
        changes.append(change[: len(part)])
    return dict(values), np.concatenate(changes)


def along_directions(
    problem: Problem, point: Floats, directions: Floats, inputs: Inputs
) -> tuple[dict[str, Any], dict[str, Floats]]:
    """Compute the reported values, and their derivatives along some directions.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the report.
    point : ndarray
        A point in solver coordinates.
    directions : ndarray
        A row for each direction.
    inputs : dict
        The data, bounds and priors.

    Returns
    -------
    tuple of dict
        The values and the derivatives, by name. A derivative has the directions on its first axis.
    """
    values, changes = _products(problem, point, directions, inputs)
    shaped = ((name, at, (len(directions), *values[name].shape)) for name, at in by_name(values))
    return values, {name: changes[:, at].reshape(shape) for name, at, shape in shaped}


class _Compression(NamedTuple):
    """The `narrow` rows' pattern with the `colours` of its columns, and the `wide` rows."""

    narrow: Any
    colours: Indices
    wide: Indices


def _compression(pattern: Any) -> _Compression:
    counts = np.diff(pattern.indptr)
    order = np.argsort(-counts, kind="stable")
    # Each wide row takes a product, and so does each entry of the widest row that is left.
    wide = order[: np.argmin(np.arange(len(order) + 1) + np.append(counts[order], 0))]
    narrow = pattern.copy()
    narrow.data[np.isin(np.arange(len(counts)), wide).repeat(counts)] = False
    narrow.eliminate_zeros()
    return _Compression(narrow, column_colours(narrow), wide)


@cache
def _kept(problem: Problem) -> dict[object, _Compression]:
    """Return the last compression of a problem's report for each shape of its Jacobian."""
    return {}


@dataclass(frozen=True, eq=False)
class ReportJacobians(Mapping[str, Any]):
    """By name, the Jacobian of each of a `problem`'s reported values by the effects at a `point`.

    They are computed when the first is needed. A number whose derivatives are not all finite has
    NaN as its one entry.
    """

    problem: Problem
    point: Floats
    inputs: Inputs

    def __getitem__(self, name: str) -> Any:
        return self._jacobians[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._jacobians)

    def __len__(self) -> int:
        return len(self._jacobians)

    @cached_property
    def _jacobians(self) -> dict[str, Any]:
        size = len(self.point) - len(self.problem.names)
        vector = generic_numbers(size, seed=1)
        values, (product,) = _products(self.problem, self.point, vector[None], self.inputs)
        is_finite = np.isfinite(product)
        for whole in self._attempts(is_finite, size):
            errors = np.abs(whole @ vector - np.where(is_finite, product, 0))
            if (errors <= _AGREEMENT * (abs(whole) @ vector)).all():
                break
        if len(bad := np.flatnonzero(~is_finite)):
            marks = np.full(len(bad), np.nan), (bad, np.zeros_like(bad))
            whole = whole + scipy_sparse().csr_array(marks, whole.shape)
        return {name: whole[at] for name, at in by_name(values) if name not in self.problem.names}

    def _attempts(self, rows: Mask, size: int) -> Iterator[Any]:
        """Yield the Jacobian of some `rows` by ever slower routes. The last assumes nothing."""
        kept, whole = _kept(self.problem), self._part(rows, np.ones(size, bool))
        columns = self._reversible(len(rows), size)
        matrix, rest = self._part(rows, columns), by_columns(whole, np.flatnonzero(~columns))
        if not columns.any():
            yield rest
            return
        if whole.shape in kept:
            yield _assembled(matrix, kept[whole.shape]) + rest
        kept[whole.shape] = _compression(find_pattern(matrix))
        yield _assembled(matrix, kept[whole.shape]) + rest
        yield by_columns(whole)

    def _reversible(self, rows: int, size: int) -> Mask:
        """Mark the columns that reverse mode can give.

        A derivative that is not finite spoils its whole column, and a while loop spoils them all.
        """
        try:
            return np.isfinite(self._in_reverse(np.zeros(rows, np.intp), np.ones(rows))).all(axis=0)
        except (ValueError, NotImplementedError):
            return np.zeros(size, bool)

    def _in_reverse(self, buckets: Indices, weights: Floats) -> Any:
        return _reverse(self.problem)(self.point, in_buckets(buckets, weights), self.inputs)

    def _part(self, rows: Mask, columns: Mask) -> LinearMap:
        """Return the Jacobian with zeros outside some rows and columns."""

        def times(buckets: Indices, weights: Floats) -> Floats:
            directions = in_buckets(buckets, weights * columns)
            return np.where(
                rows, _products(self.problem, self.point, directions, self.inputs)[1], 0
            )

        def transposed_times(buckets: Indices, weights: Floats) -> Floats:
            return np.where(columns, self._in_reverse(buckets, weights * rows), 0)

        name = "The Jacobian of the reported values by the random effects"
        return LinearMap((len(rows), len(columns)), times, transposed_times, name)


def _assembled(matrix: LinearMap, compression: _Compression) -> Any:
    (narrow, colours, wide), columns = compression, matrix.shape[1]
    whole, entries = narrow.astype(float), narrow.tocoo()
    for first in range(0, colours.max() + 1, WIDTH):
        own = colours[entries.col] // WIDTH == first // WIDTH
        products = matrix.times(colours - first, np.ones(columns))
        whole.data[own] = products[colours[entries.col[own]] - first, entries.row[own]]
    return (whole + by_columns(matrix.transposed, wide).T).tocsr() if len(wide) else whole
