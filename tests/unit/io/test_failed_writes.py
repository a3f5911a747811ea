"""A write that fails is found early, changes nothing, and loses no result."""

import errno
import io
import json
import os
import subprocess
import sys
import tempfile
from itertools import count
from pathlib import Path

import openpyxl
import pytest
from helpers import LOCAL_ADMB, LOCAL_REFERENCE
from hypothesis import given
from hypothesis import strategies as st

import sealjax
from sealjax import InputError
from sealjax.app.state import downloads
from sealjax.app.state.pins import Pin, PinFile
from sealjax.app.state.scenario import LoadedStock
from sealjax.io.files import check_writable, write_together
from sealjax.report import folder as report_folder

SAVED = LOCAL_REFERENCE / "format-1.sealjax"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")


def contents(folder):
    return {p.relative_to(folder): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


@pytest.fixture(autouse=True)
def temporary_folder(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("temporary")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))


@pytest.fixture
def locked(monkeypatch):
    """Files that cannot be replaced or deleted, as if Excel had just opened them."""
    files = set()

    def refusing(function):
        def call(*paths, **options):
            if not options and any(Path(path).absolute() in files for path in paths):
                raise PermissionError(errno.EACCES, "Access is denied")
            return function(*paths, **options)

        return call

    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    return files


@pytest.fixture
def full_disk(monkeypatch):
    """The checks before a run pass, and then every write fails."""

    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)


@pytest.fixture
def no_fits(monkeypatch):
    monkeypatch.setattr(
        "sealjax.engine.backend.batching._compile", lambda *_: pytest.fail("a fit was run")
    )


NAMES = st.sets(st.sampled_from(["a", "b", "c/d", "c/e", "f/g/h"]))


@given(old=NAMES, new=NAMES, removed=NAMES, step=st.integers(0, 8), interrupted=st.booleans())
def test_a_group_is_changed_whole_or_not_at_all(
    tmp_path_factory, old, new, removed, step, interrupted
):
    folder, steps = tmp_path_factory.mktemp("group"), count()
    write_together({folder / name: "old" for name in old})
    before = contents(folder)

    def failing(function):
        def call(*arguments):
            if next(steps) == step:
                raise KeyboardInterrupt if interrupted else OSError(errno.EIO, "I/O error")
            return function(*arguments)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("fsync", "replace"):
            patch.setattr(os, name, failing(getattr(os, name)))
        arguments = {folder / name: "new" for name in new}, [folder / name for name in removed]
        if step < 2 * len(new):
            with pytest.raises(KeyboardInterrupt if interrupted else InputError):
                write_together(*arguments)
            assert contents(folder) == before
        else:
            write_together(*arguments)
            expected = dict.fromkeys(old - removed, b"old") | dict.fromkeys(new, b"new")
            assert {p.as_posix(): c for p, c in contents(folder).items() if c} == expected


def test_a_file_that_cannot_be_put_back_is_kept_and_named(tmp_path, monkeypatch):
    write_together({tmp_path / "a": "old a", tmp_path / "b": "old b"})
    replace, calls = os.replace, count()

    def only_once(*paths):
        if next(calls):
            raise OSError(errno.EIO, "I/O error")
        replace(*paths)

    monkeypatch.setattr(os, "replace", only_once)
    with pytest.raises(InputError, match="a could not be put back") as raised:
        write_together({tmp_path / "a": "new", tmp_path / "b": "new"})
    (kept,) = tmp_path.glob("*.tmp")
    assert kept.read_text() == "old a" and str(kept) in str(raised.value)


@pytest.mark.parametrize("name", ["tables.xlsx", "tables/a.csv", "report.html", "report.docx"])
def test_a_report_with_one_file_open_stays_as_it_was(tmp_path, locked, name):
    names = ["tables.xlsx", "tables/a.csv", "report.html"]
    report_folder.write_files(tmp_path, dict.fromkeys(["report.docx", *names], b"old"))
    before = contents(tmp_path)
    locked.add(tmp_path / name)
    with pytest.raises(InputError, match=r"open in another program\? No file was changed"):
        report_folder.write_files(tmp_path, dict.fromkeys(["figures/a.png", *names], b"new"))
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("target", "name"), [("t.csv", "t.csv"), ("t.csv", "t-about.csv"), ("t", "t/about.csv")]
)
def test_an_export_with_one_file_open_stays_as_it_was(tmp_path, locked, target, name):
    for path in sealjax.export(SAVED, tmp_path / target):
        path.write_text("old")
    before = contents(tmp_path)
    locked.add(tmp_path / name)
    with pytest.raises(InputError, match="open in another program"):
        sealjax.export(SAVED, tmp_path / target)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["stock.toml", "maturity.csv"])
