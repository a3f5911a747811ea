"""The panels of any model's yearly series, with the data that measure them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.solution import Solution
from sealjax.report.plots.canvas import INK, finite, legend, limits, literal, panels, whole_numbers
from sealjax.report.plots.curves import Curve, shade_projection, side_by_side

MOST_SERIES = 12


def _columns(count: int) -> int:
    return 1 if count <= 3 else 2


def series_height(count: int) -> float:
    """Return the inches that the panels of this many series need."""
    count = min(count, MOST_SERIES)
    return max(3.4, 0.5 + 2.0 * -(-count // _columns(count)))


def _measurements(solution: Solution, series: str) -> Iterator[tuple[str, Any, Any]]:
    """Yield the name, years and values of each term whose data estimate a series directly."""
    for data in solution.case.observations:
        roles = {role for role, name in data.term.arguments.items() if name == series}
        if not data.years or data.used.ndim != 1:
            continue
        observed, _, arguments = data.term.given(np, solution.states, data.inputs)
        if roles & {"mean", "median"}:
            yield data.term.name, data.years, observed[data.used]
        elif "probability" in roles:
            trials = np.where(arguments["trials"] > 0, arguments["trials"], np.nan)
            yield data.term.name, data.years, (observed / trials)[data.used]


def draw_series(
    figure: Figure, fit: ModelFit, curves: Sequence[Curve], names: Sequence[str]
) -> None:
    """Draw a panel for each named series. The data and the present year are those of `fit`."""
    solution, names = solution_of(fit), names[:MOST_SERIES]
    case = solution.case
    first = min(int(curve.table.index[0]) for curve in curves)
    last = max(int(curve.table.index[-1]) for curve in curves)
    now, columns = int(case.years[case.present]), _columns(len(names))
    made = panels(figure, [literal(case.label(name)) for name in names], columns)
    for axes, name in zip(made, names, strict=True):
        for curve in curves:
            curve.draw(axes, name, first, last)
        values = [finite(curve.table[name]) for curve in curves]
        ends = [c.table[f"{name}_{end}"] for c in curves if c.band for end in ("lower", "upper")]
        for at, (term, years, observed) in enumerate(_measurements(solution, name)):
            dots: dict[str, Any] = {"color": INK, "markersize": 3.5, "zorder": 5}
            label = f"Data: {literal(term, 30)}"
            axes.plot(side_by_side(years), observed, "os^vD"[at % 5], label=label, **dots)
            values.append(observed)
        axes.set(xlim=(first - 0.5, last + 0.5), ylim=limits(values, ends, case.is_positive(name)))
        shade_projection(axes, now, last + 0.5 if last > now else last)
        whole_numbers(axes.xaxis, 9 if columns == 1 else 5)
    for axes in made[-columns:]:
        axes.set_xlabel("Year")
    legend(figure)
