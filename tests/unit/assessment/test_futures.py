"""Advice from simulated futures, and the integrated model's quota against plain NumPy."""

import numpy as np
import pytest
from scipy.special import expit, ndtr

import sealjax
from sealjax.api import advising
from sealjax.assessment.advice import reference, simulation
from sealjax.assessment.advice.basis import unhunted_fit
from sealjax.assessment.advice.simulation import normal_numbers, simulate_futures
from sealjax.assessment.fit import case_of
from sealjax.engine.delta import values_at
from sealjax.inference.batches.draws import Draws
from sealjax.inference.fit import solution_of
from sealjax.inference.model import NEVER

pytestmark = pytest.mark.slow

FEW = {"advice.futures": 200}
# Reported seals, their share of pups, and the share of the kills that is reported.
OTHERS = {"subsistence": (20_000, 0.25, 0.7), "bycatch": (3000, 0.8, 1.0)}


@pytest.fixture(scope="module")
def state_space():
    return sealjax.fit("nwa-hooded", "state-space", FEW)


@pytest.fixture(scope="module")
def harp():
    others = {name: {"total": own[0], "pup_share": own[1]} for name, own in OTHERS.items()}
    return sealjax.fit("simulated-harp", settings={**FEW, "other_removals": others})


def futures_of(fit):
    return simulate_futures(solution_of(fit)).futures


def test_a_model_with_process_error_takes_its_advice_from_simulated_futures(state_space):
    advice = sealjax.advice(state_space, 0.3, chance=0.9)
    options, by_delta = (
        advice.options,
        sealjax.advice(state_space, 0.3, uncertainty="delta").options,
    )
    assert (advice.uncertainty, advice.to_dict()["futures"]) == ("simulation", 200)
    assert options.D["sustainable"] == pytest.approx(1)
    assert options.p_above_n70["n70"] == options.p_above_n70_every_year["every_year"] == 0.9
    assert by_delta.D["no_catch"] == pytest.approx(state_space.derived.estimate["D"])
    assert options.D["no_catch"] < by_delta.D["no_catch"]
    assert options.total["pbr"] == pytest.approx(by_delta.total["pbr"])
    assert options.equals(sealjax.advice(state_space, 0.3, chance=0.9).options)
    assert sealjax.advice(state_space, 0.3, seed=2).options.D["no_catch"] != options.D["no_catch"]


def test_the_draws_have_the_delta_methods_total_at_the_last_survey(state_space):
    solution, at = solution_of(state_space), 2005 - 1965
    covariance, total = solution.optimum.covariance, solution.report.values["total"][at]
    steps = simulation.square_root(covariance) @ normal_numbers(1, 0, len(covariance), 200)
    expected = total * np.exp(solution.report.derivatives["total"][:, at] @ steps / total)
    drawn = solution.optimum.point[:6] + steps[:6].T
    lower, upper = solution.case.model.problem.box(solution.case.inputs)
    inside = ((drawn > lower) & (drawn < upper)).all(axis=1)
    futures = futures_of(state_space)
    assert futures.present("surveyed")[inside] == pytest.approx(expected[inside], rel=1e-4)
    assert 100 < inside.sum() < 200 and (futures.points[:, :6] <= upper).all()


def test_draws_that_cannot_reach_the_ridge_are_counted(state_space, monkeypatch):
    monkeypatch.setattr(simulation, "_LONGEST_MOVE", 0.3)
    advice = sealjax.advice(state_space)
    found = advice.to_dict()
    assert found["left_out"] > 5 and found["futures"] + found["left_out"] == 200
    assert f"{found['left_out']} of 200 simulated futures" in " ".join(advice.warnings)
    monkeypatch.setattr(simulation, "_LONGEST_MOVE", 1e-6)
    advice = sealjax.advice(state_space)
    assert advice.uncertainty == "delta" and "cannot be simulated" in " ".join(advice.warnings)


