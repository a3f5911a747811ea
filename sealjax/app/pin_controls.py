"""The controls that pin, overlay, recall and remove scenarios."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from bokeh.models import CheckboxGroup

from sealjax.app import markup
from sealjax.app.pins import LONGEST_NAME
from sealjax.app.plots import pin_colour
from sealjax.app.scenario import Scenario
from sealjax.app.session import Pinned, Session
from sealjax.app.widgets import Ask, Kit, on_value


class PinControls:
    def __init__(self, kit: Kit, bench: Session, ask: Ask, redraw: Callable[[], None]) -> None:
        self._pinned: Sequence[Pinned] = ()
        name = kit.box("pin-name", "Name this scenario", max_length=LONGEST_NAME)
        self._ticks = kit.make(CheckboxGroup, "overlaid", inline=True)
        self._chosen = kit.select("pinned")
        problem, other_problem = kit.html("problem-pin"), kit.html("problem-pinned")

        def pin() -> None:
            text = name.value
            ask(problem, lambda: bench.pin(text), clear=[name])

        def with_chosen(action: Callable[[str], None]) -> None:
            text = self._chosen.value
            ask(other_problem, lambda: action(text))

        name.on_event("value_submit", lambda _: pin())
        on_value(self._ticks, lambda _: redraw(), "active")
        recall = kit.button("Put on screen", lambda: with_chosen(bench.recall))
        remove = kit.button("Remove", lambda: with_chosen(bench.unpin))
        self._actions = kit.column(
            "",
            kit.row("", kit.html(text=markup.tag("b", "Overlay")), self._ticks),
            kit.row("form", self._chosen, recall, remove),
        )
        self._actions.visible = False
        self.roots = {
            "pin": kit.column("", kit.row("naming", name, kit.button("Pin", pin)), problem),
            "pins": kit.column("", self._actions, other_problem),
        }

    def overlay(self) -> list[tuple[str, Scenario, str]]:
        """The name, scenario and colour of each that is ticked."""
        return [
            (each.pin.name, each.scenario, pin_colour(at))
            for at, each in enumerate(self._pinned)
            if each.scenario and at in self._ticks.active
        ]

    def show(self, pinned: Sequence[Pinned]) -> None:
        if pinned == self._pinned:
            return
        ticked = self._ticks.active
        hidden = {name for at, name in enumerate(self._ticks.labels) if at not in ticked}
        names = [each.pin.name for each in pinned]
        self._pinned, self._actions.visible = pinned, bool(pinned)
        shown = [at for at, name in enumerate(names) if name not in hidden]
        self._ticks.update(labels=names, active=shown)
        chosen = self._chosen.value if self._chosen.value in names else "".join(names[-1:])
        self._chosen.update(options=names, value=chosen)
