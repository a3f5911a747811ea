"""Refuse work that cannot fit in memory before it starts, and reuse the memory of the rest."""

from __future__ import annotations

import ctypes
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path

from sealjax.errors import FitError

# Work that is smaller than this is never refused, which saves asking the system.
_SMALL_BYTES = 1e8
_CONTAINER = Path("/sys/fs/cgroup")
_CONTAINER_LIMITS = ("memory.max", "memory/memory.limit_in_bytes")
# These are glibc's M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD, with their values in bytes.
_ALLOCATOR = {-1: 2**29, -2: 2**26, -3: 2**28}


def _rooms() -> Iterator[float]:
    """Yield the room that is left under each limit on this process."""
    import psutil

    used = psutil.Process().memory_info()
    yield psutil.virtual_memory().available
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            yield int((_CONTAINER / name).read_text()) - used.rss
    with suppress(ImportError):  # Windows has no such limits.
        resource = import_module("resource")
        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            yield limit - used.vms


def available_bytes() -> float:
    """Return how much more memory this process can use."""
    return max(min(_rooms()), _SMALL_BYTES)


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse work that needs more memory than there is.

    Parameters
    ----------
    needed : float
        The number of bytes that it needs.
    what : str
        The work, as the subject of a sentence.
    remedy : str
        A sentence that says what the user can do.
    """
    if needed > _SMALL_BYTES and needed > (room := available_bytes()):
        raise FitError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and {room / 1e9:,.1f} GB are "
            f"free. {remedy}"
        )


@contextmanager
def reporting_lack_of_memory(what: str) -> Iterator[None]:
    """Give a clear error if the work called `what` runs out of memory although it seemed to fit."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if not (isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)):
            raise
        raise FitError(f"{what} ran out of memory. Close other programs, or use fewer.") from None


@cache
def keep_freed_memory() -> None:
    """Have the C library keep large freed arrays for reuse, and not give each back to the system.

    The system clears every page that it hands out again, which can take a third of a fit's time.
    """
    if platform.libc_ver()[0] == "glibc":
        with suppress(OSError, AttributeError):
            for option, size in _ALLOCATOR.items():
                ctypes.CDLL(None).mallopt(option, size)
