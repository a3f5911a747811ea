"""The summary that a stock's fit prints."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sealjax.display import Section, seals
from sealjax.inference.output import Table, records
from sealjax.inference.solution import Solution
from sealjax.inference.summary import COLUMNS, estimate_cells

if TYPE_CHECKING:
    from sealjax.assessment.case import StockCase


def stock_section(case: StockCase, solution: Solution) -> Section:
    """Return the stock in the assessment year and at the horizon, with D, D_max and Nmax."""
    time = case.scenario.timeline
    now, then = time.assessment_year, time.assessment_year + time.horizon
    rows = [
        [
            f"{case.label(name)} {year}",
            *estimate_cells({key: table[key][year - time.first_year] for key in table}),
        ]
        for year in (now, then)
        for name, table in solution.series.items()
    ]
    rows += [
        [name, *estimate_cells(row)]
        for name, row in records(solution.estimates(case.derived)).items()
    ]
    caption = (
        f"Projected with {case.future_catch_in_words}. D is 1+ in {then} over 1+ in {now}. "
        f"Nmax is the largest total up to {now}, and D_max is the total in {then} over it."
    )
    return Section(header=("Stock", *COLUMNS), rows=rows, caption=caption)


def surveys_section(table: Table) -> Section:
    """Return a `table` of surveys as a part of the printed summary."""
    rows = [
        [
            label,
            *(seals(row[key]) for key in ("observed", "se", "modelled")),
            f"{row['residual']:+.2f}",
        ]
        for label, row in records(table).items()
    ]
    return Section(header=("Survey", "Pups", "SE", "Model", "Miss in SEs"), rows=rows)
