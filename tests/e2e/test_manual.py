"""The manual's examples run, its links lead somewhere, and it names all that is public."""

import re
import shlex
from pathlib import Path

import pytest
import typer
from helpers import ROOT

import sealjax
from sealjax.cli.main import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = typer.main.get_command(app).commands


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```$", page.read_text("utf-8"))


def run_page(page, command):
    assert blocks(page, "sh") and blocks(page, "python")
    for line in "".join(blocks(page, "sh")).splitlines():
        ran = command(*shlex.split(line)[1:])
        assert ran.code == 0, (line, ran.err)
    names = {}
    exec("".join(blocks(page, "python")), names)
    return names


@pytest.mark.parametrize(
    ("page", "written"), [("results.md", "boot.xlsx"), ("report.md", "scenarios.pdf")]
)
@pytest.mark.slow
def test_a_pages_examples_run(command, page, written):
    run_page(ROOT / "docs" / page, command)
    assert Path(written).is_file()


def test_the_modelling_guides_python_runs(capsys):
    exec("".join(blocks(ROOT / "docs/modelling.md", "python")), {})
    assert "2.55" in capsys.readouterr().out


def test_the_terms_pages_python_runs():
    names = {}
    exec("".join(blocks(ROOT / "docs/terms.md", "python")), names)
    assert names["fit"].converged and names["fit"].trajectory.index[-1] == 2020


def test_the_walkthrough_runs(command):
    names = run_page(ROOT / "docs/walkthrough.md", command)
    assert sealjax.leave_one_out(names["fit"]).table.total_change.abs().idxmax() == "2005"
    assert all(Path(name).is_file() for name in ("meeting/report.docx", "sweep.xlsx", "kills.png"))


def test_the_readmes_python_runs():
    names = {}
    exec("".join(blocks(PAGES[0], "python")), names)
    assert names["fit"].converged


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_flags_and_links_exist(page):
    text = page.read_text("utf-8")
    for line in re.findall(r"(?m)^sealjax \w.*", "".join(re.findall(r"(?s)```.*?```", text))):
        words = line.split()
        command = COMMANDS[words[1]]
        command = getattr(command, "commands", {}).get("".join(words[2:3]), command)
        flags = {flag for option in command.params for flag in option.opts + option.secondary_opts}
        assert set(re.findall(r"--[a-z-]+", line)) <= flags, line
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_everything_public_is_in_the_manual():
    reference, readme = ((ROOT / name).read_text("utf-8") for name in ("docs/api.md", "README.md"))
    public = [name for name in (*sealjax.__all__, *COMMANDS) if name != "__version__"]
    assert [name for name in public if not re.search(rf"`{name}\b", reference)] == []
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
