"""The figures that only a posterior has: its predictive checks, and its priors beside it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sealjax.engine.backend.runtime import jax
from sealjax.engine.parameters import Floats, Scalar
from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.analyses.predictive import CHECKS
from sealjax.inference.case import Case
from sealjax.inference.output import Table, records
from sealjax.inference.terms.foreign import in_double_precision
from sealjax.inference.terms.observations import Observations
from sealjax.models.integrated.model import IntegratedModel
from sealjax.report.plots.basis import basis_of
from sealjax.report.plots.canvas import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    SKY,
    SMALL,
    WARNING,
    Plot,
    finite,
    first_of,
    legend,
    limits,
    literal,
    numbers,
    panel,
    panels,
    whole_numbers,
)
from sealjax.report.plots.curves import side_by_side
from sealjax.report.plots.terms import MOST_TERMS, dots

_MOST_PRIORS = 36
_BINS = 30
# A prior with no bound is summed out to this many posterior SDs.
_FARTHEST = 1e9

LogDensity = Callable[[Floats], Any]


def _draw_replicates(axes: Axes, data: Observations, table: Table) -> None:
    """Draw the data on the bands of their replicates: by year, or else by the expected value."""
    observed, lower, upper = (
        finite(table[key]) for key in ("observed", "replicated_lower", "replicated_upper")
    )
    if data.years and data.used.ndim == 1:
        places = side_by_side(data.years)
        whole_numbers(axes.xaxis, 6)
    else:
        places = finite(table["modelled"])
        if np.isnan(places).any() or (places == places[0]).all():
            places = np.arange(len(observed))
        axes.set_xlabel("Expected" if places.dtype == float else "Datum, counted from 0")
    style, outside = dots(len(observed)), (observed < lower) | (observed > upper)
    band: dict[str, Any] = {"color": SKY, "linewidth": 2.5, "rasterized": style["rasterized"]}
    axes.vlines(places, lower, upper, label="95% of the replicates", **band)
    style["markersize"] = min(style["markersize"], 2.6)
    axes.plot(places[~outside], observed[~outside], color=INK, label="Observed", **style)
    style["markersize"] += 1
    axes.plot(places[outside], observed[outside], color=WARNING, label="Outside the band", **style)
    axes.set_ylim(limits([observed], [lower, upper]))
    if places.dtype == float and axes.get_xlabel() and np.nanmin(lower, initial=0) >= 0:
        _root_scales(axes, max(np.nanmax(upper, initial=0), observed.max()), places.max())


def _root_scales(axes: Axes, top: float, right: float) -> None:
    """Put both axes on a square-root scale, because most counts are small and a few are large."""
    root = (lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: np.sign(x) * x**2)
    axes.set_xscale("function", functions=root)
    axes.set_yscale("function", functions=root)
    axes.set(xlim=(0, 1.05 * right), ylim=(0, 1.05 * top), xlabel="Expected (square-root scales)")
    numbers(axes.xaxis, 5)
    numbers(axes.yaxis, 4)


def _draw_ranks(axes: Axes, table: Table) -> None:
    """Draw where the data lie among their replicates. A good model spreads them about evenly."""
    ranks = table["rank"]
    counts, edges = np.histogram(ranks[np.isfinite(ranks)], 5 if len(ranks) < 50 else 10, (0, 1))
    axes.stairs(counts, edges, fill=True, color="#c4c4c4")
    axes.axhline(counts.mean(), color=GREY, linewidth=0.8, linestyle="--", label="An even spread")
    axes.set(xlim=(0, 1), ylabel="Data")
    axes.set_xticks([0, 0.5, 1], ["Lowest", "Middle", "Highest"])
    whole_numbers(axes.yaxis, 4)


def predictive(result: Posterior) -> Plot:
    """Draw a row for each term: its data on the bands of their replicates, and their ranks."""
    basis, checks = basis_of(result), records(result._predictive[CHECKS])
    every = basis.case.observations
    shown = every[:MOST_TERMS]
    note = first_of(len(shown), len(every), "terms")
    figure = basis.canvas("Posterior predictive checks", 0.7 + 1.75 * len(shown), note)
    grid = figure.add_gridspec(len(shown), 2, width_ratios=(2.6, 1))
    for row, data in enumerate(shown):
        table, check = basis.beside(data), checks[data.term.name]
        found = [f"{check['coverage']:.0%} in the band" if check["replicates"] else "no replicates"]
        found += [f"p = {check['p_value']:.3f}"] if np.isfinite(check["p_value"]) else []
        title = f"{literal(data.term.name, 24)}: {', '.join(found)}"
        _draw_replicates(panel(figure, grid[row, 0], title), data, table)
        _draw_ranks(panel(figure, grid[row, 1], "Rank among replicates"), table)
    legend(figure)
    return figure


def _declared_by_user(case: Case, name: str) -> LogDensity | None:
    """Return the log density of a prior that a user gave as a distribution of single numbers."""
    for p in (p for p in case.model.parameters if p._has_other_prior and name in p.labels):
        if getattr(p.prior, "event_shape", ()):
            return None

        def log_density(values: Floats, p: Any = p) -> Any:
            whole = np.multiply.outer(values, np.ones(p.shape))
            with jax.enable_x64(True):
                found = np.asarray(in_double_precision(p.prior).log_prob(whole))
            return found[(slice(None), *p._place_of(name))]

        return log_density
    return None


def _prior_of(case: Case, parameter: Scalar) -> tuple[str, LogDensity | None]:
    """Return a parameter's prior in words, and its log density if that can be drawn."""
    name, words = parameter.name, case.prior_in_words(parameter.name)
    if prior := parameter.prior:
        words = f"normal({prior.mean:.4g}, {prior.sd:.4g})"
        return words, lambda values: -0.5 * ((values - prior.mean) / prior.sd) ** 2
    if words == "none":
        is_bounded = np.isfinite(parameter.upper - parameter.lower)
        return "flat", np.zeros_like if is_bounded else None
    if isinstance(case.model, IntegratedModel):
        at, densities = case.model.names.index(name), case.model.declared_priors.densities
        return words, lambda values: -densities(np, values[:, None], case.inputs)[:, at]
    return words, _declared_by_user(case, name)


