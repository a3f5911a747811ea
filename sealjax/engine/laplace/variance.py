"""The variance that many random effects, and what is reported of them, have given the parameters.

As in TMB's sdreport, it is G Z G', where G is the Jacobian by the effects and Z is the inverse of
their Hessian. Z is never formed. A number that rests on a few effects needs only their entries of
it, and any other takes one solve.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.engine.backend.blas import one_blas_thread
from sealjax.engine.backend.memory import require_memory
from sealjax.engine.laplace.report_jacobian import DenseRows
from sealjax.engine.parameters import Floats
from sealjax.engine.progress import showing_progress, tell
from sealjax.engine.sparse.factor import Indices, SparseFactor, scipy_sparse
from sealjax.engine.sparse.symmetric import SymmetricPattern, stored_entries
from sealjax.errors import FitError

if TYPE_CHECKING:
    from sealjax.engine.laplace.mode import Mode

# A row with up to this many entries is worth the entries of Z between all of them.
_LOCAL = 40
# Up to this many solves are quicker than working out a factor with another pattern.
_FEW_SOLVES = 500
_NUMBERS_IN_A_SOLVE = 2**21


@dataclass(frozen=True, eq=False)
class GivenParameters:
    """The normal distribution of the random effects about their mode, given the parameters.

    Parameters
    ----------
    jacobian : ndarray
        The derivatives of the mode with respect to the parameters.
    pattern : SymmetricPattern
        The pattern of the precision, which is the Hessian in the effects.
    values : ndarray
        The precision's values in that pattern.
    """

    jacobian: Floats
    pattern: SymmetricPattern
    values: Floats

    @classmethod
    def at(cls, mode: Mode) -> GivenParameters:
        """Return the distribution about a `mode` of the sparse joint objective."""
        colouring, values = mode.before.hessian
        effects = cls(mode.jacobian, colouring.pattern, values)
        vars(effects)["factor"] = mode.factor
        return effects

    def __reduce__(self) -> tuple[Any, ...]:
        # What is worked out from the pattern is far larger than the pattern.
        bare = SymmetricPattern(self.pattern.size, self.pattern.rows, self.pattern.columns)
        return type(self), (self.jacobian, bare, self.values)

    @cached_property
    def factor(self) -> SparseFactor:
        """The Cholesky factor of the precision."""
        if (factor := self.pattern.elimination.factor(self.values)) is None:
            raise FitError("The Hessian of the random effects is not positive definite.")
        return factor

    @one_blas_thread()
    def variances(self, rows: Any) -> Floats:
        """Return the variance of each of the sums of effects that the sparse `rows` stand for."""
        if isinstance(rows, DenseRows):
            return self._by_solves(rows, np.arange(rows.shape[0]))
        counts, variances = np.diff(rows.indptr), np.zeros(rows.shape[0])
        if counts.max(initial=0) <= 1:
            own = self.factor.inverse[self.pattern.diagonal]
            variances[counts == 1] = rows.data**2 * own[rows.indices]
            return variances
        local = np.flatnonzero(counts <= _LOCAL)
        ones = stored_entries(rows[local]).astype(float)
        is_covered = (ones @ self.pattern.graph).multiply(ones).sum(axis=1) == counts[local] ** 2
        effects = self
        if (~is_covered).sum() > _FEW_SOLVES and (wider := self._with_pairs_of(ones)):
            effects = wider
        else:
            local = local[is_covered]
        inverse = effects.pattern.matrix(effects.factor.inverse)
        variances[local] = (rows[local] @ inverse).multiply(rows[local]).sum(axis=1)
        others = np.setdiff1d(np.arange(len(counts)), local)
        variances[others] = self._by_solves(rows, others)
        return variances

    def _by_solves(self, rows: Any, chosen: Indices) -> Floats:
        variances, step = np.zeros(len(chosen)), max(_NUMBERS_IN_A_SOLVE // self.pattern.size, 1)
        with showing_progress("Standard errors"):
            for first in range(0, len(chosen), step):
                tell(f"{first:,} of {len(chosen):,} numbers that rest on many effects")
                columns = rows[chosen[first : first + step]].toarray().T
                variances[first : first + step] = (columns * self.factor.solve(columns)).sum(axis=0)
        return variances

    def _with_pairs_of(self, rows: Any) -> GivenParameters | None:
        """Return the same with entries for the effects that meet in `rows`, if that saves time."""
        own, pattern = self.pattern, SymmetricPattern.of(self.pattern.graph + rows.T @ rows)
        try:
            seconds = pattern.elimination.seconds
        except FitError:  # It would not fit in memory, whereas the solves will.
            return None
        if seconds > rows.shape[0] * own.elimination.seconds / 100:
            return None
        values = np.zeros(len(pattern.rows))
        old, new = (one.rows * own.size + one.columns for one in (own, pattern))
        values[np.searchsorted(new, old)] = self.values
        return GivenParameters(self.jacobian, pattern, values)


@dataclass(frozen=True, eq=False)
class ReportedVariance:
    """The variance of a fit's reported values, given the parameters.

    Parameters
    ----------
    effects : GivenParameters
        The distribution of the random effects.
    jacobians : dict
        By name, a SciPy matrix of each value's derivatives by the effects, with a row a number.
    parameters : collection of str
        The names of the parameters, which have no such variance and need no Jacobian.
    known : dict, optional
        The flat variances that have been computed, by name. These need no Jacobian either.
    """

    effects: GivenParameters
    jacobians: Mapping[str, Any]
    parameters: Collection[str]
    known: dict[str, Floats] = field(default_factory=dict)

    def _rows(self, name: str) -> Any:
        if name in self.parameters:
            return scipy_sparse().csr_array((1, self.effects.pattern.size))
        if name in self.known and name not in self.jacobians:
            raise FitError(
                f"The covariances of '{name}' were too many to save. Reopen the result with its "
                "model, and refit it."
            )
        return self.jacobians[name]

    def variance(self, name: str, shape: tuple[int, ...]) -> Floats:
        """Return the variance of each number in the value called `name`, which has this `shape`."""
        if name in self.parameters:
            return np.zeros(shape)
        if name not in self.known:
            self.known[name] = np.maximum(self.effects.variances(self._rows(name)), 0.0)
        return self.known[name].reshape(shape)

    def covariance(
        self, places: Sequence[tuple[str, tuple[int, ...]]], shapes: Mapping[str, tuple[int, ...]]
    ) -> Floats:
        """Return the covariance of some numbers, each a name and an index into its `shapes`."""
        count, size = len(places), self.effects.pattern.size
        require_memory(
            24.0 * count * (count + size),
            f"The covariance of {count:,} numbers, among {size:,} random effects,",
            "Ask for fewer numbers.",
        )
        columns = np.zeros((size, count))
        for column, (name, at) in zip(columns.T, places, strict=True):
            rows, row = self._rows(name), np.ravel_multi_index(at, shapes[name]) if at else 0
            if isinstance(rows, DenseRows):
                rows, row = rows[np.array([row])], 0
            own = slice(*rows.indptr[row : row + 2])
            column[rows.indices[own]] = rows.data[own]
        covariance: Floats = columns.T @ self.effects.factor.solve(columns)
        return covariance

    @cached_property
    def _root(self) -> Floats:
        size = self.effects.pattern.size
        require_memory(
            48.0 * size**2, f"The covariance of all {size:,} random effects", "Use fewer effects."
        )
        return self.effects.factor.draw(np.eye(size))

    def loadings(self, name: str, shape: tuple[int, ...]) -> Floats:
        """Return a value's derivatives by independent standard normals that make the effects."""
        rows = self._rows(name)
        loadings: Floats = (rows[np.arange(rows.shape[0])] @ self._root).T.reshape(
            len(self._root), *shape
        )
        return loadings
