"""Run the blocks of a batch on a Dask cluster, which runs a block again if its worker is lost."""

from __future__ import annotations

import pickle
import platform
import time
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from functools import cache, lru_cache
from importlib import import_module
from queue import Empty, SimpleQueue
from threading import Lock
from typing import Any

from sealjax.engine.backend import code_cache
from sealjax.engine.backend.devices import local_devices, on_device
from sealjax.engine.backend.runtime import jax
from sealjax.engine.tracing.python_state import users_modules
from sealjax.errors import FitError, InputError, optional

Work = Callable[[range], Any]

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
_POLL_SECONDS = 1
_PICKLING = Lock()
_SAME_SOFTWARE = "Install the same versions on every worker as on this computer."


@cache
def _source_digest() -> str:
    """Return a digest of sealjax's source code, ignoring line endings.

    Two copies of sealjax can differ even though they have the same version number.
    """
    files = code_cache.source_files().items()
    return code_cache.digest([(name, file.read_bytes().splitlines()) for name, file in files])[:8]


def software_versions() -> dict[str, str]:
    """Return the version of each piece of software that decides what a model is traced to."""
    return {
        "Python": ".".join(platform.python_version_tuple()[:2]),
        "sealjax": import_module("sealjax.version").__version__,
        "the sealjax source": _source_digest(),
        "jax": jax.__version__,
        **{name: import_module(name).__version__ for name in ("jaxlib", "numpy")},
    }


def _check_versions(wanted: dict[str, str]) -> None:
    """Check, on a worker, that its software has the `wanted` versions."""
    found = software_versions()
    if wrong := [f"{k} {found.get(k)}, not {v}" for k, v in wanted.items() if found.get(k) != v]:
        raise InputError(
            f"A Dask worker has other versions: it has {'; '.join(wrong)}. {_SAME_SOFTWARE}"
        )


def _pickled(work: Work) -> bytes:
    """Pickle the work together with the user's own modules.

    A worker may lack those modules, or may have other versions of them.
    """
    cloudpickle = optional("cloudpickle", "dask")
    with _PICKLING, suppress(Exception), ExitStack() as cleanup:
        registered = cloudpickle.list_registry_pickle_by_value()
        for name, module in users_modules().items():
            if name not in registered:
                cloudpickle.register_pickle_by_value(module)
                cleanup.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(work))
    try:
        return bytes(cloudpickle.dumps(work))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"The model cannot be sent to the Dask workers: {error}") from None


def _hold(work: bytes) -> bytes:
    return work


@lru_cache(maxsize=1)
def _unpickled(work: bytes) -> Any:
    """Unpickle the work inside a task, so that a failure is reported.

    If Dask itself failed to unpickle a task, it would wait for that task for ever.
    """
    try:
        return pickle.loads(work)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"A Dask worker cannot load the model: {type(error).__name__}: {error}"
        ) from None


def _run_block(
    work: bytes, rows: range, number: int, kind: str, versions: dict[str, str]
) -> tuple[range, Any]:
    _check_versions(versions)  # A worker may join after the batch has started.
    devices = local_devices(kind)
    with _PICKLING:
        function = _unpickled(work)
    with on_device(devices[number % len(devices)]):
        return rows, function(rows)


def _connect(scheduler: Any, cleanup: ExitStack) -> Any:
    distributed = optional("distributed", "dask")
    if isinstance(scheduler, distributed.Client):
        return scheduler
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"No Dask scheduler answers at '{scheduler}': {error}") from None
    return cleanup.enter_context(client)


def _check_workers(client: Any, versions: dict[str, str]) -> None:
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError:
        raise InputError(
            f"The Dask scheduler has had no workers for {_WORKER_SECONDS:g} seconds."
        ) from None
    for address, error in client.run(_check_versions, versions, on_error="return").items():
        if isinstance(error, InputError):
            raise InputError(f"{address}: {error}")
        if isinstance(error, ImportError | AttributeError):
            raise InputError(
                f"The Dask worker at {address} lacks this version of sealjax ({error}). "
                f"{_SAME_SOFTWARE}"
            )


def _as_completed(client: Any, futures: list[Any]) -> Generator[Any, None, None]:
    """Yield each result when it is ready, and raise an error if no workers are left.

    Dask's own `as_completed` would wait for ever for a new worker.
    """
    finished: SimpleQueue[Any] = SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    left, last_seen = len(futures), time.monotonic()
    while left:
        try:
            future = finished.get(timeout=_POLL_SECONDS)
            result = future.result(timeout=_WORKER_SECONDS) if future.done() else None
        except Empty:
            pass
        except TimeoutError:
            future.add_done_callback(finished.put)
        else:
            if result is not None:
                yield result
                left, last_seen = left - 1, time.monotonic()
                continue
            future.add_done_callback(finished.put)  # The result was lost with its worker.
        if client.status != "running":
            raise CancelledError
        if client.nthreads():
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > _WORKER_SECONDS:
            raise FitError(
                f"The Dask scheduler has had no workers for {_WORKER_SECONDS:g} seconds, with "
                f"{left} of {len(futures)} blocks still to run. Start workers and run it again. "
                "With a checkpoint folder, finished blocks are kept."
            )


def _cancel(client: Any, futures: list[Any]) -> None:
    if client.status == "running":
        with suppress(OSError):
            client.cancel(futures)


def results(
    scheduler: Any, work: Work, blocks: Callable[[int], list[range]], device: str
) -> Generator[tuple[range, Any], None, None]:
    """Run the blocks of a batch on a Dask cluster.

    Parameters
    ----------
    scheduler : str or distributed.Client
        The address of the scheduler, or a client that is connected to it.
    work : callable
        The function that computes the results for a range of rows.
    blocks : callable
        A function that is given the number of worker threads and returns the ranges of rows.
    device : str
        The kind of device that the workers use: ``"cpu"`` or ``"gpu"``.

    Yields
    ------
    tuple
        The rows and the results of each block, in the order in which the blocks finish.
    """
    distributed = optional("distributed", "dask")
    with ExitStack() as cleanup:
        client, versions = _connect(scheduler, cleanup), software_versions()
        try:
            _check_workers(client, versions)
            # The work is sent as a task, because Dask can repeat a task if its worker is lost.
            # Scattered data would be lost with the worker.
            held = client.submit(_hold, _pickled(work), pure=False)
            futures = [
                client.submit(_run_block, held, rows, number, device, versions, pure=False)
                for number, rows in enumerate(blocks(sum(client.nthreads().values()) or 1))
            ]
            cleanup.callback(_cancel, client, [held, *futures])
            yield from _as_completed(client, futures)
        except distributed.KilledWorker as error:
            raise FitError(f"The Dask workers keep dying on one block: {error}") from None
        except (CancelledError, OSError):
            raise FitError("The Dask scheduler was lost, or it cancelled the work.") from None
