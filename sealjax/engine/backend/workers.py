"""Share the rows of a long batch among cores, devices or Dask workers, and save finished blocks."""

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
from sealjax.engine.problem import Inputs, Problem

Arrays = dict[str, Any]
Work = Callable[[range], Arrays]
Progress = Callable[[int, int], None]

# A block's last round of fits is nearly empty. With this many calls in a block, that costs little.
_CALLS_PER_BLOCK = 4
# Blocks are small for fits with random effects, which take milliseconds each and have large
# covariance matrices.
_RANDOM_BLOCK = 64
# Fits that have few effects and no standard errors are quicker, and their blocks are larger.
_REPLICATES_BLOCK = 1024
_SPARE_THREADS = 2
_WARMED: set[Hashable] = set()


class Store(Protocol):
    """A place outside this process that keeps the finished blocks of one batch."""

    def load(self) -> dict[range, Arrays]:
        """Return the results of the finished blocks, keyed by their ranges of rows."""

    def save(self, rows: range, arrays: Arrays) -> None:
        """Keep `arrays`, which are the results of the block with these `rows`."""


def available_cores() -> int:
    """Return the number of processor cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def warm_up(key: Hashable, jobs: Sequence[Callable[[], object]]) -> None:
    """Compile several kernels in parallel, since compiling one kernel uses only one core.

    Parameters
    ----------
    key : Hashable
        A name for this set of jobs. They are run only the first time that it is given.
    jobs : sequence
        Functions that each cause a kernel to be compiled. Their errors are ignored, because the
        real work will raise the same errors.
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
    """Divide a range of rows into blocks.

    Parameters
    ----------
    rows : range
        The rows to divide.
    workers : int
        The number of threads that will share the blocks.
    block_size : int, optional
        The number of rows in a block. By default, the blocks are of about equal size, and their
        number is a multiple of `workers`.
    device : str, optional
        The kind of device that will run the blocks.

    Returns
    -------
    list of range
        The rows of each block.
    """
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
    """The choices of where and how batches are run.

    Parameters
    ----------
    threads : int, optional
        The number of threads. By default, all cores or devices are used.
    block_size : int, optional
        The number of rows in a block. By default, `split` chooses it.
    device : str, optional
        The kind of device: ``"cpu"`` or ``"gpu"``.
    scheduler : str or distributed.Client, optional
        The address of a Dask scheduler, or a client. By default, the work stays on this computer.
    stores : callable, optional
        A function that is given a batch's fingerprint and opens the store of its finished blocks.
    progress : callable, optional
        A function that is called with the number of finished rows and the total number.
    """

    threads: int | None = None
    block_size: int | None = None
    device: str = "cpu"
    scheduler: Any = None
    stores: Callable[[str], Store] | None = None
    progress: Progress | None = None

    def suited_to(self, problem: Problem) -> Runner:
        """Return a runner whose default block size is small if `problem` has random effects."""
        return (
            replace(self, block_size=self.block_size or _RANDOM_BLOCK) if problem.random else self
        )

    def for_replicates(self, problem: Problem, inputs: Inputs) -> Runner:
        """Do as `suited_to` does, for fits of `problem` to data like `inputs` that need no SEs."""
        if problem.random and not problem.has_many_effects(inputs):
            return replace(self, block_size=self.block_size or _REPLICATES_BLOCK)
        return self.suited_to(problem)

    def map(
        self, work: Work, count: int, fingerprint: Callable[[], str] | None = None
    ) -> list[Arrays]:
        """Compute every block of a batch, except those that the store already has.

        Parameters
        ----------
        work : callable
            The function that computes the results for a range of rows.
        count : int
            The number of rows in the batch.
        fingerprint : callable, optional
            A function that returns the batch's fingerprint. Without it, no blocks are stored.

        Returns
        -------
        list of dict
            The results of each block, in the order of the rows.
        """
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
        """Run the blocks in threads. Compiled code releases the GIL, so they run in parallel."""
        devices = local_devices(self.device)
        threads = self.threads or max(
            len(devices), available_cores() if self.device == "cpu" else 1
        )

        def task(number: int, rows: range) -> tuple[range, Arrays]:
            with on_device(devices[number % len(devices)]):
                return rows, work(rows)

        # While one thread runs Python code or is waking up, a spare thread keeps its core busy.
        pool = ThreadPoolExecutor(threads + (0 if self.threads or threads == 1 else _SPARE_THREADS))
        try:
            futures = [pool.submit(task, *numbered) for numbered in enumerate(blocks(threads))]
            for future in as_completed(futures):
                yield future.result()
        finally:
            pool.shutdown(cancel_futures=True)
