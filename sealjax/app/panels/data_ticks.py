"""The checkboxes that leave a whole kind of data out of the fit."""

from __future__ import annotations

from typing import Any

from bokeh.models import Checkbox

from sealjax.app.state.optional_data import OptionalData, optional_data
from sealjax.app.state.scenario import FittedScenario
from sealjax.app.state.session import Session
from sealjax.app.views.widgets import Submit, WidgetFactory, on_value


class DataTicks:
    """A checkbox for each kind of data that the stock has and the model can do without."""

    def __init__(self, factory: WidgetFactory, session: Session, submit: Submit) -> None:
        self._factory, self._session, self._submit = factory, session, submit
        self._ticks: dict[OptionalData, Any] = {}
        self._problem = factory.html("problem-data")
        self.root = factory.column("lacking", self._problem)

    def show(self, scenario: FittedScenario) -> None:
        """Tick the kinds of data that a scenario uses."""
        kinds = optional_data(scenario)
        if kinds != list(self._ticks):
            self._ticks = {kind: self._tick(kind) for kind in kinds}
            classes = ["stack"] if kinds else ["stack", "lacking"]
            self.root.update(children=[*self._ticks.values(), self._problem], css_classes=classes)
        for kind, tick in self._ticks.items():
            tick.active = kind.is_used(scenario.fit.settings)

    def _tick(self, kind: OptionalData) -> Any:
        name = f"use-{kind.label.split()[0].lower()}"
        tick = self._factory.make(Checkbox, name, label=kind.label, active=True)

        def changed(used: bool) -> None:
            self._submit(self._problem, lambda: self._session.use(kind, used))

        on_value(tick, changed, "active")
        return tick
