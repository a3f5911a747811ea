"""The tables and settings that the working group's ADMB and rSPAMM folders have in common."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

from sealjax.errors import InputError
from sealjax.io.group_text import in_rows, read_number_lines, read_rows
from sealjax.io.text import Folder
from sealjax.stock.reproduction import Fecundity, Ogives, fecundity_from, maturity_from
from sealjax.stock.rows import Problems, Row
from sealjax.stock.settings import read_setting
from sealjax.stock.surveys import Survey, labelled

CATCH_ROW = "year, pup catch, 1+ catch"
SURVEY_ROW = "year, pups, CV"
OGIVE_FILES = {"wgharp.ogi": "the ogives", "wgharp.ogp": "the ogives' periods"}

# A fourth row, in files from when the program estimated F, serves the model that still does.
PARAMETERS = ("K", "M", "M0", "F")


class FolderSettings:
    """Settings, each with the line that it came from."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self.origins: dict[str, str] = {}

    def add(self, where: str, key: str, value: object) -> None:
        try:
            self.values[key] = read_setting(key, value)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        self.origins[key] = where

    def add_priors(self, path: Path) -> None:
        for name, (where, (mean, sd)) in by_parameter(path, read_rows(path, 2, "mean, SD")):
            self.add(where, f"priors.{name}.mean", mean)
            self.add(where, f"priors.{name}.sd", sd)

    def add_starts(self, path: Path) -> None:
        for name, (where, (start,)) in by_parameter(path, read_rows(path, 1, "a start")):
            self.add(where, f"start.{name}", start)


def by_parameter(path: Path, rows: list[Row]) -> list[tuple[str, Row]]:
    if len(rows) not in (3, 4):
        where = rows[-1].where if rows else path
        raise InputError(f"{where}: {len(rows)} entries, where K, M and M0 need one each.")
    return list(zip(PARAMETERS, rows, strict=False))


def surveys_from(rows: list[Row]) -> tuple[Survey, ...]:
    problems = Problems()
    for where, (year, *_) in rows:
        problems.year(where, year)
    problems.raise_any()
    return labelled([Survey(int(year), pups, cv, where=where) for where, (year, pups, cv) in rows])


def read_fecundity(path: Path) -> Fecundity:
    lines = read_number_lines(path)
    if all(len(line.values) == 2 for line in lines):
        return fecundity_from([Row(where, [*values, math.nan]) for where, values in lines])
    return fecundity_from(in_rows(lines, 3, "year, fecundity, SE"))


def read_ogives(folder: Folder) -> Ogives:
    periods = read_rows(folder["wgharp.ogp"], 2, "first year, last year")
    what = f"an age, and a share for each of the {len(periods)} periods in wgharp.ogp"
    lines = read_number_lines(folder["wgharp.ogi"])
    for where, values in lines:
        if len(values) != len(periods) + 1:
            raise InputError(f"{where}: {len(values)} numbers, where a row has {what}.")
    return maturity_from(lines, periods)
