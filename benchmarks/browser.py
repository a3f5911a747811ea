"""Start the workbench and a headless Chromium, for the benchmark and the tests."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium() -> Iterator[Browser]:
    """Start a headless Chromium that makes no requests of its own."""
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS) as browser,
    ):
        yield browser


@contextmanager
def workbench(folder: Path, *arguments: str) -> Iterator[str]:
    """Start the workbench, and yield its address. Pins and uploads go in `folder`."""
    command = [sys.executable, "-m", "sealjax", "serve", *arguments, "--port", "0", "--no-browser"]
    environment = {**os.environ, "SEALJAX_WORKBENCH": str(folder)}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = re.search(r"http://\S+", server.stdout.readline() if server.stdout else "")
            if address is None:
                raise RuntimeError("The workbench did not start.")
            yield address[0]
        finally:
            server.terminate()
