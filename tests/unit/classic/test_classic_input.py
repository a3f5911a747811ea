"""The classic methods' tables in each layout, their commands, and bad input."""

import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

import sealjax
from sealjax import InputError, classic

DOCS = ROOT / "docs"
WIDE = pd.read_csv(classic.examples()["newfoundland-ages"], comment="#", index_col="age")
LONG = WIDE.melt(ignore_index=False, value_name="count").reset_index()
LONG[["sex", "year"]] = LONG.pop("variable").str.split(expand=True)
EACH_SEAL = LONG.loc[LONG.index.repeat(LONG["count"])].drop(columns="count")


def estimates(samples):
    table = classic.catch_curve(samples, 9).estimates
    return table.sort_values(["sex", "year"])[["year", "sex", "survival"]].to_numpy().tolist()


@pytest.mark.parametrize(
    "table",
    [
        WIDE,
        WIDE.replace(0, None).rename(columns=lambda name: name[0].upper() + "_" + name[-4:]),
        WIDE.T.rename_axis(index="age", columns=None),
        LONG,
        LONG.pivot(index=["year", "age"], columns="sex", values="count"),
        EACH_SEAL,
    ],
    ids=["wide", "blanks", "turned", "long", "half-long", "a row a seal"],
)
def test_layouts_of_age_samples(table, tmp_path, request):
    expected = estimates("newfoundland-ages")
    table.to_csv(tmp_path / "ages.csv", sep=";", encoding="utf-8-sig")
    assert estimates(tmp_path / "ages.csv") == expected
    if "turned" not in request.node.name and "blanks" not in request.node.name:
        assert estimates(table) == expected


@pytest.mark.parametrize(
    "form", [lambda s: s, dict, lambda s: np.column_stack([s.index, s]), lambda s: [0, 0, *s[:24]]]
)
def test_one_sample_from_memory(form):
    sample = WIDE["male 1974"]
    assert classic.catch_curve(form(sample)).estimates.survival.iloc[0] == pytest.approx(
        0.744565, abs=1e-6
    )


def test_groups_whose_counts_look_like_years_are_read(tmp_path):
    (tmp_path / "s.csv").write_text(
        "Area,Males,Females\nThe Front,1446,2162\nGulf,9,11\nTotal,1455,2173\n"
    )
    assert classic.sex_ratio(tmp_path / "s.csv").groups.females.to_dict() == {
        "The Front": 2162,
        "Gulf": 11,
        "all": 2173,
    }


def test_a_row_of_totals_is_left_out_with_a_note():
    result = classic.catch_curve(
        pd.concat([LONG, pd.DataFrame([{"year": "Total", "age": 9, "count": 1285}])]), 9
    )
    assert list(result.estimates.seals) == [122, 283, 62, 182]
    assert "totals" in result.notes[0]


def test_catches_from_a_stock_or_its_file():
    folder = classic.examples()["west-ice-ages"].parent.parent / "nwa-hooded"
    sources = ("nwa-hooded", sealjax.load("nwa-hooded"), folder, folder / "catches.csv")
    found = {
        classic.survival_index("newfoundland-ages", c, average="newfoundland-average").production
        for c in sources
    }
    assert len(found) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,count\n4,10\n4,3\n", "line 3: age 4 is repeated"),
        ("age,count\n4,10\n5,-3\n", "line 3: the count is negative"),
        ("age,count\n4,10\n5,\n", "line 3: the count is missing"),
        ("age,count\n4.5,10\n", "line 2: the age, 4.5, is not whole"),
        ("age,count\n4+,10\n5,3\n", r"line 2: 4\+ is not the oldest"),
        ("age,count\n4,0.6\n5,0.4\n", "not shares"),
        ("age,count\n4,0\n", "has no seals"),
        ("age,sex,count\n4,2,10\n", "line 2: the sex is '2'"),
        ("age,year,count\n4,74,10\n", "line 2: 74 is not a year"),
        ("age,teeth\n4,10\n5,3\n", "no column for count"),
        ("age,1973,Norvarg\n4,10,3\n5,3,1\n", "the heading 'Norvarg'"),
    ],
)
def test_a_bad_sample_names_its_line(tmp_path, command, text, message):
    (tmp_path / "ages.csv").write_text(text)
    ran = command("classic", "catch-curve", tmp_path / "ages.csv")
    assert ran.code == 2
    assert re.search(f"ages.csv.*{message}", ran.err)


