"""Show on stderr how a fit is going, once it has taken longer than a user expects to wait."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

_FIRST_SECONDS = 5.0
# A terminal's line is written over. Anywhere else each line stays, so there are fewer.
_TERMINAL_SECONDS, _LOG_SECONDS = 0.5, 10.0


class _Line:
    def __init__(self, title: str) -> None:
        self._title, self._began, self._width = title, time.monotonic(), 0
        self._due, self._text = self._began + _FIRST_SECONDS, "finding the first mode"

    def show(self, text: str) -> None:
        self._text = text = text or self._text
        if (now := time.monotonic()) < self._due or sys.stderr is None:
            return
        line = f"{self._title}, {now - self._began:.0f} s: {text}"
        if sys.stderr.isatty():
            self._write(f"\r{line:{self._width}}")
            self._due, self._width = now + _TERMINAL_SECONDS, len(line)
        else:
            self._write(f"{line}\n")
            self._due = now + _LOG_SECONDS

    def clear(self) -> None:
        if self._width:
            self._write(f"\r{'':{self._width}}\r")

    def _write(self, text: str) -> None:
        with suppress(OSError):  # A log on a full disk must not stop the fit.
            print(text, end="", file=sys.stderr, flush=True)


_line: ContextVar[_Line | None] = ContextVar("progress_line", default=None)


@contextmanager
def showing_progress(title: str) -> Iterator[None]:
    """Let `tell` show its text under a `title`, for the length of a `with` block.

    The fits of a batch run in other threads, and show nothing, because the batch has its own bar.
    """
    silent = os.environ.get("SEALJAX_PROGRESS") == "0"
    if silent or _line.get() or threading.current_thread() is not threading.main_thread():
        yield
        return
    token = _line.set(line := _Line(title))
    try:
        yield
    finally:
        _line.reset(token)
        line.clear()


def tell(text: str = "") -> None:
    """Show the `text`, or the last one, if the work has become long and a line is due."""
    if line := _line.get():
        line.show(text)
