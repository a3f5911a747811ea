"""Turn covariates, which are stored as settings by label and year, into a model's inputs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from sealjax.errors import InputError
from sealjax.settings.changes import Settings
from sealjax.stock.rows import Floats, Years


def covariate_labels(settings: Settings) -> list[str]:
    """Return the sorted labels of the covariates that the `settings` mention."""
    return sorted({key.split(".")[1] for key in settings if key.startswith("covariates.")})


def _acting(settings: Settings, label: str) -> dict[int, float]:
    """Return a covariate's values, keyed by the year in which each acts after its lag."""
    prefix = f"covariates.{label}."
    lag = settings.get(f"{prefix}lag", 0)
    own = {key.removeprefix(prefix): v for key, v in settings.items() if key.startswith(prefix)}
    return {int(year) + lag: value for year, value in own.items() if year.isdigit()}


def as_given(settings: Settings, label: str, years: Years) -> Floats:
    """Return the value of the covariate `label` in the `settings` that acts in each of the `years`.

    It is 0 in a year that has no value.
    """
    acting = _acting(settings, label)
    if not any(acting.get(year) for year in years.tolist()):
        raise InputError(
            f"The covariate {label} is 0 or missing in every year from {years[0]} on. Name its "
            f"file, as in covariates.{label}=table.csv, or remove it with covariates.{label}=none."
        )
    return np.array([acting.get(year, 0.0) for year in years.tolist()])


def standardised(settings: Settings, label: str, years: Years) -> Floats:
    """Standardise a covariate by the mean and sample SD of all its values.

    Parameters
    ----------
    settings : dict
        The settings in force.
    label : str
        The covariate's label.
    years : ndarray
        The years for which values are wanted.

    Returns
    -------
    ndarray
        The standardised value that acts in each year. It is 0 in a year that has no value.
    """
    acting = _acting(settings, label)
    if len(set(acting.values())) < 2:
        raise InputError(
            f"The covariate {label} needs at least two different values. Name its file, as in "
            f"covariates.{label}=table.csv, or set covariates.{label}.YEAR."
        )
    values = np.array(list(acting.values()))
    mean, sd = values.mean(), values.std(ddof=1)
    return np.array([(acting.get(year, mean) - mean) / sd for year in years.tolist()])


def in_spans(years: Iterable[int]) -> str:
    """Return the ascending `years` as text in which runs are joined, such as '1990-1993, 2006'."""
    runs = (
        [year for _, year in run] for _, run in groupby(enumerate(years), lambda p: p[1] - p[0])
    )
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def covariate_notes(settings: Settings, years: range) -> Iterator[str]:
    """Yield a note for each covariate in the `settings` that lacks a value in some of `years`."""
    for label in covariate_labels(settings):
        acting = _acting(settings, label)
        if gaps := [year for year in years if year not in acting]:
            yield f"The covariate {label} has no value for {in_spans(gaps)}, and counts as 0 there."
