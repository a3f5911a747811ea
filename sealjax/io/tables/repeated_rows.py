"""Check years that have several rows, since each row may cover only a part of the stock."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence

from sealjax.errors import InputError
from sealjax.io.parsing.grid import Grid
from sealjax.io.parsing.lines import Line, listed
from sealjax.stock.rows import Row, is_year

_TOTAL = re.compile(
    r"\b((sub)?totals?|totalt?|totaux|sum|combined|overall|samlet|i alt|gesamt|всего|итого)\b"
    r"|^(all|alle|both|whole)( areas| herds| regions| patches| stock)?$",
    re.IGNORECASE,
)
_AREA = re.compile(
    r"\b((sub)?(area|region)s?|herds?|patch(es)?|colony|site|location|locality|stratum|zone"
    r"|stock|component|område|felt|région|troupeau|gebiet|район)\b",
    re.IGNORECASE,
)
# A longer text is a remark, in which 'total' may mean anything.
_MOST_WORDS_IN_A_NAME = 3


def _is_total(cell: str) -> bool:
    return len(cell.split()) <= _MOST_WORDS_IN_A_NAME and bool(_TOTAL.search(cell))


def refuse_parts(grid: Grid) -> None:
    """Raise an InputError if rows of `grid` for one year or age are for areas or a total.

    A column that is not otherwise used shows this, by its heading or by its cells.
    """
    places = [grid.columns[name] for name in ("year", "age") if name in grid.columns]
    unused = [at for at in range(len(grid.header.cells)) if at not in grid.columns.values()]
    if not unused:
        return
    groups: dict[str, list[Line]] = {}
    for line in grid.lines:
        groups.setdefault(", age ".join(line.cells[at] for at in places), []).append(line)
    for label, lines in groups.items():
        for at in unused if len(lines) > 1 else ():
            heading = grid.header.cells[at]
            names = list(dict.fromkeys("".join(line.cells[at : at + 1]) for line in lines))
            total = next(filter(_is_total, names), None)
            if len(names) > 1 and (total or _AREA.search(re.sub(r"[._]", " ", heading))):
                column = f"'{heading}'" if heading else at + 1
                mend = f"Keep only the rows '{total}'" if total else "Combine them into one row"
                raise InputError(
                    f"{listed([line.where for line in lines])}: the rows for {label} differ in "
                    f"the column {column} ({', '.join(filter(None, names[:6]))}), but each row "
                    f"must stand for the whole stock. {mend}. If each is a separate survey of "
                    "the whole stock, delete that column."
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
        *smaller, largest = sorted(rows[at].values[1] for at in places)
        if len(smaller) > 1 and math.isclose(sum(smaller), largest, rel_tol=0.005):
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
