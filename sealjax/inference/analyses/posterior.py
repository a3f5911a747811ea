"""Posterior sampling, in place of ADMB's -mcmc, and its result."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sealjax.display import Section
from sealjax.engine.backend.batching import Batch, join, run_many
from sealjax.engine.backend.workers import Arrays, Runner
from sealjax.engine.derivatives import reported_scalars
from sealjax.engine.mcmc import sampling
from sealjax.engine.mcmc.whitening import whitening
from sealjax.engine.optimize.convergence import listed
from sealjax.engine.optimize.optimum import Optimum
from sealjax.engine.parameters import Mask
from sealjax.engine.problem import Inputs, Problem
from sealjax.errors import InputError, optional
from sealjax.inference.analyses.analysis import Analysis
from sealjax.inference.analyses.draws_summary import draws_table
from sealjax.inference.analyses.predictive import predictive_tables
from sealjax.inference.batches.draws import Draws
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table, records
from sealjax.settings.values import between, whole_argument

if TYPE_CHECKING:
    import pandas as pd

# Past the first threshold of each pair there is a warning. Past the second, the sample is not to
# be trusted.
_R_HAT = (1.01, 1.05)
_EFFECTIVE_DRAWS = (400, 100)
_DIVERGENT_SHARE = (0.0, 0.01)


def arviz() -> Any:
    """Return the ArviZ module, or say how to install it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        return optional("arviz", "sampling")


class Chains(NamedTuple):
    """The checked settings of a run of the sampler."""

    draws: int
    chains: int
    warmup: int
    seed: int
    target_accept: float


def checked_chains(draws: int, chains: int, warmup: int, seed: int, target_accept: float) -> Chains:
    """Return the arguments of `sealjax.sample` as `Chains`, or refuse one that is out of range."""
    try:
        target = between(0.5, 0.999)(target_accept)
    except ValueError as error:
        raise InputError(f"The target acceptance rate {error}, not {target_accept!r}.") from None
    return Chains(
        whole_argument("The number of draws", draws, 10, 1_000_000),
        whole_argument("The number of chains", chains, 2, 64),
        whole_argument("The warm-up", warmup, 50, 1_000_000),
        whole_argument("The seed", seed, 0, 2**53),
        target,
    )


def _run_chains(
    problem: Problem, optimum: Optimum, inputs: Inputs, plan: Chains, runner: Runner
) -> Arrays:
    if (inputs["lower"] == inputs["upper"]).all():
        raise InputError("Every parameter is fixed, so there is nothing to sample.")
    arviz()
    frame = whitening(problem, optimum, inputs)

    def chain(numbers: range) -> Arrays:
        return sampling.run_chain(
            problem,
            frame,
            inputs,
            np.random.default_rng([numbers.start, plan.seed]),
            warmup=plan.warmup,
            draws=plan.draws,
            target_accept=plan.target_accept,
        )

    record: Arrays = join(replace(runner, block_size=1).map(chain, plan.chains))
    return record


def diagnose(by_chain: Arrays) -> Table:
    """Return R-hat and the effective sample sizes of draws that have a row for each chain."""
    library, chains = arviz(), by_chain.values()
    with np.errstate(all="ignore"):  # A chain that never moved has no variance.
        return {
            "name": tuple(by_chain),
            "r_hat": np.array([library.rhat(draws) for draws in chains]),
            "ess_bulk": np.array([library.ess(draws, method="bulk") for draws in chains]),
            "ess_tail": np.array(
                [library.ess(draws, method="tail", prob=(0.05, 0.95)) for draws in chains]
            ),
        }


def sampler_warnings(diagnostics: Table, diverging: Mask, level: int) -> list[str]:
    """Return the warnings about a sample's `diagnostics` and its `diverging` draws.

    At `level` 0 the thresholds are those for a warning. At level 1 they are those beyond which the
    sample is not to be trusted.
    """
    rows = records(diagnostics)
    apart = [name for name, row in rows.items() if not row["r_hat"] <= _R_HAT[level]]
    few = [
        name
        for name, row in rows.items()
        if not min(row["ess_bulk"], row["ess_tail"]) >= _EFFECTIVE_DRAWS[level]
    ]
    found = [f"The chains disagree on {listed(apart)}. Take more draws."] if apart else []
    found += [f"There are too few effective draws of {listed(few)}. Take more."] if few else []
    if diverging.mean() > _DIVERGENT_SHARE[level]:
        found.append(
            f"{diverging.sum():,} of {diverging.size:,} draws ({100 * diverging.mean():.3g}%) "
            "diverged, so a tail may be missed. Raise the target acceptance rate."
        )
    return found


