"""What is offered for a setting that does not exist must be right, and must work."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sealjax import InputError
from sealjax.classic.age_model.settings import read_constant
from sealjax.stock.settings import KEYS, form_of, read_setting


def refusal(key):
    with pytest.raises(InputError) as error:
        read_setting(key, "1")
    return str(error.value)


def offered(key):
    return re.findall(r"'([^']+)'", refusal(key).partition("Did you mean")[2].partition("?")[0])


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("catch.adults", "catch.one_plus"),
        ("catch.1+", "catch.one_plus"),
        ("catch.oneplus", "catch.one_plus"),
        ("Catch.Older.2030", "catch.one_plus.2030"),
        ("adult_catch", "catch.one_plus"),
        ("catch.yoy", "catch.pups"),
        ("past_catch.adults.1990", "past_catch.1990.one_plus"),
        ("catch_multiplier.1+", "catch_multiplier.one_plus"),
        ("catch", "catch.pups catch.one_plus catch_multiplier"),
        ("priors.M", "priors.M.mean priors.M.sd"),
        ("priors.M0.se", "priors.M0.sd"),
        ("bounds.M.max", "bounds.M.upper"),
        ("bounds.K.min", "bounds.K.lower"),
        ("fixed.M0", "fix.M0"),
        ("survey.2000a.sd", "surveys.2000a.se"),
        ("surveys.2005.exclude", "surveys.2005.omit"),
        ("pup-share", "advice.pup_share"),
        ("firstyear", "first_year"),
        ("covariate.ice.lag", "covariates.ice.lag"),
        ("catch.females", ""),
        ("priors.F.men", ""),
        ("last_year", ""),
    ],
)
def test_the_key_that_was_meant_is_offered(key, meant):
    assert offered(key) == meant.split()


def test_with_no_near_key_the_group_is_listed():
    assert "catch.pups, catch.one_plus, catch.pups.YEAR" in refusal("catch.total")
    assert "YEAR is a year" in refusal("ice_survival")
    assert "use fix.M0, start.M0, or priors.M0.mean with priors.M0.sd" in refusal("m0")


def test_jacobsen_offers_no_pups_for_adults():
    with pytest.raises(InputError, match=r"of that kind are catch\.pups, catch\.females"):
        read_constant("catch.adults", 500)


@given(st.sampled_from(list(KEYS)), st.data())
def test_a_doubled_letter_leads_back_to_the_key(form, data):
    key = re.sub("YEAR|SURVEY", "2005", form).replace("NAME", "M0").replace("LABEL", "ice")
    words = [word for word in re.finditer("[a-z]{4,}", key) if word[0] != "plus"]
    at = data.draw(st.sampled_from([word.end() - 1 for word in words] or [0]))
    slip = key[:at] + key[at] + key[at:]
    assert key in offered(slip)
    assert all(form_of(other)[0] for other in offered(slip))
