"""The joint objective of a problem that has many random effects, whose Hessian may be sparse.

The Hessian's pattern is found from its products with vectors, and is kept for later fits. It may
not hold for other data, or where the objective takes another branch. So the Hessian at every mode
is checked against one more product, and if they differ the pattern is found again.
"""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sealjax.engine.backend.compiling import held
from sealjax.engine.laplace import sparse_kernels as kernels
from sealjax.engine.laplace.joint import JointObjective, Local, all_finite
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import EFFECTS, Inputs, Problem
from sealjax.engine.progress import tell
from sealjax.engine.sparse.colouring import SymmetricColouring
from sealjax.engine.sparse.factor import Indices, SparseFactor
from sealjax.engine.sparse.probing import WIDTH, LinearMap, find_pattern, generic_numbers
from sealjax.engine.sparse.symmetric import SymmetricPattern

# Two products of the Hessian agree if they differ by less than this share of their terms' sizes.
_AGREEMENT = 1e-9
# A start such as a correlation of 0 hides entries, so the pattern is found this far from it.
_NUDGE = 1e-2
_SHARES_OF_NUDGE = (1, -1, 1e-2, -1e-2, 1e-4, -1e-4, 1e-7, -1e-7, 1e-12)
# If a pattern has failed during a fit, the objective has branches. These SDs of the effects, about
# their present values, reach more of them.
_SCATTERS = (0.1, 0.3, 1.0, 1.0, 3.0)
_MOST_SHIFTS = 40


class Compressed(NamedTuple):
    """The Hessian in the random effects, as the `values` in the pattern of a `colouring`."""

    colouring: SymmetricColouring
    values: Floats


@cache
def _kept(problem: Problem) -> dict[object, SymmetricColouring]:
    """Return the last colouring of a problem for each set of shapes of its inputs."""
    return {}


@cache
def _test_vector(size: int) -> Floats:
    return generic_numbers(size, seed=1)


