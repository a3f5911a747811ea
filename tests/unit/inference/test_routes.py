"""Every route to a fit gives the fit that a fresh start gives with the same settings."""

import numpy as np
import pytest
from example_models import PREGNANCY_MODEL
from helpers import write_stock

import sealjax
from sealjax.app.state.pins import PinFile
from sealjax.app.state.scenario import LoadedStock
from sealjax.app.state.session import Session
from sealjax.report.commands import typed

BASES = {
    "wgharp": {"priors.K.mean": 300_000, "priors.K.sd": 60_000},
    "wgharp-original": {
        "priors.F.mean": 0.85,
        "priors.F.sd": 0.1,
        "priors.M.mean": 0.11,
        "priors.M.sd": 0.05,
        "fix.M0": 0.3,
    },
    "dfo": {"priors.M.mean": 0.12, "priors.M.sd": 0.01, "bounds.M.upper": 0.2},
    "state-space": {"fix.rho": 0.5, "priors.K.mean": 400_000, "priors.K.sd": 100_000},
}
SHARED = {"catch_multiplier.pups": 1.1, "catch.pups.2010": 3000, "surveys.1990.cv": 0.2}
REMOVALS = [
    "priors.K",
    "priors.M",
    "fix",
    "bounds",
    "bounds.M",
    "start",
    "start.K",
    "catch",
    "catch.pups",
    "catch_multiplier",
    "surveys.1990",
    "first_year",
]


def random_changes(random, model):
    uniform = random.uniform
    choices = [
        {"priors.M.mean": uniform(0.09, 0.14), "priors.M.sd": uniform(0.005, 0.05)},
        {"priors.K.mean": uniform(2e5, 6e5), "priors.K.sd": uniform(5e4, 5e5)},
        {"fix.M": uniform(0.1, 0.13)},
        {"bounds.M.upper": uniform(0.13, 0.14), "fix.M": None},
        {"bounds.M.upper": uniform(0.09, 0.11), "fix.M": None},
        {"catch_multiplier": uniform(0.8, 1.3)},
        {"catch.pups": round(uniform(0, 5000))},
        {"surveys.1990.se": round(uniform(5000, 20_000))},
        {"surveys.2004.omit": True},
        {"past_catch.1982.pups": round(uniform(0, 20_000))},
        {"advice.pup_share": uniform(0, 1)},
        *([{"fecundity": uniform(0.7, 1)}] if model in ("wgharp", "dfo") else []),
        *([{"ice_survival": None}] if model == "dfo" else []),
        *([{"priors.rho": None, "fix.rho": 0.3}] if model == "state-space" else []),
    ]
    changes = {str(key): None for key in random.choice(REMOVALS, random.integers(3), replace=False)}
    for at in random.choice(len(choices), random.integers(1, 4), replace=False):
        changes |= choices[at]
    return changes


def in_force(base, changes):
    """Settings for a fresh fit, worked out here and not by sealjax."""

    def replaced(old):
        groups = [key for key, value in changes.items() if value is None or key == "catch.pups"]
        rival = old == "surveys.1990.cv" and "surveys.1990.se" in changes
        return rival or any(f"{old}.".startswith(f"{group}.") for group in groups)

    return {key: value for key, value in base.items() if not replaced(key)} | changes


def scenarios_for(model, count):
    """Random changes that the model accepts, each with its fresh fit."""
    random, base, found = np.random.default_rng(12), BASES[model] | SHARED, []
    while len(found) < count:
        changes = random_changes(random, model)
        try:
            found.append((changes, sealjax.fit("nwa-hooded", model, in_force(base, changes))))
        except sealjax.InputError:
            continue
    return sealjax.fit("nwa-hooded", model, base), found


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(name, marks=[] if name == "wgharp" else pytest.mark.slow) for name in BASES
    ],
)
def drawn(request):
    base, found = scenarios_for(request.param, 6 if request.param == "state-space" else 40)
    assert sum(fresh.converged for _, fresh in found) > 0.7 * len(found)
    return base, found


def assert_same_fit(fit, fresh, changes):
    assert fit.settings.keys() == fresh.settings.keys(), changes
    assert fit.converged == fresh.converged, changes
    if fresh.converged:
        assert fit.objective == pytest.approx(fresh.objective, abs=1e-6), changes
        assert fit.flags == fresh.flags, changes
        for table in ("parameters", "derived"):
            ours, right = (getattr(one, table)[["estimate", "se"]] for one in (fit, fresh))
            np.testing.assert_allclose(ours, right, rtol=1e-4, atol=1e-9, err_msg=str(changes))


def test_a_refit_equals_a_fresh_fit(drawn):
    base, found = drawn
    for changes, fresh in found:
        assert_same_fit(base.refit(changes), fresh, changes)


def test_a_refit_back_to_the_first_settings_gives_the_first_fit(drawn):
    base, found = drawn
    for changes, fresh in found[:12]:
        back = dict.fromkeys(fresh.settings.keys() - base.settings.keys()) | base.settings
        assert_same_fit(fresh.refit(back), base, changes)


