"""The likelihood terms that tie a stock's own tables to a seal model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sealjax.engine.problem import Inputs
from sealjax.inference.terms.distributed import DistributionTerm
from sealjax.inference.terms.families import Arguments, LogNormal, Normal
from sealjax.inference.terms.term import States
from sealjax.stock.scenario import Scenario
from sealjax.stock.surveys import Survey
from sealjax.stock.timeline import padded

# A refit can add this many surveys before it has to compile again.
_SPARE_SURVEYS = 3


@dataclass(frozen=True, eq=False)
class SurveyTerm(DistributionTerm):
    """The pup surveys. A state `survey_scale` multiplies their SEs.

    A model that has that state must add the logarithms of the scales to its objective.
    """

    def given(self, xp: Any, states: States, inputs: Inputs) -> tuple[Any, Any, Arguments]:
        observed, used, arguments = super().given(xp, states, inputs)
        if "survey_scale" in states:
            arguments = {**arguments, "sd": arguments["sd"] * states["survey_scale"]}
        return observed, used, arguments

    @property
    def is_lognormal(self) -> bool:
        return isinstance(self.family, LogNormal)

    def sd_of(self, survey: Survey) -> float:
        """Return the SD of the distribution, which for the lognormal is that of the logarithm."""
        if self.is_lognormal:
            return float(np.sqrt(np.log1p((survey.sd / survey.pups) ** 2)))
        return survey.sd

    def inputs(self, scenario: Scenario) -> dict[str, Any]:
        first, surveys = scenario.timeline.first_year, scenario.surveys
        rows = [(survey.year - first, survey.pups, self.sd_of(survey), 1.0) for survey in surveys]
        table = np.array(
            rows + [(0, 0.0, 1.0, 0.0)] * (survey_slots(scenario) - len(rows))
        ).T.copy()
        return {
            self.index_key: table[0].astype(np.int32),
            "surveys": table[1],
            "survey_sd": table[2],
            self.used_key: table[3],
        }


def survey_slots(scenario: Scenario) -> int:
    """Return the length of the arrays that hold the surveys."""
    return padded(max(len(scenario.stock.surveys) + _SPARE_SURVEYS, len(scenario.surveys)), 8)


_SURVEY_PLACE: dict[str, Any] = {
    "time": "survey_year",
    "data": frozenset({"surveys", "survey_sd"}),
    "series": ("pups",),
}
NORMAL_SURVEYS = SurveyTerm(
    "surveys", "surveys", Normal(), {"mean": "pups", "sd": "survey_sd"}, **_SURVEY_PLACE
)
LOGNORMAL_SURVEYS = SurveyTerm(
    "surveys", "surveys", LogNormal(), {"median": "pups", "sd": "survey_sd"}, **_SURVEY_PLACE
)


@dataclass(frozen=True, eq=False)
class FecundityTerm(DistributionTerm):
    """The estimates of fecundity. They have a row for every year, so no index slows them down."""

    def in_observed_years(self, series: Any, inputs: Inputs) -> Any:
        return series[: len(inputs[self.used_key])]


FECUNDITY = FecundityTerm(
    "fecundity",
    "observed_fecundity",
    Normal(),
    {"mean": "fecundity", "sd": "fecundity_se"},
    time="fecundity_year",
    data=frozenset({"observed_fecundity", "fecundity_se"}),
    series=("fecundity",),
)
