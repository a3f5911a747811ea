"""The likelihood terms that compare a stock's own tables with a seal model."""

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
    """The likelihood term of the pup surveys.

    If the model has a state `survey_scale`, the surveys' SEs are multiplied by it. Such a model
    must add the logarithms of the scales to its objective.
    """

    def given(self, xp: Any, states: States, inputs: Inputs) -> tuple[Any, Any, Arguments]:
        """Return the surveys, which of them are used, and their distribution's arguments.

        The arguments come from the `states` and the `inputs`, with each SD multiplied by its scale.
        `xp` is `numpy` or `jax.numpy`.
        """
        observed, used, arguments = super().given(xp, states, inputs)
        if "survey_scale" in states:
            arguments = {**arguments, "sd": arguments["sd"] * states["survey_scale"]}
        return observed, used, arguments

    def negative_log_likelihood(self, xp: Any, states: States, inputs: Inputs) -> Any:
        """Return the negative log-likelihood, less the log scales that the model adds."""
        whole = super().negative_log_likelihood(xp, states, inputs)
        return whole - xp.sum(xp.log(states["survey_scale"])) if "survey_scale" in states else whole

    @property
    def is_lognormal(self) -> bool:
        """Whether the surveys are lognormal. Otherwise they are normal."""
        return isinstance(self.family, LogNormal)

    def sd_of(self, survey: Survey) -> float:
        """Return the SD of a `survey`. For lognormal surveys, it is the SD of the logarithm."""
        if self.is_lognormal:
            return float(np.sqrt(np.log1p((survey.sd / survey.pups) ** 2)))
        return survey.sd

    def inputs(self, scenario: Scenario) -> dict[str, Any]:
        """Return the surveys of a `scenario` as arrays, padded with rows that are not used."""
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
    """Return the length of the padded arrays that hold the surveys of a `scenario`."""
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
# Users choose a term by these names, and saved results store them.
SURVEY_TERMS = {"normal": NORMAL_SURVEYS, "lognormal": LOGNORMAL_SURVEYS}


@dataclass(frozen=True, eq=False)
class FecundityTerm(DistributionTerm):
    """The likelihood term of the fecundity estimates.

    Its arrays have a row for every year, because looking the years up by an index is slower.
    """

    def in_observed_years(self, series: Any, inputs: Inputs) -> Any:
        """Return the `series` cut to the years that the `inputs` have rows for."""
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
