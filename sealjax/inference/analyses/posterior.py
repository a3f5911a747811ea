"""A sample from a posterior, and the checks on it."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sealjax.display import Section
from sealjax.engine.backend.workers import Arrays
from sealjax.engine.mcmc.diagnostics import mixing
from sealjax.engine.mcmc.sampling import Tuning
from sealjax.engine.optimize.convergence import listed
from sealjax.engine.parameters import Mask
from sealjax.engine.problem import EFFECTS
from sealjax.errors import optional
from sealjax.inference.analyses.analysis import Analysis
from sealjax.inference.analyses.draws_summary import draws_table
from sealjax.inference.analyses.predictive import predictive_tables
from sealjax.inference.batches.draws import Draws
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table, records
from sealjax.inference.solution import Solution

if TYPE_CHECKING:
    import pandas as pd

# Past the first threshold of each pair there is a warning. Past the second, the sample is not to
# be trusted.
R_HAT = (1.01, 1.05)
EFFECTIVE_DRAWS = (400, 100)
DIVERGENT_SHARE = (0.0, 0.01)
_WORST_EFFECT = "the worst year effect"


def arviz() -> Any:
    """Return the ArviZ module, or say how to install it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        return optional("arviz", "sampling")


class RunDetails(NamedTuple):
    """How a posterior was sampled. A file from an earlier release has none of this.

    `gradients` counts those of the warm-up too. `limit` names the limit that ended the run before
    its chains had mixed, and is empty if none did. `tuning` is what a later run may start from.
    """

    gradients: int
    warm_start: bool
    limit: str
    tuning: Tuning


def sampled_solution(fit: ModelFit) -> Solution:
    """Return the solution of a `fit`, with the case whose posterior is sampled."""
    solution = solution_of(fit)
    case = solution.case.sampled
    return solution if case is solution.case else replace(solution, case=case)


def diagnose(by_chain: Arrays) -> Table:
    """Return R-hat and the effective sample sizes of draws that have a row for each chain."""
    r_hat, bulk, tail = np.reshape([mixing(draws) for draws in by_chain.values()], (-1, 3)).T
    return {"name": tuple(by_chain), "r_hat": r_hat, "ess_bulk": bulk, "ess_tail": tail}


def sampler_warnings(diagnostics: Table, diverging: Mask, level: int) -> list[str]:
    """Return the warnings about a sample's `diagnostics` and its `diverging` draws.

    At `level` 0 the thresholds are those for a warning. At level 1 they are those beyond which the
    sample is not to be trusted.
    """
    rows = records(diagnostics)
    apart = [name for name, row in rows.items() if not row["r_hat"] <= R_HAT[level]]
    few = [
        name
        for name, row in rows.items()
        if not min(row["ess_bulk"], row["ess_tail"]) >= EFFECTIVE_DRAWS[level]
    ]
    found = [f"The chains disagree on {listed(apart)}. Take more draws."] if apart else []
    found += [f"There are too few effective draws of {listed(few)}. Take more."] if few else []
    if diverging.mean() > DIVERGENT_SHARE[level]:
        found.append(
            f"{diverging.sum():,} of {diverging.size:,} draws ({100 * diverging.mean():.3g}%) "
            "diverged, so a tail may be missed. Raise the target acceptance rate."
        )
    return found


