"""Write a stock as the input files of the working group's ADMB program."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sealjax.assessment.case import StockCase
from sealjax.engine.parameters import Scalar
from sealjax.models.wgharp import SMALL_STOCK_THRESHOLD
from sealjax.settings import limits
from sealjax.settings.numerals import written
from sealjax.stock.rows import Floats
from sealjax.stock.scenario import Scenario
from sealjax.stock.timeline import DEFAULT_HORIZON

INPUTS = tuple(f"wgharp.{end}" for end in "cat est dat pri pin quo f pma fdt ogi ogp".split())  # noqa: SIM905

# ADMB needs a finite bound and a prior for each parameter. If one is lacking, it is made from these
# multiples of the start.
_FAR_BOUND = 1e3
_FLAT_PRIOR = 1e6

# Settings are listed by their first word. The files hold the first set as settings, and the second
# set is applied to the data.
_HELD = {
    *("start", "fix", "phase", "bounds", "priors", "projection_years", "projection_rates"),
    *("catch", "horizon", "small_stock_threshold"),
}
_APPLIED = {
    *("first_year", "assessment_year", "past_catch", "catch_multiplier", "surveys"),
    *("fecundity", "future_fecundity"),
}


def _lines(rows: Iterable[Sequence[float] | Floats], header: str = "") -> str:
    lines = ([header] if header else []) + [" ".join(map(written, row)) for row in rows]
    return "\n".join(lines) + "\n"


def _counted(rows: Sequence[Sequence[float]]) -> str:
    return _lines([[len(rows)], *rows])


def _upper(parameter: Scalar) -> float:
    far = _FAR_BOUND * max(parameter.start, 1e6)
    return parameter.upper if math.isfinite(parameter.upper) else far


def _prior(parameter: Scalar) -> tuple[float, float]:
    if parameter.prior:
        return parameter.prior.mean, parameter.prior.sd
    return parameter.start, _FLAT_PRIOR * max(parameter.start, 1)


def _reproduction(scenario: Scenario) -> tuple[Floats, Floats]:
    """Return the fecundity and a whole ogive for each year.

    Pregnancy rates are written as an ogive with a fecundity of 1.
    """
    time, ogives = scenario.timeline, scenario.stock.ogives
    assert ogives is not None and scenario.ogive is not None
    ages = np.arange(max(ogives.proportions.shape[1], 2))
    shares = scenario.ogive[:, np.minimum(ages, scenario.ogive.shape[1] - 1)]
    shares = np.broadcast_to(shares, (time.length, len(ages)))
    fecundity = np.ones(time.length) if scenario.fecundity is None else scenario.fecundity
    excess = np.maximum(fecundity, 1)
    years = len(time.years)
    return (fecundity / excess)[:years], np.minimum(shares * excess[:, None], 1)[:years]


def _observed(scenario: Scenario) -> dict[str, str]:
    """Return the files from which the group's scripts make wgharp.f and wgharp.pma.

    The result is empty if those scripts would not give the same rates as this scenario.
    """
    ogives, observed, settings = scenario.stock.ogives, scenario.stock.fecundity, scenario.settings
    if not (ogives and observed) or settings.get("projection_rates") != "group":
        return {}
    if settings.keys() & {"fecundity", "future_fecundity"} or ogives.proportions.shape[1] < 2:
        return {}
    periods = "\t".join(f"P{number + 1}" for number in range(len(ogives.proportions)))
    by_age = [[age, *shares] for age, shares in enumerate(ogives.proportions.T, 1)]
    return {
        "wgharp.fdt": _lines(
            np.transpose([observed.years, observed.values, observed.se]), "#Year F std"
        ),
        "wgharp.ogi": _lines(by_age, f"Age\t{periods}"),
        "wgharp.ogp": _lines(
            np.transpose([ogives.first_years, ogives.last_years]), "Pstart\tPstop"
        ),
    }


def admb_files(case: StockCase) -> dict[str, str]:
    """Return the text of each ADMB input file for `case`, keyed by file name.

    ADMB assumes that the projection in wgharp.quo reaches the year that is used for D.
    """
    scenario, parameters = case.scenario, case.parameters
    time = scenario.timeline
    past = scenario.past_catch[: time.now]
    catches = [(year, row[0], row[1:].sum()) for year, row in zip(time.years, past, strict=False)]
    surveys = [(s.year, s.pups, s.cv or s.sd / s.pups) for s in scenario.surveys]
    fecundity, shares = _reproduction(scenario)
    control = [(-1 if p.fixed else p.phase, p.lower, _upper(p)) for p in parameters]
    ahead = max(time.last_year - time.assessment_year, DEFAULT_HORIZON) + 1
    ahead = min(case.settings.get("projection_years", ahead), limits.MOST_PROJECTION_YEARS)
    return {
        "wgharp.cat": _counted(catches),
        "wgharp.est": _counted(surveys),
        "wgharp.f": _lines(fecundity[: time.now, None]),
        "wgharp.pma": _lines(shares[: time.now]),
        "wgharp.dat": _lines([[shares.shape[1]], *control]),
        "wgharp.pri": _lines(map(_prior, parameters)),
        "wgharp.pin": _lines([p.start] for p in parameters),
        "wgharp.quo": _lines([[ahead], scenario.future_catch[time.now]]),
        **_observed(scenario),
    }


def changes_to_results(case: StockCase) -> Iterator[str]:
    """Yield each thing in `case` that an ADMB folder cannot hold and that changes the results."""
    scenario, stock, time = case.scenario, case.scenario.stock, case.scenario.timeline
    if stock.model != "wgharp":
        yield f"the model {stock.model}. The folder is fitted with wgharp, whose results differ."
    if bare := [p.name for p in case.parameters if not p.prior]:
        yield (
            f"a parameter with no prior ({', '.join(bare)}). A very wide prior stands in, which "
            "adds a constant to the objective."
        )
    if time.horizon != DEFAULT_HORIZON:
        yield f"a horizon of {time.horizon} years. D will look {DEFAULT_HORIZON} years ahead."
    if case.settings.get("small_stock_threshold", SMALL_STOCK_THRESHOLD) != SMALL_STOCK_THRESHOLD:
        yield f"small_stock_threshold. It will be {SMALL_STOCK_THRESHOLD:,.0f}."
    if np.ptp(scenario.future_catch[time.now : len(time.years)], axis=0).any():
        yield f"a future catch that changes by year. That of {time.assessment_year} goes on."
    fecundity, shares = _reproduction(scenario)
    if np.ptp((fecundity[:, None] * shares)[time.now - 1 :], axis=0).max() > 1e-12:
        surveyed = any(survey.year == time.assessment_year for survey in scenario.surveys)
        yield (
            "fecundity or maturity of their own for the projection. It will repeat those of "
            f"{time.assessment_year - 1}, which changes D"
            + (
                f" and, through the survey of {time.assessment_year}, the estimates."
                if surveyed
                else "."
            )
        )


def other_losses(case: StockCase) -> Iterator[str]:
    """Yield each thing in `case` that an ADMB folder cannot hold but that a fit does not need."""
    scenario, stock = case.scenario, case.scenario.stock
    if stock.catches.by_age:
        yield "catch at age. It is summed to pups and 1+."
    if any(survey.guess for survey in scenario.surveys):
        yield "the guesses for unsurveyed areas. They stay in the estimates and their CVs."
    if stock.ogives and stock.ogives.pregnancy:
        yield "pregnancy rates and their sample sizes. The rates become the ogive."
    if stock.fecundity and stock.fecundity.se.any():
        yield "the SEs of fecundity, for the bootstrap. sealjax will read wgharp.f, which has none."
    if stock.removals:
        yield "removals by source. They are summed as reported, without those struck and lost."
    tables = {
        "pregnancy samples by year": stock.pregnancy_samples,
        "age samples": stock.age_samples,
        "herd shares": stock.herd_shares,
        "starting ages": stock.starting_ages is not None,
    }
    if lost := [name for name, table in tables.items() if table]:
        yield f"these tables, which are dropped: {', '.join(lost)}."
    if applied := [key for key in case.settings if key.partition(".")[0] in _APPLIED]:
        yield f"these settings as such, so they are applied to the data: {', '.join(applied)}."
    own = (
        re.sub(r"^(covariates\.\w+)\..*", r"\1", key)
        for model, keys in stock.model_settings.items()
        if model != case.model.name
        for key in keys
    )
    unheld = (key for key in case.settings if key.partition(".")[0] not in _HELD | _APPLIED)
    if dropped := list(dict.fromkeys([*unheld, *case.resolver.unused, *own])):
        yield f"these settings, which are dropped: {', '.join(dropped)}."
    if unbounded := [p for p in case.parameters if not math.isfinite(p.upper)]:
        bounds = ", ".join(f"{p.name} gets {_upper(p):g}" for p in unbounded)
        yield f"a parameter with no upper bound. {bounds}."
    if stock.source:
        yield "the stock's name and source."
