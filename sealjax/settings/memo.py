"""Build each part of a fit's inputs once for each value of the settings that it reads."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from sealjax.settings.changes import Settings
from sealjax.settings.parameter_keys import parameter_key

Part = TypeVar("Part")

# A long session must not fill the memory, and a sweep seldom has more different parts than this.
_MOST_KEPT = 2048


PARAMETERS = "parameters"


@lru_cache(maxsize=65_536)
def subject_of(key: str) -> str:
    """Return what a setting is about: the parameters, or else its first word."""
    return PARAMETERS if parameter_key(key)[0] else key.partition(".")[0]


class Memo:
    """The parts that have been built for one model and one set of data.

    A part is shown only the settings that it is filed under. So a kept part cannot be out of date,
    however the settings came to be what they are.
    """

    def __init__(self, defaults: Settings) -> None:
        self.defaults = defaults
        self.parts: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, (self.defaults,)

    def under(self, settings: Settings) -> View:
        """The memo as it is seen with these settings in force."""
        differences: dict[str, set[tuple[str, Any]]] = {}
        for item in settings.items() ^ self.defaults.items():
            differences.setdefault(subject_of(item[0]), set()).add(item)
        return View(self.parts, settings, differences)


class View(NamedTuple):
    """A memo's parts, the settings in force, and how those differ from the defaults, by subject."""

    parts: dict[Hashable, Any]
    settings: Settings
    differences: dict[str, set[tuple[str, Any]]]

    def part(
        self, build: Callable[..., Part], reads: Callable[[str], bool], *given: Hashable
    ) -> Part:
        """`build(settings, *given)`, with only the settings whose subjects it `reads`."""
        own = [item for about, items in self.differences.items() if reads(about) for item in items]
        key = build, given, frozenset(own)
        part: Part | None = self.parts.get(key)
        if part is None:
            if len(self.parts) > _MOST_KEPT:
                self.parts.clear()
            settings = {k: value for k, value in self.settings.items() if reads(subject_of(k))}
            part = self.parts[key] = build(settings, *given)
        return part


def about(*subjects: str) -> Callable[[str], bool]:
    """A test for the settings with one of these subjects."""
    return frozenset(subjects).__contains__


is_about_parameter = about(PARAMETERS)
is_about_data = PARAMETERS.__ne__
