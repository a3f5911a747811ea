"""Time a sweep with standard errors, and single refits, against TMB's tape, fit and sdreport.

    python3 scripts/run.py python benchmarks/sweep.py [STOCK]

The grid has 40 fecundities and 25 prior means of M, around the stock's own values. sealjax also
works out the catch advice of each scenario, which TMB is not asked to do.
"""

import argparse
import sys
from statistics import median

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

AGREEMENT = 1e-3
COMPARED = ["K", "M", "M0", "D"]
REFITS = 200


def main() -> None:
    """Run the benchmark, and print its figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stock", nargs="?", default=default_stock())
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    use_one_core()
    start_cold()
    peer.build()

    fit = sealjax.fit(arguments.stock, model="wgharp")
    data = peer.data_for(fit, projecting=True, whitened=True)
    fecundity, mortality = data["fecundity"].mean(), fit.parameters.prior_mean["M"]
    grid = {
        "fecundity": np.linspace(0.85 * fecundity, min(1.15 * fecundity, 1), 40),
        "priors.M.mean": np.linspace(0.8 * mortality, 1.2 * mortality, 25),
    }

    def ours() -> sealjax.Sweep:
        return sealjax.sweep(fit, grid, progress=False)

    first_refit, first_call = timed(fit.refit), timed(ours)
    table = ours().table
    scenarios = table[list(grid)]
    numbers = table[[*COMPARED, *(f"{name}_se" for name in COMPARED)]]
    singles = [dict(row) for _, row in scenarios[:: len(table) // REFITS].iterrows()]
    print(f"{fit.stock.name}, {len(table):,} scenarios; {software()}")

    points = np.column_stack([np.log(table.K), table.M, table.M0])
    answers = np.linalg.solve(data["axes"], (points - data["centre"]).T).T

    def theirs(part: slice, exact: bool) -> tuple[float, float]:
        """Return TMB's seconds, and the largest difference between its results and ours.

        Where the warm start leads TMB to another answer, it starts again from our answer.
        """
        ours_here, starts = numbers[part].to_numpy(), np.zeros_like(answers[part])
        for _ in range(2):
            job = {"data": data, "scenarios": scenarios[part], "starts": starts, "exact": exact}
            seconds, found = peer.run("sweep.R", job)
            rows = zip(ours_here, found.reshape(ours_here.shape), strict=True)
            differences = np.array([largest_difference(*pair) for pair in rows])
            if (differences <= AGREEMENT).all():
                break
            starts = np.where(differences[:, None] > AGREEMENT, answers[part], starts)
        return seconds, differences.max()

    def trial(exact: bool) -> float:
        seconds, difference = theirs(slice(None, None, 20), exact)
        return seconds if difference <= AGREEMENT else np.inf

    # TMB's Hessian may be exact or by finite differences. Use the faster one that agrees with ours.
    exact = min((True, False), key=trial)
    rounds, difference = [], 0.0
    for first in range(arguments.repeats):
        part = slice(first, None, arguments.repeats)
        seconds, apart = theirs(part, exact)
        difference = max(difference, apart)
        if difference > AGREEMENT:
            sys.exit(f"Estimates or SEs differ by {difference:.1e}, so no time is reported.")
        swept = median(timed(lambda: ours().table) for _ in range(3))
        refitted = timed(lambda: [fit.refit(one)._solution.series for one in singles])
        rounds.append((seconds / len(numbers[part]), swept / len(table), refitted / len(singles)))
    tmb, swept, refitted = (1e3 * median(times) for times in zip(*rounds, strict=True))
    print(f"Estimates and SEs agree to {difference:.1e}. A fit, median of {len(rounds)} rounds:")
    print(f"  TMB: {tmb:.2f} ms")
    print(f"  sealjax, in a sweep: {swept:.3f} ms, {tmb / swept:.1f} times as fast")
    print(f"  sealjax, a single refit: {refitted:.2f} ms, {tmb / refitted:.1f} times")
    print(f"Its first sweep and refit, with compiling: {first_call:.1f} s, {first_refit:.1f} s")
    emit(
        {
            "stock": fit.stock.name,
            "tmb": tmb,
            "ours": swept,
            "refit": refitted,
            "compile": [first_call, first_refit],
            "difference": difference,
        }
    )


if __name__ == "__main__":
    main()
