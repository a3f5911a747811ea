"""Figures of the catch options."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sealjax.assessment.advice.advice import Advice
from sealjax.display import percent, seals
from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.output import rows_of
from sealjax.report.plots import history
from sealjax.report.plots.basis import basis_of
from sealjax.report.plots.canvas import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    SKY,
    SMALL,
    Plot,
    canvas,
    largest,
    legend,
    literal,
    named_rows,
    numbers,
    panel,
    percentages,
    styles,
    whole_numbers,
)
from sealjax.report.plots.curves import Curve
from sealjax.report.warnings import heading_warnings, subject_of

_YEARS_BACK = 15


def _canvas(advice: Advice, title: str, height: float) -> Plot:
    closed = ["The stock is below Nlim. The advice is NO CATCH, which overrules these options."]
    warnings = heading_warnings(advice) + (closed if advice.no_catch else [])
    return canvas(title, subject_of(advice), warnings, height)


def _horizon(advice: Advice) -> int:
    return int(advice.fit.assessment_year) + advice._case.scenario.timeline.horizon


def options(advice: Advice) -> Plot:
    """Draw each option's catch, its D and its chance of a stock above N70."""
    table, year = advice.options, _horizon(advice)
    rows = np.arange(len(table))
    figure = _canvas(advice, "Catch options", 1.4 + 0.3 * len(table))
    chances = {
        "p_above_n70": f"Above N70\nin {year}",
        "p_above_n70_every_year": "Above N70\nin every year",
    }
    chances = {key: title for key, title in chances.items() if key in table}
    titles = ["Yearly catch", f"D: 1+ in {year}\nover today", *chances.values()]
    grid = figure.add_gridspec(1, len(titles), width_ratios=(2, 1.3, *[1] * len(chances)))
    catch, change, *others = (panel(figure, grid[at], title) for at, title in enumerate(titles))
    catch.barh(rows, table["pups"].fillna(0), 0.6, color=BLUE, label="Pups")
    older = table["one_plus"].fillna(0)
    catch.barh(rows, older, 0.6, table["pups"].fillna(0), color=ORANGE, label="Aged 1+")
    catch.set_xlim(0, 1.45 * largest(table["total"]) or 1)
    change.axvline(1, color=GREY, linewidth=0.8)
    change.hlines(rows, table["D_lower"], table["D_upper"], color=INK, label="95% interval")
    change.plot(table["D"], rows, "o", color=INK, markersize=4.5)
    change.set_xlim(0, 1.08 * max(1, min(largest(table["D_upper"]), 3 * largest(table["D"]))))
    for key, chance in zip(chances, others, strict=True):
        chance.barh(rows, table[key].fillna(0), 0.6, color=SKY)
        chance.set(xlim=(0, 1.6), xticks=(0, 1))
        percentages(chance.xaxis)
    numbers(catch.xaxis, 3)
    for at, row in enumerate(rows_of(advice._options)):
        if row["reason"]:
            catch.text(0, at, " none exists", size=SMALL, va="center", color=GREY)
            continue
        catch.text(row["total"], at, f" {seals(row['total'])}", size=SMALL, va="center")
        for key, chance in zip(chances, others, strict=True):
            chance.text(row[key], at, f" {percent(row[key])}", size=SMALL, va="center")
    for axes in (catch, change, *others):
        named_rows(axes, (advice._labels.get(name, name) for name in table.index), axes is catch)
        axes.grid(visible=False)
    legend(figure)
    return figure


def projections(advice: Advice, posterior: Posterior | None = None) -> Plot:
    """Draw the stock under each option, after the recent past of its fit or its `posterior`.

    Advice that was saved without its projections holds only the mean of a catch that varies by
    year, so such an option is left out.
    """
    fit, tables, omitted, banded = advice.fit, {}, [], ""
    for row in rows_of(advice._options):
        label = advice._labels.get(row["option"], row["option"])
        if row["reason"]:
            continue
        if "projections" in advice._details:
            table = advice.projections.loc[row["option"]].set_index("year")
            tables[name := f"{literal(label, 30)}: {seals(row['total'])}"] = table
            banded = (
                name if row["option"] in ("no_catch", advice._details["every_year"]) else banded
            )
            continue
        steady = {"catch.pups": row["pups"], "catch.one_plus": row["one_plus"]}
        table = (fit if row["option"] == "set" else fit.refit(steady)).trajectory
        if np.isclose(table["total"].loc[_horizon(advice)], row["stock_at_horizon"], rtol=1e-4):
            tables[f"{literal(label, 30)}: {seals(row['total'])}"] = table
        else:
            omitted.append(label)
    figure = _canvas(advice, "The stock under each yearly catch", 3.7)
    note = literal(f"Not drawn, as they vary by year: {', '.join(omitted)}", 90) if omitted else ""
    axes = panel(figure, figure.add_gridspec()[0], note, y="Total stock")
    now, last = fit.assessment_year, _horizon(advice)
    first, tops = now, [0.0]
    # Futures that start from the draws' own stock would not join on to a quick look's past.
    if lead := posterior if advice._details.get("has_own_stock") else fit:
        first = max(now - _YEARS_BACK, int(fit.trajectory.index[0]))
        past = replace(basis_of(lead).curve(), style={"color": INK, "linewidth": 1.5})
        line, band = past.draw(axes, "total", first, now)
        tops = [line, min(band, 2 * line)]
    for (label, table), style in zip(tables.items(), styles(len(tables)), strict=True):
        band_label = f"95% interval of “{label.rpartition(':')[0]}”"
        # One band shows how far the futures spread. A band for each option would hide them all.
        curve = Curve(label, table, style, label == banded, band_label)
        line, band = curve.draw(axes, "total", now, last)
        tops += [line, min(band, 2 * line)]
    axes.set(xlim=(first, last), ylim=(0, 1.12 * max(tops) or 1))
    whole_numbers(axes.xaxis, 9)
    history.draw_reference_lines(axes, advice.reference_points)
    legend(figure)
    return figure
