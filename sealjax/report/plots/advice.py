"""Figures of the catch options."""

from __future__ import annotations

import numpy as np

from sealjax.assessment.advice.advice import Advice
from sealjax.display import percent, seals
from sealjax.inference.output import rows_of
from sealjax.report.plots import history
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
    panels,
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
    figure = _canvas(advice, "Catch options", 1.2 + 0.3 * len(table))
    titles = ["Yearly catch", f"D: 1+ in {year} over today", f"Chance above N70 in {year}"]
    catch, change, chance = panels(figure, titles, 3)
    catch.barh(rows, table["pups"].fillna(0), 0.6, color=BLUE, label="Pups")
    older = table["one_plus"].fillna(0)
    catch.barh(rows, older, 0.6, table["pups"].fillna(0), color=ORANGE, label="Aged 1+")
    catch.set_xlim(0, 1.45 * largest(table["total"]) or 1)
    change.axvline(1, color=GREY, linewidth=0.8)
    change.hlines(rows, table["D_lower"], table["D_upper"], color=INK, label="95% interval")
    change.plot(table["D"], rows, "o", color=INK, markersize=4.5)
    change.set_xlim(0, 1.08 * max(1, min(largest(table["D_upper"]), 3 * largest(table["D"]))))
    chance.barh(rows, table["p_above_n70"].fillna(0), 0.6, color=SKY)
    chance.set(xlim=(0, 1.3), xticks=(0, 0.5, 1))
    percentages(chance.xaxis)
    numbers(catch.xaxis, 3)
    for at, row in enumerate(rows_of(advice._options)):
        if row["reason"]:
            catch.text(0, at, " none exists", size=SMALL, va="center", color=GREY)
            continue
        catch.text(row["total"], at, f" {seals(row['total'])}", size=SMALL, va="center")
        share = row["p_above_n70"]
        chance.text(share, at, f" {percent(share)}", size=SMALL, va="center")
    for axes in (catch, change, chance):
        named_rows(axes, (advice._labels.get(name, name) for name in table.index), axes is catch)
        axes.grid(visible=False)
    legend(figure)
    return figure


def projections(advice: Advice) -> Plot:
    """Draw the stock under each option.

    Advice that was saved without its projections holds only the mean of a catch that varies by
    year, so such an option is left out.
    """
    fit, tables, omitted = advice.fit, {}, []
    for row in rows_of(advice._options):
        label = advice._labels.get(row["option"], row["option"])
        if row["reason"]:
            continue
        if "projections" in advice._details:
            table = advice.projections.loc[row["option"]].set_index("year")
            tables[f"{literal(label, 30)}: {seals(row['total'])}"] = table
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
    first = max(now - _YEARS_BACK, int(fit.trajectory.index[0]))
    past = Curve("Model", fit.trajectory, {"color": INK, "linewidth": 1.5}, True, "95% interval")
    line, band = past.draw(axes, "total", first, now)
    tops = [line, min(band, 2 * line)]
    for (label, table), style in zip(tables.items(), styles(len(tables)), strict=True):
        tops.append(Curve(label, table, style).draw(axes, "total", now, last)[0])
    axes.set(xlim=(first, last), ylim=(0, 1.12 * max(tops)))
    whole_numbers(axes.xaxis, 9)
    history.draw_reference_lines(axes, advice.reference_points)
    legend(figure)
    return figure
