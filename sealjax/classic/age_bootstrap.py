"""The bootstrap of a fit to age samples."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from sealjax.assessment.jacobsen.batches import Fits, best_fits, fit_many, is_logarithm
from sealjax.assessment.jacobsen.solution import AgeSolution
from sealjax.assessment.output import Table
from sealjax.assessment.resampling import paged
from sealjax.classic.arguments import one, optional
from sealjax.classic.result import Result, shown
from sealjax.engine.lanes import join
from sealjax.engine.parameters import Floats
from sealjax.engine.workers import Arrays, Runner
from sealjax.stock import values

DEFAULT_REPLICATES = 2000
DEFAULT_SEED = 1
MOST_REPLICATES = 200_000

# With more than this share failed or on the floor, a 95% interval cannot be believed.
_MOST_LOST = 0.025


def _refits(solution: AgeSolution, n: int, seed: int, threads: int | None) -> Fits:
    case = solution.case
    sizes = case.counts.sum(axis=1)
    spare = len(case.inputs["counts"]) - len(sizes)

    def page(generator: Generator, rows: int) -> Floats:
        shares = case.counts / sizes[:, None]
        drawn = generator.multinomial(sizes.astype(int), shares, (rows, len(sizes)))
        return np.pad(drawn.astype(float), ((0, 0), (0, spare), (0, 0)))

    def work(rows: range) -> Arrays:
        counts = paged(seed, 0, page)(rows)
        fits = fit_many(case, np.tile(solution.optimum.point, (len(rows), 1)), counts)
        if (again := ~fits.converged | fits.short).any():
            fits.put(again, best_fits(case, counts[again]))
        return fits._asdict()

    return Fits(**join(Runner(threads).map(work, n)))


def checked_options(n: int, seed: int, threads: int | None) -> tuple[int, int, int | None]:
    return (
        one("The number of replicates", n, values.whole(1, MOST_REPLICATES)),
        one("The seed", seed, values.whole(0, 2**53)),
        optional("The number of threads", threads, values.whole(1, 1024)),
    )


def _summary(draws: Floats) -> Table:
    """A column with an unbounded replicate has quantiles, but no mean."""
    if not len(draws):
        draws = np.full((1, draws.shape[1]), np.nan)
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=0, method="inverted_cdf")
    finite = np.where(np.isinf(draws), np.nan, draws)
    sd = (finite - finite[0]).std(axis=0, ddof=1) if len(draws) > 1 else median * np.nan
    return {"mean": finite.mean(axis=0), "sd": sd, "median": median, "lower": lower, "upper": upper}


def bootstrap(
    solution: AgeSolution, n: int, seed: int, threads: int | None, fit_warnings: list[str]
) -> Result:
    n, seed, threads = checked_options(n, seed, threads)
    case, fits = solution.case, _refits(solution, n, seed, threads)
    logged = is_logarithm(case, np.arange(fits.quantities.shape[1]))
    draws = np.where(logged, np.exp(fits.quantities), fits.quantities)
    draws[np.ix_(fits.unbounded, logged)] = np.inf
    states = ["failed", "floor", "unbounded"]
    status = np.select([~fits.converged, fits.short, fits.unbounded], states, "ok")
    failed, floor, unbounded = (int(np.sum(status == state)) for state in states)
    places, size = [case.quantity(name) for name in solution.names], len(case.parameters)
    kept = draws[fits.converged]
    # A replicate whose stock has run out counts as none, not as the seals that the floor invents.
    lasting = case.until_shortfall({"first_shortfall": fits.first_shortfall[fits.converged]})
    pups = np.where(np.isnan(lasting), 0.0, kept[:, size + 1 :][:, : len(case.years)])
    table = {"name": solution.names, "estimate": solution.estimates["estimate"]}
    table |= _summary(kept[:, places])
    doubts = {
        "did not converge, and are left out": failed,
        "cannot supply the catches; they are kept": floor,
        "set no limit to the stock's size; they count as above every other": unbounded,
    }
    warnings = [
        f"{count:,} of {n:,} replicates {doubt}." for doubt, count in doubts.items() if count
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
            | dict(zip(solution.names, draws[:, places].T, strict=True))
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
        warnings=fit_warnings
        + warnings
        + ([] if solution.sound else ["The fit itself is not to be used."]),
        trustworthy=solution.sound and failed + floor <= _MOST_LOST * n,
    )