def test_a_conversion_with_one_file_open_stays_as_it_was(stock_folder, locked, name):
    before = contents(folder := stock_folder())
    locked.add(folder / name)
    with pytest.raises(InputError, match="open in another program"):
        sealjax.convert("nwa-hooded", folder, force=True)
    assert contents(folder) == before


def test_admb_prints_its_fit_and_keeps_the_earlier_outputs(admb_folder, locked, command):
    before = contents(admb_folder)
    locked.add(admb_folder / "wgharp.rep")
    text, as_json = command("admb", admb_folder), command("admb", admb_folder, "--json")
    assert (text.code, as_json.code, as_json.json["converged"]) == (2, 2, True)
    assert "Converged" in text.out and "wgharp.rep: cannot be written" in as_json.json["error"]
    assert contents(admb_folder) == before


@pytest.mark.parametrize(
    "words",
    [
        "fit nwa-hooded --save file/a.sealjax",
        "fit nwa-hooded --export file/a.xlsx",
        "fit nwa-hooded --export file/a.csv",
        "fit nwa-hooded --export file",
        "fit nwa-hooded --plot file/a.png",
        "assess --out file/report",
        "bootstrap nwa-hooded --checkpoint file",
        "sample nwa-hooded --arviz file/a.nc",
        "admb nwa-hooded --out file",
        "plot nwa-hooded --out file/a.png",
        "reproduce --export file/a.csv",
        "classic jacobsen newfoundland-ages --catches nwa-hooded --export file/a.csv",
    ],
)
def test_an_output_is_checked_before_anything_is_fitted(command, no_fits, words):
    Path("file").touch()
    ran = command(*words.split())
    assert (ran.code, ran.out) == (2, "")
    assert "file is a file, but must be a folder" in ran.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--save", "."], "is a folder, but must be a file"),
        (["--save", f"new/{'x' * 300}.sealjax"], "cannot be written"),
        (["--save", "a.png", "--plot", "./a.png"], "--save and --plot both name"),
    ],
)
def test_a_name_that_cannot_serve_is_refused_at_once(command, no_fits, flags, message):
    ran = command("fit", "nwa-hooded", *flags)
    assert ran.code == 2 and message in ran.err
    assert contents(Path()) == {}


def test_a_report_that_is_open_in_excel_is_refused_at_once(command, no_fits, monkeypatch):
    report_folder.write_files(Path("out"), {"report.html": b"", "tables/a.csv": b""})
    opened = Path.open

    def refuse(path, mode="r", *others, **options):
        if path.name == "a.csv" and "+" in mode:
            raise PermissionError(errno.EACCES, "Permission denied")
        return opened(path, mode, *others, **options)

    monkeypatch.setattr(Path, "open", refuse)
    assert "open in another program" in command("assess", "--out", "out", "--overwrite").err


@posix_only
def test_a_pipe_is_not_replaced_by_a_file(tmp_path):
    os.mkfifo(tmp_path / "p")
    with pytest.raises(InputError, match="is a device or a pipe"):
        write_together({tmp_path / "p": ""})
    assert (tmp_path / "p").is_fifo()


def test_a_check_leaves_nothing(tmp_path):
    check_writable(tmp_path / "a/b/c.csv", tmp_path / "a/../d.csv", tmp_path / ("x" * 250))
    assert contents(tmp_path) == {}


