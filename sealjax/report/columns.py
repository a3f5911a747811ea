"""Fit a table to the width of a page."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from sealjax.display import Section

PAGE_WIDTH = 166  # Millimetres of text, on A4.

_LONGEST = 34


def _width(column: Sequence[str], is_remark: bool) -> float:
    heading, *cells = column
    lengths = [len(piece) for piece in (" ".join(cells).split() if is_remark else cells)]
    bold = [1.2 * len(word) for word in heading.split()]
    return 2.5 + 1.85 * min(max([0, *lengths, *bold]), _LONGEST)


def widths(table: Section) -> list[float]:
    """Return each column's width in millimetres, with room for a wide font.

    Headings and remarks may wrap onto more lines, but numbers may not.
    """
    columns = zip(table.header, *table.rows, strict=True)
    return [_width(column, bool(at) and not column[0]) for at, column in enumerate(columns)]


def narrowed(section: Section) -> Iterator[Section]:
    """Yield a table without its empty columns, in several parts if it is too wide.

    Each part repeats the first column.
    """
    if not section.rows:
        yield section
        return
    filled = [at for at, cells in enumerate(zip(*section.rows, strict=True)) if at and any(cells)]
    whole = _part(section, [0, *filled])
    sizes, groups = widths(whole), [[0]]
    for at in range(1, len(sizes)):
        if sum(sizes[each] for each in (*groups[-1], at)) > PAGE_WIDTH and len(groups[-1]) > 1:
            groups.append([0])
        groups[-1].append(at)
    if len(groups) > 1 and not whole.header[-1] and len(groups[-1]) == 2:
        groups[-1].insert(1, groups[-2].pop())  # Keep a column of numbers beside the remarks.
    later = replace(whole, title="", lines=(), warnings=())
    for group in groups:
        part = _part(whole if group is groups[0] else later, group)
        yield part if group is groups[-1] else replace(part, caption="")


def _part(table: Section, columns: Sequence[int]) -> Section:
    header, *rows = ([row[at] for at in columns] for row in (table.header, *table.rows))
    return replace(table, header=header, rows=rows)
