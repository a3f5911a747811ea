"""No output replaces an input, another output or a user's sheets."""

import shutil
from pathlib import Path

import openpyxl
import pytest
from helpers import LOCAL_REFERENCE, ROOT, write_stock

import sealjax
from sealjax import InputError, classic
from sealjax.cli.main import app
from sealjax.io.results.table_names import TABLE_NAMES, are_exported_sheets
from sealjax.report import folder as report_folder

SAVED = LOCAL_REFERENCE / "format-1.sealjax"
STORED = LOCAL_REFERENCE / "saved"


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def write_book(path, *others):
    book = openpyxl.Workbook()
    book.active.title = "Scen"
    for row in (["name", "fecundity"], ["a", 0.6]):
        book.active.append(row)
    for name in others:
        book.create_sheet(name).append(["work"])
    book.save(path)


@pytest.fixture
def inputs(command, monkeypatch):
    """A working folder with inputs of every kind, in which nothing may be fitted."""
    monkeypatch.setattr("sealjax.engine.backend.batching._compile", lambda *_: pytest.fail("ran"))
    write_book("meeting.xlsx", "My notes")
    Path("t").mkdir()
    for name in ("s.csv", "b-trajectories.csv", "t/scenarios.csv"):
        Path(name).write_text("name,fecundity\na,0.6\n")
    for name in ("ages.csv", "a-curve.csv", "a-ages.csv"):
        shutil.copy(classic.examples()["west-ice-ages"], name)
    Path("ice.csv").write_text("year,ice\n" + "".join(f"{y},{y % 5}\n" for y in range(1940, 2030)))
    source = (ROOT / "docs/examples/density_dependence.py").read_text("utf-8")
    Path("m.py").write_text(f"{source}\nopen('ice.csv').close()\n", "utf-8")
    for name in ("r.csv", "r.png"):
        shutil.copy(SAVED, name)


@pytest.mark.parametrize(
    "words",
    [
        "sweep nwa-hooded --scenarios meeting.xlsx:Scen --export meeting.xlsx",
        "sweep nwa-hooded --scenarios s.csv --export t/../s.csv",
        "sweep nwa-hooded --scenarios b-trajectories.csv --export b.csv",
        "sweep nwa-hooded --scenarios t/scenarios.csv --export t",
        "classic catch-curve ages.csv --export ages.csv",
        "classic catch-curve a-curve.csv --export a.csv",
        "classic jacobsen ages.csv --catches nwa-hooded --export ages.csv",
        "fit nwa-hooded --model state-space --set covariates.ice=ice.csv --export ice.csv",
        "fit nwa-hooded --model m.py:model --export ice.csv",
        "sample nwa-hooded --model m.py:model --arviz m.py",
        "sample r.csv --arviz r.csv",
        "fit r.png --plot r.png",
        "plot r.png --out r.png",
        "export r.csv r.csv",
        "diff r.png r.csv --export r.csv",
    ],
)
def test_an_input_is_not_replaced(command, inputs, words):
    before, ran = contents(), command(*words.split())
    assert (ran.code, ran.out) == (2, "") and "which this command reads" in ran.err
    assert contents() == before


def test_python_does_not_export_onto_the_saved_result(inputs):
    with pytest.raises(InputError, match=r"would replace r\.csv"):
        sealjax.export("r.csv", "r.csv")


@pytest.mark.parametrize(
    "words",
    [
        "fit nwa-hooded --save out --export out/x.csv",
        "fit nwa-hooded --save out --export out",
        "assess --out out --export out/tables.xlsx",
        "assess --out out --export out/tables",
        "assess --out out --plot out/figures/trajectory.png",
        "assess --out out --save out",
        "bootstrap nwa-hooded --checkpoint out --save out",
        "sample nwa-hooded --export b.csv --arviz b-draws.csv",
        "classic catch-curve ages.csv --export a.png --plot a.png",
    ],
)
def test_two_outputs_share_no_file(command, inputs, words):
    ran = command(*words.split())
    assert ran.code == 2 and "both name" in ran.err


@pytest.mark.parametrize(
    ("target", "file"), [("b.csv", "b-trajectory.csv"), ("t", "t/derived.csv")]
)
def test_every_file_of_an_export_is_checked_before_the_run(command, inputs, target, file):
    Path(file).mkdir()
    ran = command("bootstrap", "nwa-hooded", "--export", target)
    assert (ran.code, ran.out) == (2, "") and "is a folder, but must be a file" in ran.err


