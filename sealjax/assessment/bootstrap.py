"""The parametric bootstrap, and its result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sealjax.assessment import resampling
from sealjax.assessment.bootstrap_summary import bootstrap_summary
from sealjax.assessment.fingerprint import fingerprint
from sealjax.assessment.fit import Fit
from sealjax.assessment.head_start import head_start
from sealjax.assessment.output import RESULT_FORMAT, Table, frame, plain
from sealjax.assessment.replicates import fit_replicates, with_process_error
from sealjax.assessment.sample import Sample
from sealjax.assessment.solution import solve
from sealjax.display import Displayed, Section
from sealjax.engine.lanes import join
from sealjax.engine.minimise import LEAST_SQUARES, QUASI_NEWTON, check_solver
from sealjax.engine.workers import Arrays, Runner
from sealjax.errors import InputError
from sealjax.models.model import DERIVED
from sealjax.stock import limits
from sealjax.stock.values import whole_argument

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

DEFAULT_REPLICATES = 10_000
DEFAULT_SEED = 1


def checked_size(n: int | None, seed: int, default: int = DEFAULT_REPLICATES) -> tuple[int, int]:
    """Apart from the run, so that a slip is refused before any time goes on a fit."""
    count = default if n is None else n
    return (
        whole_argument("The number of replicates", count, 1, limits.MOST_REPLICATES),
        whole_argument("The seed", seed, 0, 2**53),
    )


def run_bootstrap(
    fit: Fit,
    n: int | None,
    seed: int,
    resample: str | Sequence[str] | None,
    distribution: str | None,
    surveys: ArrayLike | None,
    runner: Runner,
) -> Bootstrap:
    solution = fit._solution
    case = solution.case
    count, seed = checked_size(n, seed)
    usual = case.settings.get("bootstrap.resample") if surveys is None else None
    sources, absent = resampling.sources(
        resampling.to_draw_from(solution), resample or usual or "surveys", seed, distribution
    )
    if surveys is not None:
        draws = resampling.checked_draws(case, surveys)
        if n not in (None, len(draws)):
            raise InputError(f"n is {n}, but surveys has {len(draws)} rows. Leave n out.")
        others = [source for source in sources if source.kind != "surveys"]
        count, sources = len(draws), [resampling.given_surveys(case, draws), *others]
    if not sources:
        raise InputError(" ".join(absent))
    solution.require_convergence("A bootstrap")
    guess = head_start(solution, [source.kind for source in sources], distribution)

    def work(rows: range) -> Arrays:
        drawn = [source.draw(rows) for source in sources]
        batch = resampling.batch_from(case, sources, drawn)
        guesses = guess.guesses(drawn) if guess else None
        fits = fit_replicates(case, solution.optimum, batch, len(rows), guesses)
        if case.model.random:
            shocks = resampling.process_shocks(solution, seed)(rows)
            fits = with_process_error(case, fits, batch, shocks)
        return {"points": fits.points, "converged": fits.converged, **fits.scalars}

    def identity() -> str:
        own = None if surveys is None else draws
        return fingerprint("bootstrap", case, seed, resampling.samples_of(sources), own)

    scalars = join(runner.suited_to(case.model.problem).map(work, count, identity))
    points, converged = scalars.pop("points"), scalars.pop("converged")
    return Bootstrap(
        fit, Sample(solution, points, scalars, converged, sources, runner.threads, absent, seed)
    )


class Bootstrap(Displayed):
    """The result of `sealjax.bootstrap`. Intervals are percentiles of the converged replicates."""

    def __init__(self, fit: Fit, sample: Sample) -> None:
        self.fit = fit
        self._sample = sample

    @property
    def replicates(self) -> int:
        """All that were run, the failed included."""
        return self._sample.count

    @property
    def failed(self) -> int:
        return self._sample.failed

    @property
    def trustworthy(self) -> bool:
        """False when so many failed that the intervals may mislead."""
        return self._sample.trustworthy

    @property
    def seed(self) -> int:
        return self._sample.seed

    @property
    def resampled(self) -> list[str]:
        return [source.kind for source in self._sample.sources]

    @property
    def warnings(self) -> list[str]:
        """The fit's, then the bootstrap's own."""
        return self.fit.warnings + self._sample.warnings

    @property
    def estimates(self) -> pd.DataFrame:
        """A row a replicate and a column a parameter. A failed replicate's row is NaN."""
        return self._by_replicate(self._sample.columns(self._sample.solution.case.model.names))

    @property
    def derived_estimates(self) -> pd.DataFrame:
        return self._by_replicate(self._sample.columns(DERIVED))

    @property
    def status(self) -> pd.DataFrame:
        """For each replicate: whether it converged, is on a bound, or set off an alarm."""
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
        return self._frame(self._sample.derived)

    @property
    def trajectory(self) -> pd.DataFrame:
        """A row a year: pups, one_plus and total, each with _mean, _sd, _lower and _upper."""
        return self._frame(self._sample.trajectory)

    def tables(self) -> dict[str, pd.DataFrame]:
        by_replicate = self.estimates.join(self.derived_estimates).join(self.status)
        names = ("parameters", "derived", "trajectory")
        return {**{name: getattr(self, name) for name in names}, "replicates": by_replicate}

    def refit(self, replicate: int) -> Fit:
        """One replicate as a fit of its own, from the stock's start, to see why it was flagged."""
        row = whole_argument("The replicate", replicate, 0, self.replicates - 1)
        case = self._sample.solution.case
        drawn = resampling.batch_of(case, self._sample.sources, range(row, row + 1)).varying
        return Fit(
            solve(case.with_inputs({key: rows[0] for key, rows in drawn.items()}), QUASI_NEWTON)
        )

    def to_dict(self) -> dict[str, Any]:
        """What `sealjax bootstrap --json` prints."""
        sample = self._sample
        result: dict[str, Any] = plain(
            {
                "format": RESULT_FORMAT,
                "stock": self.fit.stock.name,
                "model": self.fit.model,
                "solver": check_solver(LEAST_SQUARES, sample.solution.case.model.problem),
                "converged": self.fit.converged,
                "trustworthy": self.trustworthy,
                "replicates": self.replicates,
                "failed": self.failed,
                "seed": self.seed,
                "resampled": {source.kind: source.description for source in sample.sources},
                "warnings": self.warnings,
                "notes": self.fit.notes,
                "assessment_year": self.fit.assessment_year,
                **sample.summary(),
            }
        )
        return result

    def _sections(self) -> list[Section]:
        return bootstrap_summary(self._sample)

    def _by_replicate(self, columns: Table) -> pd.DataFrame:
        return self._frame({"replicate": range(self.replicates), **columns})

    def _frame(self, table: Table) -> pd.DataFrame:
        return frame(table, failed=self.failed, warnings=self.warnings)
