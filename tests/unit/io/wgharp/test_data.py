"""The published stocks by name. Downloads come from a loopback server only."""

import shutil
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

import sealjax
from sealjax.assessment.resolver import make_case
from sealjax.io.stocks import published

NEED_DATA = ["greenland-sea-hooded-2011", *published.PUBLISHED]


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def served(tmp_path, monkeypatch):
    """An empty cache, and a folder that stands in for GitHub."""
    server = HTTPServer(("127.0.0.1", 0), partial(Quiet, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setattr(published, "HOST", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setattr(published, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("SEALJAX_DATA", raising=False)
    yield lambda publication: tmp_path / publication.address.removeprefix(published.HOST + "/")
    server.shutdown()
    server.server_close()


@pytest.fixture
def copy(shared, served):
    place = served(published.WORKING_GROUP)
    return shutil.copytree(shared / "wgharp/rspamm", place, copy_function=shutil.copyfile)


@pytest.fixture
def workbooks(shared, served):
    place = served(published.CANADA)
    return shutil.copytree(shared / "harpseal", place, copy_function=shutil.copyfile)


def test_without_the_data_a_stock_says_what_to_run(command):
    assert sealjax.stocks().missing == NEED_DATA
    assert "nwa-hooded" in sealjax.stocks().available
    assert "sealjax data get" in command("data").out
    for name in NEED_DATA:
        ran = command("fit", name)
        assert ran.code == 2
        assert "sealjax data get" in ran.err


def test_a_failed_download_names_the_way_round(command):
    ran = command("data", "get")
    assert ran.code == 2
    assert "HTTP 404" in ran.err
    assert "--from" in ran.err


def test_a_download_is_kept(command, copy, workbooks):
    stocks = command("data", "get", "--json").json["stocks"]
    assert len(stocks) > len(NEED_DATA) and all(stock["available"] for stock in stocks)
    (copy / "hooded/priors.dat").write_text("changed since")
    assert command("data", "get").code == 0
    stock = sealjax.load("white-sea-harp")
    assert (stock.name, stock.catches.last_year, stock.notes) == ("white-sea-harp", 2019, ())


@pytest.mark.parametrize("local", [False, True])
def test_one_changed_file_and_nothing_is_kept(command, copy, local):
    (copy / "harpwest/priors.dat").write_text("1 1\n0.1 0.1\n0.3 0.1\n")
    ran = command("data", "get", *(["--from", copy] if local else []))
    assert ran.code == 2
    assert "priors.dat: its SHA-256" in ran.err
    assert sealjax.stocks().missing == NEED_DATA


def test_a_windows_checkout_is_taken_and_a_damaged_cache_is_mended(copy):
    priors = copy / "hooded/priors.dat"
    priors.write_bytes(priors.read_bytes().replace(b"\n", b"\r\n"))
    (sealjax.get_data(copy.parent) / "hooded/priors.dat").write_text("1 1\n0.1 0.1\n0.3 0.1\n")
    with pytest.raises(sealjax.InputError, match="damaged"):
        sealjax.load("greenland-sea-hooded")
    with pytest.warns(UserWarning, match="Harpseal.*HTTP 404"):
        sealjax.get_data()
    assert sealjax.load("greenland-sea-hooded").settings["priors.K.mean"] == 900_000


def test_a_changed_local_copy_is_used_with_a_note(copy, monkeypatch):
    monkeypatch.setenv("SEALJAX_DATA", str(copy))
    assert sealjax.stocks().missing == ["nwa-harp"]
    (copy / "hooded/priors.dat").write_text("1 1\n0.1 0.1\n0.3 0.1\n")
    assert "hooded/priors.dat" in sealjax.load("greenland-sea-hooded").notes[0]
    monkeypatch.setenv("SEALJAX_DATA", str(copy / "hooded"))
    with pytest.raises(sealjax.InputError, match=r"SEALJAX_DATA is .* no folder 'hooded'"):
        sealjax.load("greenland-sea-hooded")


def test_a_name_gets_its_own_data_alone(command, copy, workbooks, monkeypatch):
    monkeypatch.setenv("SEALJAX_DATA", str(copy))
    assert command("data", "get", "nwa-harp").code == 0
    stock = sealjax.load("nwa-harp")
    assert (stock.name, stock.model, len(stock.surveys)) == ("nwa-harp", "integrated", 13)
    assert "Tinker at github.com/mttinker/Harpseal, commit 1a75855" in stock.source
    assert not published.WORKING_GROUP.cached.exists()
    for words, message in [
        (["nwa-harb"], "Did you mean 'nwa-harp'?"),
        (["nwa-hooded"], "nothing to get"),
        (["nwa-harp", "--from", copy], "is not a copy of the Harpseal"),
    ]:
        ran = command("data", "get", *words)
        assert (ran.code, message in " ".join(ran.err.split())) == (2, True)


@pytest.mark.parametrize("way", ["folder", "address", "variable"])
def test_a_copy_gives_the_data_that_it_holds(copy, workbooks, monkeypatch, way):
    """The workbooks are on the server too, so a download that nobody asked for would show."""
    if way == "variable":
        monkeypatch.setenv("SEALJAX_DATA", str(copy))
    source = {"folder": copy, "address": published.WORKING_GROUP.address}.get(way)
    assert (sealjax.get_data(source) / "hooded").is_dir()
    assert not published.CANADA.cached.exists()


def test_the_workbooks_are_pinned_and_may_be_read_in_place(workbooks, monkeypatch):
    (workbooks / "IceAnom_v1.xlsx").rename(workbooks / "IceAnom_v2.xlsx")
    shutil.copyfile(workbooks / "NL_climate_index_v1.xlsx", workbooks / "SAD0_36_v2.xlsx")
    monkeypatch.setenv("SEALJAX_DATA", str(workbooks.parent))
    assert sealjax.load("nwa-harp").notes[-1].endswith(": IceAnom_v1.xlsx.")
    shutil.copyfile(workbooks / "NL_climate_index_v1.xlsx", workbooks / "IceAnom_v1.xlsx")
    with pytest.raises(sealjax.InputError, match=r"IceAnom_v1\.xlsx: its SHA-256"):
        sealjax.get_data("nwa-harp")
    assert not published.CANADA.cached.exists()


@pytest.mark.parametrize("f", [5, 7, 9])
def test_the_2011_stock_is_the_admb_case(shared, monkeypatch, f):
    monkeypatch.setenv("SEALJAX_DATA", str(shared / "wgharp/rspamm"))
    ours = sealjax.fit("greenland-sea-hooded-2011", settings={"fecundity": f / 10})
    theirs = sealjax.fit(shared / f"reference/admb/hooded-2011-f{f}", settings={"horizon": 10})
    names = ("K", "M", "M0", "D", "D_max", "pups[2011]", "one_plus[2021]")
    assert (ours.assessment_year, ours.notes) == (2011, [])
    assert ours.estimate(*names).to_numpy() == pytest.approx(theirs.estimate(*names), rel=1e-6)


def test_the_2011_stock_has_a_prior_for_f(shared, monkeypatch):
    monkeypatch.setenv("SEALJAX_DATA", str(shared / "wgharp/rspamm"))
    *_, F = make_case(sealjax.load("greenland-sea-hooded-2011"), "wgharp-original").parameters
    assert (F.name, F.prior.mean, F.prior.sd) == ("F", 0.88, 0.1)