def run_sampler(
    fit: ModelFit,
    draws: int,
    chains: int,
    warmup: int,
    seed: int,
    target_accept: float,
    runner: Runner,
) -> Posterior:
    """Sample the posterior of a fit by NUTS, as `sealjax.sample` describes."""
    plan = checked_chains(draws, chains, warmup, seed, target_accept)
    chains, seed, solution = plan.chains, plan.seed, solution_of(fit)
    solution.require_convergence("Sampling")
    if not solution.case.model.is_likelihood:
        raise InputError("Sampling needs a likelihood, and least squares on shares is none.")
    problem, inputs = solution.case.model.problem, solution.case.inputs
    record = _run_chains(problem, solution.optimum, inputs, plan, runner)
    points = record.pop("points")

    def report(rows: range) -> Arrays:
        own = points[rows.start : rows.stop]
        return dict(run_many(reported_scalars, problem, own, Batch(inputs)))

    scalars = join(Runner(runner.threads).map(report, len(points)))
    drawn = Draws(solution, points, scalars, np.ones(len(points), bool), [], runner.threads)
    return Posterior(
        fit, drawn, {key: column.reshape(chains, -1) for key, column in record.items()}, seed
    )


class Posterior(Analysis):
    """The result of `sealjax.sample`.

    Attributes
    ----------
    seed : int
        The seed of the chains.
    divergences : int
        The number of draws whose trajectory diverged.
    """

    def __init__(self, fit: ModelFit, draws: Draws, record: Arrays, seed: int) -> None:
        super().__init__(fit)
        self._draws, self._record, self.seed = draws, record, seed
        self._shape = record["diverging"].shape
        self.divergences = int(record["diverging"].sum())

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each draw, chain after chain, and a column for each parameter."""
        columns = self._draws.columns(self._solution.case.model.names)
        return self._frame({"draw": range(self._draws.count), **columns})

    @property
    def parameters(self) -> pd.DataFrame:
        """The posterior mean, SD and 95% interval, beside the fit's estimate and SE."""
        return self._frame(self._draws.parameters)

    @property
    def derived(self) -> pd.DataFrame:
        """The same table as `parameters`, for the derived quantities."""
        return self._frame(self._draws.derived)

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

    def _by_chain(self, names: tuple[str, ...]) -> Arrays:
        return {name: c.reshape(self._shape) for name, c in self._draws.columns(names).items()}

    @cached_property
    def _diagnostics(self) -> Table:
        names = tuple(p.name for p in self._solution.case.parameters if not p.fixed)
        return diagnose(self._by_chain(names))

    @cached_property
    def _predictive(self) -> dict[str, Table]:
        return predictive_tables(self._draws, self.seed)

    def _sampler_warnings(self, level: int) -> list[str]:
        return sampler_warnings(self._diagnostics, self._record["diverging"], level)

    @property
    def trustworthy(self) -> bool:
        """Whether the chains agree, have enough effective draws, and seldom diverged."""
        return not self._sampler_warnings(1)

    def _own_warnings(self) -> list[str]:
        verdict = [] if self.trustworthy else ["This sample is not to be trusted."]
        return [*verdict, *self._sampler_warnings(0), *self._draws.flag_warnings("draws")]

    def _tables(self) -> dict[str, Table]:
        draws, names = self._draws, self._solution.case.model.names
        each = {"draw": range(draws.count), "chain": np.arange(draws.count) // self._shape[1]}
        return {
            **draws.tables(),
            "diagnostics": self._diagnostics,
            "draws": each
            | draws.columns((*names, *self._solution.case.derived))
            | {"diverging": self._record["diverging"].ravel()},
            **self._predictive,
        }

    def _contents(self) -> dict[str, Any]:
        return {
            "chains": self._shape[0],
            "draws": self._shape[1],
            "seed": self.seed,
            "divergences": self.divergences,
            "diagnostics": records(self._diagnostics),
            **self._draws.summary(),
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
