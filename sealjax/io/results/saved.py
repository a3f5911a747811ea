"""The file of a saved result: a zip of JSON, NumPy arrays and the stock's own files."""

from __future__ import annotations

import io
import json
import platform
import zipfile
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from sealjax.assessment.fit import Fit, case_of
from sealjax.assessment.resolver import takes
from sealjax.errors import InputError
from sealjax.inference.fit import solution_of
from sealjax.inference.output import plain
from sealjax.io.files import write_atomically
from sealjax.io.native.folder import native_files
from sealjax.io.results.local_paths import without_folders
from sealjax.io.results.result_graph import Builder, NotStorableError, Taker, model_names
from sealjax.io.results.saved_model import gives_saved_numbers, trial_run
from sealjax.models import MODELS, model_named, own
from sealjax.stock.stock import Stock
from sealjax.version import __version__

SAVED_FORMAT = 1

_HEADER, _SUMMARY, _GRAPH = "sealjax.json", "result.json", "objects.json"
_LARGEST_UNPACKED = 8_000_000_000


def fit_of(result: Any) -> Fit | None:
    """The fit that a result rests on."""
    fit = result if isinstance(result, Fit) else getattr(result, "fit", None)
    return fit if isinstance(fit, Fit) else None


def stock_as_fitted(fit: Fit) -> Stock:
    """The stock with the fit's model and settings as its own, so that it gives the same fit."""
    case = case_of(fit)
    settings = fit.settings
    for parameter in case.parameters:  # A start may have been moved inside narrower bounds.
        if f"start.{parameter.name}" in settings and not parameter.fixed:
            settings[f"start.{parameter.name}"] = parameter.start
    # The model's defaults, and what it inherits from another model, must not undo a change.
    settings |= {key: None for key in case.model.defaults if key not in settings}
    others = {name: its for name, its in fit.stock.model_settings.items() if name != fit.model}
    if inherited := others.get(case.model.extends):
        others[case.model.extends] = {
            key: value for key, value in inherited.items() if not takes(case.model, key)
        }
    return replace(fit.stock, model=fit.model, settings=settings, model_settings=others, origins={})


def stock_to_share(fit: Fit) -> Stock:
    """The stock as it was fitted, with none of its author's folders in what its files hold."""
    stock = stock_as_fitted(fit)
    parts = {name: getattr(stock, name) for name in ("name", "model", "source")}
    parts["model_settings"] = dict(stock.model_settings)
    return replace(stock, **without_folders(parts))


@cache
def _software() -> dict[str, str]:
    versions = {"sealjax": __version__, "python": platform.python_version()}
    for package in ("jax", "jaxlib", "jaxopt", "numpy", "blackjax"):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def provenance(result: Any) -> dict[str, Any]:
    """What made the result. A reopened one keeps the record from when it was first saved."""
    if kept := getattr(result, "provenance", None):
        return dict(kept)
    fit = fit_of(result)
    seeds = (getattr(part, "seed", None) for part in (result, *vars(result).values()))
    record: dict[str, Any] = plain(
        {
            "kind": type(result).__name__,
            "saved": datetime.now(UTC).isoformat(timespec="seconds"),
            "stock": fit and fit.stock.name,
            "model": fit and fit.model,
            "settings": fit.settings if fit else {},
            "seed": next((seed for seed in seeds if seed is not None), None),
            "software": _software(),
            "platform": f"{platform.system()} {platform.machine()}",
        }
    )
    return record


