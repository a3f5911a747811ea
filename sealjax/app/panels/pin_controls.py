"""The controls that pin, overlay, recall and remove scenarios."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from bokeh.models import CheckboxGroup

from sealjax.app.state.pins import LONGEST_NAME
from sealjax.app.state.scenario import FittedScenario
from sealjax.app.state.session import Pinned, Session
from sealjax.app.views import markup
from sealjax.app.views.plots import pin_colour
from sealjax.app.views.widgets import Submit, WidgetFactory, on_value


class PinControls:
    """The box that names a pin, the checkboxes that overlay pins, and their buttons."""

    def __init__(
        self, factory: WidgetFactory, session: Session, submit: Submit, redraw: Callable[[], None]
    ) -> None:
        self._pinned: Sequence[Pinned] = ()
        name = factory.box("pin-name", "Name this scenario", max_length=LONGEST_NAME)
        self._ticks = factory.make(CheckboxGroup, "overlaid", inline=True)
        self._chosen = factory.select("pinned")
        problem, other_problem = factory.html("problem-pin"), factory.html("problem-pinned")

        def pin() -> None:
            text = name.value
            submit(problem, lambda: session.pin(text), clear=[name])

        def with_chosen(action: Callable[[str], None]) -> None:
            text = self._chosen.value
            submit(other_problem, lambda: action(text))

        name.on_event("value_submit", lambda _: pin())
        on_value(self._ticks, lambda _: redraw(), "active")
        recall = factory.button("Put on screen", lambda: with_chosen(session.recall))
        remove = factory.button("Remove", lambda: with_chosen(session.unpin))
        self._actions = factory.column(
            "",
            factory.row("", factory.html(text=markup.tag("b", "Overlay")), self._ticks),
            factory.row("form", self._chosen, recall, remove),
        )
        self._actions.visible = False
        self.roots = {
            "pin": factory.column(
                "", factory.row("naming", name, factory.button("Pin", pin)), problem
            ),
            "pins": factory.column("", self._actions, other_problem),
        }

    def overlay(self) -> list[tuple[str, FittedScenario, str]]:
        """Return the name, scenario and colour of each pin that is ticked."""
        return [
            (each.pin.name, each.scenario, pin_colour(at))
            for at, each in enumerate(self._pinned)
            if each.scenario and at in self._ticks.active
        ]

    def show(self, pinned: Sequence[Pinned]) -> None:
        """List the pins. A new one is ticked, and the others stay as they were."""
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
