"""Read the tables of surveys and fecundity, whose uncertainty may be a CV, an SE or an interval."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist

from sealjax.errors import InputError
from sealjax.io.parsing import columns
from sealjax.io.parsing.cells import Cells
from sealjax.io.parsing.grid import Grid, Line
from sealjax.io.parsing.numbers import is_missing
from sealjax.io.tables.repeated_rows import repeated_survey_notes
from sealjax.stock.reproduction import (
    Fecundity,
    fecundity_from,
)
from sealjax.stock.rows import Problems, Row, is_year
from sealjax.stock.surveys import Survey, labelled

_INTERVAL_WIDTH = 2 * NormalDist().inv_cdf(0.975)
_ROUNDING = 0.1
_SPAN = re.compile(r"[(\[]?(.+?)(?:\s*(?:(?<![eE])[-\u2013\u2014]|to|;|,\s)\s*)(.+?)[)\]]?")


def _with_limits_apart(grid: Grid) -> Grid:
    """Split a column of intervals, such as '41 359 - 94 181', into lower and upper columns."""
    if "interval" not in grid.columns or "lower" in grid.columns:
        return grid
    width, lines = len(grid.header.cells), []
    for where, cells in grid.lines:
        text = cells[grid.columns["interval"]][:100]
        span = _SPAN.fullmatch(text)
        if not span and not is_missing(text):
            raise InputError(f"{where}: '{text}' is not an interval, such as 41359 - 94181.")
        own = (cells + [""] * width)[:width]
        lines.append(Line(where, [*own, *(span.groups() if span else ("", ""))]))
    header = Line(grid.header.where, [*grid.header.cells, "lower", "upper"])
    places = {name: at for name, at in grid.columns.items() if name != "interval"}
    places |= {"lower": width, "upper": width + 1}
    return replace(grid, header=header, columns=places, lines=lines)


def _se_of_interval(estimate: float, lower: float, upper: float) -> float:
    """Return the SE that a 95% interval implies.

    The interval is taken to be lognormal if its limits are the estimate divided and multiplied by
    one factor. Otherwise it is taken to be normal.
    """
    if 0 < lower < estimate < upper < 1000 * lower:
        lopsided = abs(upper + lower - 2 * estimate) / estimate
        if lopsided > 0.01 and abs(lower / estimate * upper / estimate - 1) < lopsided / 10:
            return estimate * math.sqrt(
                math.expm1((math.log(upper / lower) / _INTERVAL_WIDTH) ** 2)
            )
    return (upper - lower) / _INTERVAL_WIDTH


def _spread(row: Row, problems: Problems) -> tuple[float, float]:
    """Return the CV and the SE from a row of estimate, CV, SE and limits. At least one is NaN."""
    where, (estimate, cv, se, lower, upper) = row
    if lower > estimate or upper < estimate:
        problems.add(where, f"the interval, {lower:g} to {upper:g}, leaves out the estimate.")
    if abs(cv * estimate - se) > _ROUNDING * se:
        problems.add(where, f"the CV, {cv:g}, and the SE, {se:g}, disagree. Give only one.")
    if math.isnan(se) and math.isnan(cv):
        se = _se_of_interval(estimate, lower, upper)
    return (cv if math.isnan(se) else math.nan), se


def _check_percent(grid: Grid, cvs: Sequence[float]) -> None:
    if "cv" in grid.columns and columns.in_percent(grid.heading("cv")):
        bare = all("%" not in line.cells[grid.columns["cv"]] for line in grid.lines)
        if bare and 0 < max((cv for cv in cvs if cv > 0), default=0) < 0.01:
            raise InputError(
                f"{grid.header.where}: '{grid.heading('cv')}' says percent, but every value is "
                "below 1. If they are not percentages, head the column 'cv'; if they are, give SEs."
            )


def surveys_from(rows: Sequence[Row]) -> tuple[Survey, ...]:
    """Check the rows of a survey table, and build the surveys.

    Parameters
    ----------
    rows : sequence of Row
        Each row holds the year, the pups and the CV. These may be followed by the SE, the two
        limits of an interval, and the two limits of a guess.

    Returns
    -------
    tuple of Survey
        The surveys, labelled and in order of year.
    """
    problems, surveys = Problems(), []
    for where, values in rows:
        year, pups, *spread, low, high = [*values, *[math.nan] * (8 - len(values))]
        problems.year(where, year)
        cv, se = (
            None if math.isnan(x) else x for x in _spread(Row(where, [pups, *spread]), problems)
        )
        guess = None if math.isnan(low) and math.isnan(high) else (low, high)
        surveys.append(Survey(int(year) if is_year(year) else 0, pups, cv, se, guess, where=where))
    with problems.gathered():
        checked = labelled(surveys)
    problems.raise_any()
    return checked


def read_surveys(cells: Cells) -> tuple[Survey, ...]:
    """Read the pup surveys in `cells`, and return them labelled and in order of year."""
    grid = cells.grid = _with_limits_apart(cells.grid)
    grid.require("pups")
    if not {"cv", "se", "lower"} & grid.columns.keys():
        grid.require("cv", "se")
    if {"guess_min", "guess_max"} & grid.columns.keys():
        grid.require("guess_min", "guess_max")
    names = ["year", "pups", "cv", "se", "lower", "upper", "guess_min", "guess_max"]
    rows = cells.observed(names, ["cv"])
    _check_percent(grid, [row.values[2] for row in rows])
    grid.notes.extend(repeated_survey_notes(rows))
    return surveys_from(rows)


def read_fecundity(cells: Cells) -> Fecundity:
    """Read and return the fecundity by year in `cells`, with its uncertainty as an SE."""
    cells.grid = _with_limits_apart(cells.grid)
    cells.grid.require("fecundity")
    names = ["fecundity", "cv", "se", "lower", "upper"]
    problems, rows = Problems(), []
    for where, (year, value, *spread) in cells.observed(["year", *names], names):
        cv, se = _spread(Row(where, [value, *spread]), problems)
        if cv > 1:
            problems.add(
                where, f"a CV of {cv:g} is too large. If it is a percentage, add a % sign."
            )
        rows.append(Row(where, (year, value, min(cv, 1) * value if math.isnan(se) else se)))
    with problems.gathered():
        fecundity = fecundity_from(rows)
    problems.raise_any()
    return fecundity
