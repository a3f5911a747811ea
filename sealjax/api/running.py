"""The options that say where and how a batch of fits runs."""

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
    """The options of a bootstrap, a sweep or a self-test. None of them changes a result.

    Attributes
    ----------
    threads
        The number of cores to use. By default, all are used.
    block_size
        The number of fits in each block of work.
    device
        ``"cpu"`` or ``"gpu"``.
    scheduler
        The address or client of a Dask cluster to run on.
    checkpoint
        A folder that keeps finished blocks, so that the same call can resume from them.
    progress
        Whether to show a progress bar. By default, it shows only in a terminal. A function is
        called with the number of rows done and their total.
    """

    threads: int | None
    block_size: int | None
    device: str
    scheduler: Any
    checkpoint: str | os.PathLike[str] | None
    progress: Progress | bool | None


def checked_runner(options: BatchOptions, progress: Progress | None = None) -> Runner:
    """Check a user's options for a batch, and make the runner that follows them.

    Parameters
    ----------
    options : BatchOptions
        The options as the user gave them. An unknown name raises TypeError.
    progress : function, optional
        It is called with the number of rows done and their total.

    Returns
    -------
    Runner
        It runs the blocks of the batch.
    """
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
    """Yield the runner for these `options`, while a progress bar with this `title` is shown."""
    with progress_bar(title, options.get("progress")) as report:
        yield checked_runner(options, report)
