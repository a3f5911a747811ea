"""Run a batch's blocks on a Dask cluster, which reruns those of a worker that is lost."""

from __future__ import annotations

from collections.abc import Callable, Generator
from contextlib import ExitStack
from typing import Any

from sealjax.engine.devices import local_devices, on_device
from sealjax.errors import FitError, InputError, optional

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60


def _hold(work: Callable[[range], Any]) -> Callable[[range], Any]:
    return work


def _run_block(
    work: Callable[[range], Any], rows: range, number: int, kind: str
) -> tuple[range, Any]:
    devices = local_devices(kind)
    with on_device(devices[number % len(devices)]):
        return rows, work(rows)


def _connect(scheduler: Any, cleanup: ExitStack) -> Any:
    distributed = optional("distributed", "dask")
    if isinstance(scheduler, distributed.Client):
        return scheduler
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"No Dask scheduler answers at '{scheduler}': {error}") from None
    return cleanup.enter_context(client)


def results(
    scheduler: Any, work: Callable[[range], Any], blocks: Callable[[int], list[range]], device: str
) -> Generator[tuple[range, Any], None, None]:
    """Each block as it finishes. `scheduler` is an address or a client."""
    distributed = optional("distributed", "dask")
    with ExitStack() as cleanup:
        client = _connect(scheduler, cleanup)
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError("The Dask scheduler has no workers.") from None
        # As a task and not scattered data, the work survives the worker that holds it.
        held = client.submit(_hold, work, pure=False)
        futures = [
            client.submit(_run_block, held, rows, number, device, pure=False)
            for number, rows in enumerate(blocks(sum(client.nthreads().values())))
        ]
        cleanup.callback(client.cancel, [held, *futures])
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except distributed.KilledWorker as error:
            raise FitError(f"The Dask workers keep dying on one block: {error}") from None
