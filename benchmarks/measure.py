"""Helpers that the benchmarks share, to pin a core, choose stocks, time and compare answers."""

import atexit
import json
import os
import platform
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

BUNDLED = ("nwa-hooded", "nwa-hooded-front")


def use_one_core() -> None:
    """Pin this process, and any R process that it starts, to one core.

    Call this before JAX starts its threads.
    """
    if not hasattr(os, "sched_setaffinity"):
        sys.exit("Core-for-core timing needs Linux, to pin both programs to one core.")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def reference_folder() -> Path:
    """Return the folder of other people's data, which are no part of the project."""
    checkout = Path(__file__).resolve().parent.parent
    return Path(os.environ.get("SEALJAX_REFERENCE", checkout.parent / "shared"))


def stocks() -> list[str]:
    """Return the working group's three stocks if their files are present, and the bundled ones."""
    group = reference_folder() / "wgharp/rspamm"
    folders = (group / name for name in ("hooded", "harpeast", "harpwest"))
    return [*(str(folder) for folder in folders if folder.is_dir()), *BUNDLED]


def default_stock() -> str:
    """Return the stock to use when the user names none."""
    return stocks()[0]


def start_cold() -> None:
    """Give this process an empty code cache, so that a first call includes all the compiling."""
    scratch = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    os.environ["SEALJAX_CACHE"] = scratch


def emit(figures: dict[str, Any]) -> None:
    """Print the `figures` as JSON. This must be the last line of output, which `all.py` reads."""
    print(json.dumps(figures))


def timed(work: Callable[[], Any]) -> float:
    """Call `work`, and return the seconds that it took."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def largest_difference(ours: Any, theirs: Any) -> float:
    """Return the largest relative difference of `theirs` from `ours`. A NaN counts as infinite."""
    ours = np.asarray(ours, float)
    difference = np.abs(np.reshape(theirs, ours.shape) / ours - 1)
    return float(np.nan_to_num(difference, nan=np.inf).max())


def software() -> str:
    """Return a line that names the versions of Python and JAX."""
    return f"Python {platform.python_version()}, JAX {version('jax')}, one core"
