"""Time a state-space fit, and a replicate of its bootstrap, against TMB on the same core.

    python3 scripts/run.py python benchmarks/state_space.py [STOCK] [-n 10000]

The fit has all standard errors, and is timed against TMB's tape, fit and sdreport. TMB is given the
starting values that sealjax has to search for. It is tried with nlminb's own scaling, and with the
fit's standard errors as scales. Of those that agree with sealjax, the faster sets the ratio.

For the replicates, TMB gets one tape with no reporting and no years after the last datum. It starts
from the base fit, in coordinates that are whitened by that fit's covariance. It is tried in four
ways on a sample of the draws, and the fastest that agrees with sealjax takes turns with it.
"""

import argparse
import sys
from itertools import product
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
# Each of TMB's optimisers stops at about 1e-4 standard errors from the optimum.
NLMINB_TOLERANCE, BFGS_DECREMENT = 1e-10, 1e-7
TRIAL_DRAWS, TIMED_DRAWS = 30, 100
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
        "refitting": False,
    }
    start = {"point": case.model.problem.to_point(automatic_start(case)), "u": np.zeros(effects)}
    return {"data": data, "start": start}


def refitting_job(fit: sealjax.Fit) -> dict[str, Any]:
    """Return the data, the warm start and the axes with which TMB refits draws of a `fit`."""
    case, optimum, data = case_of(fit), solution_of(fit).optimum, job_for(fit)["data"]
    years = 1 + max(*data["survey_index"], *data["fecundity_index"])
    effects = case.scenario.timeline.first_year + years - 1 - start_year(case.scenario)
    first = 6 + case.inputs["process_on"].argmax()
    return {
        "data": data | peer.stock_data(fit, years) | {"refitting": True},
        "start": {"point": optimum.point[:6], "u": optimum.point[first : first + effects]},
        "axes": np.linalg.cholesky(optimum.covariance[:6, :6]),
    }


def time_replicates(fit: sealjax.Fit, count: int, rounds: int) -> None:
    """Print the time for each of `count` replicates of a `fit`, as the median of some `rounds`."""

    def ours() -> sealjax.Bootstrap:
        return sealjax.bootstrap(fit, count, resample="surveys", progress=False)

    def tmb(job: dict[str, Any], rows: slice) -> tuple[float, float]:
        seconds, theirs = peer.run("state_space_refits.R", job | {"draws": draws[rows]})
        theirs = theirs.reshape(estimates[rows].shape)
        # A refit that stops with an error counts as a quick one, which favours TMB.
        if not (fitted := np.isfinite(theirs).all(axis=1)).all():
            print(f"  TMB failed on {(~fitted).sum()} of {len(theirs)} draws.")
        return seconds / len(theirs), largest_difference(estimates[rows][fitted], theirs[fitted])

    first_call, sample = timed(ours), ours()
    converged = sample.status.converged
    draws, estimates = sample.draws[converged].to_numpy(), sample.estimates[converged].to_numpy()
    print(f"{count:,} replicates of the surveys, of which {sample.failed} failed:")
    trials = []
    for intern, bfgs in product((False, True), repeat=2):
        name = f"Laplace in {'C++' if intern else 'R'}, {'BFGS' if bfgs else 'nlminb'}"
        tolerance = BFGS_DECREMENT if bfgs else NLMINB_TOLERANCE
        job = refitting_job(fit) | {"intern": intern, "bfgs": bfgs, "tolerance": tolerance}
        seconds, gap = tmb(job, slice(TRIAL_DRAWS))
        print(f"  TMB, {name}: {1e3 * seconds:.1f} ms, differs by {gap:.1e}")
        if gap <= AGREEMENT["estimates"]:
            trials.append((seconds, name, job))
    if not trials:
        sys.exit("No TMB run agrees with sealjax, so no time is reported.")
    _, name, job = min(trials)

    times, worst = [], 0.0
    for turn in range(rounds):
        first = turn * TIMED_DRAWS % len(draws)
        seconds, gap = tmb(job, slice(first, first + TIMED_DRAWS))
        if (worst := max(worst, gap)) > AGREEMENT["estimates"]:
            sys.exit(f"The estimates differ by {worst:.1e}, so no time is reported.")
        times.append((seconds, timed(lambda: ours().estimates) / count))
    theirs, own = (1e3 * median(column) for column in zip(*times, strict=True))
    print(f"All estimates agree to {worst:.1e}. A replicate, median of {rounds} rounds:")
    print(f"  TMB ({name}): {theirs:.1f} ms")
    print(f"  sealjax: {own:.2f} ms, {theirs / own:.1f} times as fast")
    print(f"sealjax's first bootstrap, with compiling or loading its code: {first_call:.1f} s")


def main() -> None:
    """Run the benchmark, and print its figures."""
    white_sea = Path(default_stock()).with_name("harpeast")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stock", nargs="?", default=white_sea)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("-n", type=int, default=10_000)
    parser.add_argument("--rounds", type=int, default=3, help="rounds of the replicates")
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
    time_replicates(fit, arguments.n, arguments.rounds)


if __name__ == "__main__":
    main()
