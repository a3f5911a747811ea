"""Write settings and commands as text that a user can paste into any shell."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from sealjax.settings.numerals import written, written_list

_NEEDS_NO_QUOTES = re.compile(r"[A-Za-z0-9_./=:-]+")
# Within double quotes, sh, cmd.exe or PowerShell still acts on each of these.
_UNQUOTABLE = re.compile('["$`%!\\\\\u201c-\u201e]')


def typed(value: Any) -> str:
    """Return a setting's value as text that reads back as the same value."""
    if isinstance(value, tuple | list):
        return written_list(map(typed, value))
    if isinstance(value, float):
        return written(value)
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def command_line(words: Sequence[str]) -> str | None:
    """Return the words quoted to suit sh, cmd.exe and PowerShell, or None if that cannot be."""
    if any(_UNQUOTABLE.search(word) or not word.isprintable() for word in words):
        return None
    return " ".join(word if _NEEDS_NO_QUOTES.fullmatch(word) else f'"{word}"' for word in words)
