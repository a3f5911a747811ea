"""The contents of a report, in order. The web page and the Word file both show these."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import count

from sealjax.assessment.assessment import Assessment
from sealjax.assessment.fit import Fit
from sealjax.display import Section, figure, seals, span
from sealjax.inference.analyses.draws_summary import bootstrap_section
from sealjax.models import MODELS
from sealjax.report import opening, repeating
from sealjax.report.columns import narrowed
from sealjax.report.diagnostics import Diagnostics, own_terms, row_noun
from sealjax.report.folder import INPUTS
from sealjax.report.plots import advice as advice_plots
from sealjax.report.plots import diagnostics as diagnostic_plots
from sealjax.report.plots import draws as draw_plots
from sealjax.report.plots import fits as fit_plots
from sealjax.report.plots import refits as refit_plots
from sealjax.report.plots import stock as stock_plots
from sealjax.report.plots import terms as term_plots
from sealjax.report.plots.canvas import Plot, images
from sealjax.version import __version__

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
            found.get(section.header[0], found["Parameter"]).append(section)
    return found


def _parameters(fit: Fit, tables: list[Section]) -> Iterator[Block]:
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
    yield _picture("projections", advice_plots.projections(advice), caption)


def _stock(fit: Fit, tables: list[Section]) -> Iterator[Block]:
    caption = "The modelled stock and pup production, before each year's catch, with the surveys."
    yield _picture("trajectory", stock_plots.trajectory(fit), caption)
    yield from tables
    # A shipped model's other series is its fecundity, which the figure of reproduction shows.
    if fit.model not in MODELS and fit_plots.other_series_of(fit):
        caption = "The model's other series, with any data that measure them."
        yield _picture("series", fit_plots.other_series(fit), caption)


def _data(fit: Fit, tables: list[Section]) -> Iterator[Block]:
    if len(fit.surveys):
        caption = (
            "Pup surveys against the model, and each survey's miss in its own standard errors."
        )
        yield _picture("surveys", stock_plots.surveys(fit), caption)
    yield from tables
    if own_terms(fit):
        caption = "Each kind of data against the model. Diagnostics lists the residuals."
        yield _picture("data", term_plots.data_fit(fit), caption)
    yield _picture(
        "catches", stock_plots.catches(fit), "The catches that the model takes, stacked."
    )
    caption = "The reproductive rates that the model uses."
    yield _picture("reproduction", stock_plots.reproduction(fit), caption)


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
        yield replace(terms, title="Residuals", caption=caption)
        yield replace(parts, caption="What each kind of data adds to the objective.")
    if left_out := checks.left_out:
        yield from left_out._body()
        caption = f"The stock as refitted without each {row_noun(left_out.fit)}."
        yield _picture("leave-one-out", refit_plots.trajectories(left_out), caption)
    if peeled := checks.retrospective:
        yield from peeled._body()
        noun = row_noun(peeled.fit)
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
    warnings = [*assessment.warnings, *checks.warnings]
    summary = opening.summary(assessment)
    if summary and warnings:
        are = "is 1 warning" if len(warnings) == 1 else f"are {len(warnings)} warnings"
        summary["Caution"] = f"There {are}, listed under Warnings."
    chapters = {
        "Parameters": _parameters(fit, tables["Parameter"]),
        "Catch options": _options(assessment),
        "The stock over time": _stock(fit, tables["Stock"]),
        "Surveys, catches and reproduction": _data(fit, tables["Survey"]),
        "Bootstrap": _bootstrap(assessment),
        "Diagnostics": _diagnostics(checks),
        "Warnings": _warnings(warnings, (assessment.advice or fit).notes),
        "Inputs and versions": _repeating(assessment, inputs),
    }
    numbers = count(1)
    return Document(
        f"{fit.stock.name}: assessment for {fit.assessment_year}",
        f"Model {fit.model}. Written by sealjax {__version__} on {date.today().isoformat()}.",
        opening.alerts(assessment, checks),
        summary,
        {title: list(_finished(blocks, numbers)) for title, blocks in chapters.items()},
        inputs,
    )
