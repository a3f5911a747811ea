"""Many sets of parameters for one fit, from a bootstrap or a posterior, and their statistics."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sealjax.assessment.output import Table, records
from sealjax.assessment.resampling import Source, batch_of
from sealjax.assessment.solution import Solution
from sealjax.engine.delta import LEVEL
from sealjax.engine.derivatives import reported
from sealjax.engine.lanes import Batch, run_many
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.workers import Runner
from sealjax.models.model import DERIVED, SERIES

_MOST_NUMBERS_HELD = 60_000_000


def statistics(values: Floats) -> Table:
    """Of each row, which is sorted in place."""
    count = values.shape[1]
    if count < 2:
        unknown = np.full(len(values), np.nan)
        return {"mean": values[:, 0] if count else unknown} | dict.fromkeys(
            ("sd", "lower", "upper"), unknown
        )
    values.sort(axis=1)
    # Measured from the median, a constant has an SD of exactly 0. By rows, to spare memory.
    centre = values[:, count // 2]
    mean, sd = np.transpose(
        [((d := row - c).mean(), d.std(ddof=1)) for row, c in zip(values, centre, strict=True)]
    )
    table = {"mean": centre + mean, "sd": sd}
    for side, share in (("lower", (1 - LEVEL) / 2), ("upper", (1 + LEVEL) / 2)):
        below, part = divmod(share * (count - 1), 1)
        low, high = values[:, int(below)], values[:, int(below) + 1]
        table[side] = low + part * (high - low)
    return table


@dataclass(frozen=True, eq=False)
class Draws:
    """A row a draw. `scalars` are the reported numbers, and `sources` the data that vary."""

    solution: Solution
    points: Floats
    scalars: Table
    usable: Mask
    sources: list[Source]
    threads: int | None

    @property
    def count(self) -> int:
        return len(self.points)

    @property
    def runner(self) -> Runner:
        return Runner(self.threads)

    def batch(self, rows: range) -> Batch:
        return batch_of(self.solution.case, self.sources, rows)

    @cached_property
    def flags(self) -> dict[str, Mask]:
        """The usable draws to which each doubt applies. They stay in the statistics."""
        case = self.solution.case
        lower, upper = case.model.problem.box(case.inputs)
        points = self.points[:, : len(lower)]
        on_bound = ((points <= lower) | (points >= upper)) & (lower < upper)
        flags = {"on_bound": on_bound.any(axis=1)}
        for code in (code for alarm in case.model.alarms for code in alarm.messages):
            flags[code] = self.scalars[f"first_{code}"] < len(case.scenario.timeline.years)
        return {code: marked & self.usable for code, marked in flags.items()}

    def share(self, count: int, noun: str) -> str:
        return f"{count:,} of {self.count:,} {noun} ({100 * count / self.count:.3g}%)"

    def doubts(self, noun: str) -> Iterator[str]:
        labels = {"on_bound": "were fitted on a bound"}
        for alarm in self.solution.case.model.alarms:
            labels[alarm.code] = f"were fitted {alarm.label}"
            labels[f"projected_{alarm.code}"] = f"were projected {alarm.label}"
        for code, marked in self.flags.items():
            if count := int(marked.sum()):
                yield f"{self.share(count, noun)} {labels[code]}. They count in the results."

    def columns(self, names: tuple[str, ...]) -> Table:
        case = self.solution.case
        natural = case.model.problem.to_natural(self.points, case.inputs)
        values = {**self.scalars, **dict(zip(case.model.names, natural.T, strict=True))}
        return {name: np.where(self.usable, values[name], np.nan) for name in names}

    def _beside_fit(self, names: tuple[str, ...]) -> Table:
        values = np.array(list(self.columns(names).values())).compress(self.usable, axis=1)
        fitted = self.solution.estimates(names)
        return {
            "name": names,
            **statistics(values),
            "estimate": fitted["estimate"],
            "se": fitted["se"],
        }

    @cached_property
    def parameters(self) -> Table:
        return self._beside_fit(self.solution.case.model.names)

    @cached_property
    def derived(self) -> Table:
        return self._beside_fit(DERIVED)

    @cached_property
    def series(self) -> dict[str, Table]:
        """Trajectories are run again from the estimates, in as many passes as memory needs."""
        years = len(self.solution.case.scenario.timeline.years)
        step = max(1, _MOST_NUMBERS_HELD // (len(SERIES) * self.count))
        parts = [
            self._series_in(range(years)[first : first + step]) for first in range(0, years, step)
        ]
        return {
            name: {key: np.concatenate([part[name][key] for part in parts]) for key in table}
            for name, table in parts[0].items()
        }

    def _series_in(self, years: range) -> dict[str, Table]:
        case, usable = self.solution.case, self.usable
        place = np.concatenate([[0], np.cumsum(usable)])
        held = {name: np.empty((len(years), place[-1])) for name in SERIES}

        def fill(rows: range) -> Table:
            own = slice(rows.start, rows.stop)
            batch = self.batch(rows)
            report = run_many(reported, case.model.problem, self.points[own], batch)
            for name, values in held.items():
                kept = report[name][usable[own], years.start : years.stop]
                values[:, place[rows.start] : place[rows.stop]] = kept.T
            return {}

        self.runner.map(fill, self.count)
        return {name: statistics(values) for name, values in held.items()}

    @property
    def trajectory(self) -> Table:
        columns: Table = {"year": self.solution.case.scenario.timeline.years}
        for name, table in self.series.items():
            columns |= {f"{name}_{key}": column for key, column in table.items()}
        return columns

    def summary(self) -> Table:
        """The part of the JSON that bootstraps and posteriors share."""
        return {
            "flagged": {code: marked.sum() for code, marked in self.flags.items()},
            "parameters": records(self.parameters),
            "derived": records(self.derived),
            "trajectory": {"year": self.solution.case.scenario.timeline.years, **self.series},
        }
