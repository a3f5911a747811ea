"""The seals that each hunt or fishery removes, and the share that it strikes and loses."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sealjax.errors import InputError
from sealjax.settings import limits
from sealjax.stock.catches import Catches
from sealjax.stock.covariates import in_spans
from sealjax.stock.rows import Floats, Problems, Row, frozen, is_year

_CLASSES = ("pups", "1+ seals")
# Catches that were rounded to whole seals may differ from the sum of their sources by this much.
_ROUNDING = 1.0
# With fewer sums than this, a source may equal the others by chance.
_FEWEST_SUMS = 4


@dataclass(frozen=True, eq=False)
class Removals:
    """The reported removals by source. Their sums over the sources are the stock's catches.

    Both arrays have an axis for the years, one for the sources, and one for pups and 1+ seals.

    Parameters
    ----------
    first_year : int
        The year of the first row.
    sources : tuple of str
        The name of each source, such as ``"Greenland"`` or ``"bycatch"``.
    reported : ndarray
        The seals that were landed or reported.
    struck_and_lost : ndarray
        The share of the seals killed that were not reported. It is 0 or more, and below 1.
    """

    first_year: int
    sources: tuple[str, ...]
    reported: Floats
    struck_and_lost: Floats

    @property
    def catches(self) -> Catches:
        """The reported pups and 1+ seals of each year, summed over the sources."""
        return Catches(self.first_year, frozen(self.reported.sum(axis=1)))


class Removal(NamedTuple):
    """The seals of one age class that one source reported in one year.

    Parameters
    ----------
    where : str
        The place in the input that the numbers came from.
    year : float
        The year, as it was read.
    source : str
        The name of the source.
    pups : bool
        Whether the seals are pups. If not, they are 1+ seals.
    reported : float
        The number that were landed or reported.
    struck_and_lost : float
        The share of those killed that were not reported, or NaN if it is not given.
    """

    where: str
    year: float
    source: str
    pups: bool
    reported: float
    struck_and_lost: float


def _check(entries: Sequence[Removal]) -> None:
    problems, seen = Problems(), dict[tuple[float, str, bool], Removal]()
    rated = {(e.source, e.pups) for e in entries if not math.isnan(e.struck_and_lost)}
    for entry in entries:
        where, year, source, pups, reported, lost = entry
        what = _CLASSES[not pups]
        problems.year(where, year)
        problems.count(where, f"the number of {what} of {source}", reported)
        if lost < 0 or lost >= 1:
            hint = f" If it is a percentage, write {lost / 100:g}." if 1 <= lost < 100 else ""
            problems.add(
                where,
                f"the share struck and lost is {lost:g}, but must be from 0 to below 1.{hint}",
            )
        elif math.isnan(lost) and reported > 0 and (source, pups) in rated:
            problems.add(where, f"the share struck and lost is missing. {source} has it elsewhere.")
        if (first := seen.setdefault((year, source, pups), entry)) is not entry:
            problems.add(where, f"{source} in {year:g} is repeated (also in {first.where}).")
    years = {entry.year: Row(entry.where, [entry.year]) for entry in reversed(entries)}
    if all(map(is_year, years)):
        advice = "Write 0 for a year with no removals."
        problems.in_order(list(years.values()), "the year", gaps=advice)
    problems.found = list(dict.fromkeys(problems.found))
    problems.raise_any()
    if len(years) > limits.MOST_YEARS or len({e.source for e in entries}) > limits.MOST_NAMES:
        raise InputError(
            f"{entries[-1].where}: the limits are {limits.MOST_YEARS} years of removals and "
            f"{limits.MOST_NAMES} sources."
        )


def _refuse_totals(entries: Sequence[Removal], sources: Sequence[str], reported: Floats) -> None:
    """Refuse a source that is the sum of two or more others, which would count each seal twice."""
    for at, source in enumerate(sources):
        own, others = reported[:, at], np.delete(reported, at, axis=1)
        is_sum = np.abs(own - others.sum(axis=1)) <= np.minimum(_ROUNDING, own / 100)
        if is_sum.all() and ((others > 0).sum(axis=1) > 1).sum() >= _FEWEST_SUMS:
            where = next(entry.where for entry in entries if entry.source == source)
            raise InputError(
                f"{where}: {source} is the sum of the other sources in every year, so each seal "
                "would count twice. Delete it, or name it Total."
            )


def removals_from(entries: Sequence[Removal]) -> tuple[Removals, list[str]]:
    """Check the entries of a table of removals, and build the removals.

    A source that has no entry for a year removed nothing then. It keeps the share struck and lost
    of its latest earlier entry, or else of its first.

    Parameters
    ----------
    entries : sequence of Removal
        The entries. The sources keep the order in which they first appear.

    Returns
    -------
    tuple
        The removals, and notes about what was assumed.
    """
    _check(entries)
    sources = tuple(dict.fromkeys(entry.source for entry in entries))
    first, last = (int(pick(entry.year for entry in entries)) for pick in (min, max))
    reported, lost = np.full((2, last - first + 1, len(sources), 2), np.nan)
    for entry in entries:
        at = int(entry.year) - first, sources.index(entry.source), int(not entry.pups)
        reported[at], lost[at] = entry.reported, entry.struck_and_lost
    _refuse_totals(entries, sources, np.nan_to_num(reported))
    notes, unrated = [], []
    for column, source in enumerate(sources):
        if absent := (first + np.flatnonzero(np.isnan(reported[:, column]).any(axis=1))).tolist():
            notes.append(f"the rows that {source} lacks count as 0, in {in_spans(absent)}.")
        lacking = []
        for what, rates in zip(_CLASSES, lost[:, column].T, strict=True):
            if (known := np.flatnonzero(~np.isnan(rates))).size:
                earlier = np.searchsorted(known, np.arange(len(rates)), side="right") - 1
                rates[:] = rates[known[np.maximum(earlier, 0)]]
            else:
                lacking.append(f"the {what} of {source}")
        unrated += [source] if len(lacking) == len(_CLASSES) else lacking
    if unrated:
        notes.append(f"no share struck and lost is given for {', '.join(unrated)}, so it is 0.")
    arrays = (frozen(np.nan_to_num(array)) for array in (reported, lost))
    return Removals(first, sources, *arrays), notes


def check_agreement(removals: Removals, catches: Catches, where: str) -> None:
    """Raise an InputError unless the removals add up to the catches.

    Parameters
    ----------
    removals : Removals
        The removals by source.
    catches : Catches
        The catches that the stock also gives, which may be by age.
    where : str
        The place of the removals in the input.
    """
    summed, problems = removals.catches, Problems()
    advice = "Make the two tables agree, or delete the catches."
    spans = [f"{table.first_year} to {table.last_year}" for table in (summed, catches)]
    if spans[0] != spans[1]:
        raise InputError(
            f"{where}: the removals are for {spans[0]}, but the catches for {spans[1]}. {advice}"
        )
    given = np.column_stack([catches.numbers[:, 0], catches.numbers[:, 1:].sum(axis=1)])
    for row, column in np.argwhere(abs(given - summed.numbers) > _ROUNDING):
        problems.add(
            where,
            f"the sources of {summed.first_year + row} add up to {summed.numbers[row, column]:.0f} "
            f"{_CLASSES[column]}, but the catches have {given[row, column]:.0f}. {advice}",
        )
    problems.raise_any()
