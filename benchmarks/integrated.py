"""Time a warm refit of the integrated model, with its standard errors, against TMB on one core.

    python3 scripts/run.py python benchmarks/integrated.py [STOCK]

Each change of assumption is refitted from the stock's own fit, and the estimates and SEs of the
parameters and of every year are read. TMB fits the same data and runs sdreport, on a tape whose
making is not timed. Its optimiser is scaled by the curvature of the stock's own fit, without which
it takes several times as long. It starts both cold, from sealjax's automatic start, and warm, from
the stock's own fit.
"""

import argparse
import sys
from statistics import geometric_mean, median
from typing import Any

import numpy as np
import peer
from measure import reference_folder, software, timed, use_one_core

import sealjax
from sealjax.assessment.fit import case_of
from sealjax.engine.optimize.stagewise import stagewise_hessian
from sealjax.inference.fit import solution_of
from sealjax.models.integrated.history import YEAR_EFFECTS
from sealjax.models.integrated.starts import automatic_start
from sealjax.models.integrated.terms import AGE_SAMPLES, PREGNANCY_SAMPLES

# The estimates must agree to this many SEs, and the SEs to this share.
AGREEMENT = (0.01, 0.002)
SERIES = ("pups", "total")
_SHARED = ("starting_ages", "breeds", "examined", "pregnant", "age_counts")
_BY_PARAMETER = ("cauchy_scale", "gamma_shape", "gamma_rate", "prior_mean", "prior_weight")


def changes_for(fit: sealjax.Fit) -> list[dict[str, Any]]:
    """Return the changes that a meeting might try on a `fit`."""
    label, last = fit.surveys.index[-1], fit.surveys.observed.iloc[-1]
    return [
        {f"surveys.{label}.pups": 0.9 * float(last)},
        {f"surveys.{fit.surveys.index[-3]}.omit": True},
        {"fix.sigmaF": 0.5},
        {"fix.sigmaS": 1.1},
        {"catch_multiplier": 1.1},
        {"priors.psi2.mean": 3.0},
    ]


def job_for(fit: sealjax.Fit, point: peer.Floats) -> dict[str, Any]:
    """Return the job with which TMB repeats this `fit`, from a `point` in sealjax's coordinates."""
    case = case_of(fit)
    inputs, problem, years = case.inputs, case.model.problem, case.scenario.timeline.now
    if not {"tau10", "deltaF", "psi2"} <= set(problem.names) or not inputs["hunted"][:years].all():
        sys.exit("The template needs every kind of data, and removals in every year.")
    free, surveys = inputs["lower"] < inputs["upper"], len(fit.surveys)
    data = {key: inputs[key] for key in _SHARED} | {key: inputs[key][free] for key in _BY_PARAMETER}
    data |= {key: inputs[key][:years] for key in ("ice", "area_shares", "recovery")}
    data |= {key: inputs[key][:surveys] for key in ("surveys", "survey_sd")}
    data |= {
        "climate": inputs["climate"][: years + 1],
        "reported": case.scenario.past_catch[:years],
        "survey_index": inputs[case.model.survey_term.index_key][:surveys],
        "pregnancy_index": inputs[PREGNANCY_SAMPLES.index_key],
        "age_index": inputs[AGE_SAMPLES.index_key],
        "sigma": inputs["lower"][~free],
        "logged": problem.logged[free],
    }
    own, effects = np.split(point[: len(free) + len(YEAR_EFFECTS) * years], [len(free)])
    lower, upper = problem.box(inputs)
    start = {"point": own[free], "u": effects.reshape(years, -1)}
    return {"data": data, "start": start, "lower": lower[free], "upper": upper[free]}


def tmb_jobs(base: sealjax.Fit, fit: sealjax.Fit) -> dict[str, dict[str, Any]]:
    """Return the ways in which TMB is tried on a `fit` that was changed from the `base`."""
    case, near = case_of(base), solution_of(base).optimum.point
    problem, inputs = case.model.problem, case.inputs
    cold = problem.joint(problem.to_point(automatic_start(problem.names, inputs)), inputs)
    fitted = len(problem.names) + len(YEAR_EFFECTS) * case.scenario.timeline.fit_length
    curvature = np.sqrt(stagewise_hessian(problem, near[:fitted], inputs).diagonal())
    scales = job_for(fit, curvature)["start"]
    scale = {"scale": np.r_[scales["point"], scales["u"].T.ravel()]}
    return {"cold": job_for(fit, cold) | scale, "warm": job_for(fit, near) | scale}


def results(fit: sealjax.Fit) -> peer.Floats:
    """Return a row of the estimates of a `fit` that TMB reports, and a row of their SEs."""
    parameters, trajectory = fit.parameters, fit.trajectory.loc[: fit.assessment_year - 1]
    free = parameters[parameters.status != "fixed"]
    return np.array(
        [
            np.concatenate([free[column], *(trajectory[name + end] for name in SERIES)])
            for column, end in (("estimate", ""), ("se", "_se"))
        ]
    )


def compare(base: sealjax.Fit, changes: dict[str, Any], repeats: int) -> dict[str, float]:
    """Print the times of a refit of the `base` with these `changes`, and return TMB's ratios.

    A run of TMB that does not agree with sealjax has no ratio.
    """
    fit = base.refit(changes)
    ours, times = results(fit), {}
    for name, job in tmb_jobs(base, fit).items():
        seconds, theirs = peer.run("integrated.R", job)
        estimates, errors = theirs.reshape(2, -1)
        with np.errstate(divide="ignore", invalid="ignore"):
            gaps = np.abs((estimates - ours[0]) / ours[1]), np.abs(errors / ours[1] - 1)
        # sdreport does not hold a parameter on its bound, so its SEs are not sealjax's there.
        on_bound = "on_bound" in fit.flags
        same = (gaps[0][ours[1] > 0] < AGREEMENT[0]).all()
        if same and (on_bound or (gaps[1] < AGREEMENT[1]).all()):
            times[name] = seconds
    own = median(timed(lambda: results(base.refit(changes))) for _ in range(repeats))
    ratios = {name: seconds / own for name, seconds in times.items() if fit.converged}
    print(f"{changes}{' (on a bound)' if on_bound else ''}: sealjax {1e3 * own:.0f} ms")
    for name, ratio in ratios.items():
        print(f"  TMB, {name}: {1e3 * times[name]:.0f} ms, {ratio:.1f} times as long")
    return ratios


def main() -> None:
    """Run the benchmark, and print its figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stock", nargs="?", default=reference_folder() / "harpseal")
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args()
    use_one_core()
    peer.build("integrated")

    stock = sealjax.load(arguments.stock)
    first_call = timed(lambda: sealjax.fit(stock, "integrated"))
    base = sealjax.fit(stock, "integrated")
    print(f"{stock.name}; {software()}; {peer.versions()}")
    ratios = [compare(base, changes, arguments.repeats) for changes in changes_for(base)]
    for name in ("cold", "warm"):
        if agreed := [own[name] for own in ratios if name in own]:
            print(
                f"Against TMB {name}, which agreed in {len(agreed)} of {len(ratios)}: "
                f"{geometric_mean(agreed):.1f} times as fast, and at least {min(agreed):.1f}."
            )
    fresh = median(timed(lambda: sealjax.fit(stock, "integrated")) for _ in range(3))
    print(f"A fresh fit takes {1e3 * fresh:.0f} ms, and the first call took {first_call:.1f} s.")


if __name__ == "__main__":
    main()
