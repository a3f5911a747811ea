import numpy as np
import pandas as pd
import pytest

import sealjax
from sealjax.engine.backend import batching, workers
from sealjax.engine.backend.runtime import jax

SCENARIOS = [
    {"priors.M": {"mean": 0.1, "sd": 0.01}},
    {"fecundity": 0.6, "advice.pup_share": 0.5},
    {"fix.M": 0.1},
    {"catch_multiplier": 1.5},
    {"catch_multiplier": 3},
    {"surveys.2005.pups": 90_000, "surveys.1990.cv": 0.3},
    {"surveys.2005.omit": True},
    {"ice_survival.1990": 0.5},
    {"catch.pups": 5000, "catch.one_plus": [100, 200]},
    {"assessment_year": 1995, "horizon": 10},
    {f"surveys.{year}.omit": True for year in (1984, 1985, 1990, 2004)},
]


@pytest.fixture(scope="module", params=["singly", "as a batch"])
def swept(nwa, request):
    with pytest.MonkeyPatch.context() as patch:
        if request.param != "singly":
            patch.setattr("sealjax.inference.analyses.sweep.MOST_SINGLY", 0)
        return sealjax.sweep(nwa, scenarios=SCENARIOS)


def assert_equals_single_fit(record, fit):
    single = fit.to_dict()
    assert (record["converged"], record["flags"]) == (fit.converged, fit.flags)
    assert record["objective"] == pytest.approx(fit.objective, rel=1e-5, abs=1e-9)
    for group in ("parameters", "derived"):
        assert record[group].keys() == single[group].keys()
        for name, ours in record[group].items():
            assert ours.keys() >= {"estimate", "se"}
            assert ours == pytest.approx({key: single[group][name][key] for key in ours}, rel=1e-5)
    options = sealjax.advice(fit).to_dict()["options"]
    assert record["advice"]["options"].keys() >= {"sustainable", "n70", "pbr"}
    for name, ours in record["advice"]["options"].items():
        for key, value in ours.items():
            expected = options[name][key]
            assert value == (pytest.approx(expected, 1e-5) if type(value) is float else expected)


def test_each_scenario_is_its_single_fit(swept):
    for at, record in enumerate(swept.to_dict()["scenarios"][:-1]):
        fit = sealjax.fit("nwa-hooded", settings=SCENARIOS[at])
        assert_equals_single_fit(record, fit)
        ours = swept.trajectories.loc[at].set_index("year")[fit.trajectory.columns]
        np.testing.assert_allclose(ours, fit.trajectory, rtol=1e-5)


@pytest.mark.slow
def test_a_grid_on_the_narrow_ridge_of_greenland_sea_hooded_seals(hooded):
    grid = {"fecundity": [0.5, 0.7, 0.9], "priors.M.mean": "0.09:0.13:21"}
    records = sealjax.sweep(hooded, grid).to_dict()["scenarios"]
    assert [r["settings"] for r in records[:2]] == [
        {"fecundity": 0.5, "priors.M.mean": m} for m in (0.09, 0.092)
    ]
    for record in records[::10]:
        assert_equals_single_fit(record, sealjax.fit(hooded.stock, settings=record["settings"]))


def test_a_small_sweep_compiles_nothing_new(nwa, compilations):
    sealjax.sweep(nwa, {"priors.M": [None]})
    compilations.clear()
    assert not sealjax.sweep(nwa, {"fecundity": [0.8, 0.9], "catch.pups": [0, 500]}).failed
    assert compilations == []


def test_a_failed_scenario_keeps_its_row_and_gives_no_advice(swept):
    last = swept.to_dict()["scenarios"][-1]
    assert (swept.failed, last["converged"], last["advice"]) == (1, False, None)
    assert last["parameters"]["K"]["se"] is None
    assert "K and M" in last["warnings"][0]
    assert swept.table.pbr_catch.isna().tolist() == [False] * 10 + [True]
    assert "1 of 11 scenarios: NOT CONVERGED" in repr(swept)
    assert not swept.refit(10).converged


