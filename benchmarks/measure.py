"""What the benchmarks share: one core, a stock to run, and a refusal to time a wrong answer."""

import os
import platform
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np


def use_one_core() -> None:
    """Call before JAX starts its threads. R inherits the same core."""
    if not hasattr(os, "sched_setaffinity"):
        sys.exit("Core-for-core timing needs Linux, to pin both programs to one core.")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def default_stock() -> str:
    """The group's Greenland Sea hooded seals where their files are at hand."""
    checkout = Path(__file__).resolve().parent.parent
    reference = Path(os.environ.get("SEALJAX_REFERENCE", checkout.parent / "shared"))
    hooded = reference / "wgharp" / "rspamm" / "hooded"
    return str(hooded) if hooded.is_dir() else "nwa-hooded"


def timed(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def largest_difference(ours: Any, theirs: Any) -> float:
    """Relative, and infinite if either side has a gap."""
    ours = np.asarray(ours, float)
    difference = np.abs(np.reshape(theirs, ours.shape) / ours - 1)
    return float(np.nan_to_num(difference, nan=np.inf).max())


def software() -> str:
    return f"Python {platform.python_version()}, JAX {version('jax')}, one core"
