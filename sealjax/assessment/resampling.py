"""Draw the data of bootstrap replicates.

Random numbers come in pages of replicates, each page and each kind of data from a stream of its
own. So a replicate's draws depend on the seed and its number alone: not on how many there are,
how they are split among threads, or what else is resampled.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sealjax.assessment.case import Case
from sealjax.assessment.solution import Solution
from sealjax.engine.lanes import Batch
from sealjax.engine.parameters import Floats
from sealjax.errors import InputError
from sealjax.stock.scenario import fecundity_by_year
from sealjax.stock.settings import read_setting

_PAGE = 512
_SCALE = "fitted survey scale"


@dataclass(frozen=True)
class Source:
    """One kind of resampled data. `draw` gives a row a replicate, in the named `columns`."""

    kind: str
    description: str
    columns: list[str]
    draw: Callable[[range], Floats]
    key: str
    as_input: Callable[[Floats], Floats]


def paged(
    seed: int, stream: int, page: Callable[[Generator, int], Floats]
) -> Callable[[range], Floats]:
    def draw(rows: range) -> Floats:
        numbers = range(rows.start // _PAGE, (rows.stop - 1) // _PAGE + 1)
        pages = [page(np.random.default_rng([stream, number, seed]), _PAGE) for number in numbers]
        return np.concatenate(pages)[rows.start % _PAGE :][: len(rows)]

    return draw


def _survey_source(case: Case, description: str, draw: Callable[[range], Floats]) -> Source:
    labels = [survey.label for survey in case.scenario.surveys]
    spare = len(case.inputs["surveys"]) - len(labels)
    return Source(
        "surveys",
        description,
        labels,
        draw,
        "surveys",
        lambda rows: np.pad(rows, ((0, 0), (0, spare))),
    )


def given_surveys(case: Case, draws: Floats) -> Source:
    return _survey_source(
        case, "pup surveys (your draws)", lambda rows: draws[rows.start : rows.stop]
    )


def _surveys(case: Case, seed: int, distribution: str) -> Source:
    surveys = case.scenario.surveys
    low, high = np.transpose([survey.guess or (0.0, 0.0) for survey in surveys])
    counted = case.inputs["surveys"][: len(surveys)] - (low + high) / 2
    sd = np.sqrt([survey.sd**2 - survey.guess_variance for survey in surveys])
    scaled = ""
    if _SCALE in case.inputs:
        sd, scaled = sd * case.inputs[_SCALE], "; scaled ones about the model"

    def page(random: Generator, count: int) -> Floats:
        noise = random.standard_normal((count, len(surveys)))
        guessed = random.uniform(low, high, noise.shape) if high.any() else 0.0
        if distribution == "lognormal":  # With the survey's own mean and SD.
            variance = np.log1p((sd / counted) ** 2)
            return np.asarray(counted * np.exp(np.sqrt(variance) * noise - variance / 2) + guessed)
        return np.asarray(counted + sd * noise + guessed)

    unsurveyed = ", and uniform for unsurveyed areas" if high.any() else ""
    return _survey_source(
        case, f"pup surveys ({distribution}{unsurveyed}{scaled})", paged(seed, 0, page)
    )


def to_draw_from(solution: Solution) -> Case:
    """Scaled surveys are drawn about the model, with their scaled SEs.

    Drawn about the observations they would have their scatter twice, and inflate the scale.
    """
    case, values = solution.case, solution.report.values
    if "survey_scale" not in values:
        return case
    modelled = values["pups"][case.inputs["survey_index"]]
    centres = np.where(case.inputs["scaled_surveys"], modelled, case.inputs["surveys"])
    scale = values["survey_scale"][: len(case.scenario.surveys)]
    return case.with_inputs({"surveys": centres, _SCALE: scale})


def process_shocks(solution: Solution, seed: int) -> Callable[[range], Floats]:
    effects = len(solution.optimum.point) - len(solution.case.parameters)
    return paged(seed, 3, lambda random, count: random.standard_normal((count, effects)))


def _observed_fecundity(case: Case, seed: int) -> Source | None:
    """For a model that fits the estimates as normal data."""
    assert case.model.observations is not None
    data = list(case.model.observations(case.inputs))
    if not data:
        return None
    _, places, values, errors = map(np.array, zip(*data, strict=True))

    def by_year(rows: Floats) -> Floats:
        result = np.zeros((len(rows), len(case.inputs["observed_fecundity"])))
        result[:, places] = rows
        return result

    years = [f"fecundity[{year}]" for year in case.scenario.timeline.years[places]]
    draw = paged(seed, 1, lambda random, count: random.normal(values, errors, (count, len(data))))
    return Source("reproduction", "fecundity (normal)", years, draw, "observed_fecundity", by_year)


def _reproduction(case: Case, seed: int) -> Source | None:
    scenario = case.scenario
    ogives, observed = scenario.stock.ogives, scenario.stock.fecundity
    if ogives is not None and ogives.sample_sizes is not None:
        rates, sizes = ogives.proportions[0], ogives.sample_sizes.astype(int)

        def pregnant(random: Generator, count: int) -> Floats:
            share = random.binomial(sizes, rates, (count, len(rates))) / np.maximum(sizes, 1)
            return np.asarray(np.where(sizes > 0, share, rates))

        ages = [f"pregnancy[{age}]" for age in range(1, len(rates) + 1)]
        kept = np.minimum(np.arange(case.inputs["ogive"].shape[1]), len(rates) - 1)
        draw = paged(seed, 1, pregnant)
        return Source(
            "reproduction",
            "pregnancy rates (binomial)",
            ages,
            draw,
            "ogive",
            lambda rows: rows[:, None, kept],
        )

    if "observed_fecundity" in case.inputs:
        return _observed_fecundity(case, seed)
    in_use = "fecundity" in case.inputs and "fecundity" not in scenario.settings
    if observed is None or not in_use or not observed.se.any():
        return None

    def fecund(random: Generator, count: int) -> Floats:
        return np.clip(random.normal(observed.values, observed.se, (count, len(observed.se))), 0, 1)

    def by_year(rows: Floats) -> Floats:
        return fecundity_by_year(observed.years, rows.T, scenario.settings, scenario.timeline).T

    years = [f"fecundity[{year}]" for year in observed.years]
    description = "fecundity (normal, kept within 0 to 1)"
    return Source("reproduction", description, years, paged(seed, 1, fecund), "fecundity", by_year)


def _priors(case: Case, seed: int) -> Source | None:
    drawn = [at for at, p in enumerate(case.parameters) if p.prior and not p.fixed]
    if not drawn:
        return None
    means, weights = case.inputs["prior_mean"], case.inputs["prior_weight"]

    def page(random: Generator, count: int) -> Floats:
        noise = random.standard_normal((count, len(means)))[:, drawn]
        return np.asarray(means[drawn] + noise / weights[drawn])

    def all_means(rows: Floats) -> Floats:
        result = np.tile(means, (len(rows), 1))
        result[:, drawn] = rows
        return result

    keys = [f"priors.{case.model.names[at]}.mean" for at in drawn]
    return Source(
        "priors", "prior means (normal)", keys, paged(seed, 2, page), "prior_mean", all_means
    )


_NOTHING_TO_DRAW = {
    "reproduction": "the fit uses no fecundity with SEs and no pregnancy rates with sample sizes",
    "priors": "no estimated parameter has a prior",
}


def sources(
    case: Case, resample: str | Sequence[str], seed: int, distribution: str | None
) -> tuple[list[Source], list[str]]:
    """The sources of the kinds to resample, and a sentence for each kind that has none."""
    kinds = read_setting("bootstrap.resample", resample) or ("surveys",)
    usual = case.settings.get("bootstrap.distribution", "normal")
    shape = read_setting("bootstrap.distribution", distribution) or usual
    makers: dict[str, Callable[[], Source | None]] = {
        "surveys": lambda: _surveys(case, seed, shape),
        "reproduction": lambda: _reproduction(case, seed),
        "priors": lambda: _priors(case, seed),
    }
    made = {kind: makers[kind]() for kind in kinds}
    absent = [f"Could not resample {k}: {_NOTHING_TO_DRAW[k]}." for k in kinds if not made[k]]
    return [source for source in made.values() if source], absent


def samples_of(drawn: list[Source]) -> list[Floats]:
    """First draws, which tell one way of resampling from another."""
    return [source.draw(range(_PAGE)) for source in drawn]


def batch_from(case: Case, drawn: list[Source], draws: list[Floats]) -> Batch:
    return Batch(case.inputs, {s.key: s.as_input(own) for s, own in zip(drawn, draws, strict=True)})


def batch_of(case: Case, drawn: list[Source], rows: range) -> Batch:
    return batch_from(case, drawn, [source.draw(rows) for source in drawn])


def checked_draws(case: Case, surveys: object) -> Floats:
    """The caller's own survey draws. A DataFrame's columns are matched by label if they can be."""
    labels = [survey.label for survey in case.scenario.surveys]
    shape = f"a row for each replicate and a column for each survey ({', '.join(labels)})"
    columns = [str(column) for column in getattr(surveys, "columns", ())]
    try:
        draws = np.array(surveys, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"surveys must be a table of numbers, with {shape}.") from None
    if draws.ndim != 2 or draws.shape[1] != len(labels) or not len(draws):
        raise InputError(f"surveys must have {shape}, but its shape is {draws.shape}.")
    if sorted(columns) == sorted(labels):
        draws = draws[:, [columns.index(label) for label in labels]]
    for row, column in np.argwhere(~np.isfinite(draws))[:1]:
        raise InputError(f"surveys, row {row}: the draw for {labels[column]} is not a number.")
    return draws
