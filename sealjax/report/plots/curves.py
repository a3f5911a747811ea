"""A series by year, and the marks that all panels of series share."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from sealjax.report.plots.canvas import BLUE, finite, largest

if TYPE_CHECKING:
    import pandas as pd

_MAIN_STYLE = {"color": BLUE, "linewidth": 1.8}


@dataclass(frozen=True)
class Curve:
    """One line in each panel of series, with its confidence band if `band` is true.

    `table` has a row a year, and the columns of a fit's trajectory.
    """

    label: str
    table: pd.DataFrame
    style: dict[str, Any] = field(default_factory=lambda: _MAIN_STYLE)
    band: bool = False
    band_label: str = ""

    def draw(self, axes: Axes, series: str, first: int, last: int) -> tuple[float, float]:
        """Draw a series between two years, and return the highest points of line and band."""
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


def side_by_side(years: Any) -> Any:
    """Return positions for data by year, with those of the same year moved a little apart."""
    places = np.array(years, float)
    for year in np.unique(years):
        same = np.flatnonzero(np.asarray(years) == year)
        places[same] += (np.arange(len(same)) - (len(same) - 1) / 2) * 0.7 / len(same)
    return places


def with_gaps(years: Any, *columns: Any) -> tuple[Any, ...]:
    """Return every year from the first to the last, and the `columns` with NaN in the new ones."""
    every = np.arange(years[0], years[-1] + 1)
    filled = np.full((len(columns), len(every)), np.nan)
    filled[:, years - years[0]] = finite(columns)
    return every, *filled


def draw_band(axes: Axes, places: Any, lower: Any, upper: Any, label: str) -> None:
    """Shade the interval about the model's line."""
    axes.fill_between(places, lower, upper, color=BLUE, alpha=0.22, linewidth=0, label=label)


def shade_projection(axes: Axes, now: float, last: float) -> None:
    """Shade the years after `now`, if there are any."""
    if last > now:
        axes.axvspan(now, last, color="#f1f1f1", linewidth=0, zorder=0, label="Projection")