@pytest.mark.parametrize("target", ["a.csv", ".", "a.xlsx"])
def test_an_earlier_export_is_replaced_beside_the_inputs(command, inputs, target):
    before = contents()
    for source in ("ages.csv", "a-ages.csv") * 2:
        Path("a-curve.csv").unlink(missing_ok=True)
        assert command("classic", "catch-curve", source, "--export", target).code == 0
    assert all(contents()[Path(name)] == before[Path(name)] for name in ("ages.csv", "a-ages.csv"))
    assert not Path("backup").exists()


def test_a_result_is_saved_again_in_its_own_file(command):
    shutil.copy(SAVED, "a.sealjax")
    assert command("fit", "a.sealjax", "--set", "fecundity=0.8", "--save", "a.sealjax").code == 0
    assert sealjax.reopen("a.sealjax").settings["fecundity"] == 0.8


def test_a_report_is_made_again_from_its_inputs_unless_they_were_edited(command, monkeypatch):
    write_stock(Path("stock"))
    files = {f"inputs/{path.name}": path.read_bytes() for path in Path("stock").iterdir()}
    report_folder.write_files(Path("out"), files)
    monkeypatch.setattr("sealjax.report.bundle.report_files", lambda *_: files)
    words = ["assess", "out/inputs", "--out", "out", "--overwrite"]
    assert "Report: out" in command(*words, "-n", 64).out
    Path("out/inputs/surveys.csv").write_bytes(files["inputs/surveys.csv"] + b"# Mine\n")
    assert "surveys.csv, which this command reads" in command(*words).err


def test_a_users_sheets_are_kept_in_a_backup(command):
    write_book("a.xlsx", "about")
    old, ran = Path("a.xlsx").read_bytes(), command("export", SAVED, "a.xlsx")
    assert ran.code == 0 and f"The earlier file is in {Path('backup/1')}" in ran.err
    assert Path("backup/1/a.xlsx").read_bytes() == old
    book = openpyxl.load_workbook("a.xlsx")
    book.create_sheet("My notes")
    book.save("a.xlsx")
    with pytest.warns(UserWarning, match="sheets that sealjax did not write"):
        sealjax.export(SAVED, "a.xlsx")
    assert "My notes" in openpyxl.load_workbook("backup/2/a.xlsx").sheetnames


def test_a_sheet_is_the_users_even_if_another_export_has_its_name():
    sheets = ["parameters", "trajectory", "surveys", "about"]
    assert are_exported_sheets(sheets) and are_exported_sheets([*sheets, "trajectory 2"])
    for own in ("summary", "trajectory 2019", "scenarios", "derived 2"):
        assert not are_exported_sheets([*sheets, own])


@pytest.mark.slow
def test_other_outputs_may_go_beside_the_files_of_an_earlier_report(command):
    report = ["assess", "nwa-hooded", "-n", "20", "--out", "out", "--overwrite"]
    assert command(*report).code == 0
    assert command(*report, "--plot", "out/figures/trajectory.png").code == 2
    assert command(*report, "--plot", "out/figures/mine.png").code == 0
    assert Path("out/figures/mine.png").is_file()


def test_every_command_that_exports_has_its_tables_listed():
    commands = [*app.registered_commands]
    commands += [c for g in app.registered_groups for c in g.typer_instance.registered_commands]
    exporting = {c.callback.__name__ for c in commands if "export" in c.callback.__annotations__}
    assert exporting | {"diff"} == TABLE_NAMES.keys()


@pytest.mark.parametrize("path", sorted(STORED.glob("2-*")), ids=lambda path: path.stem)
def test_the_tables_of_every_kind_of_result_are_listed(path):
    assert are_exported_sheets([*sealjax.reopen(path).tables(), "about"])


@pytest.mark.parametrize(
    "words",
    [
        "catch-curve newfoundland-ages",
        "natural-survival --survival 0.822",
        "leslie oritsland-rates --survival 0.894",
        "hunted-growth jacobsen-rates west-ice-ages --survival 0.9 --pup-rate .4 --female-rate .1",
        "backtrack newfoundland-ages --sex female --year 1974 --catches nwa-hooded --survival 0.89",
        "sex-ratio newfoundland-sexes",
        "survival-index newfoundland-ages --catches nwa-hooded",
        "project-females newfoundland-females newfoundland-rates --year 1971 --catches nwa-hooded",
        "equilibrium-yield --production 21300 --females 45400 --catch-ratio 0.9 "
        "--rates newfoundland-rates",
    ],
    ids=lambda words: words.split()[0],
)
def test_a_classic_method_writes_only_its_listed_tables(command, words):
    command("classic", *words.split(), "--export", "a.csv")
    _, *others = TABLE_NAMES[words.split()[0].replace("-", "_")]
    written = {path.stem for path in contents()}
    assert "a" in written and written <= {"a", *(f"a-{name}" for name in [*others, "about"])}
