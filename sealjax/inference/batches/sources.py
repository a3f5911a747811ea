"""Choose which kinds of data a bootstrap or a self-test draws."""

from __future__ import annotations

from collections.abc import Sequence

from sealjax.errors import InputError
from sealjax.inference.resampling import Plan, Source
from sealjax.inference.solution import Solution
from sealjax.settings import values
from sealjax.settings.changes import is_removal


def checked_distribution(distribution: str | None) -> str | None:
    """Return the user's choice of `distribution` for the surveys, or None if there is none."""
    if is_removal(distribution):
        return None
    reader = values.one_of("normal", "lognormal")
    return values.checked("The setting bootstrap.distribution", distribution, reader)


def chosen_sources(
    solution: Solution, resample: str | Sequence[str], plan: Plan
) -> tuple[list[Source], list[str]]:
    """Return the sources of the kinds to resample, and a sentence for each kind that has none."""
    case, reasons = solution.case, solution.case.resamplable
    by_word = {kind.lower(): kind for kind in reasons}
    words = values.checked("The setting bootstrap.resample", resample, values.some_of(*by_word))
    kinds = [by_word[word] for word in words]
    made = {kind: case.source(kind, solution.report.values, plan) for kind in kinds}
    absent = [f"Could not resample {kind}: {reasons[kind]}." for kind in kinds if not made[kind]]
    sources = [source for source in made.values() if source]
    if len({source.key for source in sources}) < len(sources):
        raise InputError("Two terms have the same data, so the data cannot be simulated.")
    return sources, absent
