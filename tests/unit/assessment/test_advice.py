import json
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sealjax
from sealjax.assessment.advice.catch_rules import zone
from sealjax.assessment.advice.old_data import last_data, old_data_warnings
from sealjax.assessment.fit import case_of


def under(fit, option):
    return fit.refit({"catch.pups": option.pups, "catch.one_plus": option.one_plus})


@pytest.mark.parametrize("stock", ["hooded", "harpeast", "harpwest"])
@pytest.mark.slow
def test_rspamm(shared, stock):
    theirs = json.loads((shared / f"reference/rspamm/{stock}.json").read_text())["advice"]
    fit = sealjax.fit(shared / "wgharp/rspamm" / stock)
    ours, with_pups = (sealjax.advice(fit, share).to_dict() for share in (0, 0.14))
    assert ours["reference_points"]["Nmax"] == pytest.approx(theirs["Nmax"], rel=1e-3)
    for key, option in {
        "sustainable_catch_no_pups": ours["options"]["sustainable"],
        "sustainable_catch_14pc_pups": with_pups["options"]["sustainable"],
        "n70_catch_no_pups": ours["options"]["n70"],
    }.items():
        assert option["total"] == (theirs[key] and pytest.approx(theirs[key], rel=1e-3))
        assert bool(option["reason"]) == (theirs[key] is None)


@pytest.mark.parametrize(
    ("f", "sustainable", "pbr", "papers_pbr", "D"),
    [
        (5, 607, 2741, None, None),
        (7, 2139, 2335, (325, 1997), 0.921),
        (9, 4095, 2174, (305, 1873), 1.149),
    ],
)
def test_the_2011_paper(shared, f, sustainable, pbr, papers_pbr, D):
    settings = {"horizon": 10, "advice.pbr_cv": "summed"}
    fit = sealjax.fit(shared / f"reference/admb/hooded-2011-f{f}", settings=settings)
    own = {"paper": dict(zip(("pups", "one_plus"), papers_pbr, strict=True))} if D else None
    advice = sealjax.advice(fit, 0.644, scenarios=own)
    assert advice.options.total[["sustainable", "pbr"]].round().tolist() == [sustainable, pbr]
    assert D is None or round(advice.options.D["paper"], 3) == D
    assert advice.no_catch
    assert advice.options.overruled.tolist() == [False] + [True] * (len(advice.options) - 1)
    assert "NO CATCH" in repr(advice)


@pytest.mark.parametrize(("stock", "pbr"), [("nwa-hooded", 33_824), ("nwa-hooded-front", 31_057)])
def test_pbr_of_the_northwest_atlantic(stock, pbr):
    options = sealjax.advice(sealjax.fit(stock)).options
    assert round(options.total["pbr"]) == pbr
    assert options.reason.isna().all()


@given(share=st.floats(0, 0.7), quantile=st.floats(0.02, 0.5))
def test_each_catch_does_what_defines_it(nwa, share, quantile):
    fit = nwa.refit({"advice.quantile": quantile, "catch.one_plus": 5000})
    advice = sealjax.advice(fit, share)
    options, n70 = advice.options, advice.reference_points["N70"]
    assert under(fit, options.loc["sustainable"]).derived.estimate["D"] == pytest.approx(1)
    end = under(fit, options.loc["n70"]).trajectory.loc[2020]
    assert NormalDist(end.total, end.total_se).cdf(n70) == pytest.approx(quantile, abs=1e-6)
    assert options.p_above_n70["n70"] == pytest.approx(1 - quantile)
    assert options.pups["pbr"] == pytest.approx(share * options.total["pbr"])
    assert options.loc["set", ["D", "D_lower"]].tolist() == pytest.approx(
        fit.derived.loc["D", ["estimate", "lower"]].tolist()
    )


