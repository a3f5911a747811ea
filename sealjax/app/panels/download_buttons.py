"""The download buttons. Files are made in a thread of their own, so the controls stay live."""

from __future__ import annotations

import base64
from collections.abc import Callable
from itertools import count
from typing import Any

from bokeh.models import CustomJS

from sealjax import InputError
from sealjax.api.reporting import check_report
from sealjax.app.panels.analyses import Analyses
from sealjax.app.panels.sampler import SamplerControls
from sealjax.app.state import downloads
from sealjax.app.state.session import Session
from sealjax.app.views import markup
from sealjax.app.views.widgets import WidgetFactory, asset
from sealjax.app.worker import Worker

Maker = Callable[[], downloads.File]


class DownloadButtons:
    """A button for each kind of download.

    `when_fitted` calls a function once all the entries made so far are in the fit.
    """

    def __init__(
        self,
        factory: WidgetFactory,
        worker: Worker,
        session: Session,
        analyses: Analyses,
        sampler: SamplerControls,
        when_fitted: Callable[[Callable[[], None]], None],
    ) -> None:
        self._worker, self._session, self._analyses = worker, session, analyses
        self._sampler, self._when_fitted, self._sent = sampler, when_fitted, count()
        labels = ("Report", "Word report", "Tables", "Edited stock", "Command")
        self._buttons = factory.row("buttons", *(self._button(factory, label) for label in labels))
        self._buttons.js_on_change("tags", CustomJS(code=asset("download.js")))
        self._message = factory.html("problem-download")
        self.root = factory.column("", self._buttons, self._message)

    def _button(self, factory: WidgetFactory, label: str) -> Any:
        return factory.button(label, lambda: self._when_fitted(lambda: self._start(label)))

    def _maker(self, label: str) -> Maker:
        """Return a function that makes a file of what is on screen, unaffected by later changes."""
        scenario, pinned, jobs = self._session.shown, self._session.shown_pins, self._analyses.jobs
        if label == "Tables":
            return lambda: downloads.tables_file(scenario, jobs, pinned)
        if label == "Edited stock":
            return lambda: downloads.stock_file(scenario)
        if label == "Command":
            return lambda: downloads.command_file(scenario)
        word = label != "Report"
        check_report(None, word=word)
        # The posterior of a quick look takes the place of its bootstrap.
        run = self._sampler.for_report if scenario.is_quick_look else self._analyses.bootstrap_of
        job = run(scenario) if scenario.fit.converged and not scenario.posterior else None
        return lambda: downloads.report_file(scenario, job, word)

    def _start(self, label: str) -> None:
        try:
            self._worker.submit(self._maker(label), self._send)
            self._message.text = markup.tag("p", "Preparing the file…")
        except InputError as error:
            self._message.text = markup.problem(str(error))

    def _send(self, reason: str, file: downloads.File | None) -> None:
        if reason or self._worker.idle:
            self._message.text = markup.problem(reason)
        if file:
            content = base64.b64encode(file.content).decode()
            self._buttons.tags = [file.name, content, next(self._sent)]
