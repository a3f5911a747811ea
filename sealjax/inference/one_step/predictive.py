"""Place an observation in a distribution that is known only up to a constant, and is costly.

Each value of the density is one Laplace approximation. So its logarithm is worked out at a few
nodes, and is interpolated between them. Nodes are added until the tails are negligible and two
interpolations of different degrees agree.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sealjax.engine.parameters import Floats

# These are shares of the probability on one side of the observation: what a tail may leave out,
# what it may leave out if the density fails beyond it, and the error between two nodes.
_TAIL, _BLOCKED_TAIL, _ERROR = np.log([1e-5, 1e-3, 1e-3])
# A log density is taken for normal if a parabola predicts it this well at 3 SDs.
_PARABOLA = 1e-4
_MOST_NODES, _MOST_FAILURES = 200, 4
# A distribution that is this many times as wide as was guessed is taken to have no end.
_WIDEST = 1e8
_DEGREE = 5
# These two are differences of the log density.
_STEEP, _NEGLIGIBLE = 15, 30
_PLACES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_NORMAL_PLACES, _NORMAL_WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


@dataclass(frozen=True)
class Domain:
    """The values that a datum can have. They are the whole numbers in the range if `discrete`.

    If a continuous datum `has_atom`, its `lower` end has a probability of its own, as a Tweedie's
    0 has. A continuous density is interpolated on a scale that has no ends.
    """

    lower: float = -math.inf
    upper: float = math.inf
    discrete: bool = False
    has_atom: bool = False

    def to_scale(self, value: Any) -> Any:
        """Return the place of a `value` on the scale of the interpolation."""
        if self.discrete or (self.lower, self.upper) == (-math.inf, math.inf):
            return value
        above = np.log(value - self.lower) if self.lower > -math.inf else 0.0
        return above - (np.log(self.upper - value) if self.upper < math.inf else 0.0)

    def from_scale(self, place: Any) -> tuple[Any, Any]:
        """Return the value at a `place` on that scale, and the log of its derivative."""
        if self.discrete or (self.lower, self.upper) == (-math.inf, math.inf):
            return place, 0.0
        if self.upper == math.inf:
            return self.lower + np.exp(place), place
        if self.lower == -math.inf:
            return self.upper - np.exp(-place), -place
        width, log_share = self.upper - self.lower, -np.logaddexp(0, -place)
        return self.lower + width * np.exp(log_share), np.log(width) + 2 * log_share - place


class Prediction(NamedTuple):
    """A datum's predicted mean and SD, and the log probabilities below it, at it and above it."""

    mean: float = math.nan
    sd: float = math.nan
    below: float = math.nan
    equal: float = math.nan
    above: float = math.nan

    def residual(self, uniform: float) -> float:
        """Return the normal quantile of the datum. `uniform` places it within its own value."""
        from scipy.special import ndtri_exp  # Slow to import.

        if np.isnan(self.below + self.above):
            return math.nan
        lower = np.logaddexp(self.below, self.equal + np.log(uniform))
        upper = np.logaddexp(self.above, self.equal + np.log1p(-uniform))
        return float(ndtri_exp(lower) if lower < upper else -ndtri_exp(upper))


def _log_sum(logs: Floats, axis: int | None = None) -> Any:
    top = np.max(logs, axis, keepdims=True, initial=-1e300)
    return np.log(np.exp(logs - top).sum(axis)) + top.squeeze(axis)


