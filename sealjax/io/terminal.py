"""Show progress on stderr, so that it does not mix with a program's results."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sealjax.engine.backend.workers import Progress


@contextmanager
def progress_bar(title: str, wanted: Progress | bool | None) -> Iterator[Progress | None]:
    """Choose how to report the progress of a long run, for the length of a `with` block.

    Parameters
    ----------
    title : str
        The name of the run.
    wanted : callable or bool or None
        A function is used as it is, and False shows nothing. True shows a bar in a terminal, and
        elsewhere prints a line for each tenth of the run. None shows only the bar in a terminal.

    Yields
    ------
    callable or None
        The function to call with the finished and the total count, or None if nothing is shown.
    """
    in_terminal = sys.stderr is not None and sys.stderr.isatty()
    if callable(wanted):
        yield wanted
    elif wanted is False or not (wanted or in_terminal):
        yield None
    elif in_terminal:
        from rich import progress
        from rich.console import Console

        columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
        with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(title, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
    else:
        yield _line_for_each_tenth(title)


def _line_for_each_tenth(title: str) -> Progress:
    shown = 0

    def report(done: int, total: int) -> None:
        nonlocal shown
        if 10 * done // total > shown:
            shown = 10 * done // total
            with suppress(OSError):  # A log on a full disk must not stop the run.
                print(f"{title}: {done:,} of {total:,}", file=sys.stderr, flush=True)

    return report
