"""Figures of a sweep over scenarios."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from sealjax.engine.delta import positive_interval
from sealjax.inference.analyses.sweep import Sweep
from sealjax.inference.fit import solution_of
from sealjax.inference.summary import brief_warnings
from sealjax.report.plots import history
from sealjax.report.plots.canvas import (
    BLUE,
    DOUBT,
    GREY,
    MOST_NAMED,
    SMALL,
    Plot,
    canvas,
    finite,
    largest,
    legend,
    literal,
    named_rows,
    numbers,
    panels,
    styles,
    whole_numbers,
)
from sealjax.report.plots.history import Curve
from sealjax.report.warnings import doubts_of, subject_of
from sealjax.settings.changes import written

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 40
_MOST_LINES = 100
_MOST_BANDS = 3
_CROSS: dict[str, Any] = {"marker": "x", "linestyle": "", "color": DOUBT, "markersize": 7}
_OUTCOMES = {
    "total": "Total stock today",
    "D": "D, change in 1+",
    "sustainable_catch": "Sustainable catch",
    "pbr_catch": "PBR",
}


def _canvas(sweep: Sweep, height: float, more: str = "") -> Plot:
    doubts = [*doubts_of(sweep), *sweep._own_warnings()]
    title = f"Sweep: {len(sweep):,} scenarios, {sweep.failed:,} failed"
    return canvas(title, subject_of(sweep.fit) + more, doubts, height)


def _table(sweep: Sweep) -> pd.DataFrame:
    """With each scenario's label, and without the numbers of those that failed."""
    table = sweep.table
    solution = solution_of(sweep.fit)
    doubtful = {
        flags: bool(brief_warnings(solution, flags.split())) for flags in set(table["flags"])
    }
    table["doubtful"] = table["flags"].map(doubtful)
    table.loc[~table["converged"], list(_OUTCOMES)] = np.nan
    return table


def _label(sweep: Sweep, row: int) -> str:
    own = sweep._settings[row]
    name = sweep._names[row]
    if name and sweep._names.count(name) == 1:
        return name
    settings = ", ".join(f"{key}={written(value)}" for key, value in own.items())
    return f"{name} {settings}".strip() or "As fitted"


def _interval(table: pd.DataFrame, name: str) -> Any:
    if f"{name}_se" not in table:
        return np.full((2, len(table)), np.nan)
    return finite(positive_interval(table[name].to_numpy(), table[f"{name}_se"].to_numpy()))


def _finish(axes: Axes, table: pd.DataFrame, name: str, at: Any, across: bool) -> None:
    """Mark the doubtful, and the catches that the stock's being below Nlim overrules."""
    values = finite(table[name])
    marks = [(table["doubtful"], "Doubtful fit", _CROSS)]
    if name.endswith("_catch"):
        ring = {**_CROSS, "marker": "s", "color": GREY, "fillstyle": "none"}
        marks.append((table["no_catch"], "Below Nlim: the advice is no catch", ring))
    for mask, label, style in marks:
        if (own := mask.to_numpy() & np.isfinite(values)).any():
            pair = (values[own], at[own]) if across else (at[own], values[own])
            size: Any = (
                {"markersize": 3, "mew": 0.4, "rasterized": True} if len(table) > 100 else {}
            )
            axes.plot(*pair, label=label, **style | size)
    if name == "D":
        (axes.axvline if across else axes.axhline)(1, color=GREY, linewidth=0.8)
    top = largest(values)
    top = max(top, min(largest(_interval(table, name)[1]), 2 * top), float(name == "D"))
    (axes.set_xlim if across else axes.set_ylim)(0, 1.08 * top or 1)
    if not np.isfinite(values).any():
        middle: dict[str, Any] = {"transform": axes.transAxes, "ha": "center"}
        axes.text(0.5, 0.5, "none exists", size=SMALL, color=GREY, **middle)
        (axes.set_xticks if across else axes.set_yticks)([])


