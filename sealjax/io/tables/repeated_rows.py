"""Check years that have several rows, since each row may cover only a part of the stock."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from sealjax.errors import InputError
from sealjax.io.parsing.grid import Grid
from sealjax.io.parsing.lines import Line, listed
from sealjax.io.parsing.numbers import is_number
from sealjax.stock.rows import Problems, Row, is_year

_TOTAL = re.compile(
    r"\b((sub)?totals?|totalt?|totaux|sum|combined|overall|samlet|i alt|gesamt|всего|итого)\b"
    r"|^(all|alle|both|whole)( areas| herds| regions| patches| stock)?$",
    re.IGNORECASE,
)
_ONLY_TOTAL = re.compile(
    r"((grand |sub)?totals?|totalt|totaux|sum|samlet|i alt|gesamt|всего|итого"
    r"|all (areas|herds|regions|patches)):?",
    re.IGNORECASE,
)
_AREA = re.compile(
    r"((whelping|breeding|pupping|survey) )?((sub ?)?(area|region)s?|herds?|patch(es)?|colony|site"
    r"|location|locality|stratum|zone|stock|component|område|felt|région|troupeau|gebiet|район)"
    r"( name)?",
    re.IGNORECASE,
)
# A longer text is a remark, in which 'total' may mean anything.
_MOST_WORDS_IN_A_NAME = 3


def _is_total(cell: str) -> bool:
    return len(cell.split()) <= _MOST_WORDS_IN_A_NAME and bool(_TOTAL.search(cell))


def _place_of_sum(numbers: Sequence[float]) -> int | None:
    """Return the place of the number that is the sum of two or more others, if there is one."""
    largest = max(numbers)
    is_sum = len(numbers) > 2 and math.isclose(sum(numbers) - largest, largest, rel_tol=0.005)
    return numbers.index(largest) if is_sum else None


def _by_label(grid: Grid) -> dict[str, list[Line]]:
    """Group the rows by year and age. A block of rows may have its year in the first row only."""
    places = [grid.columns[name] for name in ("year", "age") if name in grid.columns]
    groups: dict[str, list[Line]] = {}
    label = [""] * len(places)
    for line in grid.lines:
        label = [line.cells[at] or above for at, above in zip(places, label, strict=True)]
        if all(label):
            groups.setdefault(", age ".join(label), []).append(line)
    return {label: lines for label, lines in groups.items() if len(lines) > 1}


def _mend(grid: Grid, lines: list[Line], names: list[str], heading: str) -> str | None:
    """Return what to do about one year's rows if they must be parts of the stock, or else None."""
    pups = [
        row.values[0] for row in replace(grid, lines=lines).readable_rows(["pups"], (), Problems())
    ]
    at = _place_of_sum(pups)
    # Words such as 'combined' may describe a survey, so they count only beside a sum.
    total = next(filter(_ONLY_TOTAL.fullmatch if at is None else _is_total, names), None)
    in_words = any(map(str.isalpha, "".join(names)))
    if total and len(lines) > 2:
        mend = f"Keep only the rows '{total}' in such years"
    elif at is not None:
        row = lines[at].where.rpartition(", ")[2]
        mend = f"One is the sum of the others ({row}). Keep only the sum in such years"
    elif in_words and _AREA.fullmatch(re.sub(r"[._-]", " ", heading).strip()):
        mend = "Combine them into one row"
    else:
        return None
    for name in ("year", "age"):
        if name in grid.columns and not all(line.cells[grid.columns[name]] for line in lines):
            mend += f", and write the {name} in every row"
    return mend


def check_parts(grid: Grid) -> None:
    """Check the rows of `grid` for one year or age that differ in a column that is not used.

    They are refused if one is the total of several others, or if the column names their areas.
    Otherwise the table gets a note, because they may be separate surveys of the whole stock.
    """
    width = max(len(line.cells) for line in (grid.header, *grid.lines))
    unused = [at for at in range(width) if at not in grid.columns.values()]
    groups = _by_label(grid) if unused else {}
    for at in unused:
        heading = "".join(grid.header.cells[at : at + 1])
        column = f"'{heading}'" if heading else at + 1
        doubtful: dict[str, list[str]] = {}
        for label, lines in groups.items():
            names = list(dict.fromkeys("".join(line.cells[at : at + 1]) for line in lines))
            # R and pandas put their row numbers in a column that has no heading.
            if len(names) == 1 or (not heading and all(map(is_number, filter(None, names)))):
                continue
            if mend := _mend(grid, lines, names, heading):
                raise InputError(
                    f"{listed([line.where for line in lines])}: the rows for {label} differ in "
                    f"the column {column} ({', '.join(filter(None, names[:6]))}), but each row "
                    f"must stand for the whole stock. {mend}. If each is a separate survey of "
                    "the whole stock, delete that column."
                )
            doubtful[label] = names
        if doubtful:
            wheres = [line.where for label in doubtful for line in groups[label]]
            label, names = next(iter(doubtful.items()))
            grid.notes.append(
                f"{listed(wheres)}: rows of one year differ in the column {column} "
                f"({', '.join(filter(None, names[:6]))} in {label}), but each is read as a survey "
                "of the whole stock. If they are parts of it, combine them into one row."
            )


def repeated_survey_notes(rows: Sequence[Row]) -> Iterator[str]:
    """Point out the years whose several surveys look like a mistake.

    A year may have several surveys, so these are notes and not errors.

    Parameters
    ----------
    rows : sequence of Row
        Rows that begin with the year and the number of pups.

    Yields
    ------
    str
        A note for each such year.
    """
    years: dict[float, list[int]] = {}
    for at, row in enumerate(rows):
        years.setdefault(row.values[0], []).append(at)
    for year, places in years.items():
        if len(places) < 2 or not is_year(year):
            continue
        if _place_of_sum([rows[at].values[1] for at in places]) is not None:
            reason = "one is the sum of the others"
        elif len({tuple(map(str, rows[at].values)) for at in places}) < len(places):
            reason = "two are the same"
        elif places[-1] - places[0] >= len(places):
            reason = "they stand apart in the table"
        else:
            continue
        yield (
            f"{listed([rows[at].where for at in places])}: each of these rows is read as a survey "
            f"of the whole stock in {year:g}, though {reason}."
        )
