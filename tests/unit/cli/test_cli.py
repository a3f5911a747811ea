import re
import subprocess
import sys
from pathlib import Path

import pytest

import sealjax

ONE_SURVEY = [f"--set=surveys.{year}.omit=true" for year in (1984, 1985, 1990, 2004)]


def test_assess_is_the_main_job(command):
    ran = command("assess")
    assert ran.code == 0
    assert re.search(r"Total 2005 +594,535 +37,602 +525,286 to 672,914", ran.out)
    assert "10,000 replicates, 0 failed" in ran.out
    assert "10,000 of 10,000" in ran.err
    assert re.search(r"PBR +0 +33,824", ran.out)
    page = Path(ran.out.splitlines()[-1].removeprefix("Report: "))
    assert "594,535" in page.read_text("utf-8")
    again = command("assess", "--out", page.parent)
    assert (again.code, again.out) == (2, "")
    assert "holds a report already" in again.err


def test_a_result_is_saved_exported_and_drawn(command):
    flags = ["--save", "a.sealjax", "--export", "a.csv", "--plot", "a.png"]
    result = command("fit", "nwa-hooded", "--json", *flags).json
    assert sealjax.reopen("a.sealjax").to_dict() == result
    assert Path("a.csv").read_text().startswith("name,estimate")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert "is no saved result" in command("fit", "nwa-hooded", "--save", "a.png").err


def test_fit_json_is_the_apis(command, nwa):
    result = command("fit", "nwa-hooded", "--json").json
    assert result == nwa.to_dict()
    assert result.keys() >= {"format", "model", "converged", "warnings", "objective"}
    assert result["derived"].keys() == {"D", "D_max", "Nmax"}
    assert len(result["trajectory"]["total"]["se"]) == len(result["trajectory"]["year"])


def test_flags_reach_the_fit_and_the_bootstrap(command):
    flags = "--model wgharp --set fix.M0=0.3 --resample surveys,priors --solver least-squares"
    result = command(
        "bootstrap", "nwa-hooded", "-n", 70, "--seed", 5, "--json", *flags.split()
    ).json
    assert (result["model"], result["replicates"], result["seed"]) == ("wgharp", 70, 5)
    assert list(result["resampled"]) == ["surveys", "priors"]
    assert (result["parameters"]["M0"]["mean"], result["parameters"]["M0"]["sd"]) == (0.3, 0)


@pytest.mark.parametrize("name", ["fit", "bootstrap", "assess"])
def test_no_trustworthy_answer_is_exit_1(command, name):
    ran = command(name, "nwa-hooded", *ONE_SURVEY, "--json")
    assert ran.code == 1
    assert "K and M" in str(ran.json)


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("fit nowhere", "no stock"),
        ("fit nwa-hooded --set fecundity", "takes KEY=VALUE"),
        ("fit nwa-hooded --set priors.M0.mean=0.3", "belongs to wgharp"),
        ("fit nwa-hooded --model dof", "There is no model"),
        ("fit nwa-hooded --solver magic", "least-squares"),
        ("fit nwa-hooded --model jacobsen", "sealjax classic"),
        ("bootstrap nwa-hooded -n 0", "from 1 to"),
        ("assess --resample catches", "surveys, reproduction, priors"),
    ],
)
def test_bad_input_is_exit_2(command, words, reason):
    ran = command(*words.split())
    assert (ran.code, ran.out) == (2, "")
    assert ran.err.startswith("Error: ") and reason in ran.err


@pytest.mark.parametrize("words", ["--help", "fit nwa-hooded --set start.M=5", "assess -n 0"])
def test_help_and_bad_input_do_not_import_jax(words):
    python = [sys.executable, "-X", "importtime", "-m", "sealjax"]
    done = subprocess.run([*python, *words.split()], capture_output=True, text=True)
    imported = re.findall(r"\| +(\S+)$", done.stderr, re.MULTILINE)
    assert "sealjax.api" in imported
    assert not [name for name in imported if name.startswith(("jax", "pandas"))]
    assert "Traceback" not in done.stderr


def test_a_classic_method_is_exported(command):
    result = command(
        "classic", "leslie", "jacobsen-rates", "--survival", 0.9, "--json", "--export", "out"
    )
    assert f"growth,{result.json['growth']!r}" in Path("out/values.csv").read_text()


@pytest.mark.parametrize("words", [(), ("nwa-hooded", "--bogus")])
def test_a_wrong_flag_is_an_error_in_json_too(command, words):
    ran = command("fit", *words, "--json")
    assert ran.code == 2
    assert f"Error: {ran.json['error']}\n" in ran.err
