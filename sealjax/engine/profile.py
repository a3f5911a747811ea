"""Likelihood profiles of a parameter or of any reported quantity, and their intervals.

A parameter is profiled by fixing it at each value. Any other quantity is pulled towards a target by
a profile penalty. The optimum with that penalty is also the best of all the fits that have the same
value of the quantity. So the target is moved until the quantity has the value that is wanted, and
this gives the exact profile.

In this module, the "rise" of a fit is its objective minus the objective at the optimum.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sealjax.engine.backend.batching import run_one
from sealjax.engine.backend.runtime import jnp
from sealjax.engine.delta import LEVEL, Linearised, values_at
from sealjax.engine.derivatives import reported
from sealjax.engine.optimize.minimise import lower_of, minimise, quickest_solver
from sealjax.engine.optimize.optimum import Optimum, at_edge
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import HIDDEN, Inputs, Problem, Values

if TYPE_CHECKING:
    from jax import Array

_STEP_IN_SES, _LONG_STEP_IN_SES = 0.25, 1.1
_MOST_STEPS = 60
_MOST_SECANTS = 50
_LEVEL_RISE = 1e-4
# The curve continues to this multiple of the interval's rise, so that a plot shows the crossing.
_OVERSHOOT = 1.6
# The first and the largest weight of the profile penalty, in inverse standard errors.
_FIRST_WEIGHT, _LARGEST_WEIGHT = 5.0, 4000.0
_MOST_TARGETS = 20
# The response is the change in the quantity for a unit change in the penalty's target. Below these
# values, the quantity counts as hardly moving and as not moving at all.
_WEAK, _BLOCKED = 0.02, 1e-9
_CLOSE_IN_SES = 1e-7
# A search for an interval's end accepts a point that misses its aim by this share of its step.
_SLACK = 0.2
# A standard error above these multiples of the estimate says nothing about the profile's width.
_VAGUE, _FLAT = 10.0, 1e3
_MOST_FAILURES = 8


def rise_for(level: float = LEVEL) -> float:
    """Return the rise in the objective at the ends of an interval at `level`: 1.92 for 0.95."""
    return NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2


class ProfilePoint(NamedTuple):
    """The best fit in which the profiled quantity has a given value.

    Parameters
    ----------
    value : float
        The value of the quantity.
    rise : float
        The objective of this fit minus the objective at the optimum.
    point : ndarray
        The fit's point, in solver coordinates.
    converged : bool
        Whether the fit converged.
    as_asked : bool, optional
        Whether the quantity reached the value that was asked for. If not, `value` is the nearest
        value that it could reach.
    gradient : float, optional
        The derivative of the rise by the quantity, if a profile penalty held it.
    """

    value: float
    rise: float
    point: Floats
    converged: bool
    as_asked: bool = True
    gradient: float = 0.0


class End(NamedTuple):
    """One end of a profile interval.

    Parameters
    ----------
    value : float
        The value of the quantity at this end.
    closed : bool
        Whether the end was found. It is false if the objective never rose far enough.
    at_jump : bool, optional
        Whether the profile jumps over the required rise here.
    failed : bool, optional
        Whether the search stopped because no fit beyond this value converged.
    """

    value: float
    closed: bool
    at_jump: bool = False
    failed: bool = False


@cache
def _penalised(problem: Problem, names: tuple[str, ...]) -> Problem:
    """Return the problem with a profile penalty on one of the reported values in `names`.

    A mask in the inputs selects the quantity, so one compiled problem serves all the quantities.
    """

    def residuals(values: Values, inputs: Inputs) -> list[Array]:
        assert problem.report is not None
        report = problem.report(values, inputs)
        flat = jnp.concatenate([jnp.ravel(report[name]) for name in names])
        quantity = jnp.where(inputs["penalty_pick"], flat, 0).sum()
        target, weight = inputs["penalty"]
        profile_penalty: Array = ((quantity - target) * weight)[None]
        return [*problem.own_residuals(values, inputs), profile_penalty]

    unpenalised = problem if problem.random else None
    return replace(
        problem, residuals=residuals, unpenalised=unpenalised, effects_derivatives=None, trim=None
    )


@dataclass(frozen=True)
class Profiler:
    """The likelihood profile of one quantity.

    Parameters
    ----------
    problem : Problem
        The problem, which holds the code of the objective.
    inputs : dict
        The data, bounds and priors.
    optimum : Optimum
        The optimum of the fit, which must have converged.
    report : Linearised
        The reported values at the optimum, with their Jacobians.
    name : str
        The name of the parameter or reported value to profile.
    at : tuple of int, optional
        If that value is an array, the index of the element to profile.
    positive : bool, optional
        Whether the quantity is always above 0.
    restart : ndarray, optional
        A second start, on the natural scale. It is tried when a fit fails, or when the fit may be
        stuck at the start that it took from its neighbour.
    is_barred : callable, optional
        A function that tells from a fit's reported values whether the fit is held by a barrier,
        such as the population floor.
    """

    problem: Problem
    inputs: Inputs
    optimum: Optimum
    report: Linearised
    name: str
    at: tuple[int, ...] = ()
    positive: bool = False
    restart: Floats | None = None
    is_barred: Callable[[Inputs], Any] = lambda _: False

    @property
    def centre(self) -> ProfilePoint:
        """The point of the profile at the optimum."""
        value = float(self.report.values[self.name][self.at])
        return ProfilePoint(value, 0.0, self.optimum.point, True)

    @property
    def se(self) -> float:
        """The quantity's standard error, or another step length if the error is 0 or too large."""
        se, size = float(self.report.se(self.name)[self.at]), abs(self.centre.value)
        if self.positive and se > _VAGUE * size:
            return size
        if se > _FLAT * max(size, 1) and at_edge(self.problem, self.optimum, self.inputs):
            return max(size, 1) / 2
        return se or 0.1 * size or 0.02

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest value that the quantity may take."""
        if self.name not in self.problem.names:
            return (0.0 if self.positive else -np.inf), np.inf
        index = self.problem.names.index(self.name)
        return float(self.inputs["lower"][index]), float(self.inputs["upper"][index])

    def _fit(self, problem: Problem, near: Floats, inputs: Inputs, search: bool = True) -> Optimum:
        start = problem.to_natural(near, self.inputs)
        solver = quickest_solver(problem)
        guess = self.optimum.covariance
        fit = minimise(problem, start, inputs, solver, near=near, search=search, guess=guess)
        if (
            search
            and self.restart is not None
            and (not fit.converged or at_edge(problem, fit, inputs))
        ):
            fit = lower_of(fit, minimise(problem, self.restart, inputs, solver))
        return fit

    def _is_barred_at(self, point: ProfilePoint) -> bool:
        return bool(self.is_barred(values_at(self.problem, point.point, self.inputs)))

    def fit_at(
        self, value: float, near: ProfilePoint, slack: float = 0.0, gradient: float = 0.0
    ) -> ProfilePoint:
        """Find the best fit in which the quantity has a given value.

        Parameters
        ----------
        value : float
            The value of the quantity.
        near : ProfilePoint
            A nearby point of the profile, from which the fit starts.
        slack : float, optional
            How far from `value` the point may lie. It is still exactly on the profile. With some
            slack, a quantity that is not a parameter takes about one fit in place of four.
        gradient : float, optional
            A guess at the derivative of the rise there, which helps to aim the profile penalty.

        Returns
        -------
        ProfilePoint
            The point of the profile at that value.
        """
        if self.name not in self.problem.names:
            return self._penalised_at(value, near, slack, gradient)
        own = np.array(self.problem.names) == self.name
        held = {side: np.where(own, value, self.inputs[side]) for side in ("lower", "upper")}
        fit = self._fit(self.problem, near.point, {**self.inputs, **held})
        return ProfilePoint(value, fit.value - self.optimum.value, fit.point, fit.converged)

    def _penalised_at(
        self, value: float, near: ProfilePoint, slack: float, gradient: float
    ) -> ProfilePoint:
        values, skipped = self.report.values, self.problem.names
        names = tuple(
            name
            for name in values
            if name not in skipped and values[name].dtype == float and not name.startswith(HIDDEN)
            # In reverse mode, one derivative that is not finite would spoil the penalty's.
            if name == self.name or np.isfinite(self.report.derivatives[name]).all()
        )
        picks = {name: np.zeros(values[name].shape, bool) for name in names}
        picks[self.name][self.at] = True
        pick = np.concatenate([pick.ravel() for pick in picks.values()])
        # A positive quantity's spread grows with its size.
        scale = self.se * (value / self.centre.value if self.positive else 1)
        weight, point, problem = _FIRST_WEIGHT / scale, near.point, _penalised(self.problem, names)
        # At the optimum, the gradient of the penalty cancels that of the rise.
        target = value + float(np.clip(gradient / weight**2, -scale, scale))
        response, before, failures = 1.0, None, 0
        for attempt in range(_MOST_TARGETS):
            penalty = {"penalty_pick": pick, "penalty": np.array([target, weight])}
            # Later targets move the fit only a little, so other starts are tried for the first.
            fit = self._fit(problem, point, {**self.inputs, **penalty}, search=not attempt)
            point = fit.point
            report = run_one(reported, self.problem, point, self.inputs)
            reached = float(report[self.name][self.at])
            rise = fit.value - 0.5 * (weight * (reached - target)) ** 2 - self.optimum.value
            gradient = weight**2 * (target - reached)
            if fit.converged and abs(reached - value) < slack:
                return ProfilePoint(reached, rise, point, True, gradient=gradient)
            if abs(reached - value) < _CLOSE_IN_SES * scale:
                return ProfilePoint(value, rise, point, fit.converged, gradient=gradient)
            if before is not None:
                response = (reached - before[1]) / (target - before[0])
            failures += not fit.converged
            barred = response < _WEAK and self.is_barred(report)
            if barred or failures > 1 or not np.isfinite(response) or abs(response) < _BLOCKED:
                break
            if 0 < response < _WEAK and weight * scale < _LARGEST_WEIGHT:
                # The objective is far steeper here than the penalty, which cannot move it.
                weight, target, response, before = 10 * weight, value, 1.0, None
            else:
                step = (value - reached) / float(np.clip(response, _WEAK, 50))
                before, target = (target, reached), target + step
        if not fit.converged:
            return ProfilePoint(value, rise, point, False)
        return ProfilePoint(reached, rise, point, True, as_asked=False)

    def at_values(self, values: Sequence[float]) -> list[ProfilePoint]:
        """Return the profile's points at the given `values`, sorted by value.

        The fits go outwards from the optimum, so that each one starts from its neighbour.
        """
        centre, found = self.centre, {}
        for side in (-1, 1):
            near = centre
            chosen = (v for v in set(values) if (v >= centre.value) == (side > 0))
            for value in sorted(chosen, reverse=side < 0):
                found[value] = self.fit_at(value, near)
                near = found[value] if found[value].converged else near
        return [found[value] for value in sorted(found)]

    def walk(self, side: int, rise: float, quick: bool = False) -> list[ProfilePoint]:
        """Step away from the optimum until the objective has risen enough or a limit is reached.

        After a fit fails, the step is shortened. After the objective rises only a little, the next
        step is longer.

        Parameters
        ----------
        side : int
            The direction: -1 for lower values and 1 for higher values.
        rise : float
            The rise in the objective beyond which the walk stops.
        quick : bool, optional
            Whether to take long, rough steps, which bracket an end but do not draw a curve.

        Returns
        -------
        list of ProfilePoint
            The points in order from the optimum outwards, including those whose fits failed.
        """
        step = _LONG_STEP_IN_SES if quick else _STEP_IN_SES
        last, stride = self.centre, step * self.se
        path, limit, failures = [last], self.limits[side > 0], 0
        for _ in range(_MOST_STEPS):
            if last.value == limit or last.rise > rise or failures == _MOST_FAILURES:
                break
            value = float(np.clip(last.value + side * stride, *self.limits))
            if self.positive and limit == 0:
                value = max(value, last.value / 2)
            slack = _SLACK * abs(value - last.value) if quick else 0.0
            trial = self.fit_at(value, last, slack, last.gradient)
            gained = side * (trial.value - last.value) / abs(value - last.value)
            if not trial.as_asked and gained < _WEAK:
                # A bound or a barrier lets the quantity go no further.
                path += [trial] if gained > 1e-6 else []
                break
            if trial.converged:
                if abs(_root(trial.rise) - _root(last.rise)) < step / 2:
                    stride *= 1.6 if trial.rise > _LEVEL_RISE else 3
                last = trial
            else:
                failures += 1
                # After every second failure the walk jumps past the value, in case only that one
                # value is hard to fit.
                stride = abs(value - last.value) * (1 / 5 if failures % 2 else 7)
                stride = stride if failures < _MOST_FAILURES / 2 else abs(value - last.value) / 5
            path.append(trial)
        return sorted(path, key=lambda point: side * point.value)

    def end(self, path: Sequence[ProfilePoint], rise: float) -> End:
        """Return the end of the interval, where the `path` from `walk` crosses `rise`."""
        return self.located_end(path, rise)[0]

    def located_end(self, path: Sequence[ProfilePoint], rise: float) -> tuple[End, ProfilePoint]:
        """Find where a walk crosses a given rise, and the fit there.

        The search uses the secant method on the square root of the rise, which is nearly linear.

        Parameters
        ----------
        path : sequence of ProfilePoint
            The points from `walk`.
        rise : float
            The rise in the objective at the end of the interval.

        Returns
        -------
        tuple
            The end of the interval, and the point of the profile at that end.
        """
        good = [point for point in path if point.converged]
        crossed = next((at for at, point in enumerate(good) if point.rise > rise), None)
        if crossed is None:
            # Fits along a flat profile fail only where the numbers overflow. Such a failure does
            # not hide an end of the interval.
            level = len(good) > _MOST_FAILURES / 2 and abs(good[-1].rise) < _LEVEL_RISE
            return End(good[-1].value, False, failed=not (path[-1].converged or level)), good[-1]
        inner, outer = good[crossed - 1], good[crossed]
        failures = 0
        for attempt in range(_MOST_SECANTS):
            share = (_root(rise) - _root(inner.rise)) / (_root(outer.rise) - _root(inner.rise))
            # The secant method is slow where the profile is far from a parabola, so some steps use
            # bisection.
            if attempt % 4 == 3 or (attempt > 8 and attempt % 2) or failures % 2:
                share = 0.5 ** (1 + failures // 2)
            width = outer.value - inner.value
            slack = _SLACK * min(share, 1 - share) * abs(width)
            gradient = inner.gradient + share * (outer.gradient - inner.gradient)
            trial = self.fit_at(inner.value + share * width, inner, slack, gradient)
            inside = (trial.value - inner.value) * (outer.value - trial.value) > 0
            if not (trial.as_asked or inside):
                break  # The quantity jumps over the values between.
            failures += not trial.converged
            if not trial.converged and self._is_barred_at(inner):
                # The objective has a corner at the barrier, where the solvers can go no further.
                return End(inner.value, True), inner
            if failures == _MOST_FAILURES:
                return End(inner.value, False, failed=True), inner
            if not trial.converged:
                continue
            if abs(trial.rise - rise) < 1e-6:
                return End(trial.value, True), trial
            inner, outer = (inner, trial) if trial.rise > rise else (trial, outer)
        nearest = min(inner, outer, key=lambda point: abs(point.rise - rise))
        return End(nearest.value, True, at_jump=abs(nearest.rise - rise) > 1e-3), nearest

    def curve(self, rise: float) -> tuple[list[ProfilePoint], End, End]:
        """Compute the profile on both sides of the optimum, and the interval.

        Parameters
        ----------
        rise : float
            The rise in the objective at the ends of the interval.

        Returns
        -------
        tuple
            The points in order of value, the lower end, and the upper end.
        """
        down, up = (self.walk(side, _OVERSHOOT * rise) for side in (-1, 1))
        return [*down[:0:-1], *up], self.end(down, rise), self.end(up, rise)

    def interval(self, rise: float) -> tuple[End, End]:
        """Return the lower and upper ends for this `rise`, using far fewer fits than `curve`."""
        lower, upper = (self.end(self.walk(side, rise, quick=True), rise) for side in (-1, 1))
        return lower, upper


def _root(rise: float) -> float:
    return float(np.sqrt(2 * max(rise, 0.0)))
