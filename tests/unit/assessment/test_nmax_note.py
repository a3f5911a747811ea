"""The advice says when `first_year` cuts off the years that set Nmax."""

import pytest
from helpers import STOCK_FILES, csv_text, write_stock

import sealjax
from sealjax.app.state.scenario import LoadedStock
from sealjax.app.views import markup
from sealjax.assessment.advice import nmax_note
from sealjax.display import seals

WORDS = "first_year = 1996 cuts off the years that set Nmax"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A stock that was hunted down in the 1980s, and has grown since."""
    catches = [(year, *((30000, 45000) if year < 1990 else (0, 0))) for year in range(1980, 2020)]
    surveys = [(2000, 36000, 0.1), (2010, 44000, 0.1), (2018, 52000, 0.1)]
    return write_stock(
        tmp_path_factory.mktemp("recovering"),
        catches=csv_text(["year", "pups", "one_plus"], catches),
        surveys=csv_text(["year", "pups", "cv"], surveys),
    )


@pytest.fixture(scope="module")
def whole(folder):
    return sealjax.fit(folder)


@pytest.fixture(scope="module")
def advice(whole):
    return sealjax.advice(whole.refit({"first_year": 1996}))


def test_the_note_gives_the_nmax_of_the_whole_history(whole, advice):
    assert advice.fit.trajectory["total"].loc[:2020].idxmax() == 2020  # It shows no earlier peak.
    full = sealjax.advice(whole)
    nmax, year = full.reference_points["Nmax"], whole.trajectory["total"].loc[:2020].idxmax()
    assert year < 1996 and full.zone != advice.zone
    assert WORDS in advice.notes[-1]
    assert f"Nmax of {seals(nmax)}, in {year}, and is {full.zone}." in advice.notes[-1]


def test_a_k_for_the_later_year_does_not_hide_the_peak(whole, advice):
    k = advice.fit.parameters["estimate"]["K"]
    later = {"first_year": 1996, "fix.K": k, "priors.K.mean": k, "priors.K.sd": 1000}
    peak = advice.notes[-1].partition("Here")[0]
    assert sealjax.advice(whole.refit(later)).notes[-1].startswith(peak)


def test_the_note_is_shown_wherever_the_advice_is(advice, folder, tmp_path):
    assert advice.to_dict()["notes"] == advice.notes
    assessment = sealjax.Assessment(advice.fit, sealjax.bootstrap(advice.fit, 20), advice)
    reopened = sealjax.reopen(sealjax.save(advice, tmp_path / "advice.sealjax"))
    workbench = markup.notes(LoadedStock.read(str(folder)).under(None, {"first_year": 1996}))
    for shown in (advice, assessment, reopened, workbench):
        assert WORDS in " ".join(str(shown).split())


def test_a_sweep_notes_that_a_later_first_year_may_change_nmax(whole):
    for years, noted in (([1980, 1996], True), ([1980], False)):
        notes = sealjax.sweep(whole, {"first_year": years}).to_dict()["notes"]
        assert any("may cut off the years that set Nmax" in note for note in notes) == noted


@pytest.mark.slow
def test_the_note_is_in_the_report(advice, tmp_path):
    page = sealjax.write_report(sealjax.Assessment(advice.fit, None, advice), tmp_path / "report")
    assert WORDS in page.read_text("utf-8")


def test_no_note_if_the_peak_is_kept(made_up):
    assert made_up.trajectory["total"].loc[:2020].idxmax() > 1985
    assert "Nmax" not in " ".join(sealjax.advice(made_up.refit({"first_year": 1985})).notes)


def test_no_note_and_no_second_fit_if_no_year_is_cut_off(whole, monkeypatch):
    monkeypatch.setattr(nmax_note, "solve", lambda *_: pytest.fail("fitted again"))
    for fit in (whole, whole.refit({"first_year": 1980})):
        assert sealjax.advice(fit).notes == fit.notes


def test_the_note_says_when_the_whole_history_cannot_be_fitted(stock_folder):
    catches = STOCK_FILES["catches"].replace("1981,9170,2500", "1981,9170,90000000")
    assert catches != STOCK_FILES["catches"]
    stock = stock_folder(catches=catches, stock=STOCK_FILES["stock"] + "bounds.K.upper = 2e6\n")
    advice = sealjax.advice(sealjax.fit(stock, settings={"first_year": 1985}))
    assert "could not be fitted from 1980" in advice.notes[-1]
