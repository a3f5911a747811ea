"""The keys of a stock's settings and the values that they accept.

Settings from files, from the command line and from Python are all checked here.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import lru_cache
from typing import Any

from sealjax.errors import InputError
from sealjax.settings import changes as merging
from sealjax.settings import limits, values
from sealjax.settings.changes import Settings, as_typed, is_removal, without_group
from sealjax.settings.key_suggestions import key_suggestion
from sealjax.settings.parameter_keys import (
    DECLARED_PRIOR,
    PARAMETER_KEYS,
    parameter_key,
    parameter_reader,
)
from sealjax.settings.values import Reader

RESAMPLED = ("surveys", "reproduction", "priors")

COVARIATE_FILE = "covariates.LABEL"

# The settings whose keys begin with these change the advice, but neither a fit nor a posterior.
ONLY_FUTURE = ("advice.", "catch.", "environment.", "other_removals.")

# These parameters are taken to be numbers of seals when the model is not known.
COUNT_PARAMETERS = ("K",)

# Some settings name a file. For each such form, this holds the function that reads the file into
# settings. The package `io` fills it in.
FILE_READERS: dict[str, Callable[[str, str], Settings]] = {}

_years_ahead = values.whole(1, limits.MOST_PROJECTION_YEARS)
_multiplier = values.between(0, 1000)
_age = values.whole(1, limits.MOST_AGES)

# A word in capitals stands for a parameter's name, a year, or a survey's or covariate's label.
KEYS: dict[str, Reader] = {
    **{form: reader for form, reader in PARAMETER_KEYS.items() if form != DECLARED_PRIOR},
    "first_year": values.year,
    "assessment_year": values.year,
    "horizon": _years_ahead,
    "projection_years": values.whole(0, limits.MOST_PROJECTION_YEARS),
    "catch.pups": values.count_or_series,
    "catch.one_plus": values.count_or_series,
    "catch.pups.YEAR": values.count,
    "catch.one_plus.YEAR": values.count,
    "past_catch.YEAR.pups": values.count,
    "past_catch.YEAR.one_plus": values.count,
    "catch_multiplier": _multiplier,
    "catch_multiplier.pups": _multiplier,
    "catch_multiplier.one_plus": _multiplier,
    "surveys.SURVEY.pups": values.positive_count,
    "surveys.SURVEY.cv": values.positive,
    "surveys.SURVEY.se": values.positive_count,
    "surveys.SURVEY.omit": values.yes_or_no,
    "fecundity": values.positive,
    "future_fecundity": values.not_negative,
    "projection_rates": values.one_of("mean", "group", "last"),
    "ice_survival.YEAR": values.share,
    "pup_mortality_ratio": values.between(0, 100),
    "small_stock_threshold": values.count,
    "process.start_year": values.year,
    "scaled_surveys": values.survey_spans,
    COVARIATE_FILE: values.file_name,
    "covariates.LABEL.YEAR": values.between(-1e100, 1e100),
    "covariates.LABEL.lag": values.whole(0, 50),
    "ages.oldest": values.whole(2, limits.MOST_AGES),
    "ages.first_breeding": _age,
    "ages.adult": _age,
    "ages.prime": _age,
    "ages.first_sampled": _age,
    "ages.starting_survival": values.between(0, 0.999, above=True),
    "birth_survival": values.between(0, 1, above=True),
    "removal_cv": values.between(0.001, 1),
    "size_unit": values.positive_count,
    "cauchy_scale.LABEL": values.positive,
    "gamma_shape.LABEL": values.between(1, 1e6),
    "gamma_rate.LABEL": values.positive,
    "pregnancy_samples.omit": values.yes_or_no,
    "pregnancy_samples.YEAR.omit": values.yes_or_no,
    "age_samples.omit": values.yes_or_no,
    "age_samples.YEAR.omit": values.yes_or_no,
    "ice_area.LABEL": values.label,
    "environment.from": values.year,
    "environment.to": values.year,
    "quota_source": values.label,
    "other_removals.LABEL.total": values.count,
    "other_removals.LABEL.pup_share": values.share,
    "advice.pup_share": values.share,
    "advice.quantile": values.between(0, 0.5, above=True),
    "advice.chance": values.between(0.5, 0.999),
    "advice.reference": values.one_of("nmax", "carrying-capacity"),
    "advice.uncertainty": values.one_of("delta", "simulation"),
    "advice.futures": values.whole(100, 100_000),
    "advice.seed": values.whole(0, 2**53),
    "advice.recent_years": values.whole(1, limits.MOST_YEARS),
    "advice.recovery_factor": values.between(0, 1, above=True),
    "advice.rmax": values.between(0, 1, above=True),
    "advice.pbr_cv": values.word_or(values.between(0, limits.LARGEST_CV), "delta", "summed"),
    "bootstrap.resample": values.some_of(*RESAMPLED),
    "bootstrap.distribution": values.one_of("normal", "lognormal"),
}

_BLANKS = {"NAME": r"([A-Za-z]\w*)", "YEAR": r"([0-9]{4})", "SURVEY": r"([0-9]{4}[a-z]{0,3})"}
_BLANKS["LABEL"] = r"[^\W\d_]\w*"
_PATTERNS = {
    form: re.compile(r"\.".join(_BLANKS.get(part, part) for part in form.split(".")))
    for form in KEYS
}


@lru_cache(maxsize=4096)
def form_of(key: str) -> tuple[str, str]:
    """Find the entry of `KEYS` that a key matches.

    Parameters
    ----------
    key : str
        The setting's dotted key.

    Returns
    -------
    tuple of str
        The form, and the name, year or survey in the key, such as ``("catch.pups.YEAR", "2030")``.
        The second is empty if the key has none of those. Both are empty if the key does not exist.
    """
    for form, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(key):
            return form, match[1] if pattern.groups else ""
    return "", ""


def entries(settings: Settings, form: str) -> Iterator[tuple[str, Any]]:
    """Find the settings that have one form.

    Parameters
    ----------
    settings : dict
        The settings in force.
    form : str
        An entry of `KEYS`, such as ``"catch.pups.YEAR"``.

    Yields
    ------
    tuple
        The text in the placeholder and the value, for each such setting.
    """
    for key, value in settings.items():
        found, blank = form_of(key)
        if found == form:
            yield blank, value


def reader_of(key: str, counts: Collection[str] = COUNT_PARAMETERS) -> Reader:
    """Choose the function that reads a setting's value.

    Parameters
    ----------
    key : str
        The setting's dotted key, which must exist.
    counts : sequence of str, optional
        The names of the parameters that are numbers of seals.

    Returns
    -------
    callable
        The reader.
    """
    form, name = form_of(key)
    return parameter_reader(form, name in counts) if form in PARAMETER_KEYS else KEYS[form]


def is_count(key: str, counts: Collection[str] = COUNT_PARAMETERS) -> bool:
    """Check whether a setting is a number of seals, for which 5.000 could mean five thousand.

    Parameters
    ----------
    key : str
        The setting's dotted key.
    counts : sequence of str, optional
        The names of the parameters that are numbers of seals.

    Returns
    -------
    bool
        Whether the key exists and its value is a number of seals.
    """
    reader = reader_of(key, counts) if form_of(key)[0] else None
    return isinstance(reader, values.Counted) or reader is values.count_or_series


def _unknown(key: str, parameters: Iterable[str]) -> InputError:
    names = list(parameters)
    if name := next((n for n in names if key in (n, n.lower(), n.upper())), None):
        name = key if key in names else name
        return InputError(
            f"To set {name}, use fix.{name}, start.{name}, or priors.{name}.mean with "
            f"priors.{name}.sd."
        )
    hint = key_suggestion(key, list(KEYS), names) or " The settings are listed in docs/settings.md."
    return InputError(f"There is no setting '{key}'.{hint}")


def is_group(key: str) -> bool:
    """Return whether `key` is the start of other keys, which "none" then removes together."""
    ends = (".mean", ".lower", ".omit", ".pups", ".total", ".K", ".K.sd")
    groups = ("ice_survival", "covariates", "ages", "environment", "other_removals")
    return key in groups or any(form_of(key + end)[0] for end in ends)


def is_for_own_model(key: str) -> bool:
    """Return whether `key` is about the arrays, data or declared priors of a user's own model.

    Only that model can check such a setting, so a file passes it on as it was given.
    """
    form, name = parameter_key(key)
    about_data = re.fullmatch(r"(data|omit)\.[^0-9].*", key)
    return form == DECLARED_PRIOR or "[" in name or bool(about_data)


def read_setting(
    key: str,
    value: object,
    parameters: Iterable[str] = ("K", "M", "M0"),
    counts: Collection[str] = COUNT_PARAMETERS,
) -> Any:
    """Check one setting, and convert its value to the standard form.

    Parameters
    ----------
    key : str
        The setting's dotted key.
    value : object
        The value as the user gave it. None or "none" removes a setting or a group of settings.
    parameters : iterable of str, optional
        The names of the model's parameters, which are used to suggest a key in an error message.
    counts : sequence of str, optional
        The names of the parameters that are numbers of seals.

    Returns
    -------
    object
        The converted value, or None for a removal.

    Raises
    ------
    InputError
        If the key does not exist or the value is not valid.
    """
    if is_for_own_model(key):
        return None if is_removal(value) else tuple(value) if isinstance(value, list) else value
    form, _ = form_of(key)
    if is_removal(value) and (form or is_group(key)):
        return None
    if not form:
        raise _unknown(key, parameters)
    return values.checked(f"The setting {key}", value, reader_of(key, counts))


def read_settings(
    settings: Settings | None, parameters: Iterable[str], counts: Collection[str] = COUNT_PARAMETERS
) -> dict[str, Any]:
    """Check and convert some settings, and read any files that they name.

    Parameters
    ----------
    settings : dict or None
        The settings as the user gave them, which may be nested.
    parameters : iterable of str
        The names of the model's parameters, which are used to suggest a key in an error message.
    counts : sequence of str, optional
        The names of the parameters that are numbers of seals.

    Returns
    -------
    dict
        The converted values by dotted key, including the yearly values from covariates' files.
    """
    read = {key: read_setting(key, v, parameters, counts) for key, v in as_typed(settings).items()}
    for key, value in tuple(read.items()):
        if isinstance(value, str) and (reader := FILE_READERS.get(form_of(key)[0])):
            read = {key: value, **reader(key, value), **read}
    return read


def merged(base: Settings, changes: Settings) -> dict[str, Any]:
    """Apply changes to a stock's settings.

    Unlike `sealjax.settings.changes.merged`, this also drops the settings that a change replaces.

    Parameters
    ----------
    base : dict
        The settings before the changes.
    changes : dict
        The changes. A value of None removes a key or a group of keys.

    Returns
    -------
    dict
        The settings that are then in force.
    """
    # A covariate's file has already been read into yearly values. Those are kept, and its name is
    # not.
    kept = {k: v for k, v in changes.items() if v is None or form_of(k)[0] != COVARIATE_FILE}
    return merging.merged(_not_replaced(base, changes), kept)


def in_turn(first: Settings, second: Settings) -> dict[str, Any]:
    """Combine two sets of changes to a stock's settings into one.

    Parameters
    ----------
    first : dict
        The changes that are applied first.
    second : dict
        The changes that are applied afterwards.

    Returns
    -------
    dict
        Changes that have the same effect as applying both in that order.
    """
    return merging.in_turn(_not_replaced(first, second), second)


def _not_replaced(base: Settings, changes: Settings) -> Settings:
    """Return `base` without the settings that the `changes` replace.

    A future catch replaces the catches that were set for single years. A survey's CV replaces its
    SE, and the reverse. A covariate's file replaces its yearly values.
    """
    for key in changes:
        form, label = form_of(key)
        if changes[key] is None:
            continue
        if form in ("catch.pups", "catch.one_plus"):
            base = without_group(base, key)
        elif form in ("surveys.SURVEY.cv", "surveys.SURVEY.se"):
            base = without_group(without_group(base, f"surveys.{label}.cv"), f"surveys.{label}.se")
        elif form == COVARIATE_FILE:
            base = {old: value for old, value in base.items() if not _is_year_of(old, key)}
    return base


def _is_year_of(key: str, covariate: str) -> bool:
    return key[:-5] == covariate and key[-4:].isdigit()
