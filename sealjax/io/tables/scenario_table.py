"""Read a sweep's scenarios from a CSV file or a sheet.

The table has a row for each scenario and a column for each setting. It may have a column `name`.
"""

from __future__ import annotations

import math
import os
import re
import warnings
from typing import Any

from sealjax.errors import InputError
from sealjax.io.parsing.lines import Line, is_comment, is_error_value, is_formula, listed
from sealjax.io.parsing.numbers import decimal_mark, is_number, mark_of_count, read_number
from sealjax.io.parsing.row_shapes import is_quantity, refuse_cut_thousands
from sealjax.io.parsing.table_file import file_and_sheet, is_workbook, read_table_lines
from sealjax.settings.numerals import ambiguous_mark, tidy
from sealjax.stock.settings import form_of, is_count, is_for_own_model, is_group, read_setting

_NAME = "name"
_NAME_HEADINGS = (_NAME, "scenario", "label")
_WORDS = ("none", "true", "false", "yes", "no")
_TOTAL = re.compile(r"((grand )?totals?|totalt|sum):?", re.IGNORECASE)


def _is_setting(key: str) -> bool:
    return bool(form_of(key)[0]) or is_group(key) or is_for_own_model(key)


def _key(heading: str) -> str:
    """Return the key for a heading. Case matters only in a parameter's or a covariate's name."""
    if heading.lower() in _NAME_HEADINGS:
        return _NAME
    first, *rest = heading.split(".")
    mixed = ".".join([first.lower(), *rest[:1], *(part.lower() for part in rest[1:])])
    return next(filter(_is_setting, (mixed, heading.lower())), heading)


def _names_a_setting(cells: list[str]) -> bool:
    return not is_comment(cells) and any(_is_setting(_key(cell)) for cell in cells)


def _is_value(cell: str) -> bool:
    """Return whether a cell is a value, and not words from a title, a comment or a remark."""
    is_list = cell.startswith("[") and cell.endswith("]")
    failed = is_error_value(cell) or is_formula(cell)
    return is_number(cell) or cell.lower() in _WORDS or is_list or failed


def _is_header(cells: list[str]) -> bool:
    """Return whether a row is a header.

    A `name` among other headings is enough, so that a misspelt setting is reported as such.
    """
    if any(map(_is_value, cells)) or is_comment(cells):
        return False
    return _names_a_setting(cells) or (_NAME in map(_key, cells) and sum(map(bool, cells)) > 1)


def _header_place(lines: list[Line]) -> int | None:
    """Return the index of the header above the first values that names the most columns."""
    known: dict[int, int] = {}
    for at, (_, cells) in enumerate(lines):
        if _is_header(cells):
            known[at] = sum(key == _NAME or _is_setting(key) for key in map(_key, cells))
        elif known and not is_comment(cells) and any(map(_is_value, cells)):
            break
    plain = (at for at, line in enumerate(lines) if not is_comment(line.cells))
    return max(known, key=lambda at: known[at], default=next(plain, None))


def _is_scenario(cells: list[str], keys: list[str]) -> bool:
    """Return whether a row is a scenario. A leading # is a comment unless it begins a name."""
    at, first = next((at, cell) for at, cell in enumerate(cells) if cell)
    if first == "```":  # This closes a table that was copied from Markdown.
        return False
    if not first.startswith("#") or is_error_value(first):
        return True
    if keys[at : at + 1] != [_NAME]:
        # Excel shows #### in a column that is too narrow.
        return bool(re.fullmatch("#{3,}", first)) and any(map(_is_value, cells))
    if re.match(r"#+\s", first):
        return False
    # A scenario that changes nothing has only its name, such as #1.
    unspaced = re.match(r"#[0-9]" if len(cells) == 1 else r"#[^\s#]", first)
    others = ((key, cell) for key, cell in zip(keys, cells, strict=False) if key != _NAME)
    return bool(unspaced) or any(_is_value(cell) or _takes(key, cell) for key, cell in others)


def _takes(key: str, cell: str) -> bool:
    try:
        read_setting(key, cell)
    except InputError:
        return False
    return True


def _check_titles(above: list[Line], keys: list[str]) -> None:
    """Refuse scenarios above the header, as in a table that was sorted together with its header."""
    for where, cells in above:
        pairs = zip(keys, cells, strict=False)
        if not is_comment(cells) and any(_is_setting(k) and _is_value(cell) for k, cell in pairs):
            raise InputError(
                f"{where}: this row has values, but is above the header. Move it below the "
                "header, or begin it with '# ' if it is a comment."
            )


def _check_layout(line: Line, keys: list[str]) -> None:
    where, cells = line
    others = [cell for key, cell in zip(keys, cells, strict=False) if key != _NAME]
    if _names_a_setting(others) or (_is_header(cells) and _key(cells[0]) == keys[0] == _NAME):
        raise InputError(
            f"{where}: a second table begins here. Make one table with a column for each "
            "setting, and leave a cell empty where its setting does not change."
        )
    if any(cells[len(keys) :]):
        raise InputError(f"{where}: more cells than the header has. Is there a comma in a number?")
    # R and pandas put their row numbers in a first column that has no heading.
    for key, cell in zip(keys[1:], cells[1:], strict=False):
        if not key and (_is_value(cell) or is_quantity(cell)):
            raise InputError(
                f"{where}: '{cell}' is in a column with no heading. Name its setting, or "
                "take it out."
            )
    if failed := next(filter(is_error_value, cells), None):
        raise InputError(
            f"{where}: {failed} is a spreadsheet's error value. Correct it, or empty the cell to "
            "leave its setting as it is."
        )


