"""Measure how sealjax scales, and how long a whole process takes.

    python3 scripts/run.py python benchmarks/scaling.py MEASURE [STOCK]

Each measure runs in a process of its own.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from measure import BUNDLED, default_stock, emit, start_cold, timed, use_one_core
from threadpoolctl import threadpool_limits

import sealjax
from sealjax.engine.backend import batching
from sealjax.engine.backend.runtime import jax

ROUNDS = 7
ARITHMETIC = {"add", "add_any", "sub", "mul", "div", "neg", "integer_pow", "min", "max"}


def per_replicate(fit: sealjax.Fit, n: int = 10_000, **options: Any) -> float:
    """Return the microseconds for each of `n` bootstrap replicates of a `fit`, with `options`."""
    return 1e6 / n * timed(lambda: sealjax.bootstrap(fit, n, progress=False, **options).estimates)


def cores(stock: str) -> dict[str, Any]:
    """Return how many times faster a `stock`'s bootstrap is on two cores than on one."""
    fit, (first, second, *_) = sealjax.fit(stock, "wgharp"), sorted(os.sched_getaffinity(0))

    def on(chosen: set[int], n: int) -> float:
        for thread in Path("/proc/self/task").iterdir():
            with suppress(ProcessLookupError):  # The thread may have just ended.
                os.sched_setaffinity(int(thread.name), chosen)
        return per_replicate(fit, n, resample="surveys")

    def ratio(n: int) -> float:
        """Time each core alone in turn, as a virtual machine's cores can differ in speed."""
        on({first, second}, n)
        alone = ({first}, {second}) * ROUNDS
        return median(on(core, n) / on({first, second}, n) for core in alone)

    return {f"{n:,}": ratio(n) for n in (10_000, 100_000)}


def dfo(_: str) -> dict[str, Any]:
    """Return the microseconds for each bootstrap replicate of each bundled stock under `dfo`."""
    use_one_core()
    fits = {name: sealjax.fit(name) for name in BUNDLED}
    return {name: median(per_replicate(fit) for _ in range(ROUNDS)) for name, fit in fits.items()}


def process(stock: str) -> dict[str, Any]:
    """Return the seconds that whole commands take on a `stock`, from an empty code cache."""
    start_cold()
    # An installed package has its bytecode, so Python must be free to keep that of a checkout.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

    def python(*words: str) -> float:
        command = [sys.executable, *words]
        return timed(lambda: subprocess.run(command, check=True, capture_output=True))

    def imports_jax(*words: str) -> bool:
        command = [sys.executable, "-X", "importtime", "-m", "sealjax", *words]
        return " jax" in subprocess.run(command, capture_output=True, text=True).stderr

    fit = ("-m", "sealjax", "fit", stock)
    first = python(*fit)
    rounds = [(python("-c", "import jax"), python(*fit)) for _ in range(ROUNDS)]
    with tempfile.TemporaryDirectory() as folder:
        assess = [
            python("-m", "sealjax", "assess", "--out", folder, "--overwrite") for _ in range(2)
        ]
    return {
        "first": first,
        "import": median(seconds for seconds, _ in rounds),
        "second": median(seconds for _, seconds in rounds),
        "help": python("-m", "sealjax", "--help"),
        "imports_jax": imports_jax("--help") or imports_jax("fit", stock, "--set", "start.M=9"),
        "assess": assess,
    }


def million(stock: str) -> dict[str, Any]:
    """Return the time and memory of a million replicates of a `stock`, and the ratio to 100,000."""
    import resource

    fit = sealjax.fit(stock, "wgharp")

    def whole(n: int) -> float:
        return timed(
            lambda: sealjax.bootstrap(fit, n, resample="surveys", progress=False).to_dict()
        )

    whole(1000)
    rounds = [(median(whole(100_000) for _ in range(3)), whole(1_000_000)) for _ in range(3)]
    tenth, seconds = map(median, zip(*rounds, strict=True))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return {"seconds": seconds, "ratio": seconds / tenth, "gigabytes": peak}


