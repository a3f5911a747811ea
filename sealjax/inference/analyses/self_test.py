"""Simulate data from a fit, refit them, and see how well the known truth is recovered."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sealjax.display import Section, figure
from sealjax.engine.backend.batching import join
from sealjax.engine.backend.workers import Arrays, Runner
from sealjax.engine.delta import LEVEL
from sealjax.engine.optimize.batch import fit_batch
from sealjax.engine.optimize.convergence import listed
from sealjax.errors import InputError
from sealjax.inference import resampling
from sealjax.inference.analyses.analysis import Analysis
from sealjax.inference.analyses.bootstrap import checked_size
from sealjax.inference.analyses.bootstrap_draws import BootstrapDraws
from sealjax.inference.batches.fingerprint import fingerprint
from sealjax.inference.batches.new_effects import held_effects, with_new_effects
from sealjax.inference.batches.replicates import Guesses, fit_replicates
from sealjax.inference.batches.reports import reports
from sealjax.inference.batches.sources import (
    checked_distribution,
    chosen_sources,
    refuse_data_that_feed_the_model,
)
from sealjax.inference.batches.spread import statistics
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table, records
from sealjax.inference.resampling import PRIORS, Plan
from sealjax.inference.search import misled
from sealjax.inference.simulation.simulation import Simulation
from sealjax.inference.solution import Solution

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_SIMULATIONS = 1000
# With random effects, each simulation also has these two results.
_TRUTH, _ALARMED = "true results", "true alarm"


def run_self_test(
    fit: ModelFit,
    n: int | None,
    seed: int,
    resample: str | Sequence[str] | None,
    distribution: str | None,
    runner: Runner,
) -> SelfTest:
    """Simulate data from a fit and refit them, as `sealjax.self_test` describes."""
    solution = solution_of(fit)
    count, seed = checked_size(n, seed, DEFAULT_SIMULATIONS)
    case, problem = solution.case, solution.case.model.problem
    case.require_terms("A self-test")
    case.require_results("A self-test")
    solution.require_convergence("A self-test")
    plan = Plan(seed, checked_distribution(distribution), about_model=True)
    # A prior is a datum too, so its mean is drawn about the truth. If it stayed on the truth, the
    # intervals would cover the truth too often.
    usual = (
        [own.kind for own in case.observations] if problem.random else case.usual_resampling(plan)
    )
    kinds = resample or (*usual, PRIORS)
    sources, absent = chosen_sources(solution, kinds, plan)
    if not sources:
        raise InputError(" ".join(absent))
    refuse_data_that_feed_the_model(solution, sources)
    simulation = None
    if problem.random and not case.model.only_reml:
        simulation, sources = with_new_effects(solution, sources, plan)

    def work(rows: range) -> Arrays:
        truth = _truth(solution, simulation, rows) if simulation else {}
        batch = resampling.batch_of(case.inputs, sources, rows)
        guesses = Guesses(simulation.draw(rows).points) if simulation else None
        points = fit_replicates(solution, batch, len(rows), guesses).points
        optima = fit_batch(problem, points, batch, solution.curvature_guess)
        found = reports(case, optima, case.batched(batch))
        estimates, errors = found.headline(case, case.now)
        # As in a bootstrap, a stock that has run out by the headline year counts as 0.
        for name in case.series:
            at = case.columns.index(name)
            estimates[:, at] = case.zero_when_unknown(found.values[name], found.values)[:, case.now]
        return {
            **{key: column for key, column in found.values.items() if column.ndim == 1},
            "points": np.array([optimum.point for optimum in optima]),
            "converged": truth.pop("usable", True) & np.array([end.converged for end in optima]),
            "estimates": estimates,
            "errors": errors,
            **truth,
        }

    def identity() -> str:
        return fingerprint("self-test", case, seed, resampling.first_draws(sources))

    arrays = join(runner.suited_to(problem).map(work, count, identity))
    points, converged = arrays["points"], arrays["converged"]
    notes = (absent if resample else []) + held_effects(simulation, solution)
    return SelfTest(
        fit, BootstrapDraws(solution, points, arrays, converged, sources, None, notes, seed)
    )


def _truth(solution: Solution, simulation: Simulation, rows: range) -> Arrays:
    """Return the true headline results of each simulation, which depend on its own effects."""
    case, drawn = solution.case, simulation.draw(rows)
    each = [simulation.states(point, drawn.batch.row(at)) for at, point in enumerate(drawn.points)]
    values = {name: np.array([states[name] for states in each]) for name in each[0]}
    columns = (
        case.zero_when_unknown(values[name], values)[:, case.now]
        if name in case.series
        else values[name]
        for name in case.columns
    )
    alarmed = np.broadcast_to(misled(case.model, values), len(rows))
    return {_TRUTH: np.column_stack(list(columns)), _ALARMED: alarmed, "usable": drawn.usable}


class SelfTest(Analysis):
    """The result of `sealjax.self_test`. Its `table` has each quantity's bias and coverage.

    Attributes
    ----------
    simulations : int
        The number of data sets that were simulated.
    failed : int
        The number whose fit did not converge.
    """

    def __init__(self, fit: ModelFit, sample: BootstrapDraws) -> None:
        super().__init__(fit)
        self._sample = sample
        self.simulations, self.failed = sample.count, sample.failed

    @property
    def trustworthy(self) -> bool:
        """Whether few enough simulations failed for the statistics to be trusted."""
        return self._sample.trustworthy

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each simulation. The row of one that failed is NaN."""
        return self._frame(self._tables()["simulations"])

    @cached_property
    def _recovery(self) -> Table:
        sample, solution = self._sample, self._solution
        truth = solution.estimates(solution.case.headline)["estimate"]
        estimates, errors = (sample.scalars[key][sample.usable] for key in ("estimates", "errors"))
        lower, upper = solution.intervals(solution.case.columns, estimates, errors)
        spread, count = statistics(estimates.T), len(estimates) or np.nan
        each = truth
        if _TRUTH in sample.scalars:
            is_parameter = np.isin(solution.case.columns, solution.case.model.names)
            each = np.where(is_parameter, truth, sample.scalars[_TRUTH][sample.usable])
            truth = np.where(is_parameter, truth, each.sum(axis=0) / count)
            spread["sd"] = statistics((estimates - each).T)["sd"]
        slack = 1e-12 * np.abs(each)
        covered = (lower <= each + slack) & (each - slack <= upper)
        return {
            "name": solution.case.headline,
            "truth": truth,
            "mean": spread["mean"],
            "bias": spread["mean"] - truth,
            "relative_bias": spread["mean"] / np.where(truth, truth, np.nan) - 1,
            "sd": spread["sd"],
            "mean_se": errors.sum(axis=0) / count,
            "coverage": np.where(np.isnan(truth), np.nan, covered.sum(axis=0) / count),
        }

    @property
    def _margin(self) -> float:
        return float(2 * np.sqrt(LEVEL * (1 - LEVEL) / max(self.simulations - self.failed, 1)))

    def _own_warnings(self) -> list[str]:
        sample, table = self._sample, self._recovery
        warnings = [
            *sample.failures("simulations"),
            *sample.flag_warnings("simulations"),
            *sample.not_resampled,
        ]
        if alarmed := int(np.sum(sample.scalars.get(_ALARMED, 0))):
            alarms = (alarm.label for alarm in self._solution.case.model.alarms if alarm.misleads)
            warnings.append(
                f"In {sample.share(alarmed, 'simulations')}, the new random effects left the truth "
                f"itself {' or '.join(alarms)}. They count in the results."
            )
        least = min(0.9, LEVEL - 1.5 * self._margin)
        if short := [
            n for n, share in zip(table["name"], table["coverage"], strict=True) if share < least
        ]:
            warnings.append(f"The intervals of {listed(short)} miss the truth too often.")
        return warnings

    def _tables(self) -> dict[str, Table]:
        usable = self._sample.usable
        estimates = np.where(usable, self._sample.scalars["estimates"].T, np.nan)
        rows = {"simulation": range(self.simulations), "converged": usable}
        return {
            "recovery": self._recovery,
            "simulations": rows | dict(zip(self._recovery["name"], estimates, strict=True)),
        }

    def _contents(self) -> dict[str, Any]:
        return {
            "simulations": self.simulations,
            "failed": self.failed,
            "seed": self._sample.seed,
            "simulated": {source.kind: source.description for source in self._sample.sources},
            "quantities": records(self._recovery),
        }

    def _body(self) -> list[Section]:
        rows = [
            [
                name,
                figure(row["truth"]),
                figure(row["mean"]),
                f"{row['relative_bias']:+.1%}" if np.isfinite(row["relative_bias"]) else "-",
                figure(row["sd"]),
                figure(row["mean_se"]),
                f"{row['coverage']:.1%}" if np.isfinite(row["coverage"]) else "-",
            ]
            for name, row in records(self._recovery).items()
        ]
        simulated = listed([source.description for source in self._sample.sources])
        lines = [f"Simulated about the fit: {simulated}."]
        if _TRUTH in self._sample.scalars:
            lines.append(
                "Each simulation has its own true states. Truth is their mean, and SD is that of "
                "the errors."
            )
        section = Section(
            f"Self-test: {self.simulations:,} simulations, {self.failed:,} failed, "
            f"seed {self._sample.seed}",
            lines,
            self._own_warnings(),
            ("", "Truth", "Mean", "Bias", "SD", "Mean SE", "Coverage"),
            rows,
            "Coverage is of the delta method's 95% intervals; "
            f"chance alone moves it by {self._margin:.1%}.",
        )
        return [section]
