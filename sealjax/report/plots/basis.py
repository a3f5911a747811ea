"""The numbers that a figure of the data or the series rests on: a fit's, or a posterior's."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.analyses.predictive import DATA, yearly_statistics
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table
from sealjax.inference.terms.observations import Observations
from sealjax.report.plots.canvas import Plot, canvas
from sealjax.report.plots.curves import Curve
from sealjax.report.warnings import heading_warnings, subject_of

if TYPE_CHECKING:
    import pandas as pd


class FitBasis:
    """A fit's estimates. A state that only a term reads has no interval."""

    def __init__(self, result: Any) -> None:
        self.result = result
        self.solution = solution_of(self.fit)
        self.case = self.solution.case

    @property
    def fit(self) -> Any:
        """The fit itself, or the one that was sampled."""
        return self.result

    @property
    def label(self) -> str:
        """The name of the model's line in a legend."""
        return "Quick look" if self.case.model.joint_mode else "Model"

    def canvas(self, title: str, height: float, note: str = "") -> Plot:
        """Return an empty figure that says what it rests on, with a `note` after that."""
        return canvas(title, subject_of(self.result) + note, heading_warnings(self.result), height)

    def trajectory(self, others: Sequence[str] = ()) -> pd.DataFrame:
        """Return the main series and these `others`, with the columns of a fit's trajectory."""
        table: pd.DataFrame = self.fit.trajectory
        return table

    def curve(self, others: Sequence[str] = ()) -> Curve:
        """Return the `trajectory` as a line with its band."""
        return Curve(self.label, self.trajectory(others), band=True, band_label="95% interval")

    def derived(self, name: str) -> float:
        """Return the value of a derived quantity."""
        return float(self.fit.derived["estimate"][name])

    def yearly(self, name: str) -> Table:
        """Return a yearly state's "mean", and its "lower" and "upper" ends if they are known."""
        return {"mean": self.solution.states[name][: len(self.case.years)]}

    def beside(self, data: Observations) -> Table:
        """Return each of the `data` as "observed", with its "modelled" value and "residual"."""
        return data.table(self.solution.states)


class PosteriorBasis(FitBasis):
    """A posterior's means and intervals."""

    @property
    def fit(self) -> Any:
        """The fit that was sampled."""
        return self.result.fit

    @property
    def label(self) -> str:
        """The name of the model's line in a legend."""
        return "Posterior mean"

    def trajectory(self, others: Sequence[str] = ()) -> pd.DataFrame:
        """Return the main series and these `others`, with the columns of a fit's trajectory."""
        table: pd.DataFrame = self.result.trajectory
        found = yearly_statistics(self.result._draws, others) if others else {}
        columns = {f"{name}_{key}": own[key] for name, own in found.items() for key in own}
        table = table.assign(**columns)
        return table.assign(**{name: table[f"{name}_mean"] for name in (*self.case.series, *found)})

    def derived(self, name: str) -> float:
        """Return the posterior mean of a derived quantity."""
        return float(self.result.derived["mean"][name])

    def yearly(self, name: str) -> Table:
        """Return a yearly state's "mean", and its "lower" and "upper" ends."""
        return yearly_statistics(self.result._draws, [name])[name]

    def beside(self, data: Observations) -> Table:
        """Return the rows of the posterior's predictive table that are of these `data`."""
        table = self.result._predictive[DATA]
        own = np.array(table["data"]) == data.term.name
        return {key: np.asarray(column)[own] for key, column in table.items()}


def basis_of(result: ModelFit | Posterior) -> FitBasis:
    """Return the numbers of a fit or of a posterior, in one form."""
    return (PosteriorBasis if isinstance(result, Posterior) else FitBasis)(result)
