"""The state-space model against TMB, and every analysis on it."""

import json
import pickle
from functools import cache

import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sealjax
from sealjax import InputError
from sealjax.assessment.advice.advice import run_advice
from sealjax.assessment.resolver import make_case
from sealjax.engine.backend.batching import Batch
from sealjax.engine.backend.compiling import compiled
from sealjax.engine.laplace import marginal
from sealjax.engine.laplace.joint import joint_hessian
from sealjax.engine.laplace.marginal import MarginalObjective
from sealjax.engine.optimize.batch import fit_batch
from sealjax.engine.problem import EFFECTS

pytestmark = pytest.mark.slow

MODEL = "state-space"


@cache
def reference_case(shared, name):
    folder = shared / "reference/state-space"
    expected = json.loads((folder / f"{name}.json").read_text())
    settings = {"priors": expected["priors"], "process.start_year": expected["start_year"]}
    if "kappa" in expected["parameters"]:
        settings["scaled_surveys"] = "1983-1991"
    if "beta_capelin" in expected["parameters"]:
        settings["covariates.capelin"] = folder / "capelin.csv"
        return expected, reference_case(shared, "harpeast")[1].refit(settings)
    return expected, sealjax.fit(shared / "wgharp/rspamm" / expected["stock"], MODEL, settings)


@pytest.fixture
def east(shared):
    return reference_case(shared, "harpeast")[1]


@pytest.fixture
def capelin(shared):
    return reference_case(shared, "harpeast-capelin")[1]


@pytest.mark.parametrize(
    "name", ["harpeast", "harpeast-capelin", pytest.param("harpwest", marks=pytest.mark.optimised)]
)
def test_matches_tmb(shared, name):
    expected, fit = reference_case(shared, name)
    found = fit.to_dict()
    assert found["converged"] and found["solver"] == "laplace"
    assert found["objective"] == pytest.approx(expected["objective"], abs=1e-5)
    assert sum(found["components"].values()) == pytest.approx(found["objective"])
    assert found["parameters"].keys() == expected["parameters"].keys()
    assert found["trajectory"]["year"] == expected["trajectory"]["year"]
    for group in ("parameters", "trajectory"):
        for key in expected[group].keys() - {"year"}:
            ours, theirs = found[group][key], expected[group][key]
            assert ours["estimate"] == pytest.approx(theirs["estimate"], rel=1e-4), key
            assert ours["se"] == pytest.approx(theirs["se"], rel=1e-3), key


def test_runs_on_the_groups_folder_as_it_is(shared, command):
    ran = command("fit", shared / "wgharp/rspamm/harpeast", "--model", MODEL, "--json")
    priors = {k: (p["prior_mean"], p["prior_sd"]) for k, p in ran.json["parameters"].items()}
    assert ran.code == 0 and "survey_misfit" not in ran.json["flags"]
    assert priors["K"] == (1e6, 2e5) and priors["F"] == (0.84, 0.168)
    fecundity = ran.json["trajectory"]["fecundity"]
    assert len(set(fecundity["estimate"][: 1985 - 1945])) == 1
    assert fecundity["estimate"][1986 - 1946] != fecundity["estimate"][0]
    assert min(fecundity["lower"]) > 0 and max(fecundity["upper"]) < 1


def test_gradient_agrees_with_finite_differences(east):
    solution = east._solution
    surface = MarginalObjective(solution.case.model.problem, solution.case.inputs)
    point = solution.optimum.point.copy()
    point[:6] *= [1.002, 0.97, 1.1, 1.03, 0.8, 1.2]
    steps = 1e-6 * np.eye(len(point))[:6]
    rises = [surface.at(point + step).value - surface.at(point - step).value for step in steps]
    assert surface.at(point).gradient == pytest.approx(np.array(rises) / 2e-6, rel=1e-5)


@cache
def fitted_pups(model):
    return compiled(lambda values, inputs: model.simulate(values, inputs, False).pups)