@pytest.mark.parametrize("uncertainty", [None, "delta"])
def test_a_sweep_gives_each_scenarios_own_advice(state_space, uncertainty):
    sweep = sealjax.sweep(state_space, {"priors.sigma.mean": [0.6]}, uncertainty=uncertainty)
    advice, found = sealjax.advice(sweep.refit(0)), sweep.to_dict()["scenarios"][0]["advice"]
    assert found["uncertainty"] == advice.uncertainty == (uncertainty or "simulation")
    for rule, option in found["options"].items():
        assert option["total"] == pytest.approx(advice.options.total[rule], rel=1e-4)
    assert ("by the delta method" in " ".join(repr(sweep).split())) == bool(uncertainty)


@pytest.mark.parametrize(("name", "largest"), [("state_space", 60_000), ("harp", 300_000)])
def test_going_on_from_the_state_equals_rerunning_the_past(name, largest, request):
    futures, random = futures_of(request.getfixturevalue(name)), np.random.default_rng(1)
    case, now = futures.case, futures.case.scenario.timeline.now
    catch = random.uniform(0, largest, case.scenario.future_catch.shape)
    catch[:now] = 0
    paths, empties = futures.under(catch), case.model.alarms[0].code
    collapsed, whole = (
        np.flatnonzero(x) for x in (paths.collapse < NEVER, paths.collapse == NEVER)
    )
    assert len(collapsed) and len(whole)
    for row in (*collapsed[:4], *whole[:4]):
        inputs = {**case.inputs, "future_catch": catch}
        plain = values_at(case.model.problem, futures.points[row], inputs)
        end = plain[f"first_projected_{empties}"] - now
        totals = np.where(np.arange(16) < end, plain["total"][now : now + 16], 0)
        assert paths.totals[row] == pytest.approx(totals, rel=1e-8)
        assert paths.D[row] == pytest.approx(plain["D"] if end > 15 else 0, rel=1e-8)
        assert futures.present("Nmax")[row] == pytest.approx(plain["Nmax"])


class PlainModel:
    """The integrated model as its equations read, for many draws. It takes only data as input."""

    def __init__(self, fit, points):
        self.data, names = case_of(fit).inputs, list(fit.parameters.index)
        natural = case_of(fit).model.problem.to_natural(points, self.data)
        self.p = dict(zip(names, natural.T[:, :, None], strict=True))
        self.now, padded = self.data["now_and_horizon"][0], len(self.data["ice"])
        effects, noise = np.split(points[:, len(names) :], [4 * padded], axis=1)
        self.u = effects.reshape(len(points), -1, 4, 1)
        self.noise = noise.reshape(len(points), -1, 3)
        self.n = 1e6 * self.p["N0"] * self.data["starting_ages"]
        for y in range(self.now):
            uF, uS, *removal = self.u[:, y].swapaxes(0, 1)
            hazards = [
                np.exp(-7 + self.p[g] + self.p["sigmaH"] * u)
                for g, u in zip(("g0", "g1"), removal, strict=True)
            ]
            year = np.full(len(points), y)
            self.n = self.year(self.n, year, year + 1, uF, uS, hazards=hazards)[0]

    def year(self, n, y, next_y, uF, uS, kills=None, hazards=None):
        p, data, m = self.p, self.data, n.sum(axis=1, keepdims=True) / 1e6
        a, climate = np.arange(n.shape[1] + 1), data["climate"][:, None]
        logit = p["beta1"] - p["beta2"] * np.maximum(8 - a[1:], 0) ** 2
        logit = logit - (p["phiF"] * m) ** p["thetaF"] - p["deltaF"] * climate[y] + p["sigmaF"] * uF
        pups = 0.5 * 0.95 * (expit(logit) * (a[1:] >= 4) * n).sum(axis=1, keepdims=True)
        b = -7 + p["alpha0"] + p["alpha1"] * np.maximum(10 - a, 0)
        b = b + p["alpha2"] * np.maximum(a - 10, 0) ** 2
        D = (p["phiS"] * m) ** p["thetaS"]
        severity = expit(np.hstack([p["psiNorth"], p["psiSouth"]]) - p["psi2"] * data["ice"][y])
        ice = (data["area_shares"][y] * np.exp(-7 + 8 * severity)).sum(axis=1, keepdims=True)
        of_pups = np.exp(b[:, :1] + D + p["deltaS"] * climate[next_y] + p["sigmaS"] * uS) + ice
        of_older = np.exp(b[:, 1:] + D * (a[1:] + 0.5) ** -p["zeta"])
        h0, h1 = hazards or (hazard_for(kills[0], pups, of_pups), hazard_for(kills[1], n, of_older))
        left = n * np.exp(-of_older - h1)
        older = np.hstack([pups * np.exp(-of_pups - h0), left[:, :-1]])
        older[:, -1] += left[:, -1]
        return older, pups[:, 0], n.sum(axis=1)

    def project(self, noise, years, period, **removals):
        """The total and the 1+ seals, with a column for each year from the assessment year."""
        like = period[0] - 1986 + (ndtr(noise[:, :, 2]) * len(period)).astype(int)
        n, totals, older = self.n, [], []
        for t in range(years):
            uF = self.u[:, self.now, 0] if t == 0 else noise[:, t, :1]
            # The assessment year has a climate of its own, but its ice is still to come.
            own = self.data["climate"][self.now] - self.data["climate"][like[:, t], None]
            uF = uF - (self.p["deltaF"] * own / self.p["sigmaF"] if t == 0 else 0)
            then = like[:, min(t + 1, like.shape[1] - 1)]
            n, pups, one_plus = self.year(n, like[:, t], then, uF, noise[:, t, 1:2], **removals)
            totals.append(pups + one_plus)
            older.append(one_plus)
        return np.transpose(totals), np.transpose(older)

    def under_quota(self, quota, pup_share, period):
        kills = quota * np.array([pup_share / 0.95, (1 - pup_share) / 0.7])
        for total, share, recovered in OTHERS.values():
            kills += total * np.array([share, 1 - share]) / recovered
        return *self.project(self.noise, 16, period, kills=kills), kills.sum()


