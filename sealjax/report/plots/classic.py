"""Figures of the classic methods' results."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator

from sealjax.classic.result import Result
from sealjax.report.plots.canvas import (
    BLUE,
    GREY,
    INK,
    MOST_NAMED,
    SKY,
    Plot,
    canvas,
    finite,
    largest,
    legend,
    literal,
    named_rows,
    panels,
    percentages,
    styles,
    whole_numbers,
)
from sealjax.report.plots.curves import Curve, shade_projection
from sealjax.report.warnings import NOT_CONVERGED, heading_warnings

if TYPE_CHECKING:
    import pandas as pd

_MOST_PANELS = 24
_MOST_LINES = 60
_MOST_WARNINGS = 2
_SERIES = {"pups": "Pups born", "production": "Female pups born", "females": "Females"}
_HUNT = {
    "survival": "survival",
    "production": "production",
    "female_catch": "female catch",
    "pup_catch": "pup catch",
}
_RATES = {"survival": "survival", "female_rate": "female rate", "pup_rate": "pup rate"}


def _canvas(result: Result, title: str, height: float, subject: str = "") -> Plot:
    # Each row of this grid is a fit of its own, and can be sound where the first fit was not.
    rests_on_fit = result.method != "jacobsen_over_mortality"
    warnings = [*heading_warnings(result, rests_on_fit), *result.warnings[:_MOST_WARNINGS]]
    if (more := len(result.warnings) - _MOST_WARNINGS) > 0:
        warnings[-1] += f" And {more} more."
    converged = getattr(result, "converged", True)
    return canvas(title, subject, warnings if converged else [NOT_CONVERGED], height)


def _split(
    result: Result, title: str, parts: Mapping[str, Any], x: str, y: str, subject: str = ""
) -> tuple[Plot, list[tuple[Axes, Any]]]:
    """Return a figure with a panel for each named part, and each panel with its part."""
    names = list(parts)[:_MOST_PANELS]
    columns = min(len(names), 2 if len(names) <= 4 else 3)
    rows = -(-len(names) // columns)
    some = f" The first {len(names)} of {len(parts):,} panels." if len(names) < len(parts) else ""
    figure = _canvas(result, title, 3.4 if rows == 1 else 0.6 + 2.1 * rows, subject + some)
    made = panels(figure, [literal(name, 96 // columns) for name in names], columns)
    for at, axes in enumerate(made):
        axes.set(xlabel=x if at + columns >= len(made) else "", ylabel="" if at % columns else y)
    return figure, list(zip(made, parts.values(), strict=False))


def catch_curve(result: Result) -> Plot:
    """Draw each sample's numbers at age, with the fitted catch curve."""
    estimates = result.estimates
    parts = dict(iter(result.curve.groupby(level=0, sort=False)))
    figure, made = _split(result, "Catch curve", parts, "Age", "Seals (log scale)")
    for (axes, part), survival in zip(made, estimates["survival"], strict=False):
        ages, seen, fitted = (finite(part[key]) for key in ("age", "observed", "fitted"))
        used, seen = np.isfinite(fitted), np.where(seen > 0, seen, np.nan)
        pooled = used.sum() > 1 and not np.isclose(fitted[-1], survival * fitted[-2])
        single = used & ~(pooled & (ages == ages[-1]))
        axes.plot(ages[single], fitted[single], color=BLUE, label="Chapman-Robson fit")
        axes.plot(ages[single], seen[single], "o", color=INK, markersize=3.5, label="Observed")
        if not used.all():
            hollow: dict[str, Any] = {"color": GREY, "markersize": 3.5, "fillstyle": "none"}
            axes.plot(ages[~used], seen[~used], "o", label="Not used", **hollow)
        if pooled:
            axes.plot(ages[-1], seen[-1], "s", color=INK, markersize=4, label="That age and older")
            axes.plot(ages[-1], fitted[-1], "_", color=BLUE, markersize=10, mew=1.5)
        axes.set(yscale="log", ylim=(0.7, 2.5 * largest(seen, fitted)))
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.yaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter("{x:,.10g}")
        whole_numbers(axes.xaxis)
        note = f"Survival {survival:.3f}" if np.isfinite(survival) else "No estimate"
        axes.text(0.98, 0.97, note, transform=axes.transAxes, ha="right", va="top", size=9)
    legend(figure)
    return figure