def _setting(where: str, key: str, cell: str, mark: str | None, among_counts: str | None) -> Any:
    """Read the value of a setting from its cell.

    `mark` is the table's decimal mark, and `among_counts` is the mark that its counts show.
    """
    value: Any = cell
    ambiguous = ambiguous_mark(tidy(cell))
    if is_count(key) and (is_number(cell) or is_formula(cell)):
        value = read_number(cell, where, mark_of_count(cell, mark, among_counts))
    elif ambiguous == ".":
        # The value stays as text, because in the user's own model this setting may be a count.
        value = tidy(cell)
    elif is_number(cell) or is_formula(cell):
        share = cell.endswith("%") or ambiguous == mark == ","
        value = read_number(cell, where, None if ambiguous else mark, share=share)
    try:
        read = read_setting(key, value)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return value if ambiguous == "." else read


def _name_in_sheet(cell: str) -> str:
    """Return a name that is a number in its usual form, since a sheet gives 0.5 as 5e-1."""
    number = re.fullmatch(r"(-?[0-9]+e[+-]?[0-9]+)(%?)", cell)
    return f"{float(number[1]):.15g}{number[2]}" if number else cell


def _refuse_totals(where: str, scenarios: list[dict[str, Any]]) -> None:
    """Refuse a last row, at `where`, that adds up the others. A scenario may be named Total too."""
    *others, last = scenarios
    if len(others) < 2 or not _TOTAL.fullmatch(last[_NAME]):
        return
    numbers = {key: value for key, value in last.items() if isinstance(value, int | float)}
    parts = {
        key: [row[key] for row in others if isinstance(row.get(key), int | float) and row[key]]
        for key in numbers
    }
    adds_up = all(math.isclose(sum(parts[key]), value) for key, value in numbers.items())
    if adds_up and any(len(column) > 1 for column in parts.values()):
        raise InputError(
            f"{where}: this row is the sum of the others. Delete it, or give it another name "
            f"than '{last[_NAME]}' if it is a scenario."
        )


def _warn_of_comments(above: list[Line], below: list[Line], keys: list[str]) -> None:
    """Name the comments below the header, and those above it that hold values."""
    lines = [line for line in above if is_comment(line.cells) and any(map(_is_value, line.cells))]
    lines += [line for line in below if not _is_scenario(line.cells, keys)]
    if wheres := [where for where, cells in lines if any(map(str.isalnum, "".join(cells)))]:
        warnings.warn(
            f"{listed(wheres)}: a row that begins with # is taken for a comment, and is not run. "
            "If it is a scenario, take out the #.",
            stacklevel=3,
        )


def read_scenarios(source: str | os.PathLike[str]) -> list[dict[str, Any]]:
    """Read a table of scenarios.

    Parameters
    ----------
    source : str or path-like
        A CSV file, a workbook, or one sheet given as ``book.xlsx:Sheet``.

    Returns
    -------
    list of dict
        The name and the settings of each scenario. An empty cell leaves its setting unchanged.
    """
    lines = read_table_lines(source, _names_a_setting)
    if (at := _header_place(lines)) is None:
        raise InputError(f"{source}: there are no scenarios in it.")
    where, keys = lines[at].where, [_key(cell) for cell in lines[at].cells]
    if repeated := [key for key in keys if key and keys.count(key) > 1]:
        raise InputError(f"{where}: the column {repeated[0]} is repeated.")
    _check_titles(lines[:at], keys)
    body = [line for line in lines[at + 1 :] if _is_scenario(line.cells, keys)]
    if not body:
        raise InputError(f"{where}: there are no rows below the header.")
    in_sheet = is_workbook(file_and_sheet(source)[0])
    for line in body:
        _check_layout(line, keys)
        if not in_sheet:
            refuse_cut_thousands(
                line, [at for at, key in enumerate(keys) if key not in ("", _NAME)]
            )
    rows = [(where, dict(zip(keys, cells, strict=False))) for where, cells in body]
    values = [(key, cell) for _, row in rows for key, cell in row.items() if key not in ("", _NAME)]
    counted = set(filter(is_count, keys))
    mark = decimal_mark(cell for _, cell in values)
    among_counts = decimal_mark(cell for key, cell in values if key in counted)
    scenarios = []
    for where, row in rows:
        name = row.pop(_NAME, "")
        settings = {
            key: _setting(where, key, cell, mark, among_counts)
            for key, cell in row.items()
            if key and cell not in ("", "NA")
        }
        scenarios.append({_NAME: _name_in_sheet(name) if in_sheet else name, **settings})
    _refuse_totals(body[-1].where, scenarios)
    _warn_of_comments(lines[:at], lines[at + 1 :], keys)
    return scenarios
