"""The stock and its pups by year: the panels behind every figure of trajectories."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sealjax.assessment.advice.catch_rules import REFERENCE_POINTS
from sealjax.assessment.fit import Fit
from sealjax.display import seals
from sealjax.report.plots.canvas import (
    BLUE,
    GREY,
    INK,
    SMALL,
    finite,
    largest,
    legend,
    panel,
    whole_numbers,
)

if TYPE_CHECKING:
    import pandas as pd

HEIGHT = 5.4
MAIN = {"color": BLUE, "linewidth": 1.8}

# A stock that was, or will be, this many times today's gets a second, closer view.
_DWARFED = 3.0
_IN_VIEW = 2.0
_YEARS_BACK = (10, 40)
_LINES = {"Nlim": "-", "N50": (0, (3, 2)), "N70": (0, (6, 2))}
_LABEL_HEIGHT = 0.065


@dataclass(frozen=True)
class Curve:
    """`table` is by year, with the columns of a fit's trajectory. It has a band if `band`."""

    label: str
    table: pd.DataFrame
    style: dict[str, Any] = field(default_factory=lambda: MAIN)
    band: bool = False
    band_label: str = ""

    def draw(self, axes: Axes, series: str, first: int, last: int) -> tuple[float, float]:
        """Returns the tops of the line and of the band."""
        part = self.table.loc[first:last]
        line = upper = finite(part[series])
        axes.plot(part.index, line, label=self.label, **self.style)
        if self.band and np.isfinite(upper := finite(part[f"{series}_upper"])).any():
            axes.fill_between(
                part.index,
                finite(part[f"{series}_lower"]),
                upper,
                color=self.style["color"],
                alpha=0.2 if self.band_label else 0.1,
                linewidth=0,
                label=self.band_label,
            )
        return largest(line), largest(upper)


def draw_surveys(axes: Axes, fits: Sequence[Fit], first: int, last: int) -> float:
    """Those of all the fits, each once. Returns the top of the highest."""
    rows = {(row.year, row.observed, row.se) for fit in fits for row in fit.surveys.itertuples()}
    shown = np.array(sorted(rows), float)
    years, pups, se = shown[(first <= shown[:, 0]) & (shown[:, 0] <= last)].T
    if len(years):
        axes.errorbar(
            side_by_side(years),
            pups,
            1.96 * se,
            fmt="o",
            color=INK,
            markersize=3.5,
            elinewidth=0.9,
            label="Survey, 95% interval",
            zorder=5,
        )
    return largest(pups + 1.96 * se)


def side_by_side(years: Any) -> Any:
    """Surveys of one year are set a little apart."""
    places = np.array(years, float)
    for year in np.unique(years):
        same = np.flatnonzero(np.asarray(years) == year)
        places[same] += (np.arange(len(same)) - (len(same) - 1) / 2) * 0.7 / len(same)
    return places


def draw_reference_lines(axes: Axes, nmax: float) -> None:
    """Each is named at its end, and the first that is off the top is named there."""
    top, height = axes.get_ylim()[1], -1.0
    lettering: dict[str, Any] = {"transform": axes.transAxes, "size": SMALL, "color": GREY}
    if nmax < _LABEL_HEIGHT * 3 * top:
        return  # They would lie on the axis, and on each other.
    for name, dashes in _LINES.items():
        level = REFERENCE_POINTS[name] * nmax
        if level > top:
            note = f"{name} is above, at {seals(level)}"
            axes.text(0.99, 0.98, note, ha="right", va="top", **lettering)
            return
        axes.axhline(level, color=GREY, linewidth=0.8, linestyle=dashes, zorder=1.5)
        height = max(level / top, height + _LABEL_HEIGHT)
        axes.text(1.01, height, name, va="center", **lettering)


def shade_projection(axes: Axes, now: float, last: float) -> None:
    if last > now:
        axes.axvspan(now, last, color="#f1f1f1", linewidth=0, zorder=0, label="Projection")


def close_view(curves: Sequence[Curve], now: int, first: int, last: int) -> tuple[int, int] | None:
    """The years about the present, if the whole span would flatten them."""
    highest = np.zeros(max(last, now) - first + 1)
    for curve in curves:
        np.fmax.at(highest, curve.table.index.to_numpy() - first, finite(curve.table["total"]))
    today = highest[now - first]
    if not 0 < _DWARFED * today < highest.max():
        return None
    large = first + np.flatnonzero(highest > _IN_VIEW * today)
    since = int(np.clip(now - large[large < now].max(initial=first - 1) - 1, *_YEARS_BACK))
    until = max(int(large[large > now].min(initial=last + 1)) - 1, now + 1)
    view = max(now - since, first), min(until, last)
    return None if view == (first, last) else view


def draw_history(
    figure: Figure,
    fits: Sequence[Fit],
    curves: Sequence[Curve],
    *,
    one_plus: bool = False,
    references: bool = True,
) -> None:
    """The total above, and pups with the surveys below. The first fit sets the present.

    Surveys and reference lines belong to one stock, and are left out where there are several.
    """
    fit, one_stock = fits[0], len({each.stock.name for each in fits}) == 1
    first = min(int(curve.table.index[0]) for curve in curves)
    last = max(int(curve.table.index[-1]) for curve in curves)
    close = close_view(curves, max(fit.assessment_year, first), first, last)
    views = [(first, last), *([close] if close else [])]
    grid = figure.add_gridspec(2, len(views), height_ratios=(1.2, 1))
    for column, (start, end) in enumerate(views):
        for row, (series, name) in enumerate((("total", "Total stock"), ("pups", "Pups born"))):
            title = f"{name}, {start} to {end} enlarged" if column else name
            axes = panel(figure, grid[row, column], title, y="" if column else "Seals")
            lines, bands = zip(*(c.draw(axes, series, start, end) for c in curves), strict=True)
            # A band too wide to mean anything may not flatten the estimate.
            top = max(*lines, min(max(bands), 2 * max(lines)))
            if series == "pups" and one_stock:
                top = max(top, draw_surveys(axes, fits, start, end))
            if series == "total" and one_plus:
                older = {**curves[0].style, "linewidth": 1.0, "linestyle": (0, (4, 1.5))}
                Curve("Aged 1+", curves[0].table, older).draw(axes, "one_plus", start, end)
            axes.set(xlim=(start - 0.5, end + 0.5), ylim=(0, 1.08 * top or 1))
            whole_numbers(axes.xaxis, 5 if close else 9)
            if len({each.assessment_year for each in fits}) == 1:
                shade_projection(axes, fit.assessment_year, end + 0.5 * (end > fit.assessment_year))
            if series == "total" and references and one_stock and fit.converged:
                draw_reference_lines(axes, float(fit.derived["estimate"]["Nmax"]))
    legend(figure)
