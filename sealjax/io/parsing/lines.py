"""A row of text cells, and tests for comments, formulas and spreadsheet errors in it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from sealjax.io.parsing.numbers import is_number

HEADER_SEARCH = 200

# Excel translates its error values: #REF! is #BEZUG! in German, and #N/A is #I/T in Norwegian.
# These are the usual ones in the languages of the North Atlantic. LibreOffice also has Err:502.
_ERROR_VALUE = re.compile(
    r"#[\u00a1\u00bf]?(REF|VALUE|NAME|NUM|NULL|DIV/0|SPILL|CALC|FIELD|BLOCKED|BUSY|UNKNOWN|ERROR"
    r"|BEZUG|WERT|ZAHL|VALEUR|NOM|NOMBRE|NUL|VERDI|NAVN|VÆRDI|REFERENCE|DIVISION/0|REFERENS|VÄRDEFEL"
    r"|NAMN|OGILTIGT|SAKNAS|VIITTAUS|ARVO|NIMI|LUKU|JAKO/0|PUUTTUU|VERW|WAARDE|NAAM|GETAL|DEEL/0"
    r"|VALOR|VALORE|RIF|NOME|ССЫЛКА|ЗНАЧ|ИМЯ|ЧИСЛО|ПУСТО|ДЕЛ/0)[!?]"
    r"|#(N/A|N/B|N/D|NV|I/T|\u041d/\u0414|GETTING_DATA)|Err:[0-9]{3}"
)
_MOST_LISTED = 8
_FORMULA = re.compile(r"=[^=>\s-]|=-[\w($]")


class Line(NamedTuple):
    """One row of text cells.

    Parameters
    ----------
    where : str
        The place that the row came from, such as ``"catches.csv, line 5"``.
    cells : list of str
        The text of each cell.
    """

    where: str
    cells: list[str]


def one_line(cell: str) -> str:
    """Return `cell` without line breaks. Numbers on separate lines are not joined into one."""
    parts = [part.strip() for part in cell.splitlines() if part.strip()]
    joined = " ".join(parts)
    return " / ".join(parts) if len(parts) > 1 and is_number(joined) else joined


def is_error_value(cell: str) -> bool:
    """Return whether `cell` is a spreadsheet's error value, such as #REF!."""
    return bool(_ERROR_VALUE.fullmatch(cell))


def is_formula(cell: str) -> bool:
    """Return whether `cell` holds the text of a spreadsheet formula."""
    return bool(_FORMULA.match(cell))


def is_uncalculated(cell: str) -> bool:
    """Return whether `cell` holds an error value or a formula's text in place of a result."""
    return is_error_value(cell) or is_formula(cell)


def why_uncalculated(cell: str) -> str:
    """Return the message for an uncalculated `cell`, which says how to correct it."""
    if is_error_value(cell):
        return f"'{cell}' is not a number, but a spreadsheet's error value. Type the right value."
    return (
        f"'{cell[:40]}' is not a number. If it is a formula, it was never calculated. Open the "
        "file in Excel, enable editing, and save it. In LibreOffice, press Ctrl+Shift+F9 first."
    )


def listed(wheres: Sequence[str]) -> str:
    """Join `wheres`, which are places in one file, as in 'surveys.csv, line 3, line 7'."""
    others = [where.rpartition(", ")[2] for where in wheres[1:_MOST_LISTED]]
    more = f" and {len(wheres) - _MOST_LISTED:,} more" if len(wheres) > _MOST_LISTED else ""
    return ", ".join([wheres[0], *others]) + more


def is_comment(cells: Sequence[str]) -> bool:
    """Return whether a row of `cells` is a `#` comment, where rows may begin with a name.

    A comment has a space after its `#`, or has nothing in its other cells. So `#1,0.6` is a row
    with the name `#1`. A row that begins with an error value such as `#REF!` is not a comment
    either.
    """
    filled = [cell for cell in cells if cell]
    if not filled or not filled[0].startswith("#") or is_error_value(filled[0]):
        return False
    return len(filled) == 1 or bool(re.match(r"#+\s", filled[0]))
