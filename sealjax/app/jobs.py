"""A bootstrap, sweep or profile that runs beside the page, and can be cancelled."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable
from typing import Any

import sealjax
from sealjax import FitError, InputError
from sealjax.api.running import BatchOptions
from sealjax.app.scenario import Scenario
from sealjax.assessment.fit import case_of
from sealjax.engine.backend.workers import available_cores
from sealjax.inference.analyses.bootstrap import DEFAULT_SEED, checked_size
from sealjax.inference.analyses.scenarios import choices
from sealjax.models import model_named

MOST_PLOTTED = 3000

_STEPS = 25


class _Cancelled(Exception):
    pass


def explained(error: Exception) -> str:
    """What to tell the user. A fault of the program's own goes to the log too."""
    if isinstance(error, InputError | FitError):
        return str(error)
    logging.getLogger("sealjax").error("The workbench met a fault.", exc_info=error)
    return f"sealjax failed ({type(error).__name__}). The terminal has the details."


class Job:
    """`words` are the command that does the same: its name, then its own arguments."""

    def __init__(self, scenario: Scenario, words: list[str], work: Callable[[Job], Any]) -> None:
        self.scenario, self.words, self._work = scenario, words, work
        self.progress: tuple[int, int] | None = None
        self.result: Any = None
        self.error = ""
        self.cancelled = False
        self._ended = threading.Event()

    @property
    def kind(self) -> str:
        return self.words[0]

    @property
    def running(self) -> bool:
        return not (self.cancelled or self._ended.is_set())

    def start(self) -> Job:
        threading.Thread(target=self._run, name=f"sealjax {self.kind}").start()
        return self

    def cancel(self) -> None:
        """At once for the page. The work stops at the end of its block."""
        self.cancelled = self.cancelled or self.running

    def wait(self, seconds: float | None = None) -> bool:
        return self._ended.wait(seconds)

    def options(self, count: int) -> BatchOptions:
        """A core is left for the page, and blocks are short so that a cancel soon takes hold."""
        lanes = 64 * min(max(count // (64 * _STEPS), 1), 32)
        return {
            "threads": max(1, available_cores() - 1),
            "block_size": None if model_named(self.scenario.model).random else lanes,
            "progress": self._report,
        }

    def _report(self, done: int, total: int) -> None:
        if self.cancelled:
            raise _Cancelled
        self.progress = done, total

    def _run(self) -> None:
        try:
            result = self._work(self)
            self.result = None if self.cancelled else result
        except _Cancelled:
            pass
        except Exception as error:
            self.error = explained(error)
        finally:
            self._ended.set()


def bootstrap_job(scenario: Scenario, replicates: Any, seed: Any = DEFAULT_SEED) -> Job:
    n, seed = checked_size(replicates, seed)
    return Job(
        scenario,
        ["bootstrap", "-n", str(n), "--seed", str(seed)],
        lambda job: sealjax.bootstrap(scenario.fit, n, seed, **job.options(n)),
    )


def sweep_job(scenario: Scenario, key: str, values: str) -> Job:
    count = len(choices(key, values, case_of(scenario.fit).resolver.is_count(key)))
    return Job(
        scenario,
        ["sweep", "--vary", f"{key}={values.strip()}"],
        lambda job: sealjax.sweep(scenario.fit, {key: values}, **job.options(count)),
    )


def profile_job(scenario: Scenario, quantity: str) -> Job:
    return Job(scenario, ["profile", quantity], lambda _: sealjax.profile(scenario.fit, quantity))