def test_without_a_netcdf_library_nothing_is_sampled(command, no_fits, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5netcdf", None)
    assert "This needs h5netcdf" in command("sample", "nwa-hooded", "--arviz", "a.nc").err


def test_one_failed_output_stops_no_other_and_the_result_is_kept(command, locked, nwa):
    locked.add(Path("a.sealjax").absolute())
    ran = command("fit", "nwa-hooded", "--save", "a.sealjax", "--export", "a.xlsx", "--json")
    printed = ran.json
    assert ran.code == 2 and "a.sealjax: cannot be written" in printed.pop("error")
    assert sealjax.reopen(printed.pop("rescued")).to_dict() == printed == nwa.to_dict()
    assert list(contents(Path())) == [Path("a.xlsx")]


@pytest.mark.parametrize(
    ("words", "key"),
    [
        ("fit nwa-hooded --save a.sealjax --export a --plot a.png", "objective"),
        ("assess -n 64", "advice"),
        ("classic catch-curve west-ice-ages --export a.xlsx", "estimates"),
        (f"diff {SAVED} {SAVED} --export a.csv", "estimates"),
    ],
    ids=["fit", "assess", "classic", "diff"],
)
def test_the_result_is_printed_when_the_disk_fills(command, full_disk, monkeypatch, words, key):
    monkeypatch.setattr("sealjax.report.bundle.report_files", lambda *_: {"report.html": b"new"})
    text, as_json = command(*words.split()), command(*words.split(), "--json")
    assert (text.code, as_json.code) == (2, 2)
    assert len(text.out.splitlines()) > 3 and as_json.json[key]
    assert "No space left" in text.err and "No space left" in as_json.json["error"]
    assert contents(Path()) == {}


def test_a_checkpoint_that_cannot_be_written_loses_no_run(nwa, tmp_path, full_disk, capsys):
    result = sealjax.bootstrap(nwa, 300, block_size=100, checkpoint=tmp_path)
    assert result.to_dict() == sealjax.bootstrap(nwa, 300).to_dict()
    assert capsys.readouterr().err.count("its checkpoint is not complete") == 1


def test_pins_stay_whole_on_a_full_disk(tmp_path, request):
    pins, first = PinFile(tmp_path / "pins.json"), Pin("a", "s", "dfo", {}, None)
    pins.add(first)
    request.getfixturevalue("full_disk")
    with pytest.raises(InputError, match="No space left"):
        pins.add(Pin("b", "s", "dfo", {}, None))
    assert pins.read() == [first]


def test_downloads_need_no_disk(tmp_path, full_disk, monkeypatch):
    scenario = LoadedStock.read("nwa-hooded").under("dfo", {})
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    for file, sheet in [
        (downloads.stock_file(scenario), "catches"),
        (downloads.tables_file(scenario, (), ()), "trajectory"),
    ]:
        assert openpyxl.load_workbook(io.BytesIO(file.content))[sheet].max_row > 40


WITH_A_LIMIT = """
import resource, sys
from sealjax.cli import main

if largest := int(sys.argv.pop(1)):
    resource.setrlimit(resource.RLIMIT_FSIZE, (largest, largest))
main()
"""


def run_limited(folder, *words, largest=0, **streams):
    """Run a command in a process of its own, which may write no file beyond `largest` bytes."""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
    program = [sys.executable, "-B", "-c", WITH_A_LIMIT, *map(str, (largest, *words))]
    return subprocess.run(program, cwd=folder, text=True, check=False, **streams)


@posix_only
@pytest.mark.parametrize(
    "words",
    [
        ["export", SAVED, "new/a.xlsx"],
        ["convert", "nwa-hooded", "a.xlsx"],
        ["convert", LOCAL_ADMB / "nwa-hooded", "a", "--to", "admb"],
        ["init", "a"],
        ["classic", "examples", "--out", "a"],
    ],
    ids=lambda words: words[0],
)
def test_a_full_disk_is_one_line_and_leaves_nothing(tmp_path, words):
    done = run_limited(tmp_path, *words, "--json", largest=400)
    assert done.returncode == 2
    assert done.stderr == f"Error: {json.loads(done.stdout)['error']}\n"
    assert "cannot be written (File too large)" in done.stderr
    assert contents(tmp_path) == {}


CATCH_CURVE = ["classic", "catch-curve", "west-ice-ages", "--export", "a.csv"]


@posix_only
@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_files_are_written_though_the_printout_is_not(tmp_path, flags):
    (tmp_path / "log").write_bytes(bytes(100_000))
    with (tmp_path / "log").open("ab") as log:
        done = run_limited(tmp_path, *CATCH_CURVE, *flags, largest=100_000, stdout=log)
    assert done.returncode == 2 and (tmp_path / "a.csv").exists()
    assert (
        done.stderr.splitlines()[-1] == "Error: The result could not be printed (File too large)."
    )


@posix_only
@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_reader_that_has_gone_stops_nothing(tmp_path, stream):
    reading, writing = os.pipe()
    os.close(reading)
    done = run_limited(tmp_path, *CATCH_CURVE, "--json", **{stream: writing})
    os.close(writing)
    assert done.returncode == 0 and (tmp_path / "a.csv").exists()
    if stream == "stdout":
        assert all(line.startswith("Wrote") for line in done.stderr.splitlines())
    else:
        assert json.loads(done.stdout)["estimates"]


def test_messages_stay_out_of_the_json_when_stderr_is_closed(command, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", None)
        assert command(*CATCH_CURVE, "--json").json["estimates"]