def test_a_table_of_scenarios_from_a_file_or_a_frame(nwa, command, tmp_path):
    file = tmp_path / "scenarios.csv"
    file.write_text("Options\nName;fix.M;surveys.2005.pups\nlow;0,11;\nhigh;;130 000\n", "utf-16")
    frame = pd.DataFrame(
        {"name": ["low", "high"], "fix.M": [0.11, None], "surveys.2005.pups": [None, 130_000]}
    )
    result = command(
        "sweep", "nwa-hooded", "--scenarios", file, "--vary", "start.K=4e5,5e5", "--json"
    ).json
    assert result == sealjax.sweep(nwa, {"start.K": [4e5, 5e5]}, scenarios=frame).to_dict()
    assert [record["name"] for record in result["scenarios"]] == ["low", "low", "high", "high"]
    file.write_text("fix.M\n0.1\nabc\n")
    assert "scenarios.csv, line 3" in command("sweep", "nwa-hooded", "--scenarios", file).err


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ({}, "needs settings"),
        ({"fecundty": [1]}, "Did you mean"),
        ({"priors.M0.mean": [0.3]}, "belongs to wgharp"),
        ({"fecundity": "0.5:0.9"}, "FIRST:LAST:COUNT"),
        ({"catch.pups": "5,000"}, "Write 5000"),
        ({"fix.M": [0.1, 5]}, "In the scenario fix.M=5"),
        ({"fix.M": "0:1:1000", "fecundity": "0.1:1:1000"}, "the limit is 100,000"),
    ],
)
def test_bad_grids(nwa, vary, words):
    with pytest.raises(sealjax.InputError, match=words):
        sealjax.sweep(nwa, vary)


@pytest.mark.slow
def test_derivatives_are_those_of_refits(made_up):
    fit = made_up.refit({"advice.pup_share": 0.3, "catch_multiplier": 1.2, "catch.pups": 900})
    table = sealjax.sensitivity(fit).table
    assert len(table.index.unique()) == 2 * 5 + 2 * 3 + 2 * 40

    def results(key, value):
        refit = fit.refit({key: value})
        catches = sealjax.advice(refit).options.total[["sustainable", "n70", "pbr"]]
        now = refit.trajectory.loc[2020, ["pups", "one_plus", "total"]]
        return np.concatenate([refit.parameters.estimate, now, refit.derived.estimate, catches])

    for key in (
        "surveys.2000b.pups",
        "surveys.2018.cv",
        "priors.M0.mean",
        "priors.K.mean",
        "priors.M.sd",
        "past_catch.1985.pups",
        "past_catch.2019.one_plus",
    ):
        rows, value = table.loc[key], table.loc[key].value.iloc[0]
        high, low = results(key, value * 1.002), results(key, value * 0.998)
        np.testing.assert_allclose(
            rows.elasticity, (high - low) / (high + low) / 0.002, rtol=1e-3, atol=1e-6
        )
        np.testing.assert_allclose(
            rows.derivative * value / results(key, value), rows.elasticity, 1e-6
        )
    assert "surveys.2018.pups" in repr(sealjax.sensitivity(fit))


def test_the_base_fits_years_are_not_noted_of_scenarios_with_their_own(nwa):
    assert "from 2005 on" in str(sealjax.sweep(nwa, {"fecundity": [0.9]}))
    swept = sealjax.sweep(nwa, {"assessment_year": [1995]})
    assert "from 2005 on" not in str(swept)
    assert any("its own years" in note for note in swept.to_dict()["notes"])


@pytest.mark.slow
def test_warming_up_compiles_only_what_the_sweep_runs(nwa, monkeypatch):
    def signatures():
        called = set()

        def compile_(lanes_of, kernel, problem):
            def call(*arguments):
                called.add((kernel, str(jax.tree.map(np.shape, arguments))))
                return compiling(lanes_of, kernel, problem)(*arguments)

            return call

        with monkeypatch.context() as patch:
            patch.setattr(batching, "_compile", compile_)
            sealjax.sweep(nwa, {"fecundity": "0.9:1:40"})
        return called

    compiling = batching._compile
    monkeypatch.setattr(workers, "available_cores", lambda: 2)
    monkeypatch.setattr(workers, "_WARMED", set())
    with_warming_up = signatures()
    assert with_warming_up and with_warming_up == signatures()
    assert workers._WARMED
