"""Which settings get a control, worked out from the model and the stock."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sealjax.app.state.scenario import FittedScenario
from sealjax.assessment.advice.catch_rules import policy_of
from sealjax.assessment.case import StockCase
from sealjax.assessment.fit import case_of
from sealjax.assessment.resolver import takes
from sealjax.engine.parameters import Scalar
from sealjax.models.integrated.environment import environment_period
from sealjax.models.integrated.model import IntegratedModel
from sealjax.models.integrated.parameters import prior_numbers
from sealjax.models.integrated.removals import other_removals, quota_source
from sealjax.report.commands import typed
from sealjax.stock.covariates import covariate_labels
from sealjax.stock.settings import KEYS, form_of
from sealjax.stock.timeline import DEFAULT_HORIZON

GROUPS = ("catch", "biology", "process", "environment", "removals", "priors", "fixed", "more")
CATCH, BIOLOGY, PROCESS, ENVIRONMENT, REMOVALS, PRIORS, FIXED, MORE = GROUPS

_LABELS = {
    "first_year": "First year",
    "assessment_year": "Assessment year",
    "projection_years": "Years to project",
    "projection_rates": "Rates in projections",
    "catch_multiplier": "Past catch multiplier",
    "catch_multiplier.pups": "The same, pups only",
    "catch_multiplier.one_plus": "The same, 1+ only",
    "advice.quantile": "N70 risk",
    "advice.chance": "Every-year chance",
    "advice.reference": "Levels are shares of",
    "advice.uncertainty": "Advice by",
    "advice.futures": "Simulated futures",
    "advice.recent_years": "Years of current catch",
    "advice.recovery_factor": "PBR recovery factor",
    "advice.rmax": "PBR Rmax",
    "advice.pbr_cv": "PBR CV",
    "removal_cv": "CV of reported removals",
    "fix.sigmaF": "Pregnancy",
    "fix.sigmaS": "Pup mortality",
    "fix.sigmaH": "Removals",
}


class Range(NamedTuple):
    """A slider's range and step. It stays at `resting` while its setting has no value."""

    low: float
    high: float
    step: float
    resting: float


@dataclass(frozen=True)
class Field:
    """One setting's control. `unset` is shown in its box while the box is empty."""

    key: str
    label: str
    group: str
    unset: str
    range: Range | None = None

    @property
    def suggested_values(self) -> str:
        """Values to sweep over: around the usual value, or the slider's range if that is 0."""
        if self.range is None:
            return ""
        low, high, _, usual = self.range
        if self.key == "horizon":
            return "5:25:5"
        if self.group == ENVIRONMENT:
            years = range(int(usual), int(low) - 1, -5)[:3]
            return ",".join(map(str, years[::-1]))
        if usual > 0:
            low, high = (float(f"{share * usual:.2g}") for share in (0.6, 1.4))
        ends = max(low, self.range.low), min(high, self.range.high)
        first, last = (typed(float(f"{end:.10g}")) for end in ends)
        return f"{first}:{last}:9"


def round_up(value: float) -> float:
    """Round up to 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= value)


def _range(low: float, high: float, resting: float, *, above: bool = False) -> Range:
    step = round_up((high - low) / 250)
    low = (math.floor(low / step) + 1 if above else math.ceil(low / step)) * step
    return Range(low, high, step, min(max(resting, low), high))


def _declared_prior_fields(case: StockCase, name: str) -> Iterator[Field]:
    """Yield the numbers of a parameter's Cauchy or gamma prior, if it has one in force."""
    if isinstance(case.model, IntegratedModel) and case.prior_in_words(name) != "none":
        for word, (usual,) in prior_numbers((name,), {}).items():
            if usual:
                kind = word.partition("_")[2]
                span = _range(
                    float(kind == "shape"), round_up(4 * usual), usual, above=kind != "shape"
                )
                yield Field(f"{word}.{name}", f"{name} {kind}", PRIORS, f"{usual:g}", span)


def _parameter_fields(
    case: StockCase, parameter: Scalar, estimate: float | None
) -> Iterator[Field]:
    name, prior = parameter.name, parameter.prior
    centre = estimate if estimate is not None and abs(estimate) < 1e100 else parameter.start
    size = max(abs(centre), abs(prior.mean) if prior else 0)
    reach = round_up(2 * size) if size > 1e-6 else 1.0
    low, high = max(parameter.lower, -reach), min(parameter.upper, reach)
    values = _range(low, high, centre, above=low == 0) if low < high else None
    spread = _range(0, round_up(2 * prior.sd if prior else reach / 2), size / 2, above=True)
    yield from (declared := list(_declared_prior_fields(case, name)))
    if not declared:
        yield Field(f"priors.{name}.mean", f"{name} mean", PRIORS, "none", values)
        yield Field(f"priors.{name}.sd", f"{name} SD", PRIORS, "none", spread)
    if held := case.model.held_in_fit.get(name):
        span = Range(0.05, 2.5, 0.05, held)
        yield Field(f"fix.{name}", _LABELS[f"fix.{name}"], PROCESS, f"{held:g}", span)
    else:
        yield Field(f"fix.{name}", name, FIXED, "free", values)


