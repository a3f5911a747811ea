"""Refit without each datum in turn, and see how well the rest predict it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sealjax.display import Section, figure
from sealjax.engine.delta import Linearised, linearise
from sealjax.engine.parameters import Floats
from sealjax.errors import InputError
from sealjax.inference.analyses.refits import Refits
from sealjax.inference.case import Case
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table, rows_of
from sealjax.inference.solution import Solution
from sealjax.inference.terms.observations import Observations

# A step of this many standard errors gives the derivative of a term's mean to about eight digits.
_STEP_IN_SES = 1e-4


def run_leave_one_out(fit: ModelFit) -> LeaveOneOut:
    """Leave out each row of each term whose rows can be left out."""
    solution = solution_of(fit)
    case = solution.case
    case.require_terms("Leaving out data")
    tables = [own for own in case.observations if own.omit_keys]
    if sum(len(own.rows) for own in tables) < 2:
        raise InputError(f"Leaving out a {tables[0].heading} takes at least two.")
    solution.require_convergence("Leaving out data")
    fits, predictions = {}, []
    for own in (own for own in tables if len(own.rows) > 1 or own.may_be_empty):
        for row, label, key in zip(own.rows, own.labels, own.omit_keys or (), strict=True):
            name = label if own is tables[0] else f"{own.noun} {label}"
            fits[name] = fit.refit({key: True})
            predictions.append(_prediction(case, own, row, solution_of(fits[name])))
    columns = np.transpose(predictions)
    return LeaveOneOut(
        fit, fits, dict(zip(("observed", "predicted", "residual"), columns, strict=True))
    )


def _prediction(case: Case, own: Observations, row: int, without: Solution) -> tuple[float, ...]:
    """Return a row's observed value, its prediction, and their difference in joint SEs.

    The prediction runs the whole case at the estimates of the fit `without` the row. For a row of
    several numbers, only the root mean square of their standardised differences is returned.
    """
    report = linearise(case.model.problem, without.optimum, case.inputs)
    report = replace(report, parameter_covariance=without.report.parameter_covariance)
    used = np.atleast_1d(own.used)[row]

    def described(values: Any) -> dict[str, Floats]:
        table = own.term.describe(case.states(values), case.inputs)
        return {key: np.atleast_1d(column)[row][used] for key, column in table.items()}

    here, se = described(report.values), np.nan
    if without.sound:
        se = _mean_se(report, lambda values: described(values)["modelled"])
    with np.errstate(divide="ignore", invalid="ignore"):
        misses = here["residual"] / np.hypot(1, np.where(se == 0, 0, se / here["sd"]))
    if misses.size > 1:
        return np.nan, np.nan, float(np.sqrt(np.mean(misses**2)))
    return here["observed"].item(), here["modelled"].item(), misses.item()


def _mean_se(report: Linearised, mean: Any) -> Any:
    """Return the standard error of `mean(values)`, by the delta method."""
    report = report.with_effects()
    values, covariance = report.values, report.parameter_covariance
    moving = [name for name in report.derivatives if np.asarray(values[name]).dtype == float]
    free = np.flatnonzero(covariance.diagonal() > 0)
    gradient = np.zeros((len(free), *mean(values).shape))
    for row, at in enumerate(free):
        step = _STEP_IN_SES * np.sqrt(covariance[at, at])
        below, above = (
            mean(values | {n: values[n] + side * report.derivatives[n][at] for n in moving})
            for side in (-step, step)
        )
        gradient[row] = (above - below) / (2 * step)
    variance = np.einsum("i...,ij,j...->...", gradient, covariance[free][:, free], gradient)
    return np.sqrt(np.maximum(variance, 0))


class LeaveOneOut(Refits):
    """The result of `sealjax.leave_one_out`.

    Attributes
    ----------
    fits : dict
        Each refit, under the label of the survey or other datum that it leaves out.
    """

    def __init__(self, fit: ModelFit, fits: dict[str, Any], predictions: Table) -> None:
        super().__init__(fit, fits)
        self._predictions = predictions

    @property
    def _index(self) -> str:
        return self._solution.case.observations[0].heading

    @property
    def _noun(self) -> str:
        """The word for what is left out, which is general if that is of several kinds."""
        nouns = {own.heading for own in self._solution.case.observations if own.omit_keys}
        return nouns.pop() if len(nouns) == 1 else "observation"

    def _year_of(self, key: Any) -> int:
        return self._solution.case.now

    def _tables(self) -> dict[str, Table]:
        main = self._solution.case.main_result
        change = {f"{main}_change": self._change(main)}
        return {"left_out": self._common() | change | self._predictions}

    def _contents(self) -> dict[str, Any]:
        return {"left_out": rows_of(self._tables()["left_out"])}

    def _body(self) -> list[Section]:
        case, table, noun = self._solution.case, self._predictions, self._noun
        more = {key.capitalize(): [*map(figure, table[key])] for key in ("observed", "predicted")}
        more["Miss"] = [f"{miss:+.2f}" for miss in table["residual"]]
        caption = f"Miss is the {noun} less its prediction from the others, in their joint SE."
        if case.series:
            caption = f"{case.label(case.main_result)} is for {case.years[case.now]}. {caption}"
        if np.isnan(table["observed"]).any():
            caption += " For a row of several numbers, it is their root mean square."
        return [self._section(f"One {noun} left out", "Without", more, caption)]
