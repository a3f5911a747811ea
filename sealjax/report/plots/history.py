"""The panels of a stock's total and its pups by year."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sealjax.assessment.fit import Fit, case_of
from sealjax.display import seals
from sealjax.engine.delta import positive_interval
from sealjax.report.plots.canvas import (
    GREY,
    INK,
    SMALL,
    finite,
    largest,
    legend,
    panel,
    whole_numbers,
)
from sealjax.report.plots.curves import Curve, shade_projection, side_by_side

HEIGHT = 5.4

# If the stock is ever this many times its present size, a second panel enlarges the present.
_ENLARGE_FROM = 3.0
# The enlarged panel leaves out years in which the stock is over this many times its present size.
_IN_VIEW = 2.0
_YEARS_BACK = (10, 40)
_LINES = {"Nlim": "-", "N50": (0, (3, 2)), "N70": (0, (6, 2))}
_LABEL_HEIGHT = 0.065


def _survey_intervals(fit: Fit) -> Iterator[tuple[float, ...]]:
    """Yield each survey's year and pups, and how far its 95% interval reaches below and above."""
    is_lognormal = case_of(fit).model.survey_term.is_lognormal
    for year, pups, se in fit.surveys[["year", "observed", "se"]].to_numpy().tolist():
        lower, upper = positive_interval(pups, se)
        reach = (pups - lower, upper - pups) if is_lognormal else (1.96 * se, 1.96 * se)
        yield year, pups, *map(float, reach)


def draw_surveys(axes: Axes, fits: Sequence[Fit], first: int, last: int) -> float:
    """Draw each survey of the fits once, and return the top of the highest interval."""
    rows = {row for fit in fits for row in _survey_intervals(fit)}
    shown = np.array(sorted(rows), float).reshape(-1, 4)
    years, pups, below, above = shown[(first <= shown[:, 0]) & (shown[:, 0] <= last)].T
    if len(years):
        axes.errorbar(
            side_by_side(years),
            pups,
            [below, above],
            fmt="o",
            color=INK,
            markersize=3.5,
            elinewidth=0.9,
            label="Survey, 95% interval",
            zorder=5,
        )
    return largest(pups + above)


def draw_reference_lines(axes: Axes, levels: Mapping[str, float]) -> None:
    """Draw and label Nlim, N50 and N70. A note gives the first one that is above the panel."""
    top, height = axes.get_ylim()[1], -1.0
    lettering: dict[str, Any] = {"transform": axes.transAxes, "size": SMALL, "color": GREY}
    if levels["Nlim"] < 0.9 * _LABEL_HEIGHT * top:
        return  # The lines would be too close to the axis, and to each other, to read.
    for name, dashes in _LINES.items():
        level = levels[name]
        if level > top:
            note = f"{name} is above, at {seals(level)}"
            axes.text(0.99, 0.98, note, ha="right", va="top", **lettering)
            return
        axes.axhline(level, color=GREY, linewidth=0.8, linestyle=dashes, zorder=1.5)
        height = max(level / top, height + _LABEL_HEIGHT)
        axes.text(1.01, height, name, va="center", **lettering)


def close_view(curves: Sequence[Curve], now: int, first: int, last: int) -> tuple[int, int] | None:
    """Return the years around the present to enlarge, or None if they are readable already."""
    highest = np.zeros(max(last, now) - first + 1)
    for curve in curves:
        np.fmax.at(highest, curve.table.index.to_numpy() - first, finite(curve.table["total"]))
    today = highest[now - first]
    if not 0 < _ENLARGE_FROM * today < highest.max():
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
    levels: Mapping[str, float] | None = None,
) -> None:
    """Draw the total above, and the pups with their surveys below.

    The first fit gives the assessment year. Surveys and the reference `levels` belong to one stock,
    so they are left out if the fits are of several.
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
            # A very wide band is cut off, so that the estimate stays readable.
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
            if series == "total" and levels and one_stock and fit.converged:
                draw_reference_lines(axes, levels)
    legend(figure)
