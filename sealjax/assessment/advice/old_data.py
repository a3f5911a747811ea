"""Say when the newest survey, or the newest datum on reproduction, is old."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from sealjax.assessment.case import StockCase
from sealjax.stock.reproduction import ALL_YEARS

OLDEST_YEARS = 5

_WORDS = {
    "survey": ("pup survey is", "the size of the stock"),
    "reproduction": ("data on reproduction are", "the birth rate"),
}


def _reproduction_years(case: StockCase) -> Iterator[int]:
    """Yield the years of the stock's dated tables on reproduction that the model uses."""
    stock, settings, inputs = case.scenario.stock, case.settings, case.inputs
    if "pregnancy_samples" in case.model.settings:
        if stock.pregnancy_samples and not settings.get("pregnancy_samples.omit"):
            years = stock.pregnancy_samples.years.tolist()
            yield from (y for y in years if not settings.get(f"pregnancy_samples.{y}.omit"))
        return
    is_read = "fecundity" in inputs or "observed_fecundity" in inputs
    if stock.fecundity and is_read and "fecundity" not in settings:
        yield from stock.fecundity.years.tolist()
    if stock.ogives:
        periods = zip(stock.ogives.first_years, stock.ogives.last_years, strict=True)
        for first, last in (period for period in periods if period != ALL_YEARS.values):
            # A period that runs on past the catches says how long its ogive is assumed to hold.
            is_open = last > stock.catches.last_year + 1
            yield from [int(first)] if is_open else range(first, last + 1)


def last_data(case: StockCase) -> dict[str, int | None]:
    """Return the year of the last survey and of the last datum on reproduction, or None."""
    now = case.scenario.timeline.assessment_year
    return {
        "survey": int(max(survey.year for survey in case.scenario.surveys)),
        "reproduction": max((y for y in _reproduction_years(case) if y <= now), default=None),
    }


def old_data_warnings(years: Mapping[str, int | None], assessment_year: int) -> Iterator[str]:
    """Yield a warning for each of the `years` of `last_data` that is over five years ago."""
    for kind, year in years.items():
        if year is not None and (age := assessment_year - year) > OLDEST_YEARS:
            data, unseen = _WORDS[kind]
            yield (
                f"The last {data} from {year}, which is {age} years before the assessment year and "
                f"so over five years old. A change in {unseen} since then would not show."
            )
