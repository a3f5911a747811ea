"""The derivatives of a fit's reported values by many random effects, as sparse matrices.

Most reported numbers rest on a few effects each, and a few products in forward mode give all of
those. A number that rests on many, such as a total, takes one product in reverse mode.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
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
    by_rows,
    find_pattern,
    generic_numbers,
    in_buckets,
    typical_entries,
)

if TYPE_CHECKING:
    from jax import Array

_AGREEMENT = 1e-9
# A Jacobian is not kept if it has more entries than this, with many of them in a typical row.
_MOST_KEPT, _MANY = 5_000_000, 100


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
    """Return the last compression of each of a problem's reported values, by name and shape."""
    return {}


@dataclass(frozen=True)
class DenseRows:
    """A Jacobian that is too large to keep. Indexing it computes those rows, as a SciPy matrix.

    It is the `matrix`, plus the `rest`.
    """

    matrix: LinearMap
    rest: Any

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self.matrix.shape

    def __getitem__(self, rows: Indices) -> Any:
        return (by_rows(self.matrix, rows) + self.rest)[rows]


@dataclass(frozen=True, eq=False)
class ReportJacobians(Mapping[str, Any]):
    """By name, the Jacobian of each of a `problem`'s reported values by the effects at a `point`.

    Each is computed when it is first needed, and is a SciPy matrix or `DenseRows`. A number whose
    derivatives are not all finite has NaN as an entry.
    """

    problem: Problem
    point: Floats
    inputs: Inputs
    _found: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        if name not in self._found:
            self._found[name] = self._jacobian(name)
        return self._found[name]

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    @cached_property
    def _test(self) -> tuple[Floats, Any, Floats]:
        """A vector of effects, the reported values, and their true flat change along the vector."""
        vector = generic_numbers(len(self.point) - len(self.problem.names), seed=1)
        values, (product,) = _products(self.problem, self.point, vector[None], self.inputs)
        return vector, values, product

    @cached_property
    def _places(self) -> dict[str, slice]:
        return {name: at for name, at in by_name(self._test[1]) if name not in self.problem.names}

    def _jacobian(self, name: str) -> Any:
        vector, product = self._test[0], self._test[2][self._places[name]]
        for found in self._attempts(name):
            if isinstance(found, DenseRows):
                return replace(found, rest=found.rest + _marks(product, len(vector)))
            errors = np.abs(found @ vector - np.where(np.isfinite(product), product, 0))
            if (errors <= _AGREEMENT * (abs(found) @ vector)).all():
                break
        return found if np.isfinite(product).all() else found + _marks(product, len(vector))

    def _attempts(self, name: str) -> Iterator[Any]:
        """Yield the Jacobian of a value by ever slower routes. The last assumes nothing."""
        whole, kept = self._part(name, np.ones(len(self._test[0]), bool)), _kept(self.problem)
        if not self._test[2][self._places[name]].any():
            yield scipy_sparse().csr_array(whole.shape)
        if (known := kept.get((name, whole.shape))) and not len(known.wide):
            yield _assembled(whole, known)
        matrix = self._part(name, self._reversible)
        rest = by_columns(whole, np.flatnonzero(~self._reversible))
        if not self._reversible.any():
            yield rest
            return
        if known and len(known.wide):
            yield _assembled(matrix, known) + rest
        if (entries := typical_entries(matrix)) * whole.shape[0] > _MOST_KEPT and entries > _MANY:
            yield DenseRows(matrix, rest)
        if whole.shape[0] <= _MANY:
            yield by_rows(matrix, np.arange(whole.shape[0])) + rest
        kept[name, whole.shape] = _compression(find_pattern(matrix))
        yield _assembled(matrix, kept[name, whole.shape]) + rest
        yield by_columns(whole)

    @cached_property
    def _reversible(self) -> Mask:
        """A mask of the columns that reverse mode can give.

        A derivative that is not finite spoils its whole column, and a while loop spoils them all.
        """
        vector, _, product = self._test
        try:
            sums = _reverse(self.problem)(self.point, np.ones((WIDTH, len(product))), self.inputs)
        except (ValueError, NotImplementedError):
            return np.zeros(len(vector), bool)
        is_finite: Mask = np.isfinite(sums[0])
        return is_finite

    def _part(self, name: str, columns: Mask) -> LinearMap:
        """Return a value's Jacobian, with zeros outside some columns and in rows that are NaN."""
        own, product = self._places[name], self._test[2]
        rows = np.isfinite(product[own])

        def times(buckets: Indices, weights: Floats) -> Floats:
            directions = in_buckets(buckets, weights * columns)
            changes = _products(self.problem, self.point, directions, self.inputs)[1]
            return np.where(rows, changes[:, own], 0)

        def transposed_times(buckets: Indices, weights: Floats) -> Floats:
            flat = np.zeros((WIDTH, len(product)))
            flat[:, own] = in_buckets(buckets, weights * rows)
            return np.where(columns, _reverse(self.problem)(self.point, flat, self.inputs), 0)

        title = f"The Jacobian of '{name}' by the random effects"
        return LinearMap((len(rows), len(columns)), times, transposed_times, title)


def _marks(product: Floats, size: int) -> Any:
    """Return a matrix that has NaN in each row whose product is not finite."""
    bad = np.flatnonzero(~np.isfinite(product))
    entries = np.full(len(bad), np.nan), (bad, np.zeros_like(bad))
    return scipy_sparse().csr_array(entries, (len(product), size))


def _assembled(matrix: LinearMap, compression: _Compression) -> Any:
    (narrow, colours, wide), (rows, columns) = compression, matrix.shape
    whole, firsts = narrow.astype(float), range(0, colours.max() + 1, WIDTH)
    products = np.vstack([matrix.times(colours - first, np.ones(columns)) for first in firsts])
    whole.data = products[colours[whole.indices], np.arange(rows).repeat(np.diff(whole.indptr))]
    return whole + by_rows(matrix, wide) if len(wide) else whole
