"""The page's words and tables, as HTML. All text goes through `escape` here."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from html import escape
from typing import Any

from sealjax.app.state.comparison import comparison_section
from sealjax.app.state.downloads import command
from sealjax.app.state.jobs import MOST_PLOTTED, Job
from sealjax.app.state.sampling import Sampling
from sealjax.app.state.scenario import FittedScenario
from sealjax.app.state.session import Pinned
from sealjax.assessment.advice.summary import REFERENCE_WORDS
from sealjax.assessment.fit import case_of
from sealjax.display import Section, as_html, figure, seals
from sealjax.engine.optimize.convergence import ESTIMATED
from sealjax.inference.analyses.predictive import CHECKS, predictive_section
from sealjax.inference.fit import solution_of
from sealjax.inference.output import rows_of
from sealjax.report.diagnostics import own_terms, residual_summary
from sealjax.report.methods import meaning_of

_MOST_DATA_ROWS = 40


def tag(name: str, text: str, style: str = "") -> str:
    """Return escaped text in an HTML element of the class `style`, or nothing for no text."""
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>" if text else ""


def problem(text: str) -> str:
    """Return an error message as an alert, or nothing for no text."""
    return f'<p class="problem" role="alert">{escape(text)}</p>' if text else ""


def _number(value: float | None) -> float:
    return math.nan if value is None else value


def _verdict(scenario: FittedScenario) -> tuple[str, str]:
    if not scenario.fit.converged:
        return "failed", "NOT CONVERGED: do not use these numbers"
    if scenario.short_warnings:
        doubtful = "Its quick look is doubtful" if scenario.posterior else "Doubtful"
        return "doubtful", f"{doubtful}: {'; '.join(scenario.short_warnings)}"
    return ("warned", "Converged, with a warning") if scenario.warnings else ("sound", "Converged")


def status(scenario: FittedScenario, refused: int, is_out_of_date: bool = False) -> str:
    """Return the banner with the fit's verdict.

    `refused` counts the entries that are not in this fit. If the last posterior `is_out_of_date`,
    the banner says so.
    """
    health, verdict = _verdict(scenario)
    title = tag("h1", f"{scenario.fit.stock.name}, model {scenario.model}")
    basis = tag(
        "strong", scenario.basis.capitalize(), "basis full" if scenario.posterior else "basis"
    )
    badges = basis + tag("strong", verdict, "verdict")
    badges += tag("strong", "The posterior is out of date" if is_out_of_date else "", "stale")
    if refused:
        entries = f"{refused} entries" if refused > 1 else "1 entry"
        badges += tag("strong", f"{entries} refused: this is the last good fit", "refused")
    headline = ""
    if advice := scenario.advice:
        total, median = advice.total, " (median)" if scenario.posterior else ""
        share = total / advice.reference_points[advice.reference]
        headline = tag(
            "span",
            f"{seals(total)} seals in {scenario.fit.assessment_year}{median}: "
            f"{share:.0%} of {REFERENCE_WORDS[advice.reference]}, and {advice.zone}. ",
        ) + tag("b", "The advice is NO CATCH." if advice.no_catch else "")
    warnings = "".join(tag("li", warning) for warning in scenario.warnings)
    return (
        f'<div class="status {health}"><div class="title">{title}{badges}</div>'
        f'<p class="headline">{headline}</p><ul>{warnings}</ul></div>'
    )


def advice_table(scenario: FittedScenario) -> str:
    """Return the table of catch options."""
    if scenario.advice is None:
        return problem("No advice: the fit did not converge.")
    options = scenario.advice._body()[1]
    horizon = scenario.fit.assessment_year + scenario.results["horizon"]
    heading = f"Catch, by {scenario.basis}" if scenario.basis else "Yearly catch"
    # The screen has no room for the mean of D beside its median. The downloads have it.
    kept = [at for at, cell in enumerate(options.header) if at and cell != "Mean D"]
    header = [heading, *(options.header[at] for at in kept)]
    header = [f"D in {horizon} (95%)" if cell.startswith("D ") else cell for cell in header]
    reasons = (option["reason"] for option in scenario.advice.to_dict()["options"].values())
    rows = ["".join(tag("th", cell) for cell in header)]
    for row, reason in zip(options.rows, reasons, strict=True):
        label, cells = row[0], [row[at] for at in kept]
        lacking = f'<td class="reason" colspan="{len(cells)}">{escape(f"none: {reason}")}</td>'
        rows.append(
            tag("td", label) + (lacking if reason else "".join(tag("td", c) for c in cells))
        )
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def _estimate_row(label: str, row: Mapping[str, Any]) -> list[str]:
    state = row.get("status", ESTIMATED)
    spread = figure(_number(row["se"])) if state == ESTIMATED else state
    return [label, figure(_number(row["estimate"])), spread]


def estimates_table(scenario: FittedScenario) -> str:
    """Return the table of the present stock, D and the parameters."""
    results, year = scenario.results, scenario.fit.assessment_year
    rows = {
        f"Total {year}": scenario.today("total"),
        f"Pups {year}": scenario.today("pups"),
        "D": results["derived"]["D"],
    }
    # The many parameters of a quick look would push the plots off the screen, so they come later.
    shown = case_of(scenario.fit).model.held_in_fit or results["parameters"]
    rows |= {name: results["parameters"][name] for name in shown}
    body = [_estimate_row(label, row) for label, row in rows.items()]
    return as_html([Section(header=("", *_estimate_headings(scenario)), rows=body)])


def _estimate_headings(scenario: FittedScenario) -> tuple[str, str]:
    if scenario.posterior:
        return "Posterior mean", "SD"
    return scenario.basis.capitalize() or "Estimate", "SE"


def _quick_look_tables(scenario: FittedScenario) -> str:
    """Return all the parameters, and a row on the fit to each kind of data."""
    case, posterior = case_of(scenario.fit), scenario.posterior
    rows = [
        [*_estimate_row(name, row), meaning_of(case, name)]
        for name, row in scenario.results["parameters"].items()
    ]
    parameters = Section("Parameters", header=("", *_estimate_headings(scenario), ""), rows=rows)
    if posterior:
        return as_html([predictive_section(posterior._predictive[CHECKS]), parameters])
    residuals = replace(residual_summary(scenario.fit), title="The quick look's residuals")
    return as_html([residuals, parameters])


def own_data_table(scenario: FittedScenario) -> str:
    """Return the data of the model's own likelihood terms beside the fit, if it has any."""
    if scenario.is_quick_look:
        return _quick_look_tables(scenario)
    states, rows = solution_of(scenario.fit).states, []
    for data in own_terms(scenario.fit):
        for row in rows_of(data.table(states)):
            numbers = (figure(row[key]) for key in ("observed", "modelled"))
            rows.append([row["term"], *numbers, f"{row['residual']:+.2f}"])
    caption = "The model's own data. A residual is observed less modelled, in SDs."
    if len(rows) > _MOST_DATA_ROWS:
        caption += f" These are the first of {len(rows):,}. Download the tables for all."
    header = ("Data", "Observed", "Model", "Residual")
    table = Section(header=header, rows=rows[:_MOST_DATA_ROWS], caption=caption)
    return as_html([table]) if rows else ""