def _interpolated(nodes: Floats, values: Floats, places: Floats, degree: int) -> Floats:
    """Interpolate at `places`, which have a row for each gap, by the nodes nearest to that gap."""
    degree = min(degree, len(nodes) - 1)
    first = np.clip(np.arange(len(places)) - (degree - 1) // 2, 0, len(nodes) - degree - 1)
    near = first[:, None] + np.arange(degree + 1)
    x, differences = nodes[near], values[near]
    result, product = differences[:, :1] + 0 * places, 1.0
    for order in range(1, degree + 1):
        differences = np.diff(differences) / (x[:, order:] - x[:, :-order])
        product = product * (places - x[:, order - 1 : order])
        result += differences[:, :1] * product
    return np.asarray(result)


class _Curve:
    """The log density at the nodes so far, on the scale of the interpolation."""

    def __init__(
        self, log_density: Callable[[float], float], support: Domain, observed: float
    ) -> None:
        self._log_density, self.support, self._observed = log_density, support, observed
        self.nodes: dict[float, float] = {}
        self._failed: list[float] = []
        # The lowest count is kept apart too, because a model may give it extra probability.
        apart = support.has_atom or (support.discrete and support.lower > -math.inf)
        self._atom = log_density(support.lower) if apart else -math.inf
        self._ends = (support.lower + 1, support.upper) if support.discrete else (-np.inf, np.inf)
        self.place = (
            -math.inf if apart and observed == support.lower else support.to_scale(observed)
        )

    def add(self, place: float) -> bool:
        """Add a node at or near a `place`, and tell whether the density is known there."""
        place = float(np.clip(np.rint(place), *self._ends)) if self.support.discrete else place
        if place not in self.nodes:
            value, log_slope = self.support.from_scale(place)
            inside = self.support.discrete or self.support.lower < value < self.support.upper
            found = self._log_density(value) + log_slope if inside else math.nan
            if not np.isfinite(found):
                self._failed.append(place)
                return False
            self.nodes[place] = found
        return True

    def as_normal(self, scale: float) -> Prediction | None:
        """Return the prediction if the three nodes and one more lie on a parabola."""
        from scipy.special import log_ndtr  # Slow to import.

        if len(self.nodes) != 3 or self._failed or self.support.discrete or self.support.has_atom:
            return None
        (x0, y0), (x1, y1), (x2, y2) = np.array(sorted(self.nodes.items()))
        slope = (y1 - y0) / (x1 - x0)
        bend = ((y2 - y1) / (x2 - x1) - slope) / (x2 - x0)
        sd, mean = np.sqrt(-0.5 / bend), (x0 + x1 - slope / bend) / 2
        # The test is on the side of the mean that the nodes know least about.
        far = mean + (3 * sd if mean > self.place else -3 * sd)
        if not (sd**2 < _WIDEST * scale**2 and abs(mean - x1) < 50 * sd and self.add(far)):
            return None
        if abs(y0 + (far - x0) * (slope + bend * (far - x1)) - self.nodes[far]) > _PARABOLA:
            return None
        miss = (self.place - mean) / sd
        values = self.support.from_scale(mean + sd * _NORMAL_PLACES)[0]
        return Prediction(
            *_moments(values, _NORMAL_WEIGHTS), log_ndtr(miss), -np.inf, log_ndtr(-miss)
        )

    def _gaps(self, nodes: Floats) -> tuple[Floats, Floats]:
        """Return the places between each two nodes at which to sum, and the log of each weight."""
        inner = np.diff(nodes)[:, None] - self.support.discrete
        places = (nodes[1:] + nodes[:-1])[:, None] / 2 + inner / 2 * _PLACES
        weights = inner / 2 * _WEIGHTS
        if self.support.discrete:
            steps, is_short = np.arange(1, len(_PLACES) + 1), inner <= len(_PLACES)
            places = np.where(is_short, nodes[:-1, None] + np.minimum(steps, inner), places)
            weights = np.where(is_short, steps <= inner, weights)
        return places, np.log(weights)

    def _beyond(self, nodes: Floats, values: Floats, side: float) -> list[float]:
        """Return a further node if the tail past the last of these is not negligible.

        `side` is the log mass that it is compared with. The node is NaN if
        the density cannot be followed that far.
        """
        end, gap = nodes[-1], nodes[-1] - nodes[-2]
        if end == self._ends[int(gap > 0)]:
            return []
        fall = values[-2] - values[-1]
        tail = values[-1] + np.log(2 * abs(gap) / fall) - side if fall > 0 else np.inf
        failed = [abs(place - end) for place in self._failed if (place - end) * gap > 0]
        if tail < (_BLOCKED_TAIL if failed else _TAIL):
            return []
        if len(failed) >= _MOST_FAILURES:
            return [math.nan]
        step = min([abs(gap) * (2 if fall < 3 else 6 / fall), *(far / 2 for far in failed)])
        return [end + math.copysign(max(step, self.support.discrete), gap)]

    def _masses(self, nodes: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the places in each gap, the log mass at each, and the log of each gap's error."""
        places, weights = self._gaps(nodes)
        fine, rough = (_interpolated(nodes, values, places, d) for d in (_DEGREE, _DEGREE - 2))
        highest, is_above = np.maximum(values[1:], values[:-1]), nodes[1:] > self.place
        peaks = np.where(
            is_above, *(highest[s].max(initial=-np.inf) for s in (is_above, ~is_above))
        )
        weights[highest < peaks - _NEGLIGIBLE] = -np.inf
        misses = np.maximum(fine, rough) + np.log(-np.expm1(-np.abs(fine - rough)))
        # Beside a steep fall, both interpolations may plunge and so agree that nothing is there.
        is_steep = highest - fine.min(axis=1) > _STEEP
        misses = np.where(is_steep[:, None], np.maximum(misses, highest[:, None]), misses)
        return places, weights + fine, _log_sum(weights + misses, 1)

    def integrated(self, scale: float) -> Prediction:
        """Add nodes until the probabilities are accurate. They are NaN if that cannot be done."""
        discrete = self.support.discrete
        while (self._ends[1] > self._ends[0]) < len(self.nodes) < _MOST_NODES:
            nodes, values = np.array(sorted(self.nodes.items())).T
            places, masses, errors = self._masses(nodes, values)
            where = np.concatenate([[-np.inf], nodes, places.ravel()])
            logs = np.concatenate([[self._atom], values + np.log(float(discrete)), masses.ravel()])
            sides = (where < self.place, where == self.place, where > self.place)
            below, equal, above = (_log_sum(logs[side]) for side in sides)
            lower, upper = np.logaddexp([below, above], equal)

            allowed = _ERROR + np.where(nodes[1:] > self.place, upper, lower)
            is_rough = (errors > allowed) | (len(nodes) <= _DEGREE)
            middles = (nodes[1:] + nodes[:-1])[is_rough & (np.diff(nodes) > discrete)] / 2
            further = []
            if len(nodes) > 1:
                further += self._beyond(nodes, values, upper)
                further += self._beyond(
                    nodes[::-1], values[::-1], lower if self.place > -np.inf else upper
                )
            if not (further or len(middles)):
                total = _log_sum(logs)
                numbers = np.append(self.support.lower, self.support.from_scale(where[1:])[0])
                moments = _moments(numbers, np.exp(logs - total))
                return Prediction(*moments, below - total, equal - total, above - total)
            if not np.ptp([*nodes, *further]) < _WIDEST * scale:
                break
            # The ends come first, because they change which gaps matter.
            for place in further:
                self.add(place)
            if not (further or all(self.add(place) for place in middles)):
                break
        return Prediction()


def _moments(values: Floats, weights: Floats) -> tuple[float, float]:
    values, weights = values[weights > 0], weights[weights > 0] / weights.sum()
    mean = float(weights @ values)
    return mean, float(np.sqrt(weights @ (values - mean) ** 2))


def predict(
    log_density: Callable[[float], float],
    observed: float,
    support: Domain,
    centre: float,
    scale: float,
) -> Prediction:
    """Place an `observed` value in the distribution that has this `log_density`, less a constant.

    The function gives NaN where it fails. `centre` is a guess at a typical value, and `scale` a
    guess at the SD on the scale of the interpolation. The result is NaN if the distribution is
    improper, or if the function fails where it matters.
    """
    with np.errstate(all="ignore"):
        if support.lower == support.upper:
            return Prediction(observed, 0.0, -np.inf, 0.0, -np.inf)
        curve = _Curve(log_density, support, observed)
        typical = support.to_scale(centre)
        start = curve.place if np.isfinite(curve.place) else typical
        if support.discrete:
            start = max(np.rint(start), support.lower + 1)
        if not (np.isfinite(start) and curve.add(start)):
            return Prediction()
        for side in (-1, 1):
            # A guess may be too wide for the model to be run there.
            steps = (max(scale * share, support.discrete) for share in (1.5, 0.15, 0.015))
            any(curve.add(start + side * step) for step in steps)
        if normal := curve.as_normal(scale):
            return normal
        if np.isfinite(typical) and abs(typical - start) > 3 * scale:
            curve.add(typical)
            scale = abs(typical - start) / 3
        return curve.integrated(max(scale, support.discrete))
