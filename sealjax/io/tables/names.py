"""Read the names of sources, herds and areas in a form that a setting's key can hold."""

from __future__ import annotations

import re
import unicodedata

from sealjax.io.parsing.grid import Grid
from sealjax.io.parsing.lines import is_uncalculated
from sealjax.stock.rows import Problems

_LONGEST = 60


def words_in(heading: str) -> list[str]:
    """Return the words and numbers in `heading`, however they are joined."""
    # macOS stores an accent apart from its letter, and the accent alone is not a letter.
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", heading[: 4 * _LONGEST]))


class Names:
    """The names in one table, in the order in which they first appear.

    Names that differ only in letter case are one name.

    Parameters
    ----------
    grid : Grid
        The table. It gets a note for each name that had to be changed.
    what : str
        What is named, such as ``"source"``.
    problems : Problems
        The collection to which any problems are added.
    """

    def __init__(self, grid: Grid, what: str, problems: Problems) -> None:
        self._grid, self._what, self._problems = grid, what, problems
        self._by_text: dict[str, str] = {}
        self._by_letters: dict[str, str] = {}

    def read(self, where: str, text: str) -> str:
        """Return the name for the `text` at the place `where`, or "" if it cannot be a name."""
        if not text:
            self._problems.add(where, f"the {self._what} is missing. Write it in every row.")
            return ""
        if text not in self._by_text:
            self._by_text[text] = self._new(where, text)
        return self._by_text[text]

    def _new(self, where: str, text: str) -> str:
        name = "_".join(words_in(text))
        if is_uncalculated(text) or not name[:1].isalpha() or len(name) > _LONGEST:
            self._problems.add(
                where,
                f"'{text[:_LONGEST]}' cannot be the name of a {self._what}. A name begins with a "
                f"letter, and has at most {_LONGEST} characters.",
            )
            return ""
        name = self._by_letters.setdefault(name.casefold(), name)
        if name != text:
            self._grid.notes.append(f"{where}: the {self._what} '{text}' is called {name}.")
        return name
