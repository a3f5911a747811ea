"""Compare each number in ADMB's output files with a fit by sealjax."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from sealjax.io.wgharp import admb_printed
from sealjax.io.wgharp.admb_outputs import AdmbOutputs
from sealjax.io.wgharp.admb_printed import Par, Printed, StdRow

ESTIMATES = 1e-6
PRINTED = 2e-4
# An SD below this share of its estimate belongs to a value on a bound or under the population
# floor. It is not compared.
NEGLIGIBLE_SD = 1e-3

# A value exactly between two printed numbers is half a unit from each. This factor allows for
# floating-point error in that case.
_LAST_BITS = 1 + 1e-9


class ParityCheck(NamedTuple):
    """The comparison of one number, or one detail of layout, between ADMB and sealjax.

    Parameters
    ----------
    file : str
        The name of ADMB's file.
    line : int
        The line in that file.
    kind : str
        The kind of number, such as ``"estimates"`` or ``"SDs"``.
    quantity : str
        The name of what is compared.
    admb : object
        ADMB's value.
    sealjax : object
        The value from sealjax.
    difference : float
        The value from sealjax minus ADMB's. For a detail of layout, it is 1 if they differ.
    allowed : float
        The largest difference that passes, or NaN if the number is exempt.
    """

    file: str
    line: int
    kind: str
    quantity: str
    admb: Any
    sealjax: Any
    difference: float
    allowed: float

    @property
    def exempt(self) -> bool:
        """Whether the number is left out of the comparison."""
        return math.isnan(self.allowed)

    @property
    def agrees(self) -> bool:
        """Whether the number is exempt, or its difference is within what is allowed."""
        return self.exempt or abs(self.difference) <= self.allowed * _LAST_BITS


class _File(NamedTuple):
    name: str

    def number(
        self, kind: str, quantity: str, theirs: Printed, ours: float, tolerance: float
    ) -> ParityCheck:
        """Compare two numbers, allowing the larger of `tolerance` and the printed rounding."""
        allowed = tolerance if math.isnan(tolerance) else max(tolerance, theirs.rounding)
        ours = float(ours)
        return ParityCheck(
            self.name, theirs.line, kind, quantity, theirs.value, ours, ours - theirs.value, allowed
        )

    def same(self, line: int, quantity: str, theirs: object, ours: object) -> ParityCheck:
        return ParityCheck(
            self.name, line, "layout", quantity, theirs, ours, float(theirs != ours), 0.0
        )


def _par(file: _File, par: Par, ours: AdmbOutputs) -> Iterator[ParityCheck]:
    names, objective = ours.solution.case.model.names, ours.solution.objective
    line = par.objective.line
    yield file.same(line, "number of parameters", par.parameters.value, len(ours.estimated))
    yield file.same(line, "parameters", " ".join(par.estimates), " ".join(names))
    yield file.number(
        "objective", "objective", par.objective, objective, ESTIMATES * abs(objective)
    )
    for name in (name for name in names if name in par.estimates):
        value = ours.value(name)
        yield file.number("estimates", name, par.estimates[name], value, ESTIMATES * abs(value))


def _std(
    file: _File, rows: list[StdRow], ours: AdmbOutputs, correlated: bool
) -> Iterator[ParityCheck]:
    yield file.same(
        rows[-1].number.line if rows else 1, "number of rows", len(rows), len(ours.rows)
    )
    exempt: list[bool] = []
    for at, (row, (name, quantity)) in enumerate(zip(rows, ours.rows, strict=False)):
        line, value, sd = row.number.line, ours.values[at], ours.sds[at]
        yield file.same(
            line, "index and name", f"{row.number.value:g} {row.name}", f"{at + 1} {name}"
        )
        if row.name != name:
            return  # The remaining rows hold different quantities in the two outputs.
        # ADMB stops just before a bound, and its SD there only reflects the distance that is left.
        small = NEGLIGIBLE_SD * abs(value)
        exempt.append(bool(sd < small and (row.sd.value < small or at in ours.held)))
        yield file.number("values", quantity, row.value, value, PRINTED * abs(value))
        yield file.number(
            "SDs", f"SD of {quantity}", row.sd, sd, math.nan if exempt[at] else PRINTED * sd
        )
        expected = at + 1 if correlated else 0
        if len(row.correlations) != expected:
            yield file.same(line, "correlations in the row", len(row.correlations), expected)
            continue
        for other, printed in enumerate(row.correlations):
            yield file.number(
                "correlations",
                f"{quantity} with {ours.rows[other][1]}",
                printed,
                ours.correlations[at, other],
                math.nan if exempt[at] or exempt[other] else PRINTED,
            )


def _rep(file: _File, rows: list[list[Printed]], ours: AdmbOutputs) -> Iterator[ParityCheck]:
    yield file.same(rows[-1][0].line, "number of rows", len(rows), len(ours.years))
    for (printed_year, *printed), (year, *values) in zip(rows, ours.trajectory, strict=False):
        yield file.same(printed_year.line, "year", printed_year.value, year)
        for name, theirs, value in zip(("pups", "one_plus"), printed, values, strict=True):
            yield file.number("values", f"{name}[{year}]", theirs, value, PRINTED * abs(value))


class Printout:
    """The output files of an ADMB run.

    They are read at once, so that a bad file is reported before any time is spent on a fit.

    Parameters
    ----------
    paths : dict
        The path of each output file that exists, keyed by a name such as ``"wgharp.par"``.
    """

    def __init__(self, paths: Mapping[str, Path]) -> None:
        par, std, cor, rep = (paths.get(f"wgharp.{end}") for end in ("par", "std", "cor", "rep"))
        self._par = admb_printed.read_par(par) if par else None
        self._std = admb_printed.read_std(std) if std else None
        self._cor = admb_printed.read_std(cor) if cor else None
        self._determinant = admb_printed.read_log_determinant(cor) if cor else None
        self._rep = admb_printed.read_rep(rep) if rep else None

    def checks(self, ours: AdmbOutputs) -> Iterator[ParityCheck]:
        """Yield a comparison of each printed number with the same number in `ours`."""
        if self._par is not None:
            yield from _par(_File("wgharp.par"), self._par, ours)
        if self._std is not None:
            yield from _std(_File("wgharp.std"), self._std, ours, correlated=False)
        if self._determinant is not None:
            # This is the difference that the tolerance on each parameter's SD would allow.
            tolerance = math.nan if ours.held else 2 * len(ours.estimated) * PRINTED
            yield _File("wgharp.cor").number(
                "determinant", "log determinant", self._determinant, ours.log_determinant, tolerance
            )
        if self._cor is not None:
            yield from _std(_File("wgharp.cor"), self._cor, ours, correlated=True)
        if self._rep is not None:
            yield from _rep(_File("wgharp.rep"), self._rep, ours)
