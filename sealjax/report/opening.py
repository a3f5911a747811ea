"""The few sentences of status and advice that a report opens with."""

from __future__ import annotations

from sealjax.assessment.advice.advice import Advice
from sealjax.assessment.assessment import Assessment
from sealjax.assessment.fit import Fit
from sealjax.display import percent
from sealjax.engine.optimize.convergence import listed
from sealjax.inference.fit import solution_of
from sealjax.inference.output import records
from sealjax.inference.summary import brief_warnings
from sealjax.report.diagnostics import Diagnostics
from sealjax.report.warnings import short_warning

_ZONES = "N70, N50 and Nlim are 70%, 50% and 30% of Nmax"


def about(value: float) -> str:
    """Return a number to three significant figures, as no survey is more precise than that."""
    return f"{float(f'{value:.3g}'):,.0f}"


def alerts(assessment: Assessment, checks: Diagnostics) -> list[str]:
    """Return the warnings that a report shows before everything else."""
    fit, resampled = assessment.fit, assessment.bootstrap
    if not fit.converged:
        return [
            "The fit did NOT converge, so this report gives no advice. Its numbers and figures "
            "are for finding the fault, and for nothing else.",
            *fit.warnings[:1],
        ]
    found = []
    if warning := short_warning(fit):
        found.append(f"This fit is doubtful ({warning}), and so is the advice that rests on it.")
        solution = solution_of(fit)
        found += [w.message for w in solution.warnings if brief_warnings(solution, [w.code])]
    if better := [profile.quantity for profile in checks.profiles if not profile.trustworthy]:
        found.append(
            f"The profile of {listed(better)} found a better fit than this one, "
            "so the advice may be wrong."
        )
    if resampled and not resampled.trustworthy:
        found.append(
            f"{resampled.failed:,} of {resampled.replicates:,} bootstrap replicates failed, "
            "too many to trust its intervals."
        )
    return found


def _status(fit: Fit, advice: Advice) -> str:
    year = fit.assessment_year
    total, pups = records(solution_of(fit).estimates((f"total[{year}]", f"pups[{year}]"))).values()
    points = advice.reference_points
    known = total["upper"] > total["lower"]
    interval = (
        f" (95% interval {about(total['lower'])} to {about(total['upper'])})" if known else ""
    )
    if advice.reference != "Nmax" or advice._details.get("has_own_stock"):
        return " ".join(line for line in advice._status()[:-1] if "NO CATCH" not in line)
    peak = fit.trajectory["total"].loc[:year].idxmax()
    size = (
        "That is its largest size so far (Nmax)"
        if peak == year
        else f"That is {total['estimate'] / points['Nmax']:.0%} of its largest size (Nmax, "
        f"{about(points['Nmax'])} in {peak})"
    )
    return (
        f"The stock in {year} is estimated at {about(total['estimate'])} seals{interval}, of "
        f"which {about(pups['estimate'])} are pups. {size}, so it is {advice.zone} "
        f"({_ZONES})."
    )


def _projection(advice: Advice) -> str:
    options, sentences = records(advice._options), []
    year = advice.fit.assessment_year + advice._case.scenario.timeline.horizon
    current = f"At the current catch of {about(options['current']['total'])} a year"
    for name, lead in (("no_catch", "With no catch"), ("current", current)):
        row = options[name]
        if row["reason"]:
            sentences.append(f"{name.replace('_', ' ').capitalize()}: {row['reason']}.")
        elif name == "no_catch" or row["total"] >= 0.5:
            change = row["D"] - 1
            moves = f"{'grows' if change > 0 else 'falls'} by {abs(change):.0%}"
            moves = moves if abs(change) >= 0.005 else "is unchanged"
            chance = percent(row["p_above_n70"])
            sentences.append(
                f"{lead}, the 1+ stock {moves} by {year}, and the chance that the total is then "
                f"above N70 is {chance}."
            )
    return " ".join(sentences)


def _advice(advice: Advice) -> str:
    if advice.no_catch:
        return (
            f"The advice is NO CATCH, as the stock is below Nlim "
            f"({about(advice.reference_points['Nlim'])}). That overrules every catch option."
        )
    options, chance = records(advice._options), 1 - advice._policy.quantile[0]
    rules = {
        "sustainable": ("sustainable catch", ", which keeps the 1+ stock as it is,"),
        "n70": ("N70 catch", f", which leaves a {chance:.0%} chance of being above N70,"),
        "pbr": ("potential biological removal (PBR)", ""),
    }
    if every_year := advice._details.get("every_year"):
        kept = f"{100 * advice._policy.chance[0]:.3g}% chance of staying above N70 in every year"
        rules[every_year] = ("every-year catch", f", which keeps the {kept},")
    sentences = [
        f"There is no {name}: {options[rule]['reason']}."
        if options[rule]["reason"]
        else f"The {name}{meaning} is {options[rule]['total']:,.0f} seals a year."
        for rule, (name, meaning) in rules.items()
    ]
    if not all(options[rule]["reason"] for rule in rules):
        share = f"{100 * advice.pup_share:.3g}% pups" if advice.pup_share else "1+ seals only"
        sentences.append(f"Each is a catch of {share}.")
    return " ".join(sentences)


def summary(assessment: Assessment) -> dict[str, str]:
    """Return the opening paragraphs, each under its heading word."""
    fit, advice = assessment.fit, assessment.advice
    if advice is None or not fit.converged:
        return {}
    return {
        "Status": _status(fit, advice),
        "Advice": _advice(advice),
        "Projection": _projection(advice),
    }
