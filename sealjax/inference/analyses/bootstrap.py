"""The parametric bootstrap, and its result."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from sealjax.display import Section
from sealjax.engine.backend.batching import join
from sealjax.engine.backend.workers import Arrays, Runner
from sealjax.engine.optimize.minimise import check_solver, quickest_solver
from sealjax.errors import InputError
from sealjax.inference import resampling
from sealjax.inference.analyses.analysis import Analysis
from sealjax.inference.analyses.bootstrap_draws import BootstrapDraws
from sealjax.inference.analyses.draws_summary import bootstrap_section
from sealjax.inference.batches.fingerprint import fingerprint
from sealjax.inference.batches.new_effects import held_effects, with_new_effects
from sealjax.inference.batches.replicates import about_the_fit, fit_replicates, with_process_error
from sealjax.inference.batches.sources import (
    checked_distribution,
    chosen_sources,
    refuse_data_that_feed_the_model,
)
from sealjax.inference.batches.warm_start import warm_start
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table, frame
from sealjax.inference.resampling import Plan, Source
from sealjax.inference.solution import Solution, solve
from sealjax.settings import limits
from sealjax.settings.changes import is_removal
from sealjax.settings.values import whole_argument

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_REPLICATES = 10_000
DEFAULT_SEED = 1


def checked_size(n: int | None, seed: int, default: int = DEFAULT_REPLICATES) -> tuple[int, int]:
    """Return the number of replicates `n`, or the `default`, and the `seed`, both checked.

    Callers use this before they fit, so that a mistake is refused before any time is spent.
    """
    count = default if n is None else n
    return (
        whole_argument("The number of replicates", count, 1, limits.MOST_REPLICATES),
        whole_argument("The seed", seed, 0, 2**53),
    )


def run_bootstrap(
    fit: ModelFit,
    n: int | None,
    seed: int,
    resample: str | Sequence[str] | None,
    distribution: str | None,
    runner: Runner,
    given: tuple[Source, int] | None = None,
) -> Bootstrap:
    """Refit resamples of the data, as `sealjax.bootstrap` describes.

    `given` holds the user's own draws of one kind of data, and the number of their rows.
    """
    solution = solution_of(fit)
    case = solution.case
    count, seed = checked_size(n, seed)
    plan = Plan(seed, checked_distribution(distribution))
    case.require_terms("A bootstrap")
    solution.require_convergence("A bootstrap")
    if is_removal(resample) or not resample:
        resample = [given[0].kind] if given else case.usual_resampling(plan)
    sources, absent = chosen_sources(solution, resample, plan)
    if given:
        own, count = given
        if n not in (None, count):
            raise InputError(f"n is {n}, but {own.kind} has {count} rows. Leave n out.")
        sources = [own, *(source for source in sources if source.kind != own.kind)]
    if not sources:
        raise InputError(" ".join(absent))
    refuse_data_that_feed_the_model(solution, sources)
    simulation = None
    if case.model.random and not case.model.innovations:
        # If new effects cannot be drawn, the estimated ones are kept, and a warning says so.
        with suppress(InputError):
            simulation, sources = with_new_effects(solution, sources, plan)
    absent += held_effects(simulation, solution)
    guess = warm_start(solution, [source.kind for source in sources], plan)

    def work(rows: range) -> Arrays:
        new = simulation.draw(rows) if simulation else None
        drawn = [source.draw(rows) for source in sources]
        batch = resampling.batch_from(case.inputs, sources, drawn)
        guesses = guess.guesses(drawn) if guess else None
        fits = fit_replicates(solution, batch, len(rows), guesses)
        if case.model.random and case.model.innovations:
            fits = with_process_error(case, fits, batch, _process_shocks(solution, seed, rows))
        if new:
            fits = about_the_fit(solution, fits, batch, new.points)
            fits.converged[~new.usable] = False
        return {"points": fits.points, "converged": fits.converged, **fits.scalars}

    def identity() -> str:
        own = given[0].draw(range(count)) if given else None
        return fingerprint("bootstrap", case, seed, resampling.first_draws(sources), own)

    scalars = join(
        runner.for_replicates(case.model.problem, case.inputs).map(work, count, identity)
    )
    points, converged = scalars.pop("points"), scalars.pop("converged")
    sample = BootstrapDraws(
        solution,
        points,
        scalars,
        converged,
        sources,
        runner.threads,
        absent,
        seed,
        bool(simulation),
    )
    return Bootstrap(fit, sample)


def _process_shocks(solution: Solution, seed: int, rows: range) -> Any:
    effects = len(solution.optimum.point) - len(solution.case.parameters)
    return resampling.paged(
        seed, resampling.PROCESS_STREAM, lambda random, n: random.standard_normal((n, effects))
    )(rows)


class Bootstrap(Analysis):
    """The result of `sealjax.bootstrap`. Intervals are percentiles of the converged replicates."""

    def __init__(self, fit: ModelFit, sample: BootstrapDraws) -> None:
        super().__init__(fit)
        self._sample = sample

    @property
    def replicates(self) -> int:
        """The number of replicates that were run, including those that failed."""
        return self._sample.count

    @property
    def failed(self) -> int:
        """How many replicates did not converge, and so are not in the statistics."""
        return self._sample.failed

    @property
    def trustworthy(self) -> bool:
        """Whether few enough replicates failed for the intervals to be trusted."""
        return self._sample.trustworthy

    @property
    def seed(self) -> int:
        """The seed of the draws."""
        return self._sample.seed

    @property
    def resampled(self) -> list[str]:
        """The kinds of data that were drawn."""
        return [source.kind for source in self._sample.sources]

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each replicate and a column for each parameter. A failed row is NaN."""
        return self._by_replicate(self._sample.columns(self._solution.case.model.names))

    @property
    def derived_estimates(self) -> pd.DataFrame:
        """A row for each replicate and a column for each derived quantity."""
        return self._by_replicate(self._sample.columns(self._solution.case.derived))

    @property
    def status(self) -> pd.DataFrame:
        """Whether each replicate converged, is on a bound, or met the floor or another alarm."""
        return self._by_replicate({"converged": self._sample.usable, **self._sample.flags})

    @property
    def draws(self) -> pd.DataFrame:
        """The data that each replicate was fitted to."""
        columns: Table = {}
        for source in self._sample.sources:
            columns.update(zip(source.columns, source.draw(range(self.replicates)).T, strict=True))
        return self._by_replicate(columns)

    @property
    def parameters(self) -> pd.DataFrame:
        """The bootstrap's mean, SD and interval, beside the fit's estimate and delta-method SE."""
        return self._frame(self._sample.parameters)

    @property
    def derived(self) -> pd.DataFrame:
        """The same table as `parameters`, for the derived quantities."""
        return self._frame(self._sample.derived)

    @property
    def trajectory(self) -> pd.DataFrame:
        """A row for each year. Each series has NAME_mean, NAME_sd, NAME_lower and NAME_upper."""
        return self._frame(self._sample.trajectory)

    def refit(self, replicate: int) -> Any:
        """Fit one replicate afresh, to see why it was flagged.

        Parameters
        ----------
        replicate : int
            Its number, from 0.

        Returns
        -------
        fit
            A whole fit, of the same kind as the one that was bootstrapped.
        """
        row = whole_argument("The replicate", replicate, 0, self.replicates - 1)
        case = self._solution.case
        drawn = resampling.batch_of(case.inputs, self._sample.sources, range(row, row + 1)).varying
        own = case.with_inputs({key: rows[0] for key, rows in drawn.items()})
        return own.fit(solve(own))

    def _own_warnings(self) -> list[str]:
        return self._sample.warnings

    def _tables(self) -> dict[str, Table]:
        sample, case = self._sample, self._solution.case
        numbers = sample.columns((*case.model.names, *case.derived))
        each = {"replicate": range(self.replicates), **numbers, "converged": sample.usable}
        return sample.tables() | {"replicates": each | sample.flags}

    def _contents(self) -> dict[str, Any]:
        problem = self._solution.case.model.problem
        return {
            "solver": check_solver(quickest_solver(problem), problem),
            "replicates": self.replicates,
            "failed": self.failed,
            "seed": self.seed,
            "resampled": {source.kind: source.description for source in self._sample.sources},
            **self._sample.summary(),
        }

    def _body(self) -> list[Section]:
        return [bootstrap_section(self._sample)]

    def _by_replicate(self, columns: Table) -> pd.DataFrame:
        return self._frame({"replicate": range(self.replicates), **columns})

    def _frame(self, table: Table) -> pd.DataFrame:
        return frame(table, failed=self.failed, warnings=self.warnings)
