"""The plots. They are built once, and after that only their data are sent."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from bokeh import models
from bokeh.plotting import figure

from sealjax.app.state.jobs import MOST_PLOTTED, Job
from sealjax.app.state.scenario import FittedScenario
from sealjax.app.views.axes import LOG_SCALE, RECENT, RECENT_YEARS, axis_for
from sealjax.app.views.widgets import asset
from sealjax.inference.fit import solution_of
from sealjax.inference.output import rows_of
from sealjax.inference.summary import brief_warnings

# Okabe and Ito's colours, which the colour-blind can tell apart.
FIT, WARNING = "#0072b2", "#d55e00"
_PINS = ("#009e73", "#cc79a7", "#000000", "#e69f00", "#56b4e9", "#8c6d31")
_INK = "#333333"
_LEVELS = ("N70", "N50", "Nlim")
_SWEPT = {
    "total": "Total in the assessment year",
    "D": "D",
    "sustainable_catch": "Sustainable catch",
    "n70_catch": "N70 catch",
    "pbr_catch": "PBR catch",
}

Overlay = Sequence[tuple[FittedScenario, str]]


def colour_of(scenario: FittedScenario) -> str:
    """Return the colour of a scenario's line, which shows whether its fit has a warning."""
    return WARNING if scenario.short_warnings else FIT


def pin_colour(position: int) -> str:
    """Return the colour of the pin at this position in the list."""
    return _PINS[position % len(_PINS)]


def _numbers(values: Any) -> Any:
    return np.array(values, float)


def _source(*columns: str) -> Any:
    return models.ColumnDataSource({column: [] for column in columns})


def _send(source: Any, **columns: Any) -> None:
    """Send data to the browser only if they are new, because each message makes it repaint."""

    def same(old: Any, new: Any) -> bool:
        return np.array_equal(old, new) if isinstance(new, np.ndarray) else bool(old == new)

    if not all(same(source.data[name], column) for name, column in columns.items()):
        source.data = columns


def _figure(**options: Any) -> Any:
    plot = figure(
        sizing_mode="stretch_both",
        tools="",
        toolbar_location=None,
        outline_line_color=None,
        min_border_right=24,
        **options,
    )
    plot.axis.major_label_text_color = plot.axis.axis_label_text_color = _INK
    plot.axis.axis_label_text_font_style = "normal"
    plot.axis.minor_tick_line_color = None
    plot.xgrid.visible = False
    plot.js_on_change(
        "inner_width", models.CustomJS(args={"axes": list(plot.axis)}, code=asset("plot_text.js"))
    )
    return plot


class Trajectory:
    """The plot of the total with the reference levels, or of the pups with the surveys."""

    def __init__(self, series: str) -> None:
        self._series, self._logarithmic = series, False
        self.plot = plot = _figure(x_range=models.Range1d(), y_range=models.Range1d(1, 10))
        self._ticker = models.FixedTicker(ticks=[])
        plot.yaxis[0].update(
            ticker=self._ticker, formatter=models.NumeralTickFormatter(format="0,0")
        )
        plot.ygrid.ticker = self._ticker
        plot.xaxis[0].ticker.update(desired_num_ticks=5, min_interval=1)
        self._future = models.BoxAnnotation(fill_color="#000000", fill_alpha=0.05, line_alpha=0)
        plot.add_layout(self._future)
        self._fit = _source("year", "estimate", "lower", "upper")
        self._pins = _source("years", "estimates", "colour")
        self._marks = _source("x", "y", "lower", "upper", "name")
        band = plot.varea("year", "lower", "upper", source=self._fit, fill_alpha=0.22)
        plot.multi_line(
            "years", "estimates", line_color="colour", source=self._pins, line_width=3,
            line_dash=[9, 4],
        )  # fmt: skip
        line = plot.line("year", "estimate", source=self._fit, line_width=4)
        self._band, self._line = band.glyph, line.glyph
        if series == "pups":
            plot.segment("x", "lower", "x", "upper", source=self._marks, color=_INK, line_width=2)
            plot.scatter("x", "y", source=self._marks, color=_INK, size=9)
        else:
            plot.hspan("y", source=self._marks, line_color=_INK, line_dash=[2, 4], line_width=1.5)
            plot.text(
                "x", "y", "name", source=self._marks, text_color=_INK, text_font_style="bold",
                text_baseline="middle", text_align="right", background_fill_color="white",
                padding=(3, 0),
            )  # fmt: skip

    def show(self, scenario: FittedScenario, overlay: Overlay, view: str) -> None:
        """Draw a scenario with the pinned ones over it, in one of the `VIEWS`."""
        years, curve = self._curve(scenario)
        others = [self._curve(pinned) for pinned, _ in overlay]
        now, last = scenario.fit.assessment_year, max(y[-1] for y, _ in [(years, curve), *others])
        first = max(years[0], now - RECENT_YEARS) if view == RECENT else years[0]
        marks = self._surveys(scenario) if self._series == "pups" else self._levels(scenario, last)

        # A very wide band is cut off, so that the line stays readable.
        seen = {key: column[years >= first] for key, column in curve.items()}
        values = [
            *seen["estimate"],
            *np.minimum(seen["upper"], 2 * seen["estimate"]),
            *np.maximum(seen["lower"], seen["estimate"] / 2),
            *(value for y, other in others for value in other["estimate"][y >= first]),
        ]
        for mark in rows_of(marks):
            if mark["x"] >= first and (self._series == "pups" or view != RECENT):
                values += [max(mark["lower"], mark["y"] / 2), mark["upper"]]
        axis = axis_for(values, view == LOG_SCALE)

        def drawn(column: Any) -> Any:
            """Clip values, as a log scale cannot show 0 and a canvas cannot draw 1e30."""
            return np.clip(
                _numbers(column), axis.low / 10 if axis.low else -axis.high, axis.high * 10
            )

        self.plot.x_range.update(start=float(first) - 1, end=float(last) + 1)
        self.plot.y_range.update(start=axis.low, end=axis.high)
        if self._logarithmic != (view == LOG_SCALE):
            self._logarithmic = view == LOG_SCALE
            self.plot.y_scale = models.LogScale() if self._logarithmic else models.LinearScale()
        self._ticker.ticks, self._future.left = axis.ticks, now
        self._band.fill_color = self._line.line_color = colour_of(scenario)
        _send(self._fit, year=years, **{key: drawn(column) for key, column in curve.items()})
        _send(self._marks, **marks | {"lower": drawn(marks["lower"])})
        _send(
            self._pins,
            years=[y.tolist() for y, _ in others],
            estimates=[drawn(other["estimate"]).tolist() for _, other in others],
            colour=[colour for _, colour in overlay],
        )

    def _curve(self, scenario: FittedScenario) -> tuple[Any, dict[str, Any]]:
        trajectory = scenario.results["trajectory"]
        own = trajectory[self._series]
        columns = {key: _numbers(own[key]) for key in ("estimate", "lower", "upper")}
        return _numbers(trajectory["year"]), columns

    def _surveys(self, scenario: FittedScenario) -> dict[str, Any]:
        surveys = scenario.results["surveys"]
        x, y, se = (
            _numbers([s[key] for s in surveys.values()]) for key in ("year", "observed", "se")
        )
        return {"x": x, "y": y, "lower": y - 1.96 * se, "upper": y + 1.96 * se, "name": [*surveys]}

    def _levels(self, scenario: FittedScenario, last: float) -> dict[str, Any]:
        points: Mapping[str, float] = scenario.advice.reference_points if scenario.advice else {}
        names = [name for name in _LEVELS if name in points]
        y = _numbers([points[name] for name in names])
        return {"x": np.full(len(y), last + 1), "y": y, "lower": y, "upper": y, "name": names}


