"""The workbench in headless Chromium, as a meeting uses it."""

import importlib.util
import shlex
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from helpers import ROOT, STOCK_FILES, write_stock
from playwright.sync_api import expect

import sealjax
from sealjax.display import figure, seals

_spec = importlib.util.spec_from_file_location("browser", ROOT / "benchmarks" / "browser.py")
browser = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(browser)

pytestmark = pytest.mark.skipif(browser.CHROMIUM is None, reason="needs chromium on PATH")

SCRIPT = "<script>alert(1)</script>"
PATIENCE = 120_000
expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workbench")
    with browser.workbench(folder, "--model", "wgharp") as address, browser.chromium() as chromium:
        yield address, chromium


@pytest.fixture
def open_page(served):
    """Each page is a browser of its own. None may leave the server, raise, or run users' text."""
    address, chromium = served
    pages, requests, errors = [], [], []

    def opened():
        page = chromium.new_page(viewport={"width": 1280, "height": 720})
        page.set_default_timeout(PATIENCE)
        for event in ("request", "websocket"):
            page.on(event, lambda request: requests.append(request.url.removeprefix("blob:")))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("dialog", lambda dialog: (errors.append(dialog.message), dialog.dismiss()))
        page.goto(address)
        expect(page.locator(".stock option")).not_to_have_count(1)
        expect(page.locator(".verdict")).to_be_visible()
        pages.append(page)
        return page

    yield opened
    for page in pages:
        page.close()
    assert errors == []
    assert {urlsplit(url).netloc for url in requests} == {urlsplit(address).netloc}


def enter(page, name, text):
    box = page.locator(f".{name.replace('.', '-')} input")
    box.fill(text)
    box.press("Enter")


def press(page, label):
    page.get_by_role("button", name=label, exact=True).click()


def download(page, label, folder):
    with page.expect_download() as waiting:
        press(page, label)
    path = folder / waiting.value.suggested_filename
    waiting.value.save_as(path)
    return path


def expect_fit(page, fit):
    total = fit.trajectory["total"]
    expect(page.locator(".headline")).to_contain_text(seals(total[fit.assessment_year]))
    for name, row in fit.parameters.iterrows():
        expect(page.locator(".estimates table")).to_contain_text(name + figure(row["estimate"]))
    pbr = sealjax.advice(fit).options.loc["pbr", "total"]
    expect(page.locator(".advice tr", has_text="PBR")).to_contain_text(seals(pbr))
    drawn = page.evaluate(
        """() => [...Bokeh.documents[0].get_model_by_name("total").renderers
            .find((renderer) => renderer.glyph.type == "Line").data_source.data.estimate]"""
    )
    assert drawn == pytest.approx(total.tolist(), rel=1e-6)


def test_only_the_servers_own_page_may_connect(served):
    own = urlsplit(served[0])
    assert own.hostname == "127.0.0.1"
    for origin, status in ((own.netloc, 101), ("elsewhere.invalid", 403)):
        headers = {
            "Connection": "Upgrade",
            "Upgrade": "websocket",
            "Sec-WebSocket-Version": "13",
            "Sec-WebSocket-Key": "A" * 22 + "==",
            "Origin": f"http://{origin}",
        }
        with closing(HTTPConnection(own.netloc)) as connection:
            connection.request("GET", "/ws", headers=headers)
            assert connection.getresponse().status == status


@pytest.mark.slow
def test_a_meeting(open_page, nwa_wgharp, tmp_path):
    page = open_page()
    for part in (".status.text", "#plots", ".advice table"):
        expect(page.locator(part)).to_be_in_viewport(ratio=0.99)
    expect(page.locator(".sampler")).to_be_hidden()

    page.locator(".slider-priors-M-mean .noUi-handle").press("ArrowRight")
    mean = page.locator(".priors-M-mean input")
    expect(mean).not_to_have_value("0.11")
    settings = {"priors.M.mean": mean.input_value()}
    expect_fit(page, nwa_wgharp.refit(settings))

    enter(page, "fecundity", "0,9")
    expect(page.locator(".problem-fecundity p")).to_contain_text("decimal point")
    expect_fit(page, nwa_wgharp.refit(settings))
    enter(page, "fecundity", "0.9")
    expect(page.locator(".problem-fecundity p")).to_have_count(0)

    page.get_by_text("Surveys", exact=True).click()
    page.locator(".surveys-1985-omit input").uncheck()
    for name, text in (("year", "2000"), ("pups", "99000"), ("spread", "9000")):
        enter(page, f"new-{name}", text)
    press(page, "Add survey")
    settings |= {"fecundity": 0.9, "surveys.1985.omit": True}
    fit = nwa_wgharp.refit(settings | {"surveys.2000": {"pups": 99000, "se": 9000}})
    expect_fit(page, fit)
    expect(page.locator(".surveys-2000-pups input")).to_have_value("99000")

    page.locator(".pin-name input").fill(SCRIPT)
    press(page, "Pin")
    expect(page.locator("p.legend")).to_contain_text(SCRIPT)
    page.reload()
    pinned = page.locator(".comparison tr", has_text=SCRIPT)
    expect(pinned).to_contain_text(figure(fit.parameters.loc["K", "estimate"]))
    expect_fit(page, nwa_wgharp)
    press(page, "Put on screen")
    expect_fit(page, fit)

    stock = sealjax.fit(download(page, "Edited stock", tmp_path))
    assert stock.objective == pytest.approx(fit.objective, rel=1e-9)
    assert "fecundity=0.9" in shlex.split(download(page, "Command", tmp_path).read_text())
    enter(page, "replicates", "128")
    report = download(page, "Report", tmp_path).read_text(encoding="utf-8")
    assert figure(fit.parameters.loc["K", "estimate"]) in report
    expect(page.get_by_text("Bootstrap: 128 replicates")).to_be_visible()


@pytest.mark.slow
def test_two_browsers_an_upload_and_a_cancelled_bootstrap(open_page, nwa_wgharp, tmp_path):
    page, other = open_page(), open_page()
    enter(page, "replicates", "10000000")
    press(page, "Run bootstrap")
    expect(page.locator("progress")).to_be_visible()
    enter(page, "priors.M.mean", "0.14")
    expect_fit(page, nwa_wgharp.refit({"priors.M.mean": 0.14}))
    press(page, "Cancel")
    expect(page.get_by_text("The bootstrap was cancelled.")).to_be_visible()
    expect_fit(other, nwa_wgharp)

    folder = write_stock(tmp_path / "s", stock=STOCK_FILES["stock"].replace("made-up", SCRIPT))
    with other.expect_file_chooser() as chooser:
        press(other, "Upload a stock")
    chooser.value.set_files(list(folder.iterdir()))
    expect(other.locator("h1")).to_have_text(f"{SCRIPT}, model wgharp")
    expect_fit(other, sealjax.fit(folder))
    expect(page.locator("h1")).to_have_text("nwa-hooded, model wgharp")