def _by_name(sweep: Sweep, table: pd.DataFrame) -> Plot:
    figure = _canvas(sweep, 1.2 + 0.26 * len(table), ". Lines are 95% intervals.")
    rows, names = np.arange(len(table)), list(_OUTCOMES)[:3]
    for axes, name in zip(panels(figure, [_OUTCOMES[n] for n in names], 3), names, strict=True):
        axes.hlines(rows, *_interval(table, name), color=BLUE, linewidth=1)
        axes.plot(finite(table[name]), rows, "o", color=BLUE, markersize=4)
        named_rows(axes, (_label(sweep, row) for row in range(len(table))), name == "total")
        numbers(axes.xaxis, 3)
        _finish(axes, table, name, rows, across=True)
    legend(figure)
    return figure


def _along(sweep: Sweep, table: pd.DataFrame, key: str, others: list[str]) -> Plot:
    """A line for each combination of the other settings, or dots if those make no grid."""
    groups = list(table.groupby(others, dropna=False, sort=False)) if others else [((), table)]
    lines = len(groups) <= min(_MOST_LINES, len(table) / 2) and key != "scenario"
    banded = lines and len(groups) <= _MOST_BANDS
    figure = _canvas(sweep, 5.2, ". Bands are 95% intervals." * banded)
    for axes, name in zip(panels(figure, list(_OUTCOMES.values()), 2), _OUTCOMES, strict=True):
        for at, style in enumerate(styles(len(groups)) if lines else ()):
            values, part = groups[at][0], groups[at][1].sort_values(key)
            label = ", ".join(
                str(value) if other == "name" else f"{other}={written(value)}"
                for other, value in zip(others, values, strict=True)
            )
            named = len(groups) <= MOST_NAMED or at in (0, len(groups) - 1)
            dots: Any = {"marker": "o", "markersize": 3} if len(part) <= 25 >= len(groups) else {}
            axes.plot(part[key], finite(part[name]), label=literal(label) * named, **style, **dots)
            if banded:
                shade = {"color": style["color"], "alpha": 0.13, "linewidth": 0}
                axes.fill_between(part[key], *_interval(part, name), **shade)
        if not lines:
            axes.plot(table[key], finite(table[name]), ".", color=BLUE, rasterized=True)
        _finish(axes, table, name, table[key].to_numpy(), across=False)
        low, high = table[key].min(), table[key].max()
        axes.set(xlabel=literal(key), xlim=(low - (high - low) / 25, high + (high - low) / 25))
        if key.endswith("_year"):
            whole_numbers(axes.xaxis, 5)
    legend(figure)
    return figure


def outcomes(sweep: Sweep) -> Plot:
    """Along the numeric setting with the most values; or else a row a scenario."""
    table = _table(sweep)
    varied = [key for key in sweep._keys if table[key].nunique(dropna=False) > 1]
    numeric = [k for k in varied if table[k].dtype.kind in "fi" and table[k].notna().all()]
    named = "name" in table and table["name"].is_unique
    if (named or not numeric) and len(table) <= _MOST_ROWS:
        return _by_name(sweep, table)
    key = max(numeric, key=lambda key: table[key].nunique(), default="scenario")
    others = ["name"] if "name" in table and not named else []
    others += [
        other
        for other in varied
        if other != key and not (others and table.groupby("name")[other].nunique().max() <= 1)
    ]
    return _along(sweep, table.reset_index(), key, others)


def trajectories(sweep: Sweep) -> Plot:
    table = _table(sweep)
    sound = np.flatnonzero(table["converged"])
    spread = np.linspace(0, len(sound) - 1, min(len(sound), _MOST_LINES)).round().astype(int)
    rows = sound[spread].tolist()
    some = f" {len(rows)} are drawn, evenly spread." if len(rows) < len(sound) else ""
    starred = " * marks a doubtful fit." * bool(table["doubtful"][rows].any())
    figure = _canvas(sweep, history.HEIGHT + 0.4, f".{some}{starred}")
    paths = sweep.trajectories
    curves = [
        Curve(
            literal(_label(sweep, row), 44) + " *" * bool(table["doubtful"][row])
            if len(rows) <= MOST_NAMED or row in (rows[0], rows[-1])
            else "",
            paths.loc[[row]].set_index("year"),
            style,
            band=len(rows) <= _MOST_BANDS,
        )
        for row, style in zip(rows, styles(len(rows)), strict=True)
    ]
    if curves:
        history.draw_history(figure, [sweep.fit], curves, references=False)
    return figure
