"""Run every benchmark, and write the figures and their plot into docs/.

    python3 scripts/run.py python benchmarks/all.py

It takes about twelve minutes on a machine that is doing nothing else. After a failure, add --resume
to keep what was already measured.
"""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from measure import stocks
from scaling import MEASURES

from sealjax.io.files import write_atomically
from sealjax.report.plots.canvas import image

HERE = Path(__file__).resolve().parent
DOCS = HERE.parent / "docs"
KEPT = HERE / ".build" / "figures"
Figures = dict[str, Any]


def measured(script: str, *words: str) -> Figures:
    """Run a benchmark `script` with these `words`, and return its figures.

    Figures that were kept from an earlier run are reused. If the benchmark fails, as it does when
    its answers disagree with TMB's, the whole run ends.
    """
    kept = KEPT / f"{'-'.join([script, *(Path(word).name for word in words)])}.json"
    if kept.exists():
        return dict(json.loads(kept.read_text()))
    done = subprocess.run(
        [sys.executable, HERE / script, *words], stdout=subprocess.PIPE, text=True
    )
    print(done.stdout, end="", flush=True)
    if done.returncode:
        sys.exit(f"{script} failed, so nothing is written.")
    write_atomically(kept, done.stdout.splitlines()[-1])
    return dict(json.loads(kept.read_text()))


def table(header: list[str], rows: list[list[str]]) -> str:
    """Return a Markdown table with this `header` and these `rows`."""
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def against_tmb(bootstraps: list[Figures], sweeps: list[Figures]) -> dict[str, str]:
    """Return the tables that compare the `bootstraps` and the `sweeps` with TMB, by name."""

    def ratio(figures: Figures, key: str, form: str, unit: str) -> str:
        return f"{figures[key]:{form}} {unit} (**{figures['tmb'] / figures[key]:.1f}x**)"

    def rest(figures: Figures) -> list[str]:
        first = ", ".join(f"{seconds:.0f} s" for seconds in figures["compile"])
        return [first, f"{figures['difference']:.0e}"]

    last = ["First call", "Largest difference"]
    return {
        "bootstrap": table(
            ["Stock", "TMB", "sealjax", "With every interval", *last],
            [
                [
                    f"`{b['stock']}`",
                    f"{b['tmb']:,.0f} µs",
                    *(ratio(b, k, ".1f", "µs") for k in ("ours", "summarised")),
                    *rest(b),
                ]
                for b in bootstraps
            ],
        ),
        "sweep": table(
            ["Stock", "TMB", "In a sweep", "A single refit", *last],
            [
                [
                    f"`{s['stock']}`",
                    f"{s['tmb']:.1f} ms",
                    *(ratio(s, k, ".2f", "ms") for k in ("ours", "refit")),
                    *rest(s),
                ]
                for s in sweeps
            ],
        ),
    }


def alone(found: dict[str, Figures]) -> dict[str, str]:
    """Return the tables of the figures `found` for sealjax alone, by name."""
    process, million, size, limit = (found[key] for key in ("process", "million", "size", "limit"))
    scaling = {
        **{
            f"Bootstrap of {n} on two cores against one": f"{ratio:.2f}x as fast"
            for n, ratio in found["cores"].items()
        },
        **{
            f"`dfo` bootstrap of `{name}`, one core": f"{time:.1f} µs a replicate"
            for name, time in found["dfo"].items()
        },
        "1,000,000 replicates with every interval, two cores": f"{million['seconds']:.0f} s, "
        f"{million['ratio']:.1f}x the time of 100,000; {million['gigabytes']:.2f} GB",
        "Ten times the years": f"{size['years']:.1f}x the time",
        "Ten times the ages": f"{size['ages']:.1f}x the time",
        "One pass of the solver through the model": f"{limit['microseconds']:.1f} µs, "
        f"{limit['ours']:.1f} GFLOP/s: {limit['ours'] / limit['product']:.0%} of a matrix "
        f"product's {limit['product']:.0f}",
    }
    processes = {
        '`python -c "import jax"`': f"{process['import']:.2f} s",
        "`sealjax fit`, first run": f"{process['first']:.1f} s",
        "`sealjax fit`, later runs": f"{process['second']:.2f} s, "
        f"{process['second'] / process['import']:.2f}x the import",
        "`sealjax assess` with its report, first and second run": "{:.0f} s and {:.1f} s".format(
            *process["assess"]
        ),
        "`sealjax --help`": f"{process['help']:.2f} s",
        "Help or bad input imports JAX": "yes" if process["imports_jax"] else "no",
    }
    return {
        name: table(["Measure", "Result"], [list(row) for row in rows.items()])
        for name, rows in (("scaling", scaling), ("process", processes))
    }


def plot(bootstraps: list[Figures], sweeps: list[Figures]) -> bytes:
    """Return a PNG chart of how many times faster than TMB the `bootstraps` and `sweeps` are."""
    figure = Figure(figsize=(9, 2.6), layout="constrained")
    panels = (
        ("Bootstrap", bootstraps, "ours"),
        ("Sweep with SEs", sweeps, "ours"),
        ("Single refit", sweeps, "refit"),
    )
    for axes, (title, results, key) in zip(figure.subplots(1, 3, sharey=True), panels, strict=True):
        ratios = {result["stock"]: result["tmb"] / result[key] for result in results[::-1]}
        axes.bar_label(
            axes.barh(list(ratios), list(ratios.values()), color="#0072b2"), fmt="%.0f", padding=3
        )
        axes.set(title=title, xlabel="Times as fast as TMB", xmargin=0.15)
        axes.spines[["top", "right"]].set_visible(False)
    return image(figure, "png")


def main() -> None:
    """Run the benchmarks, and rewrite their tables and plot in the manual."""
    if "--resume" not in sys.argv:
        shutil.rmtree(KEPT, ignore_errors=True)
    bootstraps = [measured("bootstrap.py", stock) for stock in stocks()]
    sweeps = [measured("sweep.py", stock) for stock in stocks()]
    found = {name: measured("scaling.py", name) for name in MEASURES}
    page = (DOCS / "benchmarks.md").read_text("utf-8")
    for name, text in (against_tmb(bootstraps, sweeps) | alone(found)).items():
        page = re.sub(rf"(?s)(<!-- {name} -->\n).*?(<!-- end -->)", rf"\g<1>{text}\n\g<2>", page)
    write_atomically(DOCS / "benchmarks.md", page)
    write_atomically(DOCS / "benchmarks.png", plot(bootstraps, sweeps))


if __name__ == "__main__":
    main()
