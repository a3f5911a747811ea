"""A row of text cells, and what tells a comment from a row of data."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from sealjax.io.numbers import is_number

HEADER_SEARCH = 200

# Excel translates its error values: #REF! is #BEZUG! in German, and #N/A is #I/T in Norwegian.
# It shows #### in a column that is too narrow. LibreOffice also has codes such as Err:502.
_ERROR_VALUE = re.compile(
    r"#[\u00a1\u00bf]?[^\W\d][\w/.]*[!?]|#[^\W\d]{1,3}[/.][^\W\d]{1,4}\.?"
    r"|#(NV|NA|NB|SAKNAS|PUUTTUU|GETTING_DATA)|Err:[0-9]{3}"
)
_FORMULA = re.compile(r"=[^=>\s-]|=-[\w($]")


class Line(NamedTuple):
    """The cells of one row, and where it came from, such as 'catches.csv, line 5'."""

    where: str
    cells: list[str]


def one_line(cell: str) -> str:
    """A cell without its line breaks. Two numbers on two lines do not become one number."""
    parts = [part.strip() for part in cell.splitlines() if part.strip()]
    joined = " ".join(parts)
    return " / ".join(parts) if len(parts) > 1 and is_number(joined) else joined


def is_error_value(cell: str) -> bool:
    """Whether a spreadsheet wrote this cell in place of a value that it could not work out."""
    return bool(_ERROR_VALUE.fullmatch(cell))


def is_formula(cell: str) -> bool:
    return bool(_FORMULA.match(cell))


def is_comment(cells: Sequence[str]) -> bool:
    """Whether a row is a `#` comment in a table whose rows may begin with a name.

    A comment has a space after its `#`, or has nothing in its other cells. So `#1,0.6` is a row
    with the name `#1`, and a row that begins with an error value such as `#REF!` is a row too.
    """
    filled = [cell for cell in cells if cell]
    if not filled or not filled[0].startswith("#") or is_error_value(filled[0]):
        return False
    return len(filled) == 1 or bool(re.match(r"#+\s", filled[0]))