def hazard_for(kills, n, others):
    low, high = np.zeros((len(n), 1)), np.full((len(n), 1), 5.0)
    for _ in range(45):
        h = (low + high) / 2
        killed = (n * (1 - np.exp(-others - h)) * h / (others + h)).sum(axis=1, keepdims=True)
        low, high = np.where(killed < kills, h, low), np.where(killed < kills, high, h)
    return h


def test_the_quotas_against_a_plain_projection_of_the_same_draws(harp):
    advice = sealjax.advice(harp, 0.9, uncertainty="simulation", environment="2005-2020")
    options, period, points = advice.options, range(2005, 2021), futures_of(harp).points
    plain = PlainModel(harp, points)

    noise = normal_numbers(1, reference.NOISE_STREAM, 303, len(points)).T.reshape(-1, 101, 3)
    unhunted = plain.project(noise, 101, period, hazards=np.exp([-7, -7]).tolist())[0]
    capacity = np.quantile(unhunted[:, 50:].mean(axis=1), [0.5, 0.025, 0.975])
    assert list(advice.carrying_capacity.values()) == pytest.approx(capacity, rel=1e-8)
    n70 = 0.7 * capacity[0]
    assert advice.reference == "carrying_capacity"
    assert advice.reference_points["N70"] == pytest.approx(n70, rel=1e-8)

    def every_year(quota):
        return (plain.under_quota(quota, 0.9, period)[0][:, 1:] > n70).all(axis=1).mean()

    quota = options.total["every_year"]
    assert every_year(quota) >= 0.8 > every_year(1.0001 * quota)
    _, older, _ = plain.under_quota(options.total["sustainable"], 0.9, period)
    assert np.median(older[:, 15] / older[:, 0]) == pytest.approx(1)
    totals, _, killed = plain.under_quota(0, 0.9, period)
    assert options.stock_at_horizon["no_catch"] == pytest.approx(np.median(totals[:, 15]))
    assert options.loc["no_catch", ["other_removals", "killed"]].tolist() == pytest.approx(
        [23_000, killed]
    )
    now = harp.trajectory.loc[2025]
    least = now.total / np.exp(0.842 * np.sqrt(np.log1p((now.total_se / now.total) ** 2)))
    assert plain.under_quota(options.total["pbr"], 0.9, period)[2] == pytest.approx(0.03 * least)
    landed = harp.stock.removals.reported[-5:, 0].mean(axis=0)
    assert options.loc["current", ["pups", "one_plus"]].tolist() == pytest.approx(landed)
    assert [note for note in advice.notes if "resembles" in note] == [
        "The future environment resembles that of 2005 to 2020."
    ]


