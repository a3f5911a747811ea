"""Share the rows of a long batch among cores, devices or a Dask cluster, and keep what is done."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from contextvars import copy_context
from dataclasses import dataclass, replace
from typing import Any, Protocol

from sealjax.engine.backend import cluster
from sealjax.engine.backend.devices import LAYOUTS, local_devices, on_device
from sealjax.engine.backend.runtime import chosen_device
from sealjax.engine.problem import Problem

Arrays = dict[str, Any]
Work = Callable[[range], Arrays]
Progress = Callable[[int, int], None]

# Large enough that a block's last, nearly empty round costs little.
_CALLS_PER_BLOCK = 4
# Fits with random effects take milliseconds each, and have large covariances.
_RANDOM_BLOCK = 64
_SPARE_THREADS = 2
_WARMED: set[Hashable] = set()


class Store(Protocol):
    """Finished blocks, kept outside the process."""

    def load(self) -> dict[range, Arrays]: ...

    def save(self, rows: range, arrays: Arrays) -> None: ...


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def warm_up(key: Hashable, jobs: Sequence[Callable[[], object]]) -> None:
    """Run jobs side by side the first time that `key` is met, since compiling takes one core.

    An error in one is left for the real work to meet.
    """
    key = key, chosen_device.get()
    if key in _WARMED or available_cores() == 1:
        return
    _WARMED.add(key)
    with ThreadPoolExecutor(available_cores()) as pool:
        for job in jobs:
            pool.submit(copy_context().run, job)


def split(
    rows: range, workers: int, block_size: int | None = None, device: str = "cpu"
) -> list[range]:
    """By default, blocks are even and a multiple of the workers in number."""
    if block_size is None:
        layout = LAYOUTS[device]
        blocks = workers * -(-len(rows) // (workers * _CALLS_PER_BLOCK * layout.rows))
        block_size = layout.width * -(-len(rows) // (blocks * layout.width))
    return [rows[first : first + block_size] for first in range(0, len(rows), block_size)]


def _keep_and_gaps(
    stored: dict[range, Arrays], count: int
) -> tuple[dict[range, Arrays], list[range]]:
    kept, gaps, reached = {}, [], 0
    for rows in sorted(stored, key=lambda rows: rows.start):
        if reached <= rows.start and rows.stop <= count:
            kept[rows] = stored[rows]
            gaps.append(range(reached, rows.start))
            reached = rows.stop
    return kept, [gap for gap in (*gaps, range(reached, count)) if gap]


@dataclass(frozen=True)
class Runner:
    """Where batches run. `stores` opens the store of the batch with a given fingerprint."""

    threads: int | None = None
    block_size: int | None = None
    device: str = "cpu"
    scheduler: Any = None
    stores: Callable[[str], Store] | None = None
    progress: Progress | None = None

    def suited_to(self, problem: Problem) -> Runner:
        return (
            replace(self, block_size=self.block_size or _RANDOM_BLOCK) if problem.random else self
        )

    def map(
        self, work: Work, count: int, fingerprint: Callable[[], str] | None = None
    ) -> list[Arrays]:
        """`work` on each block of rows, in order."""
        store = self.stores(fingerprint()) if self.stores and fingerprint else None
        done, gaps = _keep_and_gaps(store.load() if store else {}, count)
        finished = sum(map(len, done))
        self._report(finished, count)

        def blocks(workers: int) -> list[range]:
            return [
                rows for gap in gaps for rows in split(gap, workers, self.block_size, self.device)
            ]

        if self.scheduler is None:
            results = self._in_threads(work, blocks)
        else:
            results = cluster.results(self.scheduler, work, blocks, self.device)
        with closing(results):
            for rows, arrays in results:
                done[rows] = arrays
                if store:
                    store.save(rows, arrays)
                finished += len(rows)
                self._report(finished, count)
        return [done[rows] for rows in sorted(done, key=lambda rows: rows.start)]

    def _report(self, done: int, count: int) -> None:
        if self.progress:
            self.progress(done, count)

    def _in_threads(
        self, work: Work, blocks: Callable[[int], list[range]]
    ) -> Generator[tuple[range, Arrays], None, None]:
        """Compiled code releases the GIL, so threads are enough."""
        devices = local_devices(self.device)
        threads = self.threads or max(
            len(devices), available_cores() if self.device == "cpu" else 1
        )

        def task(number: int, rows: range) -> tuple[range, Arrays]:
            with on_device(devices[number % len(devices)]):
                return rows, work(rows)

        # While one thread is in Python, or waking, a spare keeps its core at work.
        pool = ThreadPoolExecutor(threads + (0 if self.threads or threads == 1 else _SPARE_THREADS))
        try:
            futures = [pool.submit(task, *numbered) for numbered in enumerate(blocks(threads))]
            for future in as_completed(futures):
                yield future.result()
        finally:
            pool.shutdown(cancel_futures=True)
