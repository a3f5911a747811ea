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
    """A title, then whichever it has of lines, warnings, a table and a caption."""

    title: str = ""
    lines: Sequence[str] = ()
    warnings: Sequence[str] = ()
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    caption: str = ""


def figure(value: float) -> str:
    """Whole seals with thousands marked, or four significant figures."""
    if not math.isfinite(value):
        return "-"
    if value == 0 or 1000 <= abs(value) < 1e13:
        return f"{value:,.0f}"
    return f"{value:#.{_FIGURES}g}".rstrip(".")


def seals(value: float) -> str:
    return f"{value:,.0f}" if abs(value) < 1e13 else figure(value)


def percent(chance: float) -> str:
    """Never 0% or 100%, which no model can promise."""
    return "<1%" if chance < 0.005 else ">99%" if chance > 0.995 else f"{chance:.0%}"


def span(lower: float, upper: float) -> str:
    known = math.isfinite(lower) and math.isfinite(upper) and lower != upper
    return f"{figure(lower)} to {figure(upper)}" if known else "-"


def printable(text: str) -> str:
    """Users' text without the control characters that a terminal would obey."""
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
    """The first column, and one of remarks with no heading, read from the left."""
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
    """A result that prints its own summary."""

    @abstractmethod
    def _sections(self) -> list[Section]: ...

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())
