"""The input files of the working group's ADMB program."""

from __future__ import annotations

import math
from pathlib import Path

from sealjax.errors import InputError
from sealjax.io.group_tables import (
    CATCH_ROW,
    OGIVE_FILES,
    SURVEY_ROW,
    FolderSettings,
    by_parameter,
    read_fecundity,
    read_ogives,
    surveys_from,
)
from sealjax.io.group_text import (
    after_first,
    in_rows,
    read_counted_rows,
    read_number_lines,
    read_rows,
)
from sealjax.io.text import Folder
from sealjax.stock import limits
from sealjax.stock.catches import Catches, catches_from
from sealjax.stock.reproduction import Fecundity, Ogives, fecundity_from, yearly_maturity_from
from sealjax.stock.rows import Row
from sealjax.stock.stock import Stock

REQUIRED = {
    "wgharp.cat": "the catches",
    "wgharp.est": "the surveys",
    "wgharp.dat": "the ages, phases and bounds",
    "wgharp.pri": "the priors",
}
_YEARLY = ("wgharp.f", "wgharp.pma")
_OBSERVED = {"wgharp.fdt": "the fecundity; or give wgharp.f and wgharp.pma", **OGIVE_FILES}


def read_admb(folder: Folder) -> Stock:
    folder.require(REQUIRED)
    catches = catches_from(read_counted_rows(folder["wgharp.cat"], 3, CATCH_ROW))
    settings = FolderSettings()
    settings.add_priors(folder["wgharp.pri"])
    if "wgharp.pin" in folder:
        settings.add_starts(folder["wgharp.pin"])
    ages = _read_control(folder["wgharp.dat"], settings)
    if "wgharp.quo" in folder:
        _read_quota(folder["wgharp.quo"], settings)

    notes: list[str] = []
    yearly = all(name in folder for name in _YEARLY)
    if yearly:
        fecundity, ogives = _read_yearly(folder, catches, ages, notes)
        unused = [name for name in _OBSERVED if name in folder]
    else:
        folder.require(_OBSERVED)
        fecundity, ogives = read_fecundity(folder["wgharp.fdt"]), read_ogives(folder)
        unused = [name for name in _YEARLY if name in folder]
        if (found := ogives.proportions.shape[1]) != ages:
            raise InputError(f"{folder['wgharp.ogi']}: {found} ages, but wgharp.dat says {ages}.")
    if unused:
        used = ", ".join(_YEARLY if yearly else _OBSERVED)
        notes.append(f"Reproduction is from {used}. Not used: {', '.join(unused)}.")
    return Stock(
        name=folder.path.resolve().name,
        model="wgharp",
        catches=catches,
        surveys=surveys_from(read_counted_rows(folder["wgharp.est"], 3, SURVEY_ROW)),
        ogives=ogives,
        fecundity=fecundity,
        settings={**settings.values, "projection_rates": "last" if yearly else "group"},
        notes=tuple(notes),
        origins=settings.origins,
    )


def _read_control(path: Path, settings: FolderSettings) -> int:
    """Add the phases and bounds, and return the number of ages."""
    (where, (ages,)), rest = after_first(read_number_lines(path))
    if ages not in range(1, limits.MOST_AGES + 1):
        raise InputError(
            f"{where}: the number of ages, {ages:g}, is not from 1 to {limits.MOST_AGES}."
        )
    rows = in_rows(rest, 3, "phase, lower bound, upper bound")
    for name, (where, (phase, lower, upper)) in by_parameter(path, rows):
        settings.add(where, f"bounds.{name}.lower", lower)
        settings.add(where, f"bounds.{name}.upper", upper)
        if phase > 0:
            settings.add(where, f"phase.{name}", phase)
        elif (start := f"start.{name}") in settings.values:
            settings.add(settings.origins[start], f"fix.{name}", settings.values[start])
        else:
            raise InputError(f"{where}: {name} is fixed, but no wgharp.pin gives its value.")
    return int(ages)


def _read_quota(path: Path, settings: FolderSettings) -> None:
    keys = ("projection_years", "catch.pups", "catch.one_plus")
    numbers = read_rows(path, 1, "")
    if len(numbers) != len(keys):
        raise InputError(
            f"{numbers[-1].where}: {len(numbers)} numbers, where there must be 3 "
            "(years to project, pup catch, 1+ catch)."
        )
    for key, (where, (value,)) in zip(keys, numbers, strict=True):
        settings.add(where, key, value)


def _read_yearly(
    folder: Folder, catches: Catches, ages: int, notes: list[str]
) -> tuple[Fecundity, Ogives]:
    years = len(catches.numbers)

    def catch_years(name: str, width: int, what: str) -> list[Row]:
        lines = read_number_lines(folder[name])
        widths = {len(line.values) for line in lines}
        if len(lines) >= years and len(widths) == 1 and widths not in ({1}, {width}):
            raise InputError(f"{lines[0].where}: {widths.pop()} numbers, where a row has {what}.")
        rows = in_rows(lines, width, what)
        if len(rows) < years:
            raise InputError(f"{rows[-1].where}: only {len(rows)} rows, for {years} catch years.")
        if len(rows) > years:
            notes.append(f"{name} has {len(rows)} rows; as in ADMB, the first {years} are used.")
        return rows[:years]

    values = catch_years("wgharp.f", 1, "one fecundity")
    shares = catch_years("wgharp.pma", ages, f"a share for each of the {ages} ages in wgharp.dat")
    rows = [
        Row(where, (year, value, math.nan))
        for year, (where, (value,)) in enumerate(values, catches.first_year)
    ]
    return fecundity_from(rows), yearly_maturity_from(shares, catches.first_year)
