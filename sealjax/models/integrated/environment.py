"""A stock's ice, herds and climate, as the inputs of the integrated model.

Ice and climate are covariates with the labels ``climate``, and ``ice`` or ``ice_AREA``. Unlike the
covariates of the state-space model, they are not standardised.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs
from sealjax.errors import InputError
from sealjax.settings.changes import Settings
from sealjax.stock.covariates import as_given, covariate_labels, covariate_notes
from sealjax.stock.scenario import Scenario

CLIMATE = "climate"
# The parameter psi2 is the slope of every area's hazard, so no area may be called 2.
COVARIATE_LABELS = r"climate|ice|ice_(?!2\b)\w+"
# The one area of a stock whose ice has no name. Its parameter is psi1.
_ONLY_AREA = "1"
_USUAL_FIRST_YEAR, _SHORTEST_USUAL_PERIOD = 2000, 10


def ice_labels(settings: Settings) -> dict[str, str]:
    """Return the label of each area's ice covariate, by area, in the order of the `settings`."""
    labels = dict.fromkeys(
        key.split(".")[1] for key in settings if key.startswith("covariates.ice")
    )
    areas = {label[4:] or _ONLY_AREA: label for label in labels}
    if "ice" in labels and len(labels) > 1:
        raise InputError(
            f"The ice is given both for the whole stock and by area: {', '.join(labels)}. Remove "
            "one kind, as in covariates.ice=none."
        )
    return dict(sorted(areas.items()))


def _area_shares(scenario: Scenario, areas: list[str]) -> Floats:
    """Return each area's share of the pups in each of the fit's padded years."""
    herds, time = scenario.stock.herd_shares, scenario.timeline
    names = herds.herds if herds else ()
    for key in (key for key in scenario.settings if key.startswith("ice_area.")):
        if key.partition(".")[2] not in names:
            known = f"There are: {', '.join(names)}." if names else "The stock has no herd shares."
            raise InputError(f"The setting {key} names no herd. {known}")
    if areas in ([], [_ONLY_AREA]) or (herds is None and len(areas) == 1):
        return np.ones((time.fit_length, len(areas)))
    if herds is None:
        raise InputError(f"The stock has ice for {len(areas)} areas, and so needs herd shares.")
    area_of = {herd: scenario.settings.get(f"ice_area.{herd}", herd) for herd in names}
    for herd, area in area_of.items():
        if area not in areas:
            raise InputError(
                f"The herd {herd} has no ice. Give the covariate ice_{area}, or set "
                f"ice_area.{herd} to one of {', '.join(areas)}."
            )
    for area in set(areas) - set(area_of.values()):
        raise InputError(f"No herd meets ice_{area}. Set ice_area.HERD={area} for those that do.")
    # A retrospective analysis must not know later counts, unless there are no others.
    known = (herds.years <= time.assessment_year) | (herds.years.min() > time.assessment_year)
    shares = np.tile(herds.shares[known].mean(axis=0), (time.fit_length, 1))
    counted = known & np.isin(herds.years, time.padded_years[: time.fit_length])
    shares[herds.years[counted] - time.first_year] = herds.shares[counted]
    members = np.array([[own == area for area in areas] for own in area_of.values()], float)
    return np.asarray(shares @ members)


def environment_period(scenario: Scenario) -> range:
    """Return the years whose ice, herd shares and climate the future resembles."""
    first, last = scenario.timeline.first_year, scenario.timeline.assessment_year - 1
    end = scenario.settings.get("environment.to", last)
    usual = max(first, min(_USUAL_FIRST_YEAR, min(end, last) + 1 - _SHORTEST_USUAL_PERIOD))
    start = scenario.settings.get("environment.from", usual)
    # A peel of a retrospective analysis keeps the part of the period that it knows. If it knows
    # none, it takes the usual period, which its notes name.
    latest = scenario.stock.catches.last_year
    if last < start <= scenario.settings.get("environment.to", latest) <= latest:
        start = usual
    if not (first <= start <= min(end, last) and end <= latest):
        raise InputError(
            f"The future environment is to resemble {start} to {end}, but environment.from and "
            f"environment.to must be in order, from {first} to {last}."
        )
    return range(start, min(end, last) + 1)


def environment_inputs(scenario: Scenario) -> Inputs:
    """Return the ice and the climate of the fit's padded years, and the future's period."""
    settings, time, period = scenario.settings, scenario.timeline, environment_period(scenario)
    years, labels = time.padded_years[: time.fit_length + 1], ice_labels(settings)
    ice = [as_given(settings, label, years[:-1]) for label in labels.values()]
    has_climate = CLIMATE in covariate_labels(settings)
    return {
        "ice": np.reshape(ice, (len(labels), time.fit_length)).T.copy(),
        "area_shares": _area_shares(scenario, list(labels)),
        "climate": as_given(settings, CLIMATE, years) if has_climate else np.zeros(len(years)),
        "environment_period": np.array([period[0] - time.first_year, len(period)], np.int32),
    }


def environment_notes(scenario: Scenario) -> Iterator[str]:
    """Yield the years that have no ice or climate, and the period that the future resembles."""
    settings, time = scenario.settings, scenario.timeline
    labels = covariate_labels(settings)
    for label in labels:
        # The pups of the last catch year meet the climate of the assessment year.
        years = range(time.first_year, time.assessment_year + (label == CLIMATE))
        own = {key: x for key, x in settings.items() if re.match(rf"covariates\.{label}\.", key)}
        yield from covariate_notes(own, years)
    if labels:
        period = environment_period(scenario)
        yield f"The future environment resembles that of {period[0]} to {period[-1]}."
