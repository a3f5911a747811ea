"""The time from moving a slider to the redrawn result, in headless Chromium.

Usage: python benchmarks/workbench.py [STOCK] [--moves N]

The clock is the browser's. It runs from the key press that moves the prior mean of M to the end
of the frame after the last change to either plot, the status, the advice or the estimates.
"""

import argparse
import os
import statistics
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from browser import CHROMIUM, chromium, workbench
from measure import default_stock
from playwright.sync_api import Page, expect

import sealjax
from sealjax.display import figure

_WARM_UP = 3
_QUIET_MILLISECONDS = 400
_WATCH = """() => {
  addEventListener("keydown", (event) => window.move = {start: event.timeStamp, ends: {}}, true)
  const stamp = (name) => requestAnimationFrame(() => setTimeout(() => {
    if (window.move) window.move.ends[name] = performance.now()
  }))
  const view = (name) => Bokeh.index.get_one(Bokeh.documents[0].get_model_by_name(name))
  for (const name of ["total", "pups"]) view(name).repainted.connect(() => stamp(name))
  for (const name of ["status", "advice", "estimates"]) {
    new MutationObserver(() => stamp(name))
      .observe(view(name).shadow_el, {childList: true, subtree: true})
  }
}"""


def timed_move(page: Page, fit: sealjax.Fit, key: str) -> float:
    """Return the milliseconds that a slider's move takes, and check the page against Python."""
    box = page.locator(".priors-M-mean input")
    before = box.input_value()
    page.keyboard.press(key)
    page.wait_for_timeout(_QUIET_MILLISECONDS)  # Looking any sooner would slow the page.
    expect(box).not_to_have_value(before)
    total = f"total[{fit.assessment_year}]"
    wanted = fit.refit({"priors.M.mean": box.input_value()}).estimate(total)["estimate"].iloc[0]
    expect(page.locator(".estimates table")).to_contain_text(figure(wanted))
    page.wait_for_function("() => ['total', 'pups', 'estimates'].every((name) => move.ends[name])")
    page.wait_for_timeout(_QUIET_MILLISECONDS)
    return float(page.evaluate("() => Math.max(...Object.values(move.ends)) - move.start"))


def main() -> None:
    """Move the slider, check each result, and print the times."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stock", nargs="?", default=default_stock())
    parser.add_argument("--moves", type=int, default=40)
    arguments = parser.parse_args()
    if CHROMIUM is None:
        sys.exit("This needs chromium on PATH.")
    fit = sealjax.fit(arguments.stock, "wgharp")
    with (
        TemporaryDirectory() as folder,
        workbench(Path(folder), arguments.stock, "--model", "wgharp") as address,
        chromium() as browser,
    ):
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.goto(address)
        page.locator(".slider-priors-M-mean .noUi-handle").focus()
        page.wait_for_function("() => Bokeh.documents[0].is_idle")
        page.evaluate(_WATCH)
        keys = (["ArrowRight"] * 5 + ["ArrowLeft"] * 5) * arguments.moves
        times = [timed_move(page, fit, key) for key in keys[: _WARM_UP + arguments.moves]]
        times = sorted(times[_WARM_UP:])
        print(f"{fit.stock.name}, wgharp; Chromium {browser.version}, {os.cpu_count()} cores")
    print(
        f"From slider to redrawn result: median {statistics.median(times):.0f} ms over "
        f"{len(times)} moves ({times[0]:.0f} to {times[-1]:.0f} ms)"
    )


if __name__ == "__main__":
    main()