class Posterior(Analysis):
    """The result of `sealjax.sample`.

    Attributes
    ----------
    seed : int
        The seed of the chains.
    divergences : int
        The number of draws whose trajectory diverged.
    """

    def __init__(
        self, fit: ModelFit, draws: Draws, record: Arrays, seed: int, run: RunDetails | None = None
    ) -> None:
        super().__init__(fit)
        self._draws, self._record, self.seed, self._run = draws, record, seed, run
        self._shape = record["diverging"].shape
        self.divergences = int(record["diverging"].sum())

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each draw, chain after chain, and a column for each parameter."""
        columns = self._draws.columns(self._solution.case.model.names)
        return self._frame({"draw": range(self._draws.count), **columns})

    @property
    def parameters(self) -> pd.DataFrame:
        """The posterior mean, SD and 95% interval, beside the fit's estimate and SE.

        If the fit is a quick look, those two are ``quick_look_estimate`` and ``quick_look_se``.
        """
        return self._frame(self._beside_fit["parameters"])

    @property
    def derived(self) -> pd.DataFrame:
        """The same table as `parameters`, for the derived quantities."""
        return self._frame(self._beside_fit["derived"])

    @property
    def trajectory(self) -> pd.DataFrame:
        """A row for each year. Each series has NAME_mean, NAME_sd, NAME_lower and NAME_upper."""
        return self._frame(self._draws.trajectory)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Rank-normalised R-hat, and the effective sample size of the bulk and the tails."""
        return self._frame(self._diagnostics)

    def to_arviz(self) -> Any:
        """Return the draws in ArviZ's form, for its plots and files.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The parameters, the derived quantities and the sampler's statistics. The type is the one
            that the installed ArviZ uses.
        """
        library = arviz()
        names = (*self._solution.case.model.names, *self._solution.case.derived)
        groups = {"posterior": self._by_chain(names), "sample_stats": self._record}
        old = library.__version__.startswith("0.")
        data = library.from_dict(**groups) if old else library.from_dict(groups)
        data.posterior.attrs["warnings"] = "\n".join(self.warnings)
        return data

    @property
    def _beside_fit(self) -> dict[str, Table]:
        """The tables that have the fit's columns, which must not pass for the posterior's."""
        tables = {"parameters": self._draws.parameters, "derived": self._draws.derived}
        if not self._solution.case.model.joint_mode:
            return tables
        names = {"estimate": "quick_look_estimate", "se": "quick_look_se"}
        return {
            title: {names.get(key, key): column for key, column in table.items()}
            for title, table in tables.items()
        }

    def _by_chain(self, names: tuple[str, ...]) -> Arrays:
        return {name: c.reshape(self._shape) for name, c in self._draws.columns(names).items()}

    @cached_property
    def _parameter_diagnostics(self) -> Table:
        names = tuple(p.name for p in self._draws.solution.case.parameters if not p.fixed)
        return diagnose(self._by_chain(names))

    @cached_property
    def _predictive(self) -> dict[str, Table]:
        return predictive_tables(self._draws, self.seed)

    @cached_property
    def _diagnostics(self) -> Table:
        """Those of the parameters and, if the fit is only a quick look, of the states too."""
        case, table = self._draws.solution.case, self._parameter_diagnostics
        if not case.model.joint_mode:
            return table
        year, states = case.years[case.now], self._draws.in_year(case.now).items()
        dated = diagnose({f"{name}[{year}]": x.reshape(self._shape) for name, x in states})
        columns = self._draws.points[:, len(case.parameters) :].T[: len(case.inputs[EFFECTS])]
        each = np.array([mixing(column.reshape(self._shape)) for column in columns])
        worst = _WORST_EFFECT, each[:, 0].max(), *each[:, 1:].min(axis=0)
        rows = {key: [*table[key], *dated[key], x] for key, x in zip(table, worst, strict=True)}
        return {key: tuple(x) if key == "name" else np.array(x) for key, x in rows.items()}

    def _sampler_warnings(self, level: int) -> list[str]:
        return sampler_warnings(self._diagnostics, self._record["diverging"], level)

    @property
    def trustworthy(self) -> bool:
        """Whether the chains agree, have enough effective draws, and seldom diverged."""
        return not self._sampler_warnings(1)

    def _own_warnings(self) -> list[str]:
        verdict = [] if self.trustworthy else ["This sample is not to be trusted."]
        if self._run and self._run.limit:
            verdict.append(f"Sampling stopped at its limit of {self._run.limit}.")
        return [*verdict, *self._sampler_warnings(0), *self._draws.flag_warnings("draws")]

    def _tables(self) -> dict[str, Table]:
        draws, names = self._draws, self._solution.case.model.names
        each = {"draw": range(draws.count), "chain": np.arange(draws.count) // self._shape[1]}
        return {
            **draws.tables(),
            **self._beside_fit,
            "diagnostics": self._diagnostics,
            "draws": each
            | draws.columns((*names, *self._solution.case.derived))
            | {"diverging": self._record["diverging"].ravel()},
            **self._predictive,
        }

    def _contents(self) -> dict[str, Any]:
        run = self._run
        return {
            "chains": self._shape[0],
            "draws": self._shape[1],
            "seed": self.seed,
            "divergences": self.divergences,
            **({"gradients": run.gradients, "warm_start": run.warm_start} if run else {}),
            "diagnostics": records(self._diagnostics),
            **self._draws.summary(),
            **{title: records(table) for title, table in self._beside_fit.items()},
        }

    def _body(self) -> list[Section]:
        chains, draws = self._shape
        title = (
            f"Posterior: {chains} chains of {draws:,} draws, "
            f"{self.divergences:,} divergent, seed {self.seed}"
        )
        rows = [
            [name, f"{row['r_hat']:.3f}", f"{row['ess_bulk']:,.0f}", f"{row['ess_tail']:,.0f}"]
            for name, row in records(self._diagnostics).items()
        ]
        return [
            replace(
                draws_table(self._draws, "Posterior"), title=title, warnings=self._own_warnings()
            ),
            Section(header=("", "R-hat", "Effective draws", "In the tails"), rows=rows),
        ]
