"""Maps, fixed elements and starts from an earlier fit, as far as they need no compiling."""

import numpy as np
import pandas as pd
import pytest
from helpers import LOCAL_REFERENCE

import sealjax
from sealjax import InputError, modelling
from sealjax.engine.problem import EFFECTS
from sealjax.inference import parameter
from sealjax.modelling import Parameter

R_NA = np.iinfo(np.int32).min
SAVED = LOCAL_REFERENCE / "saved"


def case_of(*parameters, start=None, fix=None, settings=None, maps=None, reml=()):
    model = modelling.Objective(lambda p, _: sum((x**2).sum() for x in p.values()), parameters)
    return model._case(None, start, fix, settings, maps, reml)


@pytest.mark.parametrize(
    "levels",
    [
        [7, 2, None, 7],
        [7, 2, -1, 7],
        [7.0, 2, np.nan, 7],
        np.array([7, 2, np.nan, 7]),
        np.array([7, 2, R_NA, 7], np.int32),
        np.ma.array([7, 2, 2, 7], mask=[0, 0, 1, 0]),
        np.ma.array(["z", "a", "a", "z"], mask=[0, 0, 1, 0]),
        ["z", "NA", np.nan, "z"],
        pd.array([7, 2, pd.NA, 7], "Int64"),
        pd.Series(["z", "a", pd.NA, "z"], dtype="string"),
        pd.Categorical(["z", "a", None, "z"], ["a", "unused", "z"]),
        pd.Categorical([7, 2, None, 7]),
    ],
)
def test_each_way_to_write_a_map_means_the_same(levels):
    b = Parameter("b", [1, 2, 3, 4], lower=[0, 0, 9, 0.5], upper=[5, 6, 10, 7], map=levels)
    found = [(one.name, one.start, one.lower, one.upper) for one in b.scalars()]
    assert found == [("b[0]", 2.5, 0.5, 5), ("b[1]", 2, 0, 6)]
    assert b._levels.expanded(np, [10, 20], b.start).tolist() == [10, 20, 3, 10]


def test_levels_agree_with_a_plain_loop_on_random_maps():
    random = np.random.default_rng(1)
    for _ in range(50):
        codes, start = random.integers(-2, 5, (3, 2)), random.normal(size=(3, 2))
        u = Parameter("u", start, map=codes, random=True)
        levels = list(dict.fromkeys(code for code in codes.ravel() if code >= 0))
        effects = parameter.effects_of([u])
        assert effects == pytest.approx([start[codes == level].mean() for level in levels])
        expected = start.copy()
        for level, effect in zip(levels, effects, strict=True):
            expected[codes == level] = effect
        assert (u._levels.expanded(np, effects, start) == expected).all()


