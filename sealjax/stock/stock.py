"""A stock: its tables, and the settings that it comes with."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType

from sealjax.settings.changes import Settings
from sealjax.stock.catches import Catches
from sealjax.stock.reproduction import Fecundity, Ogives
from sealjax.stock.surveys import Survey


@dataclass(frozen=True, eq=False, repr=False)
class Stock:
    """Make one with `sealjax.load`.

    `settings` hold under every model, and `model_settings` under the one named. `origins` has
    the file and line of each setting, and `notes` what the reader ignored or assumed.
    """

    name: str
    model: str
    catches: Catches
    surveys: tuple[Survey, ...]
    ogives: Ogives | None = None
    fecundity: Fecundity | None = None
    settings: Settings = field(default_factory=dict)
    model_settings: Mapping[str, Settings] = field(default_factory=dict)
    source: str = ""
    notes: tuple[str, ...] = ()
    origins: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        by_model = {name: MappingProxyType(dict(own)) for name, own in self.model_settings.items()}
        object.__setattr__(self, "model_settings", MappingProxyType(by_model))
        object.__setattr__(self, "settings", MappingProxyType(dict(self.settings)))

    def __reduce__(self) -> tuple[type[Stock], tuple[object, ...]]:
        """Read-only views cannot be copied or sent to another process, so plain ones go."""
        by_model = {name: dict(own) for name, own in self.model_settings.items()}
        plain = {**vars(self), "settings": dict(self.settings), "model_settings": by_model}
        return Stock, tuple(plain.values())

    def __repr__(self) -> str:
        return (
            f"<Stock {self.name!r}: catches {self.catches.first_year}-{self.catches.last_year}, "
            f"{len(self.surveys)} surveys, model {self.model}>"
        )
