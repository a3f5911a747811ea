"""Combine settings with changes to them.

Settings are values with dotted keys. A change to None removes a key, or a whole group of keys.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sealjax.errors import InputError

Settings = Mapping[str, Any]


def flattened(settings: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Turn nested dictionaries into one dictionary with dotted keys.

    Parameters
    ----------
    settings : dict
        The nested settings. A pandas Series that is indexed by year counts as a dictionary.
    prefix : str, optional
        The text to put before each key.

    Returns
    -------
    dict
        The values by dotted key.
    """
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
    """Flatten the settings that a caller passed, without checking their values.

    Parameters
    ----------
    settings : dict or None
        The caller's settings, which may be nested.

    Returns
    -------
    dict
        The values by dotted key.
    """
    if settings is not None and not isinstance(settings, Mapping):
        raise InputError("Settings must be a dictionary, such as {'priors.M.mean': 0.12}.")
    return flattened(settings or {})


def is_removal(value: object) -> bool:
    """Return whether `value` is None or the word "none", either of which removes a setting."""
    return value is None or (isinstance(value, str) and value.strip().lower() == "none")


def without_group(settings: Settings, group: str) -> dict[str, Any]:
    """Remove one setting, or a group of settings.

    Parameters
    ----------
    settings : dict
        The settings, by dotted key.
    group : str
        A key, or the first parts of some keys, such as ``"priors.M"``.

    Returns
    -------
    dict
        A copy of the settings without that key and without the keys below it.
    """
    return {key: value for key, value in settings.items() if not f"{key}.".startswith(f"{group}.")}


def not_removed(base: Settings, changes: Settings) -> dict[str, Any]:
    """Return the settings of `base` that none of the `changes` removes."""
    result = dict(base)
    for key, value in changes.items():
        if value is None:
            result = without_group(result, key)
    return result


def merged(base: Settings, changes: Settings) -> dict[str, Any]:
    """Apply changes to settings. The removals are applied first, and then the new values.

    Parameters
    ----------
    base : dict
        The settings before the changes.
    changes : dict
        The changes, by dotted key. A value of None removes a key or a group of keys.

    Returns
    -------
    dict
        The settings that are then in force.
    """
    return not_removed(base, changes) | {k: v for k, v in changes.items() if v is not None}


def in_turn(first: Settings, second: Settings) -> dict[str, Any]:
    """Combine two sets of changes into one.

    Parameters
    ----------
    first : dict
        The changes that are applied first.
    second : dict
        The changes that are applied afterwards.

    Returns
    -------
    dict
        Changes that have the same effect as applying both in that order.
    """
    return {**not_removed(first, second), **second}


def written(value: object) -> str:
    """Return a setting's `value` as the text that is shown in a summary."""
    if isinstance(value, tuple):
        return f"[{','.join(map(written, value))}]"
    if isinstance(value, float):
        return f"{value:.10g}"
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def in_brief(changes: Settings) -> dict[str, Any]:
    """Return the `changes` to show in a summary, without the yearly values read from a file."""
    return {
        key: value
        for key, value in changes.items()
        if not (isinstance(changes.get(key[:-5]), str) and key[-4:].isdigit())
    }
