"""What one browser is working on. Nothing here knows of the page."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from string import ascii_lowercase
from typing import Any, NamedTuple

from sealjax import InputError
from sealjax.app.pins import Pin, PinFile
from sealjax.app.scenario import Scenario, Source, stored, typed
from sealjax.assessment.resolver import takes
from sealjax.models import model_named
from sealjax.settings import values
from sealjax.settings.changes import Settings
from sealjax.stock.settings import COVARIATE_FILE, form_of, in_turn, merged, read_setting


class Refusal(NamedTuple):
    text: str
    reason: str


@dataclass(frozen=True, eq=False)
class Pinned:
    """A pin fitted to the stock as it is now, or the reason why it cannot be."""

    pin: Pin
    scenario: Scenario | None
    remark: str = ""


class Session:
    """A method that raises InputError has changed nothing.

    Attributes are replaced and never altered, so that another thread may draw them.
    """

    def __init__(self, scenario: Scenario, pin_file: PinFile) -> None:
        self.scenario = scenario
        self.refused: Mapping[str, Refusal] = {}
        self.pinned: tuple[Pinned, ...] = ()
        self._pin_file = pin_file

    def choose_stock(self, place: str) -> None:
        self._show(Source.read(place).under(None, {}))
        self.pinned = ()

    def reread(self) -> None:
        now = self.scenario
        self._show(Source.read(now.source.place).under(now.model, now.changes))
        self.pinned = ()

    def choose_model(self, name: str) -> None:
        """The changes that the new model has settings for go with it, a prior's halves together."""
        model, now = model_named(name), self.scenario
        priors = {key.rpartition(".")[0] for key in now.changes if key.startswith("priors.")}
        halves = {k: v for k, v in now.fit.settings.items() if k.rpartition(".")[0] in priors}
        carried = {k: v for k, v in (halves | dict(now.changes)).items() if takes(model, k)}
        self._show(now.source.under(name, carried))

    def reset(self) -> None:
        self._show(self.scenario.source.under(self.scenario.model, {}))

    def enter(self, key: str, text: str) -> None:
        """A refused entry is kept, and tried again with the next, which may be its other half."""
        # A refused tick springs back, so unlike a box it does not wait to be mended.
        self.refused = {k: kept for k, kept in self.refused.items() if not k.endswith(".omit")}
        waiting = {k: refusal.text for k, refusal in self.refused.items() if k != key}
        reason = ""
        for entries in [waiting | {key: text}] * bool(waiting) + [{key: text}]:
            try:
                self.change(entries)
                return
            except InputError as error:
                reason = str(error)
        self.refused = {**self.refused, key: Refusal(text, reason)}

    def change(self, entries: Mapping[str, str]) -> None:
        """All of the entries or none. An empty one removes its setting."""
        now = self.scenario
        plain = now.source.plain_fit(now.model)
        usual = plain.settings if plain else None
        entered = _completed(entries, now.fit.settings)
        changes = in_turn(now.changes, entered)
        if usual is not None:
            changes = _without_idle(changes, entered, usual)
        changed = now.source.under(now.model, changes)
        _check_surveys_are_used(now, changed, entries)
        self.scenario = changed
        self.refused = {k: refusal for k, refusal in self.refused.items() if k not in entries}

    def set(self, text: str) -> None:
        """Any setting, written as for `--set`."""
        key, equals, value = text.partition("=")
        if equals:
            self.change({key.strip(): value})
        elif text.strip():
            raise InputError("Write KEY=VALUE, such as past_catch.1982.pups=5000.")

    def add_survey(self, year: str, pups: str, spread: str, kind: str) -> None:
        """`kind` says whether the spread is a "cv" or an "se"."""
        if not (year.strip() and pups.strip() and spread.strip()):
            raise InputError(f"Give the survey's year, pups and {kind.upper()}.")
        try:
            label = str(values.year(year))
        except ValueError as error:
            raise InputError(f"The year {error}.") from None
        taken = survey_labels(self.scenario)
        if any(other.startswith(label) for other in taken):
            free = (label + a + b for a in ("", *ascii_lowercase) for b in ascii_lowercase[1:])
            label = next(other for other in free if other not in taken)
        self.change({f"surveys.{label}.pups": pups, f"surveys.{label}.{kind}": spread})

    def places_with_pins(self) -> list[str]:
        return [pin.stock for pin in self._pin_file.read()]

    def read_pins(self) -> None:
        known = [pinned for pinned in self.pinned if pinned.scenario]
        self.pinned = tuple(
            next((pinned for pinned in known if pinned.pin == pin), None) or self._fitted(pin)
            for pin in self._pin_file.read()
            if pin.stock == self.scenario.source.place
        )

    def pin(self, name: str) -> None:
        now = self.scenario
        settings = {key: typed(value) for key, value in now.changes.items()}
        pin = Pin(name.strip(), now.source.place, now.model, settings, now.results["objective"])
        self._pin_file.add(pin)
        self.pinned = (*self.pinned, Pinned(pin, now))
        self.read_pins()

    def unpin(self, name: str) -> None:
        self._pin_file.remove(self.scenario.source.place, name)
        self.read_pins()

    def recall(self, name: str) -> None:
        pinned = next((pinned for pinned in self.pinned if pinned.pin.name == name), None)
        if pinned is None or pinned.scenario is None:
            raise InputError(pinned.remark if pinned else "Choose a pinned scenario.")
        self._show(pinned.scenario)

    def _show(self, scenario: Scenario) -> None:
        self.scenario, self.refused = scenario, {}

    def _fitted(self, pin: Pin) -> Pinned:
        try:
            settings = {key: stored(text) for key, text in pin.settings.items()}
            scenario = self.scenario.source.under(pin.model, settings)
        except InputError as error:
            return Pinned(pin, None, f"Cannot be fitted now. {error}")
        then, now = pin.objective, scenario.results["objective"]
        moved = None not in (then, now) and abs(now - then) > 1e-6 * (1 + abs(now))
        return Pinned(pin, scenario, "the fit has changed since it was pinned" * moved)


