"""The fitted replicates of a bootstrap, and their statistics."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sealjax.assessment.output import Table, records
from sealjax.assessment.replicates import Replicates
from sealjax.assessment.resampling import Source, batch_of
from sealjax.assessment.solution import Solution
from sealjax.display import figure
from sealjax.engine.delta import LEVEL
from sealjax.engine.derivatives import reported
from sealjax.engine.health import listed
from sealjax.engine.lanes import run
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.workers import Runner
from sealjax.models.model import DERIVED, SERIES

# Beyond this share, the failed alone could be a whole tail of the interval.
MOST_FAILED = 0.025
FEWEST_FOR_INTERVALS = 200

_UNDERSTATED = 0.7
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
class Sample:
    solution: Solution
    sources: list[Source]
    not_resampled: list[str]
    seed: int
    threads: int | None
    fits: Replicates

    @property
    def count(self) -> int:
        return len(self.fits.converged)

    @property
    def failed(self) -> int:
        return self.count - int(self.fits.converged.sum())

    @property
    def trustworthy(self) -> bool:
        return self.failed <= MOST_FAILED * self.count

    @cached_property
    def flags(self) -> dict[str, Mask]:
        """The converged replicates to which each doubt applies. They stay in the statistics."""
        case, fits = self.solution.case, self.fits
        time = case.scenario.timeline
        lower, upper = case.model.problem.box(case.inputs)
        on_bound = ((fits.points <= lower) | (fits.points >= upper)) & (lower < upper)
        flags = {"on_bound": on_bound.any(axis=1)}
        for alarm in case.model.alarms:
            first = fits.scalars[f"first_{alarm.code}"]
            flags[alarm.code] = first < time.now
            if alarm.in_projection:
                flags[f"projected_{alarm.code}"] = (first >= time.now) & (first < len(time.years))
        return {code: marked & fits.converged for code, marked in flags.items()}

    def columns(self, names: tuple[str, ...]) -> Table:
        case = self.solution.case
        natural = case.model.problem.to_natural(self.fits.points, case.inputs)
        values = {**self.fits.scalars, **dict(zip(case.model.names, natural.T, strict=True))}
        return {name: np.where(self.fits.converged, values[name], np.nan) for name in names}

    def _beside_fit(self, names: tuple[str, ...]) -> Table:
        values = np.array(list(self.columns(names).values())).compress(self.fits.converged, axis=1)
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
        case, converged = self.solution.case, self.fits.converged
        place = np.concatenate([[0], np.cumsum(converged)])
        held = {name: np.empty((len(years), place[-1])) for name in SERIES}

        def fill(rows: range) -> Table:
            own = slice(rows.start, rows.stop)
            batch = batch_of(case, self.sources, rows)
            report = run(reported, case.model.problem, self.fits.points[own], batch)
            for name, values in held.items():
                kept = report[name][converged[own], years.start : years.stop]
                values[:, place[rows.start] : place[rows.stop]] = kept.T
            return {}

        Runner(self.threads).map(fill, self.count)
        return {name: statistics(values) for name, values in held.items()}

    @cached_property
    def warnings(self) -> list[str]:
        return [*self._failures(), *self._doubts(), *self.not_resampled, *self._understated()]

    def _share(self, count: int) -> str:
        return f"{count:,} of {self.count:,} replicates ({100 * count / self.count:.3g}%)"

    def _failures(self) -> Iterator[str]:
        if self.failed:
            verdict = "" if self.trustworthy else " That is too many to trust the intervals."
            yield f"{self._share(self.failed)} failed, and are left out of the statistics.{verdict}"
        if self.count < FEWEST_FOR_INTERVALS:
            yield f"A 95% interval from so few replicates ({self.count}) is rough. Run thousands."

    def _doubts(self) -> Iterator[str]:
        labels = {"on_bound": "were fitted on a bound"}
        for alarm in self.solution.case.model.alarms:
            labels[alarm.code] = f"were fitted {alarm.label}"
            labels[f"projected_{alarm.code}"] = f"were projected {alarm.label}"
        for code, marked in self.flags.items():
            if marked.any():
                yield f"{self._share(int(marked.sum()))} {labels[code]}. They count in the results."

    def _understated(self) -> Iterator[str]:
        if any(source.kind == "priors" for source in self.sources):
            return
        rows = records(self.parameters)
        narrow = [
            f"{p.name} (SD {figure(row['sd'])} against a delta-method SE of {figure(row['se'])})"
            for p, row in zip(self.solution.case.parameters, rows.values(), strict=True)
            if p.prior and row["sd"] < _UNDERSTATED * row["se"]
        ]
        if narrow:
            yield (
                "Prior means were not resampled, so the bootstrap understates what rests on "
                f"them: {listed(narrow)}. To include them, resample priors too."
            )
