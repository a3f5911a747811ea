"""What is sent to other people does not name its author's folders."""

import os
import shutil
import zipfile
from pathlib import PurePosixPath, PureWindowsPath

import pytest
from helpers import ROOT, STOCK_FILES, write_stock
from hypothesis import given
from hypothesis import strategies as st

import sealjax
from sealjax.io.parsing.text import read_bytes
from sealjax.io.results.local_paths import without_folders

PRIVATE = "Kari Nordmann"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("/home/kari/a.csv, line 3: pups/female", "a.csv, line 3: pups/female"),
        (r"C:\Users\Åse Ø\Sel (ny), 2\a b.xlsx, sheet A, row 2", "a b.xlsx, sheet A, row 2"),
        (r"From \\server\share\seal data\2019", "From 2019"),
        ("C:/Users/j.doe/m.py:model", "m.py:model"),
        ("covariates.cod=/a/b/cod.csv:SSB, fix.M=0.1", "covariates.cod=cod.csv:SSB, fix.M=0.1"),
        ("/a/b.csv, line 2; /a/c.csv, line 3", "b.csv, line 2; c.csv, line 3"),
        ("/a/b.csv and /a/c.csv", "b.csv and c.csv"),
        ("Changed, in /home/kari/Data: hooded/a.dat.", "Changed, in Data: hooded/a.dat."),
        ("Copied from /data/seals by ICES/NAFO staff", "Copied from seals by ICES/NAFO staff"),
        ("See file:///home/kari/report.pdf", "See report.pdf"),
    ],
)
def test_a_path_is_cut_to_its_name(text, expected):
    assert without_folders(text) == expected


@pytest.mark.parametrize(
    "text",
    [
        "https://ices.dk/a/b.pdf",
        "ICES/NAFO/NAMMCO",
        "a / b / c",
        "on 1/2/2020",
        "x /2/3",
        "a/b.csv",
    ],
)
def test_other_text_is_left_alone(text):
    assert without_folders(text) == text


FOLDERS = st.lists(st.from_regex(r"[A-Zø][a-z0-9 '()&_-]{0,8}[a-z]", fullmatch=True), min_size=1)


@given(FOLDERS, st.sampled_from([PurePosixPath("/"), PureWindowsPath("D:/")]))
def test_any_folders_go(folders, root):
    text = "The year is repeated ({0}, line 2; {0}, line 3)."
    assert without_folders(text.format(root.joinpath(*folders, "a.csv"))) == text.format("a.csv")


def test_files_of_one_name_stay_distinct():
    named = {"/home/kari/old/in/cod.csv": 1, "/home/kari/new/in/cod.csv": 2, "/home/kari/a.csv": 3}
    assert without_folders(named) == {"old/in/cod.csv": 1, "new/in/cod.csv": 2, "a.csv": 3}


@pytest.mark.parametrize(
    "name", ["J.Doe, Secret", "v2.final, copy", "St.Johns) x", "A, line 2", "WGHARP: 2024", "a b:c"]
)
def test_a_real_folder_goes_whatever_its_name(tmp_path, name):
    if ":" in name and os.name == "nt":
        pytest.skip("Windows allows no colon in a name.")
    (folder := tmp_path / name / PRIVATE).mkdir(parents=True)
    (file := folder / "a.csv").touch()
    text = "Repeated ({0}, line 2; {0}, line 3): pups/female"
    assert without_folders(text.format(file)) == text.format("a.csv")
    assert (
        without_folders(f"From {folder} by ICES/NAFO staff") == f"From {PRIVATE} by ICES/NAFO staff"
    )
    read_bytes(file)
    shutil.rmtree(tmp_path / name)
    assert without_folders(text.format(file)) == text.format("a.csv")


def everything_in(path):
    """The bytes of a file or of a folder's files, with archives unpacked and wide text narrowed."""
    if path.is_dir():
        return b"".join(map(everything_in, path.iterdir()))
    if not zipfile.is_zipfile(path):
        return path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        return b"".join(map(archive.read, archive.namelist())).replace(b"\0", b"")


@pytest.fixture
def home(tmp_path):
    """A stock whose source, notes, settings and surveys all have a path."""
    (home := tmp_path / "J.Doe, copy" / PRIVATE).mkdir(parents=True)
    manifest = f"{STOCK_FILES['stock']}source = 'From {home / 'field notes.pdf'}'\n"
    surveys = STOCK_FILES["surveys"].replace("cv", "cv,observer")
    write_stock(home / "stock", stock=manifest, surveys=surveys)
    return home


def assert_no_folders(path, names):
    content = everything_in(path)
    assert [word for word in PRIVATE.split() if word.encode() in content] == []
    assert [name for name in names if name.encode() not in content] == []


def test_saved_results_and_exports(home, tmp_path):
    fit = sealjax.fit(home / "stock")
    assert PRIVATE in fit.notes[0] and PRIVATE in fit.stock.source
    for result in (fit, sealjax.sweep(fit, {"fecundity": [0.8]})):
        saved = sealjax.save(result, tmp_path / "a.sealjax")
        assert_no_folders(
            saved, ["From field notes.pdf", "surveys.csv, line 2", "stock.toml, line"]
        )
    for name in ("a.xlsx", "tables"):
        sealjax.export(fit, tmp_path / name)
        assert_no_folders(tmp_path / name, ["surveys.csv, line 1"])
    assert sealjax.reopen(saved).fit.refit().objective == pytest.approx(fit.objective)
    assert PRIVATE in fit.notes[0]


@pytest.mark.slow
def test_a_model_file_in_a_saved_result_and_a_report(home, tmp_path):
    example = ROOT / "docs/examples/density_dependence.py"
    model = f"{shutil.copy(example, home / 'mine.py')}:model"
    result = sealjax.assess(home / "stock", model, n=64)
    saved = sealjax.save(result, tmp_path / "a.sealjax")
    report = sealjax.write_report(result, tmp_path / "report", word=True).parent
    for path in (saved, report):
        assert_no_folders(path, ["mine.py:model", "From field notes.pdf"])
    assert sealjax.reopen(saved).fit.refit().objective == pytest.approx(result.fit.objective)


@pytest.mark.slow
def test_a_covariates_file(home, tmp_path):
    file = home / "ice.csv"
    file.write_text("year,ice\n" + "".join(f"{year},{year % 5}\n" for year in range(1986, 2020)))
    fit = sealjax.fit(home / "stock", "state-space", {"covariates.ice": file})
    saved = sealjax.save(fit, tmp_path / "a.sealjax")
    assert_no_folders(saved, ["ice.csv"])
    shutil.rmtree(home)
    change = {"priors.M.mean": 0.12}
    again = sealjax.reopen(saved).refit(change)
    assert again.objective == pytest.approx(fit.refit(change).objective)
