"""Where a future catch leaves the stock, and how surely: by the delta method, or over draws."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from sealjax.assessment.advice.futures import Futures, Paths
from sealjax.assessment.advice.simulation import count_of, normal_numbers, seed_of, square_root
from sealjax.assessment.fit import stock_case
from sealjax.engine.delta import LEVEL, Linearised, linearise, positive_interval
from sealjax.engine.parameters import Floats, Mask
from sealjax.inference.model import NEVER
from sealjax.inference.output import Table
from sealjax.inference.solution import Solution

_PATHS_STREAM = 2
_MOST_NUMBERS_KEPT = 5_000_000
_MIDDLE_AND_ENDS = (0.5, (1 - LEVEL) / 2, (1 + LEVEL) / 2)


class CatchOutcome(NamedTuple):
    """What one catch does to the stock.

    `numbers` are the cells of its row among the options. `totals` has the total and the ends of its
    interval as rows, with a column for each year from the assessment year to the horizon.
    `collapse` is the year in which the stock collapses, or None. `is_too_large` says that the catch
    is beyond what the stock can give, so that its numbers are those of some smaller catch.
    """

    numbers: Table
    totals: Floats
    collapse: int | None
    is_too_large: bool = False


def reached_by(values: Floats, chance: float) -> float:
    """Return the highest number that at least the share `chance` of the `values` reach."""
    fewer = len(values) - math.ceil(round(chance * len(values), 6))
    return float(np.partition(values, fewer)[fewer])


def _lowest(totals: Floats) -> Floats:
    """Return each draw's lowest total in the years that the catch affects."""
    return np.asarray(totals[:, 1:].min(axis=1))


class Chances(ABC):
    """A way to judge a catch, which has a row of pups and 1+ seals for each year."""

    @abstractmethod
    def outcome(self, catch: Floats, levels: Mapping[str, float]) -> CatchOutcome:
        """Return the outcome of a `catch`, with its chances of the reference `levels`."""

    @abstractmethod
    def kept_every_year(self, catch: Floats, chance: float) -> float:
        """Return the total that a `catch` keeps the stock above in every year, with that `chance`.

        It is NaN if the catch is beyond what the stock can give.
        """


@lru_cache(maxsize=2)
def _even_normals(count: int) -> Floats:
    """Return the lower end of each of `count` equally likely parts of the normal distribution."""
    return np.array([NormalDist().inv_cdf(max(at, 1e-9) / count) for at in range(count)])


def report_under(solution: Solution, catch: Floats) -> Linearised:
    """Return the report of a `solution` with another future `catch`."""
    case = solution.case
    return linearise(case.model.problem, solution.optimum, {**case.inputs, "future_catch": catch})