@pytest.mark.parametrize("count", [5, 40], ids=["small", "batched"])
def test_each_row_of_a_sweep_equals_a_fresh_fit(drawn, count):
    base, found = drawn
    table = sealjax.sweep(base, scenarios=[changes for changes, _ in found[:count]]).table
    for (changes, fresh), (_, row) in zip(found, table.iterrows(), strict=False):
        assert row.converged == fresh.converged, changes
        for key in set(table.columns) & {"priors.K.mean", "fix.M", "catch_multiplier"}:
            assert row[key] == fresh.settings.get(key) or np.isnan(row[key]), changes
            assert (row[key] == row[key] and row[key] is not None) == (key in fresh.settings)
        if fresh.converged:
            assert row.objective == pytest.approx(fresh.objective, abs=1e-6), changes
            assert row["flags"].split() == fresh.flags, changes
            assert row.K_se == pytest.approx(fresh.parameters.se["K"], rel=1e-4), changes
            advice = sealjax.advice(fresh)
            assert row.zone == advice.zone, changes
            for rule in ("sustainable", "n70", "pbr"):
                right = pytest.approx(advice.options.total[rule], rel=1e-4, nan_ok=True)
                assert row[f"{rule}_catch"] == right, changes


def test_a_saved_result_refits_and_serves_as_a_stock(drawn, tmp_path):
    base, found = drawn
    reopened = sealjax.reopen(sealjax.save(base, tmp_path / "base.sealjax"))
    for changes, fresh in found[:6]:
        assert_same_fit(reopened.refit(changes), fresh, changes)
        path = sealjax.save(base.refit(changes), tmp_path / "changed.sealjax")
        assert_same_fit(sealjax.fit(path), fresh, changes)


def test_the_workbench_equals_a_fresh_fit(drawn, tmp_path):
    base, found = drawn
    source = LoadedStock.read("nwa-hooded")
    for changes, fresh in found[:8]:
        bench = Session(
            source.under(base.model, BASES[base.model] | SHARED), PinFile(tmp_path / "p")
        )
        bench.change({key: "" if value is None else typed(value) for key, value in changes.items()})
        assert_same_fit(bench.scenario.fit, fresh, changes)


@pytest.mark.slow
def test_a_removed_default_prior_stays_removed_in_a_saved_stock(tmp_path):
    fit = sealjax.fit("nwa-hooded", "state-space", {"priors.sigma": None, "priors.M.mean": 0.13})
    again = sealjax.fit(sealjax.save(fit, tmp_path / "fit.sealjax"))
    assert_same_fit(again, fit, "saved")


@pytest.mark.slow
def test_files_hold_the_settings_of_a_models_own_arrays_and_data(tmp_path):
    changes = {
        "priors.logit[0]": None,
        "priors.logit[1].mean": 0.125,
        "omit.pregnant.1": True,
        "data.examined": [170, 120, 165, 130, 155],
    }
    fit = sealjax.fit("nwa-hooded", PREGNANCY_MODEL, changes)
    path = sealjax.save(fit, tmp_path / "fit.sealjax")
    assert_same_fit(sealjax.fit(path, PREGNANCY_MODEL), fit, "saved")
    assert sealjax.fit(path, "wgharp").converged

    (table := tmp_path / "scenarios.csv").write_text("priors.logit[1].sd,omit.pregnant.0\n0.1,true")
    alone = fit.refit({"priors.logit[1].sd": 0.1, "omit.pregnant.0": True})
    assert sealjax.sweep(fit, scenarios=table).table.objective[0] == pytest.approx(alone.objective)

    folder = write_stock(tmp_path / "stock")
    with (folder / "stock.toml").open("a") as file:
        file.write("\npriors.logit.sd = 0.25\n")
    sds = sealjax.fit(folder, PREGNANCY_MODEL).parameters.prior_sd
    assert list(sds[["logit[0]", "logit[1]"]]) == [0.25, 0.25]


def test_a_stock_refuses_the_settings_of_arrays_and_data_that_no_model_has(tmp_path):
    for at, line in enumerate(['fix."K[0]" = 3', "data.examined = 3", "omit.pregnant.1 = true"]):
        folder = write_stock(tmp_path / str(at))
        with (folder / "stock.toml").open("a") as file:
            file.write(f"\n{line}\n")
        with pytest.raises(sealjax.InputError, match=r"stock\.toml.*has no setting"):
            sealjax.fit(folder)


def test_a_removal_undoes_an_earlier_change_in_what_is_shown(tmp_path):
    fit = sealjax.fit(write_stock(tmp_path / "stock"), settings={"priors.K.mean": 500_000})
    assert "Set: priors.K=none\n" in str(fit.refit({"priors.K": None}))


def test_a_sweep_without_the_prior_on_k_finds_the_white_sea_below_nlim(shared):
    stock = shared / "wgharp/rspamm/harpeast"
    vary = {"priors.K": "none", "priors.M.mean": "0.09,0.1"}
    row = sealjax.sweep(sealjax.fit(stock), vary).table.iloc[0]
    alone = sealjax.fit(stock, settings={"priors.K": None, "priors.M.mean": 0.09})
    assert row.no_catch
    assert pytest.approx(alone.parameters.estimate["K"], 1e-6) == row.K