@given(
    st.sampled_from([1971, 2003]), st.floats(-0.9, 0.9), st.floats(0.08, 0.13), st.integers(0, 99)
)
def test_fast_recursion_is_the_plain_one(made_up, start, rho, M, seed):
    case = make_case(made_up.stock, MODEL, {"process.start_year": start})
    u = np.random.default_rng(seed).normal(size=len(case.inputs[EFFECTS]))
    values = {"K": 5e5, "M": M, "M0": 0.3, "F": 0.8, "rho": rho, "sigma": 0.7, "u": u}
    years = range(1980, 1980 + case.scenario.timeline.fit_length)
    x = {}
    for year in range(start + 1, years.stop):
        x[year] = rho * x.get(year - 1, 0) + 0.7 * u[year - years.stop]
    fecundity = [1 / (1 + np.exp(-np.log(4) - x.get(year, 0))) for year in years]
    rows = (case.inputs[key][: len(years)] for key in ("past_catch", "ogive"))
    pups, _ = oracles.wgharp(5e5, M, 0.3, next(rows), fecundity, next(rows))
    assert fitted_pups(case.model)(values, case.inputs) == pytest.approx(pups, rel=1e-10)


def test_refits_compile_nothing(capelin, compilations):
    changes = {"covariates.capelin.lag": 1, "priors.M.mean": 0.12, "assessment_year": 2012}
    again = capelin.refit(changes)
    assert again.converged and again.start == "warm" and not compilations
    assert "left out: 2018." in " ".join(again.notes)


def test_covariates_come_and_go(shared, east, capelin):
    from_xml = east.refit({"covariates.capelin": shared / "wgharp/covariates/capelin.xml"})
    assert from_xml.parameters.estimate.tolist() == pytest.approx(
        capelin.parameters.estimate.tolist(), rel=1e-3
    )
    assert capelin.parameters.lower["beta_capelin"] < 0
    assert "capelin has no value for 2019-2035" in " ".join(capelin.notes)
    assert "capelin.1972" not in str(capelin)
    assert capelin.refit({"covariates": None}).objective == pytest.approx(east.objective)


def test_a_fit_with_a_covariate_survives_saving_and_pickling(capelin, tmp_path):
    sealjax.save(capelin, tmp_path / "fit.sealjax")
    for copy in (sealjax.reopen(tmp_path / "fit.sealjax"), pickle.loads(pickle.dumps(capelin))):
        assert copy.to_dict() == capelin.to_dict()
        assert copy.refit().objective == pytest.approx(capelin.objective)


def test_advice_carries_the_process_variance(east):
    advice = sealjax.advice(east, uncertainty="delta")
    catch = advice.options.total["sustainable"]
    assert east.refit({"catch.one_plus": catch}).derived.estimate["D"] == pytest.approx(1)
    ends = advice.options.loc["no_catch", ["D_lower", "D_upper"]].tolist()
    assert ends == pytest.approx(east.derived.loc["D", ["lower", "upper"]].tolist())


def test_sweep_equals_single_fits(east):
    sweep = sealjax.sweep(east, {"priors.sigma.mean": [0.5, 1.1]}, progress=False)
    single = east.refit({"priors.sigma.mean": 1.1})
    row = sweep.table.iloc[1]
    assert [row.sigma, row.D, row.D_se, row.pbr_catch] == pytest.approx(
        [
            single.parameters.estimate["sigma"],
            *single.derived.loc["D", ["estimate", "se"]],
            sealjax.advice(single).options.total["pbr"],
        ]
    )
    with pytest.raises(InputError, match="must all have the fit's parameters"):
        sealjax.sweep(east, {"scaled_surveys": ["2005"]})