class SparseJointObjective(JointObjective):
    """The joint objective of a `problem` that has many effects, with these `inputs`."""

    def __init__(self, problem: Problem, inputs: Inputs) -> None:
        super().__init__(problem, inputs)
        self._size = len(inputs[EFFECTS])
        self._shapes = tuple(np.shape(array) for array in inputs.values())
        self._ones, self._agreement, self._shift = np.ones(self._size), _AGREEMENT, 1e-4
        self._held, self._held_ones, self._test = held(
            (dict(inputs), self._ones, _test_vector(self._size))
        )
        self._colouring: SymmetricColouring | None = None

    def change_data(self, inputs: Inputs) -> None:
        """Go on with other `inputs`, and copy those that are new to the device."""
        new = {key: array for key, array in inputs.items() if array is not self.inputs[key]}
        self._held, self.inputs = self._held | held(new), inputs

    def at(self, point: Floats) -> Local | None:
        """Evaluate the objective at a `point`, or return None if anything there is not finite."""
        self._colouring = self._colouring or self._first_colouring(point)
        return self._at(point, self._colouring) if self._colouring else None

    def _at(self, point: Floats, colouring: SymmetricColouring) -> Local | None:
        kernel = kernels.compressed_hessian(self.problem, colouring.count)
        value, gradient, compressed = kernel(point, colouring.colours, self._held_ones, self._held)
        values = colouring.values(compressed)
        if not all_finite(value, gradient, values):
            return None
        return Local(point, float(value), gradient, Compressed(colouring, values))

    def factor(self, local: Local) -> SparseFactor | None:
        """Factor H, or return None if it is not positive definite."""
        colouring, values = local.hessian
        factor: SparseFactor | None = colouring.pattern.elimination.factor(values)
        return factor

    def downhill(self, local: Local) -> Floats:
        """Return Newton's step, with enough added to H's diagonal to make it positive definite."""
        colouring, values = local.hessian
        pattern, shifted = colouring.pattern, values.copy()
        # In these units, a shift of 1 makes the diagonal outweigh the rest of each row.
        sizes = pattern.times(np.abs(values), self._ones)
        sizes = 2 * np.maximum(sizes, 1e-6 * np.median(sizes) + 1e-12)
        self._shift /= 16
        for _ in range(_MOST_SHIFTS):
            self._shift = max(4 * self._shift, 1e-8)
            shifted[pattern.diagonal] = values[pattern.diagonal] + self._shift * sizes
            if pattern.elimination.factor(shifted):
                break
        # A matrix that is only just definite would give a step of almost any length.
        shifted[pattern.diagonal] += self._shift * sizes
        step: Floats = -pattern.elimination.factor(shifted).solve(local.gradient)
        return step

    def by_parameters(self, local: Local) -> tuple[Floats, Floats] | None:
        """Return the gradient in the parameters, and the joint Hessian's columns for them.

        The result is None if H has entries outside its pattern. The next H will have a wider one.
        """
        product, gradient, rows = self._columns(local.point, self._test, with_rows=True)
        if (error := self._error(local, product)) > self._agreement:
            old = local.hessian.colouring.pattern
            found = self._pattern([local.point, *self._scattered(local.point, old.graph.nnz)])
            if found and (found.graph > old.graph).nnz:
                self._colouring = self._keep(SymmetricPattern.of(found.graph + old.graph))
                return None
            # No entry was missing, so this objective has more rounding error than most.
            self._agreement = 10 * error
        return gradient, np.hstack(rows).T

    def half_logdet_gradient(self, local: Local, factor: SparseFactor) -> Floats:
        """Return the gradient of log det H / 2, in both the parameters and the effects."""
        colouring = local.hessian.colouring
        weights = colouring.weights(factor.inverse)
        kernel = kernels.half_logdet_gradient(self.problem)
        return np.concatenate(kernel(local.point, colouring.colours, weights, self._held))

    def mixed_product(self, local: Local, effects: Floats) -> Floats:
        """Return the change of the gradient in the parameters, along a change in the `effects`."""
        product: Floats = self._columns(local.point, effects, with_rows=False)[0][0]
        return product

    def _columns(self, point: Floats, change: Floats, with_rows: bool) -> Any:
        return kernels.hessian_columns(self.problem)(point, change, with_rows, self._held)

    def _error(self, local: Local, product: tuple[Floats, Floats]) -> float:
        """Return how far H times the test vector is from the true `product`, in the worst row."""
        colouring, values = local.hessian
        pattern, vector = colouring.pattern, _test_vector(self._size)
        errors = np.abs(pattern.times(values, vector) - product[1])
        if (errors <= _AGREEMENT * values[pattern.diagonal]).all():
            return 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            shares = errors / (pattern.times(abs(values), vector) + 1e-300)
        return float(np.nan_to_num(shares).max())

    def _nudged(self, point: Floats) -> Floats:
        """Return a point near this one at which no value is special, such as a correlation of 0.

        A move that changes the Hessian by much may overflow, or hide entries as they underflow. So
        such a move is turned round or shortened, for each parameter in turn.
        """

        def product(at: Floats) -> Any:
            return self._columns(at, self._test, with_rows=False)[0][1]

        def is_near(at: Floats) -> bool:
            with np.errstate(over="ignore", invalid="ignore"):
                return bool(np.abs(product(at) - before).max() <= np.abs(before).max() / 2)

        move, before = _NUDGE * _test_vector(len(point)), product(point)
        move[: self.count] *= np.where(point == 0, 1, np.minimum(np.abs(point), 1))[: self.count]
        if not all_finite(before):
            return point
        if is_near(point + move):
            return point + move
        for part in (slice(self.count, None), *range(self.count)):
            for share in _SHARES_OF_NUDGE:
                trial = point.copy()
                trial[part] += share * move[part]
                if is_near(trial):
                    point, before = trial, product(trial)
                    break
        return point

    def _scattered(self, point: Floats, seed: int) -> list[Floats]:
        parameters, effects = np.split(self._nudged(point), [self.count])
        random = np.random.default_rng(seed)
        return [np.append(parameters, random.normal(effects, sd)) for sd in _SCATTERS]

    def _first_colouring(self, point: Floats) -> SymmetricColouring | None:
        """Return the kept colouring if it suits these inputs, or else a new one."""
        nudged, kept = self._nudged(point), _kept(self.problem).get(self._shapes)
        if kept and (local := self._at(nudged, kept)):
            product = self._columns(nudged, self._test, with_rows=False)[0]
            if self._error(local, product) <= self._agreement:
                return kept
        # The nudge may still make a small term underflow, and this much shorter one cannot.
        found = self._pattern([nudged, point + 1e-6 * (nudged - point)])
        return self._keep(found) if found else None

    def _keep(self, pattern: SymmetricPattern) -> SymmetricColouring:
        # A factor that is too large is refused here, before any more is compiled.
        _ = pattern.elimination
        _kept(self.problem)[self._shapes] = colouring = SymmetricColouring.of(pattern)
        return colouring

    def _pattern(self, points: list[Floats]) -> SymmetricPattern | None:
        """Find the entries that H has at any of the `points` where it is finite."""
        kernel = kernels.compressed_hessian(self.problem, WIDTH, with_value=False)
        one_colour = np.zeros(self._size, np.intp)
        points = [
            at for at in points if all_finite(*kernel(at, one_colour, self._ones, self._held))
        ]
        if not points:
            return None

        def times(buckets: Indices, weights: Floats) -> Any:
            tell("finding which effects meet")
            return sum(np.abs(kernel(at, buckets, weights, self._held)[2]) for at in points)

        name = "The Hessian of the random effects"
        if self.problem.unpenalised:
            name += ", which a profile ties together through its quantity,"
        found = find_pattern(LinearMap((self._size, self._size), times, times, name))
        # A true entry is found from both its row and its column, and a false one hardly ever.
        return SymmetricPattern.of(found.multiply(found.T))
