"""The part of the page that starts a bootstrap, sweep or profile, and shows how it goes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from sealjax import InputError
from sealjax.app import markup
from sealjax.app.fields import Field
from sealjax.app.jobs import Job, bootstrap_job, profile_job, sweep_job
from sealjax.app.plots import JobPlot
from sealjax.app.scenario import Scenario
from sealjax.app.widgets import Kit, on_value
from sealjax.inference.analyses.bootstrap import DEFAULT_REPLICATES, DEFAULT_SEED
from sealjax.models.seal_model import SERIES

_POLL_MILLISECONDS = 200


class Analyses:
    """`jobs` holds the latest of each kind, for the downloads; the last is the one shown."""

    def __init__(
        self,
        kit: Kit,
        document: Any,
        scenario: Callable[[], Scenario],
        when_fitted: Callable[[Callable[[], None]], None],
    ) -> None:
        self._document, self._scenario = document, scenario
        self.jobs: Sequence[Job] = ()
        self._fields: Sequence[Field] = ()
        n = kit.box("replicates", title="Replicates", value=str(DEFAULT_REPLICATES))
        seed = kit.box("seed", title="Seed", value=str(DEFAULT_SEED))
        self._key = key = kit.select("sweep-key", "Vary")
        self._values = values = kit.box("sweep-values", title="Over a,b,c or first:last:count")
        self._quantity = quantity = kit.select("quantity", "Quantity")
        on_value(key, self._suggest_values)

        def starter(label: str, make: Callable[[Scenario], Job]) -> Any:
            return kit.button(label, lambda: when_fitted(lambda: self._try(make)))

        self._bootstrap: Callable[[Scenario], Job]
        self._bootstrap = lambda on: bootstrap_job(on, n.value, seed.value)
        self._starters = [
            starter("Run bootstrap", self._bootstrap),
            starter("Run sweep", lambda on: sweep_job(on, key.value, values.value)),
            starter("Run profile", lambda on: profile_job(on, quantity.value)),
        ]
        inputs = ([n, seed], [key, values], [quantity])
        forms = (kit.row("form", *row, go) for row, go in zip(inputs, self._starters, strict=True))
        self._cancel = kit.button("Cancel", self.cancel)
        self._cancel.visible = False
        self._progress, self._result = kit.html("progress"), kit.html("text job")
        self._plot = JobPlot()
        self.roots = {
            "job_forms": kit.column("", *forms),
            "job_progress": kit.row("waiting", self._progress, self._cancel),
            "job_result": self._result,
            "job_plot": self._plot.plot,
        }

    def show(self, scenario: Scenario, fields: Sequence[Field]) -> None:
        if fields is not self._fields:
            self._fields = fields
            keys = [field.key for field in fields]
            self._key.update(options=keys, value="fecundity" if "fecundity" in keys else keys[0])
            self._suggest_values(self._key.value)
            names = [*scenario.results["parameters"], *SERIES, "D"]
            self._quantity.update(options=names, value="total")
        if self.jobs:
            self._result.text = markup.job_result(self.jobs[-1], scenario)

    def cancel(self) -> None:
        for job in self.jobs:
            job.cancel()

    def bootstrap_of(self, scenario: Scenario) -> Job:
        """The one that is done or running, or else a new one."""
        for job in self.jobs:
            alive = job.running or job.result is not None
            if alive and job.kind == "bootstrap" and job.scenario.same_as(scenario):
                return job
        return self._start(self._bootstrap(scenario))

    def _suggest_values(self, key: str) -> None:
        self._values.value = next(f.suggested_values for f in self._fields if f.key == key)

    def _try(self, make: Callable[[Scenario], Job]) -> None:
        try:
            self._start(make(self._scenario()))
        except InputError as error:
            self._progress.text = markup.problem(str(error))

    def _start(self, job: Job) -> Job:
        if self.jobs and self.jobs[-1].running:
            raise InputError(f"Wait for the {self.jobs[-1].kind} to end, or cancel it.")
        self.jobs = (*(old for old in self.jobs if old.kind != job.kind), job.start())
        self._poll()
        return job

    def _poll(self) -> None:
        job = self.jobs[-1]
        running = job.running
        self._progress.text = markup.job_progress(job)
        self._cancel.visible = running
        for button in self._starters:
            button.disabled = running
        self._result.text = markup.job_result(job, self._scenario())
        self._plot.show(job)
        if running:
            self._document.add_timeout_callback(lambda: self._poll(), _POLL_MILLISECONDS)