def test_a_long_random_parameter_has_no_work_for_each_element(monkeypatch):
    label, calls = parameter._label, []
    monkeypatch.setattr(parameter, "_label", lambda *given: calls.append(0) or label(*given))
    u = Parameter("u", np.zeros(100_000), random=True)
    case = case_of(Parameter("a"), u, fix={"u[5]": 1}, maps={"u": np.arange(100_000) // 2})
    assert case.model.identity(case.inputs) and len(calls) < 10
    assert len(case.inputs[EFFECTS]) == 49_999 and case.inputs["held u"][4:6].tolist() == [1, 1]


def test_fixed_random_effects_leave_no_laplace_constant():
    declared = Parameter("a"), Parameter("u", [0, 0, 0], fixed=[False, True, False], random=True)
    assert case_of(*declared).constant == pytest.approx(-np.log(2 * np.pi))
    case = case_of(*declared, fix={"u": 0})
    assert (case.constant, case.model.problem.random) == (0, False)
    assert case.notes == ["u is fixed. Its density still counts in full."]


def test_settings_and_priors_go_to_levels():
    b = Parameter("b", [1, 2, 3, 4], prior=(0, 2), map=[0, 1, None, 0])
    settings = {"fix.b[3]": 5, "fix.b[2]": 6, "bounds.b.upper": 9, "priors.b[1]": None}
    case = case_of(b, settings=settings)
    assert case.inputs["upper"].tolist() == [5, 9] and case.inputs["held b"][2] == 6
    assert case.inputs["prior_weight"].tolist() == [0.5, 0] and case.constant == np.log(2)
    assert case.changed({"fix.b": None}).inputs["held b"][2] == 3


def test_an_earlier_fit_gives_starts_and_changes_nothing_else():
    earlier = sealjax.reopen(SAVED / "2-counts-bootstrap.sealjax")
    first, rate = (earlier.fit.estimate(name) for name in ("first", "rate"))
    by_year = Parameter("rate", [0, 0, 0.7, 0.8], fixed=[0, 0, 0, 1], map=[0, 0, None, 1])
    case = case_of(Parameter("first", 5, upper=10), by_year, Parameter("new", 3), start=earlier)
    assert first > 10 and case.start.tolist() == [10, rate, 0.8, 3]
    assert case.inputs["held rate"][2] == 0.7 and "first starts on a bound" in case.notes[-1]
    case = case_of(
        Parameter("first"), Parameter("rate", random=True), start=earlier, fix={"first": 2}
    )
    assert [*case.start, *case.inputs[EFFECTS]] == [2, rate]
    with pytest.raises(InputError, match="has no parameter of this model"):
        case_of(Parameter("other"), start=earlier)


def test_a_stock_starts_from_an_earlier_fit(nwa_wgharp):
    settings = {"bounds.M.upper": 0.05, "fix.M0": 0.3}
    fit = sealjax.fit("nwa-hooded", "wgharp", settings, start=nwa_wgharp)
    assert fit.settings["start.K"] == nwa_wgharp.parameters.estimate["K"]
    assert (fit.settings["start.M"], fit.parameters.estimate["M0"]) == (0.05, 0.3)


def test_a_fit_with_priors_or_without_constants_has_no_aic(nwa_wgharp):
    with_prior = sealjax.reopen(SAVED / "2-counts-fit.sealjax")
    assert np.isnan(with_prior.aic) and "No AIC, because the objective includes" in str(with_prior)
    assert np.isnan(nwa_wgharp.aic) and nwa_wgharp.to_dict()["aic"] is None


B = Parameter("b", [1, 2, 3], map=[0, 0, None])
U = Parameter("u", [0, 0], random=True)


def seal_model(**arguments):
    return modelling.seal_model(min, [Parameter("K"), Parameter("u", random=True, **arguments)])


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: Parameter("b", [1, 2], map=[True, False]), "use fixed"),
        (lambda: Parameter("b", [1, 2], map=[0.5, 1]), "whole numbers or text"),
        (lambda: Parameter("b", [1, 2], map=[0, 1, 2]), r"its map has the shape \(3,\)"),
        (lambda: Parameter("b", np.eye(2), map=[0, 1, 2, 0]), "order='F'"),
        (lambda: Parameter("b", [1, 1], map=0, fixed=[True, False]), "some are fixed"),
        (lambda: Parameter("b", [1, 2], map=0, fixed=True), "fixed at other values"),
        (lambda: Parameter("b", [1, 1], map=0, prior=([0, 1], 1)), "other priors"),
        (lambda: case_of(B, maps={"c": 0}), "no parameter 'c'"),
        (lambda: case_of(B, fix={"b[3]": 0}), r"no element 'b\[3\]'"),
        (lambda: case_of(B, start=[1, 2, 3]), "or an earlier fit"),
        (lambda: case_of(B, settings={"fix.b": [1, 2, 3]}), "share one estimate"),
        (lambda: case_of(B, settings={"fix.b[0]": 1, "fix.b[1]": 2}), "share one estimate"),
        (lambda: case_of(B, settings={"start.b[2]": 1}), "The map fixes"),
        (lambda: case_of(B, U, settings={"fix.u[0]": 1}), "u is random"),
        (lambda: case_of(B, U, reml="u"), "random already"),
        (lambda: case_of(B, U, reml=True), "names the fixed effects"),
        (lambda: case_of(B, reml="b", settings={"bounds.b.lower": 0}), "REML integrates b"),
        (lambda: case_of(Parameter("a", lower=0), reml="a"), "cannot have bounds"),
        (lambda: case_of(Parameter("a", prior=(0, 1)), reml="a"), "cannot have a prior"),
        (lambda: case_of(Parameter("a", 1, log_scale=True), reml="a"), "cannot have a log scale"),
        (lambda: seal_model(fixed=True), "cannot be fixed, mapped or phased"),
        (lambda: seal_model(phase=2), "cannot be fixed, mapped or phased"),
    ],
)
def test_slips_are_refused_in_words(slip, message):
    with pytest.raises(InputError, match=message):
        slip()
