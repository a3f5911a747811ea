"""The part of the page that starts a bootstrap, sweep or profile, and shows how it goes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from sealjax import InputError
from sealjax.app.state.fields import Field
from sealjax.app.state.jobs import Job, bootstrap_job, profile_job, sweep_job
from sealjax.app.state.scenario import FittedScenario
from sealjax.app.views import markup
from sealjax.app.views.plots import JobPlot
from sealjax.app.views.widgets import WidgetFactory, on_value
from sealjax.inference.analyses.bootstrap import DEFAULT_REPLICATES, DEFAULT_SEED
from sealjax.models.seal_model import SERIES

_POLL_MILLISECONDS = 200
# A replicate of a quick look takes hundreds of times as long as that of a simple model.
_QUICK_LOOK_REPLICATES = 200


class Analyses:
    """The forms that start analyses, and the result of the latest.

    `jobs` holds the latest job of each kind, for the downloads. The last of them is shown.
    """

    def __init__(
        self,
        factory: WidgetFactory,
        document: Any,
        scenario: Callable[[], FittedScenario],
        when_fitted: Callable[[Callable[[], None]], None],
    ) -> None:
        self._document, self._scenario = document, scenario
        self.jobs: Sequence[Job] = ()
        self._fields: Sequence[Field] = ()
        self._usual_count = str(DEFAULT_REPLICATES)
        self._count = n = factory.box("replicates", title="Replicates", value=self._usual_count)
        seed = factory.box("seed", title="Seed", value=str(DEFAULT_SEED))
        self._key = key = factory.select("sweep-key", "Vary")
        self._values = values = factory.box("sweep-values", title="Over a,b,c or first:last:count")
        self._quantity = quantity = factory.select("quantity", "Quantity")
        on_value(key, self._suggest_values)

        def starter(label: str, make: Callable[[FittedScenario], Job]) -> Any:
            return factory.button(label, lambda: when_fitted(lambda: self._try(make)))

        self._bootstrap: Callable[[FittedScenario], Job]
        self._bootstrap = lambda on: bootstrap_job(on, n.value, seed.value)
        self._starters = [
            starter("Run bootstrap", self._bootstrap),
            starter("Run sweep", lambda on: sweep_job(on, key.value, values.value)),
            starter("Run profile", lambda on: profile_job(on, quantity.value)),
        ]
        inputs = ([n, seed], [key, values], [quantity])
        forms = (
            factory.row("form", *row, go) for row, go in zip(inputs, self._starters, strict=True)
        )
        self._cancel = factory.button("Cancel", self.cancel)
        self._cancel.visible = False
        self._progress, self._result = factory.html("progress"), factory.html("text job")
        self._plot = JobPlot()
        self.roots = {
            "job_forms": factory.column("", *forms),
            "job_progress": factory.row("waiting", self._progress, self._cancel),
            "job_result": self._result,
            "job_plot": self._plot.plot,
        }

    def show(self, scenario: FittedScenario, fields: Sequence[Field]) -> None:
        """Update the choices for this scenario, and say if the result is of an earlier one."""
        if fields is not self._fields:
            self._fields = fields
            keys = [field.key for field in fields]
            self._key.update(options=keys, value="fecundity" if "fecundity" in keys else keys[0])
            self._suggest_values(self._key.value)
            names = [*scenario.results["parameters"], *SERIES, "D"]
            self._quantity.update(options=names, value="total")
            usual = str(_QUICK_LOOK_REPLICATES if scenario.is_quick_look else DEFAULT_REPLICATES)
            if usual != self._usual_count:
                self._count.value = self._usual_count = usual
        if self.jobs:
            self._result.text = markup.job_result(self.jobs[-1], scenario)

    def cancel(self) -> None:
        """Cancel any job that is running."""
        for job in self.jobs:
            job.cancel()

    def bootstrap_of(self, scenario: FittedScenario) -> Job:
        """Return this scenario's bootstrap if it is done or running, or else start one."""
        for job in self.jobs:
            alive = job.running or job.result is not None
            if alive and job.kind == "bootstrap" and job.scenario.same_as(scenario):
                return job
        return self._start(self._bootstrap(scenario))

    def _suggest_values(self, key: str) -> None:
        self._values.value = next(f.suggested_values for f in self._fields if f.key == key)

    def _try(self, make: Callable[[FittedScenario], Job]) -> None:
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
