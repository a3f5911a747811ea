"""The options that say where a batch runs, and the checks that API functions share."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypedDict

from sealjax.engine.backend.devices import check_device
from sealjax.engine.backend.workers import Progress, Runner
from sealjax.errors import suggestion
from sealjax.io.files import as_path, check_writable_folder
from sealjax.io.results.checkpoint import Checkpoint
from sealjax.io.terminal import progress_bar
from sealjax.settings import limits
from sealjax.settings.values import whole_argument


class BatchOptions(TypedDict, total=False):
    """None of these changes a result.

    `scheduler` is a Dask address or client. `checkpoint` is a folder for finished blocks, from
    which the same call resumes. `progress` is true, false, or a function of the rows done and
    their total; by default a bar shows in a terminal.
    """

    threads: int | None
    block_size: int | None
    device: str
    scheduler: Any
    checkpoint: str | os.PathLike[str] | None
    progress: Progress | bool | None


def checked_runner(options: BatchOptions, progress: Progress | None = None) -> Runner:
    for name in options.keys() - BatchOptions.__annotations__.keys():
        raise TypeError(
            f"There is no option '{name}'.{suggestion(name, BatchOptions.__annotations__)}"
        )
    threads, block_size, folder = (
        options.get("threads"),
        options.get("block_size"),
        options.get("checkpoint"),
    )
    if threads is not None:
        threads = whole_argument("The number of threads", threads, 1, 1024)
    if block_size is not None:
        block_size = whole_argument("The block size", block_size, 1, limits.MOST_REPLICATES)
    if folder:
        check_writable_folder(as_path(folder))
    return Runner(
        threads,
        block_size,
        check_device(options.get("device", "cpu")),
        options.get("scheduler"),
        (lambda name: Checkpoint(as_path(folder) / name)) if folder else None,
        progress,
    )


@contextmanager
def running(title: str, options: BatchOptions) -> Iterator[Runner]:
    with progress_bar(title, options.get("progress")) as report:
        yield checked_runner(options, report)
