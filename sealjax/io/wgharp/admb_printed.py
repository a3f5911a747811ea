"""Read ADMB's output files, in their old and new layouts, and keep each number's rounding."""

from __future__ import annotations

import math
import re
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from sealjax.errors import InputError
from sealjax.io.parsing.text import at_line, read_lines

# This is enough for the correlations of a run with the most years and the longest projection.
_LARGEST_BYTES = 50_000_000
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")
_NOT_FINITE = re.compile(r"[+-]?(nan.*|inf.*|1\.#.*)", re.IGNORECASE)


class Printed(NamedTuple):
    """One number as ADMB printed it.

    Parameters
    ----------
    line : int
        The line that it is on.
    value : float
        The number. It is NaN if ADMB printed something that is not finite.
    rounding : float
        Half a unit of its last digit.
    """

    line: int
    value: float
    rounding: float


class Par(NamedTuple):
    """The content of wgharp.par.

    Parameters
    ----------
    parameters : Printed
        The number of estimated parameters.
    objective : Printed
        The value of the objective.
    estimates : dict
        The value of each parameter, by name.
    """

    parameters: Printed
    objective: Printed
    estimates: dict[str, Printed]


class StdRow(NamedTuple):
    """One row of wgharp.std or wgharp.cor.

    Parameters
    ----------
    number : Printed
        The row's index, starting at 1.
    name : str
        ADMB's name for the quantity.
    value : Printed
        The estimate.
    sd : Printed
        The standard error.
    correlations : list of Printed
        The correlations with the rows up to this one. The list is empty in wgharp.std.
    """

    number: Printed
    name: str
    value: Printed
    sd: Printed
    correlations: list[Printed]


def _printed(path: Path, line: int, word: str, figures: int = 1) -> Printed:
    """Read one printed number, which has at least this many significant `figures`.

    C++ drops the zeros at the end of a number, so 2.5e+05 may be more exact than it looks.
    """
    if _NOT_FINITE.fullmatch(word):
        return Printed(line, math.nan, 0.0)
    if len(word) > 40 or not _NUMBER.fullmatch(word):
        raise InputError(f"{at_line(path, line)}: '{word[:40]}' is not a number.")
    number = Decimal(word)
    last = int(number.as_tuple().exponent)
    if number:
        last = min(last, number.adjusted() + 1 - figures)
    value, rounding = float(number), float(Decimal(5).scaleb(last - 1))
    return Printed(line, value if math.isfinite(rounding) else math.nan, rounding)


def _lines(path: Path) -> list[tuple[int, str]]:
    texts = enumerate(read_lines(path, _LARGEST_BYTES), 1)
    if lines := [(number, text.strip()) for number, text in texts if text.strip()]:
        return lines
    raise InputError(f"{path}: it is empty. Did ADMB finish?")


def read_par(path: Path) -> Par:
    """Read the .par file at `path`, and return its objective and estimates."""
    (first, header), *rest = _lines(path)
    found = re.search(r"parameters\s*=\s*(\S+)\s+Objective function value\s*=\s*(\S+)", header)
    if not found:
        raise InputError(f"{at_line(path, first)}: not ADMB's line with the objective function.")
    estimates, name = {}, None
    for line, text in rest:
        if text.startswith("#"):
            name = text.strip("#: ")
        elif name is None or name in estimates:
            raise InputError(f"{at_line(path, line)}: a value with no name above it.")
        else:
            estimates[name] = _printed(path, line, text)
    return Par(_printed(path, first, found[1]), _printed(path, first, found[2], 6), estimates)


def read_std(path: Path) -> list[StdRow]:
    """Return the rows of the .std or .cor file at `path`. Only a .cor file has correlations."""
    rows = []
    for line, text in _lines(path):
        if text.lower().startswith(("index", "the logarithm")):
            continue
        words = text.split()
        if len(words) < 4:
            raise InputError(f"{at_line(path, line)}: a row has index, name, value and std.dev.")
        index, value, sd, *rest = (_printed(path, line, w) for w in (words[0], *words[2:]))
        rows.append(StdRow(index, words[1], value, sd, rest))
    return rows


def read_log_determinant(path: Path) -> Printed | None:
    """Return the Hessian's log determinant from the .cor file at `path`, or None if it has none."""
    line, text = _lines(path)[0]
    found = re.search(r"hessian\s*=\s*(\S+)", text)
    return _printed(path, line, found[1], 6) if found else None


def read_rep(path: Path) -> list[list[Printed]]:
    """Return the year, the pups and the 1+ population from each row of the .rep file at `path`."""
    rows = []
    for line, text in _lines(path):
        if len(words := text.split()) != 3:
            raise InputError(f"{at_line(path, line)}: a row has 3 numbers (year, pups, 1+).")
        rows.append([_printed(path, line, word, 4) for word in words])
    return rows
