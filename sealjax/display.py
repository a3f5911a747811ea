"""Show a result's summary as text in a terminal and as HTML in a notebook."""

from __future__ import annotations

import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

_WIDTH = 100
_FIGURES = 4


@dataclass(frozen=True)
class Section:
    """One part of a summary. Its fields are shown in this order, and empty ones are left out.

    Parameters
    ----------
    title : str, optional
        The heading of the section.
    lines : sequence of str, optional
        Paragraphs of text.
    warnings : sequence of str, optional
        Warnings, each of which is shown after the label "Warning:".
    header : sequence of str, optional
        The column headings of the table.
    rows : sequence of sequence of str, optional
        The cells of the table, row by row.
    caption : str, optional
        The text below the table.
    """

    title: str = ""
    lines: Sequence[str] = ()
    warnings: Sequence[str] = ()
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    caption: str = ""


def figure(value: float) -> str:
    """Format a number for a summary.

    Parameters
    ----------
    value : float
        The number.

    Returns
    -------
    str
        A whole number with commas between thousands if the value is 1,000 or more, and otherwise
        four significant figures. A value that is not finite gives "-".
    """
    if not math.isfinite(value):
        return "-"
    if value == 0 or 1000 <= abs(value) < 1e13:
        return f"{value:,.0f}"
    return f"{value:#.{_FIGURES}g}".rstrip(".")


def seals(value: float) -> str:
    """Format `value` as a whole number of seals, with commas between thousands."""
    return f"{value:,.0f}" if abs(value) < 1e13 else figure(value)


def percent(chance: float) -> str:
    """Format the probability `chance` as a percentage.

    The result is never 0% or 100%, because no model can promise those.
    """
    return "<1%" if chance < 0.005 else ">99%" if chance >= 0.995 else f"{chance:.0%}"


def span(lower: float, upper: float) -> str:
    """Format an interval as "`lower` to `upper`", or as "-" if it is unknown or has no width."""
    known = math.isfinite(lower) and math.isfinite(upper) and lower != upper
    return f"{figure(lower)} to {figure(upper)}" if known else "-"


def printable(text: str) -> str:
    """Return `text` with a space in place of each control character that a terminal would obey."""
    return "".join(c if c.isprintable() or c in "\n\xa0" else " " for c in text)


def _wrapped(text: str, label: str = "") -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_on_hyphens=False,
    )


def _aligned(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """Return the lines of a table, with its columns aligned.

    The first column and any column with no heading are aligned left. The others are aligned right.
    """
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]

    def line(cells: Sequence[str]) -> str:
        padded = (
            cell.rjust(width) if at and heading else cell.ljust(width)
            for at, (cell, width, heading) in enumerate(zip(cells, widths, header, strict=True))
        )
        return "  ".join(padded).rstrip()

    rule = ["-" * width if heading else "" for width, heading in zip(widths, header, strict=True)]
    return [line(header), line(rule), *map(line, rows)]


def as_text(sections: Sequence[Section]) -> str:
    """Return the `sections` of a summary as plain text for a terminal."""
    blocks = []
    for section in sections:
        lines = [section.title] if section.title else []
        lines += map(_wrapped, section.lines)
        lines += (_wrapped(warning, "Warning: ") for warning in section.warnings)
        lines += _aligned(section.header, section.rows) if section.rows else []
        lines += map(_wrapped, section.caption.splitlines())
        blocks += ["\n".join(lines)] if lines else []
    return printable("\n\n".join(blocks))


def as_html(sections: Sequence[Section]) -> str:
    """Return the `sections` of a summary as HTML for a notebook, with all their text escaped."""

    def tagged(tag: str, texts: Sequence[str], lead: str = "") -> str:
        return "".join(f"<{tag}>{lead}{escape(text)}</{tag}>" for text in texts if text)

    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    parts = []
    for section in sections:
        parts += [tagged("h4", [section.title]), tagged("p", section.lines)]
        parts += [tagged("p", section.warnings, '<b style="color:#d55e00">Warning:</b> ')]
        if section.rows:
            body = "".join(row("td", cells) for cells in section.rows)
            parts += [f"<table><thead>{row('th', section.header)}</thead>{body}</table>"]
        parts += [tagged("p", section.caption.splitlines())]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


class Displayed(ABC):
    """The base class of a result that shows its own summary in a terminal or a notebook."""

    @abstractmethod
    def _sections(self) -> list[Section]: ...

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())
