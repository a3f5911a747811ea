"""Judge the titles, headers and comments between rows, which may begin a second table."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from sealjax.errors import InputError
from sealjax.io.parsing.lines import listed

_CONTINUED = re.compile(r"\b(continued|cont\.|cont'd|forts|suite\b|page [0-9])", re.IGNORECASE)


class SecondTableError(InputError):
    """The rows of a file belong to more than one table.

    Parameters
    ----------
    where : str
        The place where the second table seems to start.
    last : str, optional
        The place where it seems to end.
    """

    def __init__(self, where: str, last: str = "") -> None:
        end = f", and to end at {last.rpartition(', ')[2]}" if last else ""
        super().__init__(
            f"{where}: a second table seems to start here{end}. Delete it, or move it to another "
            "file or sheet. If it belongs to the table above, join the two under one header, with "
            "no title or comment between them."
        )


@dataclass
class Break:
    """The lines of text that stand together between two rows of data.

    Parameters
    ----------
    wheres : list of str
        The place of each line.
    titles : list of str
        The text of the lines that are not headers.
    headers : list of bool
        For each header, whether it has the same headings as the table.
    is_remark : bool
        Whether the lines are only comments. A comment may be about the next row alone, such as a
        year's second survey.
    """

    wheres: list[str] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)
    headers: list[bool] = field(default_factory=list)
    is_remark: bool = True


def notes_of_breaks(
    breaks: Mapping[int, Break], wheres: Sequence[str], labels: Sequence[Hashable]
) -> list[str]:
    """Refuse the rows below a break if they look like a second table, and note the other breaks.

    Parameters
    ----------
    breaks : mapping
        The breaks in order, each keyed by the number of rows above it. Rows follow each of them.
    wheres : sequence of str
        The place of each row of data.
    labels : sequence
        What each row is about, such as its year.

    Returns
    -------
    list of str
        The notes that name the lines of text.
    """
    notes = []
    above: set[Hashable] = set()
    bounds = [0, *breaks, len(wheres)]
    for (start, count), end in zip(pairwise(bounds), bounds[2:], strict=False):
        above.update(labels[start:count])
        text = breaks[count]
        titled = any(re.search(r"\w{2}", title) for title in text.titles)
        repeated = above.intersection(labels[count:end]) if titled or text.headers else set()
        is_copy = len(repeated) > 1 and repeated.issuperset(labels[count:end])
        if repeated and text.is_remark and not text.headers and not is_copy:
            rows = [wheres[at] for at in range(end) if labels[at] in repeated]
            notes.append(
                f"{listed(rows)}: {'both' if len(rows) == 2 else 'all these'} rows are used, "
                "though a comment stands between them. If one replaces another, delete the old one."
            )
        elif (
            repeated
            or not all(text.headers)
            or (text.headers and titled and not any(map(_CONTINUED.search, text.titles)))
        ):
            raise SecondTableError(text.wheres[0], wheres[end - 1])
    if places := [where for text in breaks.values() for where in text.wheres]:
        notes.append(
            f"{listed(places)}: text among the rows is passed over. The rows below it are read."
        )
    return notes
