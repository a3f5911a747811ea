"""A thread of one browser's own, so that no fit holds up the server or another browser."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from sealjax.app.jobs import explained

# Given why a task failed, or an empty string, and what it returned.
Done = Callable[[str, Any], None]


class _Task(NamedTuple):
    work: Callable[[], Any]
    done: Done
    key: str | None


class Worker:
    """Runs tasks in order. `hand_over` takes each one's `done` back to the page's thread."""

    def __init__(self, hand_over: Callable[[Callable[[], None]], Any]) -> None:
        self._hand_over = hand_over
        self._thread = ThreadPoolExecutor(1, "sealjax workbench")
        self._lock = threading.Lock()
        self._waiting: list[_Task] = []
        self._unfinished = 0
        self._closed = False

    @property
    def idle(self) -> bool:
        return self._unfinished == 0

    def ask(self, work: Callable[[], Any], done: Done, key: str | None = None) -> None:
        """A task replaces one with its `key` that is last in line: a slider outruns the fits."""
        with self._lock:
            if key and self._waiting and self._waiting[-1].key == key:
                self._waiting[-1] = _Task(work, done, key)
                return
            self._waiting.append(_Task(work, done, key))
            self._unfinished += 1
        self._thread.submit(self._next)

    def close(self) -> None:
        self._closed = True
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _next(self) -> None:
        with self._lock:
            task = self._waiting.pop(0)
        result, reason = None, ""
        try:
            result = task.work()
        except Exception as error:
            reason = explained(error)
        with self._lock:
            self._unfinished -= 1
        if not self._closed:
            self._hand_over(lambda: task.done(reason, result))
