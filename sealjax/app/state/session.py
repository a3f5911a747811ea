"""What one browser is working on. Nothing here depends on the page."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from string import ascii_lowercase
from typing import Any, NamedTuple

from sealjax import Fit, InputError
from sealjax.app.state.optional_data import OptionalData
from sealjax.app.state.pins import Pin, PinFile
from sealjax.app.state.sampling import Sampling
from sealjax.app.state.scenario import FittedScenario, LoadedStock, read_changes, stored
from sealjax.assessment.fit import case_of
from sealjax.assessment.resolver import takes
from sealjax.models import model_named
from sealjax.report.commands import typed
from sealjax.settings import values
from sealjax.settings.changes import Settings
from sealjax.settings.parameter_keys import parameter_key
from sealjax.stock.settings import COVARIATE_FILE, form_of, in_turn, merged


class Refusal(NamedTuple):
    """The text that a user entered, and the reason why it was refused."""

    text: str
    reason: str


@dataclass(frozen=True, eq=False)
class Pinned:
    """A pin fitted to the stock as it is now, or the reason why it cannot be."""

    pin: Pin
    scenario: FittedScenario | None
    remark: str = ""


class Session:
    """One browser's scenario, refused entries and pins.

    A method that raises InputError has changed nothing. Attributes are replaced and never altered
    in place, so that another thread can draw them safely.
    """

    def __init__(self, scenario: FittedScenario, pin_file: PinFile) -> None:
        self.scenario = scenario
        self.refused: Mapping[str, Refusal] = {}
        self.pinned: tuple[Pinned, ...] = ()
        self.sampling = Sampling()
        self._pin_file = pin_file

    @property
    def shown(self) -> FittedScenario:
        """The present scenario, with its posterior if that is known."""
        return self.sampling.best_of(self.scenario)

    @property
    def shown_pins(self) -> tuple[Pinned, ...]:
        """The pins, each with its posterior if that is known."""
        best = (each.scenario and self.sampling.best_of(each.scenario) for each in self.pinned)
        return tuple(
            each if own is each.scenario else replace(each, scenario=own)
            for each, own in zip(self.pinned, best, strict=True)
        )

    def choose_stock(self, place: str) -> None:
        """Read another stock, and fit it with no changes."""
        self._show(LoadedStock.read(place).under(None, {}))
        self.pinned = ()

    def reread(self) -> None:
        """Read the stock's files again, and fit them with the present changes."""
        now = self.scenario
        self._show(LoadedStock.read(now.source.place).under(now.model, now.changes))
        self.pinned = ()

    def choose_model(self, name: str) -> None:
        """Change the model, and keep the changes that the new one has settings for.

        If the mean or the SD of a prior was changed, both are kept.
        """
        model, now = model_named(name), self.scenario
        priors = {key.rpartition(".")[0] for key in now.changes if key.startswith("priors.")}
        whole_priors = {k: v for k, v in now.fit.settings.items() if k.rpartition(".")[0] in priors}
        carried = {k: v for k, v in (whole_priors | dict(now.changes)).items() if takes(model, k)}
        self._show(now.source.under(name, carried))

    def reset(self) -> None:
        """Undo all the changes."""
        self._show(self.scenario.source.under(self.scenario.model, {}))

    def enter(self, key: str, text: str) -> None:
        """Change one setting, or record why that was refused.

        A refused entry is tried again with the next one, because some are valid only in pairs.
        """
        # A refused checkbox is reset on the page, so it is not tried again as a refused text is.
        self.refused = {k: kept for k, kept in self.refused.items() if not k.endswith(".omit")}
        waiting = {k: refusal.text for k, refusal in self.refused.items() if k != key}
        reason = ""
        for entries in [waiting | {key: text}, {key: text}] if waiting else [{key: text}]:
            try:
                self.change(entries)
                return
            except InputError as error:
                reason = str(error)
        self.refused = {**self.refused, key: Refusal(text, reason)}

    def change(self, entries: Mapping[str, str]) -> None:
        """Make all of the changes, or none. An empty entry removes its setting."""
        now = self.scenario
        base = now.source.base_fit(now.model)
        usual = base.settings if base else None
        entered = _completed(entries, now.fit)
        changes = in_turn(now.changes, entered)
        if usual is not None:
            changes = _without_unchanged(changes, entered, usual)
        changed = now.source.under(now.model, changes)
        _check_surveys_are_used(now, changed, entries)
        self.scenario = changed
        self.refused = {k: refusal for k, refusal in self.refused.items() if k not in entries}

    def use(self, data: OptionalData, used: bool) -> None:
        """Fit with or without a whole kind of `data`."""
        now = self.scenario
        changes = data.changed(now.changes, case_of(now.fit).resolver.defaults, used)
        self.scenario = now.source.under(now.model, changes)

    def set(self, text: str) -> None:
        """Change any setting, written as KEY=VALUE as for `--set`."""
        key, equals, value = text.partition("=")
        if equals:
            self.change({key.strip(): value})
        elif text.strip():
            raise InputError("Write KEY=VALUE, such as past_catch.1982.pups=5000.")

    def add_survey(self, year: str, pups: str, spread: str, kind: str) -> None:
        """Add a survey from typed text. `kind` says whether the spread is a "cv" or an "se"."""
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
        """Return the name or path of each pin's stock."""
        return [pin.stock for pin in self._pin_file.read()]

    def read_pins(self) -> None:
        """Read this stock's pins, and fit those that have not been fitted yet."""
        known = [pinned for pinned in self.pinned if pinned.scenario]
        self.pinned = tuple(
            next((pinned for pinned in known if pinned.pin == pin), None) or self._fitted(pin)
            for pin in self._pin_file.read()
            if pin.stock == self.scenario.source.place
        )

    def pin(self, name: str) -> None:
        """Store the present scenario under a name."""
        now = self.scenario
        settings = {key: typed(value) for key, value in now.changes.items()}
        pin = Pin(name.strip(), now.source.place, now.model, settings, now.results["objective"])
        self._pin_file.add(pin)
        self.pinned = (*self.pinned, Pinned(pin, now))
        self.read_pins()

    def unpin(self, name: str) -> None:
        """Remove a pin."""
        self._pin_file.remove(self.scenario.source.place, name)
        self.read_pins()

    def recall(self, name: str) -> None:
        """Make a pinned scenario the present one."""
        pinned = next((pinned for pinned in self.pinned if pinned.pin.name == name), None)
        if pinned is None or pinned.scenario is None:
            raise InputError(pinned.remark if pinned else "Choose a pinned scenario.")
        self._show(pinned.scenario)

    def _show(self, scenario: FittedScenario) -> None:
        self.scenario, self.refused = scenario, {}

    def _fitted(self, pin: Pin) -> Pinned:
        try:
            settings = {key: stored(text) for key, text in pin.settings.items()}
            scenario = self.scenario.source.under(pin.model, settings)
        except InputError as error:
            return Pinned(pin, None, f"Cannot be fitted now. {error}")
        then, now = pin.objective, scenario.results["objective"]
        moved = None not in (then, now) and abs(now - then) > 1e-6 * (1 + abs(now))
        return Pinned(pin, scenario, "the fit has changed since it was pinned" if moved else "")


