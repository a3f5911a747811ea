"""A bootstrap, sweep or profile that runs beside the page, and can be cancelled."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable
from typing import Any

import sealjax
from sealjax import FitError, InputError
from sealjax.api.running import BatchOptions
from sealjax.app.state.scenario import FittedScenario
from sealjax.assessment.fit import case_of
from sealjax.engine.backend.workers import available_cores
from sealjax.inference.analyses.bootstrap import DEFAULT_SEED, checked_size
from sealjax.inference.analyses.scenarios import choices
from sealjax.models import model_named

MOST_PLOTTED = 3000

_STEPS = 25


class _CancelledError(Exception):
    pass


def error_message(error: Exception) -> str:
    """Return what to tell the user of an error. An unexpected one is logged too."""
    if isinstance(error, InputError | FitError):
        return str(error)
    logging.getLogger("sealjax").error("The workbench met an unexpected error.", exc_info=error)
    return f"sealjax failed ({type(error).__name__}). The terminal has the details."


class Job:
    """An analysis in its own thread.

    `words` are the name and the arguments of the command that does the same.
    """

    def __init__(
        self, scenario: FittedScenario, words: list[str], work: Callable[[Job], Any]
    ) -> None:
        self.scenario, self.words, self._work = scenario, words, work
        self.progress: tuple[int, int] | None = None
        self.result: Any = None
        self.error = ""
        self.cancelled = False
        self._ended = threading.Event()

    @property
    def kind(self) -> str:
        """The name of the analysis, such as "bootstrap"."""
        return self.words[0]

    @property
    def running(self) -> bool:
        """Whether the job has neither ended nor been cancelled."""
        return not (self.cancelled or self._ended.is_set())

    def start(self) -> Job:
        """Start the thread, and return the job."""
        threading.Thread(target=self._run, name=f"sealjax {self.kind}").start()
        return self

    def cancel(self) -> None:
        """Mark the job as cancelled at once. Its work stops at the end of the present block."""
        self.cancelled = self.cancelled or self.running

    def wait(self, seconds: float | None = None) -> bool:
        """Wait for the thread to end, and tell whether it did in the time given."""
        return self._ended.wait(seconds)

    def options(self, count: int) -> BatchOptions:
        """Return the options for a batch of `count` fits.

        One core is left for the page, and blocks are short so that cancelling takes effect soon.
        """
        block_size = 64 * min(max(count // (64 * _STEPS), 1), 32)
        return {
            "threads": max(1, available_cores() - 1),
            "block_size": None if model_named(self.scenario.model).random else block_size,
            "progress": self._report,
        }

    def _report(self, done: int, total: int) -> None:
        if self.cancelled:
            raise _CancelledError
        self.progress = done, total

    def _run(self) -> None:
        try:
            result = self._work(self)
            self.result = None if self.cancelled else result
        except _CancelledError:
            pass
        except Exception as error:
            self.error = error_message(error)
        finally:
            self._ended.set()


def bootstrap_job(scenario: FittedScenario, replicates: Any, seed: Any = DEFAULT_SEED) -> Job:
    """Check the size of a bootstrap, and return its job, not yet started."""
    n, seed = checked_size(replicates, seed)
    return Job(
        scenario,
        ["bootstrap", "-n", str(n), "--seed", str(seed)],
        lambda job: sealjax.bootstrap(scenario.fit, n, seed, **job.options(n)),
    )


def sweep_job(scenario: FittedScenario, key: str, values: str) -> Job:
    """Check the typed values of a sweep over one setting, and return its job, not yet started."""
    count = len(choices(key, values, case_of(scenario.fit).resolver.is_count(key)))
    return Job(
        scenario,
        ["sweep", "--vary", f"{key}={values.strip()}"],
        lambda job: sealjax.sweep(scenario.fit, {key: values}, **job.options(count)),
    )


def profile_job(scenario: FittedScenario, quantity: str) -> Job:
    """Return the job of a likelihood profile, not yet started."""
    return Job(scenario, ["profile", quantity], lambda _: sealjax.profile(scenario.fit, quantity))
