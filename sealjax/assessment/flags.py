"""Everything that a reader of a fit must be told."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sealjax.assessment.case import Case
from sealjax.engine.delta import Linearised
from sealjax.engine.health import Flag, convergence_flags, listed, parameter_flags
from sealjax.engine.optimum import Optimum

# In standard errors: one survey's miss, and the root mean square of all.
_BAD_MISS = 3.0
_BAD_TYPICAL_MISS = 2.0


def fit_flags(case: Case, optimum: Optimum, report: Linearised) -> Iterator[Flag]:
    """The gravest first."""
    yield from convergence_flags(case.model.names, optimum)
    yield from _alarm_flags(case, report)
    yield from _survey_flags(case, report)
    for parameter in case.parameters:
        name = parameter.name
        yield from parameter_flags(parameter, float(report.values[name]), float(report.se(name)))


def _alarm_flags(case: Case, report: Linearised) -> Iterator[Flag]:
    time = case.scenario.timeline
    for alarm in case.model.alarms:
        year = time.first_year + int(report.values[f"first_{alarm.code}"])
        if year < time.assessment_year:
            yield Flag(alarm.code, alarm.in_fit.format(year=year))
        elif year <= time.last_year and alarm.in_projection:
            yield Flag(f"projected_{alarm.code}", alarm.in_projection.format(year=year))


def _survey_flags(case: Case, report: Linearised) -> Iterator[Flag]:
    surveys = case.scenario.surveys
    residuals = report.values["survey_residuals"][: len(surveys)]
    missed = [
        f"{survey.label} ({abs(miss):.1f} SEs {'above' if miss > 0 else 'below'} the model)"
        for survey, miss in zip(surveys, residuals, strict=True)
        if abs(miss) > _BAD_MISS
    ]
    typical = float(np.hypot.reduce(residuals)) / len(surveys) ** 0.5
    if missed:
        what = f"the survey{'s' if len(missed) > 1 else ''} of {listed(missed)}"
    elif typical > _BAD_TYPICAL_MISS:
        what = f"the surveys, typically by {typical:.1f} SEs"
    else:
        return
    yield Flag(
        "survey_misfit",
        f"The model badly misses {what}. The standard errors assume that it is right, "
        "and so are too small.",
    )
