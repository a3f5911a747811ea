"""Minimise the Laplace approximation over the parameters, within their bounds.

Of its two parts, the joint objective at the mode comes with an exact Hessian. Only that of the
volume is learnt, by secants, so steps are nearly Newton's from the first. For the verdict and the
standard errors it is taken by central differences of the exact gradient.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sealjax.engine.backend.batching import Batch
from sealjax.engine.derivatives import Derivatives
from sealjax.engine.laplace import mode as laplace
from sealjax.engine.laplace.mode import TIGHT, Mode
from sealjax.engine.optimize.least_squares import Outcome
from sealjax.engine.optimize.optimum import SMALLEST_EIGENVALUE, Optimum, check_convergence
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import EFFECTS, Inputs, Problem

_TOLERANCE = 1e-12
_ITERATIONS = 100
_RELEARN_EVERY = 12
_STEP_LENGTHS = 0.3 ** np.arange(12)
# In standard errors given the other parameters.
_DIFFERENCE = 3e-4
_NEAR_BOUND = 0.05
# How closely the mode is found, at most and as a share of the distance still to go.
_LOOSE = 1e-3


class Marginal(NamedTuple):
    """The approximation at one point. `held` is the mode under a profile's tie, if there is one."""

    value: float
    gradient: Floats
    half_logdet_gradient: Floats
    mode: Mode
    held: Mode

    @property
    def x(self) -> Floats:
        return self.mode.point[: len(self.gradient)]


def _units(hessian: Floats) -> Floats:
    stiffness = np.abs(hessian.diagonal())
    return np.where(stiffness > 1e-200, np.maximum(stiffness, 1e-200) ** -0.5, 1.0)


