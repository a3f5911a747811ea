"""Many sets of parameters for one fit, from a bootstrap or a posterior, and their statistics."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np

from sealjax.engine.backend.batching import Batch, Block, Kernel, run_many
from sealjax.engine.backend.devices import LAYOUTS
from sealjax.engine.backend.workers import Runner
from sealjax.engine.derivatives import reported
from sealjax.engine.optimize.optimum import on_bounds
from sealjax.engine.parameters import Floats, Mask
from sealjax.engine.problem import Problem
from sealjax.inference.batches.spread import Spread, statistics, tail_length
from sealjax.inference.output import Table, records
from sealjax.inference.resampling import Source, batch_of
from sealjax.inference.solution import Solution

if TYPE_CHECKING:
    from jax import Array

_MOST_NUMBERS_HELD = 80_000_000
_LOTS, _SMALLEST_LOT = 8, 16_384


@cache
def _series_kernel(names: tuple[str, ...]) -> Kernel:
    def series(problem: Problem, points: Array, block: Block) -> list[Array]:
        report = reported(problem, points, block)
        return [report[name] for name in names]

    return series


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

    def batch(self, rows: range, **changes: Floats) -> Batch:
        case = self.solution.case
        return case.batched(batch_of(case.inputs, self.sources, rows).sharing(**changes))

    @cached_property
    def flags(self) -> dict[str, Mask]:
        """The usable draws to which each warning applies. They stay in the statistics."""
        case = self.solution.case
        flags = {"on_bound": on_bounds(case.model.problem, self.points, case.inputs).any(axis=1)}
        for code in (code for alarm in case.model.alarms for code in alarm.messages):
            flags[code] = self.scalars[f"first_{code}"] < len(case.years)
        return {code: marked & self.usable for code, marked in flags.items()}

    def share(self, count: int, noun: str) -> str:
        return f"{count:,} of {self.count:,} {noun} ({100 * count / self.count:.3g}%)"

    def flag_warnings(self, noun: str) -> Iterator[str]:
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
        values = np.reshape(list(self.columns(names).values()), (len(names), self.count))
        values = values.compress(self.usable, axis=1)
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
        return self._beside_fit(self.solution.case.derived)

    @cached_property
    def series(self) -> dict[str, Table]:
        """Trajectories are run again from the estimates: once, unless their tails fill memory."""
        years = range(len(self.solution.case.years))
        if not self.solution.case.series:
            return {}
        lot = max(_SMALLEST_LOT, self.count // _LOTS)
        held = len(self.solution.case.series) * min(self.count, lot + 2 * tail_length(self.count))
        step = max(1, _MOST_NUMBERS_HELD // held)
        parts = [self._spread(years[first : first + step], lot) for first in years[::step]]
        table = {key: np.concatenate([part[key] for part in parts], axis=1) for key in parts[0]}
        return {
            name: {key: table[key][at] for key in table}
            for at, name in enumerate(self.solution.case.series)
        }

    def series_values(self, name: str) -> Floats:
        """Return one series whole, with a row a draw."""
        case, batch = self.solution.case, self.batch(range(self.count))
        (values,) = run_many(_series_kernel((name,)), case.model.problem, self.points, batch)
        return np.asarray(values[:, : len(case.years)])

    def _spread(self, years: range, lot: int) -> Table:
        """Columns with a row a series."""
        quantities = len(self.solution.case.series) * len(years)
        spread = Spread(quantities, int(self.usable.sum()), lot)

        def absorb(rows: range) -> Table:
            spread.absorb(rows)
            return {}

        for first in range(0, self.count, lot):
            self._add_lot(spread, range(self.count)[first : first + lot], years)
            self.runner.map(absorb, quantities)
        return {
            key: column.reshape(len(self.solution.case.series), -1)
            for key, column in spread.table().items()
        }

    def _add_lot(self, spread: Spread, lot: range, years: range) -> None:
        case = self.solution.case
        place = np.concatenate([[0], np.cumsum(self.usable[lot.start : lot.stop])])
        rooms = np.split(spread.room(place[-1]), len(self.solution.case.series))

        def fill(own: range) -> Table:
            rows = lot[own.start : own.stop]
            span = slice(rows.start, rows.stop)
            points, usable = self.points[span], self.usable[span]
            kept = slice(None) if usable.all() else usable
            found = run_many(
                _series_kernel(case.series), case.model.problem, points, self.batch(rows)
            )
            for room, values in zip(rooms, found, strict=True):
                chosen = values.T[years.start : years.stop, kept]
                room[:, place[own.start] : place[own.stop]] = chosen
            return {}

        # Blocks of one call each stay in the processor's cache.
        Runner(self.threads, LAYOUTS["cpu"].rows).map(fill, len(lot))

    @property
    def trajectory(self) -> Table:
        columns: Table = {"year": self.solution.case.years}
        for name, table in self.series.items():
            columns |= {f"{name}_{key}": column for key, column in table.items()}
        return columns

    def tables(self) -> dict[str, Table]:
        """Return the statistics that bootstraps and posteriors share."""
        tables = {"parameters": self.parameters, "derived": self.derived}
        return tables | ({"trajectory": self.trajectory} if self.series else {})

    def summary(self) -> Table:
        """The part of the JSON that bootstraps and posteriors share."""
        return {
            "flagged": {code: marked.sum() for code, marked in self.flags.items()},
            "parameters": records(self.parameters),
            "derived": records(self.derived),
            "trajectory": {"year": self.solution.case.years, **self.series},
        }
