"""Settings are values by dotted keys. A change to None removes a key, or a whole group of keys."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sealjax.errors import InputError

Settings = Mapping[str, Any]


def flattened(settings: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested tables as dotted keys. A pandas Series by year counts as a table."""
    flat = {}
    for key, value in settings.items():
        if hasattr(value, "items") and _is_table(value):
            flat.update(flattened(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def _is_table(value: Any) -> bool:
    return isinstance(value, Mapping) or all(
        str(key).isdigit() and len(str(key)) == 4 for key, _ in value.items()
    )


def as_typed(settings: Settings | None) -> dict[str, Any]:
    """Return the caller's settings by dotted key, with their values not yet read."""
    if settings is not None and not isinstance(settings, Mapping):
        raise InputError("Settings must be a dictionary, such as {'priors.M.mean': 0.12}.")
    return flattened(settings or {})


def is_removal(value: object) -> bool:
    """Tell whether a value is None, or the word for it."""
    return value is None or (isinstance(value, str) and value.strip().lower() == "none")


def without_group(settings: Settings, group: str) -> dict[str, Any]:
    """Return the settings less the key `group` and all the keys that begin with it."""
    return {key: value for key, value in settings.items() if not f"{key}.".startswith(f"{group}.")}


def not_removed(base: Settings, changes: Settings) -> dict[str, Any]:
    """Return the settings of `base` that none of the `changes` removes."""
    result = dict(base)
    for key, value in changes.items():
        if value is None:
            result = without_group(result, key)
    return result


def merged(base: Settings, changes: Settings) -> dict[str, Any]:
    """Return the settings in force when `changes` go over `base`. Removals come first."""
    return not_removed(base, changes) | {k: v for k, v in changes.items() if v is not None}


def in_turn(first: Settings, second: Settings) -> dict[str, Any]:
    """Return one set of changes that does the same as `first` and then `second`."""
    return {**not_removed(first, second), **second}


def written(value: object) -> str:
    """Return a setting's value as it is shown in a summary."""
    if isinstance(value, tuple):
        return f"[{','.join(map(written, value))}]"
    if isinstance(value, float):
        return f"{value:.10g}"
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def in_brief(changes: Settings) -> dict[str, Any]:
    """Return the changes to show, which leave out the yearly values that a named file gave."""
    return {
        key: value
        for key, value in changes.items()
        if not (isinstance(changes.get(key[:-5]), str) and key[-4:].isdigit())
    }