class JobPlot:
    """The plot of a bootstrap's first two parameters, a sweep's main result, or a profile."""

    def __init__(self) -> None:
        self.plot = plot = _figure(
            visible=False, x_range=models.Range1d(), y_range=models.Range1d()
        )
        plot.update(sizing_mode="stretch_width", height=340)
        self._points, self._curve = _source("x", "y", "colour"), _source("x", "y")
        plot.line("x", "y", source=self._curve, line_width=3, color=FIT)
        self._dots = plot.scatter("x", "y", source=self._points, color="colour").glyph
        plot.axis.formatter = models.NumeralTickFormatter(format="0,0.[0000]")
        plot.xaxis[0].ticker.desired_num_ticks = 4
        plot.min_border_right = 50

    def show(self, job: Job) -> None:
        """Draw a job's result, or hide the plot if there is nothing to draw."""
        points = None if job.result is None else _points_of(job)
        self.plot.visible = points is not None and bool(np.isfinite(points[1][1]).any())
        if points is None or not self.plot.visible:
            return
        (x_label, x), (y_label, y), warned = points
        cloud = job.kind == "bootstrap"
        order = np.argsort(x)[: 0 if cloud else None]
        self.plot.xaxis.axis_label, self.plot.yaxis.axis_label = x_label, y_label
        self._dots.update(size=4 if cloud else 9, fill_alpha=0.3 if cloud else 1, line_alpha=0)
        for span, values in ((self.plot.x_range, x), (self.plot.y_range, y)):
            low, high = np.nanmin(values), np.nanmax(values)
            room = 0.05 * (high - low or abs(high) or 1)
            span.update(start=float(low - room), end=float(high + room))
        self._points.data = {"x": x, "y": y, "colour": [WARNING if d else FIT for d in warned]}
        self._curve.data = {"x": x[order], "y": y[order]}


def _points_of(job: Job) -> tuple[tuple[str, Any], tuple[str, Any], Any] | None:
    result = job.result
    if job.kind == "bootstrap":
        table = result.estimates.join(result.derived_estimates).head(MOST_PLOTTED)
        x, y = table.columns[:2]
        warned = result.status.drop(columns="converged").head(MOST_PLOTTED).any(axis=1)
        return (x, _numbers(table[x])), (y, _numbers(table[y])), warned
    table = result.table
    table = table[table["converged"]]
    table = table.iloc[:: len(table) // MOST_PLOTTED + 1]
    warned = [bool(brief_warnings(solution_of(result.fit), f.split())) for f in table["flags"]]
    if job.kind == "profile":
        x_axis = result.quantity, _numbers(table.index)
        return x_axis, ("Rise in objective", _numbers(table["rise"])), warned
    key = table.columns[0]
    if table[key].dtype.kind not in "fi":
        return None
    # Some settings, such as a future catch, do not change today's total. So the plot shows the
    # first result that does change.
    moving = (name for name in _SWEPT if table[name].std() > 1e-6 * abs(table[name].mean()))
    y = next(moving, "total")
    return (key, _numbers(table[key])), (_SWEPT[y], _numbers(table[y])), warned
