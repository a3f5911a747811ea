"""Whatever is in a file, a reader gives a stock or an InputError."""

import re

import pytest
from helpers import LOCAL_ADMB
from hypothesis import given
from hypothesis import strategies as st
from stock_forms import CONTAINERS, LAYOUTS, TABLES

import sealjax
from sealjax.io.wgharp.admb_parity import Printout

WORDS = st.sampled_from(
    [
        *["", " ", "\n", "\r", "\t", ",", ";", '"', "#", "-", "+", "%", ".", "=", "[", "]", "\0"],
        *["0", "1", "-1", "2010", "0.5", "1,5", "25+", "1e308", "1e999", "1e-320", "9" * 400],
        *[
            "NA",
            "nan",
            "inf",
            "²",
            "٣",
            "year",
            "age",
            "pups",
            "cv",
            "se",
            "ci",
            "lower",
            "1985-90",
        ],
    ]
)
EDITS = st.lists(st.tuples(st.integers(0, 30) | st.integers(0, 999), WORDS), min_size=1, max_size=4)


def mutated(text, edits):
    parts = re.split(r"([\s,])", text)
    for at, word in edits:
        parts[at % len(parts)] = word
    return "".join(parts)


def survives(path):
    """`check` passes only a stock that loads, and says why when it does not pass one."""
    try:
        report = sealjax.check(path)
    except sealjax.InputError:
        with pytest.raises(sealjax.InputError):
            sealjax.load(path)
        return
    assert str(report)
    assert report.ok == (not report.problems)
    if report.ok:
        assert sealjax.load(path).surveys


@pytest.mark.parametrize("container", CONTAINERS)
def test_the_stocks_that_are_edited_start_sound(tmp_path, container):
    assert sealjax.check(CONTAINERS[container](tmp_path, TABLES)).ok


@pytest.mark.parametrize("container", ["native", "admb", "rspamm"])
@given(which=st.integers(0, 20), edits=EDITS, noise=st.none() | st.binary(max_size=40))
def test_edited_text_files(tmp_path, container, which, edits, noise):
    folder = CONTAINERS[container](tmp_path, TABLES)
    path = (paths := sorted(folder.iterdir()))[which % len(paths)]
    path.write_bytes(mutated(path.read_text(), edits).encode() + (noise or b""))
    survives(folder)


@pytest.mark.parametrize("container", ["native", "workbook"])
@given(name=st.sampled_from([*TABLES]), layout=st.sampled_from([*LAYOUTS]), edits=EDITS)
def test_edited_cells(tmp_path, container, name, layout, edits):
    rows = [list(row) for row in LAYOUTS[layout](TABLES[name]) if row]
    for at, word in edits:
        row = rows[at // 3 % len(rows)]
        row[at % len(row)] = word.replace("\0", "")
    survives(CONTAINERS[container](tmp_path, {**TABLES, name: rows}))


@given(at=st.integers(0, 7000), noise=st.binary(max_size=8))
def test_damaged_workbooks(tmp_path, at, noise):
    path = CONTAINERS["workbook"](tmp_path, TABLES)
    raw = path.read_bytes()
    path.write_bytes(raw[:at] + noise + raw[at + 4 :])
    survives(path)


@given(end=st.sampled_from(["par", "std", "cor", "rep"]), edits=EDITS)
def test_edited_admb_outputs(tmp_path, end, edits):
    path = tmp_path / f"wgharp.{end}"
    text = (LOCAL_ADMB / "nwa-hooded" / path.name).read_text()[:3000]
    path.write_bytes(mutated(text, edits).encode())
    try:
        Printout({path.name: path})
    except sealjax.InputError as error:
        assert path.name in str(error)
