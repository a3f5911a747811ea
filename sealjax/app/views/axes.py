"""Round ranges for the plots' axes. They stay the same under a small change, so that it shows."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from sealjax.app.state.fields import round_up
from sealjax.app.state.scenario import FittedScenario

ALL_YEARS, LOG_SCALE, RECENT = VIEWS = ("All years", "Log scale", "Recent")
RECENT_YEARS = 30

# Below this share of Nmax, today's stock is too small to read on a linear axis.
_LOG_SCALE_BELOW = 0.25


class Axis(NamedTuple):
    """The range and the ticks of an axis."""

    low: float
    high: float
    ticks: list[float]


def best_view(scenario: FittedScenario) -> str:
    """Return the view to open with: the log scale if the stock is far below its largest size."""
    total, largest = scenario.today("total"), scenario.results["derived"]["Nmax"]
    known = total["estimate"] is not None and largest["estimate"] is not None
    return (
        LOG_SCALE
        if known and total["estimate"] < _LOG_SCALE_BELOW * largest["estimate"]
        else ALL_YEARS
    )


def axis_for(values: Iterable[float], logarithmic: bool) -> Axis:
    """Return an axis with round ends and ticks that holds the values."""
    shown = [min(max(value, 1), 1e15) for value in values if math.isfinite(value)] or [1]
    high = max(*shown, 10)
    if not logarithmic:
        step = round_up(high / 6)
        ticks = [step * count for count in range(math.ceil(high / step) + 1)]
        return Axis(0, ticks[-1] * 1.03, ticks)
    low = max(min(*shown, high / 2), high / 1e4)
    edges = [first * 10.0**power for power in range(17) for first in (1, 1.5, 2, 3, 4, 5, 7)]
    low, high = max(e for e in edges if e <= low), min(e for e in edges if e >= high)
    rounds = (first * 10.0**power for power in range(17) for first in (1, 2, 5))
    ticks = sorted({tick for tick in rounds if low <= tick <= high})
    ticks = ticks if len(ticks) > 2 else [edge for edge in edges if low <= edge <= high]
    decades = [tick for tick in ticks if math.log10(tick).is_integer()]
    return Axis(low, high * 1.1, decades if len(ticks) > 9 else ticks)
