"""The settings of the model `jacobsen`. The defaults are the paper's constants."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from sealjax.errors import InputError
from sealjax.stock import values
from sealjax.stock.key_suggestions import key_suggestion
from sealjax.stock.settings import KEYS, Settings, flattened, form_of, merged, reader_of
from sealjax.stock.values import Reader

_part = values.between(0, 1, above=True)
_age = values.whole(2, 60)

# Each key's reader and default. A default of None depends on the data.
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
_OF_PARAMETERS = [form for form in KEYS if "NAME" in form and not form.startswith("phase")]


def _reader(key: str) -> Reader:
    if key in CONSTANTS:
        return CONSTANTS[key][0]
    if _DATED_SHARE.fullmatch(key):
        return values.share
    if form_of(key)[0] in _OF_PARAMETERS:
        return reader_of(key, counts=["P"])
    hint = key_suggestion(key, [*CONSTANTS, "catch_females.YEAR", *_OF_PARAMETERS], ["P", "M"])
    hint = hint or " Its settings are listed in docs/jacobsen.md."
    raise InputError(f"The model jacobsen has no setting '{key}'.{hint}")


def changed(base: Settings, settings: Settings | None) -> dict[str, Any]:
    """The caller's `settings`, checked, over `base`. None removes a setting or a prior."""
    if settings is not None and not isinstance(settings, Mapping):
        raise InputError("Settings must be a dictionary, such as {'fix.M': 0.12}.")
    changes: dict[str, Any] = {}
    for key, value in flattened(settings or {}).items():
        removal = str(value).strip().lower() == "none"
        reader = _reader(f"{key}.mean" if removal and re.fullmatch(r"priors\.\w+", key) else key)
        changes[key] = None if removal else values.checked(f"The setting {key}", value, reader)
    return merged(base, changes)
