"""Saved results, their export, and the difference of two fits."""

import json
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import LOCAL_REFERENCE, STOCK_FILES
from hypothesis import given
from hypothesis import strategies as st

import sealjax
from sealjax.io.results.packing import Packer, unpack

RESULTS = {
    "fit": lambda fit: fit.refit({"catch.pups": [500, 400], "surveys.1990.omit": True}),
    "bootstrap": lambda fit: sealjax.bootstrap(fit, 40, seed=7, resample="all"),
    "own draws": lambda fit: sealjax.bootstrap(fit, surveys=[fit.surveys.observed * 1.1] * 3),
    "replicate": lambda fit: sealjax.bootstrap(fit, 5).refit(3),
    "sweep": lambda fit: sealjax.sweep(fit, {"fecundity": [0.8, 1], "priors.K": [None]}),
    "assessment": lambda fit: sealjax.assess(fit.stock, fit.model, n=40),
    "retrospective": lambda fit: sealjax.retrospective(fit, 1),
}


@pytest.fixture
def saved(tmp_path, nwa_wgharp):
    return sealjax.save(nwa_wgharp, tmp_path / "fit.sealjax")


def rewritten(path, name, change):
    with zipfile.ZipFile(path) as archive:
        parts = {part: archive.read(part) for part in archive.namelist()}
    parts[name] = change(parts[name].decode())
    with zipfile.ZipFile(path, "w") as archive:
        for part, content in parts.items():
            archive.writestr(part, content)
    return path


@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_reopens_whole_with_nothing_run(tmp_path, nwa_wgharp, monkeypatch, kind):
    result = RESULTS[kind](nwa_wgharp)
    path = sealjax.save(result, tmp_path / "result")
    tables = result.tables()
    monkeypatch.setattr(
        "sealjax.engine.backend.batching._compile", lambda *_: pytest.fail("recomputed")
    )
    again = sealjax.reopen(path)
    assert (type(again), str(again), again.to_dict()) == (
        type(result),
        str(result),
        result.to_dict(),
    )
    reopened = again.tables()
    assert list(reopened) == list(tables) != []
    for name, table in tables.items():
        pd.testing.assert_frame_equal(reopened[name], table, check_exact=True)
    assert sealjax.reopen(sealjax.save(again, tmp_path / "twice")).provenance == again.provenance


def test_a_reopened_bootstrap_has_its_draws_and_refits(tmp_path, nwa):
    result = sealjax.bootstrap(nwa, 40, seed=7)
    again = sealjax.reopen(sealjax.save(result, tmp_path / "b.sealjax"))
    assert again.provenance["seed"] == 7
    assert again.provenance["software"]["numpy"] == np.__version__
    pd.testing.assert_frame_equal(again.draws, result.draws, check_exact=True)
    assert again.refit(11).to_dict() == result.refit(11).to_dict()
    assert again.fit.refit({"fecundity": 0.9}).to_dict() == nwa.refit({"fecundity": 0.9}).to_dict()


def test_a_saved_fit_is_a_stock_when_its_files_are_gone(tmp_path, stock_folder, command):
    folder = stock_folder()
    fit = sealjax.fit(folder, settings={"fecundity": 0.85, "priors.K": None})
    path = sealjax.save(fit, tmp_path / "run.sealjax")
    shutil.rmtree(folder)
    assert command("fit", path, "--json").json == fit.to_dict()
    assert sealjax.check(path).ok
    shutil.unpack_archive(path, tmp_path / "parts", "zip")
    assert sealjax.fit(tmp_path / "parts/stock").objective == fit.objective
    assert json.loads((tmp_path / "parts/result.json").read_text()) == fit.to_dict()


def test_a_file_of_the_first_format_still_opens_and_refits():
    old = sealjax.reopen(LOCAL_REFERENCE / "format-1.sealjax")
    assert (old.replicates, old.seed, old.failed) == (10, 3, 0)
    assert old.fit.parameters.estimate["K"] == pytest.approx(286434.168, rel=1e-6)
    assert old.fit.refit().objective == pytest.approx(old.fit.objective)
    assert old.refit(2).parameters.estimate["K"] == pytest.approx(old.estimates.K[2], rel=1e-4)