def write_result(result: Any, path: Path) -> None:
    fit, taker = fit_of(result), Taker()
    refusal = InputError(
        f"A fit, or an analysis of one, can be saved, but not a {type(result).__name__}."
    )
    if fit is None:
        raise refusal
    summary = result.to_dict()  # This works out what is left until needed, so that it is stored.
    try:
        root = taker.take(result)
    except NotStorableError as error:
        raise refusal from error
    trial = taker.take(trial_run(solution_of(fit))) if case_of(fit).model.recursion else None
    graph = {"root": root, "objects": taker.objects, "model_trial": trial}
    header, summary, graph, arrays = without_folders(
        (provenance(result), summary, graph, taker.arrays)
    )
    texts = {
        _HEADER: json.dumps({"format": SAVED_FORMAT, **header}, indent=1),
        _SUMMARY: json.dumps(summary, allow_nan=False),
        _GRAPH: json.dumps(graph, allow_nan=False),
        **{f"stock/{name}": text for name, text in native_files(stock_to_share(fit)).items()},
    }
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, text in texts.items():
            archive.writestr(name, text.encode(errors="replace"))
        for number, array in enumerate(arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as file:
                np.save(file, array, allow_pickle=False)
        _check_size(path, archive)
    write_atomically(path, content.getvalue())


def _check_size(path: Path, archive: zipfile.ZipFile) -> None:
    if sum(part.file_size for part in archive.infolist()) > _LARGEST_UNPACKED:
        raise InputError(f"{path}: a saved result may unpack to {_LARGEST_UNPACKED:,} bytes.")


def is_saved(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return _HEADER in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def _rebuilt(path: Path, archive: zipfile.ZipFile, needs_model: bool) -> Any:
    @cache
    def array(number: int) -> Any:
        return np.load(io.BytesIO(archive.read(f"arrays/{number}.npy")), allow_pickle=False)

    graph = json.loads(archive.read(_GRAPH))
    names = model_names(graph["objects"])
    name = next(filter(own.is_own, names), None)
    if name is None:
        models = {**MODELS, **{name: model_named(name) for name in names}}
        return Builder(graph["objects"], array, models).build(graph["root"])
    candidates = own.candidates(name)
    for model in candidates:
        with suppress(InputError, LookupError, ValueError, TypeError):
            builder = Builder(graph["objects"], array, {**MODELS, name: model})
            result, trial = builder.build(graph["root"]), builder.build(graph.get("model_trial"))
            if (fit := fit_of(result)) and gives_saved_numbers(solution_of(fit), trial):
                return result
    if not needs_model:
        models = {**MODELS, name: own.unmatched(name)}
        return Builder(graph["objects"], array, models).build(graph["root"])
    if all(without_folders(model.name) != without_folders(name) for model in candidates):
        raise own.not_loaded(name)
    raise InputError(
        f"{path}: was saved with another model than the one loaded as {name}, which does not give "
        "the saved numbers. Load the model as it was then, with the same constants and files. "
        f"The result is a zip file, with its numbers in {_SUMMARY} and its inputs in stock/."
    )


def _same_numbers(then: Any, now: Any) -> bool:
    """A later sealjax may add keys and reword messages, but must show the numbers as saved."""
    if isinstance(then, dict) and isinstance(now, dict):
        return all(_same_numbers(then[key], now[key]) for key in then.keys() & now.keys())
    if isinstance(then, list) and isinstance(now, list):
        return all(map(_same_numbers, then, now))
    if isinstance(then, float) and isinstance(now, float):
        return abs(then - now) <= 1e-9 * max(abs(then), 1e-3)
    return isinstance(then, str) or bool(then == now)


def read_result(path: Path, needs_model: bool = True) -> Any:
    """Its stock can be read without the user's model that it was made with."""
    made_by = "an unknown version"
    try:
        with zipfile.ZipFile(path) as archive:
            _check_size(path, archive)
            header = json.loads(archive.read(_HEADER))
            if (version := header.pop("format")) > SAVED_FORMAT:
                raise InputError(
                    f"{path}: format {version} is newer than this sealjax reads ({SAVED_FORMAT}). "
                    "Update sealjax."
                )
            made_by = f"sealjax {header['software']['sealjax']}"
            result = _rebuilt(path, archive, needs_model)
            summary = json.loads(archive.read(_SUMMARY))
            model = (fit_of(result) or result)._solution.case.model
            lacks_model = own.is_own(model.name) and not model.source
            same = lacks_model or _same_numbers(summary, result.to_dict())
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or 'it is damaged'}).") from None
    except Exception:  # A damaged file can break any step of rebuilding.
        same = False
    if not is_saved(path):
        raise InputError(f"{path}: not a result that sealjax saved, or one that was cut short.")
    if not same:
        raise InputError(
            f"{path}: cannot be reopened as it was saved, by {made_by}. If it is not damaged, "
            f"use that version. It is a zip file, with its numbers in {_SUMMARY} and its inputs "
            "in stock/."
        )
    vars(result)["provenance"] = header
    return result


def read_saved_stock(path: Path) -> Stock:
    result = read_result(path, needs_model=False)
    return stock_as_fitted(fit_of(result) or result)
