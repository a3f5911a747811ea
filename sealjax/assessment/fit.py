"""The fit of a stock, as users see it."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

from sealjax.assessment.fit_summary import stock_section, surveys_section
from sealjax.display import Section
from sealjax.errors import InputError
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table, records
from sealjax.inference.solution import Solution
from sealjax.inference.summary import notes_section, parameters_section, status_section
from sealjax.stock.stock import Stock

if TYPE_CHECKING:
    import pandas as pd

    from sealjax.assessment.case import StockCase
    from sealjax.inference.analyses.posterior import Posterior


class Fit(ModelFit):
    """The result of `sealjax.fit`. Print it, or see it in a notebook, for a summary.

    Its `trajectory` has the series ``pups``, ``one_plus`` and ``total``, and then the model's own.
    Its `derived` quantities are ``D``, ``D_max`` and ``Nmax``.
    """

    @property
    def stock(self) -> Stock:
        """The stock that was fitted."""
        return case_of(self).scenario.stock

    @property
    def assessment_year(self) -> int:
        """The first year of the projection, whose catch is assumed and not observed."""
        return case_of(self).scenario.timeline.assessment_year

    @property
    def surveys(self) -> pd.DataFrame:
        """Each survey beside the model. A residual is observed minus modelled, in SEs."""
        return self._frame(self._surveys())

    @cached_property
    def _posteriors(self) -> dict[int, Posterior]:
        """The posterior that the advice last sampled, by its seed, which further advice reuses."""
        return {}

    def _surveys(self) -> Table:
        case, values = case_of(self), self._solution.report.values
        surveys, term = case.scenario.surveys, case.model.survey_term
        errors, fitted = [survey.sd for survey in surveys], slice(len(surveys))
        if "survey_scale" in values:
            errors = (values["survey_scale"][fitted] * errors).tolist()
        return {
            "survey": [survey.label for survey in surveys],
            "year": [survey.year for survey in surveys],
            "observed": case.inputs["surveys"][fitted],
            "se": errors,
            "modelled": term.value_of("pups", values, case.inputs)[fitted],
            "residual": values["survey_residuals"][fitted],
        }

    def _tables(self) -> dict[str, Table]:
        tables = super()._tables()
        components = tables.pop("components")
        return tables | {"surveys": self._surveys(), "components": components}

    def _json(self) -> dict[str, Any]:
        horizon = case_of(self).scenario.timeline.horizon
        return super()._json() | {"horizon": horizon, "surveys": records(self._surveys())}

    def _sections(self) -> list[Section]:
        return [
            status_section(self._solution),
            parameters_section(self._solution),
            stock_section(case_of(self), self._solution),
            surveys_section(self._surveys()),
            notes_section(self.notes),
        ]


def case_of(fit: object) -> StockCase:
    """Return the case of a stock's fit, or refuse anything else."""
    case = solution_of(fit).case
    if not isinstance(fit, Fit):
        raise InputError(
            f"This needs a stock's fit, from sealjax.fit, not one of the model {case.model.name}."
        )
    return stock_case(solution_of(fit))


def stock_case(solution: Solution) -> StockCase:
    """Return the case of a solution that is known to be a stock's."""
    return cast("StockCase", solution.case)