def test_bootstrap_of_the_data_themselves_leaves_just_the_process_error(east):
    same = sealjax.bootstrap(east, surveys=np.tile(east.surveys.observed, (200, 1)), progress=False)
    assert same.estimates.iloc[7].tolist() == pytest.approx(east.parameters.estimate.tolist(), 1e-5)
    spread = same.trajectory.pups_sd / east.trajectory.pups_se
    assert spread[1980] < 1e-5 and 0.3 < spread[2035] < 1


def test_bootstrap_replicates_are_fits(east):
    sample = sealjax.bootstrap(east, 30, resample="all", progress=False)
    assert sample.failed == 0 and sample.resampled == ["surveys", "reproduction", "priors"]
    alone = sample.refit(11).parameters.estimate
    assert sample.estimates.iloc[11].tolist() == pytest.approx(alone.tolist(), rel=1e-5)
    assert "same history of the process" in " ".join(sample.warnings)
    unhunted = sealjax.advice(sample).options.loc["no_catch"]
    assert unhunted.D_lower == pytest.approx(sample.derived.lower["D"])


@pytest.mark.optimised
def test_bootstrap_does_not_inflate_the_survey_scale(shared):
    fit = reference_case(shared, "harpwest")[1]
    kappa = sealjax.bootstrap(fit, 40, progress=False).parameters.loc["kappa"]
    assert kappa["mean"] == pytest.approx(kappa.estimate, rel=0.2)
    assert kappa.sd == pytest.approx(kappa.se, rel=0.4)
    case, point = fit._solution.case, fit._solution.optimum.point
    plain = MarginalObjective(case.model.plain_problem, case.inputs).at(point)
    assert plain.gradient[-1] == pytest.approx(0, abs=1e-4)
    assert fit.surveys.se["1983"] == pytest.approx(kappa.estimate * 0.104 * 58539)


def test_profiles(east):
    upper = sealjax.profile(east, "rho", [0.5]).upper
    assert east.refit({"fix.rho": upper}).objective - east.objective == pytest.approx(1.9207, 1e-4)
    D, se = east.derived.loc["D", ["estimate", "se"]]
    near = sealjax.profile(east, "D", [D - se / 20, D + se / 20], level=0.5)
    assert near.trustworthy and near.table.rise.mean() == pytest.approx(1 / 800, rel=0.01)


def test_a_flat_mode_is_flagged(east):
    solution = east._solution
    case, optimum = solution.case, solution.optimum
    keys = ("observed_fecundity", "fecundity_se", "fecundity: used")
    observed, errors, used = (case.inputs[key].copy() for key in keys)

    def codes(weight):
        # A far-off datum near the end, where the logistic curve bends towards it.
        observed[-1], errors[-1], used[-1] = -1.0, 1 / (weight or 1), weight > 0
        pulled = case.with_inputs(dict(zip(keys, (observed, errors, used), strict=True)))
        return [own.code for own in pulled.warnings(optimum, solution.report.values, np.zeros(6))]

    assert "laplace_doubtful" not in codes(0.0)
    assert any("laplace_doubtful" in codes(weight) for weight in np.arange(0.5, 3, 0.02))


def test_retrospective_and_residuals(east):
    peels = sealjax.retrospective(east, 3, by="survey")
    assert peels.failed == 0 and np.isfinite(peels.mohns_rho["total"])
    misses = sealjax.residuals(east).table
    assert misses.modelled["fecundity 2006"] == pytest.approx(east.trajectory.fecundity[2006])


def test_posterior_is_near_the_fit(east):
    posterior = sealjax.sample(east, 750, chains=2, warmup=200, progress=False)
    table = posterior.parameters
    assert ((table["mean"] - table.estimate).abs() < table.se).all()
    ratio = posterior.trajectory.pups_sd[2035] / east.trajectory.pups_se[2035]
    assert 0.7 < ratio < 1.4

    simulated = sealjax.advice(east).options.dropna(subset="total")
    same = {f"as {name}": dict(row[["pups", "one_plus"]]) for name, row in simulated.iterrows()}
    sampled = run_advice(east, None, same, "posterior", posterior._draws).options.loc[list(same)]
    for column in ("D", "p_above_n70", "p_above_n70_every_year", "p_above_nlim"):
        assert simulated[column].tolist() == pytest.approx(sampled[column].tolist(), abs=0.05)


