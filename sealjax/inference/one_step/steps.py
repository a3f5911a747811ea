"""Predict each datum from those before it, as TMB's `oneStepPredict` does by `oneStepGeneric`.

The parameters stay at their estimates. With the later data switched off, the marginal likelihood as
a function of one datum is proportional to that datum's predictive density. The data and their
switches are inputs, so this runs on the compiled code of the fit.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sealjax.engine.backend.batching import run_one
from sealjax.engine.backend.workers import Progress
from sealjax.engine.derivatives import with_gradient
from sealjax.engine.laplace.mode import joint_objective, mode_of, newton_search
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import EFFECTS, Inputs, Problem
from sealjax.errors import InputError
from sealjax.inference.one_step.predictive import Domain, Prediction, predict
from sealjax.inference.one_step.series import Place, Series, problem_and_inputs
from sealjax.inference.solution import Solution

# The log determinant is that of the last Newton step, so its error is about the root of this.
_TOLERANCE = 1e-9


class Step(NamedTuple):
    """One number to predict. `row` counts the rows of all the series, in the order of time."""

    series: Series
    place: Place
    name: str
    row: int
    year: float


def in_order(every: Sequence[Series]) -> list[Step]:
    """Return the numbers by year, and then by term and row. Those with no year come last."""
    found = [
        ((series.years.get(place[0], np.inf) if place else np.inf, at, place[:1]), place, name)
        for at, series in enumerate(every)
        for place, name in series.places()
    ]
    rows = {key: row for row, key in enumerate(sorted({key for key, *_ in found}))}
    return [
        Step(every[key[1]], place, name, rows[key], key[0] if key[0] < np.inf else np.nan)
        for key, place, name in sorted(found)
    ]


class _Marginal:
    """The marginal objective of a `problem`, for inputs that differ from these only in the data."""

    def __init__(self, problem: Problem, inputs: Inputs) -> None:
        self._problem = problem
        self._joint = joint_objective(problem, inputs) if problem.random else None

    def __call__(self, point: Floats, inputs: Inputs, is_new: bool = True) -> tuple[float, Floats]:
        """Return the objective, which is NaN if it fails, and the point at the mode.

        The sparsity of the Hessian is checked only for a datum that `is_new`, and not again for its
        other values.
        """
        if (joint := self._joint) is None:
            return float(run_one(with_gradient, self._problem, point, inputs)[0]), point
        joint.change_data(inputs)
        if is_new:
            mode = mode_of(joint, point, _TOLERANCE)
            return (mode.value + mode.factor.half_logdet, mode.point) if mode else (np.nan, point)
        if local := joint.at(point):
            local, factor, step = newton_search(joint, local, _TOLERANCE)
            if factor:
                value = local.value + step @ local.gradient / 2 + factor.half_logdet
                return float(value), local.point + np.append(np.zeros(joint.count), step)
        return np.nan, point


class _Likelihood:
    """The log of the marginal likelihood, as a function of the last datum that counts.

    Each search for the effects' mode starts from the modes at the nearest values so far. The first
    tries each of `starts`.
    """

    def __init__(
        self, marginal: _Marginal, inputs: Inputs, step: Step, starts: Sequence[Floats]
    ) -> None:
        self._marginal, self._inputs, self._step, self._starts = marginal, inputs, step, starts
        self.support = step.series.support(inputs, step.place)
        self.modes: dict[float, Floats] = {}

    def _guesses(self, value: float) -> list[Floats]:
        nearest = sorted(self.modes, key=lambda known: abs(known - value))[:3]
        if len(nearest) < 2:
            return [self.modes[known] for known in nearest] or list(self._starts)
        *places, here = self.support.to_scale(np.array([*nearest, value]))
        weights = [math.prod((here - b) / (a - b) for b in places if b != a) for a in places]
        # Only the changes are interpolated, so that the parameters stay exactly as they are.
        closest = self.modes[nearest[0]]
        change = np.dot(weights, [self.modes[known] - closest for known in nearest])
        return [closest + change, closest] if np.isfinite(change).all() else [closest]

    def __call__(self, value: float) -> float:
        series = self._step.series
        inputs = series.with_value(self._inputs, self._step.place, value)
        for guess in self._guesses(value):
            objective, point = self._marginal(guess, inputs, is_new=not self.modes)
            if np.isfinite(objective):
                self.modes[value] = point
                return -objective - series.constant(inputs)
        return np.nan


def _spread(series: Series, data: Floats) -> tuple[float, float]:
    """Return a typical value of the `data`, and their SD on the scale of the interpolation."""
    numbers = np.asarray(data, float)[series.used]
    lowest, highest = np.min(series.lower), np.max(series.upper)
    with np.errstate(all="ignore"):
        places = Domain(lowest, highest, series.discrete).to_scale(numbers)
    if not (inside := np.isfinite(places)).any():
        return float(np.clip(0, lowest + 0.5, highest - 0.5)), 1.0
    return float(np.median(numbers[inside])), float(places[inside].std()) or 1.0


def _guess(step: Step, support: Domain, spread: tuple[float, float]) -> tuple[float, float]:
    """Return a typical value of the datum, and its SD on the scale of the interpolation."""
    series = step.series
    centre, sd = (series.at(array, step.place) for array in (series.centres, series.sds))
    with np.errstate(all="ignore"):
        scale = sd / np.exp(support.from_scale(support.to_scale(np.float64(centre)))[1])
    # An error of observation may be far smaller than that of the prediction.
    return (centre, max(scale, 1e-3 * spread[1])) if np.isfinite(scale) else spread


def _refuse_idle_switch(marginal: _Marginal, point: Floats, inputs: Inputs, step: Step) -> None:
    """Refuse a bare objective that still depends on a datum when that is switched off."""
    series, inputs = step.series, step.series.without(inputs, step.place)
    data = inputs[series.key][series.used]
    before, after = (
        marginal(point, series.with_value(inputs, step.place, value))[0]
        for value in (data.min(), data.max())
    )
    if abs(after - before) > 1e-4 + 1e-9 * abs(before):
        raise InputError(
            f"The objective depends on the data '{series.name}' even where keep is 0. Multiply the "
            "log density of each number by its keep."
        )


def predictions(
    solution: Solution, steps: Sequence[Step], first: int, progress: Progress | None = None
) -> list[Prediction]:
    """Return the prediction of each of the `steps` from number `first` on.

    They are worked out from the last to the first, because the fit has the mode for all the data.
    """
    problem, inputs = problem_and_inputs(solution)
    fitted = len(problem.names) + len(inputs.get(EFFECTS, ()))
    point, marginal = solution.optimum.point[:fitted], _Marginal(problem, inputs)
    spreads = {one: _spread(one, inputs[one.key]) for one in {step.series for step in steps}}
    if steps[-1].series.term is None:
        _refuse_idle_switch(marginal, point, inputs, steps[-1])
    found, start = [], point
    for step in steps[first:][::-1]:
        series, place = step.series, step.place
        likelihood = _Likelihood(marginal, inputs, step, (start, point))
        observed, support = float(inputs[series.key][place]), likelihood.support
        guess = _guess(step, support, spreads[series])
        found.append(
            Prediction() if series.obstacle else predict(likelihood, observed, support, *guess)
        )
        start = likelihood.modes.get(observed, start)
        inputs = series.without(inputs, place)
        if progress:
            progress(len(found), len(steps) - first)
    return found[::-1]
