"""Time fits with many random effects against TMB's tape, fit and sdreport.

    python3 scripts/run.py python benchmarks/random_effects.py [EXAMPLE...]

The examples are TMB's own, from `peers/` in the reference folder, and Poisson counts with an AR(1)
log mean, named as in `ar1_100000`. Times are CPU seconds on one core, for a fit from the example's
starts with the standard error of every effect. Each example has a process of its own with an empty
cache, and its template is compiled afresh, so both first calls include all their compiling.
"""

import argparse
import json
import os
import re
import resource
import runpy
import subprocess
import sys
import time
from collections.abc import Mapping
from statistics import geometric_mean, median
from typing import Any

import numpy as np
import peer
from measure import emit, reference_folder, software, start_cold, use_one_core

from sealjax import modelling
from sealjax.engine.backend.runtime import jnp

EXAMPLES = ("thetalog", "sam", "orange_big", "ar1xar1", "ar1xar1_200", "ar1_100000")
GROWTH = (10_000, 100_000, 1_000_000)
# In standard errors for the estimates, and as a share for the standard errors.
AGREEMENT = {"estimates": 0.01, "standard errors": 0.002}
ROUNDS, LONG_SECONDS = 5, 5.0


def negative_log_likelihood(p: Mapping[str, Any], data: Mapping[str, Any]) -> Any:
    """Return the joint negative log-likelihood of the `data` and the random effects in `p`."""
    shocks = (p["x"] - p["rho"] * jnp.append(0.0, p["x"][:-1])) / jnp.exp(p["log_sd"])
    log_mean = p["level"] + p["x"]
    return jnp.sum(jnp.exp(log_mean) - data["count"] * log_mean + shocks**2 / 2 + p["log_sd"])


def autoregression(count: int) -> dict[str, Any]:
    """Return the AR(1) example with `count` effects, in the form of a port's variables."""
    x = np.random.default_rng(1).normal(0, 0.4, count)
    for year in range(1, count):
        x[year] += 0.7 * x[year - 1]
    parameters = [
        modelling.Parameter("level", 1),
        modelling.Parameter("rho", 0.3, lower=-1, upper=1),
        modelling.Parameter("log_sd", 0),
        modelling.Parameter("x", np.zeros(count), random=True),
    ]
    return {
        "data": {"count": np.random.default_rng(2).poisson(np.exp(2 + x))},
        "model": modelling.Objective(negative_log_likelihood, parameters),
    }


def example(name: str) -> tuple[Any, dict[str, Any]]:
    """Return the model and the data of the example with this `name`."""
    if name.startswith("ar1_"):
        port = autoregression(int(name.removeprefix("ar1_")))
    elif (path := reference_folder() / "peers" / name / "port.py").exists():
        port = runpy.run_path(str(path))
    else:
        sys.exit(f"There is no {path}. Set SEALJAX_REFERENCE to the folder that holds peers/.")
    return port["model"], port["data"]


def peak_megabytes() -> float:
    """Return the most memory that this process has used."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def ours(name: str) -> dict[str, Any]:
    """Fit an example in this process. Return the times, the answer, and the same job for TMB."""
    model, data = example(name)
    declared = list(model._parameters.values())

    def whole_fit() -> tuple[float, list[Any]]:
        began = time.process_time()
        fit = model.fit(data)
        tables = fit.parameters, fit.derived
        # R keeps an array column by column.
        answer = [[np.ravel(get(p.name), "F") for p in declared] for get in (fit.estimate, fit.se)]
        if not fit.converged or any(table.se.isna().any() for table in tables):
            sys.exit(f"{name} did not converge: {fit.warnings}")
        return time.process_time() - began, [np.concatenate(part).tolist() for part in answer]

    first, answer = whole_fit()
    fixed = [one for p in declared if not p.random for one in p.scalars()]
    job = {
        "data": {key: array.tolist() for key, array in data.items()},
        "start": {p.name: np.asarray(p.start).tolist() for p in declared},
        "random": sum(p.random for p in declared),
        "lower": [one.lower for one in fixed],
        "upper": [one.upper for one in fixed],
    }
    seconds = median(whole_fit()[0] for _ in range(ROUNDS))
    return {"first": first, "warm": seconds, "MB": peak_megabytes(), "answer": answer, "job": job}


def in_own_process(name: str) -> Any:
    """Return what `ours` gives for the example with this `name`, in a fresh process."""
    command = [sys.executable, __file__, "--alone", name]
    environment = {**os.environ, "SEALJAX_PROGRESS": "0"}
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True)
    return json.loads(done.stdout) if not done.returncode else sys.exit(done.returncode)


def compare(name: str, compiling: dict[str, float]) -> dict[str, float]:
    """Time an example in both programs. `compiling` keeps each template's seconds."""
    found, template = in_own_process(name), re.sub(r"_[0-9]+$", "", name)
    if template not in compiling:
        compiling[template] = peer.compile_afresh(template)
    job = found["job"] | {"rounds": ROUNDS, "long": LONG_SECONDS}
    seconds, theirs = peer.run("random_effects.R", job, template)
    (estimates, errors), (their_estimates, their_errors) = (
        np.array(found["answer"]),
        np.split(theirs, 2),
    )
    gaps = np.abs([(estimates - their_estimates) / their_errors, errors / their_errors - 1]).max(
        axis=1
    )
    if not (gaps <= list(AGREEMENT.values())).all():
        sys.exit(f"{name}: the estimates differ by {gaps[0]:.1e} SE, and the SEs by {gaps[1]:.1e}.")
    times = {"warm": seconds, "first": compiling[template] + seconds}
    print(f"{name}: {found['MB']:.0f} MB; differs by {gaps[0]:.0e} SE, and {gaps[1]:.0e} in SEs")
    for kind, time_of_peer in times.items():
        line = f"  {kind}: {found[kind]:.3g} s, TMB {time_of_peer:.3g} s"
        print(f"{line}, {time_of_peer / found[kind]:.1f} times as fast", flush=True)
    return {kind: time_of_peer / found[kind] for kind, time_of_peer in times.items()}


def growth() -> None:
    """Print how the AR(1)'s time and memory grow with ten times the effects."""
    before = None
    for count in GROWTH:
        found = in_own_process(f"ar1_{count}")
        line = f"AR(1) of {count:9,}: {found['warm']:.3f} s, {found['MB']:.0f} MB at the peak"
        if before:
            seconds, memory = (found[key] / before[key] for key in ("warm", "MB"))
            line += f"; {seconds:.1f} and {memory:.1f} times the last"
        print(line, flush=True)
        before = found


def main() -> None:
    """Run the benchmark, and print its figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=EXAMPLES)
    parser.add_argument("--growth", action="store_true", help="time only the AR(1)'s growth")
    parser.add_argument("--alone", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    use_one_core()
    if arguments.alone:
        start_cold()
        return emit(ours(arguments.alone))
    print(software(), flush=True)
    if arguments.growth:
        return growth()
    print(peer.versions(), flush=True)
    compiling: dict[str, float] = {}
    ratios = [compare(name, compiling) for name in arguments.examples]
    for kind in ("warm", "first"):
        mean = geometric_mean(one[kind] for one in ratios)
        print(f"Geometric mean, {kind}: {mean:.1f} times as fast")
    return None


if __name__ == "__main__":
    main()
