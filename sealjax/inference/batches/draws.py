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
_CHUNKS, _SMALLEST_CHUNK = 8, 16_384


@cache
def _series_kernel(names: tuple[str, ...]) -> Kernel:
    def series(problem: Problem, points: Array, block: Block) -> list[Array]:
        report = reported(problem, points, block)
        return [report[name] for name in names]

    return series


@dataclass(frozen=True, eq=False)
class Draws:
    """Many sets of parameters, with a row for each draw in every array.

    `points` are in the solver's coordinates, and `scalars` are the reported single numbers.
    `usable` marks the draws that count in the statistics. `sources` are the data that differ
    between draws.
    """

    solution: Solution
    points: Floats
    scalars: Table
    usable: Mask
    sources: list[Source]
    threads: int | None

    @property
    def count(self) -> int:
        """The number of draws, including those that are not usable."""
        return len(self.points)

    @property
    def runner(self) -> Runner:
        """A runner with the same number of threads as the one that made the draws."""
        return Runner(self.threads)

    def batch(self, rows: range, **changes: Floats) -> Batch:
        """Return the inputs of the draws in `rows`, with the `changes` applied to all of them."""
        case = self.solution.case
        return case.batched(batch_of(case.inputs, self.sources, rows).sharing(**changes))

    @cached_property
    def flags(self) -> dict[str, Mask]:
        """For each warning code, the usable draws that it applies to. They count in the results."""
        case = self.solution.case
        flags = {"on_bound": self._on_bound()}
        for code in (code for alarm in case.model.alarms for code in alarm.messages):
            flags[code] = self.scalars[f"first_{code}"] < len(case.years)
        return {code: marked & self.usable for code, marked in flags.items()}

    def _on_bound(self) -> Mask:
        case = self.solution.case
        return np.asarray(on_bounds(case.model.problem, self.points, case.inputs).any(axis=1))

    def share(self, count: int, noun: str) -> str:
        """Return a `count` of the draws in words, such as '3 of 100 replicates (3%)'."""
        return f"{count:,} of {self.count:,} {noun} ({100 * count / self.count:.3g}%)"

    def flag_warnings(self, noun: str) -> Iterator[str]:
        """Yield a warning for each code that applies to any draws, which `noun` names."""
        labels = {"on_bound": "were fitted on a bound"}
        for alarm in self.solution.case.model.alarms:
            labels[alarm.code] = f"were fitted {alarm.label}"
            labels[f"projected_{alarm.code}"] = f"were projected {alarm.label}"
        for code, marked in self.flags.items():
            if count := int(marked.sum()):
                yield f"{self.share(count, noun)} {labels[code]}. They count in the results."

    def columns(self, names: tuple[str, ...]) -> Table:
        """Return each draw's value of the quantities `names`, with NaN where it is not usable."""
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
        """The statistics of each parameter's draws, beside the fit's estimate and SE."""
        return self._beside_fit(self.solution.case.model.names)

    @cached_property
    def derived(self) -> Table:
        """The same table as `parameters`, for the derived quantities."""
        return self._beside_fit(self.solution.case.derived)

    @cached_property
    def series(self) -> dict[str, Table]:
        """The statistics of each series, by year.

        The trajectories are not stored, so they are run again from the estimates. That takes one
        pass, unless the tails of all the years together would fill the memory.
        """
        years = range(len(self.solution.case.years))
        if not self.solution.case.series:
            return {}
        chunk = max(_SMALLEST_CHUNK, self.count // _CHUNKS)
        held = len(self.solution.case.series) * min(self.count, chunk + 2 * tail_length(self.count))
        step = max(1, _MOST_NUMBERS_HELD // held)
        parts = [self._spread(years[first : first + step], chunk) for first in years[::step]]
        table = {key: np.concatenate([part[key] for part in parts], axis=1) for key in parts[0]}
        return {
            name: {key: table[key][at] for key in table}
            for at, name in enumerate(self.solution.case.series)
        }

    def series_values(self, name: str) -> Floats:
        """Return every value of the series `name`, with a row for each draw."""
        case, batch = self.solution.case, self.batch(range(self.count))
        (values,) = run_many(_series_kernel((name,)), case.model.problem, self.points, batch)
        return np.asarray(values[:, : len(case.years)])

    def in_year(self, at: int) -> Table:
        """Return each draw's value of every series in the year with the index `at`."""
        case, batch = self.solution.case, self.batch(range(self.count))
        found = run_many(_series_kernel(case.series), case.model.problem, self.points, batch)
        return {name: values[:, at] for name, values in zip(case.series, found, strict=True)}

    def _spread(self, years: range, chunk: int) -> Table:
        """Return the statistics in these `years`. Each of them has a row for each series."""
        quantities = len(self.solution.case.series) * len(years)
        spread = Spread(quantities, int(self.usable.sum()), chunk)

        def absorb(rows: range) -> Table:
            spread.absorb(rows)
            return {}

        for first in range(0, self.count, chunk):
            self._add_chunk(spread, range(self.count)[first : first + chunk], years)
            self.runner.map(absorb, quantities)
        return {
            key: column.reshape(len(self.solution.case.series), -1)
            for key, column in spread.table().items()
        }

    def _add_chunk(self, spread: Spread, chunk: range, years: range) -> None:
        case = self.solution.case
        place = np.concatenate([[0], np.cumsum(self.usable[chunk.start : chunk.stop])])
        targets = np.split(spread.next_chunk(place[-1]), len(self.solution.case.series))

        def fill(own: range) -> Table:
            rows = chunk[own.start : own.stop]
            span = slice(rows.start, rows.stop)
            points, usable = self.points[span], self.usable[span]
            kept = slice(None) if usable.all() else usable
            found = run_many(
                _series_kernel(case.series), case.model.problem, points, self.batch(rows)
            )
            scalars = {name: column[span] for name, column in self.scalars.items()}
            for target, values in zip(targets, found, strict=True):
                chosen = case.zero_when_unknown(values, scalars).T[years.start : years.stop, kept]
                target[:, place[own.start] : place[own.stop]] = chosen
            return {}

        # A block of one call of the kernel is small enough to stay in the processor's cache.
        Runner(self.threads, LAYOUTS["cpu"].rows).map(fill, len(chunk))

    @property
    def trajectory(self) -> Table:
        """The statistics of all the series in one table, with a row for each year."""
        columns: Table = {"year": self.solution.case.years}
        for name, table in self.series.items():
            columns |= {f"{name}_{key}": column for key, column in table.items()}
        return columns

    def tables(self) -> dict[str, Table]:
        """Return the statistics that bootstraps and posteriors share."""
        tables = {"parameters": self.parameters, "derived": self.derived}
        return tables | ({"trajectory": self.trajectory} if self.series else {})

    def summary(self) -> Table:
        """Return the part of the JSON that bootstraps and posteriors share."""
        return {
            "flagged": {code: marked.sum() for code, marked in self.flags.items()},
            "parameters": records(self.parameters),
            "derived": records(self.derived),
            "trajectory": {"year": self.solution.case.years, **self.series},
        }
