"""Share the rows of a long batch among the processor's cores."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from sealjax.engine.lanes import LANES

Result = TypeVar("Result")
Progress = Callable[[int, int], None]

# Large enough that a block's last, nearly empty round costs little.
_LARGEST_BLOCK = 4096


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def split(count: int, threads: int, block_size: int | None = None) -> list[range]:
    """Blocks of rows. By default they are even, and a multiple of the threads in number."""
    if block_size is None:
        blocks = threads * -(-count // (threads * _LARGEST_BLOCK))
        block_size = LANES * -(-count // (blocks * LANES))
    return [range(first, min(first + block_size, count)) for first in range(0, count, block_size)]


def map_blocks(
    work: Callable[[range], Result],
    count: int,
    threads: int | None = None,
    block_size: int | None = None,
    progress: Progress | None = None,
) -> list[Result]:
    """`work` on each block of rows, in order. Compiled code releases the GIL, so threads do."""
    threads = threads or available_cores()
    blocks = split(count, threads, block_size)
    pool = ThreadPoolExecutor(threads)
    results = []
    try:
        if progress:
            progress(0, count)
        for block, result in zip(blocks, pool.map(work, blocks), strict=True):
            results.append(result)
            if progress:
                progress(block.stop, count)
    finally:
        pool.shutdown(cancel_futures=True)
    return results
