"""The report of an assessment, and a plot of any result."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sealjax.api.advising import advice, completed
from sealjax.api.fitting import bootstrap
from sealjax.api.results import reopen
from sealjax.api.stock_files import PathLike
from sealjax.assessment.assessment import Assessment
from sealjax.assessment.fit import Fit, case_of
from sealjax.errors import InputError, WriteError, optional
from sealjax.io.files import as_path, remove_if_empty, write_atomically
from sealjax.report.folder import PAGE, check_folder, check_image, new_folder, write_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["plot", "write_report"]


def check_report(folder: PathLike | None, *, word: bool = False, overwrite: bool = False) -> None:
    """Refuse what `write_report` would refuse, before any time goes on fitting."""
    if folder is not None:
        check_folder(as_path(folder), overwrite)
    if word:
        optional("docx", "word")


def check_plot(path: PathLike | None) -> None:
    """Refuse a file that `plot` could not write, before any time goes on fitting."""
    if path is not None:
        check_image(as_path(path))


def _completed(result: Any) -> Assessment:
    if isinstance(result, Fit):
        result = Assessment(result, None, None)
    if not isinstance(result, Assessment):
        raise InputError(f"A report is of an assessment or a fit, not a {type(result).__name__}.")
    fit = result.fit
    is_sampled = result.bootstrap or result.posterior
    if not fit.converged or (is_sampled and result.advice):
        return result
    if is_sampled:
        return replace(result, advice=advice(result.posterior or fit))
    if result.advice is None:
        return completed(fit)
    # A quick look's advice says what it is, and its bootstrap would add nothing to that.
    return result if case_of(fit).model.joint_mode else replace(result, bootstrap=bootstrap(fit))


def report_contents(assessment: Assessment | Fit, word: bool) -> dict[str, bytes]:
    """Return each file of the report by its name in the report's folder, without writing it."""
    from sealjax.report.bundle import report_files

    return report_files(_completed(assessment), word)


def write_report(
    assessment: Assessment | Fit,
    folder: PathLike | None = None,
    *,
    word: bool = False,
    overwrite: bool = False,
) -> Path:
    """Write a self-contained HTML report of an assessment, with its tables and figures.

    Parameters
    ----------
    assessment : Assessment or Fit
        The result of `assess`. Given a stock's fit, this first does the rest of what `assess` does.
    folder : str or path, optional
        Where the report goes. By default, a new folder is made in the current one.
    word : bool, default False
        Whether to write a Word file too.
    overwrite : bool, default False
        Whether to replace a report that is in the folder already.

    Returns
    -------
    Path
        The report's HTML file.
    """
    check_report(folder, word=word, overwrite=overwrite)
    whole = _completed(assessment)
    files, target = report_contents(whole, word), None
    try:
        if folder is None:
            target = new_folder(whole.fit.stock.name)
        else:
            # Another run may have got there first.
            check_folder(target := as_path(folder), overwrite)
        write_files(target, files)
    except WriteError as error:
        if folder is None and target:
            remove_if_empty(target)
        error.result = whole
        raise
    return target / PAGE


def _reopened(result: Any) -> Any:
    if isinstance(result, Mapping):
        return {name: _reopened(each) for name, each in result.items()}
    if isinstance(result, list | tuple):
        return [_reopened(each) for each in result]
    return reopen(result) if isinstance(result, str | os.PathLike) else result


def plot(result: Any, path: PathLike | None = None, *, kind: str | None = None) -> Figure:
    """Draw a figure of any result, and save it if a path is given.

    Parameters
    ----------
    result : result, str, path, list or dict
        A fit of any model, an analysis, a classic method's result, or the path of a saved result.
        A list or dictionary of fits is drawn in one figure, and so is a list of profiles.
    path : str or path, optional
        The file to write. It must end in .png, .svg, .pdf, .tif or .jpg.
    kind : str, optional
        Which of the result's figures to draw. By default, the first. A fit has ``"trajectory"``
        if its model has series, ``"data"`` if it has likelihood terms, and ``"parameters"``. A
        stock's fit also has ``"surveys"``, ``"catches"`` and ``"reproduction"``, and the
        integrated model's has ``"pregnancy"``, ``"ages"``, ``"age-residuals"``, ``"removals"``
        and ``"mortality"``. A posterior draws these with its own bands, and also has ``"priors"``
        and ``"predictive"``. The error for an unknown kind lists those that the result has.

    Returns
    -------
    matplotlib.figure.Figure
        It shows in a notebook. Any warning about the fit is printed under its title.
    """
    check_plot(path)
    from sealjax.report.plots.canvas import image
    from sealjax.report.plots.kinds import draw

    figure = draw(_reopened(result), kind)
    if path is not None:
        target = as_path(path)
        write_atomically(target, image(figure, target.suffix[1:].lower()))
    return figure
