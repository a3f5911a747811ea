"""A stock: its tables, and the settings that it comes with."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType

from sealjax.settings.changes import Settings
from sealjax.stock.ages import AgeSample
from sealjax.stock.catches import Catches
from sealjax.stock.herds import HerdShares
from sealjax.stock.pregnancy_samples import PregnancySamples
from sealjax.stock.removals import Removals
from sealjax.stock.reproduction import Fecundity, Ogives
from sealjax.stock.rows import Floats
from sealjax.stock.surveys import Survey


@dataclass(frozen=True, eq=False, repr=False)
class Stock:
    """The data and settings of one seal stock.

    Make a stock with `sealjax.load`. It cannot be changed afterwards. To try other data or
    assumptions, pass settings to `sealjax.fit`.

    Parameters
    ----------
    name : str
        The stock's name.
    model : str
        The name of the model that is fitted unless another is asked for.
    catches : Catches
        The catch history.
    surveys : tuple of Survey
        The estimates of pup production, in order of year.
    ogives : Ogives, optional
        The maturity or the pregnancy rates by age.
    fecundity : Fecundity, optional
        The observed fecundity by year.
    settings : dict, optional
        The settings that apply under every model, by dotted key.
    model_settings : dict, optional
        For each model's name, the settings that apply only under that model.
    source : str, optional
        A description of where the data come from.
    notes : tuple of str, optional
        What was ignored or assumed when the stock was read.
    origins : dict, optional
        The file and line of each setting, by key.
    pregnancy_samples : PregnancySamples, optional
        The females that were examined for pregnancy, by year and age.
    age_samples : tuple of AgeSample, optional
        Samples of the stock's ages, each with its year.
    removals : Removals, optional
        The catches by source, with the share that each source strikes and loses.
    herd_shares : HerdShares, optional
        The shares of the pups that are born in each herd.
    starting_ages : ndarray, optional
        The share of the 1+ seals at each age in the first year, from age 1 to a plus group.
    unread : tuple of str, optional
        The problems in any tables that were left out because the stock's own model has no use for
        them. A model that uses such tables refuses the stock.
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
    pregnancy_samples: PregnancySamples | None = None
    age_samples: tuple[AgeSample, ...] = ()
    removals: Removals | None = None
    herd_shares: HerdShares | None = None
    starting_ages: Floats | None = None
    unread: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        by_model = {name: MappingProxyType(dict(own)) for name, own in self.model_settings.items()}
        object.__setattr__(self, "model_settings", MappingProxyType(by_model))
        object.__setattr__(self, "settings", MappingProxyType(dict(self.settings)))

    def __reduce__(self) -> tuple[type[Stock], tuple[object, ...]]:
        """Pickle the settings as plain dictionaries, since read-only views cannot be pickled."""
        by_model = {name: dict(own) for name, own in self.model_settings.items()}
        plain = {**vars(self), "settings": dict(self.settings), "model_settings": by_model}
        return Stock, tuple(plain.values())

    def __repr__(self) -> str:
        return (
            f"<Stock {self.name!r}: catches {self.catches.first_year}-{self.catches.last_year}, "
            f"{len(self.surveys)} surveys, model {self.model}>"
        )
