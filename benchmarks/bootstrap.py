"""Time the wgharp bootstrap against TMB at its best, on the same draws and the same core.

    python3 scripts/run.py python benchmarks/bootstrap.py [STOCK] [-n 10000]

TMB gets one TMBad tape, a warm start and no projection years. It is first tried in four ways on a
sample of the draws. The fastest way that agrees with sealjax then runs all the draws, one part in
each round, and the two programs take turns.
"""

import argparse
import sys
from itertools import product
from statistics import median
from typing import Any

import numpy as np
import peer
from measure import (
    default_stock,
    emit,
    largest_difference,
    software,
    start_cold,
    timed,
    use_one_core,
)

import sealjax

AGREEMENT = 1e-4
NLMINB_TOLERANCE = 1e-10
TRIAL_DRAWS = 300


def disagreement(fit: sealjax.Fit, ours: Any, theirs: Any) -> float:
    """Return the largest relative difference between the estimates `ours` and `theirs`.

    An estimate may be 0, on its bound. So each difference is relative to the larger of our estimate
    and that of the original `fit`.
    """
    scale = np.maximum(np.abs(ours), fit.parameters.estimate.to_numpy())
    return largest_difference(scale, np.reshape(theirs, ours.shape) - ours + scale)


def fastest_job(fit: sealjax.Fit, draws: Any, estimates: Any) -> tuple[str, dict[str, Any]]:
    """Return the name and the job of the fastest way for TMB to refit a `fit` to these `draws`.

    A way counts only if its results agree with our `estimates`.
    """
    trials = []
    for whitened, newton in product((False, True), repeat=2):
        name = f"{'whitened' if whitened else 'plain'}, {'Newton' if newton else 'quasi-Newton'}"
        job = {"data": peer.data_for(fit, projecting=False, whitened=whitened), "newton": newton}
        job["tolerance"] = NLMINB_TOLERANCE
        seconds, theirs = peer.run("bootstrap.R", {**job, "draws": draws})
        difference = disagreement(fit, estimates, theirs)
        if difference > AGREEMENT:
            print(f"  TMB, {name}: differs by {difference:.1e}, so it is not timed")
            continue
        print(f"  TMB, {name}: {1e6 * seconds / len(draws):.0f} us a replicate")
        trials.append((seconds, name, job))
    if not trials:
        sys.exit("No TMB run agrees with sealjax, so no time is reported.")
    return min(trials)[1:]


def main() -> None:
    """Run the benchmark, and print its figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stock", nargs="?", default=default_stock())
    parser.add_argument("-n", type=int, default=10_000)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    use_one_core()
    start_cold()
    peer.build()

    fit = sealjax.fit(arguments.stock, model="wgharp")
    print(f"{fit.stock.name}, {arguments.n:,} replicates; {software()}")

    def ours() -> sealjax.Bootstrap:
        return sealjax.bootstrap(fit, arguments.n, resample="surveys", progress=False)

    first_call = timed(ours)
    draws, estimates = ours().draws.to_numpy(), ours().estimates.to_numpy()
    name, job = fastest_job(fit, draws[:TRIAL_DRAWS], estimates[:TRIAL_DRAWS])

    rounds, difference = [], 0.0
    for part in np.array_split(np.arange(arguments.n), arguments.repeats):
        seconds, theirs = peer.run("bootstrap.R", {**job, "draws": draws[part]})
        if disagreement(fit, estimates[part], theirs) > AGREEMENT:
            print("  nlminb stopped short on some draws, and runs these again more tightly")
            tighter = {**job, "draws": draws[part], "tolerance": NLMINB_TOLERANCE / 100}
            theirs = peer.run("bootstrap.R", tighter)[1]  # The faster run's time still counts.
        difference = max(difference, disagreement(fit, estimates[part], theirs))
        if difference > AGREEMENT:
            sys.exit(f"The estimates differ by {difference:.1e}, so no time is reported.")
        fitted = median(timed(lambda: ours().estimates) for _ in range(3))
        summarised = timed(lambda: ours().to_dict())
        rounds.append((seconds / len(part), fitted / arguments.n, summarised / arguments.n))
    tmb, fitted, summarised = (1e6 * median(times) for times in zip(*rounds, strict=True))
    print(f"All estimates agree to {difference:.1e}. A replicate, median of {len(rounds)} rounds:")
    print(f"  TMB ({name}): {tmb:.0f} us")
    print(f"  sealjax, estimates: {fitted:.1f} us, {tmb / fitted:.1f} times as fast")
    print(f"  sealjax, every interval too: {summarised:.1f} us, {tmb / summarised:.1f} times")
    print(f"sealjax's first call, with compiling: {first_call:.1f} s")
    emit(
        {
            "stock": fit.stock.name,
            "tmb": tmb,
            "ours": fitted,
            "summarised": summarised,
            "compile": [first_call],
            "difference": difference,
        }
    )


if __name__ == "__main__":
    main()