def survey_labels(scenario: FittedScenario) -> list[str]:
    """Return the labels of the stock's surveys and the added ones, even if they are not fitted."""
    added = (form_of(key) for key in scenario.fit.settings)
    own = (survey.label for survey in scenario.source.stock.surveys)
    return sorted({*own, *(label for form, label in added if form == "surveys.SURVEY.pups")})


def _check_surveys_are_used(
    old: FittedScenario, new: FittedScenario, entries: Mapping[str, str]
) -> None:
    """Refuse a survey that was just added or ticked, if the fit would leave it out."""
    wanted = set(survey_labels(new)) - set(survey_labels(old))
    wanted |= {
        form_of(k)[1] for k, text in entries.items() if k.endswith(".omit") and text == "false"
    }
    for label in wanted & set(survey_labels(new)) - new.results["surveys"].keys():
        year = label[:4]
        if new.fit.settings.get(f"surveys.{year}.omit"):
            raise InputError(f"All surveys of {year} are left out. Tick {year} first.")
        raise InputError(f"{year} is before the first year or after the assessment year.")


def _without_unchanged(
    changes: dict[str, Any], entered: Settings, usual: Settings
) -> dict[str, Any]:
    """Return the changes without any entry that only puts the stock's own value back."""
    for key, value in entered.items():
        without = {other: kept for other, kept in changes.items() if other != key}
        implied = {key: False} if key.endswith(".omit") and value is False else {}
        names_a_file = form_of(key)[0] == COVARIATE_FILE and value is not None
        if not names_a_file and implied | merged(usual, without) == merged(usual, changes):
            changes = without
    return changes


def _completed(entries: Mapping[str, str], fit: Fit) -> dict[str, Any]:
    """Read the entries, and complete their priors.

    Removing a prior's mean or SD removes both. A new prior gets an SD of half its mean.
    """
    given = {key: text.strip() or None for key, text in entries.items()}
    read = read_changes(case_of(fit).resolver, given)
    for key, value in list(read.items()):
        form, name = parameter_key(key)
        mean, sd = f"priors.{name}.mean", f"priors.{name}.sd"
        if form.startswith("priors.") and value is None:
            read |= {mean: None, sd: None}
        elif key == mean and value and sd not in fit.settings:
            read.setdefault(sd, float(f"{abs(value) / 2:.2g}"))
    return read
