"""Read the females that were examined for pregnancy, by year and age.

A table may have a row for each year and age, a pair of columns for each age or year, or a row for
each female.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from sealjax.errors import InputError
from sealjax.io.parsing import columns
from sealjax.io.parsing.cells import Cells
from sealjax.io.parsing.grid import Grid
from sealjax.io.parsing.lines import Line, listed
from sealjax.io.tables.age_tables import check_plus_group
from sealjax.io.tables.names import words_in
from sealjax.stock.pregnancy_samples import PregnancySamples, pregnancy_samples_from
from sealjax.stock.rows import Problems, Row

_QUANTITIES = {
    "examined": re.compile(
        r"n|total|sample(size|d)?|(n|no|number(of)?)?(females)?(examined|sampled)?|undersøkt"
    ),
    "pregnant": re.compile(r"(n|no|number(of)?)?(females)?preg(nant|nancies)?(females)?|drektige?"),
    "barren": re.compile(r"(n|no|number)?(no[tn]preg(nant)?|barren)"),
    "rate": re.compile(
        r"(pregnancy|preg|reproductive)?rate|pregnancy|p|prob(ability)?"
        r"|(prop(ortion)?|share)(preg(nant)?)?|(percent|pct)preg(nant)?|preg(nant)?(percent|pct)"
    ),
}
_ANSWERS = {
    **dict.fromkeys(["yes", "y", "true", "t", "ja", "oui", "pregnant"], "1"),
    **dict.fromkeys(["no", "n", "false", "f", "nei", "non", "not pregnant"], "0"),
}
# A rate that was rounded to two decimals is this far from the true one at most.
_ROUNDING = 0.005 + 1e-9


def pregnancy_sample_column(heading: str) -> str | None:
    """Return the standard name for a `heading` in a table of pregnancy samples, or else None.

    The name of a column that belongs to one age or year ends in a colon and that number.
    """
    if (known := columns.catch_column(heading)) in ("year", "age"):
        return known
    text = "".join(words_in(heading)).lower()
    numbers = re.findall("[0-9]+", heading)
    letters = re.sub(r"(age)?x?[0-9]+(plus)?", "", text) if numbers else text
    name = next((name for name, form in _QUANTITIES.items() if form.fullmatch(letters)), None)
    if name == "pregnant" and columns.in_percent(heading):
        name = "rate"
    if not (name and letters) or len(numbers) > 1 or len("".join(numbers)) > 4:
        return None
    return f"{name}:{int(numbers[0])}" if numbers else name


def is_by_year(grid: Grid) -> bool:
    """Return whether `grid` holds pregnancy samples by year, and not one rate for each age."""
    if "year" not in grid.columns:
        return sum(":" in name for name in grid.columns) > 1
    years = {line.cells[grid.columns["year"]] for line in grid.lines}
    return len(years) > 1 or "rate" not in grid.columns


def _counted(cells: Cells, end: str, problems: Problems) -> Iterator[tuple[float, float]]:
    """Yield each row's females examined and pregnant, from the columns whose names have `end`."""
    grid = cells.grid
    names = {name: name + end for name in _QUANTITIES if name + end in grid.columns}
    given = ["pregnant", "examined" if "examined" in names else "barren"]
    given = given if "pregnant" in names else ["rate", "examined"]
    if not names.keys() >= set(given):
        raise InputError(
            f"{grid.header.where}: pregnancy by year needs the numbers of females, in the columns "
            f"examined and pregnant{end.replace(':', ' for ')}. Found: "
            f"{', '.join(filter(None, grid.header.cells))}."
        )
    for where, (first, second) in cells.rows([names[name] for name in given], [f"rate{end}"]):
        if "rate" not in given:
            yield (first + second if "barren" in given else second), first
        elif math.isnan(first * second) or not 0 <= first <= 1:
            if not math.isnan(first):
                problems.rate(where, "the pregnancy rate", first)
            yield second, math.nan
        else:
            pregnant = round(first * second)
            if abs(pregnant - first * second) > _ROUNDING * abs(second):
                problems.add(
                    where,
                    f"a rate of {first:g} is not a whole number of the {second:g} females. Give "
                    "the number that were pregnant.",
                )
            yield second, pregnant