def _catch_fields(scenario: FittedScenario) -> Iterator[Field]:
    has_others = bool(other_removals(case_of(scenario.fit).scenario))
    for series, label, share in (("pups", "Pups", 0.5), ("one_plus", "1+ seals", 0.08)):
        name = f"Quota, {label.split()[0].lower()}" if has_others else label
        now = scenario.today(series)["estimate"] or 0
        most = round_up(min(max(share * now, 500), 1e11))
        yield Field(f"catch.{series}", name, CATCH, "0", _range(0, most, 0))
    share = float(policy_of([{}]).pup_share[0])
    yield Field("advice.pup_share", "Pup share", CATCH, f"{share:g}", Range(0, 1, 0.01, share))
    years = Range(1, 50, 1, DEFAULT_HORIZON)
    yield Field("horizon", "Horizon", CATCH, str(DEFAULT_HORIZON), years)


def _fecundity_fields(case: StockCase) -> Iterator[Field]:
    scenario, ogives = case.scenario, case.scenario.stock.ogives
    scaling = ogives is not None and ogives.pregnancy
    highest = math.floor(100 / ogives.proportions.max()) / 100 if ogives and scaling else 1.0
    now = 1.0 if scenario.fecundity is None else float(scenario.fecundity[scenario.timeline.now])
    rates = Range(0.05, min(highest, 2.0), 0.01, now)
    yield Field("fecundity", "All years", BIOLOGY, "1 × data" if scaling else "data", rates)  # noqa: RUF001
    yield Field("future_fecundity", "Future only", BIOLOGY, "as above", rates)


def _environment_fields(case: StockCase) -> Iterator[Field]:
    time = case.scenario.timeline
    if takes(case.model, "environment.from") and covariate_labels(case.resolver.defaults):
        period = environment_period(case.scenario)
        for end, year in (("from", period[0]), ("to", period[-1])):
            key, years = (
                f"environment.{end}",
                Range(time.first_year, time.assessment_year - 1, 1, year),
            )
            unset = "default" if key in case.settings else str(year)
            yield Field(key, end.capitalize(), ENVIRONMENT, unset, years)


def _removal_fields(case: StockCase) -> Iterator[Field]:
    """Yield the yearly total and the share of pups of each source outside the quota."""
    table, numbers = case.scenario.stock.removals, other_removals(case.scenario)
    for source in dict.fromkeys([*(table.sources if table else ()), *numbers]):
        if source != quota_source(case.scenario):
            pups, one_plus = numbers.get(source, (0.0, 0.0))
            key, total = f"other_removals.{source}", float(pups + one_plus)
            totals = _range(0, round_up(max(3 * total, 500)), total)
            yield Field(f"{key}.total", source, REMOVALS, "recent", totals)
            shares = Range(0, 1, 0.01, float(pups) / (total or 1))
            yield Field(f"{key}.pup_share", "Pup share", REMOVALS, "recent", shares)


def _idle_keys(case: StockCase) -> set[str]:
    """Return the general settings that get no box, as this stock and model have no use for them."""
    stock, model = case.scenario.stock, case.model
    is_idle = {
        # Whole kinds of data have checkboxes, and the environment has sliders if it has any data.
        **dict.fromkeys(("pregnancy_samples.omit", "age_samples.omit"), True),
        **dict.fromkeys(("environment.from", "environment.to"), True),
        "ages.starting_survival": stock.starting_ages is not None,
        "ages.first_sampled": not stock.age_samples,
        "quota_source": stock.removals is None,
        "advice.uncertainty": model.joint_mode,
        "advice.reference": not (model.joint_mode or model.recursion),
    }
    return {key for key, idle in is_idle.items() if idle}


def _is_dated(form: str) -> bool:
    """Tell whether a setting is for one year. A covariate's years are too many to get boxes."""
    return "YEAR" in form and "LABEL" not in form


def fields_of(scenario: FittedScenario) -> list[Field]:
    """Return a field for each general setting of the model, and each dated one that is in use."""
    case = case_of(scenario.fit)
    fields = [*_catch_fields(scenario), *_fecundity_fields(case)]
    fields += [*_environment_fields(case), *_removal_fields(case)]
    for parameter in case.parameters:
        fields += _parameter_fields(
            case, parameter, scenario.results["parameters"][parameter.name]["estimate"]
        )
    placed = {field.key for field in fields} | _idle_keys(case)
    plain = [key for key in KEYS if key.islower()]
    dated = [key for key in case.settings if _is_dated(form_of(key)[0])]
    for key in (*plain, *dated):
        if key not in placed:
            label = _LABELS.get(key) or key.replace("_", " ").replace(".", " ").capitalize()
            fields.append(Field(key, label, MORE, "default"))
    return [field for field in fields if takes(case.model, field.key)]
