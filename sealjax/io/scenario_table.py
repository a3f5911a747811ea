"""A CSV of a sweep's scenarios: a column a setting, and an optional `name`."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import Any

from sealjax.errors import InputError
from sealjax.io.numbers import decimal_mark, is_number, read_number
from sealjax.io.text import at_line, read_lines
from sealjax.stock.settings import form_of, read_setting

_NAMES = ("name", "scenario", "label")


def _key(heading: str) -> str:
    """A heading in any letter case, but for the name of a parameter."""
    first, *rest = heading.strip().split(".")
    key = ".".join([first.lower(), *rest])
    mixed = ".".join([first.lower(), *rest[:1], *(part.lower() for part in rest[1:])])
    return (
        "name" if key in _NAMES else next((k for k in (key, mixed) if form_of(k)[0]), key.lower())
    )


def _split(path: Path) -> tuple[str, list[str], list[tuple[str, list[str]]]]:
    """The header is the first line that names a setting, or failing that the first of all."""
    texts = [
        (at_line(path, number), text)
        for number, text in enumerate(read_lines(path), 1)
        if text.strip(" \t,;") and not text.lstrip().startswith("#")
    ]
    if not texts:
        raise InputError(f"{path}: there are no scenarios in it.")

    def cells(text: str, separator: str) -> list[str]:
        try:
            return [cell.strip() for cell in next(csv.reader([text], delimiter=separator))]
        except csv.Error as error:
            raise InputError(f"{path}: not a CSV file ({error}).") from None

    headers = (
        (at, separator)
        for at, (_, text) in enumerate(texts)
        for separator in ";\t,"
        if any(form_of(_key(cell))[0] for cell in cells(text, separator))
    )
    at, separator = next(headers, (0, ";" if ";" in texts[0][1] else ","))
    where, header = texts[at]
    body = [(where, cells(text, separator)) for where, text in texts[at + 1 :]]
    return where, [_key(cell) for cell in cells(header, separator)], body


def read_scenarios(path: Path) -> list[dict[str, Any]]:
    """An empty cell leaves that setting as it is."""
    where, keys, body = _split(path)
    if repeated := [key for key in keys if key and keys.count(key) > 1]:
        raise InputError(f"{where}: the column {repeated[0]} is repeated.")
    if not body:
        raise InputError(f"{where}: there are no rows below the header.")
    mark = decimal_mark(cell for _, cells in body for cell in cells)
    scenarios = []
    for where, cells in body:
        if any(cells[len(keys) :]):
            raise InputError(
                f"{where}: more cells than the header has. Is there a comma in a number?"
            )
        row: dict[str, Any] = {}
        for key, cell in zip(keys, cells, strict=False):
            if key == "name":
                row[key] = cell
            elif key and cell and cell != "NA":
                share = cell.endswith("%")
                value = read_number(cell, where, mark, share=share) if is_number(cell) else cell
                try:
                    row[key] = read_setting(key, value)
                except InputError as error:
                    raise InputError(f"{where}: {error}") from None
        scenarios.append(row)
    return scenarios
