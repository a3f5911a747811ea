"""Figures of a sweep over scenarios."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from sealjax.engine.delta import positive_interval
from sealjax.inference.analyses.sweep import Sweep
from sealjax.inference.fit import solution_of
from sealjax.inference.summary import brief_warnings
from sealjax.report.plots.canvas import (
    BLUE,
    GREY,
    MOST_NAMED,
    SMALL,
    WARNING,
    Plot,
    canvas,
    finite,
    legend,
    limits,
    literal,
    panels,
    styles,
    whole_numbers,
)
from sealjax.report.plots.curves import Curve
from sealjax.report.plots.estimates import draw_comparison
from sealjax.report.plots.layout import layout_of
from sealjax.report.warnings import heading_warnings, subject_of
from sealjax.settings.changes import written

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 40
_MOST_LINES = 100
_MOST_BANDS = 3
_CROSS: dict[str, Any] = {"marker": "x", "linestyle": "", "color": WARNING, "markersize": 7}


def _canvas(sweep: Sweep, height: float, more: str = "") -> Plot:
    warnings = [*heading_warnings(sweep), *sweep._own_warnings()]
    title = f"Sweep: {len(sweep):,} scenarios, {sweep.failed:,} failed"
    return canvas(title, subject_of(sweep.fit) + more, warnings, height)


def _has_warning(sweep: Sweep) -> Any:
    """Return whether each scenario's fit has a warning."""
    solution, codes = solution_of(sweep.fit), sweep._arrays["flags"].tolist()
    found = {own: bool(brief_warnings(solution, own.split())) for own in set(codes)}
    return np.array([found[own] for own in codes])


def _label(sweep: Sweep, row: int) -> str:
    own = sweep._settings[row]
    name = sweep._names[row]
    if name and sweep._names.count(name) == 1:
        return name
    settings = ", ".join(f"{key}={written(value)}" for key, value in own.items())
    return f"{name} {settings}".strip() or "As fitted"


def _result(sweep: Sweep, name: str) -> Any:
    """Return a result's estimate, lower end and upper end by scenario, or NaN if it failed."""
    solution, arrays, table = solution_of(sweep.fit), sweep._arrays, sweep._scenarios
    if name in solution.case.columns:
        at = solution.case.columns.index(name)
        estimate, se = arrays["estimates"][:, at], arrays["errors"][:, at]
        ends = solution.intervals([name], estimate, se)
    else:  # It is a catch, which a stock's sweep adds to the results of the fits.
        estimate = table[name]
        ends = positive_interval(estimate, table.get(f"{name}_se", np.nan * estimate))
    return finite(np.where(arrays["converged"], [estimate, *ends], np.nan))


def _finish(axes: Axes, sweep: Sweep, name: str, at: Any, across: bool) -> None:
    """Set a result's axis, and mark the fits with warnings and the catches that are overruled."""
    layout, (values, *ends) = layout_of(sweep.fit), _result(sweep, name)
    marks = [(_has_warning(sweep), "Doubtful fit", _CROSS)]
    if name not in layout.case.columns:
        ring = {**_CROSS, "marker": "s", "color": GREY, "fillstyle": "none"}
        marks.append((sweep._scenarios["no_catch"], "Below Nlim: the advice is no catch", ring))
    for mask, label, style in marks:
        if (own := np.asarray(mask) & np.isfinite(values)).any():
            pair = (values[own], at[own]) if across else (at[own], values[own])
            size: Any = (
                {"markersize": 3, "mew": 0.4, "rasterized": True} if len(sweep) > 100 else {}
            )
            axes.plot(*pair, label=label, **style | size)
    low, high = limits([values], ends, layout.starts_at_zero(name))
    if neutral := layout.neutral_values.get(name):
        (axes.axvline if across else axes.axhline)(neutral, color=GREY, linewidth=0.8)
        high = max(high, 1.08 * neutral)
    (axes.set_xlim if across else axes.set_ylim)(0 if layout.starts_at_zero(name) else low, high)
    if not np.isfinite(values).any():
        middle: dict[str, Any] = {"transform": axes.transAxes, "ha": "center"}
        axes.text(0.5, 0.5, "none exists", size=SMALL, color=GREY, **middle)
        (axes.set_xticks if across else axes.set_yticks)([])


def _titles(sweep: Sweep) -> dict[str, str]:
    """Return the results' titles. A series has the scenarios' year, which may not be the fit's."""
    layout = layout_of(sweep.fit)
    titles, year = layout.sweep_results(), sweep._year or "in each scenario's own year"
    for name in layout.case.series:
        if titles.get(name) == layout.label(name):
            titles[name] = literal(f"{layout.case.label(name)} {year}")
    return titles


