"""Figures of many draws of the parameters: a bootstrap's, or a posterior's."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sealjax.assessment.fit import case_of
from sealjax.inference.analyses.bootstrap import Bootstrap
from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.batches.draws import Draws
from sealjax.models.seal_model import SERIES
from sealjax.report.plots import history
from sealjax.report.plots.canvas import (
    BLUE,
    DOUBT,
    INK,
    ORANGE,
    SKY,
    Plot,
    canvas,
    legend,
    literal,
    numbers,
    panel,
    panels,
    styles,
)
from sealjax.report.plots.history import Curve
from sealjax.report.warnings import doubts_of, subject_of

_MOST_DOTS = 10_000
_MEANINGS = {
    "K": "K, the stock at the start",
    "M": "M, mortality of 1+",
    "M0": "M0, mortality of pups",
    "D": "D, change in 1+",
}


def meaning(name: str) -> str:
    return _MEANINGS.get(name) or literal(name)


def _draws(result: Bootstrap | Posterior) -> Draws:
    return result._sample if isinstance(result, Bootstrap) else result._draws


def _canvas(result: Bootstrap | Posterior, what: str, height: float, more: str = "") -> Plot:
    if isinstance(result, Bootstrap):
        title = f"Bootstrap {what}: {result.replicates:,} replicates, {result.failed:,} failed"
    else:
        title = f"Posterior {what}: {result._draws.count:,} draws, {result.divergences:,} divergent"
    return canvas(title, f"{subject_of(result.fit)}{more}", doubts_of(result), height)


def _free(draws: Draws) -> tuple[str, ...]:
    return tuple(p.name for p in draws.solution.case.parameters if not p.fixed)


def _histogram(axes: Axes, values: Any, estimate: float) -> None:
    values = values[np.isfinite(values)]
    if len(values):
        low, lower, upper, high = np.quantile(values, [0.001, 0.025, 0.975, 0.999])
        margin = max((high - low) * 0.05, abs(high) * 1e-4, 1e-9)
        counts, edges = np.histogram(values, 35, (low - margin, high + margin))
        axes.stairs(counts, edges, fill=True, color=SKY)
        for end in (lower, upper):
            axes.axvline(end, color=INK, linewidth=0.8, linestyle="--", label="95% interval")
    axes.axvline(estimate, color=INK, linewidth=1.3, label="Estimate")
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    numbers(axes.xaxis, 3)


def _scatter(axes: Axes, result: Bootstrap | Posterior, x: str, y: str) -> None:
    draws = _draws(result)
    columns = draws.columns((x, y))
    flagged = np.any(list(draws.flags.values()), axis=0)
    thinned = np.arange(draws.count) % -(-draws.count // _MOST_DOTS) == 0
    faint = float(np.clip(25 / np.sqrt(min(draws.count, _MOST_DOTS)), 0.2, 0.8))
    dots: dict[str, Any] = {"linestyle": "", "rasterized": True}
    sound, doubtful = (thinned & draws.usable & own for own in (~flagged, flagged))
    pairs = (columns[x][sound], columns[y][sound])
    axes.plot(*pairs, marker="o", markersize=2.2, mew=0, color=BLUE, alpha=faint, **dots)
    if flagged.any():
        label = f"On a bound or with a warning ({flagged.sum():,})"
        pairs = (columns[x][doubtful], columns[y][doubtful])
        axes.plot(*pairs, marker="x", markersize=3, mew=0.7, color=DOUBT, label=label, **dots)
    fitted = result.fit.estimate(x, y)["estimate"]
    axes.plot(*fitted, marker="D", linestyle="", color=ORANGE, mec=INK, label="The fit")
    axes.set(xlabel=meaning(x), ylabel=meaning(y))


def parameters(result: Bootstrap | Posterior) -> Plot:
    """K against M, or the first two that are estimated, beside a histogram of each and of D."""
    draws = _draws(result)
    free = _free(draws)
    pair = ("K", "M") if {"K", "M"} <= set(free) else (*free, "D", "Nmax")[:2]
    names = (*free, "D")
    columns = 1 if len(names) <= 4 else 2
    rows = -(-len(names) // columns)
    figure = _canvas(result, "estimates", max(4.2, 1.1 * rows))
    grid = figure.add_gridspec(rows, 1 + columns, width_ratios=(1.7, *[1] * columns))
    _scatter(panel(figure, grid[:, 0]), result, *pair)
    fitted = result.fit.estimate(*names)["estimate"]
    for at, (name, values) in enumerate(draws.columns(names).items()):
        axes = panel(figure, grid[at // columns, 1 + at % columns], meaning(name))
        _histogram(axes, values, float(fitted[name]))
    legend(figure)
    return figure


def trajectory(result: Bootstrap | Posterior) -> Plot:
    fit, drawn = result.fit, result.trajectory
    table = drawn.assign(**{name: drawn[f"{name}_mean"] for name in SERIES})
    projected = f". Projected with {case_of(fit).future_catch_in_words}."
    figure = _canvas(result, "trajectories", history.HEIGHT, projected)
    curves = [
        Curve("Mean", table, band=True, band_label="95% interval"),
        Curve("The fit", fit.trajectory, {"color": INK, "linewidth": 1.0, "linestyle": "--"}),
    ]
    history.draw_history(figure, [fit], curves)
    return figure


def trace(result: Posterior) -> Plot:
    free = _free(result._draws)
    figure = _canvas(result, "chains", 0.8 + 1.25 * len(free))
    r_hat = result.diagnostics["r_hat"]
    titles = [f"{meaning(name)} (R-hat {r_hat[name]:.3f})" for name in free]
    for axes, chains in zip(
        panels(figure, titles, 1), result._by_chain(free).values(), strict=True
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
