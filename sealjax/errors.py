"""The errors that sealjax raises when it refuses a request, and helpers for their messages."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from typing import Any


class InputError(ValueError):
    """A file, setting or argument is wrong. The message says where and why."""


class WriteError(InputError):
    """A file cannot be written.

    If work was finished before the error, the attribute `result` holds it, so that it is not lost.
    Otherwise `result` is None.
    """

    result: Any = None


class FitError(RuntimeError):
    """An analysis cannot go on, usually because it needs a converged fit and has none."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Suggest the known word that is nearest to a misspelt one.

    Parameters
    ----------
    word : str
        The word that the user typed.
    known : iterable of str
        The words that would have been accepted.

    Returns
    -------
    str
        A sentence such as " Did you mean 'fit'?", with a space before it. It is empty if no word is
        near.
    """
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    nearest = get_close_matches(word.lower(), by_lower_case, n=1)
    return f" Did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""


def optional(module: str, extra: str) -> Any:
    """Import a module that is installed only with one of sealjax's extras.

    Parameters
    ----------
    module : str
        The name of the module.
    extra : str
        The name of the extra that installs it.

    Returns
    -------
    module
        The imported module.

    Raises
    ------
    InputError
        If the module is not installed. The message says how to install it.
    """
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f'This needs {module}. In the sealjax folder, run: pip install ".[{extra}]"'
        ) from None