def test_sensitivities_are_differences_of_refits(east):
    found = sealjax.sensitivity(east).to_dict()

    def results(key, value):
        fit = east.refit({key: value})
        catches = sealjax.advice(fit, uncertainty="delta").options.total
        own = {f"{rule}_catch": catches[rule] for rule in ("sustainable", "n70", "pbr")}
        return {**fit.parameters.estimate, **fit.derived.estimate, **own}

    for key in ("surveys.2009.pups", "surveys.2005.cv", "priors.sigma.sd", "past_catch.1990.pups"):
        value = found["settings"][key]
        low, high = (results(key, value * (1 + share)) for share in (-0.02, 0.02))
        for name in low.keys() & found["results"].keys():
            right = (high[name] - low[name]) / (0.04 * found["results"][name])
            # Each refit stops within 1e-6 SE of its optimum, which can move `right` by 1e-5.
            assert found["elasticities"][name][key] == pytest.approx(right, 2e-3, 1e-5), (key, name)
    assert {"sustainable_catch", "pbr_catch"} < found["results"].keys()
    assert np.isfinite([list(own.values()) for own in found["derivatives"].values()]).all()


def test_self_test_draws_a_new_process_for_each_simulation(east):
    result = sealjax.self_test(east, 64, progress=False)
    truths = result._sample.scalars["true results"]
    total = east._solution.case.columns.index("total")
    assert len(set(truths[:, total])) == 64 and np.ptp(truths[:, 0]) == 0
    assert result.failed <= 3 and result.table.coverage["M"] > 0.8
    assert list(result.to_dict()["simulated"]) == ["surveys", "reproduction", "priors"]
    with pytest.raises(InputError, match="Add reproduction to resample"):
        sealjax.self_test(east, resample="surveys")


@pytest.mark.parametrize(
    "name", ["harpeast", pytest.param("harpwest", marks=pytest.mark.optimised)]
)
def test_a_replicate_does_not_depend_on_its_block(shared, name):
    fit = reference_case(shared, name)[1]
    whole = sealjax.bootstrap(fit, 40, progress=False).derived_estimates
    part = sealjax.bootstrap(fit, 23, block_size=5, progress=False).derived_estimates
    assert part.equals(whole[:23])


def test_trimmed_batches_equal_single_fits(east):
    solution, random = east._solution, np.random.default_rng(5)
    problem, inputs, point = (
        solution.case.model.problem,
        solution.case.inputs,
        solution.optimum.point,
    )
    batch = Batch(inputs, {"surveys": inputs["surveys"] * random.lognormal(0, 0.15, (3, 16))})
    for row, end in enumerate(fit_batch(problem, np.tile(point, (3, 1)), batch)):
        alone = marginal.fit(problem, point, batch.row(row))
        se = np.sqrt(alone.covariance.diagonal())
        assert end.converged and end.value == pytest.approx(alone.value, abs=1e-9)
        assert np.abs((end.point - alone.point) / se).max() < 1e-5
        assert np.abs((end.covariance - alone.covariance) / np.outer(se, se)).max() < 1e-4