@pytest.mark.parametrize("uncertainty", ["simulation", "delta"])
def test_a_pup_catch_that_cannot_be_taken_is_not_a_collapse(harp, uncertainty):
    catches = {"once": [10**7, 0], "always": 10**7}
    advice = sealjax.advice(harp, 1, scenarios=catches, uncertainty=uncertainty, reference="nmax")
    options = advice.options
    assert options.p_catch_short["once"] == 1 and 0 < options.D["once"] < options.D["no_catch"]
    assert "too few pups for the whole catch" in " ".join(repr(advice).split())
    assert "most years" in options.reason["always"] and np.isnan(options.killed["always"])
    assert not unhunted_fit(solution_of(harp)).projection(10**7, 1).collapsed[0]


def test_other_removals_that_may_not_count_as_meant_are_pointed_out(harp):
    def said(source):
        others = {source: {"total": 9000, "pup_share": 0.5}}
        advice = sealjax.advice(harp, uncertainty="simulation", other_removals=others)
        return " ".join(set(advice.warnings) - set(harp.warnings))

    assert "takes the quota" in said(harp.stock.removals.sources[0])
    assert "on top of those of subsistence" in said("Subsistance")
    assert "source" not in said("subsistence") + said("ships")


def test_a_sweep_prints_no_parameters_if_there_are_too_many_to_read(harp):
    sweep = sealjax.sweep(harp, {"fix.sigmaF": [0.7]})
    header = next(line for line in repr(sweep).splitlines() if line.startswith("fix.sigmaF"))
    assert header.split()[:4] == ["fix.sigmaF", "Total", "SE", "D"] and "alpha0" in sweep.table


def test_the_levels_are_shares_of_nmax_if_the_stock_does_not_level_off(harp, monkeypatch):
    def advice(**more):
        return sealjax.advice(harp, uncertainty="simulation", **more)

    assert advice(reference="nmax").reference_points["N70"] == 0.7 * harp.derived.estimate["Nmax"]
    growing = np.outer(np.ones(200), 1.02 ** np.arange(101))
    monkeypatch.setattr(reference, "unhunted_totals", lambda _: growing)
    fallen_back = advice()
    assert fallen_back.reference == "Nmax" and "not level off" in " ".join(fallen_back.warnings)
    with pytest.raises(sealjax.InputError, match="does not level off"):
        advice(reference="carrying capacity")


def test_the_integrated_model_is_advised_from_its_posterior(harp, monkeypatch):
    fit, futures, runs = harp.refit(), futures_of(harp), []

    class Sampled:
        """Simulated draws in the place of a posterior, which would take far longer."""

        trustworthy, warnings, _own_warnings = True, (), list
        _draws = Draws(solution_of(fit), futures.points, {}, futures.usable, [], 1)

        def __init__(self, fit, seed, **_):
            self.fit, self.seed = fit, seed
            runs.append(seed)

    monkeypatch.setattr(advising, "sample", Sampled)
    advice = sealjax.advice(fit)
    assert advice.uncertainty == "posterior"
    assert advice.total == np.median(futures.present("total")) != fit.trajectory.total[2025]
    assert advice.reference_points["Nmax"] == np.median(futures.present("Nmax"))
    whole = advising.completed(fit)
    assert whole.bootstrap is None and whole.trustworthy
    assert whole.advice.options.equals(advice.options)
    fewer = sealjax.advice(fit, other_removals={"subsistence": 0})
    assert fewer.options.total["sustainable"] > advice.options.total["sustainable"] + 10_000
    assert runs == [1]
