"""Evaluate and descend Laplace's approximation for many fits at once.

The rules are those of a single fit, in `steps.py`. Each pass runs a kernel on just the fits that
need it, packed into whole blocks, so a slow fit holds up no other.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from sealjax.engine.backend.batching import Batch, run_many
from sealjax.engine.laplace import block_band, mode, steps
from sealjax.engine.laplace.block_kernels import (
    EffectsStep,
    Marginals,
    by_parameters,
    effects_steps,
    marginals,
)
from sealjax.engine.laplace.joint import downhill_step
from sealjax.engine.optimize.optimum import rounding
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import Problem

Rows = TypeVar("Rows", EffectsStep, Marginals)

# After a step with a Newton decrement below this, the predicted mode is likely to be close enough.
_SHORT_STEP = 1e-5
# To look for a mode again costs as much as another step. So one that misses its tolerance by less
# than this factor is kept, and the next step mends it.
_SLACK = 30.0
# Without data, an innovation's variance is 1. If it grows to this, the mode is about to vanish. The
# approximation falls without limit towards that point, so a fit that gets there gives up.
_VANISHING = 100.0


def rows_of(whole: Rows, rows: Any) -> Rows:
    """Return these `rows` of each array in a `whole` result."""
    return type(whole)(*(array[rows] for array in whole))


def _put(whole: Rows, rows: Any, part: Rows) -> None:
    for array, own in zip(whole, part, strict=True):
        array[rows] = own


def predicted(here: Marginals, x: Floats) -> Floats:
    """Return other parameters `x`, followed by the modes that are predicted there from `here`."""
    count = x.shape[1]
    moved = steps.times(here.jacobian, x - here.point[:, :count])
    return np.hstack([x, here.point[:, count:] + moved])


@dataclass(frozen=True)
class BatchedMarginal:
    """The marginal objectives of a `batch` of fits of one `problem`. Points hold no noise."""

    problem: Problem
    batch: Batch

    def take(self, rows: Any) -> BatchedMarginal:
        """Return the objectives of these `rows`."""
        return BatchedMarginal(self.problem, self.batch.take(rows))

    @property
    def box(self) -> steps.Box:
        """The lower and upper bounds, in solver coordinates."""
        return self.problem.box(self.batch.merged)

    def _x(self, here: Marginals) -> Floats:
        x: Floats = here.point[:, : len(self.problem.names)]
        return x

    def _steps(self, points: Floats) -> EffectsStep:
        """Return Newton's steps in the effects, or steps downhill where there are none."""
        found: EffectsStep = run_many(effects_steps, self.problem, points, self.batch, narrow=True)
        if block_band.SOURCES in self.batch.shared:
            return found
        for row in np.flatnonzero(~found.definite & (found.value < np.inf)):
            step = downhill_step(found.matrix[row], found.step[row])
            found.decrement[row] = -steps.dot(step, found.step[row])
            found.step[row] = step
        return found

    def _marginals(self, points: Floats) -> Marginals:
        batch = self.batch
        if self.problem.effects_derivatives:
            more = run_many(by_parameters, self.problem, points, batch)
            batch = Batch(batch.shared, {**batch.varying, **more})
        found: Marginals = run_many(marginals, self.problem, points, batch, narrow=True)
        return found

    def inverses(self, points: Floats) -> Floats:
        """Return the covariance of the effects given the parameters, at each of the `points`."""
        found = self._steps(points)
        return np.where(found.definite[:, None, None], found.matrix, np.nan)

    def _modes(self, points: Floats, tolerance: Floats) -> tuple[Floats, Mask]:
        """Return the modes, each one Newton step past its `tolerance`, and which were found."""
        count, points = len(self.problem.names), points.copy()
        value, step, decrement, definite, _ = self._steps(points)
        before, tries, taken = np.full(len(points), np.inf), *np.zeros((2, len(points)), int)
        while True:
            arrived = mode.has_arrived(decrement, before, tolerance) & (value < np.inf)
            # A loose tolerance is also met on the way past a saddle.
            arrived &= definite | (decrement < steps.EXACT_MODE)
            hopeful = (tries < len(mode.STEP_LENGTHS)) & (taken < mode.NEWTON_STEPS)
            if not len(rows := np.flatnonzero(~arrived & hopeful & (value < np.inf))):
                points[:, count:] += np.where(arrived[:, None], step, 0.0)
                return points, arrived & definite
            trials, length = points[rows], mode.STEP_LENGTHS[tries[rows]]
            trials[:, count:] += length[:, None] * step[rows]
            there = self.take(rows)._steps(trials)
            fell = there.value < mode.ceiling(value[rows], length * decrement[rows])
            tries[rows], moved = np.where(fell, 0, tries[rows] + 1), rows[fell]
            points[moved], before[moved] = trials[fell], decrement[moved]
            taken[moved] += 1
            for array, own in zip((value, step, decrement, definite), there, strict=False):
                array[moved] = own[fell]

    def at(self, points: Floats, tolerance: Any = mode.TIGHT, near: Any = False) -> Marginals:
        """Evaluate the approximation for each fit.

        Parameters
        ----------
        points : ndarray
            A row for each fit: its parameters, followed by starting values for its effects.
        tolerance : float or ndarray, optional
            The Newton decrement at which the search for a mode stops.
        near : bool or ndarray, optional
            Whether a start is likely to be within that tolerance already.

        Returns
        -------
        Marginals
            The approximations, with an infinite value where there is none.
        """
        tolerance, near = (np.broadcast_to(array, len(points)) for array in (tolerance, near))
        points, exists = points.copy(), np.ones(len(points), bool)
        if len(rows := np.flatnonzero(~near)):
            # Newton's last step roughly squares the decrement.
            points[rows], exists[rows] = self.take(rows)._modes(
                points[rows], np.sqrt(tolerance[rows])
            )
        found = self._marginals(points)
        missed = ~(found.decrement <= _SLACK * tolerance) | (found.value == np.inf)
        if len(rows := np.flatnonzero(missed & exists)):
            part = self.take(rows)
            modes, exists[rows] = part._modes(points[rows], tolerance[rows])
            _put(found, rows, part._marginals(modes))
        found.value[~exists] = np.inf
        return found

    def half_logdet_hessians(self, here: Marginals, guess: Floats) -> tuple[Floats, Floats]:
        """Compute the Hessians of half the log determinant, by central differences.

        Parameters
        ----------
        here : Marginals
            The points at which to compute them.
        guess : ndarray
            Earlier approximations, which set the size of the differences.

        Returns
        -------
        tuple of ndarray
            The Hessians and their errors, as `steps.symmetrised` gives them.
        """
        x, differences = self._x(here), np.zeros_like(guess)
        spacing = steps.spacings(x, here.hessian + guess, self.box, steps.CENTRAL_STEP)
        for at in np.flatnonzero(spacing.any(axis=0)):
            rows = np.flatnonzero(spacing[:, at])
            both = np.tile(rows, 2)
            part, ends = self.take(both), x[both]
            ends[:, at] += spacing[both, at] * np.repeat([-1, 1], len(rows))
            ends = np.clip(ends, *part.box)
            # The predicted mode has the same error on both sides, so the error cancels.
            found = part._marginals(predicted(rows_of(here, both), ends))
            gradients = np.where(found.value[:, None] < np.inf, found.half_logdet_gradient, np.nan)
            (low, high), (below, above) = np.split(gradients, 2), np.split(ends[:, [at]], 2)
            differences[rows, at] = (high - low) / (above - below)
        return steps.symmetrised(differences * (spacing > 0)[:, None], here.hessian, x, self.box)

    def _search(self, here: Marginals, step: Floats, decrement: Floats) -> tuple[Marginals, Mask]:
        """Return the points that these steps lead to, and which of them are lower."""
        guesses = predicted(here, np.clip(self._x(here) + step, *self.box))
        there = self.at(guesses, steps.mode_tolerance(decrement), decrement < _SHORT_STEP)
        return there, there.value < here.value + here.decrement + rounding(here.value)

    def descend(
        self, here: Marginals, approximation: Floats, tolerance: float
    ) -> tuple[Floats, Mask]:
        """Take quasi-Newton steps until each objective stops falling.

        Parameters
        ----------
        here : Marginals
            The points to start from. They are replaced by the last points that were evaluated.
        approximation : ndarray
            The first approximations to the Hessians of half the log determinant. They are updated.
        tolerance : float
            The Newton decrement at which a fit stops.

        Returns
        -------
        tuple of ndarray
            The points, in which a fit that reached a minimum has taken one more step that needed no
            evaluation, and a mask of those fits.
        """
        (size, count), going = here.gradient.shape, here.value < np.inf
        converged, fresh = np.zeros((2, size), bool)
        iterations, tries = np.ones(size, int), np.zeros(size, int)
        last_step = np.zeros((size, count))
        while len(rows := np.flatnonzero(going)):
            old, part = rows_of(here, rows), self.take(rows)
            hessian = old.hessian + approximation[rows]
            step, decrement, definite = steps.newton_step(
                self._x(old), old.gradient, hessian, part.box, self.problem.logged
            )
            level = (decrement < tolerance) & (old.decrement < steps.EXACT_MODE)
            arrived = rows[level & definite]
            converged[arrived], last_step[arrived] = True, step[level & definite]
            tries[rows[level & ~definite]] = len(steps.STEP_LENGTHS)
            due = np.zeros(size, bool)
            if len(rows := rows[~level]):
                old, lengths = rows_of(old, ~level), steps.STEP_LENGTHS[tries[rows], None]
                new, fell = self.take(rows)._search(old, lengths * step[~level], decrement[~level])
                tries[rows] = np.where(fell, 0, tries[rows] + 1)
                rows, old, new = rows[fell], rows_of(old, fell), rows_of(new, fell)
                approximation[rows] = steps.secant(
                    approximation[rows],
                    new.hessian,
                    self._x(new) - self._x(old),
                    new.half_logdet_gradient - old.half_logdet_gradient,
                    old.decrement + new.decrement,
                )
                _put(here, rows, new)
                fresh[rows], due[rows] = False, steps.is_due(iterations[rows], count)
                iterations[rows] += 1
            # A fit that is stuck gets an exact Hessian, and gives up if it has one already.
            stuck = tries == len(steps.STEP_LENGTHS)
            going &= ~(converged | (stuck & fresh)) & (iterations < steps.ITERATIONS)
            if self.problem.innovations:
                going &= here.variance < _VANISHING
            if len(rows := np.flatnonzero(going & (stuck | due))):
                found = self.take(rows).half_logdet_hessians(
                    rows_of(here, rows), approximation[rows]
                )
                approximation[rows], fresh[rows], tries[rows] = np.nan_to_num(found[0]), True, 0
        ends = predicted(here, np.clip(self._x(here) + last_step, *self.box))
        return np.where(converged[:, None], ends, here.point), converged
