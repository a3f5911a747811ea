"""One browser's page. It passes what the user does to a session, and draws the result."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from bokeh.events import ConnectionLost, DocumentReady
from bokeh.models import CustomJS, RadioButtonGroup

from sealjax.app.panels.analyses import Analyses
from sealjax.app.panels.choosers import Choosers
from sealjax.app.panels.controls import Controls
from sealjax.app.panels.data_ticks import DataTicks
from sealjax.app.panels.download_buttons import DownloadButtons
from sealjax.app.panels.pin_controls import PinControls
from sealjax.app.panels.sampler import SamplerControls
from sealjax.app.state.comparison import ON_SCREEN
from sealjax.app.state.pins import PinFile
from sealjax.app.state.scenario import FittedScenario
from sealjax.app.state.session import Session
from sealjax.app.views import markup, plots
from sealjax.app.views.axes import VIEWS, best_view
from sealjax.app.views.widgets import WidgetFactory, on_value
from sealjax.app.worker import Done, Worker

_SLOW_MILLISECONDS = 400
_TEXTS = (
    "status",
    "advice",
    "estimates",
    "own_data",
    "notes",
    "legend",
    "comparison",
    "command",
    "busy",
)


class Page:
    """The widgets of one browser. Its root models have the names by which page.html embeds them."""

    def __init__(self, document: Any, first: FittedScenario, folder: Path) -> None:
        self._document, factory = document, WidgetFactory()
        self._session = session = Session(first, PinFile(folder / "pins.json"))
        self._fitter, self._writer = (Worker(document.add_next_tick_callback) for _ in range(2))
        self._drawn = first
        self._drawing = self._watching = False

        self._choosers = Choosers(factory, session, self._submit, folder)
        self._controls = Controls(factory, self._enter)
        self._pins = PinControls(factory, session, self._submit, self._redraw_plots)
        self._analyses = Analyses(factory, document, lambda: session.scenario, self._when_fitted)
        self._sampler = SamplerControls(factory, document, session, self._when_fitted, self._draw)
        self._data = DataTicks(factory, session, self._submit)
        self._plots = {series: plots.Trajectory(series) for series in ("total", "pups")}
        self._texts = {name: factory.html(f"text {name}") for name in _TEXTS}
        view = VIEWS.index(best_view(first))
        self._view = factory.make(RadioButtonGroup, "view", labels=list(VIEWS), active=view)
        on_value(self._view, lambda _: self._redraw_plots(), "active")
        roots = {
            **self._texts,
            **self._controls.groups,
            **self._pins.roots,
            **self._analyses.roots,
            **self._adders(factory),
            **{series: trajectory.plot for series, trajectory in self._plots.items()},
            "choosers": self._choosers.root,
            "downloads": DownloadButtons(
                factory, self._writer, session, self._analyses, self._sampler, self._when_fitted
            ).root,
            "view": self._view,
            "sampler": self._sampler.root,
            "data": self._data.root,
        }
        self._draw()
        with document.models.freeze():  # Otherwise Bokeh visits every model for each root.
            for name, root in roots.items():
                root.name = name
                document.add_root(root)
        # A page that rejoined a restarted server would look alive, but answer nothing.
        document.config.update(reconnect_session=False, notify_connection_status=False)
        lost = CustomJS(code="document.getElementById('lost').hidden = false")
        document.js_on_event(ConnectionLost, lost)
        document.title = "sealjax workbench"
        document.on_event(DocumentReady, lambda _: self._begin())

    def _begin(self) -> None:
        self._choosers.begin()
        self._when_fitted(self._sampler.begin)

    def close(self) -> None:
        """Stop the page's threads, and cancel its jobs."""
        self._fitter.close()
        self._writer.close()
        self._analyses.cancel()
        self._sampler.close()

    def _adders(self, factory: WidgetFactory) -> dict[str, Any]:
        boxes = [factory.box(f"new-{name}", name) for name in ("year", "pups", "spread")]
        self._new_spread = boxes[-1]
        other = factory.box("other", "KEY=VALUE", title="Any other setting")
        survey_problem, other_problem = (
            factory.html("problem-survey"),
            factory.html("problem-other"),
        )

        def add() -> None:
            entries = [*(box.value for box in boxes), self._controls.spread]
            self._submit(survey_problem, lambda: self._session.add_survey(*entries), clear=boxes)

        on_value(
            other,
            lambda text: self._submit(other_problem, lambda: self._session.set(text), [other]),
        )
        adding = factory.row("survey", *boxes), factory.button("Add survey", add), survey_problem
        return {
            "new_survey": factory.column("", *adding),
            "other": factory.column("", other, other_problem),
        }

    def _enter(self, key: str, text: str) -> None:
        def done(reason: str, _: Any) -> None:
            self._choosers.problem.text = markup.problem(reason)
            self._draw()

        self._run(lambda: self._session.enter(key, text), done, key)

    def _submit(self, problem: Any, work: Callable[[], None], clear: Sequence[Any] = ()) -> None:
        def done(reason: str, _: Any) -> None:
            problem.text = markup.problem(reason)
            self._draw(() if reason else clear)

        if not self._drawing:
            self._run(work, done)

    def _when_fitted(self, action: Callable[[], None]) -> None:
        def done(*_: Any) -> None:
            self._draw()
            action()

        self._run(lambda: None, done)

    def _run(self, work: Callable[[], None], done: Done, key: str | None = None) -> None:
        def say_if_slow() -> None:
            self._watching = False
            if not self._fitter.idle:
                self._texts["busy"].text = markup.tag("strong", "Fitting…", "busy")

        self._fitter.submit(work, done, key)
        if not self._watching:
            self._watching = True
            self._document.add_timeout_callback(say_if_slow, _SLOW_MILLISECONDS)

    def _draw(self, clear: Sequence[Any] = ()) -> None:
        """Set everything on the page. Bokeh sends only the properties that have changed."""
        idle, session = self._fitter.idle, self._session
        scenario, refused, pinned = session.shown, session.refused, session.shown_pins
        self._drawing = True
        try:
            for box in clear:
                box.value = ""
            if self._drawn.source.place != scenario.source.place:
                self._view.active = VIEWS.index(best_view(scenario))
            self._drawn = scenario
            self._pins.show(pinned)
            self._draw_plots()
            self._sampler.show()
            is_out_of_date = session.sampling.is_out_of_date(scenario)
            texts = {
                "status": markup.status(scenario, len(refused), is_out_of_date),
                "advice": markup.advice_table(scenario),
                "estimates": markup.estimates_table(scenario),
                "own_data": markup.own_data_table(scenario),
                "notes": markup.notes(scenario),
                "comparison": markup.comparison(scenario, pinned),
                "command": markup.command_block(scenario),
            }
            for name, text in texts.items():
                self._texts[name].text = text
            # While entries are waiting, the controls hold newer values than the fit. Keep those.
            if idle:
                self._texts["busy"].text = ""
                self._choosers.show(scenario)
                self._controls.show(session.scenario, refused)
                self._data.show(scenario)
                self._new_spread.placeholder = self._controls.spread.upper()
            self._analyses.show(scenario, self._controls.fields)
        finally:
            self._drawing = False

    def _redraw_plots(self) -> None:
        if not self._drawing:
            self._draw_plots()

    def _draw_plots(self) -> None:
        scenario, overlay = self._drawn, self._pins.overlay()
        for trajectory in self._plots.values():
            trajectory.show(scenario, [each[1:] for each in overlay], VIEWS[self._view.active])
        on_screen = f"{ON_SCREEN} ({scenario.basis})" if scenario.basis else ON_SCREEN
        keys = [(on_screen, plots.colour_of(scenario))]
        for name, pinned, colour in overlay:
            remarks = "; ".join(filter(None, [pinned.basis, *pinned.short_warnings]))
            keys.append((f"{name} ({remarks})" if remarks else name, colour))
        self._texts["legend"].text = markup.legend(keys)
