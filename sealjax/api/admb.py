"""Replace the working group's ADMB program, and check sealjax against its outputs."""

from __future__ import annotations

import os
from pathlib import Path

from sealjax.api.fitting import StockLike, fit, load
from sealjax.api.stock_files import PathLike
from sealjax.engine.optimize.minimise import QUASI_NEWTON
from sealjax.errors import InputError, WriteError
from sealjax.inference.fit import solution_of
from sealjax.io.backup import existing, replace_files
from sealjax.io.files import as_path, check_writable
from sealjax.io.parsing.text import read_bytes
from sealjax.io.results.local_paths import without_folders
from sealjax.io.wgharp.admb_outputs import MODELS, OUTPUTS, AdmbOutputs, check_model
from sealjax.io.wgharp.admb_parity import Printout
from sealjax.io.wgharp.admb_results import AdmbRun, Comparison
from sealjax.settings.changes import Settings
from sealjax.stock.stock import Stock

# Warnings get a file of their own, because they would break the scripts that read ADMB's files.
WARNINGS = "sealjax-warnings.txt"


def _folder(stock: StockLike, chosen: PathLike | None, option: str) -> Path:
    """Return the `chosen` folder for ADMB's outputs, or else the stock's own folder."""
    if chosen is not None:
        return as_path(chosen)
    if not isinstance(stock, Stock) and os.path.isdir(path := as_path(stock)):  # noqa: PTH112
        return path
    raise InputError(f"This stock is not a folder, so name one for ADMB's outputs with --{option}.")


def _model(stock: Stock, chosen: str | None) -> str:
    model = chosen or (stock.model if stock.model in MODELS else MODELS[0])
    check_model(model)
    return model


def admb(
    folder: StockLike,
    out: PathLike | None = None,
    *,
    model: str | None = None,
    settings: Settings | None = None,
    solver: str = QUASI_NEWTON,
) -> AdmbRun:
    """Fit a stock, and write wgharp.par, .std, .cor and .rep as the ADMB program would.

    Earlier outputs are moved to a numbered folder under ``backup``. This happens even if the fit
    fails and no outputs are written, so that no script mistakes the old files for new results. If
    the outputs cannot be written, the earlier ones stay, and the error holds the fit as its
    ``result``.

    Parameters
    ----------
    folder : str, path or Stock
        The folder with the working group's input files, or any other stock.
    out : str or path, optional
        The folder to write to. By default it is `folder`, so it must be given if the stock is not a
        folder.
    model : {"wgharp", "wgharp-original"}, optional
        By default, the stock's own model if it is one of these, and otherwise ``"wgharp"``.
    settings : dict, optional
        Settings that replace the stock's own, such as ``{"fix.M": 0.12}``. They are listed
        in docs/settings.md.
    solver : {"quasi-newton", "least-squares"}, default "quasi-newton"
        The optimiser. A model with random effects always uses the Laplace approximation.

    Returns
    -------
    AdmbRun
        The fit, the files that were written, and the backup folder. Any warnings are also written
        to ``sealjax-warnings.txt``.
    """
    stock = load(folder)
    target = _folder(folder, out, "out")
    check_writable(*(target / name for name in (*OUTPUTS, WARNINGS)))
    fitted = fit(stock, _model(stock, model), settings, solver=solver)
    files = AdmbOutputs(solution_of(fitted)).files() if fitted.converged else {}
    warnings = {WARNINGS: "\n".join(fitted.warnings) + "\n"} if fitted.warnings else {}
    try:
        backup = replace_files(target, without_folders(warnings) | files, (*OUTPUTS, WARNINGS))
    except WriteError as error:
        error.result = fitted
        raise
    return AdmbRun(fitted, list(existing(target, files).values()), backup)


def compare(
    folder: StockLike,
    outputs: PathLike | None = None,
    *,
    model: str | None = None,
    settings: Settings | None = None,
    solver: str = QUASI_NEWTON,
) -> Comparison:
    """Fit a stock, and check each number in the ADMB program's outputs against that fit.

    Parameters
    ----------
    folder : str, path or Stock
        The folder with the working group's input files, or any other stock.
    outputs : str or path, optional
        The folder with ADMB's outputs. By default it is `folder`, so it must be given if the stock
        is not a folder.
    model : {"wgharp", "wgharp-original"}, optional
        By default, the stock's own model if it is one of these, and otherwise ``"wgharp"``.
    settings : dict, optional
        Settings that replace the stock's own, such as ``{"fix.M": 0.12}``. They are listed
        in docs/settings.md.
    solver : {"quasi-newton", "least-squares"}, default "quasi-newton"
        The optimiser. A model with random effects always uses the Laplace approximation.

    Returns
    -------
    Comparison
        Its ``agrees`` tells whether the numbers match. Nothing is compared if the fit does not
        converge.
    """
    stock = load(folder)
    source = _folder(folder, outputs, "outputs")
    paths = existing(source, OUTPUTS)
    if not paths:
        raise InputError(
            f"{source}: none of ADMB's outputs is there ({', '.join(OUTPUTS)}). Run ADMB first, "
            "or give their folder with --outputs."
        )
    printout = Printout(paths)
    fitted = fit(stock, _model(stock, model), settings, solver=solver)
    if not fitted.converged:
        return Comparison(fitted, [], [])
    ours, notes = AdmbOutputs(solution_of(fitted)), []
    if absent := [name for name in OUTPUTS if name not in paths]:
        notes.append(f"Not there, so not compared: {', '.join(absent)}.")
    if (par := paths.get(OUTPUTS[0])) and read_bytes(par) == ours.files()[OUTPUTS[0]].encode():
        notes.append(
            "sealjax wrote these outputs itself. If ADMB's were here before, they are in the "
            "backup folder: give that with --outputs."
        )
    return Comparison(fitted, notes, list(printout.checks(ours)))
