"""The integrated model on Canada's workbooks, against the authors' Stan program and TMB."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import dirichlet

import sealjax
from sealjax.assessment.fit import case_of
from sealjax.engine.delta import values_at
from sealjax.engine.mcmc.diagnostics import mixing
from sealjax.engine.optimize.joint_mode import JointModeObjective
from sealjax.inference.analyses.jitter import scattered
from sealjax.inference.fit import solution_of
from sealjax.inference.search import attempt
from sealjax.inference.solution import solution_at
from sealjax.models.integrated.history import AGES, REPORTED

pytestmark = [pytest.mark.slow, pytest.mark.optimised]

STAN_NAMES = {
    **{name: name for name in ("alpha0", "alpha1", "alpha2", "beta1", "beta2", "zeta", "psi2")},
    **{"N0": "N0mil", "g0": "gamma_H0_mn", "g1": "gamma_HA_mn", "tau10": "tau10"},
    **{"sigmaF": "sigF", "sigmaS": "sigS", "sigmaH": "sigH"},
}
STAN_PAIRS = {"phi": "phiF phiS", "thta": "thetaF thetaS", "dlta": "deltaF deltaS"}
STAN_PAIRS["psi1"] = "psiGulf psiFront"


@pytest.fixture(scope="module")
def harp(shared):
    return sealjax.fit(shared / "harpseal")


def reference(shared, name):
    return json.loads((shared / "reference/integrated" / name).read_text())


def point_of(case, stan):
    p = {name: stan[theirs] for name, theirs in STAN_NAMES.items()}
    for theirs, names in STAN_PAIRS.items():
        p |= dict(zip(names.split(), stan[theirs], strict=True))
    problem = case.model.problem
    point = problem.joint(problem.to_point(np.array([p[n] for n in problem.names])), case.inputs)
    effects = np.column_stack([stan[u] for u in ("epsFs", "epsSs", "gamma_H0s", "gamma_HAs")])
    point[len(p) : len(p) + effects.size] = effects.ravel()
    return point


def test_the_log_density_and_the_series_are_stans(shared, harp):
    stan, case = reference(shared, "log-density.json"), case_of(harp).sampled
    counts, rows = np.array(stan["data"]["Agects"]), np.array(stan["data"]["YrAGsmp"]) - 1
    gaps = []
    for theirs in stan["points"]:
        point, series = point_of(case, theirs["parameters"]), theirs["derived"]
        ours = values_at(case.model.problem, point, case.inputs)
        for name, own in {
            "N": ours["one_plus"][:70],
            "Pups_pred": ours["pups"][:69],
            "S0": ours["pup_survival"][:69],
            "Fc8_prdct": ours["fecundity"][:69],
            "H0_pred": ours[REPORTED["pups"]][:69],
            "HA_pred": ours[REPORTED["one_plus"]][:69],
            "H0_pred_ALL": (ours["pups"] * ours["pup_mortality_removals"])[:69],
            "HA_pred_ALL": (ours["one_plus"] * ours["one_plus_mortality_removals"])[:69],
            "n_2020": ours[AGES][69],
        }.items():
            np.testing.assert_allclose(own, series[name], rtol=1e-9, err_msg=name)

        # Stan's density also holds each sample's own shares, which sealjax integrates out.
        ages = ours[AGES][rows, 7:]
        weights = 10 * ours["tau10"] * ages / ages.sum(axis=1, keepdims=True) + counts
        shares = np.array(theirs["parameters"]["pie"])
        held = sum(dirichlet.logpdf(*pair) for pair in zip(shares, weights, strict=True))
        objective = JointModeObjective(case.model.problem, case.inputs, len(point))
        gaps.append(held - objective.evaluate(point[: objective.size])[0] - theirs["log_density"])
    assert len(gaps) == 3 and np.ptp(gaps) < 1e-6


def check_mode(fit, mode):
    assert fit.converged and not fit.warnings
    ours, years = fit.parameters, fit.trajectory.loc[mode["trajectory"]["year"]]
    assert ours.estimate[ours.status == "fixed"].to_dict() == mode["fixed"]
    pairs = [(ours.estimate[n], ours.se[n], theirs) for n, theirs in mode["parameters"].items()]
    pairs += [(years[n], years[f"{n}_se"], mode["trajectory"][n]) for n in ("total", "pups")]
    for estimate, se, theirs in pairs:
        assert np.max(np.abs(estimate - np.array(theirs["estimate"])) / theirs["se"]) < 0.01
        np.testing.assert_allclose(se, theirs["se"], rtol=0.002)


def test_the_mode_is_tmbs(shared, harp):
    check_mode(harp, reference(shared, "mode.json"))
    assert harp.model == "integrated" and harp.to_dict()["quick_look"]
    assert "quick look" in str(harp).splitlines()[1]


def test_twenty_scattered_starts_each_reach_the_mode(shared, harp):
    mode, names = reference(shared, "mode.json"), list(harp.parameters.index)
    for start in scattered(solution_of(harp), 20, 0.5, 1):
        given = {f"start.{n}": x for n, x in zip(names, start, strict=True)}
        case = case_of(harp).changed(given)
        # A fit would also try the automatic starts, which could hide a failure of this one.
        alone = attempt(case, "given", case.search.within_reach(case, case.start), "joint-mode")
        check_mode(case.fit(solution_at(case, "joint-mode", "given", alone.optimum)), mode)


def test_the_posterior_is_the_reference_within_monte_carlo_error(harp, shared):
    posterior = sealjax.sample(harp)
    table = posterior.diagnostics
    assert posterior.trustworthy and posterior.divergences < 0.003 * len(posterior.estimates)
    assert table.r_hat.max() < 1.01 and table[["ess_bulk", "ess_tail"]].min(axis=None) >= 400

    draws, years = dict(posterior.estimates.items()), case_of(harp).years
    for name in ("total", "pups"):
        series = posterior._draws.series_values(name).T
        draws |= {f"{name}[{year}]": own for year, own in zip(years, series, strict=True)}
    expected = pd.read_csv(shared / "reference/integrated/posterior.csv", index_col=0)
    for name, row in expected.iterrows():
        own = np.reshape(draws[name], (4, -1))
        _, bulk, tail = mixing(own)
        error = np.hypot(row.sd / bulk**0.5, row.mcse_mean)
        assert own.mean() == pytest.approx(row["mean"], abs=4 * error), name
        # The error of an SD grows with the weight of the tails.
        inverse = 1 / min(bulk, tail) + 1 / row.ess_bulk
        kurtosis = ((own - own.mean()) ** 4).mean() / own.var() ** 2
        error = ((kurtosis - 1) * inverse / 4) ** 0.5
        assert own.std() == pytest.approx(row.sd, rel=4 * error), name
        for share, value in ((0.025, row.q025), (0.5, row.q50), (0.975, row.q975)):
            error = (share * (1 - share) * inverse) ** 0.5
            assert (own < value).mean() == pytest.approx(share, abs=4 * error), (name, share)
