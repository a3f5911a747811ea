"""Read the input files of the working group's ADMB program."""

from __future__ import annotations

import math
from pathlib import Path

from sealjax.errors import InputError
from sealjax.io.parsing.group_skipped import notes_of_text
from sealjax.io.parsing.group_text import after_first, in_rows, read_number_lines
from sealjax.io.parsing.text import Folder
from sealjax.io.stocks.builder import StockBuilder
from sealjax.io.wgharp.group_tables import (
    OGIVE_FILES,
    add_ogives,
    add_priors,
    add_starts,
    add_table,
    by_parameter,
)
from sealjax.settings import limits
from sealjax.stock.reproduction import fecundity_from, yearly_maturity_from
from sealjax.stock.rows import Row

REQUIRED = {
    "wgharp.cat": "the catches",
    "wgharp.est": "the surveys",
    "wgharp.dat": "the ages, phases and bounds",
    "wgharp.pri": "the priors",
}
_YEARLY = ("wgharp.f", "wgharp.pma")
_OBSERVED = {"wgharp.fdt": "the fecundity; or give wgharp.f and wgharp.pma", **OGIVE_FILES}


def read_admb(folder: Folder) -> StockBuilder:
    """Read the ADMB inputs in `folder`, and return a builder with their data and problems."""
    yearly = all(name in folder for name in _YEARLY)
    folder.require(REQUIRED if yearly else REQUIRED | _OBSERVED)
    builder, ages = StockBuilder(folder.path.resolve().name), None
    add_table(builder, "catches", folder["wgharp.cat"], counted=True)
    add_table(builder, "surveys", folder["wgharp.est"], counted=True)
    add_priors(builder, folder["wgharp.pri"])
    if "wgharp.pin" in folder:
        add_starts(builder, folder["wgharp.pin"])
    with builder.problems.gathered():
        ages = _read_control(builder, folder)
    if "wgharp.quo" in folder:
        with builder.problems.gathered():
            _add_quota(builder, folder["wgharp.quo"])

    if yearly:
        _add_yearly(builder, folder, ages)
    else:
        add_table(builder, "fecundity", folder["wgharp.fdt"])
        add_ogives(builder, folder)
        ogives = builder.tables.get("maturity")
        if ogives and ages and (found := ogives.proportions.shape[1]) != ages:
            builder.problems.add(
                str(folder["wgharp.ogi"]), f"{found} ages, but wgharp.dat says {ages}."
            )
    used, others = (_YEARLY, _OBSERVED) if yearly else (_OBSERVED, _YEARLY)
    if unused := [name for name in others if name in folder]:
        builder.notes.append(
            f"Reproduction is from {', '.join(used)}. Not used: {', '.join(unused)}."
        )
    builder.settings["projection_rates"] = "last" if yearly else "group"
    return builder


def _read_control(builder: StockBuilder, folder: Folder) -> int:
    """Add the phases and bounds, and return the number of ages."""
    path = folder["wgharp.dat"]
    builder.notes += notes_of_text(path, 3)
    (where, (ages,)), rest = after_first(read_number_lines(path, 3))
    if ages not in range(1, limits.MOST_AGES + 1):
        raise InputError(
            f"{where}: the number of ages, {ages:g}, is not from 1 to {limits.MOST_AGES}."
        )
    rows = in_rows(rest, 3, "phase, lower bound, upper bound")
    for name, (where, (phase, lower, upper)) in by_parameter(path, rows):
        builder.set(where, f"bounds.{name}.lower", lower)
        builder.set(where, f"bounds.{name}.upper", upper)
        if phase > 0:
            builder.set(where, f"phase.{name}", phase)
        elif (start := f"start.{name}") in builder.settings:
            builder.set(builder.origins[start], f"fix.{name}", builder.settings[start])
        else:
            builder.problems.add(where, f"{name} is fixed, but no wgharp.pin gives its value.")
    return int(ages)


def _add_quota(builder: StockBuilder, path: Path) -> None:
    keys = ("projection_years", "catch.pups", "catch.one_plus")
    builder.notes += notes_of_text(path, 1)
    lines = read_number_lines(path)
    if sum(len(line.values) for line in lines) != len(keys):
        lines = read_number_lines(path, 2)
    numbers = in_rows(lines, 1, "")
    if len(numbers) != len(keys):
        raise InputError(
            f"{numbers[-1].where}: {len(numbers)} numbers, where there must be 3 "
            "(years to project, pup catch, 1+ catch)."
        )
    for key, (where, (value,)) in zip(keys, numbers, strict=True):
        builder.set(where, key, value)


def _add_yearly(builder: StockBuilder, folder: Folder, ages: int | None) -> None:
    """Add the fecundity and the maturity of each catch year, from wgharp.f and wgharp.pma.

    If the catches could not be read, the rates are still checked, however many rows they have.
    """
    catches = builder.tables.get("catches")
    first_year = catches.first_year if catches else limits.EARLIEST_YEAR

    def catch_years(name: str, width: int, what: str) -> list[Row]:
        builder.notes += notes_of_text(folder[name], width)
        lines = read_number_lines(folder[name], width)
        years = len(catches.numbers) if catches else 1
        widths = {len(line.values) for line in lines}
        if catches and len(lines) >= years and len(widths) == 1 and widths not in ({1}, {width}):
            raise InputError(f"{lines[0].where}: {widths.pop()} numbers, where a row has {what}.")
        rows = in_rows(lines, width, what)
        if len(rows) < years:
            raise InputError(f"{rows[-1].where}: only {len(rows)} rows, for {years} catch years.")
        if catches and len(rows) > years:
            builder.notes.append(
                f"{name} has {len(rows)} rows; as in ADMB, the first {years} are used."
            )
        return rows[: years if catches else limits.MOST_YEARS]

    with builder.problems.gathered():
        values = enumerate(catch_years("wgharp.f", 1, "one fecundity"), first_year)
        rows = [Row(where, (year, value, math.nan)) for year, (where, (value,)) in values]
        builder.tables["fecundity"] = fecundity_from(rows)
    if ages:
        with builder.problems.gathered():
            what = f"a share for each of the {ages} ages in wgharp.dat"
            shares = catch_years("wgharp.pma", ages, what)
            builder.tables["maturity"] = yearly_maturity_from(shares, first_year)