def _wide(cells: Cells, problems: Problems) -> Iterator[Row]:
    grid = cells.grid
    key, other = ("year", "age") if "year" in grid.columns else ("age", "year")
    example = 5 if other == "age" else 1990
    grid.refuse_other_numbers(f"of the form 'examined {example}' or 'pregnant {example}'")
    own = {name: int(name.partition(":")[2]) for name in grid.columns if ":" in name}
    if other == "age":
        check_plus_group([(grid.header.where, grid.heading(n), age) for n, age in own.items()])
    keys = cells.rows([key])
    for number in dict.fromkeys(own.values()):
        for row, counts in zip(keys, _counted(cells, f":{number}", problems), strict=True):
            place = {key: row.values[0], other: number}
            yield Row(row.where, [place["year"], place["age"], *counts])


def _by_female(cells: Cells, keys: list[Row], problems: Problems) -> Iterator[Row]:
    grid, at = cells.grid, cells.grid.columns["pregnant"]
    lines = [
        Line(where, [*texts[:at], _ANSWERS.get(texts[at].lower(), texts[at]), *texts[at + 1 :]])
        for where, texts in grid.lines
    ]
    answers = replace(grid, lines=lines).readable_rows(["pregnant"], (), cells.unreadable)
    if any(row.values[0] > 1 for row in answers):
        grid.require("examined")
    examined, pregnant = Counter[tuple[float, ...]](), Counter[tuple[float, ...]]()
    places, unknown = dict[tuple[float, ...], str](), []
    for (where, key), (_, (answer,)) in zip(keys, answers, strict=True):
        if math.isnan(answer) or math.isnan(key[1]):
            unknown.append(where)
        elif answer not in (0, 1):
            problems.add(where, f"pregnant is {answer:g}, but must be 1 or 0, or yes or no.")
        else:
            places.setdefault(tuple(key), where)
            examined[tuple(key)] += 1
            pregnant[tuple(key)] += int(answer)
    grid.notes.append(f"{grid.header.where}: with no column 'examined', each row is one female.")
    if unknown:
        grid.notes.append(f"{listed(unknown)}: a female with no age or no result is not used.")
    return (Row(where, [*key, examined[key], pregnant[key]]) for key, where in places.items())


def _long(cells: Cells, problems: Problems) -> Iterator[Row]:
    grid = cells.grid
    grid.require("year", "age")
    keys = cells.rows(["year", "age"])
    if grid.columns.keys() & _QUANTITIES.keys() == {"pregnant"}:
        return _by_female(cells, keys, problems)
    pairs = zip(keys, _counted(cells, "", problems), strict=True)
    return (Row(where, [*key, *counts]) for (where, key), counts in pairs)


def read_pregnancy_samples(cells: Cells) -> PregnancySamples:
    """Read and return the pregnancy samples in `cells`."""
    grid, problems = cells.grid, Problems()
    wide = any(":" in name for name in grid.columns) and not {"year", "age"} <= grid.columns.keys()
    rows = list((_wide if wide else _long)(cells, problems))
    if (at := grid.columns.get("age")) is not None:
        ages = zip(grid.lines, grid.readable_rows(["age"], (), Problems()), strict=True)
        with problems.gathered():
            check_plus_group([(line.where, line.cells[at], row.values[0]) for line, row in ages])
    unknown = [row.where for row in rows if row.values[2] > 0 and math.isnan(row.values[3])]
    if unknown:
        grid.notes.append(f"{listed(unknown)}: females with no number pregnant are not used.")
    with problems.gathered():
        samples = pregnancy_samples_from(rows, grid.header.where)
    problems.found = list(dict.fromkeys(problems.found))
    problems.raise_any()
    if (oldest := samples.ages.max()) < max(row.values[1] for row in rows):
        grid.notes.append(
            f"{grid.header.where}: no females above age {oldest} are used, so that age stands for "
            "all older ones."
        )
    return samples