def test_the_se_of_the_sustainable_catch(nwa):
    def catch(values):
        fixed = nwa.refit({"fix": dict(zip("KM", values, strict=True))})
        return sealjax.advice(fixed, 0.3).options.total["sustainable"]

    at, steps = nwa.parameters.estimate.to_numpy(), np.diag([20, 1e-5])
    slopes = np.array([(catch(at + step) - catch(at - step)) / (2 * step.sum()) for step in steps])
    expected = np.sqrt(slopes @ nwa.covariance().to_numpy() @ slopes)
    assert sealjax.advice(nwa, 0.3).options.se["sustainable"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", ["nwa", "nwa_wgharp"])
def test_a_catch_that_collapses_the_stock_has_no_number(name, request):
    advice = sealjax.advice(request.getfixturevalue(name), scenarios={"all": 150_000})
    option = advice.to_dict()["options"]["all"]
    assert (option["total"], option["D"], option["p_above_nlim"]) == (None, None, None)
    assert "collapse the stock in 20" in option["reason"]
    assert "all: none; this catch would collapse" in repr(advice)


def test_no_pup_catch_can_bring_a_stock_down_to_n70_in_two_years(nwa_wgharp):
    option = sealjax.advice(nwa_wgharp.refit({"horizon": 1}), 1).options.loc["n70"]
    assert np.isnan(option.total)
    assert "collapses" in option.reason


def test_the_current_catch_and_the_users_own(nwa):
    own = {"total": 1000, "stepped": {"pups": [1500, 0], "one_plus": 7}}
    options = sealjax.advice(nwa, 0.25, scenarios=own).options
    assert options.pups["current"] == pytest.approx(np.mean([3905, 4198, 2364, 4230, 4290]))
    assert options.loc["total", ["pups", "one_plus"]].tolist() == [250, 750]
    assert options.loc["stepped", ["pups", "one_plus"]].tolist() == [100, 7]
    for wrong, words in [
        ({"pbr": 1}, "standard option"),
        ([-5], "0 or more"),
        ({"a": {"x": 1}}, "one_plus"),
    ]:
        with pytest.raises(sealjax.InputError, match=words):
            sealjax.advice(nwa, scenarios=wrong)


def test_zones():
    zones = [zone(total, 100) for total in (70, 69, 49, 30, 29)]
    assert zones == [
        "above N70",
        "between N50 and N70",
        *["between Nlim and N50"] * 2,
        "below Nlim",
    ]


def test_probabilities_from_the_bootstrap(nwa):
    advice = sealjax.advice(sealjax.bootstrap(nwa, 1001), 0.2)
    option = advice.options.loc["n70"]
    hunted = sealjax.bootstrap(under(nwa, option), 1001)
    ends = hunted.derived_estimates.D_max * hunted.derived_estimates.Nmax
    assert advice.uncertainty == "bootstrap"
    assert ends.quantile(0.1) == pytest.approx(advice.reference_points["N70"], rel=1e-6)
    assert option.p_above_n70 == pytest.approx(0.9, abs=0.002)
    assert option.D_upper == pytest.approx(hunted.derived.upper["D"], rel=1e-6)
    own = hunted.derived_estimates.D
    assert [option.D, option.D_mean] == pytest.approx([own.median(), own.mean()], rel=1e-6)
    assert option.stock_at_horizon == pytest.approx(ends.median(), rel=1e-6)


def test_advice_says_when_it_rests_on_the_floor(made_up):
    advice = sealjax.advice(made_up.refit({"past_catch.1985.pups": 9e5}))
    assert "Every option rests on a fit on the population floor." in advice.to_dict()["warnings"]


def test_the_command(command):
    ran = command("advice", "nwa-hooded", "--pup-share", 0.14, "--catch", "mine=100:200", "--json")
    assert ran.json["reference_points"].keys() == {"Nmax", "N70", "N50", "Nlim"}
    assert ran.json["options"]["mine"]["total"] == 300
    assert command("advice", "nwa-hooded", "--pup-share", 14).code == 2
    assert command("advice", "nwa-hooded", "--catch", "24,000").code == 2
    flags = ["--chance", "0.95", "--futures", "500", "--other-removals", "ships=900:0.5", "--json"]
    rule = command("advice", "nwa-hooded", *flags).json["options"]["every_year"]
    assert (rule["p_above_n70_every_year"], rule["other_removals"]) == (0.95, 900)
    ran = command("assess", "-n", 100, "--no-report", "--uncertainty", "bootstrap", "--json")
    assert ran.json["advice"]["uncertainty"] == "bootstrap"


@pytest.mark.slow
def test_a_very_long_horizon_keeps_its_sustainable_catch_and_doubts_the_normal(nwa):
    assert not any("too uncertain" in warning for warning in sealjax.advice(nwa).warnings)
    long, longer = (sealjax.advice(nwa.refit({"horizon": years})) for years in (281, 336))
    assert longer.options.total["sustainable"] == pytest.approx(long.options.total["sustainable"])
    assert "too uncertain" in longer.warnings[-1]


def test_the_every_year_rule_under_the_delta_method(nwa):
    # This catch takes the stock down first, so the last year is not the lowest.
    dip = {"dip": [70_000, 70_000, 70_000, 0]}
    advice = sealjax.advice(nwa, scenarios=dip, chance=0.9)
    options, n70 = advice.options, advice.reference_points["N70"]
    assert options.p_above_n70_every_year["every_year"] == 0.9
    assert options.total["every_year"] == pytest.approx(options.total["n70"], rel=1e-3)
    hunted = nwa.refit({"catch.one_plus": dip["dip"]})
    names = [f"total[{year}]" for year in range(2006, 2021)]
    paths = np.random.default_rng(1).multivariate_normal(
        hunted.estimate(*names).estimate, hunted.covariance(*names), 20_000, check_valid="ignore"
    )
    chance = (paths > n70).all(axis=1).mean()
    assert 0.2 < chance < options.p_above_n70["dip"] - 0.1
    assert options.p_above_n70_every_year["dip"] == pytest.approx(chance, abs=0.025)
    assert advice.projections.loc["dip"].total.tolist() == pytest.approx(
        hunted.trajectory.total.loc[2005:2020].tolist()
    )


def test_a_scenario_may_have_the_name_of_the_every_year_rule(nwa, tmp_path):
    advice = sealjax.advice(nwa, scenarios={"every_year": 123})
    assert advice.options.total["every_year"] == 123
    assert advice.options.p_above_n70_every_year["every_year_rule"] == 0.8
    reopened = sealjax.reopen(sealjax.save(advice, tmp_path / "advice.sealjax"))
    assert (repr(reopened), reopened.to_dict()) == (repr(advice), advice.to_dict())
    assert reopened.projections.equals(advice.projections)


def test_the_quota_is_net_of_other_removals(nwa):
    others = {"other_removals.bycatch": {"total": 2000, "pup_share": 0.25}}
    whole, fit = sealjax.advice(nwa, 0.25).options, nwa.refit({"advice.pup_share": 0.25, **others})
    net, swept = sealjax.advice(fit).options, sealjax.sweep(nwa, scenarios=[fit.settings]).table
    for rule in ("sustainable", "n70", "pbr"):
        assert [net.total[rule], swept[f"{rule}_catch"][0]] == pytest.approx(
            [whole.total[rule] - 2000] * 2
        )
    assert net.killed["no_catch"] == 2000 and net.D["no_catch"] < whole.D["no_catch"]
    many = sealjax.advice(fit, other_removals={"bycatch": 35_000}).options
    assert "other removals alone" in many.reason["pbr"]
    ruinous = sealjax.advice(fit, other_removals={"bycatch": 10**7}).options
    assert ruinous.reason["no_catch"].startswith("the other removals alone would collapse")


def test_a_sweep_of_the_chance_gives_the_every_year_catch(nwa):
    sweep = sealjax.sweep(nwa, scenarios=[{"advice.chance": 0.6}, {"advice.chance": 0.9}, {}])
    expected = [sealjax.advice(nwa, chance=p).options.total["every_year"] for p in (0.6, 0.9)]
    assert sweep.table.every_year_catch[:2].tolist() == pytest.approx(expected, rel=1e-5)
    assert "none" not in repr(sweep).split("Total is for")[0]


def test_old_data_are_pointed_out(nwa, made_up):
    assert sealjax.advice(nwa).to_dict()["last_data"] == {"survey": 2005, "reproduction": None}
    advice = sealjax.advice(nwa.refit({"surveys.2004.omit": True, "surveys.2005.omit": True}))
    assert "The last pup survey is from 1990, which is 15 years" in " ".join(advice.warnings)
    assert last_data(case_of(made_up))["reproduction"] == made_up.stock.fecundity.years[-1]
    (warning,) = old_data_warnings({"survey": 2015, "reproduction": 2014}, 2020)
    assert "reproduction are from 2014" in warning


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"reference": "carrying_capacity"}, "no density dependence"),
        ({"environment": (2000, 2004)}, "belongs to integrated"),
        ({"environment": "2000-2001-2002"}, "a first and a last year"),
        ({"other_removals": {"ships": 100}}, "needs both"),
        ({"uncertainty": "guess"}, "delta, simulation"),
        ({"chance": 80}, "advice.chance"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused(nwa, arguments, words):
    with pytest.raises(sealjax.InputError, match=words):
        sealjax.advice(nwa, **arguments)