def _by_name(sweep: Sweep) -> Plot:
    """Draw a row for each scenario, in a panel for each of the first three results."""
    titles = dict(list(_titles(sweep).items())[:3])
    figure = _canvas(sweep, 1.2 + 0.26 * len(sweep), ". Lines are 95% intervals.")
    names = [_label(sweep, row) for row in range(len(sweep))]
    results = {title: _result(sweep, name) for name, title in titles.items()}
    for axes, name in zip(draw_comparison(figure, names, results), titles, strict=True):
        _finish(axes, sweep, name, np.arange(len(sweep)), across=True)
    legend(figure)
    return figure


def _along(sweep: Sweep, table: pd.DataFrame, key: str, others: list[str]) -> Plot:
    """Draw the results against the setting `key`.

    Each combination of the `others` gets a line. If they form no grid, the scenarios are dots.
    """
    titles = _titles(sweep)
    groups = list(table.groupby(others, dropna=False, sort=False)) if others else [((), table)]
    lines = len(groups) <= min(_MOST_LINES, len(table) / 2) and key != "scenario"
    banded = lines and len(groups) <= _MOST_BANDS
    height = max(3.2, 0.4 + 2.4 * -(-len(titles) // 2))
    figure = _canvas(sweep, height, ". Bands are 95% intervals." if banded else "")
    for axes, name in zip(panels(figure, list(titles.values()), 2), titles, strict=True):
        result = _result(sweep, name)
        for at, style in enumerate(styles(len(groups)) if lines else ()):
            values, part = groups[at][0], groups[at][1].sort_values(key)
            label = ", ".join(
                str(value) if other == "name" else f"{other}={written(value)}"
                for other, value in zip(others, values, strict=True)
            )
            named = len(groups) <= MOST_NAMED or at in (0, len(groups) - 1)
            dots: Any = {"marker": "o", "markersize": 3} if len(part) <= 25 >= len(groups) else {}
            estimate, lower, upper = result[:, part.index]
            axes.plot(part[key], estimate, label=literal(label) if named else "", **style, **dots)
            if banded:
                shade = {"color": style["color"], "alpha": 0.13, "linewidth": 0}
                axes.fill_between(part[key], lower, upper, **shade)
        if not lines:
            axes.plot(table[key], result[0], ".", color=BLUE, rasterized=True)
        _finish(axes, sweep, name, table[key].to_numpy(), across=False)
        low, high = table[key].min(), table[key].max()
        axes.set(xlabel=literal(key), xlim=(low - (high - low) / 25, high + (high - low) / 25))
        if key.endswith("_year"):
            whole_numbers(axes.xaxis, 5)
    legend(figure)
    return figure


def outcomes(sweep: Sweep) -> Plot:
    """Draw the results along the numeric setting with the most values, or else by name."""
    table = sweep.table
    varied = [key for key in sweep._keys if table[key].nunique(dropna=False) > 1]
    numeric = [k for k in varied if table[k].dtype.kind in "fi" and table[k].notna().all()]
    named = "name" in table and table["name"].is_unique
    if (named or not numeric) and len(table) <= _MOST_ROWS:
        return _by_name(sweep)
    key = max(numeric, key=lambda key: table[key].nunique(), default="scenario")
    others = ["name"] if "name" in table and not named else []
    others += [
        other
        for other in varied
        if other != key and not (others and table.groupby("name")[other].nunique().max() <= 1)
    ]
    return _along(sweep, table.reset_index(), key, others)


def trajectories(sweep: Sweep) -> Plot:
    """Draw the series of the scenarios that converged."""
    layout, warned = layout_of(sweep.fit), _has_warning(sweep)
    sound = np.flatnonzero(sweep._arrays["converged"])
    spread = np.linspace(0, len(sound) - 1, min(len(sound), _MOST_LINES)).round().astype(int)
    rows = sound[spread].tolist()
    some = f" {len(rows)} are drawn, evenly spread." if len(rows) < len(sound) else ""
    starred = " * marks a doubtful fit." if warned[rows].any() else ""
    figure = _canvas(sweep, layout.series_height + 0.4, f".{some}{starred}")
    paths, curves = sweep.trajectories, []
    for row, style in zip(rows, styles(len(rows)), strict=True):
        label = literal(_label(sweep, row), 44) + (" *" if warned[row] else "")
        named = len(rows) <= MOST_NAMED or row in (rows[0], rows[-1])
        table = paths.loc[[row]].set_index("year")
        curves.append(Curve(label if named else "", table, style, len(rows) <= _MOST_BANDS))
    if curves:
        layout.draw_series(figure, curves, references=False)
    return figure