@dataclass(frozen=True)
class Surface:
    """A tie moves the effects but not the volume, so a profile's least value is the fit's own."""

    problem: Problem
    inputs: Inputs

    @property
    def _unpenalised(self) -> Problem:
        return self.problem.unpenalised or self.problem

    def at(self, point: Floats, tolerance: float = TIGHT) -> Marginal | None:
        fitted = len(self.problem.names) + len(self.inputs[EFFECTS])
        return self._from(point[:fitted], point, tolerance)

    def _from(self, guess: Floats, penalised_guess: Floats, tolerance: float) -> Marginal | None:
        held = mode = laplace.find_mode(self._unpenalised, guess, self.inputs, tolerance)
        if mode and self.problem.unpenalised:
            held = laplace.find_mode(self.problem, penalised_guess, self.inputs, tolerance)
        if not (mode and held):
            return None
        value, slope = laplace.half_logdet(self._unpenalised, mode, self.inputs)
        if not np.isfinite(value + slope.sum()):
            return None
        return Marginal(held.value + value, held.gradient + slope, slope, mode, held)

    def free(self, here: Marginal) -> Mask:
        lower, upper = self.problem.box(self.inputs)
        x, gradient = here.x, here.gradient
        pressed: Mask = ((x <= lower) & (gradient >= 0)) | ((x >= upper) & (gradient <= 0))
        return ~pressed

    def half_logdet_hessian(self, here: Marginal, guess: Floats) -> tuple[Floats, float]:
        """In the parameters that have room to move, and its error on a unit diagonal."""
        lower, upper = self.problem.box(self.inputs)
        unit, x = _units(here.held.hessian + guess), here.x
        # A parameter with almost no curvature has no scale but its own size.
        reach = _DIFFERENCE * np.minimum(unit, np.maximum(np.abs(x), 1))
        # A parameter on a bound has room on one side only, and its difference is one-sided.
        room = np.minimum(x - lower, upper - x)
        reach = np.minimum(reach, np.where(room > 0, room, upper - lower) / 2)
        moves = x + reach > x
        rows = np.zeros_like(guess)
        for at in np.flatnonzero(moves):
            # The prediction misses the mode alike on both sides, so its error cancels.
            along = reach * (np.arange(len(x)) == at)
            below, above = (np.clip(x + side * along, lower, upper) for side in (-1, 1))
            change = self._half_logdet_gradient(here, above) - self._half_logdet_gradient(
                here, below
            )
            rows[at] = change / (above - below)[at]
        rows *= moves
        hessian = (rows + rows.T) / 2
        unit = _units(here.held.hessian + np.nan_to_num(hessian))
        # The coarser one-sided differences only have to tell a minimum from a maximum.
        inside = room > 0
        hessian = np.where(inside & inside[:, None], hessian, np.nan_to_num(hessian))
        error = np.where(inside & inside[:, None], rows - hessian, 0.0)
        return hessian, float(np.abs(error * unit * unit[:, None]).max())

    def _half_logdet_gradient(self, here: Marginal, x: Floats) -> Floats:
        mode = laplace.find_mode(self._unpenalised, here.mode.predicted(x), self.inputs, np.inf)
        return laplace.half_logdet(self._unpenalised, mode, self.inputs)[1] if mode else np.nan * x

    def _step(self, here: Marginal, hessian: Floats) -> tuple[Floats, float, bool]:
        """The step, the Newton decrement, and whether the Hessian is positive definite."""
        lower, upper = self.problem.box(self.inputs)
        x, unit = here.x, _units(hessian)

        def newton(free: Mask) -> tuple[Floats, bool]:
            scaled = np.where(free & free[:, None], hessian * unit * unit[:, None], np.eye(len(x)))
            eigenvalues, vectors = np.linalg.eigh(scaled)
            size = np.maximum(np.abs(eigenvalues), SMALLEST_EIGENVALUE)
            step = -vectors @ ((here.gradient * unit * free) @ vectors / size)
            return step * unit * free, bool(eigenvalues[0] > SMALLEST_EIGENVALUE)

        free = self.free(here)
        step, definite = newton(free)
        decrement = float(-step @ here.gradient)
        while (outward := ((x <= lower) & (step < 0)) | ((x >= upper) & (step > 0))).any():
            free &= ~outward
            step, _ = newton(free)
        # A variance of 0 is a stationary point, so a bound is neared before it is touched.
        room = np.where(step < 0, x - lower, upper - x)
        room *= np.where(room < _NEAR_BOUND * unit, 1 + 1e-9, 0.8)
        room = np.minimum(room, np.where(self.problem.logged, 1, 2 * np.maximum(np.abs(x), 1)))
        moving = step != 0
        return step * (room[moving] / np.abs(step[moving])).min(initial=1.0), decrement, definite

    def _search(self, here: Marginal, step: Floats, decrement: float) -> Marginal | None:
        tolerance = float(np.clip(_LOOSE * decrement, TIGHT, _LOOSE))
        slack = here.mode.decrement + here.held.decrement + 1e-11 * (1 + abs(here.value))
        for length in _STEP_LENGTHS:
            x = np.clip(here.x + length * step, *self.problem.box(self.inputs))
            there = self._from(here.mode.predicted(x), here.held.predicted(x), tolerance)
            if there and there.value < here.value + slack:
                return there
        return None

    def descend(self, here: Marginal, learnt: Floats) -> tuple[Marginal, Floats, bool]:
        """Where it stopped, the volume's Hessian as `learnt`, and whether that is a minimum."""
        fresh = False
        for iteration in range(1, _ITERATIONS):
            step, decrement, definite = self._step(here, here.held.hessian + learnt)
            exact = max(here.mode.decrement, here.held.decrement) < 1e3 * _TOLERANCE
            if decrement < _TOLERANCE and exact:
                if definite or fresh:
                    return here, learnt, definite
                there = None
            else:
                there = self._search(here, step, decrement)
            if there is None and fresh:
                break
            fresh = there is None or iteration % _RELEARN_EVERY == 0
            if there is not None:
                learnt, here = _secant(learnt, here, there), there
            if fresh:
                learnt = np.nan_to_num(self.half_logdet_hessian(here, learnt)[0])
        return here, learnt, False


