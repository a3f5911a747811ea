"""Apply settings to a stock, which gives the yearly data that a model runs on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sealjax.errors import InputError
from sealjax.settings.changes import Settings
from sealjax.settings.memo import View, about
from sealjax.stock.reproduction import interpolate
from sealjax.stock.rows import Floats, Problems, Years
from sealjax.stock.settings import entries, form_of
from sealjax.stock.stock import Stock
from sealjax.stock.surveys import Survey, check_survey_year, checked_surveys
from sealjax.stock.timeline import Timeline, timeline

_GROUPS = ("pups", "one_plus")


@dataclass(frozen=True, eq=False)
class Scenario:
    """A stock's data after its settings have been applied.

    Each array has a row for each of the timeline's padded years.

    Parameters
    ----------
    stock : Stock
        The stock.
    settings : dict
        The settings in force.
    timeline : Timeline
        The years of the run.
    surveys : tuple of Survey
        The pup surveys that are fitted.
    past_catch : ndarray
        The recorded catch, with a column for each age. It is 0 from the assessment year on.
    future_catch : ndarray
        The projected catch, with columns for pups and 1+. It is 0 before the assessment year.
    fecundity : ndarray or None
        The fecundity in each year, or None if neither the stock nor the settings give it.
    ogive : ndarray or None
        The share that is mature or pregnant at each age, or None if the stock has no ogives. It has
        a single row if it never changes.
    """

    stock: Stock
    settings: Settings
    timeline: Timeline
    surveys: tuple[Survey, ...]
    past_catch: Floats
    future_catch: Floats
    fecundity: Floats | None
    ogive: Floats | None

    @property
    def notes(self) -> list[str]:
        """Notes that name the data and settings which the chosen years leave out."""
        time, catches = self.timeline, self.stock.catches
        notes = []
        if time.assessment_year <= catches.last_year:
            notes.append(
                f"Recorded catches from {time.assessment_year} on are replaced by the future catch."
            )
        span = range(time.first_year, time.assessment_year + 1)
        if outside := [survey.label for survey in self.stock.surveys if survey.year not in span]:
            notes.append(f"Surveys outside the fitted years are left out: {', '.join(outside)}.")
        dated = {key: form_of(key) for key in self.settings if not key.startswith("covariates.")}
        late = [
            k for k, (form, year) in dated.items() if "YEAR" in form and int(year) > time.last_year
        ]
        if late:
            notes.append(f"Settings after {time.last_year} have no effect: {', '.join(late)}.")
        return notes


def scenario(stock: Stock, settings: Settings, view: View) -> Scenario:
    """Apply settings to a stock.

    Parameters
    ----------
    stock : Stock
        The stock.
    settings : dict
        The settings in force.
    view : View
        The cache of the parts that have already been built for this stock.

    Returns
    -------
    Scenario
        The stock's yearly data under those settings.
    """
    time = timeline(stock, settings)
    parts = {
        field: view.part(build, reads, stock, time) for field, (build, reads) in _PARTS.items()
    }
    return Scenario(stock=stock, settings=settings, timeline=time, **parts)


def _ogive(settings: Settings, stock: Stock, time: Timeline) -> Floats | None:
    return stock.ogives.at(_rate_years(time, settings)) if stock.ogives else None


def _past_catch(settings: Settings, stock: Stock, time: Timeline) -> Floats:
    catches = stock.catches
    numbers = catches.numbers.copy()
    for group, ages in zip(_GROUPS, (slice(0, 1), slice(1, None)), strict=True):
        for year, total in entries(settings, f"past_catch.YEAR.{group}"):
            key = f"past_catch.{year}.{group}"
            if not catches.first_year <= int(year) <= catches.last_year:
                raise InputError(
                    f"The setting {key} is outside the catch years, "
                    f"{catches.first_year} to {catches.last_year}."
                )
            row = numbers[int(year) - catches.first_year, ages]
            if len(row) > 1 and total > 0 and not row.any():
                raise InputError(f"The setting {key} cannot be spread over ages: none was caught.")
            row[:] = total * row / row.sum() if row.any() else total
        both = settings.get("catch_multiplier", 1.0)
        numbers[:, ages] *= both * settings.get(f"catch_multiplier.{group}", 1.0)
    result = np.zeros((time.length, numbers.shape[1]))
    result[: time.now] = numbers[time.first_year - catches.first_year :][: time.now]
    return result


def _future_catch(settings: Settings, _: Stock, time: Timeline) -> Floats:
    result = np.zeros((time.length, 2))
    future = result[time.now : time.last_year - time.first_year + 1]
    for column, group in enumerate(_GROUPS):
        series = np.atleast_1d(settings.get(f"catch.{group}", 0.0))[: len(future)]
        future[:, column] = series[-1]
        future[: len(series), column] = series
        for year, catch in entries(settings, f"catch.{group}.YEAR"):
            if int(year) < time.assessment_year:
                raise InputError(
                    f"The setting catch.{group}.{year} is before the assessment year, "
                    f"{time.assessment_year}. To change history, set past_catch.{year}.{group}."
                )
            if int(year) <= time.last_year:
                future[int(year) - time.assessment_year, column] = catch
    return result


def _surveys(settings: Settings, stock: Stock, time: Timeline) -> tuple[Survey, ...]:
    changes: dict[str, dict[str, float]] = {}
    for key, value in settings.items():
        if key.startswith("surveys."):
            _, label, field = key.split(".")
            changes.setdefault(label, {})[field] = value
    surveys = {survey.label: survey for survey in stock.surveys}
    omitted = {label for label, change in changes.items() if change.pop("omit", False)}
    for label, change in changes.items():
        if change:
            surveys[label] = _changed(surveys, label, change, stock)
    for label in omitted - surveys.keys() - {str(survey.year) for survey in surveys.values()}:
        raise InputError(f"There is no survey {label} to omit. There are: {', '.join(surveys)}.")
    problems, span = Problems(), (stock.catches.first_year, stock.catches.last_year)
    for survey in stock.surveys:
        if not omitted & {survey.label, str(survey.year)}:
            check_survey_year(survey.where, survey.year, span, problems)
    problems.raise_any()
    kept = [
        survey
        for label, survey in surveys.items()
        if time.first_year <= survey.year <= time.assessment_year
        and not omitted & {label, str(survey.year)}
    ]
    if not kept:
        raise InputError(f"No pup survey is left in {time.first_year} to {time.assessment_year}.")
    return checked_surveys(kept) if changes else tuple(kept)


def _changed(
    surveys: dict[str, Survey], label: str, change: dict[str, float], stock: Stock
) -> Survey:
    where, year = f"The setting surveys.{label}", int(label[:4])
    if "cv" in change and "se" in change:
        raise InputError(f"{where}: give its cv or its se, not both.")
    survey = surveys.get(label)
    if survey is None:
        if f"{label}a" in surveys:
            raise InputError(f"{where}: {year} has several surveys. Name one, such as {year}a.")
        if "pups" not in change or len(change) < 2:
            raise InputError(
                f"{where}: there is no such survey, only {', '.join(surveys)}. "
                "To add one, set its pups, and its cv or se."
            )
        first, last = stock.catches.first_year, stock.catches.last_year + 1
        if not first <= year <= last:
            raise InputError(f"{where}: {year} is outside the modelled years, {first} to {last}.")
        survey = Survey(year, change["pups"], label=label)
    if "cv" in change or "se" in change:
        survey = replace(survey, cv=change.get("cv"), se=change.get("se"))
    # A changed survey is a new estimate, so the guess for an unsurveyed area no longer applies.
    return replace(survey, pups=change.get("pups", survey.pups), guess=None, where=where)


def _rate_years(time: Timeline, settings: Settings) -> Years:
    """Return, for each year of the run, the year whose reproductive rates it uses."""
    if settings.get("projection_rates") == "last":
        return np.minimum(time.padded_years, time.assessment_year - 1)
    return time.padded_years


def fecundity_by_year(years: Years, observed: Floats, settings: Settings, time: Timeline) -> Floats:
    """Extend observed fecundity to every year of a run, including the projection.

    Parameters
    ----------
    years : ndarray
        The years of the observations.
    observed : ndarray
        The fecundity, with a row for each of those years. Each column is a separate series.
    settings : dict
        The settings in force.
    time : Timeline
        The years of the run.

    Returns
    -------
    ndarray
        The fecundity, with a row for each padded year and a column for each series.
    """
    series = interpolate(years, observed, _rate_years(time, settings))
    rule = settings.get("projection_rates", "mean")
    if rule != "last":
        # The working group's tools put the mean in the last catch year too.
        series[time.now - (rule == "group") :] = observed.mean(axis=0)
    if "future_fecundity" in settings:
        # This starts after the assessment year. That year may have a survey, and a setting for the
        # future must not change the fit.
        series[time.now + 1 :] = settings["future_fecundity"]
    return series


def _fecundity(settings: Settings, stock: Stock, time: Timeline) -> Floats | None:
    pregnancy = stock.ogives is not None and stock.ogives.pregnancy
    highest = 1 / stock.ogives.proportions.max() if stock.ogives and pregnancy else 1.0
    for key in ("fecundity", "future_fecundity"):
        if settings.get(key, 0) > highest:
            reason = ", or a pregnancy rate would pass 1" if pregnancy else ""
            raise InputError(
                f"The setting {key} must be {highest:.4g} or less{reason}, not {settings[key]:g}."
            )
    if "fecundity" in settings or pregnancy:
        series = np.full(time.length, settings.get("fecundity", 1.0))
        series[time.now + 1 :] = settings.get("future_fecundity", series[0])
        return series
    if stock.fecundity is None:
        return None
    observed = stock.fecundity
    return fecundity_by_year(observed.years, observed.values[:, None], settings, time)[:, 0]


# For each part of a scenario: the function that builds it, and a test for the settings it reads.
_PARTS: dict[str, tuple[Callable[[Settings, Stock, Timeline], Any], Callable[[str], bool]]] = {
    "surveys": (_surveys, about("surveys")),
    "past_catch": (_past_catch, about("past_catch", "catch_multiplier")),
    "future_catch": (_future_catch, about("catch")),
    "fecundity": (_fecundity, about("fecundity", "future_fecundity", "projection_rates")),
    "ogive": (_ogive, about("projection_rates")),
}