def notes(scenario: FittedScenario) -> str:
    """Return the assumptions and changes, and then the notes."""
    year = scenario.fit.assessment_year
    lines = []
    if advice := scenario.advice:
        captions = advice._body()[1].caption.splitlines()
        lines += [advice._status()[-1], *(line for line in captions if ": none; " not in line)]
    lines.append(
        f"The plots and estimates assume {case_of(scenario.fit).future_catch_in_words}. "
        f"D is 1+ in {year + scenario.results['horizon']} over 1+ in {year}."
    )
    lines += [f"Changed: {scenario.in_words}."] if scenario.changes else []
    remarks = [f"Note: {note}" for note in (scenario.advice or scenario.fit).notes]
    return "".join(tag("p", " ".join(texts), "small") for texts in (lines, remarks))


def comparison(scenario: FittedScenario, pinned: Sequence[Pinned]) -> str:
    """Return the table that compares the pinned scenarios, or a hint if there are none."""
    if not pinned:
        return tag("p", "Name a scenario and press Pin to compare it here.", "small")
    return as_html([comparison_section(scenario, pinned)])


def legend(entries: Sequence[tuple[str, str]]) -> str:
    """Return a legend of the given names and colours."""
    keys = (
        f'<span><i style="background:{colour}"></i>{escape(name)}</span>'
        for name, colour in entries
    )
    return f'<p class="legend">{"".join(keys)}</p>'


def command_block(scenario: FittedScenario, words: Sequence[str] = ("assess",)) -> str:
    """Return the command that repeats a scenario or an analysis of it."""
    line, remark = command(scenario, words)
    return tag("code", line) + tag("p", remark, "small")


def sampling_state(sampling: Sampling, scenario: FittedScenario) -> str:
    """Return what the sampler is doing, or how its run of the `scenario` on screen ended."""
    job, own = sampling.job, sampling.job_of(scenario)
    if not scenario.is_quick_look:
        return ""
    if job and job.running:
        done, total = job.progress or (0, 0)
        bar = f'<progress value="{done}" max="{total}">' if total else "<progress>"
        what = "the posterior" if own else "an earlier scenario, for its report"
        return f"<p>{bar}</progress> Sampling {what}.</p>"
    if scenario.posterior:
        run = scenario.posterior._run
        warm = ", from an earlier adaptation" if run and run.warm_start else ""
        return tag("p", f"{scenario.posterior._body()[0].title}{warm}.")
    if own and own.error:
        return problem(f"The quick look stays on screen. {own.error}")
    lead = "Sampling was cancelled. " if own and own.cancelled else ""
    return tag("p", f"{lead}This is a quick look. The full answer is the posterior.")


def job_progress(job: Job) -> str:
    """Return a job's progress bar, or the reason why it stopped."""
    if job.cancelled:
        return tag("p", f"The {job.kind} was cancelled.")
    if not job.running:
        return problem(job.error)
    if job.progress is None:
        return f"<p><progress></progress> The {job.kind} is running.</p>"
    done, total = job.progress
    return f'<p><progress value="{done}" max="{total}"></progress> {done:,} of {total:,}</p>'


def job_result(job: Job, scenario: FittedScenario) -> str:
    """Return a finished job's warnings, tables and command."""
    if job.result is None:
        return ""
    warnings = []
    if not job.scenario.same_as(scenario):
        warnings.append(f"This {job.kind} is of an earlier scenario, not of the one on screen.")
    if not job.result.trustworthy:
        warnings.append(f"This {job.kind} is not to be trusted.")
    fitted, *body, _ = job.result._sections()
    tables = as_html(
        [*body, replace(fitted, title="", lines=[f"{fitted.title}. {' '.join(fitted.lines)}"])]
    )
    key = f"The plot has up to {MOST_PLOTTED:,} of the converged fits, the doubtful ones in orange."
    return (
        problem(" ".join(warnings))
        + tag("p", key, "small")
        + tables
        + command_block(job.scenario, job.words)
    )