def survey_labels(scenario: Scenario) -> list[str]:
    """The stock's and the added ones, whether or not they are in the fit."""
    added = (form_of(key) for key in scenario.fit.settings)
    own = (survey.label for survey in scenario.source.stock.surveys)
    return sorted({*own, *(label for form, label in added if form == "surveys.SURVEY.pups")})


def _check_surveys_are_used(old: Scenario, new: Scenario, entries: Mapping[str, str]) -> None:
    """One that was just added or ticked must not be left out in silence."""
    wanted = set(survey_labels(new)) - set(survey_labels(old))
    wanted |= {
        form_of(k)[1] for k, text in entries.items() if k.endswith(".omit") and text == "false"
    }
    for label in wanted & set(survey_labels(new)) - new.results["surveys"].keys():
        year = label[:4]
        if new.fit.settings.get(f"surveys.{year}.omit"):
            raise InputError(f"All surveys of {year} are left out. Tick {year} first.")
        raise InputError(f"{year} is before the first year or after the assessment year.")


def _without_idle(changes: dict[str, Any], entered: Settings, usual: Settings) -> dict[str, Any]:
    """An entry that only puts the stock's own value back is no change, and is not shown as one."""
    for key, value in entered.items():
        without = {other: kept for other, kept in changes.items() if other != key}
        implied = {key: False} if key.endswith(".omit") and value is False else {}
        names_a_file = form_of(key)[0] == COVARIATE_FILE and value is not None
        if not names_a_file and implied | merged(usual, without) == merged(usual, changes):
            changes = without
    return changes


def _completed(entries: Mapping[str, str], in_force: Mapping[str, Any]) -> dict[str, Any]:
    """A prior goes whole, and a new one starts with an SD of half its mean."""
    read = {key: read_setting(key, text.strip() or None) for key, text in entries.items()}
    for key, value in list(read.items()):
        form, name = form_of(key)
        mean, sd = f"priors.{name}.mean", f"priors.{name}.sd"
        if form.startswith("priors.") and value is None:
            read |= {mean: None, sd: None}
        elif key == mean and value and sd not in in_force:
            read.setdefault(sd, float(f"{abs(value) / 2:.2g}"))
    return read