def made_up(years: int, ages: int) -> sealjax.Fit:
    """Return the fit of a made-up, constant stock with this many `years` and `ages`.

    It has eight surveys, and its ogive rises through the first half of the ages.
    """
    age = np.arange(1, ages + 1)
    ogive, M = np.minimum(age / (ages // 2), 1), 2 / ages
    mature = 1 - ((1 - ogive) * -np.expm1(-M) * np.exp(-M * (age - 1))).sum()
    pups = -1e6 * np.expm1(-M) * np.exp(3 * M) + 100
    tables = {
        "catches": ["year,pups,1+", *(f"{1200 + year},100,0" for year in range(years))],
        "surveys": [
            "year,pups,cv",
            *(f"{1200 + years * k // 8},{pups:.1f},0.1" for k in range(1, 9)),
        ],
        "maturity": ["age,mature", *(f"{a},{p}" for a, p in zip(age, ogive, strict=True))],
    }
    means = {"K": 1e6, "M": M, "M0": 3 * M}
    priors = {name: {"mean": mean, "sd": mean / 4} for name, mean in means.items()}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "stock.toml").write_text("format = 1")
        for name, lines in tables.items():
            Path(folder, f"{name}.csv").write_text("\n".join(lines))
        return sealjax.fit(folder, settings={"priors": priors, "fecundity": 2e-6 * pups / mature})


def size(_: str) -> dict[str, Any]:
    """Return how many times longer a replicate takes with ten times the years, or the ages."""
    use_one_core()
    fits = made_up(75, 20), made_up(750, 20), made_up(75, 200)
    if any(sealjax.bootstrap(fit, 4096, progress=False).failed for fit in fits):
        sys.exit("Some replicates failed, so no time is reported.")
    base, years, ages = (median(per_replicate(fit, 4096) for _ in range(3)) for fit in fits)
    return {"years": years / base, "ages": ages / base}


def operations(program: Any) -> int:
    """Count the arithmetic operations in a traced `program`."""
    count = 0
    for equation in program.eqns:
        if equation.primitive.name in ARITHMETIC:
            count += equation.outvars[0].aval.size
        elif "jaxpr" in equation.params:
            count += equation.params.get("length", 1) * operations(equation.params["jaxpr"])
    return count


def one_pass(problem: Any, points: Any, block: batching.Block) -> Any:
    """Return the residuals of a `problem` and their derivatives, at the `points` of a `block`."""
    return batching.with_derivatives(block.each(problem.residuals_at), points)


def limit(stock: str) -> dict[str, Any]:
    """Compare the speed of one solver pass through a `stock`'s model with a matrix product's.

    Both run on the same core.
    """
    use_one_core()
    solution = sealjax.fit(stock, "wgharp")._solution
    problem, inputs, point = (
        solution.case.model.problem,
        solution.case.inputs,
        solution.optimum.point,
    )
    with jax.enable_x64(True):
        count = operations(jax.make_jaxpr(batching.for_one_point(one_pass, problem))(point, inputs))
    points, square = np.tile(point, (8192, 1)), np.ones((1500, 1500))
    work = (
        lambda: batching.run(one_pass, problem, points, batching.Batch(inputs)),
        lambda: square @ square,
    )
    # The two take turns, and the best time of each counts, because other processes only add time.
    with threadpool_limits(1):
        seconds, product = np.min([list(map(timed, work)) for _ in range(20 * ROUNDS)], axis=0)
    return {
        "microseconds": 1e6 * seconds / len(points),
        "ours": count * len(points) / seconds / 1e9,
        "product": 2 * len(square) ** 3 / product / 1e9,
    }


MEASURES: dict[str, Callable[[str], dict[str, Any]]] = {
    measure.__name__: measure for measure in (cores, dfo, process, million, size, limit)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=MEASURES)
    parser.add_argument("stock", nargs="?", default=default_stock())
    arguments = parser.parse_args()
    emit(MEASURES[arguments.measure](arguments.stock))
