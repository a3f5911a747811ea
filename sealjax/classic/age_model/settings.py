"""The settings of the model `jacobsen`. The defaults are the paper's constants."""

from __future__ import annotations

import re
from typing import Any

from sealjax.errors import InputError
from sealjax.settings import values
from sealjax.settings.changes import is_removal
from sealjax.settings.key_suggestions import key_suggestion
from sealjax.settings.parameter_keys import PARAMETER_KEYS
from sealjax.settings.values import Reader
from sealjax.stock.settings import KEYS

_part = values.between(0, 1, above=True)
_age = values.whole(2, 60)

# Each key has a reader and a default. None means that the default depends on the data.
CONSTANTS: dict[str, tuple[Reader, Any]] = {
    "pregnancy": (_part, 0.95),
    "birth_females": (_part, 0.5),
    "pup_mortality_ratio": (KEYS["pup_mortality_ratio"], 1.0),
    "catch_females": (values.share, 0.75),
    "immature_share": (values.share, 0.06),
    "shared.stock": (values.share, 0.5),
    "shared.females": (values.share, 0.5),
    "startup.production": (values.ratio_or_series, (0.8, 0.8, 0.8, 0.85, 0.9)),
    "startup.older": (values.between(0, 100, above=True), 1.0),
    "first_breeding_age": (_age, 4),
    "full_breeding_age": (_age, 7),
    "plus_age": (_age, 16),
    "likelihood_drop": (values.between(0, 100, above=True), 2.0),
    "production_year": (values.year, None),
    "first_year": (values.year, None),
    "assessment_year": (values.year, None),
    "horizon": (KEYS["horizon"], 15),
    "catch.pups": (values.count_or_series, 0.0),
    "catch.females": (values.count_or_series, 0.0),
    "catch_multiplier": (KEYS["catch_multiplier"], 1.0),
}
DEFAULTS = {key: default for key, (_, default) in CONSTANTS.items()}

_DATED_SHARE = re.compile(r"catch_females\.[0-9]{4}")


def read_constant(key: str, value: object) -> Any:
    """Check the `value` of a setting whose `key` is not about a parameter, and return it.

    The result is None if the value asks for the setting to be removed.
    """
    if is_removal(value) and any(f"{known}.".startswith(f"{key}.") for known in CONSTANTS):
        return None
    if key not in CONSTANTS and not _DATED_SHARE.fullmatch(key):
        forms = [*CONSTANTS, "catch_females.YEAR", *PARAMETER_KEYS]
        hint = key_suggestion(key, forms, ["P", "M"]) or " Its settings are in docs/jacobsen.md."
        raise InputError(f"The model jacobsen has no setting '{key}'.{hint}")
    reader = CONSTANTS[key][0] if key in CONSTANTS else values.share
    return None if is_removal(value) else values.checked(f"The setting {key}", value, reader)


def is_count(key: str) -> bool:
    """Tell whether the setting with this `key` is a number of seals."""
    return key in CONSTANTS and CONSTANTS[key][0] is values.count_or_series
