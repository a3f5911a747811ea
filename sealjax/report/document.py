"""The contents of a report, in order. The web page and the Word file both show these."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import count

from sealjax.assessment.advice.basis import DELTA
from sealjax.assessment.assessment import Assessment
from sealjax.assessment.fit import Fit
from sealjax.display import Section, figure, seals, span
from sealjax.inference.analyses.draws_summary import bootstrap_section
from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.analyses.predictive import CHECKS, predictive_section
from sealjax.io.results.quick_look import QUICK_LOOK, is_quick_look
from sealjax.models import MODELS
from sealjax.report import methods, opening, repeating
from sealjax.report.columns import narrowed
from sealjax.report.diagnostics import (
    Diagnostics,
    fits_more_than_surveys,
    own_terms,
    residual_summary,
    row_noun,
)
from sealjax.report.folder import INPUTS
from sealjax.report.plots import advice as advice_plots
from sealjax.report.plots import deaths as death_plots
from sealjax.report.plots import diagnostics as diagnostic_plots
from sealjax.report.plots import draws as draw_plots
from sealjax.report.plots import fits as fit_plots
from sealjax.report.plots import posterior as posterior_plots
from sealjax.report.plots import refits as refit_plots
from sealjax.report.plots import samples as sample_plots
from sealjax.report.plots import stock as stock_plots
from sealjax.report.plots import terms as term_plots
from sealjax.report.plots.canvas import Plot, images
from sealjax.report.posterior_tables import parameters_table, stock_table
from sealjax.report.warnings import predictive_doubts
from sealjax.version import __version__

_MOST_RESIDUALS = 150
_PARAMETERS = {
    "K": "the size of the stock at the start",
    "M": "the yearly natural mortality of seals aged one and older (1+)",
    "M0": "that of pups",
    "F": "the usual fecundity of mature females",
    "rho": "how much of a change in fecundity lasts into the next year",
    "sigma": "the SD of its yearly changes, on the logit scale",
}


@dataclass(frozen=True)
class Picture:
    """A figure, with its file in each format."""

    name: str
    caption: str
    files: dict[str, bytes]


@dataclass(frozen=True)
class Listing:
    """Text to be copied as it is: a command, or a file if it has a name."""

    text: str
    name: str = ""


Block = Section | Picture | Listing


@dataclass(frozen=True)
class Document:
    """A whole report: its opening, its chapters, and the text of its input files."""

    title: str
    byline: str
    alerts: list[str]
    summary: dict[str, str]
    chapters: dict[str, list[Block]]
    inputs: dict[str, str] = field(default_factory=dict)

    @property
    def pictures(self) -> list[Picture]:
        """All the figures, in order."""
        blocks = (block for chapter in self.chapters.values() for block in chapter)
        return [block for block in blocks if isinstance(block, Picture)]


def _picture(name: str, plot: Plot, caption: str) -> Picture:
    return Picture(name, caption, images(plot, ("png", "svg")))


def _tables_of(fit: Fit) -> dict[str, list[Section]]:
    """Return the tables that a fit prints, by the chapter that each goes in."""
    found: dict[str, list[Section]] = {"Parameter": [], "Stock": [], "Survey": []}
    for section in fit._sections():
        if section.rows:
            marked = f"These numbers are a {QUICK_LOOK}. {section.caption}".strip()
            own = replace(section, caption=marked) if is_quick_look(fit) else section
            found.get(section.header[0], found["Parameter"]).append(own)
    return found


def _parameters(assessment: Assessment, tables: list[Section]) -> Iterator[Block]:
    if assessment.posterior:
        yield parameters_table(assessment.posterior)
    if not _is_set_aside(assessment):
        yield from _fitted_parameters(assessment.fit, tables)


def _is_set_aside(assessment: Assessment) -> bool:
    """Tell whether the fit is a quick look that its posterior has taken the place of."""
    return assessment.posterior is not None and is_quick_look(assessment.fit)


def _fitted_parameters(fit: Fit, tables: list[Section]) -> Iterator[Block]:
    yield Section(lines=fit._sections()[0].lines)
    estimates, meanings = fit.parameters["estimate"], dict(_PARAMETERS)
    if math.isclose(estimates.get("K", 0), fit.trajectory["one_plus"].iloc[0], rel_tol=1e-9):
        meanings["K"] = f"the number of 1+ seals in {fit.trajectory.index[0]}"
    key = "; ".join(f"{name} is {words}" for name, words in meanings.items() if name in estimates)
    key = f"{key}. " if key and fit.model in MODELS else ""
    yield replace(tables[0], caption=f"{key}{tables[0].caption}".strip())
    yield from tables[1:]


def _options(assessment: Assessment) -> Iterator[Block]:
    advice = assessment.advice
    if advice is None or not assessment.fit.converged:
        yield Section(lines=["None are given, as the fit did not converge."])
        return
    status, options, *removals = advice._body()
    yield replace(status, title="", lines=[" ".join(status.lines[:-1])], warnings=())
    points = advice.reference_points
    names = (name.replace("carrying_", "Carrying ") for name in points)
    yield Section(
        header=("Reference point", *names), rows=[["Seals", *map(seals, points.values())]]
    )
    key = "D is the 1+ stock at the end of the projection over today's."
    yield replace(options, caption=f"{options.caption} {key}")
    yield from removals
    caption = "The total stock under each catch option that exists."
    caption += "" if advice.uncertainty == DELTA else " Each line is the median of its futures."
    yield _picture("projections", advice_plots.projections(advice, assessment.posterior), caption)


def _stock(assessment: Assessment, tables: list[Section]) -> Iterator[Block]:
    fit, lead = assessment.fit, assessment.posterior or assessment.fit
    caption = "The modelled stock and pup production, before each year's catch, with the surveys."
    yield _picture("trajectory", stock_plots.trajectory(lead, assessment.advice), caption)
    if assessment.posterior:
        yield stock_table(assessment.posterior)
    yield from () if _is_set_aside(assessment) else tables
    if death_plots.causes_of(fit):
        caption = "The share of the pups, and of the older seals, that each cause kills in a year."
        yield _picture("mortality", death_plots.mortality(lead), caption)
    # A shipped model's other series are in the figures of reproduction and mortality.
    if fit.model not in MODELS and fit_plots.other_series_of(fit):
        caption = "The model's other series, with any data that measure them."
        yield _picture("series", fit_plots.other_series(lead), caption)


def _samples(lead: Fit | Posterior, fit: Fit) -> Iterator[Block]:
    if sample_plots.pregnancy_of(fit):
        caption = "The pregnancy rate at each age, with the share that was pregnant in each sample."
        yield _picture("pregnancy", sample_plots.pregnancy(lead), caption)
    if sample_plots.ages_of(fit):
        caption = "The ages in each sample, and those that the model expects."
        yield _picture("ages", sample_plots.ages(lead), caption)
        caption = (
            "Where the age samples have more or fewer seals than the model expects. A run of like "
            "circles along a diagonal is a cohort whose size the model misses."
        )
        yield _picture("age-residuals", sample_plots.age_residuals(lead), caption)
    if death_plots.removals_of(fit):
        caption = (
            "The reported removals of all sources against the model. Each year has its own "
            "removal rate, so a close fit is expected."
        )
        yield _picture("removals", death_plots.removals(lead), caption)


def _data(assessment: Assessment, tables: list[Section]) -> Iterator[Block]:
    fit, lead = assessment.fit, assessment.posterior or assessment.fit
    if len(fit.surveys):
        caption = (
            "Pup surveys against the model, and each survey's miss in its own standard errors."
        )
        yield _picture("surveys", stock_plots.surveys(lead), caption)
    yield from () if _is_set_aside(assessment) else tables
    if own_terms(fit):
        caption = "Each kind of data against the model. Diagnostics lists the residuals."
        yield _picture("data", term_plots.data_fit(fit), caption)
    yield from _samples(lead, fit)
    how = "were reported" if death_plots.removals_of(fit) else "the model takes"
    yield _picture("catches", stock_plots.catches(fit), f"The catches that {how}, stacked.")
    caption = "The reproductive rates that the model uses."
    yield _picture("reproduction", stock_plots.reproduction(lead), caption)


def _posterior(posterior: Posterior) -> Iterator[Block]:
    heading, *diagnostics = posterior._body()
    yield Section(lines=[f"{heading.title}.", *heading.lines], warnings=heading.warnings)
    caption = "Where a posterior is like its prior, the data say little about that parameter."
    yield _picture("priors", posterior_plots.priors(posterior), caption)
    if checks := posterior._predictive.get(CHECKS):
        yield predictive_section(checks)
        caption = (
            "The data on the bands of their replicates, and where they rank among those. Ranks "
            "that pile up at the ends show misfit. Ranks in the middle show data that the model "
            "follows closely."
        )
        yield _picture("predictive", posterior_plots.predictive(posterior), caption)
    for at, table in enumerate(diagnostics):
        yield table if at else replace(table, title="The sampler")
    caption = "The chains of each parameter. They should overlap, with no trend."
    yield _picture("trace", draw_plots.trace(posterior), caption)


def _quick_look(assessment: Assessment, tables: dict[str, list[Section]]) -> Iterator[Block]:
    why = "The quick look is here to compare with refits, sweeps and the diagnostics below."
    yield Section(lines=[why])
    yield from _fitted_parameters(assessment.fit, tables["Parameter"])
    yield from (*tables["Stock"], *tables["Survey"])


def _bootstrap(assessment: Assessment) -> Iterator[Block]:
    resampled = assessment.bootstrap
    if resampled is None:
        reason = "" if assessment.fit.converged else ", as the fit did not converge"
        yield Section(lines=[f"None was run{reason}."])
        return
    section = bootstrap_section(resampled._sample)
    counts = f"{resampled.replicates:,} replicates, of which {resampled.failed:,} failed."
    yield replace(section, title="", lines=[" ".join([counts, *section.lines])])
    caption = "The estimates from the resampled data: a dot for each replicate, and their spread."
    yield _picture("bootstrap", draw_plots.parameters(resampled), caption)


def _profiles(checks: Diagnostics) -> Section:
    def end(value: float) -> str:
        return figure(value) if math.isfinite(value) else "no limit"

    rows = []
    for profile in checks.profiles:
        delta = profile.fit.estimate(profile.quantity).iloc[0]
        ends = f"{end(profile.lower)} to {end(profile.upper)}"
        usual = span(delta["lower"], delta["upper"])
        rows.append([profile.quantity, figure(profile.estimate), ends, usual])
    return Section(
        "Likelihood profiles",
        header=("Parameter", "Estimate", "95% by profile", "95% by delta method"),
        rows=rows,
        caption="Where the two intervals differ much, trust the profile's.",
    )


def _diagnostics(checks: Diagnostics) -> Iterator[Block]:
    yield Section(lines=checks.not_run)
    if checks.residuals:
        terms, parts = checks.residuals._body()
        caption = "A residual is observed less modelled. Most should be between -2 and +2."
        terms = replace(terms, caption=caption)
        if len(terms.rows) > _MOST_RESIDUALS:
            terms = residual_summary(checks.residuals.fit)
        yield replace(terms, title="Residuals")
        yield replace(parts, caption="What each kind of data adds to the objective.")
    if left_out := checks.left_out:
        yield from left_out._body()
        caption = f"The stock as refitted without each {row_noun(left_out.fit)}."
        yield _picture("leave-one-out", refit_plots.trajectories(left_out), caption)
    if peeled := checks.retrospective:
        yield from peeled._body()
        noun = "observation" if fits_more_than_surveys(peeled.fit) else "survey"
        caption = f"The stock as it would have been assessed before each of the latest {noun}s."
        yield _picture("retrospective", refit_plots.trajectories(peeled), caption)
    if checks.profiles:
        yield _profiles(checks)
        caption = "How much worse the best fit is with each parameter held at other values."
        yield _picture("profiles", diagnostic_plots.profiles(checks.profiles), caption)


def _warnings(warnings: list[str], notes: list[str]) -> Iterator[Block]:
    yield Section(warnings=warnings, lines=[] if warnings else ["There are no warnings."])
    yield Section(lines=[f"Note: {note}" for note in notes])


def _repeating(assessment: Assessment, inputs: dict[str, str]) -> Iterator[Block]:
    how = (
        f"The folder {INPUTS} beside this report holds the stock with the settings of this run. "
        "To repeat it, run this in the report's folder:"
    )
    yield Section(lines=[how])
    yield Listing(command := repeating.command(assessment))
    if assessment.posterior:
        same = (
            "The posterior then agrees with this one to within its Monte Carlo error. Its draws "
            "are the same only if this run sampled afresh, with the default options."
        )
        yield Section(lines=[same])
    if assessment.fit.model not in MODELS:
        yield Section(
            lines=["The model is your own: put its file and name in place of FILE.py:NAME."]
        )
    if unquotable := repeating.unquotable_settings(assessment.fit):
        lacking = f"Add these settings yourself, from the table below: {', '.join(unquotable)}."
        yield Section(lines=[lacking])
    if "--catch" in command:
        yield Section(lines=["A catch option of your own that varies by year is at its mean here."])
    yield from repeating.sections(assessment)
    yield Section("The input files")
    yield from (Listing(text, f"{INPUTS}/{name}") for name, text in inputs.items())


def _finished(blocks: Iterator[Block], numbers: Iterator[int]) -> Iterator[Block]:
    for block in blocks:
        if isinstance(block, Picture):
            yield replace(block, caption=f"Figure {next(numbers)}. {block.caption}")
        else:
            yield from narrowed(block) if isinstance(block, Section) else [block]


def compose(assessment: Assessment, checks: Diagnostics) -> Document:
    """Return the report of an assessment and its diagnostics."""
    fit = assessment.fit
    tables, inputs = _tables_of(fit), repeating.input_files(fit)
    warnings = [*assessment.warnings, *predictive_doubts(assessment), *checks.warnings]
    summary = opening.summary(assessment)
    if summary and warnings:
        are = "is 1 warning" if len(warnings) == 1 else f"are {len(warnings)} warnings"
        summary["Caution"] = f"There {are}, listed under Warnings."
    posterior, quick = assessment.posterior, is_quick_look(fit)
    has_bootstrap = assessment.bootstrap or not (posterior or quick)
    data_title = "The fit to the data" if quick else "Surveys, catches and reproduction"
    basis = ", from its posterior" if posterior else f", a {QUICK_LOOK}" if quick else ""
    chapters: dict[str, Iterator[Block]] = {
        "Parameters": _parameters(assessment, tables["Parameter"]),
        "Catch options": _options(assessment),
        "The stock over time": _stock(assessment, tables["Stock"]),
        data_title: _data(assessment, tables["Survey"]),
        **({"The posterior": _posterior(posterior)} if posterior else {}),
        **(
            {"The quick look": _quick_look(assessment, tables)} if _is_set_aside(assessment) else {}
        ),
        **({"Bootstrap": _bootstrap(assessment)} if has_bootstrap else {}),
        f"Diagnostics of the {QUICK_LOOK}" if quick else "Diagnostics": _diagnostics(checks),
        "Model, data and methods": iter(methods.sections(assessment)),
        "Warnings": _warnings(warnings, (assessment.advice or fit).notes),
        "Inputs and versions": _repeating(assessment, inputs),
    }
    numbers = count(1)
    return Document(
        f"{fit.stock.name}: assessment for {fit.assessment_year}",
        f"Model {fit.model}{basis}. Written by sealjax {__version__} on {date.today()}.",
        opening.alerts(assessment, checks),
        summary,
        {title: list(_finished(blocks, numbers)) for title, blocks in chapters.items()},
        inputs,
    )
