"""Canada's workbooks give the data that the authors' own program prepared from them."""

import json
import shutil

import numpy as np
import pytest

import sealjax
from sealjax.io.results.spreadsheet import workbook_bytes
from sealjax.io.tables.environment import environment_in

DIGITS = {"rtol": 1e-13, "atol": 1e-15}


@pytest.fixture(scope="module")
def stock(shared):
    return sealjax.load(shared / "harpseal")


@pytest.fixture(scope="module")
def theirs(shared):
    data = json.loads((shared / "reference/integrated/log-density.json").read_text())["data"]
    return {name: np.array(value) for name, value in data.items()}


def test_surveys_and_samples(stock, theirs):
    surveys = [[s.year - 1950, s.pups, s.sd] for s in stock.surveys]
    np.testing.assert_allclose(
        np.transpose(surveys), [theirs[k] for k in ("YrPct", "Pups", "sdNP")]
    )
    females = stock.pregnancy_samples
    np.testing.assert_array_equal(
        [females.years - 1950, females.ages, females.examined, females.pregnant],
        [theirs[key] for key in ("YrPRsmp", "AgePRsmp", "NFsamp", "NPrg")],
    )
    first = stock.model_settings["integrated"]["ages.first_sampled"]
    np.testing.assert_array_equal([s.counts[first:] for s in stock.age_samples], theirs["Agects"])
    assert [s.year - 1950 for s in stock.age_samples] == theirs["YrAGsmp"].tolist()
    assert all(sample.plus for sample in stock.age_samples)
    np.testing.assert_allclose(stock.starting_ages, theirs["sad0"], **DIGITS)


def test_removals(stock, theirs):
    removals, years = stock.removals, len(stock.catches.numbers)
    assert (stock.catches.first_year, stock.catches.last_year) == (1951, 2019)
    assert removals.sources == ("Canada", "Greenland", "Arctic", "bycatch")
    killed = (removals.reported / (1 - removals.struck_and_lost)).sum(axis=1)
    for ours, keys in [
        (stock.catches.numbers, ("H_0", "H_A")),
        (stock.catches.numbers / killed, ("Q_0", "Q_A")),
    ]:
        np.testing.assert_allclose(ours.T, [theirs[key][:years] for key in keys], **DIGITS)


def test_herds_and_environment(stock, theirs):
    herds, own = stock.herd_shares, stock.model_settings["integrated"]
    assert herds.herds == ("Sgulf", "Ngulf", "Front")
    assert (herds.years - 1950).tolist() == theirs["PAidx"].tolist()
    np.testing.assert_allclose(herds.shares, theirs["PA"][herds.years - 1951], **DIGITS)
    np.testing.assert_allclose(herds.shares.mean(axis=0), theirs["PA"][0], **DIGITS)
    series = environment_in(own)
    climate = [series["climate"][1951 + at] for at in range(len(theirs["CI"]))]
    np.testing.assert_allclose(climate, theirs["CI"], **DIGITS)
    areas = [series[f"ice_{own.get(f'ice_area.{herd}', herd)}"] for herd in herds.herds]
    ice = [[area.get(1951 + at, 0) for area in areas] for at in range(len(theirs["IC"]))]
    np.testing.assert_allclose(ice, theirs["IC"], **DIGITS)


def test_what_was_assumed_is_said(stock):
    mean, cap = stock.notes
    assert "removals of 1951 are the mean" in mean
    assert cap.endswith("That lowers it in 1951, 1960.")
    assert (stock.model, dict(stock.settings)) == ("integrated", {"advice.recovery_factor": 1})


def test_other_versions_a_zip_and_absent_workbooks(shared, stock, tmp_path):
    folder = tmp_path / "harp"
    folder.mkdir()
    for name in ("PupProd_v1_cvadj.xlsx", "Raw-removal-1952_v1.xlsx"):
        shutil.copyfile(shared / "harpseal" / name, folder / name.replace("_v1", "_V12"))
    bare = sealjax.load(shutil.make_archive(tmp_path / "sent", "zip", tmp_path, "harp"))
    np.testing.assert_array_equal(bare.catches.numbers, stock.catches.numbers)
    assert (bare.name, bare.age_samples, bare.pregnancy_samples) == ("harp", (), None)
    assert all(key.startswith("other_removals.") for key in bare.model_settings["integrated"])
    with pytest.raises(sealjax.InputError, match="Give the folder"):
        sealjax.load(folder / "PupProd_V12_cvadj.xlsx")
    (folder / "Raw-removal-1952_V12.xlsx").rename(folder / "PupProd_v2.xlsx")
    with pytest.raises(sealjax.InputError, match=r"(?s)missing Raw-removal.*hold the same table"):
        sealjax.load(folder)


def test_with_no_herd_counts_the_pups_meet_the_mean_ice(shared, stock, tmp_path):
    for name in ("IceAnom_v1.xlsx", "Raw-removal-1952_v1.xlsx"):
        shutil.copyfile(shared / "harpseal" / name, tmp_path / name)
    surveys = [["Year", "Total_Npup", "Total_se"], [1990, 500_000, 50_000]]
    (tmp_path / "PupProd.xlsx").write_bytes(workbook_bytes({"first": surveys}))
    bare = sealjax.load(tmp_path)
    ice, areas = (environment_in(s.model_settings["integrated"]) for s in (bare, stock))
    assert list(ice) == ["ice"]
    assert ice["ice"][1980] == (areas["ice_Gulf"][1980] + areas["ice_Front"][1980]) / 2
    assert sealjax.check(bare).ok
