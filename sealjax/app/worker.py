"""A thread for each browser, so that no fit delays the server or another browser."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from sealjax.app.state.jobs import error_message

# A callback that takes a task's error message, which is empty on success, and its result.
Done = Callable[[str, Any], None]


class _Task(NamedTuple):
    work: Callable[[], Any]
    done: Done
    key: str | None


class Worker:
    """Runs tasks in order. `hand_over` runs each task's `done` callback in the page's thread."""

    def __init__(self, hand_over: Callable[[Callable[[], None]], Any]) -> None:
        self._hand_over = hand_over
        self._thread = ThreadPoolExecutor(1, "sealjax workbench")
        self._lock = threading.Lock()
        self._waiting: list[_Task] = []
        self._unfinished = 0
        self._closed = False

    @property
    def idle(self) -> bool:
        """Whether no task is running or waiting."""
        return self._unfinished == 0

    def submit(self, work: Callable[[], Any], done: Done, key: str | None = None) -> None:
        """Queue a task. It replaces the last waiting task if that has the same `key`.

        A slider sends values faster than they can be fitted, and only the latest matters.
        """
        with self._lock:
            if key and self._waiting and self._waiting[-1].key == key:
                self._waiting[-1] = _Task(work, done, key)
                return
            self._waiting.append(_Task(work, done, key))
            self._unfinished += 1
        self._thread.submit(self._next)

    def close(self) -> None:
        """Drop the waiting tasks, and make no more callbacks."""
        self._closed = True
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _next(self) -> None:
        with self._lock:
            task = self._waiting.pop(0)
        result, reason = None, ""
        try:
            result = task.work()
        except Exception as error:
            reason = error_message(error)
        with self._lock:
            self._unfinished -= 1
        if not self._closed:
            self._hand_over(lambda: task.done(reason, result))
