"""Measure how the time of a fit grows with the number of random effects.

    python3 scripts/run.py python benchmarks/random_effects.py [COUNT...]

The model has one Poisson count in each year, whose log mean is an AR(1) process. Times are CPU
seconds on one core, for a fit with the standard errors of every random effect.
"""

import argparse
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from measure import software, use_one_core

from sealjax import modelling
from sealjax.engine.backend.runtime import jnp


def negative_log_likelihood(p: Mapping[str, Any], data: Mapping[str, Any]) -> Any:
    """Return the joint negative log-likelihood of the `data` and the random effects in `p`."""
    shocks = (p["x"] - p["rho"] * jnp.append(0.0, p["x"][:-1])) / p["sd"]
    log_mean = p["level"] + p["x"]
    counts = jnp.exp(log_mean) - data["count"] * log_mean
    return jnp.sum(counts + shocks**2 / 2 + jnp.log(p["sd"]))


def cpu_seconds(count: int) -> list[float]:
    """Return the CPU seconds of two fits with `count` random effects. The first one compiles."""
    random, x = np.random.default_rng(1), np.zeros(count + 1)
    for year in range(count):
        x[year + 1] = 0.7 * x[year] + random.normal(0, 0.4)
    data = {"count": random.poisson(np.exp(2 + x[1:]))}
    parameters = [
        modelling.Parameter("level", 1),
        modelling.Parameter("rho", 0.3, lower=-1, upper=1),
        modelling.Parameter("sd", 1, log_scale=True),
        modelling.Parameter("x", np.zeros(count), random=True),
    ]
    model, seconds = modelling.Objective(negative_log_likelihood, parameters), []
    for _ in range(2):
        start = time.process_time()
        if not model.fit(data).to_dict()["converged"]:
            raise SystemExit(f"The fit with {count} random effects did not converge.")
        seconds.append(time.process_time() - start)
    return seconds


def main() -> None:
    """Run the benchmark, and print its figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", nargs="*", type=int, default=[100, 300, 1000, 2000, 3000])
    counts = parser.parse_args().counts
    use_one_core()
    print(software())
    for count in counts:
        first, compiled = cpu_seconds(count)
        print(f"{count:6,} random effects: {compiled:.2f} s, and {first:.1f} s the first time")


if __name__ == "__main__":
    main()