def prior_curve(log_density: LogDensity, parameter: Scalar, drawn: Floats, at: Floats) -> Floats:
    """Return a prior's density `at` some values, cut at the bounds and scaled to sum to 1.

    The sum is over points that are dense among the posterior's `drawn` values, and sparse far off.
    """
    centre, scale = np.median(drawn), np.std(drawn) or 1.0
    bounds = (np.array([parameter.lower, parameter.upper]) - centre) / scale
    low, high = np.arcsinh(np.clip(bounds, -_FARTHEST, _FARTHEST))
    edges = centre + scale * np.sinh(np.linspace(low, high, 8001))
    with np.errstate(all="ignore"):
        logs = log_density((edges[1:] + edges[:-1]) / 2)
        whole = np.nansum(np.exp(logs - np.nanmax(logs)) * np.diff(edges))
        return np.asarray(np.exp(log_density(at) - np.nanmax(logs)) / whole)


def _draw_prior(axes: Axes, case: Case, parameter: Scalar, drawn: Floats) -> None:
    low, high = np.quantile(drawn, [0.002, 0.998])
    width = max(high - low, abs(high) * 1e-4, 1e-9)
    counts, edges = np.histogram(drawn, _BINS, (low, low + width))
    density = counts / len(drawn) / np.diff(edges)
    axes.stairs(density, edges, fill=True, color=BLUE, alpha=0.55, label="Posterior")
    start, end = max(low - width / 2, parameter.lower), min(high + width / 2, parameter.upper)
    words, log_density = _prior_of(case, parameter)
    top = density.max()
    if log_density:
        values = np.linspace(start, end, 202)[1:-1]
        curve = finite(prior_curve(log_density, parameter, drawn, values))
        axes.plot(values, curve, color=ORANGE, linewidth=1.8, label="Prior", zorder=5)
        top = max(top, min(np.nanmax(curve, initial=0), 2 * top))
    for bound in {parameter.lower, parameter.upper} & {start, end}:
        axes.axvline(bound, color=INK, linewidth=1, linestyle=":", label="Bound")
    axes.set_title(f"{literal(parameter.name, 18)}: {words}", loc="left", size=SMALL, y=1.0)
    margin = 0.02 * (end - start)
    axes.set(xlim=(start - margin, end + margin), ylim=(0, 1.08 * top), yticks=[])
    axes.spines["left"].set_visible(False)
    numbers(axes.xaxis, 3)


def priors(result: Posterior) -> Plot:
    """Draw each sampled parameter's posterior, with its prior on the same scale."""
    basis = basis_of(result)
    case = basis.case.sampled
    every = [parameter for parameter in case.parameters if not parameter.fixed]
    shown = every[:_MOST_PRIORS]
    columns = 3 if len(shown) <= 9 else 4
    note = first_of(len(shown), len(every), "parameters")
    height = 0.6 + (1.9 if len(shown) <= 6 else 1.2) * -(-len(shown) // columns)
    figure = basis.canvas("Priors and posteriors", height, note)
    drawn = result._draws.columns(tuple(parameter.name for parameter in shown))
    for axes, parameter in zip(panels(figure, [""] * len(shown), columns), shown, strict=True):
        _draw_prior(axes, case, parameter, drawn[parameter.name])
    legend(figure)
    return figure
