"""Bokeh widgets in the page's style.

Bokeh lays out a whole root again when any text in it changes, so the page has many small roots.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from importlib.resources import files
from typing import Any, Protocol

from bokeh.models import Button, Column, Div, InlineStyleSheet, Row, Select, TextInput


class Submit(Protocol):
    """A function that runs `work` on the session in its thread, and then redraws the page."""

    def __call__(self, problem: Any, work: Callable[[], None], clear: Sequence[Any] = ()) -> None:
        """Show an error in the widget `problem`, or on success empty the boxes in `clear`."""


@cache
def asset(name: str) -> str:
    """Return the text of one of the page's HTML, CSS or JavaScript files."""
    return files("sealjax.app").joinpath("assets", name).read_text(encoding="utf-8")


def on_value(widget: Any, callback: Callable[[Any], None], attribute: str = "value") -> None:
    """Call a function with the new value whenever a widget's attribute changes."""
    widget.on_change(attribute, lambda attr, old, new: callback(new))


class WidgetFactory:
    """Makes one browser's widgets. A Bokeh model can belong to only one document.

    A widget's `name` becomes a CSS class too, by which the style sheet and tests find it.
    """

    def __init__(self) -> None:
        self._sheet = InlineStyleSheet(css=asset("widgets.css"))

    def make(self, kind: Any, name: str = "", **properties: Any) -> Any:
        """Return a Bokeh model of any class, with the page's style sheet."""
        classes = name.replace(".", "-").split()
        return kind(stylesheets=[self._sheet], css_classes=classes, margin=0, **properties)

    def html(self, name: str = "", text: str = "") -> Any:
        """Return a block of HTML."""
        return self.make(Div, name, text=text, disable_math=True)

    def box(self, name: str, placeholder: str = "", **properties: Any) -> Any:
        """Return a box for typed text."""
        return self.make(TextInput, name, placeholder=placeholder, **properties)

    def select(self, name: str, title: str = "") -> Any:
        """Return a drop-down list."""
        return self.make(Select, name, title=title)

    def button(self, label: str, callback: Callable[[], None] | None = None) -> Any:
        """Return a button that calls `callback` when it is pressed."""
        button = self.make(Button, label=label)
        if callback:
            button.on_click(lambda _: callback())
        return button

    def row(self, name: str, *children: Any) -> Any:
        """Return widgets side by side."""
        return self.make(Row, f"line {name}", children=list(children))

    def column(self, name: str, *children: Any) -> Any:
        """Return widgets one above another."""
        return self.make(Column, f"stack {name}", children=list(children))
