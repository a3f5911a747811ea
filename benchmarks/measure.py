"""What the benchmarks share: one core, a stock to run, and a refusal to time a wrong answer."""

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
    """Call before JAX starts its threads. R inherits the same core."""
    if not hasattr(os, "sched_setaffinity"):
        sys.exit("Core-for-core timing needs Linux, to pin both programs to one core.")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def stocks() -> list[str]:
    """The working group's three where their files are at hand, and the bundled ones."""
    checkout = Path(__file__).resolve().parent.parent
    group = Path(os.environ.get("SEALJAX_REFERENCE", checkout.parent / "shared")) / "wgharp/rspamm"
    folders = (group / name for name in ("hooded", "harpeast", "harpwest"))
    return [*(str(folder) for folder in folders if folder.is_dir()), *BUNDLED]


def default_stock() -> str:
    return stocks()[0]


def start_cold() -> None:
    """Give this process an empty code cache, so that a first call's time is all of compiling."""
    scratch = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    os.environ["SEALJAX_CACHE"] = scratch


def emit(figures: dict[str, Any]) -> None:
    """The last line of a benchmark's output, which `all.py` reads."""
    print(json.dumps(figures))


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
