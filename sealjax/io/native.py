"""The native stock folder: `stock.toml` and CSV tables."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sealjax.errors import InputError
from sealjax.io import group_data
from sealjax.io.delimited import read_grid
from sealjax.io.tables import TABLES
from sealjax.io.text import Folder, at_line, read_lines
from sealjax.models import model_named
from sealjax.stock.catches import Catches
from sealjax.stock.settings import flattened, read_setting
from sealjax.stock.stock import Stock

MANIFEST = "stock.toml"
STOCK_FORMAT = 1

_KEY = r"""([\w.\s"'-]+?)"""


class Manifest:
    """The values in `stock.toml` by dotted key, and the line of each."""

    def __init__(self, path: Path) -> None:
        self.path = path
        lines = read_lines(path)
        try:
            self.values = flattened(tomllib.loads("\n".join(lines)))
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{path}: not valid TOML: {error}. Text goes in straight double quotes, and "
                "numbers take a decimal point."
            ) from None
        self._lines: dict[str, int] = {}
        table = ""
        for number, line in enumerate(lines, 1):
            if heading := re.match(rf"\s*\[{_KEY}\]", line):
                table = heading[1] + "."
            elif entry := re.match(f"{_KEY}=", line):
                self._lines.setdefault(re.sub(r"""[\s"']""", "", table + entry[1]), number)

    def where(self, key: str) -> str:
        while key and key not in self._lines:
            key = key.rpartition(".")[0]
        return at_line(self.path, self._lines[key]) if key else str(self.path)

    def text(self, key: str, default: str) -> str:
        value = self.values.pop(key, default)
        if not isinstance(value, str):
            raise InputError(f"{self.where(key)}: {key} must be text in quotes.")
        return value


def _check_format(manifest: Manifest) -> None:
    version = manifest.values.pop("format", None)
    if type(version) is int and version > STOCK_FORMAT:
        raise InputError(
            f"{manifest.where('format')}: format {version} is newer than this sealjax reads "
            f"({STOCK_FORMAT}). Update sealjax."
        )
    if version != STOCK_FORMAT:
        raise InputError(f"{manifest.where('format')}: the file must begin with format = 1.")


def _settings(manifest: Manifest) -> dict[str, Any]:
    """The stock's fields for what is left in the manifest."""
    shared: dict[str, Any] = {}
    by_model: dict[str, dict[str, Any]] = {}
    origins = {}
    for full_key, value in manifest.values.items():
        key, target = full_key.removeprefix("settings."), shared
        try:
            if own := re.fullmatch(r"models\.([^.]+)\.(.+)", full_key):
                key, target = own[2], by_model.setdefault(model_named(own[1]).name, {})
            target[key] = read_setting(key, value)
        except InputError as error:
            raise InputError(f"{manifest.where(full_key)}: {error}") from None
        origins[key] = manifest.where(full_key)
    return {"settings": shared, "model_settings": by_model, "origins": origins}


def _check_reproduction(folder: Folder, tables: Mapping[str, Any]) -> None:
    if "pregnancy" in tables and tables.keys() & {"maturity", "fecundity"}:
        raise InputError(
            f"{folder['pregnancy.csv']}: pregnancy rates stand for both maturity and fecundity. "
            "Keep either this file, or maturity.csv and fecundity.csv."
        )


def _borrowed_catches(manifest: Manifest) -> tuple[Catches, tuple[str, ...]]:
    """The catches of one of the working group's stocks, and the notes on that stock."""
    where, name = manifest.where("catches.stock"), manifest.text("catches.stock", "")
    if name not in group_data.FOLDERS:
        raise InputError(f"{where}: catches.stock must be one of {', '.join(group_data.FOLDERS)}.")
    lender = group_data.read_group_stock(name)
    first, last = lender.catches.first_year, lender.catches.last_year
    until = manifest.values.pop("catches.last_year", last)
    if until not in range(first, last + 1):
        raise InputError(f"{where}: catches.last_year must be a year from {first} to {last}.")
    return Catches(first, lender.catches.numbers[: int(until) - first + 1]), lender.notes


def read_native(folder: Folder) -> Stock:
    manifest = Manifest(folder[MANIFEST])
    _check_format(manifest)
    name = manifest.text("name", folder.path.resolve().name)
    source, model = manifest.text("source", ""), manifest.text("model", "wgharp")
    try:
        model_named(model)
    except InputError as error:
        raise InputError(f"{manifest.where('model')}: {error}") from None
    tables: dict[str, Any] = {}
    notes: list[str] = []
    if "catches.stock" in manifest.values:
        tables["catches"], borrowed = _borrowed_catches(manifest)
        notes += borrowed
    else:
        folder.require({"catches.csv": "the catch history"})
    folder.require({"surveys.csv": "the pup surveys"})
    settings = _settings(manifest)
    for table, kind in TABLES.items():
        if f"{table}.csv" in folder:
            grid = read_grid(folder[f"{table}.csv"], kind.keys, kind.namer)
            tables[table] = kind.read(grid)
            notes += grid.notes
    _check_reproduction(folder, tables)
    if strays := [n for n in folder.names() if n.endswith(".csv") and n[:-4] not in TABLES]:
        notes.append(f"Files not used: {', '.join(strays)}.")
    return Stock(
        name=name,
        model=model,
        catches=tables["catches"],
        surveys=tables["surveys"],
        ogives=tables.get("pregnancy") or tables.get("maturity"),
        fecundity=tables.get("fecundity"),
        source=source,
        notes=tuple(notes),
        **settings,
    )
