"""Bokeh widgets in the page's style.

Bokeh lays out a whole root again when any text in it changes, so the page has many small roots.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from importlib.resources import files
from typing import Any, Protocol

from bokeh.models import Button, Column, Div, InlineStyleSheet, Row, Select, TextInput


class Ask(Protocol):
    """Do `work` on the bench, then redraw. A refusal goes in `problem`, or `clear` are emptied."""

    def __call__(
        self, problem: Any, work: Callable[[], None], clear: Sequence[Any] = ()
    ) -> None: ...


@cache
def asset(name: str) -> str:
    return files("sealjax.app").joinpath(name).read_text(encoding="utf-8")


def on_value(widget: Any, callback: Callable[[Any], None], attribute: str = "value") -> None:
    widget.on_change(attribute, lambda attr, old, new: callback(new))


class Kit:
    """One for each browser, since a Bokeh model belongs to a single document.

    A widget's `name` becomes a CSS class too, by which the style sheet and tests find it.
    """

    def __init__(self) -> None:
        self._sheet = InlineStyleSheet(css=asset("widgets.css"))

    def make(self, kind: Any, name: str = "", **properties: Any) -> Any:
        classes = name.replace(".", "-").split()
        return kind(stylesheets=[self._sheet], css_classes=classes, margin=0, **properties)

    def html(self, name: str = "", text: str = "") -> Any:
        return self.make(Div, name, text=text, disable_math=True)

    def box(self, name: str, placeholder: str = "", **properties: Any) -> Any:
        return self.make(TextInput, name, placeholder=placeholder, **properties)

    def select(self, name: str, title: str = "") -> Any:
        return self.make(Select, name, title=title)

    def button(self, label: str, callback: Callable[[], None] | None = None) -> Any:
        button = self.make(Button, label=label)
        if callback:
            button.on_click(lambda _: callback())
        return button

    def row(self, name: str, *children: Any) -> Any:
        return self.make(Row, f"line {name}", children=list(children))

    def column(self, name: str, *children: Any) -> Any:
        return self.make(Column, f"stack {name}", children=list(children))
