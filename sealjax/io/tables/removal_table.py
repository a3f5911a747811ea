"""Read the removals by source, with a row for each year and source or with columns by source."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal

from sealjax.errors import InputError
from sealjax.io.parsing import columns
from sealjax.io.parsing.cells import Cells
from sealjax.io.parsing.grid import Grid
from sealjax.io.parsing.row_shapes import names_a_scale
from sealjax.io.parsing.table_body import SUMMARY
from sealjax.io.tables.names import Names, words_in
from sealjax.stock.covariates import in_spans
from sealjax.stock.removals import Removal, Removals, removals_from
from sealjax.stock.rows import Problems, is_year

# This is the name of the only source in a table that names none.
_UNNAMED = "catch"
_CLASSES = ("pups", "one_plus")
_RATES = tuple(
    f"{rate}{end}" for rate in ("lost", "recovery") for end in ("", " pups", " one_plus")
)

_SOURCE = re.compile(r"sources?|fleet|fishery|hunt|country|nation|origin|kilde|removalsource")
_PUP_SHARE = re.compile(r"(share|prop(ortion)?|p|percent|pct)(of)?pups?|pups?(share|prop(ortion)?)")
_PHRASES = {
    "lost": r"struck (and )?(lost|loss)|struck(and)?(lost|loss)|s (and )?l|sn?l|lost|loss(es)?",
    "recovery": r"recovery|recovered",
    "one_plus": r"(age )?(x?1|one) ?plus|1 (years? )?and older|adults?|older",
    "pups": r"pups?|yoy|young of the year|age ?0",
}
_FILLER = re.compile(
    r"catch(es)?|caught|reported|landed|landings|removals?|numbers?|n|of|in|for|seals|rates?|share"
    r"|proportion|percent|pct",
    re.IGNORECASE,
)


def removal_column(heading: str) -> str | None:
    """Return the standard name for a `heading` in a table of removals, or None if it is unknown.

    The name of a column that belongs to one source ends in a colon and that source.
    """
    known, letters = columns.catch_column(heading), "".join(words_in(heading)).lower()
    if known in ("year", "age", "age0", "one_plus", "catch"):
        return "pups" if known == "age0" else known
    if _SOURCE.fullmatch(letters):
        return "group"
    if _PUP_SHARE.fullmatch(letters):
        return "pup_share"
    if letters in ("total", "totalcatch", "reported", "landed"):
        return "catch"
    # R turns the heading 'Canada 1+' into 'Canada.1.'.
    text, found = " ".join(words_in(re.sub(r"1\s?\+|1\.$", " 1plus ", heading))), []
    for name, phrase in _PHRASES.items():
        text, count = re.subn(rf"\b({phrase})\b", "", text, flags=re.IGNORECASE)
        found += [name] if count else []
    name = " ".join(found)
    source = " ".join(word for word in text.split() if not _FILLER.fullmatch(word))
    if name in _CLASSES and columns.in_percent(heading):
        return "pup_share" if name == "pups" and not source else None
    if name not in (*_CLASSES, *_RATES) or names_a_scale(heading) or SUMMARY.fullmatch(source):
        return None
    return f"{name}:{source}" if source else name


def has_losses(grid: Grid) -> bool:
    """Return whether `grid` has a column for the share that is struck and lost, or recovered."""
    return any(name.partition(":")[0] in _RATES for name in grid.columns)


def names_sources(grid: Grid) -> bool:
    """Return whether `grid` has a column of sources, or columns for each source."""
    return "group" in grid.columns or _is_wide(grid)


def is_by_source(grid: Grid) -> bool:
    """Return whether `grid` has columns for each source, or several sources in many years.

    In a table of catches, a column named "source" may only say where each year's numbers came from.
    """
    if "group" not in grid.columns:
        return _is_wide(grid)
    places = [grid.columns[name] for name in ("year", "age") if name in grid.columns]
    rows = Counter(tuple(line.cells[at] for at in places) for line in grid.lines)
    return sum(count > 1 for count in rows.values()) > len(rows) / 4


def _is_wide(grid: Grid) -> bool:
    own = any(":" in name and name.partition(":")[0] in _CLASSES for name in grid.columns)
    return own and grid.columns.keys().isdisjoint(("group", *_CLASSES))


def lost_share(recovery: float) -> float:
    """Return 1 minus the `recovery` rate, as exactly the float that typing it would give."""
    return float(1 - Decimal(repr(recovery)))


def _lost(where: str, values: dict[str, float], group: str, problems: Problems) -> float:
    """Return the share of one age class that is struck and lost, or NaN if a row gives none."""
    for end in (f" {group}", ""):
        lost, recovery = (values.get(f"{rate}{end}", math.nan) for rate in ("lost", "recovery"))
        if math.isnan(recovery):
            if not math.isnan(lost):
                return lost
        elif not 0 < recovery <= 1:
            hint = f" If it is a percentage, write {recovery / 100:g}." if recovery > 1 else ""
            problems.add(
                where, f"the recovery rate is {recovery:g}, but must be above 0, up to 1.{hint}"
            )
            return 0.0
        elif abs(lost + recovery - 1) > 1e-6:
            problems.add(where, "the recovery rate and the share lost do not add up to 1.")
            return 0.0
        else:
            return lost_share(recovery)
    return math.nan


def _counts(where: str, values: dict[str, float], problems: Problems) -> dict[str, float]:
    """Return the seals that one row reports, by age class."""
    if "age" in values:
        if values["age"] in (0, 1):
            return {_CLASSES[int(values["age"])]: values["catch"]}
        problems.add(where, "the age must be pups or 1+. Catch at age goes in the catches.")
        return {}
    if "one_plus" in values:
        return {group: values[group] for group in _CLASSES}
    total, share = values["catch"], values["pup_share"]
    if total == 0 and math.isnan(share):
        share = 0.0
    problems.rate(where, "the share of pups", share)
    pups = total * share if 0 <= share <= 1 else 0.0
    return {"pups": pups, "one_plus": total - pups}


def _long(cells: Cells, problems: Problems) -> Iterator[Removal]:
    grid = cells.grid
    if "age" in grid.columns:
        counts = ["age", "catch"]
    elif "pup_share" in grid.columns and "one_plus" not in grid.columns:
        counts = ["catch", "pup_share"]
    else:
        counts = list(_CLASSES)
    grid.require(*counts)
    if unused := [grid.heading(name) for name in grid.columns if ":" in name]:
        grid.notes.append(f"{grid.header.where}: columns not used: {', '.join(unused)}.")
    names, sources = ["year", *counts, *_RATES], Names(grid, "source", problems)
    for line, (where, numbers) in zip(
        grid.lines, cells.rows(names, [*_RATES, "pup_share"]), strict=True
    ):
        values, at = dict(zip(names, numbers, strict=True)), grid.columns.get("group")
        source = _UNNAMED if at is None else sources.read(where, line.cells[at])
        for group, count in _counts(where, values, problems).items():
            lost = _lost(where, values, group, problems)
            yield Removal(where, values["year"], source, group == "pups", count, lost)


def _wide(cells: Cells, problems: Problems) -> Iterator[Removal]:
    grid = cells.grid
    grid.refuse_other_numbers("a source with an age class, such as 'Canada pups' or 'Canada 1+'")
    sources, own = Names(grid, "source", problems), dict[str, dict[str, str]]()
    for name in (name for name in grid.columns if ":" in name):
        quantity, _, text = name.partition(":")
        if (
            own.setdefault(sources.read(grid.header.where, text), {}).setdefault(quantity, name)
            != name
        ):
            problems.add(grid.header.where, f"the column '{grid.heading(name)}' is repeated.")
    for source, places in own.items():
        if absent := [group for group in _CLASSES if group not in places]:
            problems.add(
                grid.header.where,
                f"no column for the {' or '.join(absent)} of {source}. If it has none, add a "
                "column of zeros.",
            )
            continue
        # A rate that names no source is for every source that has none of its own.
        shared = {rate: rate for rate in _RATES} if places.keys().isdisjoint(_RATES) else {}
        read = {"year": "year", **shared, **places}
        blank = set()
        for where, numbers in cells.rows([*read.values()], (read[r] for r in _RATES if r in read)):
            values = dict(zip(read, numbers, strict=True))
            for group in _CLASSES:
                count, lost = values[group], _lost(where, values, group, problems)
                if math.isnan(count) and is_year(values["year"]):
                    blank.add(int(values["year"]))
                count = 0.0 if math.isnan(count) else count
                yield Removal(where, values["year"], source, group == "pups", count, lost)
        if blank:
            grid.notes.append(
                f"{grid.header.where}: the empty cells of {source} count as 0, in "
                f"{in_spans(sorted(blank))}."
            )


def read_removals(cells: Cells) -> Removals:
    """Read and return the removals by source in `cells`."""
    grid, problems = cells.grid, Problems()
    entries = list((_wide if _is_wide(grid) else _long)(cells, problems))
    named = [entry for entry in entries if entry.source]
    if not named and not problems.found:
        raise InputError(f"{grid.header.where}: there are no removals below the header.")
    if named:
        with problems.gathered():
            removals, notes = removals_from(named)
            grid.notes.extend(f"{grid.header.where}: {note}" for note in notes)
    problems.found = list(dict.fromkeys(problems.found))
    problems.raise_any()
    return removals
