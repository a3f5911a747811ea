"""Read age samples in any of three layouts.

A table may have a column for each sample, a row for each age and sample, or a row for each seal.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sealjax.errors import InputError
from sealjax.io.parsing.cells import Cells
from sealjax.io.parsing.columns import age_column, catch_column, is_plus_group
from sealjax.io.parsing.grid import Grid
from sealjax.io.parsing.lines import Line, is_uncalculated, listed
from sealjax.io.parsing.numbers import is_missing
from sealjax.io.tables.sources import read_table
from sealjax.settings import limits
from sealjax.stock.ages import FEMALE, MALE, AgeSample
from sealjax.stock.rows import Problems, frozen

_SEXES = {
    **dict.fromkeys(["f", "female", "females", "hunn", "hunner", "femelle", "femelles"], FEMALE),
    **dict.fromkeys(["m", "male", "males", "hann", "hanner", "mâle", "mâles"], MALE),
}
_COLUMNS = {
    **dict.fromkeys(["counts", "frequency", "no", "seals", "antall", "nombre"], "count"),
    **dict.fromkeys(["sex", "kjønn", "sexe"], "sex"),
    **dict.fromkeys(["sample", "group", "source", "ship", "fleet", "area"], "sample"),
}
_SAMPLE = "sample:"
_UNKNOWN_SEX = ("", "u", "unknown", "both", "all", "na", "?")


class _Key(NamedTuple):
    name: str
    sex: str | None
    year: int | None

    @property
    def label(self) -> str:
        return " ".join(str(part) for part in self if part) or "sample"


class _Entry(NamedTuple):
    where: str
    key: _Key
    age: float
    plus: bool
    number: float


def sex_named(word: str) -> str | None:
    """Return "female" or "male" for a `word` that means one of them, or else None."""
    return _SEXES.get(word.strip().lower())


def _key_in(heading: str) -> _Key:
    """Return the name, sex and year in a sample's heading.

    R puts an X before a heading that starts with a digit, and replaces its spaces with dots.
    """
    words = re.findall(r"[^\W\d_]+|[0-9]+", re.sub(r"^X(?=[0-9])", "", heading))
    years = [word for word in words if re.fullmatch(r"[12][0-9]{3}", word)]
    sexes = [word for word in words if sex_named(word)]
    years, sexes = (found if len(found) == 1 else [] for found in (years, sexes))
    name = " ".join(word for word in words if word not in years + sexes)
    return _Key(name, sex_named(sexes[0]) if sexes else None, int(years[0]) if years else None)


def _column(heading: str) -> str | None:
    known = catch_column(heading)
    if known in ("year", "age", "catch"):
        return "count" if known == "catch" else known
    if known := _COLUMNS.get(re.sub(r"[\W_]", "", heading.lower())):
        return known
    key = _key_in(heading)
    return _SAMPLE + key.label if key.sex or key.year else None


def _row_key(grid: Grid, line: Line, year: float, any_sex: bool, problems: Problems) -> _Key:
    where, cells = line

    def cell(name: str) -> str:
        return cells[grid.columns[name]] if name in grid.columns else ""

    unsexed = any_sex and cell("sex").lower() in _UNKNOWN_SEX
    if "sex" in grid.columns and not (sex_named(cell("sex")) or unsexed):
        problems.add(where, f"the sex is '{cell('sex')}'. Write female or male, or F or M.")
    if is_uncalculated(cell("sample")):
        problems.add(where, f"'{cell('sample')}' is not the name of a sample. Type the name.")
    if "year" in grid.columns:
        problems.year(where, year)
    return _Key(cell("sample"), sex_named(cell("sex")), None if math.isnan(year) else int(year))


def _entries(
    grid: Grid, columns: list[str], of_stock: bool, problems: Problems
) -> Iterator[_Entry]:
    rows = grid.rows(["age", "year", *columns])
    for line, (where, (age, year, *numbers)) in zip(grid.lines, rows, strict=True):
        if problems.present(where, "the age", age) and age not in range(limits.MOST_AGES):
            problems.add(
                where, f"the age, {age:g}, is not whole, from 0 to {limits.MOST_AGES - 1}."
            )
        row = _row_key(grid, line, year, of_stock, problems)
        plus = is_plus_group(line.cells[grid.columns["age"]])
        if not columns:
            yield _Entry(where, row, age, plus, 1.0)
        for column, number in zip(columns, numbers, strict=True):
            own = _key_in(column.removeprefix(_SAMPLE)) if column != "count" else None
            text = line.cells[grid.columns[column]]
            # R writes NA for an age that a year's sample lacks.
            if own and (is_missing(text) if of_stock else text in ("", "-", "\u2013")):
                number = 0.0  # In a table with a column for each sample, a blank cell means 0.
            problems.count(where, "the count", number)
            name = f"{row.name} {own.name}".strip() if own else row.name
            key = _Key(name, own.sex or row.sex, own.year or row.year) if own else row
            yield _Entry(where, key, age, plus, number)


def _sample(
    key: _Key, entries: list[_Entry], one_a_row: bool, where: str, problems: Problems
) -> AgeSample:
    counts = np.zeros(int(max(entry.age for entry in entries)) + 1)
    seen: dict[float, str] = {}
    for entry in entries:
        if entry.age in seen and not one_a_row:
            problems.add(entry.where, f"age {entry.age:g} is repeated (also in {seen[entry.age]}).")
        if entry.plus and entry.age < len(counts) - 1:
            problems.add(entry.where, f"{entry.age:g}+ is not the oldest age of '{key.label}'.")
        seen[entry.age] = entry.where
        counts[int(entry.age)] += entry.number
    if not counts.any():
        problems.add(where, f"the sample '{key.label}' has no seals.")
    plus = any(entry.plus for entry in entries)
    return AgeSample(key.label, key.year, key.sex, frozen(counts), plus, where)


def read_age_samples(source: Any, what: str = "age samples") -> tuple[list[AgeSample], list[str]]:
    """Read a table of age samples.

    Parameters
    ----------
    source : str or path-like or table
        A file, the name of an example, or a table in memory, as for `read_table`.
    what : str, optional
        The name of the table in messages.

    Returns
    -------
    tuple
        The samples, and notes about what was ignored or assumed.
    """
    return _samples(read_table(source, what, ("age",), _column, ("age", "count")), of_stock=False)


def _samples(grid: Grid, *, of_stock: bool) -> tuple[list[AgeSample], list[str]]:
    """Return the samples in a table, and all its notes.

    A stock's samples are pooled by year, so they may be of unknown sex, and some may be empty.
    """
    columns = [name for name in grid.columns if name.startswith(_SAMPLE)]
    if columns and "count" in grid.columns:
        raise InputError(f"{grid.header.where}: give a count, or a column a sample, but not both.")
    if columns:
        grid.refuse_other_numbers("a sample's. Put a year or a sex in it, such as 'female 1974'")
    columns = columns or (["count"] if "count" in grid.columns else [])
    problems = Problems()
    groups: dict[_Key, list[_Entry]] = {}
    for entry in _entries(grid, columns, of_stock, problems):
        groups.setdefault(entry.key, []).append(entry)
    problems.raise_any()
    repeats = any(len({e.age for e in entries}) < len(entries) for entries in groups.values())
    if not columns and not repeats:
        grid.require("count")
    where = grid.header.where
    empty = [key for key, entries in groups.items() if not any(e.number for e in entries)]
    if of_stock and 0 < len(empty) < len(groups):
        labels = ", ".join(key.label for key in empty)
        grid.notes.append(f"{where}: samples with no seals are not used: {labels}.")
        groups = {key: entries for key, entries in groups.items() if key not in empty}
    samples = [_sample(*group, not columns, where, problems) for group in groups.items()]
    problems.raise_any()
    assumed = [] if columns else [f"{where}: with no column of counts, each row is one seal."]
    if (at := grid.columns.get("sample")) is not None:
        # If cells in a sheet are merged, only their first row has the name.
        unnamed = [line.where for line in grid.lines if not line.cells[at]]
        if 0 < len(unnamed) < len(grid.lines):
            assumed.append(f"{listed(unnamed)}: rows that name no sample form one of their own.")
    return samples, grid.notes + assumed


def age_sample_column(heading: str) -> str | None:
    """Return the standard name for a `heading` in a stock's age samples, which may be an age."""
    return _column(heading) or age_column(heading)


