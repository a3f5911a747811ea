"""A stock's past and future removals, as the inputs of the integrated model.

The stock's catches are what was reported. A recovery rate is the share of the kills that is
reported, which is 1 less the share that is struck and lost.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sealjax.display import seals
from sealjax.engine.optimize.convergence import listed
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs
from sealjax.errors import InputError
from sealjax.models.integrated.terms import REMOVALS
from sealjax.models.wgharp import pups_and_one_plus
from sealjax.stock.scenario import Scenario

_REMOVAL_CV = 0.1
_RECENT_YEARS = 5


def _by_source(scenario: Scenario) -> dict[str, tuple[Floats, Floats]]:
    """Return each source's reports and recovery rates in the years whose catches are used."""
    removals, time = scenario.stock.removals, scenario.timeline
    if removals is None:
        return {}
    years = slice(time.first_year - removals.first_year, time.assessment_year - removals.first_year)
    return {
        source: (removals.reported[years, at], 1 - removals.struck_and_lost[years, at])
        for at, source in enumerate(removals.sources)
    }


def quota_source(scenario: Scenario) -> str:
    """Return the source that takes the future catch, or "" if the stock names no sources."""
    sources = list(_by_source(scenario))
    source: str = scenario.settings.get("quota_source", sources[0] if sources else "")
    if source and source not in sources:
        known = f"There are: {', '.join(sources)}." if sources else "It has no table of removals."
        raise InputError(f"The setting quota_source: the stock has no source {source}. {known}")
    return source


def latest_recovery(scenario: Scenario, source: str) -> Floats:
    """Return a `source`'s recovery rates of pups and of 1+ seals when it last reported any."""
    if source not in (sources := _by_source(scenario)):
        return np.ones(2)
    reported, recovery = sources[source]
    last = len(reported) - 1 - (reported[::-1] > 0).argmax(axis=0)
    return np.asarray(recovery[last, [0, 1]])


def _named_sources(scenario: Scenario) -> list[str]:
    keys = (key for key in scenario.settings if key.startswith("other_removals."))
    return list(dict.fromkeys(key.split(".")[1] for key in keys))


def _latest_reports(scenario: Scenario, source: str) -> Floats:
    """Return a `source`'s pups and 1+ seals in the latest years in which it reported any."""
    if source not in (sources := _by_source(scenario)):
        return np.zeros(2)
    reported = sources[source][0]
    return np.asarray(reported[reported.any(axis=1)][-_RECENT_YEARS:].sum(axis=0))


def other_removals(scenario: Scenario) -> dict[str, Floats]:
    """Return the pups and 1+ seals that each source outside the quota reports in a future year."""
    settings, own = scenario.settings, quota_source(scenario)
    found = {
        source: reported[-_RECENT_YEARS:].mean(axis=0)
        for source, (reported, _) in _by_source(scenario).items()
    }
    for source in _named_sources(scenario):
        key, recent = f"other_removals.{source}", found.get(source, np.zeros(2))
        for alike in (name for name in found if name.casefold() == source.casefold()):
            if alike != source:
                raise InputError(f"The setting {key}: write the source's name as {alike}.")
        if source not in found and not {f"{key}.total", f"{key}.pup_share"} <= settings.keys():
            known = f" The stock's sources are {', '.join(found)}." if found else ""
            raise InputError(f"A new source needs both {key}.total and {key}.pup_share.{known}")
        mix = recent if recent.any() else _latest_reports(scenario, source)
        share = settings.get(f"{key}.pup_share", mix[0] / (mix.sum() or 1))
        found[source] = settings.get(f"{key}.total", recent.sum()) * np.array([share, 1 - share])
    return {source: numbers for source, numbers in found.items() if source != own and numbers.any()}


def _past_recovery(scenario: Scenario) -> Floats:
    """Return the recovery rate of all the sources together, in each of the fit's padded years."""
    time, sources = scenario.timeline, _by_source(scenario)
    recovery = np.ones((time.fit_length, 2))
    if sources:
        reported = sum(numbers for numbers, _ in sources.values())
        kills = np.sum([numbers / rates for numbers, rates in sources.values()], axis=0)
        # A setting may put a catch in a year that had none. It is then the quota's hunt.
        recovery[: time.now] = sources[quota_source(scenario)][1]
        np.divide(reported, kills, out=recovery[: time.now], where=kills > 0)
    return recovery


def removal_inputs(scenario: Scenario) -> Inputs:
    """Return the past removals as data, and what a projection needs to turn a catch into kills.

    A year in which nothing was reported has no removal hazard, and so no datum.
    """
    reported = pups_and_one_plus(scenario.past_catch)[: scenario.timeline.fit_length]
    others = other_removals(scenario).items()
    inputs = {
        "hunted": (reported > 0).astype(float),
        "recovery": _past_recovery(scenario),
        "removal_cv": np.array(scenario.settings.get("removal_cv", _REMOVAL_CV)),
        "quota_recovery": latest_recovery(scenario, quota_source(scenario)),
        "other_kills": sum((n / latest_recovery(scenario, s) for s, n in others), np.zeros(2)),
    }
    for at, term in enumerate(REMOVALS.values()):
        inputs[term.observed] = reported[:, at].copy()
        inputs[term.used_key] = inputs["hunted"][:, at].copy()
    return inputs


def removal_notes(scenario: Scenario) -> Iterator[str]:
    """Yield what is assumed about the losses and the future removals of a `scenario`."""
    if scenario.stock.removals is None:
        yield "The stock has no removals by source, so no seals count as struck and lost."
    if (own := quota_source(scenario)) in _named_sources(scenario):
        yield (
            f"other_removals.{own} has no effect, because {own} takes the future catch. Set "
            "catch.pups and catch.one_plus, or another quota_source."
        )
    if others := other_removals(scenario):
        each = listed([f"{source} {seals(numbers.sum())}" for source, numbers in others.items()])
        whose = f" of {own}" if own else ""
        yield (
            f"The future catch is the landed catch{whose}. The projection adds what is struck and "
            f"lost, and the other yearly removals: {each}."
        )