def composition(result: Result) -> Plot:
    """Draw each age sample beside Jacobsen's fit to it."""
    parts = dict(iter(result.composition.groupby(level=0, sort=False)))
    figure, made = _split(result, "Ages of breeding females: Jacobsen's fit", parts, "Age", "Seals")
    for axes, part in made:
        ages = part["age"].to_numpy()
        axes.bar(ages, part["observed"], 0.8, color=SKY, label="Observed")
        axes.plot(ages, finite(part["fitted"]), "o-", color=INK, markersize=3, lw=1, label="Fitted")
        whole_numbers(axes.xaxis)
        ticks = [age for age in ages[:-2] if age % max(2, len(ages) // 4) == 0]
        axes.set_xticks([*ticks, ages[-1]], [*map(str, ticks), f"{ages[-1]}+"])
    legend(figure)
    return figure


def trajectory(result: Result) -> Plot:
    """Draw the pups and females by year."""
    table, label = result.trajectory, "Model"
    if "median" in table:
        table = table.rename(columns={"lower": "pups_lower", "upper": "pups_upper"})
        table, label = table.assign(pups=table["median"]), "Median"
    parts = {title: name for name, title in _SERIES.items() if name in table}
    figure, made = _split(result, result._summary[0].title, parts, "", "Seals")
    known = table.index[table[list(parts.values())].notna().any(axis=1)]
    first, last = int(table.index[0]), int(max(known, default=table.index[-1]))
    for axes, name in made:
        curve = Curve(label, table, band=f"{name}_upper" in table, band_label="95% interval")
        line, band = curve.draw(axes, name, first, last)
        axes.set_ylim(0, 1.08 * max(line, min(band, 2 * line)) or 1)
        axes.margins(x=0)
        shade_projection(axes, getattr(result, "assessment_year", last), last)
        whole_numbers(axes.xaxis, 6)
    legend(figure)
    return figure


def _grid(result: Result, title: str, inputs: Mapping[str, str], output: str, y: str) -> Plot:
    """Draw an output over a grid of inputs.

    The input with the most values is on the x axis. The next gets a line for each value, and the
    rest get a panel for each combination.
    """
    table: pd.DataFrame = result.grid.reset_index()
    x, *others = sorted(inputs, key=lambda name: -table[name].nunique())
    others = [name for name in others if table[name].notna().any()]
    across = others[:1] if others and table[others[0]].nunique() > 1 else []
    rest = others[len(across) :]

    def by(rows: pd.DataFrame, names: list[str]) -> dict[str, pd.DataFrame]:
        groups: Any = rows.groupby(names) if names else [((), rows)]
        return {
            ", ".join(f"{inputs[n]} {v:,.10g}" for n, v in zip(names, values, strict=True)): part
            for values, part in groups
        }

    fixed = [name for name in rest if table[name].nunique() == 1]
    parts = by(table, [name for name in rest if name not in fixed])
    held = f"With {next(iter(by(table, fixed)))}." if fixed else ""
    figure, made = _split(result, title, parts, inputs[x][0].upper() + inputs[x][1:], y, held)
    for axes, part in made:
        lines = list(by(part, across).items())
        lines = lines[:: -(-len(lines) // _MOST_LINES)]
        for at, ((label, line), style) in enumerate(zip(lines, styles(len(lines)), strict=True)):
            named = len(lines) <= MOST_NAMED or at in (0, len(lines) - 1)
            line = line.sort_values(x)
            dots: Any = {"marker": "o", "markersize": 3} if len(line) <= 25 else {}
            axes.plot(line[x], finite(line[output]), label=label if named else "", **style, **dots)
        if output == "growth":
            axes.axhline(1, color=GREY, linewidth=0.8, label="A stable stock")
    limits = np.array([axes.get_ylim() for axes, _ in made])
    for axes, _ in made:
        axes.set_ylim(limits.min(), limits.max())
    legend(figure)
    return figure


def growth_grid(result: Result) -> Plot:
    """Draw the growth rate over a grid of survival rates and catches."""
    inputs = _HUNT if "production" in result.grid else _RATES
    return _grid(result, "Growth rate under the hunt", inputs, "growth", "Yearly growth rate")


def natural_survival(result: Result) -> Plot:
    """Draw natural survival over the grid of its inputs."""
    inputs = {name: name for name in ("survival", "growth", "catch", "females")}
    title = result._summary[0].title
    return _grid(result, title, inputs, "natural_survival", "Natural survival")


def over_mortality(result: Result) -> Plot:
    """Draw pup production and the log-likelihood against the assumed M."""
    table = result.grid.sort_index()
    parts = {f"Pups born in {result.production_year}": None, "Log-likelihood": None}
    figure, ((pups, _), (fit, _)) = _split(result, result._summary[0].title, parts, "Assumed M", "")
    ends = finite(table["lower"]), np.minimum(table["upper"], 3 * largest(table["production"]))
    pups.vlines(table.index, *ends, color=BLUE, linewidth=1, label="Limits")
    pups.plot(table.index, finite(table["production"]), "o-", color=BLUE, label="Estimate")
    pups.set_ylim(0, 1.08 * min(largest(*ends), 2 * largest(table["production"])) or None)
    fit.plot(table.index, finite(table["log_likelihood"]), "o-", color=BLUE)
    legend(figure)
    return figure


def profile(result: Result) -> Plot:
    """Draw a likelihood profile of Jacobsen's model."""
    curve, title = result.curve.sort_index(), result._summary[0].title
    figure, ((axes, _),) = _split(result, title, {"": None}, result.quantity, "Rise in objective")
    axes.plot(finite(curve.index), finite(curve["rise"]), "o-", color=BLUE, markersize=3.5)
    axes.axhline(0, color=GREY, linewidth=0.8)
    return figure


def leslie(result: Result) -> Plot:
    """Draw the stable age distribution, reproductive values and elasticities."""
    parts = {
        "Stable share at each age": "stable",
        "Reproductive value": "reproductive_value",
        "Elasticity to survival": "survival_elasticity",
    }
    ages = result.ages
    title = f"Leslie matrix: growth rate {result.growth:.3f}"
    figure = _canvas(result, title, 2.8, f"Age {ages.index[-1]} holds all older females too.")
    for axes, column in zip(panels(figure, list(parts), 3), parts.values(), strict=True):
        axes.bar(ages.index, ages[column], 0.8, color=BLUE)
        axes.set_xlabel("Age")
        whole_numbers(axes.xaxis, 5)
    return figure


def backtrack(result: Result) -> Plot:
    """Draw the seals born in each year class, and how many of them were caught."""
    table, title = result.year_classes, result._summary[0].title
    figure, ((axes, _),) = _split(result, title, {"": None}, "Year class", "Seals")
    axes.bar(table.index, table["births"], 0.8, color=SKY, label="Born")
    axes.bar(table.index, table["caught"], 0.8, color=BLUE, label="Of those, caught")
    whole_numbers(axes.xaxis)
    legend(figure)
    return figure


def survival_index(result: Result) -> Plot:
    """Draw the survival index by year class, and against the pup catch."""
    table, runs = result.year_classes, result.regressions.reset_index()
    titles = ["By year class", "Against the pup catch"] if len(runs) else ["By year class"]
    figure, made = _split(result, result._summary[0].title, dict.fromkeys(titles), "", "Index")
    yearly = made[0][0]
    yearly.bar(table.index, table["survival_index"], 0.8, color=SKY)
    yearly.axhline(1, color=GREY, linewidth=0.8)
    whole_numbers(yearly.xaxis, 5)
    if len(runs):
        axes, run = made[1][0], runs.iloc[-1]
        used = table.loc[int(run["first"]) : int(run["last"])]
        label = f"Year classes {run['first']:.0f} to {run['last']:.0f}"
        axes.plot(used["pup_catch"], used["survival_index"], "o", color=INK, label=label)
        reach = np.array([0, largest(used["pup_catch"], run["production"])])
        known = np.isfinite(run["production"])
        label = f"Regression: production {run['production']:,.0f}" if known else "Regression"
        axes.plot(reach, run["intercept"] + run["slope"] * reach, color=BLUE, label=label)
        axes.set(xlabel="Pup catch", xlim=(0, None), ylim=(0, None))
    legend(figure)
    return figure


def sex_ratio(result: Result) -> Plot:
    """Draw the share of females in each group."""
    table = result.groups
    rows = np.arange(len(table))
    figure = _canvas(result, "Share of females", 0.9 + 0.25 * len(table), "With 95% intervals.")
    (axes,) = panels(figure, [""], 1)
    axes.axvline(0.5, color=GREY, linewidth=0.8)
    axes.hlines(rows, table["lower"], table["upper"], color=BLUE)
    axes.plot(table["female_share"].to_numpy(), rows, "o", color=BLUE)
    axes.set_xlim(0, 1)
    percentages(axes.xaxis)
    named_rows(axes, table.index)
    return figure


_KINDS: dict[str, dict[str, Callable[[Result], Plot]]] = {
    "catch_curve": {"curve": catch_curve},
    "natural_survival": {"grid": natural_survival},
    "leslie": {"ages": leslie},
    "hunted_growth": {"grid": growth_grid},
    "backtrack": {"year_classes": backtrack},
    "survival_index": {"year_classes": survival_index},
    "sex_ratio": {"groups": sex_ratio},
    "project_females": {"trajectory": trajectory},
    "jacobsen": {"composition": composition, "trajectory": trajectory},
    "jacobsen_projection": {"trajectory": trajectory},
    "jacobsen_bootstrap": {"trajectory": trajectory},
    "jacobsen_over_mortality": {"grid": over_mortality},
    "jacobsen_profile": {"profile": profile},
}


def kinds_of(result: Result) -> dict[str, Callable[[], Plot]]:
    """Return a function that draws each kind of figure that a classic result has."""
    return {kind: partial(draw, result) for kind, draw in _KINDS.get(result.method, {}).items()}