HUNT = "hunted-growth jacobsen-rates west-ice-ages --survival 0.9"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("catch-curve west-ice-age", "Did you mean 'west-ice-ages'"),
        ("catch-curve west-ice-ages --sex male", "no sample is 'male'"),
        ("catch-curve newfoundland-ages --first-age 6,7", "one for each sample"),
        ("leslie jacobsen-rates --survival 88", "must be 1 or less"),
        ("leslie jacobsen-rates --survival nan", "must be a number"),
        ("leslie west-ice-ages --survival 0.9", "no column for rate"),
        (f"{HUNT} --production 50000 --female-catch 6,500", "one number or several"),
        (f"{HUNT} --female-catch 6500", "needs production"),
        (f"{HUNT} --production 1:9:400 --pup-catch 0:1:400", "The limit is 100,000"),
        ("natural-survival --survival 0.8 --catch 100", "needs females"),
        ("project-females newfoundland-females newfoundland-rates", "choose one by its year"),
        ("survival-index west-ice-ages", "would be its own average"),
        ("jacobsen newfoundland-average --catches nwa-hooded", "has no year"),
        ("jacobsen newfoundland-ages --catches nothing.csv", "no file or example"),
        ("jacobsen newfoundland-ages --catches nwa-hooded --bootstrap 0", "from 1 to"),
        ("jacobsen-projection --catches nwa-hooded --production 1968=5e4", "one year and M"),
    ],
)
def test_bad_input_is_exit_2(command, words, message):
    ran = command("classic", *words.split())
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err


def test_bad_tables_in_memory():
    with pytest.raises(InputError, match="row 2: the rate is 55"):
        classic.leslie({3: 0.1, 4: 55}, 0.9)
    with pytest.raises(InputError, match="not all of one length"):
        classic.catch_curve({"age": [4, 5], "count": [1]})
    with pytest.raises(InputError, match="must be a CSV file"):
        classic.sex_ratio(3)


def documented(language):
    text = "".join(
        (DOCS / page).read_text("utf-8") for page in ("classic-methods.md", "jacobsen.md")
    )
    blocks = re.findall(rf"```{language}\n(.*?)```", text, re.S)
    assert blocks, "a test with no examples would only be skipped"
    return blocks


@pytest.mark.parametrize(
    "line", [line for block in documented("sh") for line in block.splitlines()]
)
@pytest.mark.slow
def test_the_manuals_commands(command, line):
    words = shlex.split(line)[1:]
    text, as_json = command(*words), command(*words, "--json")
    assert (text.code, as_json.code, as_json.json["format"]) == (0, 0, 1)
    assert "nan" not in text.out


@pytest.mark.slow
def test_the_manuals_python():
    names = {}
    exec("\n".join(documented("python")), names)
    assert names["fit"].converged


def test_examples_are_copied_but_never_over_a_file(command, tmp_path):
    assert command("classic", "examples", "--out", tmp_path).code == 0
    (tmp_path / "west-ice-ages.csv").write_text("mine")
    assert command("classic", "examples", "--out", tmp_path).code == 2
    assert (tmp_path / "west-ice-ages.csv").read_text() == "mine"


def test_a_catch_curve_needs_no_heavy_library():
    words = ["-X", "importtime", "-m", "sealjax", "classic", "catch-curve", "west-ice-ages"]
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, check=True)
    assert re.search(r"\| +numpy\b", done.stderr)
    assert not re.search(r"\| +(jax|pandas|scipy)\b", done.stderr)
