"""The controls of the settings and surveys. They pass on entries, and show the values in force."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from bokeh.models import Checkbox, Slider

from sealjax.app.state.fields import GROUPS, Field, fields_of
from sealjax.app.state.scenario import FittedScenario
from sealjax.app.state.session import Refusal, survey_labels
from sealjax.app.views import markup
from sealjax.app.views.widgets import WidgetFactory, on_value
from sealjax.assessment.fit import case_of
from sealjax.report.commands import typed

_SET, _UNSET = "#0072b2", "#dddddd"


def _brief(value: Any) -> str:
    if value is None:
        return ""
    return typed(float(f"{value:.10g}") if isinstance(value, float) else value)


class Controls:
    """The sliders, boxes and checkboxes.

    `groups` are root models of the page. They are rebuilt only for another stock or model.
    """

    def __init__(self, factory: WidgetFactory, enter: Callable[[str, str], None]) -> None:
        self._factory, self._enter = factory, enter
        self.groups = {group: factory.column(group) for group in (*GROUPS, "surveys")}
        self.fields: list[Field] = []
        self.spread = "cv"
        self._built_for: Any = None
        self._labels: list[str] = []
        self._showing = False
        self._boxes: dict[str, Any] = {}
        self._sliders: dict[str, tuple[Any, float]] = {}
        self._ticks: dict[str, Any] = {}
        self._problems: dict[str, Any] = {}

    def show(self, scenario: FittedScenario, refused: Mapping[str, Refusal]) -> None:
        """Show a scenario's settings, and each refused entry with its reason."""
        subject = scenario.source.place, scenario.model, [*scenario.results["parameters"]]
        if self._built_for != subject:
            self._built_for = subject
            self._build(scenario)
        if self._labels != survey_labels(scenario):
            self._build_surveys(survey_labels(scenario))
        self._showing = True
        try:
            self._fill(self._values(scenario), refused)
        finally:
            self._showing = False

    def _entered(self, key: str, text: str) -> None:
        if not self._showing:
            self._enter(key, text)

    def _values(self, scenario: FittedScenario) -> dict[str, Any]:
        fitted = case_of(scenario.fit).scenario.surveys
        values = scenario.fit.settings
        for survey in (*scenario.source.stock.surveys, *fitted):
            spread = survey.sd if self.spread == "se" else float(f"{survey.sd / survey.pups:.4g}")
            for part, value in (("pups", survey.pups), (self.spread, spread)):
                key = f"surveys.{survey.label}.{part}"
                values[key] = scenario.fit.settings.get(key, value)
        used = {survey.label for survey in fitted}
        return values | {f"surveys.{label}.omit": label not in used for label in self._labels}

    def _fill(self, values: Mapping[str, Any], refused: Mapping[str, Refusal]) -> None:
        for key, box in self._boxes.items():
            box.value = refused[key].text if key in refused else _brief(values.get(key))
            box.css_classes = box.css_classes[:1] + (["wrong"] if key in refused else [])
        for key, (slider, resting) in self._sliders.items():
            value = values.get(key)
            slider.bar_color = _UNSET if value is None else _SET
            place = value if isinstance(value, int | float) else resting
            if key not in refused and not math.isclose(slider.value, place, abs_tol=1e-12):
                slider.value = place
        for key, tick in self._ticks.items():
            tick.active = not values[key]
        for start, problem in self._problems.items():
            own = (
                r.reason
                for key, r in refused.items()
                if start in (key, key.rpartition(".")[0] + ".")
            )
            problem.text = markup.problem(" ".join(own))

    def _box(self, key: str, placeholder: str = "") -> Any:
        box = self._boxes[key] = self._factory.box(key, placeholder)
        on_value(box, lambda text: self._entered(key, text))
        return box

    def _problem(self, start: str) -> Any:
        self._problems[start] = self._factory.html(f"problem-{start.rstrip('.')}")
        return self._problems[start]

    def _build(self, scenario: FittedScenario) -> None:
        self.fields, self._labels = fields_of(scenario), []
        self._boxes, self._sliders, self._ticks, self._problems = {}, {}, {}, {}
        surveys = scenario.source.stock.surveys
        self.spread = "se" if all(survey.se is not None for survey in surveys) else "cv"
        for group in GROUPS:
            rows = [row for f in self.fields if f.group == group for row in self._rows(f)]
            classes = ["stack"] if rows else ["stack", "lacking"]
            self.groups[group].update(children=rows or [self._factory.html()], css_classes=classes)

    def _rows(self, field: Field) -> list[Any]:
        factory, key = self._factory, field.key
        cells = [factory.html("label", markup.tag("span", field.label.replace("_", " ")))]
        if span := field.range:
            slider = factory.make(
                Slider,
                f"slider-{key}",
                start=span.low,
                end=span.high,
                step=span.step,
                value=span.resting,
                show_value=False,
                tooltips=False,
            )
            on_value(slider, lambda value: self._entered(key, _brief(round(float(value), 12))))
            self._sliders[key] = slider, span.resting
            cells.append(slider)
        row = factory.row("sliding" if span else "typed", *cells, self._box(key, field.unset))
        return [row, self._problem(key)]

    def _build_surveys(self, labels: list[str]) -> None:
        factory, self._labels, self._ticks = self._factory, labels, {}
        self._boxes, self._problems = (
            {key: widget for key, widget in widgets.items() if not key.startswith("surveys.")}
            for widgets in (self._boxes, self._problems)
        )
        heads = (markup.tag("b", head) for head in ("Use", "Pups", self.spread.upper()))
        rows = [factory.row("survey", *(factory.html(text=head) for head in heads))]
        for label in labels:
            boxes = (self._box(f"surveys.{label}.{part}") for part in ("pups", self.spread))
            rows += [
                factory.row("survey", self._tick(label), *boxes),
                self._problem(f"surveys.{label}."),
            ]
        self.groups["surveys"].children = rows

    def _tick(self, label: str) -> Any:
        key = f"surveys.{label}.omit"
        tick = self._ticks[key] = self._factory.make(Checkbox, key, label=label, active=True)
        on_value(tick, lambda used: self._entered(key, typed(not used)), "active")
        return tick
