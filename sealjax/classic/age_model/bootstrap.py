"""The bootstrap of a fit to age samples, in the form of a classic method's result."""

from __future__ import annotations

import numpy as np

from sealjax.classic.age_model.limits import age_case, headline
from sealjax.classic.arguments import checked_optional
from sealjax.classic.result import Result, shown
from sealjax.engine.backend.workers import Runner
from sealjax.engine.parameters import Floats
from sealjax.inference.analyses.bootstrap import run_bootstrap
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import Table
from sealjax.settings import values

DEFAULT_REPLICATES = 2000
DEFAULT_SEED = 1
MOST_REPLICATES = 200_000

# If a larger share of the replicates fails or is on the floor, a 95% interval cannot be trusted.
_MOST_LOST = 0.025


def checked_options(n: int, seed: int, threads: int | None) -> tuple[int, int, int | None]:
    """Check the options of a bootstrap, so that a mistake is found before any fit.

    Parameters
    ----------
    n : int
        The number of replicates.
    seed : int
        The seed of the random numbers.
    threads : int or None
        The number of cores to use, or None for all.

    Returns
    -------
    tuple
        The same three values, once they are checked.
    """
    return (
        values.checked("The number of replicates", n, values.whole(1, MOST_REPLICATES)),
        values.checked("The seed", seed, values.whole(0, 2**53)),
        checked_optional("The number of threads", threads, values.whole(1, 1024)),
    )


def _summary(draws: Floats) -> Table:
    """Summarise each column. One with an infinite replicate has quantiles, but no mean or SD."""
    if not len(draws):
        draws = np.full((1, draws.shape[1]), np.nan)
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=0, method="inverted_cdf")
    finite = np.where(np.isinf(draws), np.nan, draws)
    sd = (finite - finite[0]).std(axis=0, ddof=1) if len(draws) > 1 else median * np.nan
    return {"mean": finite.mean(axis=0), "sd": sd, "median": median, "lower": lower, "upper": upper}


def bootstrap(fit: ModelFit, n: int, seed: int, threads: int | None) -> Result:
    """Return the bootstrap of a `fit`, with `n` replicates from this `seed` on `threads` cores.

    If a replicate sets no upper limit to the stock's size, its size counts as infinite.
    """
    n, seed, threads = checked_options(n, seed, threads)
    solution = solution_of(fit)
    case, names = age_case(solution), headline(age_case(solution))
    drawn = run_bootstrap(fit, n, seed, None, None, Runner(threads))._sample
    is_unbounded, usable = case.is_unbounded(drawn.points), drawn.usable
    states = ["failed", "floor", "unbounded"]
    status = np.select([~usable, drawn.flags["floor"], is_unbounded], states, "ok")
    failed, floor, unbounded = (int(np.sum(status == state)) for state in states)

    pups = np.where(is_unbounded[:, None], np.inf, drawn.series_values("pups"))
    natural = case.model.problem.to_natural(drawn.points, case.inputs)
    natural[is_unbounded, 0] = np.inf
    production = pups[:, case.data.production_year - case.years[0]]
    draws, size = np.column_stack([natural, drawn.scalars["mean_age"], production]), len(names) - 2
    pups = case.zero_when_unknown(pups, drawn.scalars)[usable]
    table = {"name": names, "estimate": solution.modelled(names)["estimate"]}
    table |= _summary(draws[usable])
    problems = {
        "did not converge, and are left out": failed,
        "cannot supply the catches; they are kept": floor,
        "set no limit to the stock's size; they count as above every other": unbounded,
    }
    warnings = [
        f"{count:,} of {n:,} replicates {problem}." for problem, count in problems.items() if count
    ]
    headings = {"name": "Quantity", "estimate": "Estimate", "median": "Median", "sd": "SD"}
    return Result(
        "jacobsen_bootstrap",
        "Model jacobsen, bootstrap of the age samples",
        values={
            "replicates": n,
            "failed": failed,
            "floor": floor,
            "unbounded": unbounded,
            "seed": seed,
        },
        tables={
            "parameters": {key: column[:size] for key, column in table.items()},
            "derived": {key: column[size:] for key, column in table.items()},
            "trajectory": {"year": case.years} | _summary(pups),
            "estimates": {"replicate": np.arange(n)}
            | dict(zip(names, draws.T, strict=True))
            | {"status": status},
        },
        lines=[f"{n:,} replicates, {failed:,} failed. Seed {seed}."],
        sections=[
            shown(
                table,
                headings | {"lower": "2.5%", "upper": "97.5%"},
                "Only the ages are resampled.",
            )
        ],
        warnings=fit.warnings
        + warnings
        + ([] if solution.sound else ["The fit itself is not to be used."]),
        trustworthy=solution.sound and failed + floor <= _MOST_LOST * n,
        fit=fit,
    )
