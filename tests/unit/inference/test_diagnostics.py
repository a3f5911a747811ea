import numpy as np
import pandas as pd
import pytest
from helpers import CATCHES, SURVEYS, csv_text
from scipy.stats import chi2

import sealjax

RISE = 1.920729


def test_the_components_add_up_to_the_objective(made_up):
    result = sealjax.residuals(made_up)
    terms, components = result.table, made_up.components.objective
    assert components.sum() == pytest.approx(made_up.objective)
    assert components["other terms"] == 0
    assert components["log prior SDs"] == pytest.approx(np.log(4e5 * 0.05 * 0.05))
    assert terms.objective.sum() == pytest.approx(made_up.objective - components["log prior SDs"])
    assert terms.residual["survey 1990"] == pytest.approx(
        (61_000 - made_up.trajectory.pups[1990]) / 9150
    )


@pytest.mark.parametrize("name", ["K", "M", "M0"])
def test_a_profile_is_refits_with_the_parameter_fixed(made_up, name):
    profile = sealjax.profile(made_up, name)
    assert profile.table.converged.all()
    for value, row in profile.table.iloc[::4].iterrows():
        refit = made_up.refit({f"fix.{name}": value})
        assert row.objective == pytest.approx(refit.objective, abs=1e-8)
        assert row[["K", "M", "M0"]].tolist() == pytest.approx(refit.parameters.estimate.tolist())
    for end in (profile.lower, profile.upper):
        assert made_up.refit({f"fix.{name}": end}).objective - made_up.objective == pytest.approx(
            RISE, abs=1e-5
        )


def test_the_profile_of_a_derived_quantity(nwa):
    """The first year's total is K, so its profile must be K's, though found another way."""
    of_k, of_total = sealjax.profile(nwa, "K"), sealjax.profile(nwa, "total[1965]")
    assert (of_total.lower, of_total.upper) == pytest.approx((of_k.lower, of_k.upper), rel=1e-5)
    chosen = sealjax.profile(nwa, "D", [1.8, 2.5], level=0.9)
    assert chosen.lower < chosen.estimate < chosen.upper
    for value, row in chosen.table.iterrows():
        fixed = nwa.refit({"fix.K": row.K, "fix.M": row.M})
        assert (fixed.derived.estimate["D"], fixed.objective) == pytest.approx(
            (value, row.objective)
        )


def test_rough_steps_find_the_ends_that_exact_fits_confirm(nwa):
    random = np.random.default_rng(3)
    for year, level in zip(
        random.integers(1966, 2006, 5), random.uniform(0.6, 0.99, 5), strict=True
    ):
        quantity = f"pups[{year}]"
        rough = sealjax.profile(nwa, quantity, [nwa.trajectory.pups[year]], level=level)
        exact = sealjax.profile(nwa, quantity, [rough.lower, rough.upper]).table.rise
        assert list(exact) == pytest.approx([chi2.ppf(level, 1) / 2] * 2, abs=1e-5)


def test_a_profile_that_meets_a_bound_has_no_end_there(made_up):
    profile = sealjax.profile(made_up.refit({"bounds.M0.upper": 0.3}), "M0")
    assert profile.to_dict()["upper"] is None
    assert 0.1 < profile.lower < 0.3
    assert "no upper end" in profile.warnings[-1]
    with pytest.raises(sealjax.InputError, match="is fixed"):
        sealjax.profile(made_up.refit({"fix.M0": 0.3}), "M0")


def test_peels_are_fits_to_the_reduced_data(made_up, stock_folder):
    result = sealjax.retrospective(made_up, 2, by="survey")
    changes = []
    for year in (2017, 2009):
        folder = stock_folder(
            catches=csv_text(["year", "pups", "1+"], [row for row in CATCHES if row[0] < year]),
            surveys=csv_text(["year", "pups", "cv"], [row for row in SURVEYS if row[0] <= year]),
        )
        reduced = sealjax.fit(folder).trajectory
        np.testing.assert_allclose(result.fits[year].trajectory, reduced, rtol=1e-6)
        changes.append(reduced.total[year] / made_up.trajectory.total[year] - 1)
    assert result.mohns_rho["total"] == pytest.approx(np.mean(changes), rel=1e-4)
    assert list(sealjax.retrospective(made_up, 3).fits) == [2019, 2018, 2017]


def test_a_failed_peel_is_named_and_left_out_of_rho(nwa):
    result = sealjax.retrospective(nwa, 9, by="survey")
    assert result.table.converged.tolist() == [True, True, True, False]
    assert result.mohns_rho["total"] == pytest.approx(result.table.total_change[:3].mean())
    assert "Assessment year 1984: Not converged" in " ".join(result.warnings)


def test_an_omitted_survey_is_the_fit_without_it(made_up, stock_folder):
    table = sealjax.leave_one_out(made_up).table
    reduced = sealjax.fit(
        stock_folder(surveys=csv_text(["year", "pups", "cv"], SURVEYS[:2] + SURVEYS[3:]))
    )
    assert table.loc["2000b", ["K", "M", "M0"]].tolist() == pytest.approx(
        reduced.parameters.estimate.tolist()
    )
    assert table.predicted["2000b"] == pytest.approx(reduced.trajectory.pups[2000])


def test_jittered_starts_get_no_help(nwa_wgharp):
    hunted = nwa_wgharp.refit({"catch_multiplier": 3})
    starts = pd.DataFrame({"K": [500_000, 330_000], "M": [0.12, 0.05], "M0": 0.36})
    result = sealjax.jitter(hunted, starts=starts)
    assert result.table.outcome.tolist() == ["worse", "same"]
    assert "floor" in result.table["flags"][0]
    scattered = sealjax.jitter(nwa_wgharp.refit(), 20)
    assert scattered.outcomes == {"same": 20, "better": 0, "worse": 0, "failed": 0}
    assert np.log(scattered.table.start_K).std() > 0.3


@pytest.mark.slow
def test_the_self_test_finds_honest_intervals_and_dishonest_ones(nwa):
    result = sealjax.self_test(nwa, 2000)
    assert result.failed == 0
    assert result.table.coverage.between(0.93, 0.97).all()
    assert result.table.relative_bias.abs().max() < 0.02
    np.testing.assert_allclose(result.table.sd, result.table.mean_se, rtol=0.07)
    pulled = nwa.refit({"priors.M": {"mean": 0.16, "sd": 0.007}})
    assert "miss the truth too often" in " ".join(
        sealjax.self_test(pulled, 300, resample="surveys").warnings
    )


@pytest.mark.parametrize(
    "words",
    [
        "residuals",
        "profile M --values 0.11:0.13:3",
        "retrospective",
        "leave-one-out",
        "jitter -n 2",
        "self-test -n 50",
    ],
)
def test_the_commands(command, words):
    name, *rest = words.split()
    text, result = (command(name, "nwa-hooded", *rest, *flag) for flag in ([], ["--json"]))
    assert (text.code, result.json["trustworthy"]) == (0, True)
    assert text.out.startswith("nwa-hooded, model dfo\nConverged.")
