"""The part of the page that samples a quick look's posterior, and shows how that goes."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from bokeh.models import Checkbox

from sealjax import InputError
from sealjax.app.state.jobs import Job
from sealjax.app.state.scenario import FittedScenario
from sealjax.app.state.session import Session
from sealjax.app.views import markup
from sealjax.app.views.widgets import WidgetFactory, on_value

_POLL_MILLISECONDS = 300
# Sampling waits until the scenario has been on screen this long, as a slider passes many values.
_PAUSE_SECONDS = 1.5


class SamplerControls:
    """The buttons that start and cancel the sampler, and the checkbox that starts it unasked.

    `redraw` draws the whole page. `when_fitted` calls a function once all the entries made so far
    are in the fit.
    """

    def __init__(
        self,
        factory: WidgetFactory,
        document: Any,
        session: Session,
        when_fitted: Callable[[Callable[[], None]], None],
        redraw: Callable[[], None],
    ) -> None:
        self._document, self._session, self._redraw = document, session, redraw
        self._sampling, self._is_open, self._is_polling = session.sampling, False, False
        self._seen, self._since = session.scenario, time.monotonic()
        self._shown: Any = None
        # No change cancels a run that a report is waiting for.
        self._needed: Job | None = None
        self._declined: FittedScenario | None = None
        self._progress = factory.html("text sampling-state")
        self._start = factory.button("Sample", lambda: when_fitted(self._sample))
        self._stop = factory.button("Cancel sampling", self._cancel)
        self._automatic = factory.make(
            Checkbox, "automatic", label="Sample after each change", active=True
        )
        on_value(self._automatic, lambda _: self.show(), "active")
        # A row's own style would show it even when it is hidden, so the root is a column.
        parts = self._progress, self._automatic, self._start, self._stop
        self.root = factory.column("", factory.row("sampler", *parts))

    def begin(self) -> None:
        """Allow sampling to start unasked, once the page has loaded."""
        self._is_open = True
        self.show()

    def close(self) -> None:
        """Cancel any run, and start no more."""
        self._is_open = False
        self._sampling.cancel()

    def for_report(self, scenario: FittedScenario) -> Job:
        """Return the run that gives a scenario's posterior, and start it if need be."""
        self._needed = self._sampling.start(scenario)
        self.show()
        return self._needed

    def show(self) -> None:
        """Show the state of the sampler, and keep watching while that can change by itself."""
        scenario, job = self._session.scenario, self._sampling.job
        if not scenario.same_as(self._seen):
            self._seen, self._since, self._declined = scenario, time.monotonic(), None
            if job and job is not self._needed and not job.scenario.same_as(scenario):
                job.cancel()
        running, shown = bool(job and job.running), self._session.shown
        self.root.visible = scenario.is_quick_look
        self._start.visible, self._stop.visible = not running, running
        self._start.disabled = shown.posterior is not None or not scenario.fit.converged
        self._progress.text = markup.sampling_state(self._sampling, shown)
        if (running or self._is_due()) and not self._is_polling:
            self._is_polling = True
            self._document.add_timeout_callback(lambda: self._poll(), _POLL_MILLISECONDS)

    def _is_due(self) -> bool:
        """Tell whether the scenario on screen is to be sampled unasked. A failed one is not."""
        shown, own = self._session.shown, self._sampling.job_of(self._session.scenario)
        is_wanted = self._is_open and self._automatic.active and self._declined is None
        is_tried = bool(own and (own.running or own.error))
        return bool(is_wanted and shown.is_quick_look and shown.fit.converged) and not (
            shown.posterior or is_tried
        )

    def _poll(self) -> None:
        self._is_polling, job = False, self._sampling.job
        is_settled = time.monotonic() - self._since > _PAUSE_SECONDS
        if self._is_due() and is_settled and not (job and job.running):
            self._sample()
        state = self._sampling.job, self._sampling.finished, bool(job and job.running)
        if state != self._shown:
            self._shown = state
            self._redraw()
        self.show()

    def _sample(self) -> None:
        try:
            self._sampling.start(self._session.scenario)
            self.show()
        except InputError as error:
            self._progress.text = markup.problem(str(error))

    def _cancel(self) -> None:
        self._declined = self._session.scenario
        self._sampling.cancel()
        self._redraw()