def _with_ages_in_rows(grid: Grid) -> Grid:
    """Turn a table with a column for each age into one with a row for each age and sample."""
    ages = {name: at for name, at in grid.columns.items() if re.fullmatch("age[0-9]+", name)}
    if "age" in grid.columns:
        others = {name: at for name, at in grid.columns.items() if name not in ages}
        if unused := [grid.heading(name) for name in ages]:
            grid.notes.append(f"{grid.header.where}: columns not used: {', '.join(unused)}.")
        return replace(grid, columns=others)
    if not ages:
        grid.require("age")
    grid.refuse_other_numbers("an age, such as 7 or 25+")
    labels = [name for name in ("year", "sex", "sample") if name in grid.columns]
    lines = [
        Line(where, [*(cells[grid.columns[label]] for label in labels), age, count])
        for where, cells in grid.lines
        for name, at in ages.items()
        for age in [name.removeprefix("age") + ("+" if is_plus_group(grid.heading(name)) else "")]
        for count in ["0" if is_missing(cells[at]) else cells[at]]
    ]
    names = [*labels, "age", "count"]
    columns = {name: at for at, name in enumerate(names)}
    header = Line(grid.header.where, names)
    return replace(grid, header=header, columns=columns, lines=lines, repeated={})


def _with_plain_names(grid: Grid) -> Grid:
    """Take out of the samples' names what a CSV file or a spreadsheet would not keep as text."""
    if (at := grid.columns.get("sample")) is None:
        return grid

    def plain(name: str) -> str:
        spaced = " ".join(re.sub(r'[",;|]', " ", name).split())
        return name if is_uncalculated(name) else spaced.lstrip("=+-@# ")

    lines = [Line(w, [*cells[:at], plain(cells[at]), *cells[at + 1 :]]) for w, cells in grid.lines]
    return replace(grid, lines=lines)


def read_stock_age_samples(cells: Cells) -> tuple[AgeSample, ...]:
    """Read and return a stock's age samples in `cells`, which need years and whole counts."""
    grid, problems = _with_plain_names(_with_ages_in_rows(cells.grid)), Problems()
    samples, grid.notes[:] = _samples(grid, of_stock=True)
    for sample in samples:
        with problems.gathered():
            problems.year(sample.where, sample.dated())
            sample.require_whole_seals()
    problems.raise_any()
    return tuple(sorted(samples, key=AgeSample.dated))


def sample_name(sample: AgeSample) -> str:
    """Return the label of `sample` without its sex and year, which a table gives apart."""
    return sample.label.removesuffix(_Key("", sample.sex, sample.year).label).strip()
