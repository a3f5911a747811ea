"""The file of a saved result: a zip of JSON, NumPy arrays and the stock's own files."""

from __future__ import annotations

import io
import json
import platform
import warnings
import zipfile
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sealjax.assessment.fit import Fit, case_of
from sealjax.assessment.resolver import takes
from sealjax.errors import InputError
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.output import plain
from sealjax.inference.own.objective import OwnModel
from sealjax.io.claims import note_input
from sealjax.io.files import write_atomically
from sealjax.io.native.folder import native_files
from sealjax.io.results import format_1
from sealjax.io.results.declarations import absent_subject
from sealjax.io.results.document import DocumentReader, DocumentWriter, Fields, Schema
from sealjax.io.results.kinds import SCHEMA
from sealjax.io.results.local_paths import without_folders
from sealjax.io.results.packing import NotStorableError, Packer, unpack
from sealjax.io.results.saved_model import Evidence, evidence_for
from sealjax.io.results.subjects import StockSubject
from sealjax.models import chosen_model, own
from sealjax.models.seal_model import SealModel
from sealjax.stock.stock import Stock
from sealjax.version import __version__

SAVED_FORMAT = 4

_HEADER, _SUMMARY, _DOCUMENT = "sealjax.json", "result.json", "document.json"
_FORMAT_1_GRAPH = "objects.json"
_PROVENANCE = ("kind", "saved", "stock", "model", "settings", "seed", "software", "platform")
_LARGEST_UNPACKED = 8_000_000_000
_ONLY_BY_NUMBERS = (
    "the model gives the saved numbers, but its code could not be compared with the saved model's. "
    "The file was saved with other software, or the model calls back to Python. A change that does "
    "not show near the saved estimates is not found, so make sure that the model is unchanged."
)


def fit_of(result: Any) -> ModelFit | None:
    """Return the fit that a result rests on, whatever its model is."""
    places = (result, getattr(result, "fit", None), getattr(result, "_fit", None))
    return next((fit for fit in places if isinstance(fit, ModelFit)), None)


def stock_as_fitted(fit: Fit) -> Stock:
    """Return the stock with the fit's model and settings as its own, to give the same fit."""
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
    """Return the stock as it was fitted, with none of its author's folders in its files."""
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


def provenance(result: Any, schema: Schema = SCHEMA) -> dict[str, Any]:
    """Return what made the result. A reopened one keeps the record from when it was first saved."""
    if kept := getattr(result, "provenance", None):
        return dict(kept)
    fit, kind = fit_of(result), schema.kind_of(result)
    seeds = (getattr(part, "seed", None) for part in (result, *vars(result).values()))
    record: dict[str, Any] = plain(
        {
            "kind": kind.label if kind else type(result).__name__,
            "saved": datetime.now(UTC).isoformat(timespec="seconds"),
            "stock": fit.stock.name if isinstance(fit, Fit) else None,
            "model": fit and fit.model,
            "settings": fit.settings if fit else {},
            "seed": next((seed for seed in seeds if seed is not None), None),
            "software": _software(),
            "platform": f"{platform.system()} {platform.machine()}",
        }
    )
    return record


def write_result(result: Any, path: Path, schema: Schema) -> None:
    """Save a result of one of the kinds in `schema`."""
    packer = Packer()
    try:
        document = packer.pack(DocumentWriter(schema).document(result))
    except NotStorableError as error:
        raise InputError(
            f"A fit, or an analysis of one, can be saved, but not a {type(result).__name__}."
        ) from error
    header, summary, document, arrays = without_folders(
        (provenance(result, schema), result.to_dict(), document, packer.arrays)
    )
    fit = fit_of(result)
    stock_files = native_files(stock_to_share(fit)) if isinstance(fit, Fit) else {}
    texts = {
        _HEADER: json.dumps({"format": SAVED_FORMAT, **header}, indent=1),
        _SUMMARY: json.dumps(summary, allow_nan=False),
        _DOCUMENT: json.dumps(document, allow_nan=False),
        **{f"stock/{name}": text for name, text in stock_files.items()},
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
    """Tell whether a file is a saved result, whatever its name is."""
    try:
        with zipfile.ZipFile(path) as archive:
            return _HEADER in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


class _Contents(NamedTuple):
    """What a file holds. Its `document` is in the present format, whichever the file has."""

    provenance: Fields
    summary: Fields
    document: Fields


def _unlike_saved(path: Path, header: Fields) -> InputError:
    if not is_saved(path):
        return InputError(f"{path}: not a result that sealjax saved, or one that was cut short.")
    made_by = "an unknown version"
    with suppress(LookupError, TypeError):
        made_by = f"sealjax {header['software']['sealjax']}"
    return InputError(
        f"{path}: cannot be reopened as it was saved, by {made_by}. If it is not damaged, use "
        f"that version. It is a zip file, with its numbers in {_SUMMARY}."
    )


def _document(archive: zipfile.ZipFile, version: int, summary: Fields) -> Fields:
    @cache
    def array(number: int) -> Any:
        return np.load(io.BytesIO(archive.read(f"arrays/{number}.npy")), allow_pickle=False)

    if version == 1:
        return format_1.migrated(json.loads(archive.read(_FORMAT_1_GRAPH)), array, summary)
    return dict(unpack(json.loads(archive.read(_DOCUMENT)), array))


def _contents(path: Path) -> _Contents:
    header: Fields = {}
    note_input(path, is_saved_result=True)
    try:
        with zipfile.ZipFile(path) as archive:
            _check_size(path, archive)
            header = json.loads(archive.read(_HEADER))
            if (version := header["format"]) > SAVED_FORMAT:
                raise InputError(
                    f"{path}: format {version} is newer than this sealjax reads ({SAVED_FORMAT}). "
                    "Update sealjax."
                )
            summary = json.loads(archive.read(_SUMMARY))
            made = {key: header[key] for key in _PROVENANCE}
            return _Contents(made, summary, _document(archive, version, summary))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or 'it is damaged'}).") from None
    except Exception:  # A damaged file can break any step of reading.
        raise _unlike_saved(path, header) from None