def test_the_formula_for_the_hessian_is_its_derivative(made_up):
    """The process begins before the stock does. The small stocks rest on the floor."""
    case = make_case(
        made_up.stock, MODEL, {"process.start_year": 1971, "scaled_surveys": "1980-2020"}
    )
    problem, random = case.model.problem, np.random.default_rng(3)
    formula = compiled(lambda at, inputs: problem.effects_derivatives(problem.named(at), inputs))
    for K in (6e5, 4e5, 1e5, 2e4, 3e3):
        natural = [K, 0.1, 0.3, 0.8, random.uniform(-0.9, 0.9), 0.7, 1.3]
        point = np.r_[problem.to_point(natural), random.normal(size=len(case.inputs[EFFECTS]))]
        _, *plain = joint_hessian(problem)(point, case.inputs)
        _, gradient, hessian = formula(point, case.inputs)
        for ours, right in ((gradient, plain[0][7:]), (hessian, plain[1][7:, 7:])):
            assert np.abs(ours - right).max() < 1e-9 * np.abs(right).max()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fecundity": 0.8}, "has no setting 'fecundity'"),
        ({"fix.kappa": 2}, "parameters that these settings call for"),
        ({"scaled_surveys": "1950-1960"}, "no survey in 1950-1960"),
        ({"scaled_surveys": "early"}, "must list surveys"),
        ({"process.start_year": 2030}, "must be from 1880 to 2019"),
        ({"covariates.ice.lag": 1}, "at least two different values"),
        ({"covariates.ice": {1990: 2, 1991: 2}}, "at least two different values"),
        ({"covariates.ice": "absent.csv"}, "absent.csv: cannot be read"),
    ],
)
def test_bad_settings(made_up, settings, message):
    with pytest.raises(InputError, match=message):
        sealjax.fit(made_up.stock, MODEL, settings)


def covariate(stock, file, text, column="", **more):
    file.write_text(text)
    case = make_case(stock, MODEL, {"covariates.ice": f"{file}{column}", **more})
    first = 1980 + case.scenario.timeline.length - len(case.inputs["beta_ice"])
    return {first + at: z for at, z in enumerate(case.inputs["beta_ice"].tolist()) if z}


def ices(*rows):
    cells = (
        f"<FishData><Year>{y}</Year><SSB>1</SSB>{b and f'<TBiomass>{b}</TBiomass>'}"
        for y, b in rows
    )
    return f"<Assessment>{'</FishData>'.join(cells)}</FishData></Assessment>"


@pytest.mark.parametrize(
    ("name", "text", "column"),
    [
        ("a.csv", "year,cover\n1990,1\n1991,2\n1992,NA\n1993,3\n", ""),
        ("a.csv", "Year;cod;Ice\n1993;7;0,5\n1990;7;-0,5\n1991;8;0\n1992;9;\n", ""),
        ("a.csv", 'year,t\n1990,"500,000"\n1991,"1,000,000"\n1993,"1,500,000"\n', ""),
        ("a.csv", "year,z\n1990,0.875\n1991,1.000\n1993,1.125\n", ""),
        ("a.txt", "year\ta\ty\n1990\t0\t10\n1991\t5\t20\n1993\t1\t30\n", ":y"),
        ("a.xml", ices((1990, "1e6"), (1991, "2e6"), (1992, ""), (1993, "3e6")), ""),
    ],
)
def test_covariates_are_read_standardised_and_lagged(made_up, tmp_path, name, text, column):
    found = covariate(made_up.stock, tmp_path / name, text, column, **{"covariates.ice.lag": 2})
    assert found == pytest.approx({1992: -1, 1995: 1})


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "year,a,b\n1990,1,2\n", "name a column.*a, b"),
        ("a.csv", "year,a\n1990,1\n1990,2\n", "line 3"),
        ("a.csv", "year,a\n1990,1\n1991,1o\n", "line 3"),
        ("a.csv", "year,a\n90,1\n91,2\n", "line 2"),
        ("a.csv", "year,cod,ice\n1990,1,\n1991,2,\n", "no column 'ice' of numbers"),
        ("a.xml", "<Assessment>", "not XML"),
        ("a.xml", "<Assessment/>", "no FishData"),
        ("a.xml", ices((1990, "1"), (1991, "many")), "FishData 2"),
    ],
)
def test_bad_covariate_files(made_up, tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        covariate(made_up.stock, tmp_path / name, text)
