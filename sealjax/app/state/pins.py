"""Pinned scenarios, in one file that every browser and every run of the workbench shares."""

from __future__ import annotations

import json
import os
import threading
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from sealjax.errors import InputError
from sealjax.io.files import as_path, write_atomically
from sealjax.io.parsing.text import read_bytes

PINS_FORMAT = 1
LONGEST_NAME = 60

_changing = threading.Lock()


def workbench_folder() -> Path:
    """Return the folder that holds the pins and the uploaded stocks."""
    from platformdirs import user_data_path

    chosen = os.environ.get("SEALJAX_WORKBENCH")
    usual = user_data_path("sealjax", appauthor=False) / "workbench"
    return as_path(chosen).resolve() if chosen else usual


@dataclass(frozen=True)
class Pin:
    """A stored scenario. If a refit misses its `objective`, the stock has changed since."""

    name: str
    stock: str
    model: str
    settings: dict[str, str]
    objective: float | None


def _pin(record: Any) -> Pin:
    pin = Pin(*(record[key] for key in Pin.__annotations__))
    texts = all(isinstance(text, str) for text in (pin.name, pin.stock, pin.model))
    if not (
        texts and isinstance(pin.settings, dict) and isinstance(pin.objective, float | int | None)
    ):
        raise TypeError
    return pin


@dataclass(frozen=True)
class PinFile:
    """The file of pins. It is read before each change, so no browser loses another's pins."""

    path: Path

    def read(self) -> list[Pin]:
        """Return all the pins, or refuse a file that is damaged or from a newer version."""
        if not self.path.exists():
            return []
        content = read_bytes(self.path)
        try:
            stored = json.loads(content)
            if not (newer := stored["format"] > PINS_FORMAT):
                return [_pin(record) for record in stored["pins"]]
        except (ValueError, TypeError, KeyError, RecursionError):
            newer = False
        if newer:
            raise InputError(f"{self.path} is from a newer sealjax. Update sealjax.")
        raise InputError(f"{self.path} is damaged. Mend it, or move it away to start afresh.")

    def add(self, pin: Pin) -> None:
        """Store a pin, unless its name is empty, too long or taken."""
        if not 0 < len(pin.name) <= LONGEST_NAME:
            raise InputError(f"Give the scenario a name, of up to {LONGEST_NAME} characters.")
        with _changing:
            pins = self.read()
            if any((old.stock, old.name) == (pin.stock, pin.name) for old in pins):
                raise InputError(f"'{pin.name}' is pinned already. Choose another name.")
            self._write([*pins, pin])

    def remove(self, stock: str, name: str) -> None:
        """Remove a stock's pin by its name."""
        with _changing:
            self._write([pin for pin in self.read() if (pin.stock, pin.name) != (stock, name)])

    def _write(self, pins: list[Pin]) -> None:
        stored = {"format": PINS_FORMAT, "pins": [asdict(pin) for pin in pins]}
        write_atomically(self.path, json.dumps(stored, indent=1))
