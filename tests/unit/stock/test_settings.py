"""What each setting does to a scenario, and how a wrong one is refused."""

import re

import pandas as pd
import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st

import sealjax
from sealjax.assessment.resolver import make_case
from sealjax.stock.settings import KEYS


@pytest.fixture
def case_with(stock_folder):
    stock = sealjax.load(stock_folder())
    return lambda settings: make_case(stock, settings=settings)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"fecundty": 0.5}, "Did you mean 'fecundity'"),
        ({"prior.M.mean": 0.5}, "Did you mean 'priors.M.mean'"),
        ({"priors.m.mean": 0.5}, "parameters are K, M, M0"),
        ({"priors.F.mean": 0.5}, "belongs to wgharp-original"),
        ({"ice_survival.1990": 0.5}, "belongs to dfo"),
        ({"M": 0.1}, "use fix.M"),
        ({"fecundity": 1.2}, "1 or less"),
        ({"fecundity": "0,7"}, "decimal point"),
        ({"fecundity": float("nan")}, "must be a number"),
        ({"fecundity": True}, "must be a number"),
        ({"priors.M.sd": 0}, "above 0"),
        ({"priors.M.sd": None}, "needs both"),
        ({"start.M": 2}, "outside its bounds"),
        ({"fix.K": 0}, "above 0"),
        ({"bounds.M.lower": 0.5, "bounds.M.upper": 0.2}, "not below"),
        ({"horizon": 2.5}, "whole number"),
        ({"horizon": 10**6}, "1 to 500"),
        ({"assessment_year": 2030}, "1981 to 2020"),
        ({"assessment_year": 1985}, "No pup survey"),
        ({"catch.pups": -1}, "0 or more"),
        ({"catch.pups": "24,000"}, "without commas"),
        ({"catch.pups.2000": 5}, "past_catch.2000.pups"),
        ({"past_catch.1900.pups": 5}, "1980 to 2019"),
        ({"surveys.2000.pups": 5}, "2000a"),
        ({"surveys.1995.pups": 5}, "cv or se"),
        ({"surveys.1995.omit": True}, "no survey 1995"),
        ({"surveys.1990.cv": 28}, "write 0.28"),
        ({"surveys.2040.pups": 5e4, "surveys.2040.cv": 0.1}, "outside the modelled years"),
        ({"bootstrap.resample": "catches"}, "surveys, reproduction, priors"),
    ],
)
def test_a_wrong_setting_is_explained(case_with, settings, words):
    with pytest.raises(sealjax.InputError, match=re.escape(words)):
        case_with(settings)


@given(
    form=st.sampled_from(list(KEYS)),
    year=st.integers(1970, 2040),
    value=st.none() | st.text(max_size=6) | st.floats() | st.integers() | st.lists(st.floats()),
)
def test_any_value_is_taken_or_refused_as_bad_input(case_with, form, year, value):
    key = re.sub("YEAR|SURVEY", str(year), form).replace("NAME", "M")
    try:
        case = case_with({key: value})
    except sealjax.InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert key in case.changes


@pytest.mark.parametrize(
    ("catch", "expected"),
    [
        ({"catch.pups": 7}, [7, 7, 7, 7]),
        ({"catch.pups": "[1, 2]"}, [1, 2, 2, 2]),
        ({"catch.pups": 7, "catch.pups.2021": 0}, [7, 0, 7, 7]),
        ({"catch.pups": {2021: 5, 2023: 6}}, [0, 5, 0, 6]),
        ({"catch.pups": pd.Series({2021: 5})}, [0, 5, 0, 0]),
        ({"catch.pups": pd.Series([1, 2])}, [1, 2, 2, 2]),
    ],
)
def test_future_catch_by_year(case_with, catch, expected):
    assert case_with(catch).scenario.future_catch[39:44, 0].tolist() == [0, *expected]


@pytest.mark.parametrize(
    ("settings", "from_2018"),
    [
        ({}, [0.76, 0.76, 0.82, 0.82]),
        ({"projection_rates": "group"}, [0.76, 0.82, 0.82, 0.82]),
        ({"projection_rates": "last"}, [0.76] * 4),
        ({"future_fecundity": 0.5}, [0.76, 0.76, 0.82, 0.5]),
        ({"fecundity": 0.6, "projection_rates": "group"}, [0.6] * 4),
    ],
)
def test_fecundity_in_projections(case_with, settings, from_2018):
    assert case_with(settings).scenario.fecundity[38:42] == pytest.approx(from_2018)


def test_a_changed_survey_keeps_the_uncertainty_that_was_given(case_with):
    assert case_with({"surveys.1990.pups": 1e5}).scenario.surveys[0].sd == pytest.approx(15_000)
    nwa = make_case(sealjax.load("nwa-hooded"), settings={"surveys.1984.pups": 1e5})
    assert nwa.scenario.surveys[0].sd == 11_924


def test_surveys_of_one_year_are_omitted_singly_or_together(case_with):
    def labels(settings):
        return [survey.label for survey in case_with(settings).scenario.surveys]

    assert labels({"surveys.2000a.omit": True}) == ["1990", "2000b", "2010", "2018"]
    assert labels({"surveys.2000.omit": "yes"}) == ["1990", "2010", "2018"]


def test_a_stocks_settings_for_another_model_are_noted():
    case = make_case(sealjax.load("nwa-hooded"), "wgharp")
    assert "ice_survival.1981" in " ".join(case.notes)


def test_every_setting_is_documented():
    manual = (ROOT / "docs/settings.md").read_text(encoding="utf-8")
    assert [form for form in KEYS if f"`{form}`" not in manual] == []
