"""Figures of many draws of the parameters: a bootstrap's, or a posterior's."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sealjax.inference.analyses.bootstrap import Bootstrap
from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.batches.draws import Draws
from sealjax.io.results.quick_look import QUICK_LOOK, is_quick_look
from sealjax.report.plots.canvas import (
    BLUE,
    INK,
    ORANGE,
    SKY,
    WARNING,
    Plot,
    canvas,
    first_of,
    legend,
    numbers,
    panel,
    panels,
    styles,
)
from sealjax.report.plots.curves import Curve
from sealjax.report.plots.layout import layout_of
from sealjax.report.warnings import heading_warnings, subject_of

_MOST_DOTS = 10_000
_MOST_PANELS = 32
# With more panels than this, there are more columns of them, and no room for the dots.
_MANY_PANELS = 16


def _draws(result: Bootstrap | Posterior) -> Draws:
    return result._sample if isinstance(result, Bootstrap) else result._draws


def _canvas(result: Bootstrap | Posterior, what: str, height: float, more: str = "") -> Plot:
    if isinstance(result, Bootstrap):
        title = f"Bootstrap {what}: {result.replicates:,} replicates, {result.failed:,} failed"
    else:
        title = f"Posterior {what}: {result._draws.count:,} draws, {result.divergences:,} divergent"
    return canvas(title, f"{subject_of(result)}{more}", heading_warnings(result), height)


def _free(result: Bootstrap | Posterior) -> tuple[str, ...]:
    return tuple(p.name for p in _draws(result).solution.case.parameters if not p.fixed)


def _fit_label(result: Bootstrap | Posterior, usual: str) -> str:
    return QUICK_LOOK.capitalize() if is_quick_look(result.fit) else usual


def _histogram(axes: Axes, values: Any, estimate: float, label: str) -> None:
    values = values[np.isfinite(values)]
    if len(values):
        low, lower, upper, high = np.quantile(values, [0.001, 0.025, 0.975, 0.999])
        margin = max((high - low) * 0.05, abs(high) * 1e-4, 1e-9)
        counts, edges = np.histogram(values, 35, (low - margin, high + margin))
        axes.stairs(counts, edges, fill=True, color=SKY)
        for end in (lower, upper):
            axes.axvline(end, color=INK, linewidth=0.8, linestyle="--", label="95% interval")
    axes.axvline(estimate, color=INK, linewidth=1.3, label=label)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    numbers(axes.xaxis, 3)


def _scatter(axes: Axes, result: Bootstrap | Posterior, x: str, y: str) -> None:
    draws = _draws(result)
    columns = draws.columns((x, y))
    warned = np.any(list(draws.flags.values()), axis=0)
    thinned = np.arange(draws.count) % -(-draws.count // _MOST_DOTS) == 0
    faint = float(np.clip(25 / np.sqrt(min(draws.count, _MOST_DOTS)), 0.2, 0.8))
    dots: dict[str, Any] = {"linestyle": "", "rasterized": True}
    sound, marked = (thinned & draws.usable & own for own in (~warned, warned))
    pairs = (columns[x][sound], columns[y][sound])
    axes.plot(*pairs, marker="o", markersize=2.2, mew=0, color=BLUE, alpha=faint, **dots)
    if warned.any():
        label = f"On a bound or with a warning ({warned.sum():,})"
        pairs = (columns[x][marked], columns[y][marked])
        axes.plot(*pairs, marker="x", markersize=3, mew=0.7, color=WARNING, label=label, **dots)
    fitted, label = draws.solution.estimates((x, y))["estimate"], _fit_label(result, "The fit")
    axes.plot(*fitted, marker="D", linestyle="", color=ORANGE, mec=INK, label=label)
    layout = layout_of(result.fit)
    axes.set(xlabel=layout.label(x), ylabel=layout.label(y))


def parameters(result: Bootstrap | Posterior) -> Plot:
    """Draw two quantities against each other, beside a histogram of each quantity."""
    draws, layout = _draws(result), layout_of(result.fit)
    free, case = _free(result), draws.solution.case
    usual = layout.usual_pair and set(layout.usual_pair) <= set(free)
    pair = layout.usual_pair if usual else (*free, *layout.derived, *case.derived[::-1])
    pair = tuple(dict.fromkeys(pair))[:2]
    every = (*free, *layout.derived) or case.model.names
    names = every[:_MOST_PANELS]
    columns = 1 if len(names) <= 4 else 2 if len(names) <= _MANY_PANELS else 4
    rows, widths = -(-len(names) // columns), [1.0] * columns
    note = first_of(len(names), len(every), "quantities")
    figure = _canvas(result, "estimates", max(4.2, 1.1 * rows), note)
    pair = pair if len(names) <= _MANY_PANELS else ()
    widths = [1.7, *widths] if len(pair) == 2 else widths
    grid = figure.add_gridspec(rows, len(widths), width_ratios=widths)
    if len(pair) == 2:
        _scatter(panel(figure, grid[:, 0]), result, *pair)
    fitted, label = draws.solution.estimates(names)["estimate"], _fit_label(result, "Estimate")
    for at, (name, values) in enumerate(draws.columns(names).items()):
        place = grid[at // columns, len(widths) - columns + at % columns]
        _histogram(panel(figure, place, layout.label(name)), values, float(fitted[at]), label)
    legend(figure)
    return figure


def trajectory(result: Bootstrap | Posterior) -> Plot:
    """Draw the mean and the interval of the draws by year, with the fit's own series."""
    fit, drawn = result.fit, result.trajectory
    layout = layout_of(fit, posterior=result if isinstance(result, Posterior) else None)
    dashed = {"color": INK, "linewidth": 1.0, "linestyle": "--"}
    table = drawn.assign(**{name: drawn[f"{name}_mean"] for name in layout.series})
    figure = _canvas(result, "trajectories", layout.series_height, layout.series_note)
    curves = [
        Curve("Mean", table, band=True, band_label="95% interval"),
        Curve(_fit_label(result, "The fit"), fit.trajectory, dashed),
    ]
    layout.draw_series(figure, curves)
    return figure


def trace(result: Posterior) -> Plot:
    """Draw each parameter's chains, draw by draw."""
    every, layout = _free(result), layout_of(result.fit)
    free = every[:_MOST_PANELS]
    note = first_of(len(free), len(every), "parameters")
    columns = 1 if len(free) <= _MANY_PANELS // 2 else 3
    figure = _canvas(result, "chains", 0.8 + 1.25 * -(-len(free) // columns), note)
    r_hat = result.diagnostics["r_hat"]
    titles = [f"{layout.label(name)} (R-hat {r_hat[name]:.3f})" for name in free]
    for axes, chains in zip(
        panels(figure, titles, columns), result._by_chain(free).values(), strict=True
    ):
        step = -(-chains.shape[1] // 2000)
        for at, (chain, style) in enumerate(zip(chains, styles(len(chains)), strict=True), 1):
            label = f"Chain {at}" if len(chains) <= 6 else ""
            kept = np.arange(0, len(chain), step)
            axes.plot(kept, chain[kept], color=style["color"], linewidth=0.5, label=label)
        axes.margins(x=0)
    figure.axes[-1].set_xlabel("Draw")
    legend(figure)
    return figure