def _same_numbers(then: Any, now: Any) -> bool:
    """Compare two summaries. A later sealjax may add keys and reword messages."""
    if isinstance(then, dict) and isinstance(now, dict):
        return all(_same_numbers(then[key], now[key]) for key in then.keys() & now.keys())
    if isinstance(then, list) and isinstance(now, list):
        return all(map(_same_numbers, then, now))
    if isinstance(then, float) and isinstance(now, float):
        return abs(then - now) <= 1e-9 * max(abs(then), 1e-3)
    return isinstance(then, str) or bool(then == now)


def _rebuilt(contents: _Contents, schema: Schema, model: Any) -> Any:
    result = DocumentReader(schema, contents.document, model).result(contents.document["result"])
    vars(result)["provenance"] = contents.provenance
    return result


def _without_users_model(path: Path, contents: _Contents, schema: Schema) -> Any:
    """Return the result with no user's code run, if it shows the numbers that were saved."""
    with suppress(Exception):  # A damaged file can break any step of rebuilding.
        result = _rebuilt(contents, schema, None)
        if _same_numbers(contents.summary, result.to_dict()):
            return result
    raise _unlike_saved(path, contents.provenance)


def read_for_display(path: Path, schema: Schema) -> Any:
    """Return a saved result that will only be shown, and so has no need of a user's model."""
    return _without_users_model(path, _contents(path), schema)


def _offered(path: Path, model: Any, subject: Fields) -> SealModel | OwnModel:
    """Return the model that the user passed, if it is of the sort that the result needs."""
    if subject["kind"] != StockSubject.name:
        if not isinstance(model, OwnModel):
            raise InputError(f"{path}: needs a model from modelling.model or modelling.Objective.")
        return model
    if isinstance(model, SealModel) or own.names_a_file(str(model)):
        return chosen_model(model)
    raise InputError(f"{path}: needs a model from modelling.seal_model, or its path.py:name.")


def read_result(path: Path, schema: Schema, model: Any = None) -> Any:
    """Return a saved result, with the user's `model` or a loaded seal model that proves itself."""
    contents = _contents(path)
    result = _without_users_model(path, contents, schema)
    fit = fit_of(result)
    if not fit or not (subject := absent_subject(solution_of(fit).case.model)):
        if model is not None:
            raise InputError(f"{path}: rests on no model of your own. Leave out the model.")
        return result
    name = subject["model"]
    loaded = own.candidates(name) if model is None and isinstance(fit, Fit) else []
    for candidate in loaded if model is None else [_offered(path, model, subject)]:
        # Another model may fail in any way on these data and settings.
        with suppress(InputError, LookupError, ValueError, TypeError):
            again = _rebuilt(contents, schema, candidate)
            found = evidence_for(solution_of(fit), solution_of(fit_of(again)), subject["checks"])
            if found is Evidence.SAME_NUMBERS:
                warnings.warn(f"{path}: {_ONLY_BY_NUMBERS}", stacklevel=3)
            if found is not None:
                return again
    if model is None and all(without_folders(m.name) != without_folders(name) for m in loaded):
        return result
    which = f"loaded as {name}" if model is None else "that was given"
    raise InputError(
        f"{path}: was saved with another model than the one {which}, which computes something "
        "else. Use the model as it was then, with the same code, constants, data and files. "
        "The commands show, export and diff read the file without any model."
    )


def read_saved_stock(path: Path) -> Stock:
    """Return the stock of a saved result, with the model and the settings of its fit."""
    contents = _contents(path)
    if contents.provenance["stock"] is None:
        raise InputError(f"{path}: this saved result is not of a stock, so it cannot serve as one.")
    fit: Any = fit_of(_without_users_model(path, contents, SCHEMA))
    if absent_subject(case_of(fit).model):
        with suppress(InputError):
            fit = fit_of(read_result(path, SCHEMA))
    stock = stock_as_fitted(fit)
    if absent_subject(case_of(fit).model):
        # The stock must not be fitted with some other model that happens to have the same name.
        return replace(stock, model=own.unmatched(stock.model).name)
    return stock
