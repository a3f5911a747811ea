"""Standard output and error that cannot stop a run when they are closed or their disk is full."""

from __future__ import annotations

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO


class GuardedStream:
    """Passes text on to a stream. After the first failure, it drops the text and keeps `error`."""

    def __init__(self, stream: TextIO | None) -> None:
        # Python has None for a stream that was closed before it started.
        self._stream = io.StringIO() if stream is None else stream
        self.error: OSError | None = None
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A Windows code page lacks most letters.

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._guarded():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._guarded():
            self._stream.flush()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error
            # Python flushes the stream again when it exits, and that must not fail too.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def guarded_streams() -> Iterator[None]:
    out: Any = GuardedStream(sys.stdout)
    err: Any = GuardedStream(sys.stderr)
    with redirect_stdout(out), redirect_stderr(err):
        try:
            yield
        finally:
            out.flush()
            err.flush()


def printing_failure() -> str | None:
    """Why the printed result was lost, if it was.

    A reader such as `head` may stop reading when it has enough, and that is no failure. Windows
    reports it as an invalid argument.
    """
    sys.stdout.flush()
    error = sys.stdout.error if isinstance(sys.stdout, GuardedStream) else None
    if error is None or error.errno in (errno.EPIPE, errno.EINVAL):
        return None
    return f"The result could not be printed ({error.strerror})."
