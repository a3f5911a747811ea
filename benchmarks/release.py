"""Time this checkout against an earlier release, in turn on the same core.

    git worktree add ../released COMMIT
    python3 scripts/run.py python benchmarks/release.py ../released [STOCK...]

The work is that of the benchmarks against TMB. TMB's time is the same for both versions, so a
figure above 1 means that the ratio to TMB has risen. Each version runs in a process of its own, and
the rounds alternate between the two, so that a noisy machine slows both alike.
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from measure import largest_difference, software, stocks, timed, use_one_core

AGREEMENT = 1e-4
CHECKOUT = Path(__file__).resolve().parent.parent


def workloads(stock: str) -> dict[str, Callable[[], Any]]:
    """Return the work to time on a `stock`. Each returns numbers that the versions must share."""
    import sealjax  # Only a worker imports it, because its path decides the version.

    fit = sealjax.fit(stock, "wgharp")
    mortality = fit.parameters.prior_mean["M"]
    grid = {
        "fecundity": np.linspace(0.7, 0.9, 40),
        "priors.M.mean": np.linspace(0.8 * mortality, 1.2 * mortality, 25),
    }
    singles = [{"fecundity": value} for value in np.linspace(0.7, 0.9, 100)]

    def bootstrap(one: Any) -> Any:
        return sealjax.bootstrap(one, 10_000, resample="surveys", progress=False)

    work: dict[str, Callable[[], Any]] = {
        "bootstrap": lambda: bootstrap(fit).estimates.K,
        "with every interval": lambda: bootstrap(fit).trajectory.total_upper,
        "sweep": lambda: sealjax.sweep(fit, grid, progress=False).table.K_se,
        "refit": lambda: [fit.refit(one).objective for one in singles],
    }
    loaded = sealjax.load(stock)
    if loaded.model == "dfo":
        own = sealjax.fit(loaded)
        work["dfo bootstrap"] = lambda: bootstrap(own).estimates.K
    if loaded.name == "harpeast":
        work["state-space fit"] = lambda: sealjax.fit(loaded, "state-space").trajectory.total_se
    return work


def serve(stock: str) -> None:
    """Print each workload's numbers, and then time the one that each line of the input names."""
    work = workloads(stock)
    print(json.dumps({name: list(one()) for name, one in work.items()}), flush=True)
    for line in sys.stdin:
        print(timed(work[line.strip()]), flush=True)


def answer(worker: subprocess.Popen[str], request: str | None = None) -> Any:
    """Return the `worker`'s next line, after sending it the `request` if there is one."""
    assert worker.stdin and worker.stdout
    if request:
        print(request, file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline() or sys.exit("A version failed to run."))


def compare(release: Path, stock: str, rounds: int) -> None:
    """Print how many times as fast as the `release` this checkout is on one `stock`."""
    workers = [
        subprocess.Popen(
            [sys.executable, __file__, "--serve", str(release), stock],
            env={**os.environ, "PYTHONPATH": str(tree)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for tree in (release, CHECKOUT)
    ]
    theirs, ours = map(answer, workers)
    for name in ours:
        if (difference := largest_difference(ours[name], theirs[name])) > AGREEMENT:
            print(f"  {name}: the answers differ by {difference:.1e}, so it is not timed")
            continue
        times = np.array([[answer(worker, name) for worker in workers] for _ in range(rounds)])
        low, middle, high = np.quantile(times[:, 0] / times[:, 1], [0.25, 0.5, 0.75])
        print(
            f"  {name}: {middle:.2f} times as fast (quartiles {low:.2f} to {high:.2f}); "
            f"{1e3 * median(times[:, 1]):.0f} ms; the answers agree to {difference:.0e}"
        )
    for worker in workers:
        worker.communicate()


def main() -> None:
    """Compare the versions on each stock."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path)
    parser.add_argument("stocks", nargs="*", default=stocks())
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        serve(arguments.stocks[0])
        return
    if not (arguments.release / "sealjax").is_dir():
        sys.exit(f"{arguments.release} is not a checkout of sealjax.")
    use_one_core()
    print(software())
    for stock in arguments.stocks:
        print(Path(stock).name, flush=True)
        compare(arguments.release.resolve(), stock, arguments.rounds)


if __name__ == "__main__":
    main()
