"""Keep BLAS to one thread while a solver works on small matrices.

On those, more threads only wait in a busy loop, which makes a loaded machine several times slower.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module
from threading import Lock
from typing import Any


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    # The controller sees only the libraries that are loaded, and SciPy has a BLAS of its own.
    import_module("scipy.linalg")
    return ThreadpoolController()


class _Limit:
    """The limit is one for the whole process, so the last solver to finish lifts it."""

    lock, stack, users = Lock(), ExitStack(), 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread for the length of a `with` block."""
    with _Limit.lock:
        if not _Limit.users:
            _Limit.stack.enter_context(_controller().limit(limits=1, user_api="blas"))
        _Limit.users += 1
    try:
        yield
    finally:
        with _Limit.lock:
            _Limit.users -= 1
            if not _Limit.users:
                _Limit.stack.close()
