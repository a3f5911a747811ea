"""The fit of any model, as users see it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self, cast

from sealjax.display import Section
from sealjax.errors import InputError
from sealjax.inference.aic import aic
from sealjax.inference.bias import bias_corrected_table
from sealjax.inference.output import Table, frame, records
from sealjax.inference.result import BaseResult
from sealjax.inference.simulation.data_sets import DataSets, simulate
from sealjax.inference.solution import Solution, solve
from sealjax.inference.summary import estimates_section, notes_section, status_section
from sealjax.settings.changes import Settings

if TYPE_CHECKING:
    import pandas as pd


class ModelFit(BaseResult):
    """The fit of a model. Every analysis takes one, whatever the model is."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution

    @property
    def model(self) -> str:
        """The model's name."""
        return self._solution.case.model.name

    @property
    def settings(self) -> dict[str, Any]:
        """The settings in force: the defaults, with the caller's over them."""
        return dict(self._solution.case.settings)

    @property
    def solver(self) -> str:
        """The solver that ran."""
        return self._solution.solver

    @property
    def start(self) -> str:
        """The start that led to this optimum: 'warm', 'given', 'moved', 'eased' or 'automatic'."""
        return self._solution.start

    @property
    def converged(self) -> bool:
        """Whether the solver reached a minimum at which the data determine every parameter."""
        return self._solution.optimum.converged

    @property
    def trustworthy(self) -> bool:
        """Whether the numbers can be used."""
        return self._solution.sound

    @property
    def objective(self) -> float:
        """The negative log-likelihood with the priors, at the estimates."""
        return self._solution.objective

    @property
    def aic(self) -> float:
        """Twice the objective, plus twice the number of parameters that were estimated.

        It is NaN if the fit failed, has priors, or has an objective that is not a whole likelihood.
        """
        return aic(self._solution)

    @property
    def warnings(self) -> list[str]:
        """All that a reader must be told about the fit, the most serious first."""
        return [warning.message for warning in self._solution.warnings]

    @property
    def flags(self) -> list[str]:
        """A code for each warning, for programs to test."""
        return [warning.code for warning in self._solution.warnings]

    @property
    def notes(self) -> list[str]:
        """The files, data and settings that were left out, and what was assumed."""
        return self._solution.case.notes

    @property
    def parameters(self) -> pd.DataFrame:
        """Each parameter that is not random, with its SE, interval and status."""
        return self._frame(self._parameters())

    @property
    def derived(self) -> pd.DataFrame:
        """The single numbers that the model works out, each with its SE and interval."""
        return self._frame(self._derived())

    @property
    def trajectory(self) -> pd.DataFrame:
        """A row for each year. Each series has NAME, NAME_se, NAME_lower and NAME_upper."""
        return self._frame(self._solution.trajectory)

    @property
    def components(self) -> pd.DataFrame:
        """The objective, term by term."""
        return self._frame(self._solution.components)

    def estimate(self, *quantities: str) -> pd.DataFrame:
        """Return quantities with their standard errors and 95% intervals.

        Parameters
        ----------
        *quantities : str
            Such as ``"K"``, ``"D"`` or ``"total[2005]"``. By default, the parameters.

        Returns
        -------
        DataFrame
            A row a quantity, with the columns ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        return self._frame(self._solution.estimates(self._elements(quantities)))

    def covariance(self, *quantities: str) -> pd.DataFrame:
        """Return the covariance of quantities, by the delta method.

        Parameters
        ----------
        *quantities : str
            Named as for `estimate`. By default, the parameters.

        Returns
        -------
        DataFrame
            A row and a column for each. They are NaN if the fit did not converge.
        """
        names = self._elements(quantities)
        matrix = self._solution.covariance(names)
        table = self._frame({"name": names, **{str(at): row for at, row in enumerate(matrix)}})
        table.columns = table.index
        return table

    def bias_corrected(self, *quantities: str) -> pd.DataFrame:
        """Return the means of quantities over the random effects, by the epsilon method.

        An ordinary estimate is computed at the effects' mode. It is biased if the quantity is not
        linear in them, as a total of exponentials is.

        Parameters
        ----------
        *quantities : str
            Named as for `estimate`. By default, the single numbers that the model works out.

        Returns
        -------
        DataFrame
            A row a number, with the corrected ``estimate``, the ``uncorrected`` one, and the
            latter's ``se``.
        """
        names = self._elements(quantities) if quantities else self._worked_out()
        return self._frame(bias_corrected_table(self._solution, names))

    def refit(self, settings: Settings | None = None, *, solver: str | None = None) -> Self:
        """Fit again with other settings, starting from the present estimates.

        Parameters
        ----------
        settings : dict, optional
            They go over the present ones. A value of None removes a setting or a group of them.
        solver : {"least-squares", "newton", "quasi-newton"}, optional
            By default, the quickest that suits the model.

        Returns
        -------
        fit
            A new fit of the same kind. It equals a fresh fit with the same settings.
        """
        case = self._solution.case.changed(settings)
        return cast("Self", case.fit(solve(case, solver, self._solution)))

    def simulate(self, n: int = 1, seed: int = 1, *, effects: str = "new") -> DataSets:
        """Simulate data sets from the model, with the estimates as its parameters.

        Parameters
        ----------
        n : int, default 1
            The number of data sets.
        seed : int, default 1
            The same seed gives the same data sets, however many there are.
        effects : {"new", "estimated"}, default "new"
            Whether each data set has new random effects from their density, or the fit's own.

        Returns
        -------
        dict of ndarray
            The data by name, with a row for each data set. For a model of your own, ``refit`` takes
            it. Its attribute ``truth`` has the effects and states behind each data set.
        """
        return simulate(self._solution, n, seed, effects)

    def _elements(self, quantities: tuple[str, ...]) -> tuple[str, ...]:
        """Return the quantities, with each array parameter in place of its name."""
        model = self._solution.case.model
        arrays = {p.name: p.labels for p in model.parameters if p.shape}
        found = tuple(one for name in quantities for one in arrays.get(name, [name]))
        return found if quantities else model.names

    def _parameters(self) -> Table:
        return self._solution.parameters

    def _derived(self) -> Table:
        return self._solution.estimates(self._worked_out())

    def _worked_out(self) -> tuple[str, ...]:
        """Return the derived quantities, without REML's fixed effects, which are parameters."""
        case = self._solution.case
        return tuple(name for name in case.derived if name not in case.model.reml_levels)

    def _tables(self) -> dict[str, Table]:
        solution = self._solution
        tables = {"parameters": self._parameters(), "derived": self._derived()}
        tables |= {"trajectory": solution.trajectory} if solution.case.yearly else {}
        return tables | {"components": solution.components}

    def _json(self) -> dict[str, Any]:
        solution, case = self._solution, self._solution.case
        trajectory = {"year": case.years, **solution.all_series}
        return {
            **case.about,
            "solver": self.solver,
            "quick_look": case.model.joint_mode,
            "start": self.start,
            "converged": self.converged,
            "warnings": self.warnings,
            "flags": self.flags,
            "notes": self.notes,
            "objective": self.objective,
            "aic": self.aic,
            "reml": list(case.model.reml),
            "newton_decrement": solution.optimum.decrement,
            "settings": self.settings,
            "parameters": records(self._parameters()),
            "derived": records(self._derived()),
            "components": dict(zip(*solution.components.values(), strict=True)),
            **({"trajectory": trajectory} if case.yearly else {}),
        }

    def _sections(self) -> list[Section]:
        return [
            status_section(self._solution),
            estimates_section("Parameter", self._parameters()),
            estimates_section("Derived", self._derived()),
            notes_section(self.notes),
        ]

    def _frame(self, table: Table) -> pd.DataFrame:
        return frame(table, converged=self.converged, warnings=self.warnings)


def solution_of(fit: object) -> Solution:
    """Return the solution behind a `fit`, or refuse something that is not a fit."""
    if not isinstance(fit, ModelFit):
        raise InputError(f"This needs the result of sealjax.fit, not {type(fit).__name__}.")
    return fit._solution
