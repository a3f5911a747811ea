"""The command `sealjax plot`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import sealjax
from sealjax import Fit, InputError
from sealjax.api.reporting import check_plot
from sealjax.cli.options import UNTRUSTWORTHY, AsJson, Fitting, option, with_groups
from sealjax.display import Section, as_text
from sealjax.inference.output import RESULT_FORMAT
from sealjax.io.claims import claim
from sealjax.io.files import as_path, check_writable_folder
from sealjax.io.results.saved import fit_of, is_saved
from sealjax.report.folder import new_image

_KINDS = (
    "Of a fit: trajectory, surveys, catches, reproduction, pregnancy, ages, age-residuals, "
    "removals, mortality, data, parameters or series. A saved analysis has its own too, such as "
    "a posterior's priors and predictive. [default: the result's first]"
)


def _result(source: str, fitting: Fitting) -> Any:
    """Open a saved result, or fit a stock. Given a model or settings, a saved one is refitted."""
    if is_saved(Path(source)) and fitting == Fitting():
        return sealjax.reopen(source)
    return fitting.fit(source)


def plot(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="STOCK...", help="A stock, or a result saved with --save. Several are overlaid."
        ),
    ],
    fitting: Fitting,
    out: Annotated[
        str | None,
        option(
            "--out",
            "-o",
            metavar="FILE",
            help="A .png, .svg, .pdf, .tif or .jpg file. [default: a new PNG file here]",
        ),
    ] = None,
    kind: Annotated[str | None, option("--kind", metavar="NAME", help=_KINDS)] = None,
    as_json: AsJson = False,
) -> None:
    """Draw a stock's fit or a saved result, or overlay several."""
    check_plot(out)
    if out is None:
        check_writable_folder(Path())
    else:
        claim("--out", [as_path(out)])
    if len(set(sources)) < len(sources):
        raise InputError("Give each stock or saved result once.")
    results = {source: _result(source, fitting) for source in sources}
    first, drawn = results[sources[0]], _together(results)
    fit = fit_of(first)
    path = out or new_image(fit.stock.name if isinstance(fit, Fit) else Path(sources[0]).stem, kind)
    sealjax.plot(first if len(results) == 1 else drawn, path, kind=kind)

    warnings = [
        f"{source}: {warning}" if len(results) > 1 else warning
        for source, result in results.items()
        for warning in result.warnings
    ]
    sound = all(
        result.trustworthy and getattr(getattr(result, "fit", result), "converged", True)
        for result in results.values()
    )
    record = {"format": RESULT_FORMAT, "plot": str(path), "trustworthy": sound}
    text = as_text([Section(f"Wrote {path}", warnings=warnings)])
    print(json.dumps(record | {"warnings": warnings}) if as_json else text)
    if not sound:
        raise typer.Exit(UNTRUSTWORTHY)


def _together(results: dict[str, Any]) -> dict[str, Any]:
    """Return the results' fits, each under its file's name, or its path if two share a name."""
    names = [Path(source).stem or source for source in results]
    labels = names if len(set(names)) == len(names) else list(results)
    fits = (getattr(result, "fit", result) for result in results.values())
    return dict(zip(labels, fits, strict=True))


def register(app: typer.Typer) -> None:
    """Add the command to the command line."""
    app.command()(with_groups(plot))
