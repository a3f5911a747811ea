"""The ways in which a request is refused."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from typing import Any


class InputError(ValueError):
    """A file, setting or argument is wrong. The message says where and why."""


class WriteError(InputError):
    """A file cannot be written. `result` holds finished work that the caller would lose."""

    result: Any = None


class FitError(RuntimeError):
    """An analysis needs a converged fit and was given one that is not."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or nothing if none is near."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    nearest = get_close_matches(word.lower(), by_lower_case, n=1)
    return f" Did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""


def optional(module: str, extra: str) -> Any:
    """A module that comes with one of the project's extras, or an error that says how to get it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f'This needs {module}. In the sealjax folder, run: pip install ".[{extra}]"'
        ) from None
