"""Build each part of a fit's inputs once for each value of the settings that it reads."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from sealjax.settings.changes import Settings
from sealjax.settings.parameter_keys import parameter_key

Part = TypeVar("Part")

# The limit stops a long session from filling the memory. A sweep seldom has more parts than this.
_MOST_KEPT = 2048


PARAMETERS = "parameters"


@lru_cache(maxsize=65_536)
def subject_of(key: str) -> str:
    """Return the subject of a setting's `key`: "parameters", or else the key's first word."""
    return PARAMETERS if parameter_key(key)[0] else key.partition(".")[0]


class Memo:
    """A cache of the parts of a fit's inputs, for one model and one set of data.

    The function that builds a part is given only the settings that the part is cached under. A
    cached part therefore cannot be out of date, whatever changes led to the present settings.

    Parameters
    ----------
    defaults : dict
        The default settings. A part is cached under the differences from these.
    """

    def __init__(self, defaults: Settings) -> None:
        self.defaults = defaults
        self.parts: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, (self.defaults,)

    def under(self, settings: Settings) -> View:
        """Return a view of the cache for building parts with these `settings` in force."""
        differences: dict[str, set[tuple[str, Any]]] = {}
        for item in settings.items() ^ self.defaults.items():
            differences.setdefault(subject_of(item[0]), set()).add(item)
        return View(self.parts, settings, differences)


class View(NamedTuple):
    """A cache of parts, together with the settings that are in force.

    Parameters
    ----------
    parts : dict
        The cached parts, which are shared with the `Memo`.
    settings : dict
        The settings in force.
    differences : dict
        For each subject, the keys and values that differ between these settings and the defaults.
    """

    parts: dict[Hashable, Any]
    settings: Settings
    differences: dict[str, set[tuple[str, Any]]]

    def part(
        self, build: Callable[..., Part], reads: Callable[[str], bool], *given: Hashable
    ) -> Part:
        """Return a part from the cache, and build it first if it is not there.

        Parameters
        ----------
        build : callable
            The function that builds the part. It is called as ``build(settings, *given)``.
        reads : callable
            A function that says whether the part depends on a subject. `build` is given only the
            settings with such subjects.
        *given : Hashable
            The other arguments of `build`, which are also part of the cache's key.

        Returns
        -------
        object
            The part.
        """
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
    """Return a function that tests whether a subject is one of `subjects`, for `View.part`."""
    return frozenset(subjects).__contains__


is_about_parameter = about(PARAMETERS)
is_about_data = PARAMETERS.__ne__