def _secant(hessian: Floats, old: Marginal, new: Marginal) -> Floats:
    """The symmetric rank-one update, which suits a Hessian that need not be definite."""
    step, unit = new.x - old.x, _units(new.held.hessian + hessian)
    miss = new.half_logdet_gradient - old.half_logdet_gradient - hessian @ step
    along, length = miss @ step, np.linalg.norm(step / unit)
    noise = np.sqrt(old.mode.decrement + new.mode.decrement)
    if length < noise or abs(along) <= 1e-2 * length * np.linalg.norm(miss * unit):
        return hessian
    updated: Floats = hessian + np.outer(miss, miss) / along
    return updated


def _padded(point: Floats, size: int) -> Floats:
    return np.concatenate([point, np.zeros(size - len(point))])


def _verdict(surface: Surface, here: Marginal, volume: Floats, error: float, size: int) -> Optimum:
    hessian = here.held.hessian + volume
    shape = Derivatives(np.array([here.value]), here.gradient[None], hessian[None])
    (optimum,) = check_convergence(surface.problem, here.x[None], shape, surface.inputs)
    covariance = optimum.covariance
    if abs(optimum.least_curvature) < 10 * error:  # Differences cannot tell this from 0.
        optimum, covariance = replace(optimum, least_curvature=0.0), covariance * np.nan
    return replace(
        optimum,
        point=_padded(here.held.point, size),
        covariance=laplace.joint_covariance(here.held, covariance, size),
    )


def _nowhere(problem: Problem, point: Floats, inputs: Inputs) -> Optimum:
    count, size = len(problem.names), len(point)
    shape = Derivatives(np.array([np.nan]), np.zeros((1, count)), np.zeros((1, count, count)))
    (optimum,) = check_convergence(problem, point[None, :count], shape, inputs)
    return replace(optimum, point=point, covariance=np.full((size, size), np.nan))


def fit(problem: Problem, start: Floats, inputs: Inputs) -> Optimum:
    """From a joint point. The optimum's point and covariance are joint too."""
    surface, count = Surface(problem, inputs), len(problem.names)
    here = surface.at(start, _LOOSE)
    if here is None:
        return _nowhere(problem, start, inputs)
    learnt = np.zeros((count, count))
    for _ in range(3):
        here, learnt, stopped = surface.descend(here, learnt)
        if stopped and problem.unpenalised:  # A profile needs no standard errors.
            return _verdict(surface, here, learnt, 0.0, len(start))
        learnt, error = surface.half_logdet_hessian(here, learnt)
        optimum = _verdict(surface, here, learnt, error, len(start))
        if optimum.converged or not (stopped and optimum.definite):
            break
    return optimum


def effective_hessian(problem: Problem, point: Floats, inputs: Inputs) -> Derivatives:
    """At an optimum: the joint Hessian plus the volume's, whose inverse is the joint covariance."""
    surface, count = Surface(problem, inputs), len(problem.names)
    here = surface.at(point)
    assert here is not None
    hessian = laplace.joint_hessian(problem)(here.mode.point, inputs)[2].copy()
    hessian[:count, :count] += surface.half_logdet_hessian(here, np.zeros((count, count)))[0]
    return Derivatives(here.value, _padded(here.gradient, len(hessian)), hessian)


def solve(problem: Problem, starts: Floats, batch: Batch, base: Floats) -> Outcome:
    """Fit each row of `starts`, with no standard errors. `base` is the shared inputs' optimum."""
    count, rows = len(problem.names), len(starts)
    shared, learnt = Surface(problem, batch.shared), np.zeros((count, count))
    if centre := shared.at(base):
        learnt = np.nan_to_num(shared.half_logdet_hessian(centre, learnt)[0])
    points, values, converged = starts.copy(), np.full(rows, np.inf), np.zeros(rows, bool)
    for row in range(rows):
        surface = Surface(problem, batch.row(row))
        if here := surface.at(starts[row], _LOOSE):
            here, _, converged[row] = surface.descend(here, learnt)
            points[row], values[row] = _padded(here.mode.point, len(base)), here.value
    return Outcome(points, values, converged)
