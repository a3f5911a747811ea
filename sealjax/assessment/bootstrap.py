"""The parametric bootstrap, and its result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sealjax.assessment import resampling
from sealjax.assessment.bootstrap_summary import bootstrap_summary
from sealjax.assessment.fit import Fit
from sealjax.assessment.output import RESULT_FORMAT, Table, frame, plain, records
from sealjax.assessment.replicates import fit_replicates
from sealjax.assessment.sample import Sample
from sealjax.assessment.solution import solve
from sealjax.display import Displayed, Section
from sealjax.engine.lanes import join
from sealjax.engine.minimise import LEAST_SQUARES, QUASI_NEWTON
from sealjax.engine.workers import Progress, Runner
from sealjax.errors import InputError
from sealjax.models.model import DERIVED
from sealjax.stock import limits, values
from sealjax.stock.settings import read_setting

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

DEFAULT_REPLICATES = 10_000
DEFAULT_SEED = 1


def whole_argument(name: str, value: object, low: int, high: int) -> int:
    try:
        return values.whole(low, high)(value)
    except ValueError as error:
        raise InputError(f"{name} {error}, not {value!r}.") from None


def checked_options(n: int | None, seed: int, threads: int | None) -> tuple[int, int, int | None]:
    """Apart from the run, so that a slip is refused before any time goes on a fit."""
    count = DEFAULT_REPLICATES if n is None else n
    return (
        whole_argument("The number of replicates", count, 1, limits.MOST_REPLICATES),
        whole_argument("The seed", seed, 0, 2**53),
        None if threads is None else whole_argument("The number of threads", threads, 1, 1024),
    )


def run_bootstrap(
    fit: Fit,
    n: int | None,
    seed: int,
    resample: str | Sequence[str] | None,
    distribution: str | None,
    surveys: ArrayLike | None,
    threads: int | None,
    block_size: int | None,
    progress: Progress | None,
) -> Bootstrap:
    solution = fit._solution
    case = solution.case
    count, seed, threads = checked_options(n, seed, threads)
    usual = (
        case.settings.get("bootstrap.resample", ("surveys",)) if surveys is None else ("surveys",)
    )
    kinds = usual if resample is None else read_setting("bootstrap.resample", resample) or usual
    distribution = read_setting("bootstrap.distribution", distribution) or case.settings.get(
        "bootstrap.distribution", "normal"
    )
    sources, absent = resampling.sources(case, kinds, seed, distribution)
    if surveys is not None:
        draws = resampling.checked_draws(case, surveys)
        if n not in (None, len(draws)):
            raise InputError(f"n is {n}, but surveys has {len(draws)} rows. Leave n out.")
        others = [source for source in sources if source.kind != "surveys"]
        count, sources = len(draws), [resampling.given_surveys(case, draws), *others]
    if not sources:
        raise InputError(" ".join(absent))
    if block_size is not None:
        block_size = whole_argument("The block size", block_size, 1, limits.MOST_REPLICATES)
    solution.require_convergence("A bootstrap")

    def work(rows: range) -> Any:
        batch = resampling.batch_of(case, sources, rows)
        return fit_replicates(case, solution.optimum, batch, len(rows))

    replicates = join(Runner(threads, block_size, progress=progress).map(work, count))
    return Bootstrap(fit, Sample(solution, sources, absent, seed, threads, replicates))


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
        return self._by_replicate({"converged": self._sample.fits.converged, **self._sample.flags})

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
        columns: Table = {"year": self._sample.solution.case.scenario.timeline.years}
        for name, table in self._sample.series.items():
            columns |= {f"{name}_{key}": column for key, column in table.items()}
        return self._frame(columns)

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
        sample, case = self._sample, self._sample.solution.case
        result: dict[str, Any] = plain(
            {
                "format": RESULT_FORMAT,
                "stock": self.fit.stock.name,
                "model": self.fit.model,
                "solver": LEAST_SQUARES,
                "converged": self.fit.converged,
                "trustworthy": self.trustworthy,
                "replicates": self.replicates,
                "failed": self.failed,
                "flagged": {code: marked.sum() for code, marked in sample.flags.items()},
                "seed": self.seed,
                "resampled": {source.kind: source.description for source in sample.sources},
                "warnings": self.warnings,
                "notes": self.fit.notes,
                "assessment_year": self.fit.assessment_year,
                "parameters": records(sample.parameters),
                "derived": records(sample.derived),
                "trajectory": {"year": case.scenario.timeline.years, **sample.series},
            }
        )
        return result

    def _sections(self) -> list[Section]:
        return bootstrap_summary(self._sample)

    def _by_replicate(self, columns: Table) -> pd.DataFrame:
        return self._frame({"replicate": range(self.replicates), **columns})

    def _frame(self, table: Table) -> pd.DataFrame:
        return frame(table, failed=self.failed, warnings=self.warnings)
