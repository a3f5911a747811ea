"""The fit of a user's own model, as users see it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.display import Section
from sealjax.engine.backend.batching import Batch, join, run, run_many
from sealjax.engine.backend.workers import Arrays, Runner
from sealjax.engine.delta import LEVEL
from sealjax.engine.derivatives import reported
from sealjax.engine.optimize.convergence import ESTIMATED
from sealjax.engine.optimize.optimum import on_bounds
from sealjax.engine.parameters import Floats
from sealjax.engine.tracing.text_data import TextFactor
from sealjax.engine.tracing.user_data import forms_of
from sealjax.errors import InputError
from sealjax.inference.analyses.posterior_run import Chains, run_sampler
from sealjax.inference.analyses.profile import run_profile
from sealjax.inference.batches.replicates import fit_replicates
from sealjax.inference.fit import ModelFit
from sealjax.inference.output import Table, frame, records
from sealjax.inference.own.data_sets import checked_data_sets
from sealjax.inference.own.quantities import Quantities
from sealjax.inference.summary import estimates_section, notes_section, status_section
from sealjax.settings.changes import Settings
from sealjax.settings.parameter_keys import parameter_key

if TYPE_CHECKING:
    import pandas as pd


class ObjectiveFit(ModelFit):
    """The fit of a model of your own. An element of an array is named as in ``"u[3]"``, from 0.

    The functions of `sealjax`, such as `sealjax.sweep` and `sealjax.jitter`, take it too.
    """

    @property
    def reported(self) -> pd.DataFrame:
        """Each number in the random effects, and in the report or the states."""
        return self._frame(self._reported())

    @property
    def levels(self) -> dict[str, list[str]]:
        """The levels of each column of text in the data, in the order of their codes from 0."""
        forms = forms_of(self._solution.case.resolver.data).items()
        return {name: list(form.levels) for name, form in forms if isinstance(form, TextFactor)}

    def estimate(self, name: str) -> Any:  # type: ignore[override]
        """Return the estimate of a parameter, a random effect or a reported quantity.

        Parameters
        ----------
        name : str
            Such as ``"u"``, or ``"u[3]"`` for one element.

        Returns
        -------
        float or ndarray
            In the quantity's own shape.
        """
        return self._shaped(name, "estimate")

    def se(self, name: str) -> Any:
        """Return a standard error, by the delta method.

        Parameters
        ----------
        name : str
            As for `estimate`.

        Returns
        -------
        float or ndarray
            In the quantity's own shape. It is NaN if the fit did not converge.
        """
        return self._shaped(name, "se")

    def covariance(self, *names: str) -> pd.DataFrame:
        """Return the covariance of quantities, by the delta method.

        Parameters
        ----------
        *names : str
            As for `estimate`. By default, the parameters that are not random.

        Returns
        -------
        DataFrame
            A row and a column for each number in them.
        """
        return super().covariance(*names)

    def profile(self, name: str, level: float = LEVEL) -> pd.DataFrame:
        """Profile the likelihood of one number.

        Parameters
        ----------
        name : str
            A parameter or a reported number.
        level : float, default 0.95
            The confidence level of the interval.

        Returns
        -------
        DataFrame
            The curve. Its ``attrs`` hold the interval's ``lower`` and ``upper`` ends, which are NaN
            where there is none, and the ``warnings``.
        """
        if not (elements := self._elements((name,))):
            raise InputError(f"{name} is empty, so it has no profile.")
        label, *others = elements
        if others:
            raise InputError(f"A profile is of one number, such as {label}.")
        found = run_profile(self, label, None, level)
        points = found._tables()["profile"]
        table = {
            label: points["value"],
            **{k: points[k] for k in ("objective", "rise", "converged")},
        }
        return frame(table, lower=found.lower, upper=found.upper, warnings=found.warnings)

    def refit(  # type: ignore[override]
        self, data: Any = None, *, settings: Settings | None = None, solver: str | None = None
    ) -> Any:
        """Fit again with other settings, or fit many data sets at once.

        Parameters
        ----------
        data : dict, optional
            Each array replaces the fit's data of that name, and has a row for each data set. A
            dictionary of settings is taken here too.
        settings : dict, optional
            They go over the present ones, as in ``{"fix.a": 1}``.
        solver : str, optional
            The solver of a refit with other settings. By default, the quickest that suits.

        Returns
        -------
        ObjectiveFit or DataFrame
            For settings, a new fit. For data sets, a table with a row for each: one that did not
            converge is marked, and its numbers are NaN.
        """
        if data is None or self._are_settings(data):
            return super().refit({**(data or {}), **(settings or {})}, solver=solver)
        fit = super().refit(settings, solver=solver) if settings else self
        return fit._frame(fit._data_sets(data))

    def sample(
        self,
        draws: int | None = None,
        seed: int = 1,
        *,
        chains: int = 4,
        warmup: int = 500,
        target_accept: float = 0.9,
    ) -> pd.DataFrame:
        """Sample exp(-objective) by NUTS, with the random effects.

        Parameters
        ----------
        draws : int, optional
            The draws from each chain, after its warm-up. By default there are at least 1,000, and
            the chains go on until they have mixed, as in `sealjax.sample`.
        seed : int, default 1
            The same seed gives the same draws.
        chains : int, default 4
            The number of chains.
        warmup : int, default 500
            The steps that tune each chain.
        target_accept : float, default 0.9
            A higher rate takes shorter steps, and diverges less.

        Returns
        -------
        DataFrame
            A row a draw, and a column for each number. A poor sample also raises a Python warning.
        """
        plan = Chains(draws, chains, warmup, seed, target_accept, least_draws=1000)
        posterior = run_sampler(self, plan, Runner())
        for warning in (own := posterior._sampler_warnings(0)):
            warnings.warn(warning, stacklevel=2)
        table = posterior._tables()["draws"]
        first = {key: table[key] for key in ("draw", "chain", "diverging")}
        numbers = self._numbers(posterior._draws.points, Batch(self._solution.case.inputs))
        return frame(first | numbers, warnings=self.warnings + own)

    @cached_property
    def _quantities(self) -> Quantities:
        return Quantities(self._solution)

    def _elements(self, quantities: tuple[str, ...]) -> tuple[str, ...]:
        found = [label for name in quantities for label in self._quantities.elements(name)]
        return tuple(found if quantities else self._parameters()["name"])

    def _shaped(self, name: str, column: str) -> Any:
        numbers = self._quantities.column(name, column)
        shape = np.shape(self._solution.states.get(name, 0))
        return numbers.reshape(shape) if shape else float(numbers[0])

    def _parameters(self) -> Table:
        solution, model = self._solution, self._solution.case.model
        table = {k: v for k, v in solution.parameters.items() if not k.startswith("prior_")}
        # The fixed effects that REML integrates out are still parameters to the user.
        if not (names := model.reml_levels):
            return table
        integrated = solution.estimates(names) | {"status": [ESTIMATED] * len(names)}
        return {key: [*integrated[key], *column] for key, column in table.items()}

    def _reported(self) -> Table:
        return self._quantities.table(self._quantities.reported)

    def _are_settings(self, data: Any) -> bool:
        def is_setting(key: str) -> bool:
            own = key.partition(".")[0] in ("data", "omit") or parameter_key(key)[0]
            return bool(own) and key not in self._solution.case.resolver.data

        return isinstance(data, Mapping) and any(is_setting(str(key)) for key in data)

    def _numbers(self, points: Floats, batch: Batch) -> Table:
        """Return every labelled number at each of many points."""
        problem = self._solution.case.model.problem
        # A block of fits with many effects each would not fit in the processor's cache.
        singly = problem.has_many_effects(batch.shared)
        report = (run if singly else run_many)(
            reported, problem, points, replace(batch, singly=singly)
        )
        report.update(zip(problem.names, problem.to_natural(points, batch.shared).T, strict=True))
        return {
            label: column
            for name in (*problem.names, *self._quantities.reported)
            for label, column in zip(
                self._quantities.labels(name), report[name].reshape(len(points), -1).T, strict=True
            )
        }

    def _data_sets(self, data: Any) -> Table:
        solution, case = self._solution, self._solution.case
        whole, constants = checked_data_sets(solution, data)
        solution.require_convergence("A batch of refits")

        def work(rows: range) -> Arrays:
            batch = whole.take(slice(rows.start, rows.stop))
            fits = fit_replicates(solution, batch, len(rows), afresh=True)
            return {"points": fits.points, "objective": fits.objective, "converged": fits.converged}

        runner = Runner().for_replicates(case.model.problem, case.inputs)
        fits = join(runner.map(work, len(constants)))
        numbers = {"objective": fits["objective"] + constants} | self._numbers(
            fits["points"], whole
        )
        return {
            "data set": range(len(constants)),
            "converged": fits["converged"],
            "on_bound": on_bounds(case.model.problem, fits["points"], case.inputs).any(axis=1),
            **{key: np.where(fits["converged"], column, np.nan) for key, column in numbers.items()},
        }

    def _tables(self) -> dict[str, Table]:
        return {"parameters": self._parameters(), "reported": self._reported()} | super()._tables()

    def _json(self) -> dict[str, Any]:
        return super()._json() | {"reported": records(self._reported())}

    def _sections(self) -> list[Section]:
        values = self._solution.report.values
        single_numbers_first = sorted(self._quantities.reported, key=lambda n: values[n].ndim > 0)
        return [
            status_section(self._solution),
            estimates_section("Parameter", self._parameters()),
            estimates_section("Reported", self._quantities.table(single_numbers_first)),
            notes_section(self.notes),
        ]
