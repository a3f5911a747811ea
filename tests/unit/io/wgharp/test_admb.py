"""Standing in for ADMB, and comparing with it. test_peers.py has every case."""

import re
import subprocess
import sys

import numpy as np
import pytest
from helpers import LOCAL_ADMB

import sealjax

OUTPUTS = ["wgharp.par", "wgharp.std", "wgharp.cor", "wgharp.rep"]


@pytest.fixture
def folder(tmp_path):
    for file in (LOCAL_ADMB / "nwa-hooded").iterdir():
        (tmp_path / file.name).write_bytes(file.read_bytes())
    return tmp_path


def outputs(folder):
    return {name: (folder / name).read_text() for name in OUTPUTS if (folder / name).exists()}


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_the_files_have_admbs_layout_and_the_earlier_ones_are_kept(command, folder):
    before = outputs(folder)
    assert command("admb", folder, "--json").json["backup"] == str(folder / "backup/1")
    assert outputs(folder / "backup/1") == before
    for name, text in outputs(folder).items():
        assert re.sub(r"[0-9]", "9", text) == re.sub(r"[0-9]", "9", before[name])
    assert "sealjax wrote these" in command("compare", folder).out
    assert command("compare", folder, "--outputs", folder / "backup/1").code == 0

    assert sealjax.admb(folder).backup is None
    assert sealjax.admb(folder, settings={"catch.pups": 100}).backup == folder / "backup/2"
    assert outputs(folder / "backup/1") == before


def test_out_leaves_the_folder_alone_and_quo_ends_the_rows(command, folder):
    before = outputs(folder)
    edit(folder / "wgharp.quo", "16", "5")
    assert command("admb", folder, "--out", folder / "new/run").code == 0
    assert outputs(folder) == before
    new = outputs(folder / "new/run")
    assert new["wgharp.rep"].splitlines() == before["wgharp.rep"].splitlines()[:-11]
    assert new["wgharp.std"].split()[-7:-4] == before["wgharp.std"].split()[-7:-4] != []


def test_warnings_go_beside_the_files_and_a_bound_gives_no_nan(folder):
    run = sealjax.admb(folder, settings={"bounds.M0.upper": 0.3})
    assert "upper bound" in (folder / "sealjax-warnings.txt").read_text()
    rows = [line.split()[2:] for line in run.files[2].read_text().splitlines()[2:]]
    assert np.isfinite(np.array([cell for row in rows for cell in row], float)).all()
    assert [float(cell) for cell in rows[2]] == [0.3, 0, 0, 0, 1]


def test_a_failed_fit_leaves_nothing_for_a_script_to_read(command, folder):
    before = outputs(folder)
    one_survey = [f"--set=surveys.{year}.omit=true" for year in (1984, 1985, 1990, 2004)]
    unknowable = [*one_survey, *(f"--set=priors.{name}=none" for name in ("K", "M", "M0"))]
    assert command("compare", folder, *unknowable).code == 1
    assert command("admb", folder, *unknowable).code == 1
    assert (outputs(folder), outputs(folder / "backup/1")) == ({}, before)


@pytest.mark.parametrize(
    ("end", "old", "new", "quantity"),
    [
        ("par", "8.73787", "8.73789", "objective"),
        ("par", "286434.", "286435.", "K"),
        ("par", "parameters = 3", "parameters = 2", "number of parameters"),
        ("std", "4.9166e+04", "4.9186e+04", "start_pups"),
        ("std", "2.6363e-01", "2.6373e-01", "SD of D"),
        ("std", "2.6363e-01", "2.6363e-09", "SD of D"),
        ("std", "2.6363e-01", "nan", "SD of D"),
        ("std", "N0_2003", "N1", "index and name"),
        ("std", "   120   Dnew     2.2013e+00 2.6340e-01\n", "", "number of rows"),
        ("cor", "-0.5880", "-0.5884", "M0 with M"),
        ("cor", "-0.778346", "-0.788346", "log determinant"),
        ("cor", "1.1085e-02", "1.1095e-02", "SD of M"),
        ("rep", "2.5e+05", "2.502e+05", "pups[2019]"),
        ("rep", "2.635e+05", "2.6e+05", "pups[2020]"),
        ("rep", "1966", "1967", "year"),
    ],
)
def test_compare_finds_one_changed_number(command, folder, end, old, new, quantity):
    edit(folder / f"wgharp.{end}", old, new)
    ran = command("compare", folder, "--json")
    assert ran.code == 1
    assert [(m["file"], m["quantity"]) for m in ran.json["mismatches"]] == [
        (f"wgharp.{end}", quantity)
    ]


def test_compare_reads_the_old_layout(folder):
    for name, text in outputs(folder).items():
        old = re.sub(r"e([+-])", r"e\g<1>0", text).replace("std.dev", "std dev")
        (folder / name).write_bytes(old.replace("\n", "\r\n").encode())
    result = sealjax.compare(folder)
    assert result.agrees
    assert result.summary.compared.sum() > 120 * 121 / 2


def test_bad_input(command, folder):
    edit(folder / "wgharp.rep", "8.161e+04", "8.l61e+04")
    for words, message in [
        (["compare", folder], "wgharp.rep, line 2: '8.l61e+04' is not a number"),
        (["compare", folder, "--outputs", folder / "none"], "none of ADMB's outputs"),
        (["admb", "nwa-hooded"], "--out"),
        (["admb", folder, "--model", "dfo"], "not dfo"),
        (["admb", folder, "--out", folder / "wgharp.cat"], "is a file, but must be a folder"),
    ]:
        ran = command(*words)
        assert ran.code == 2
        assert message in ran.err


DIE_AT_A_STEP = """
import os, sys
from pathlib import Path
from sealjax.io.backup import replace_files

steps = iter(range(int(sys.argv[2])))

def die_when_out_of_steps(event, arguments):
    if event in ("open", "os.rename") and sys.argv[1] in str(arguments[0]):
        if next(steps, None) is None:
            os._exit(9)

sys.addaudithook(die_when_out_of_steps)
replace_files(Path(sys.argv[1]), {"wgharp.par": "new", "wgharp.std": "new"})
"""


@pytest.mark.slow
def test_a_killed_process_leaves_the_earlier_outputs_whole(tmp_path):
    before, mixed = dict.fromkeys(OUTPUTS[:2], "old"), 0
    for steps in range(100):
        (folder := tmp_path / str(steps)).mkdir()
        for name, text in before.items():
            (folder / name).write_text(text)
        died = subprocess.run(
            [sys.executable, "-c", DIE_AT_A_STEP, folder, str(steps)], check=False
        )
        after = outputs(folder)
        assert after.keys() == before.keys() and set(after.values()) <= {"old", "new"}
        assert before in (after, outputs(folder / "backup/1"))
        mixed += len(set(after.values())) == 2
        if died.returncode != 9:
            break
    assert (died.returncode, set(after.values())) == (0, {"new"})
    assert mixed, "no process was killed between the two files"
