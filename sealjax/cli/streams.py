"""Guard standard output and error, so that a closed stream or a full disk cannot stop a run."""

from __future__ import annotations

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO


class GuardedStream:
    """Passes text on to a `stream`, and never raises an error from writing to it.

    The first failure is kept in `error`, and later text is dropped.
    """

    def __init__(self, stream: TextIO | None) -> None:
        # The stream is None if it was already closed when Python started.
        self._stream = io.StringIO() if stream is None else stream
        self.error: OSError | None = None
        if isinstance(stream, io.TextIOWrapper):
            # A Windows code page lacks most letters, and printing one must not raise an error.
            stream.reconfigure(errors="replace")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        """Write the `text`, and return its length even if the write failed."""
        with self._guarded():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        """Flush the stream, and keep any error in `error`."""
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
    """Replace standard output and error with guarded streams, inside a `with` block."""
    out: Any = GuardedStream(sys.stdout)
    err: Any = GuardedStream(sys.stderr)
    with redirect_stdout(out), redirect_stderr(err):
        try:
            yield
        finally:
            out.flush()
            err.flush()


def printing_failure() -> str | None:
    """Return the reason why the result could not be printed, or None if it was printed.

    A program such as `head` may stop reading when it has enough, and that does not count as a
    failure. Windows reports that case as an invalid argument.
    """
    sys.stdout.flush()
    error = sys.stdout.error if isinstance(sys.stdout, GuardedStream) else None
    if error is None or error.errno in (errno.EPIPE, errno.EINVAL):
        return None
    return f"The result could not be printed ({error.strerror})."
