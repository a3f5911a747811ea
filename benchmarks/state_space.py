"""Time a state-space fit with all standard errors against TMB's tape, fit and sdreport.

    python3 scripts/run.py python benchmarks/state_space.py [STOCK]

TMB is given the starting values that sealjax has to search for. It is tried with nlminb's own
scaling, and with the fit's standard errors as scales. Of those that agree with sealjax, the faster
sets the ratio.
"""

import argparse
import sys
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import peer
from measure import default_stock, largest_difference, software, timed, use_one_core

import sealjax
from sealjax.assessment.fit import case_of
from sealjax.assessment.starts import automatic_start
from sealjax.inference.fit import solution_of
from sealjax.models.state_space import start_year

MODEL = "state-space"
AGREEMENT = {"estimates": 1e-4, "standard errors": 1e-3}
SERIES = ("pups", "one_plus", "total", "fecundity")


def job_for(fit: sealjax.Fit) -> dict[str, Any]:
    """Return the data and the starting values with which TMB repeats this `fit`."""
    case = case_of(fit)
    time = case.scenario.timeline
    effects = time.last_year - start_year(case.scenario)
    if len(fit.parameters) > 6 or fit.parameters.prior_sd.isna().any() or effects > len(time.years):
        sys.exit("The template takes six parameters, all with priors, and no earlier start year.")
    observed = np.flatnonzero(case.inputs["fecundity_se"])
    data = peer.stock_data(fit, len(time.years)) | {
        "fecundity_index": observed,
        "fecundity_se": case.inputs["fecundity_se"][observed],
        "observed_fecundity": case.inputs["observed_fecundity"][observed],
    }
    start = {"point": case.model.problem.to_point(automatic_start(case)), "u": np.zeros(effects)}
    return {"data": data, "start": start}


def main() -> None:
    """Run the benchmark, and print its figures."""
    white_sea = Path(default_stock()).with_name("harpeast")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stock", nargs="?", default=white_sea)
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args()
    use_one_core()
    peer.build("state_space")

    stock = sealjax.load(arguments.stock)
    first_call = timed(lambda: sealjax.fit(stock, MODEL))
    fit = sealjax.fit(stock, MODEL)
    print(f"{stock.name}; {software()}")
    ours = [
        np.concatenate([fit.parameters[column], *(fit.trajectory[name + end] for name in SERIES)])
        for column, end in (("estimate", ""), ("se", "_se"))
    ]

    job, times = job_for(fit) | {"rounds": arguments.repeats}, {}
    errors = np.sqrt(solution_of(fit).optimum.covariance.diagonal()[:6])
    for name, scale in (("unscaled", np.ones(6)), ("scaled", 1 / errors)):
        seconds, theirs = peer.run("state_space.R", job | {"scale": scale})
        gaps = dict(zip(AGREEMENT, map(largest_difference, ours, np.split(theirs, 2)), strict=True))
        found = ", ".join(f"{what} by {gap:.1e}" for what, gap in gaps.items())
        if all(gap <= AGREEMENT[what] for what, gap in gaps.items()):
            times[name] = seconds
        print(f"  TMB, {name}, differs in {found}{'' if name in times else ', so is not timed'}")
    if not times:
        sys.exit("No TMB run agrees with sealjax, so no time is reported.")

    rounds = range(arguments.repeats)
    whole = median(timed(lambda: sealjax.fit(stock, MODEL).to_dict()) for _ in rounds)
    warm = median(timed(lambda: fit.refit({"priors.M.mean": 0.1}).to_dict()) for _ in rounds)
    print(f"A fit with all standard errors, median of {arguments.repeats}:")
    for name, seconds in times.items():
        print(f"  TMB, {name}: {1e3 * seconds:.0f} ms")
    print(f"  sealjax: {1e3 * whole:.0f} ms, {min(times.values()) / whole:.1f} times as fast")
    print(f"  sealjax, a refit under another prior: {1e3 * warm:.0f} ms")
    print(f"sealjax's first call, with compiling or loading from its cache: {first_call:.1f} s")


if __name__ == "__main__":
    main()