class DeltaChances(Chances):
    """The delta method, in which the yearly totals are jointly normal about the fit's."""

    def __init__(self, solution: Solution) -> None:
        self._solution, self._case = solution, stock_case(solution)
        time = self._case.scenario.timeline
        self._years = slice(time.now, time.now + time.horizon + 1)

    def _first_alarm(self, report: Linearised, empties: bool) -> int:
        """Return the index of the first year with an alarm that `empties` the stock, or not."""
        alarms = (a for a in self._case.model.alarms if a.in_projection and a.empties == empties)
        return int(min((report.values[f"first_projected_{a.code}"] for a in alarms), default=NEVER))

    def _collapse(self, report: Linearised) -> int | None:
        first = self._first_alarm(report, empties=True)
        return self._case.scenario.timeline.first_year + first if first < self._years.stop else None

    def _falls_short(self, report: Linearised) -> bool:
        # The catch of the horizon's own year changes nothing that is shown.
        return self._first_alarm(report, empties=False) < self._years.stop - 1

    def _is_too_large(self, report: Linearised, catch: Floats) -> bool:
        """Tell whether the fit's own projection falls short of a `catch` in most years."""
        own = DrawnChances(Futures(self._case, self._solution.optimum.point[None]))
        return self._falls_short(report) and own.is_too_large(own.paths(catch))

    def collapse(self, catch: Floats) -> int | None:
        """Return the year in which a `catch` collapses the fit's own projection, or None."""
        return self._collapse(report_under(self._solution, catch))

    def _paths(self, report: Linearised) -> Floats:
        """Return paths from the joint normal distribution of the yearly totals, a row for each.

        The last year's totals are evenly spread, and the other years are drawn given those. So the
        chance of every year cannot come out above the exact chance of the last year.
        """
        slopes, settings = report.derivatives["total"][:, self._years], self._case.settings
        covariance, count = slopes.T @ report.parameter_covariance @ slopes, count_of(self._case)
        with_last = covariance[-1] / (math.sqrt(max(covariance[-1, -1], 0)) or 1)
        root = square_root(covariance - np.outer(with_last, with_last))
        others = root @ normal_numbers(seed_of(settings), _PATHS_STREAM, len(root), count)
        deviations = with_last[:, None] * _even_normals(count) + others
        return np.asarray(report.values["total"][self._years] + deviations.T)

    def outcome(self, catch: Floats, levels: Mapping[str, float]) -> CatchOutcome:
        """Return the fit's own projection of a `catch`, with normal chances of the `levels`."""
        report = report_under(self._solution, catch)
        totals, se = report.values["total"][self._years], report.se("total")[self._years]
        if (year := self._collapse(report)) is not None:
            return CatchOutcome({}, totals[None], year)
        D, spread = report.values["D"], NormalDist(totals[-1], max(se[-1], 1e-9))
        lower, upper = positive_interval(D, report.se("D"))
        numbers = {
            "D": D,
            "D_lower": lower,
            "D_upper": upper,
            "stock_at_horizon": totals[-1],
            "p_above_n70": 1 - spread.cdf(levels["N70"]),
            "p_above_nlim": 1 - spread.cdf(levels["Nlim"]),
            "p_above_n70_every_year": (_lowest(self._paths(report)) > levels["N70"]).mean(),
        }
        numbers |= {"p_catch_short": 1.0} if self._falls_short(report) else {}
        totals = np.array([totals, *positive_interval(totals, se)])
        return CatchOutcome(numbers, totals, None, self._is_too_large(report, catch))

    def kept_every_year(self, catch: Floats, chance: float) -> float:
        """Return the total that the normal paths of a `catch` stay above, with that `chance`."""
        report = report_under(self._solution, catch)
        if self._collapse(report) is not None or self._is_too_large(report, catch):
            return math.nan
        return reached_by(_lowest(self._paths(report)), chance)


class DrawnChances(Chances):
    """The shares and the medians of many futures. A stock that collapses counts as 0."""

    def __init__(self, futures: Futures) -> None:
        self.futures, self._time = futures, futures.case.scenario.timeline
        self._kept: dict[bytes, Paths] = {}

    def paths(self, catch: Floats) -> Paths:
        """Return the futures under a `catch`. They are kept, unless that takes much memory."""
        if (key := catch.tobytes()) not in self._kept:
            if sum(paths.totals.size for paths in self._kept.values()) > _MOST_NUMBERS_KEPT:
                self._kept.popitem()
            self._kept[key] = self.futures.under(catch)
        return self._kept[key]

    def _falls_short(self, paths: Paths) -> Mask:
        return np.asarray(paths.short > self._time.horizon / 2)

    def is_too_large(self, paths: Paths) -> bool:
        """Tell whether most of the `paths` collapse, or fall short of the catch in most years."""
        failing = (paths.collapse < NEVER) | self._falls_short(paths)
        return bool(failing.mean() >= 0.5)

    def outcome(self, catch: Floats, levels: Mapping[str, float]) -> CatchOutcome:
        """Return the medians under a `catch`, and the shares of the futures above the `levels`."""
        paths = self.paths(catch)
        totals, last = np.quantile(paths.totals, _MIDDLE_AND_ENDS, axis=0), paths.totals[:, -1]
        median, lower, upper = np.quantile(paths.D, _MIDDLE_AND_ENDS)
        numbers = {
            "D": median,
            "D_lower": lower,
            "D_upper": upper,
            "D_mean": paths.D.mean(),
            "stock_at_horizon": totals[0, -1],
            "p_above_n70": (last > levels["N70"]).mean(),
            "p_above_nlim": (last > levels["Nlim"]).mean(),
            "p_above_n70_every_year": (_lowest(paths.totals) > levels["N70"]).mean(),
            "p_collapse": (paths.collapse < NEVER).mean(),
            "p_catch_short": (paths.short > 0).mean(),
        }
        usual = int(np.quantile(paths.collapse, 0.5, method="lower"))
        year = self._time.assessment_year + usual if usual < NEVER else None
        return CatchOutcome(numbers, totals, year, bool(self._falls_short(paths).mean() >= 0.5))

    def kept_every_year(self, catch: Floats, chance: float) -> float:
        """Return the total that the futures under a `catch` stay above, with that `chance`."""
        paths = self.paths(catch)
        return math.nan if self.is_too_large(paths) else reached_by(_lowest(paths.totals), chance)
