"""Read the workbooks of Canada's harp seal assessment, laid out as their authors keep them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sealjax.errors import InputError
from sealjax.io.parsing.cells import Cells
from sealjax.io.parsing.columns import catch_column
from sealjax.io.parsing.grid import Grid, find_grid
from sealjax.io.parsing.numbers import is_missing
from sealjax.io.parsing.sheets import read_sheets
from sealjax.io.parsing.text import Folder
from sealjax.io.stocks.builder import StockBuilder
from sealjax.io.tables.environment import MODEL, environment_column, environment_in
from sealjax.io.tables.estimate_tables import surveys_from
from sealjax.io.tables.kinds import TABLES, TableKind
from sealjax.io.tables.names import words_in
from sealjax.io.tables.removal_table import lost_share
from sealjax.stock.removals import Removal, Removals, removals_from
from sealjax.stock.rows import Problems, Row
from sealjax.stock.surveys import Survey

# These are the assessment's own assumptions, which its workbooks do not hold.
_LARGEST_SURVEY_CV = 0.2
_ARCTIC_PUP_SHARE = 0.034
_RECOVERY = 0.5
_CANADIAN_PUP_RECOVERY = (0.99, 0.95)
_LAST_WHITECOAT_YEAR = 1983
_FIRST_SAMPLED_AGE = 8
_FUTURE_REMOVALS = {"Greenland": (50_000, 0.143), "Arctic": (1000, 0.05), "bycatch": (2000, 0.8)}

_REMOVALS = ("canpup", "can1plus", "greenland", "PpupGrnlnd", "arctic", "bypup", "by1plus")


def _namer(*headings: str) -> Callable[[str], str | None]:
    def letters(text: str) -> str:
        return "".join(words_in(text)).lower()

    known = {letters(heading): heading for heading in headings}
    return lambda text: "year" if catch_column(text) == "year" else known.get(letters(text))


def _survey_column(heading: str) -> str | None:
    if herd := re.fullmatch(r"(?!total)(.+)[_ .]n", heading, re.IGNORECASE):
        return f"herd:{herd[1]}"
    # The herds' own SEs are not used, and need no note.
    spare = heading if heading.lower().endswith(("_se", " se", ".se")) else None
    return _namer("Total_Npup", "Total_se")(heading) or spare


def _ice_column(heading: str) -> str | None:
    area = re.fullmatch(r"(.+)[_ .]dwnld[_ .]nnw", heading, re.IGNORECASE)
    return f"ice:{area[1]}" if area else environment_column(heading)


def _read_surveys(cells: Cells) -> tuple[Survey, ...]:
    grid = cells.grid
    grid.require("Total_Npup", "Total_se")
    rows, capped = [], []
    for where, (year, pups, se) in cells.observed(["year", "Total_Npup", "Total_se"], ()):
        if se > (largest := _LARGEST_SURVEY_CV * pups) > 0:
            capped.append(f"{year:g}")
            se = largest
        rows.append(Row(where, [year, pups, np.nan, se]))
    if capped:
        grid.notes.append(
            f"{grid.header.where}: as in the assessment, a survey's SE is at most "
            f"{_LARGEST_SURVEY_CV:g} of its estimate. That lowers it in {', '.join(capped)}."
        )
    return surveys_from(rows)


def _by_source(values: dict[str, float]) -> list[tuple[float, float]]:
    """Return the pups and 1+ seals of Canada, Greenland, the Arctic and the bycatch."""

    def split(total: float, pup_share: float) -> tuple[float, float]:
        pups = round(total * pup_share)
        return pups, round(total - pups)

    return [
        (values["canpup"], values["can1plus"]),
        split(values["greenland"], values["PpupGrnlnd"]),
        split(values["arctic"], _ARCTIC_PUP_SHARE),
        (values["bypup"], values["by1plus"]),
    ]


def _removals(where: str, year: float, counts: Iterable[Iterable[float]]) -> Iterator[Removal]:
    canadian = _CANADIAN_PUP_RECOVERY[year > _LAST_WHITECOAT_YEAR]
    recovery = {
        "Canada": (canadian, _RECOVERY),
        "Greenland": (_RECOVERY, _RECOVERY),
        "Arctic": (_RECOVERY, _RECOVERY),
        "bycatch": (1.0, 1.0),
    }
    for (source, rates), pair in zip(recovery.items(), counts, strict=True):
        for pups, count, rate in zip((True, False), pair, rates, strict=True):
            yield Removal(where, year, source, pups, float(count), lost_share(rate))


def _read_removals(cells: Cells) -> Removals:
    grid, problems = cells.grid, Problems()
    grid.require(*_REMOVALS)
    rows = cells.rows(["year", *_REMOVALS], ["PpupGrnlnd"])
    for where, (_, *numbers) in rows:
        for name, number in zip(_REMOVALS, numbers, strict=True):
            (problems.rate if name == "PpupGrnlnd" else problems.count)(where, name, number)
    rows = problems.by_year(rows, "the year", gaps="Write 0 for a year with no removals.")
    problems.raise_any()
    counts = [_by_source(dict(zip(_REMOVALS, row.values[1:], strict=True))) for row in rows]
    where, first = rows[0].where, rows[0].values[0] - 1
    entries = list(_removals(where, first, np.mean(counts[:2], axis=0).tolist()))
    for row, own in zip(rows, counts, strict=True):
        entries += _removals(row.where, row.values[0], own)
    grid.notes.append(
        f"{grid.header.where}: as in the assessment, the removals of {first:g} are the mean of "
        "the first two years in the table."
    )
    return removals_from(entries)[0]


class _Workbook(NamedTuple):
    """One of the workbooks: its usual name, the pattern of its name, and the table it holds."""

    usual: str
    pattern: str
    table: str
    kind: TableKind


_SURVEYS = TableKind(("year",), _survey_column, _read_surveys, "", has_parts=True)
_ENVIRONMENT = TABLES["environment"]
_REQUIRED = {"removals": "the removals", "surveys": "the pup surveys"}
_WORKBOOKS = (
    _Workbook(
        "Raw-removal-1952_v1.xlsx",
        "raw[-_ ]removals?",
        "removals",
        TableKind(("year",), _namer(*_REMOVALS), _read_removals, "", has_parts=True),
    ),
    _Workbook("PupProd_v1_cvadj.xlsx", "pupprod", "surveys", _SURVEYS),
    _Workbook("Reprodat_v1.xlsx", "reprodat", "pregnancy_samples", TABLES["pregnancy_samples"]),
    _Workbook("Ages_sampled_v1.xlsx", "ages[-_ ]sampled", "age_samples", TABLES["age_samples"]),
    _Workbook("SAD0_36_v1.xlsx", "sad0", "starting_ages", TABLES["starting_ages"]),
    _Workbook("NL_climate_index_v1.xlsx", "nl[-_ ]climate[-_ ]index", "environment", _ENVIRONMENT),
    _Workbook(
        "IceAnom_v1.xlsx", "iceanom", "environment", _ENVIRONMENT._replace(namer=_ice_column)
    ),
)


def _is_named(workbook: _Workbook, name: str) -> bool:
    return bool(re.fullmatch(rf"{workbook.pattern}([\W_0-9v].*)?\.xls[xmb]?", name.lower()))


def workbooks_among(names: Iterable[str]) -> int:
    """Return how many of the seven workbooks are among the files with these `names`."""
    names = list(names)
    return sum(any(_is_named(workbook, name) for name in names) for workbook in _WORKBOOKS)


def _first_sheet(path: Path, kind: TableKind) -> Grid:
    lines = next(iter(read_sheets(path, lambda _: True).values()), [])
    if grid := find_grid(lines, kind.keys, kind.namer):
        return grid
    raise InputError(
        f"{path}: the first sheet has no header row with a column named {' or '.join(kind.keys)}."
    )


def _add_herds(builder: StockBuilder, surveys: Grid) -> None:
    """Read the herds' counts, which stand beside the surveys' totals in the years that have any."""
    herds = {name: at for name, at in surveys.columns.items() if name.startswith("herd:")}
    lines = [
        line
        for line in surveys.lines
        if not all(is_missing(line.cells[at]) for at in herds.values())
    ]
    if lines:
        columns = {"year": surveys.columns["year"], **herds}
        builder.add_grid("herd_shares", replace(surveys, columns=columns, lines=lines, notes=[]))


def _pool_ice(builder: StockBuilder, where: str) -> None:
    """Give a stock with no herd counts the mean ice of the areas, as nothing can weigh them."""
    own = builder.model_settings.get(MODEL, {})
    areas = {label: ice for label, ice in environment_in(own).items() if label.startswith("ice_")}
    if "herd_shares" in builder.tables or len(areas) < 2:
        return
    for year in sorted(set[int]().union(*areas.values())):
        values = [own.pop(f"covariates.{label}.{year}") for label in areas if year in areas[label]]
        builder.set_for(MODEL, where, f"covariates.ice.{year}", sum(values) / len(values))
    builder.notes.append(
        f"{where}: the surveys have no herd counts, so all pups meet the mean of "
        f"{' and '.join(areas)}."
    )


def _add_settings(builder: StockBuilder, where: str) -> None:
    tables, own = builder.tables, dict[str, object]()
    if samples := tables.get("age_samples"):
        tables["age_samples"] = tuple(replace(sample, plus=True) for sample in samples)
        own["ages.first_sampled"] = _FIRST_SAMPLED_AGE
    herds = tables["herd_shares"].herds if "herd_shares" in tables else ()
    for label in environment_in(builder.model_settings.get(MODEL, {})):
        if label.lower() == "ice_gulf":
            area = label.removeprefix("ice_")
            own |= {f"ice_area.{herd}": area for herd in herds if herd.lower().endswith("gulf")}
    for source, (total, pup_share) in _FUTURE_REMOVALS.items():
        own[f"other_removals.{source}.total"] = total
        own[f"other_removals.{source}.pup_share"] = pup_share
    for key, value in own.items():
        builder.set_for(MODEL, where, key, value)
    builder.set(where, "advice.recovery_factor", 1)


def read_harpseal(folder: Folder) -> StockBuilder:
    """Read the workbooks in `folder`, and return a builder with their data and problems."""
    builder, used = StockBuilder(folder.path.resolve().name), set()
    builder.model = MODEL
    for workbook in _WORKBOOKS:
        paths = [folder[name] for name in folder.names() if _is_named(workbook, name)]
        used.update(paths)
        if len(paths) > 1:
            names = " and ".join(path.name for path in paths)
            builder.problems.add(str(folder.path), f"{names} hold the same table. Keep one.")
        elif paths:
            with builder.problems.gathered():
                grid = _first_sheet(paths[0], workbook.kind)
                builder.add_grid(workbook.table, grid, workbook.kind)
                if workbook.table == "surveys":
                    _add_herds(builder, grid)
        elif what := _REQUIRED.get(workbook.table):
            builder.problems.add(str(folder.path), f"missing {workbook.usual} ({what}).")
    builder.problems.found = list(dict.fromkeys(builder.problems.found))
    _pool_ice(builder, str(folder.path))
    _add_settings(builder, str(folder.path))
    strays = [
        folder[name].name
        for name in folder.names()
        if folder[name] not in used and re.fullmatch(r"[^.~].*\.(xls[xmb]?|csv)", name)
    ]
    if strays:
        builder.notes.append(f"Files not used: {', '.join(strays)}.")
    return builder