def test_a_failed_fit_stays_failed(tmp_path, nwa_wgharp, command):
    omitted = {f"surveys.{year}.omit": True for year in (1984, 1985, 1990, 2004)}
    failed = nwa_wgharp.refit(omitted | dict.fromkeys(["priors.K", "priors.M", "priors.M0"]))
    path = sealjax.save(failed, tmp_path / "failed.sealjax")
    for words in (["show", path], ["diff", path, path], ["export", path, tmp_path / "out"]):
        ran = command(*words, "--json")
        assert ran.code == 1
        assert failed.warnings[0] in ran.json["warnings"][0]
    about = pd.read_csv(tmp_path / "out/about.csv")
    assert list(about.value[:2]) == ["FALSE", failed.warnings[0]]


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("sealjax.json", '"format": 4', '"format": 5', "format 5 is newer"),
        ("result.json", '"objective": 8.7', '"objective": 9.7', "as it was saved"),
        ("sealjax.json", '"software"', '"other"', "as it was saved, by an unknown version"),
        ("document.json", '"stock fit"', '"other"', "as it was saved"),
        ("document.json", '"minimum": ', '"minimum": 1', "as it was saved"),
        ("document.json", '"first_year": 1965', '"first_year": 1', "as it was saved"),
        ("document.json", '"$array": 0', '"$array": 999', "as it was saved"),
        ("document.json", "{", "[", "as it was saved"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(saved, command, name, old, new, words):
    ran = command("show", rewritten(saved, name, lambda text: text.replace(old, new)))
    assert ran.code == 2
    assert words in ran.err


@given(share=st.floats(0, 1), noise=st.binary(max_size=4), cut=st.booleans())
def test_a_damaged_file_is_refused_or_right(saved, nwa_wgharp, share, noise, cut):
    raw, path = saved.read_bytes(), saved.with_name("copy")
    at = int(share * len(raw))
    path.write_bytes(raw[:at] + (b"" if cut else noise + raw[at + len(noise) :]))
    try:
        assert sealjax.reopen(path).to_dict() == nwa_wgharp.to_dict()
    except sealjax.InputError as error:
        named, _, reason = str(error).partition(": ")
        assert named == str(path)
        assert "damaged" in reason or "cut short" in reason


LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.just("$array")


@given(
    st.recursive(
        LEAVES,
        lambda inner: (
            st.lists(inner)
            | st.tuples(inner, inner)
            | st.dictionaries(st.integers() | st.text() | st.just("$tuple"), inner)
        ),
        max_leaves=8,
    )
)
def test_plain_values_come_back(value):
    stored = json.loads(json.dumps(Packer().pack(value), allow_nan=False))
    assert repr(unpack(stored, None)) == repr(value)


def test_every_table_exports(saved, nwa_wgharp, tmp_path, command):
    for target in ("all.xlsx", "folder", "one.csv"):
        assert command("export", saved, tmp_path / target).code == 0
    sheets = pd.read_excel(tmp_path / "all.xlsx", sheet_name=None, index_col=0)
    assert sheets["about"].value["priors.M.mean"] == 0.11
    for at, (name, table) in enumerate(nwa_wgharp.tables().items()):
        files = (f"folder/{name}.csv", f"one-{name}.csv" if at else "one.csv")
        for read in (sheets[name], *(pd.read_csv(tmp_path / f, index_col=0) for f in files)):
            assert list(map(str, read.index)) == list(map(str, table.index))
            numeric = table.select_dtypes("number")
            np.testing.assert_allclose(read[numeric.columns], numeric, rtol=1e-14)
    assert command("export", saved, tmp_path / "old.xls").code == 2


def test_an_export_never_overwrites_a_stock(nwa_wgharp, stock_folder, tmp_path):
    folder = stock_folder()
    for target in (
        folder,
        folder / "surveys.csv",
        sealjax.convert(folder, tmp_path / "s.xlsx").path,
    ):
        with pytest.raises(sealjax.InputError, match="overwrite a stock"):
            sealjax.export(nwa_wgharp, target)
    assert sealjax.export(nwa_wgharp, folder / "fit.xlsx") == [folder / "fit.xlsx"]


def test_diff_shows_what_went_in_and_what_came_out(made_up, stock_folder, tmp_path, command):
    folder = stock_folder(catches=STOCK_FILES["catches"].replace("1981,9170", "1981,9999"))
    other = sealjax.fit(folder, settings={"fecundity": 0.7})
    paths = [sealjax.save(fit, tmp_path / name) for name, fit in {"a": made_up, "b": other}.items()]
    shown = command("diff", *paths, "--json", "--export", tmp_path / "diff.xlsx").json
    assert shown["inputs"] == {
        "catches 1981, pups": {"first": 9170, "second": 9999},
        "fecundity": {"first": None, "second": 0.7},
    }
    before, after = (fit.trajectory.loc[2020] for fit in (made_up, other))
    in_se = (after.total - before.total) / before.total_se
    assert shown["estimates"]["total[2020]"]["in_se"] == pytest.approx(in_se)
    assert "are the same" in str(sealjax.diff(made_up, paths[0]))


def test_diff_across_models(nwa, nwa_wgharp):
    difference = sealjax.diff(nwa, nwa_wgharp)
    assert list(difference.inputs.loc["model"]) == ["dfo", "wgharp"]
    assert np.isnan(difference.estimates.loc["M0", "first"])
    assert "K need not be the same" in str(difference)
