"""How the optimum of a fit with random effects moves when its inputs do.

An exact derivative would need fourth derivatives of the objective, and that of the covariance would
need fifth ones. So these are central differences of the exact marginal gradient. No matrix of the
effects is formed unless the fit has one already.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sealjax.engine.laplace import marginal
from sealjax.engine.laplace.marginal import Marginal, MarginalObjective
from sealjax.engine.laplace.mode import find_mode
from sealjax.engine.optimize.optimum import Optimum
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs, Problem

# A difference should move the optimum by about this many standard errors.
_DISTANCE = 1e-3
# It moves a setting by at most this share, or by at most this much if the setting is 0.
_LARGEST_SHARE, _LARGEST_FROM_ZERO = 1e-3, 1e2
# Rounding blurs a difference that moves the optimum by fewer standard errors than this.
_BLURRED = 1e-8
_TRIES = 4
# If the two sides of a difference disagree by more than this share, there is no derivative.
_KINK = 0.1


@dataclass(frozen=True, eq=False)
class Response:
    """The response of a fit to a change in its inputs.

    Parameters
    ----------
    problem : Problem
        The problem, whose objective must be valid for data that are moved a little.
    optimum : Optimum
        The optimum of the fit.
    inputs : dict
        The data, bounds and priors.
    here : Marginal
        The approximation at the optimum.
    change : dict
        The change in each affected input for one more unit of a setting.
    value : float
        That setting's value.
    """

    problem: Problem
    optimum: Optimum
    inputs: Inputs
    here: Marginal
    change: Mapping[str, Floats]
    value: float

    def _moved(self, amount: float) -> Inputs:
        moved = {key: self.inputs[key] + amount * own for key, own in self.change.items()}
        return {**self.inputs, **moved}

    def _shift(self, amount: float) -> tuple[Floats, float]:
        """Return how far this `amount` moves the optimum, and that distance in standard errors."""
        here, count = self.here, len(self.problem.names)
        inputs = self._moved(amount)
        # The effects take a step however short it is, because the log determinant follows them.
        first = find_mode(self.problem, here.mode.point, inputs, np.inf)
        there = MarginalObjective(self.problem, inputs).at(first.point) if first else None
        if not (first and there):
            return np.full(len(here.mode.point), np.nan), np.inf
        pull = np.where(self.optimum.free, there.gradient - here.gradient, 0.0)
        step = -self.optimum.covariance[:count, :count] @ pull
        shift = there.mode.predicted(here.x + step) - here.mode.point
        shift[:count] = step
        return shift, float(np.sqrt(abs(first.decrement - step @ pull)))

    @property
    def _is_zero(self) -> bool:
        """Whether the setting is 0, or so near it that a share of it moves nothing.

        Centred data often have such a value. A prior's SD never counts, because its input is a
        weight, which follows it in a straight line over only a small share.
        """
        if not 0 < abs(self.value) < _DISTANCE:
            return not self.value
        is_direct = all(np.isin(own, (0, 1)).all() for own in self.change.values())
        return is_direct and self._shift(_LARGEST_SHARE * abs(self.value))[1] < _BLURRED

    @cached_property
    def _difference(self) -> tuple[float, Floats]:
        """The amount by which the setting is moved, and the optimum's derivative."""
        share = _LARGEST_SHARE * abs(self.value)
        amount, largest = (_DISTANCE, _LARGEST_FROM_ZERO) if self._is_zero else (share, share)
        for turn in range(1, _TRIES + 1):
            above, distance = self._shift(amount)
            better = min(amount * np.clip(_DISTANCE / (distance + 1e-300), 1e-3, 1e3), largest)
            if turn == _TRIES or 1 / 4 < better / amount < 4:
                break
            amount = better
        below, other = self._shift(-amount)
        is_smooth = abs(distance - other) < _KINK * distance + 1e-7
        return amount, (above - below) / (2 * amount) * (1.0 if is_smooth else np.nan)

    @property
    def step(self) -> Floats:
        """The derivative of the optimum by the setting. It is NaN at a jump in the objective."""
        step = self._difference[1]
        return np.pad(step, (0, len(self.optimum.point) - len(step)))

    @property
    def covariance(self) -> Floats:
        """The derivative of the optimum's covariance by the setting."""
        amount, point = self._difference[0], self.optimum.point
        below, above = (
            marginal.fit(self.problem, point + own * self.step, self._moved(own)).covariance
            for own in (-amount, amount)
        )
        return (above - below) / (2 * amount)
