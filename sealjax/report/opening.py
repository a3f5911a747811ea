"""The few sentences of status and advice that a report opens with."""

from __future__ import annotations

from collections.abc import Mapping

from sealjax.assessment.advice.advice import Advice
from sealjax.assessment.advice.basis import DELTA
from sealjax.assessment.advice.reference import NMAX
from sealjax.assessment.assessment import Assessment
from sealjax.assessment.fit import Fit
from sealjax.display import percent
from sealjax.engine.optimize.convergence import listed
from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.fit import solution_of
from sealjax.inference.output import records
from sealjax.inference.summary import brief_warnings
from sealjax.io.results.quick_look import QUICK_LOOK, is_quick_look, rests_on_posterior
from sealjax.report.diagnostics import Diagnostics
from sealjax.report.warnings import predictive_doubts, short_warning

_ZONES = "N70, N50 and Nlim are 70%, 50% and 30% of"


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
    posterior, advice = assessment.posterior, assessment.advice
    is_replaced = is_quick_look(fit) and rests_on_posterior(advice)
    if posterior and not posterior.trustworthy:
        found += posterior._own_warnings()
    if is_quick_look(fit) and not is_replaced:
        found.append(
            f"{'The advice in this' if posterior else 'This'} report rests on a {QUICK_LOOK}. For "
            "the full answer, take the advice from the posterior."
        )
    found += predictive_doubts(assessment)
    if warning := short_warning(fit):
        found.append(
            f"The {QUICK_LOOK} is doubtful ({warning}). The advice rests on the posterior, so "
            "look at its priors and predictive checks."
            if is_replaced
            else f"This fit is doubtful ({warning}), and so is the advice that rests on it."
        )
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


def _interval(row: Mapping[str, float]) -> str:
    known = row["upper"] > row["lower"]
    return f" (95% interval {about(row['lower'])} to {about(row['upper'])})" if known else ""


def _size(fit: Fit, posterior: Posterior | None) -> str:
    """Return the sentence on today's stock, from the `posterior` if there is one."""
    year, solution = fit.assessment_year, solution_of(fit)
    total, pups = records(solution.estimates((f"total[{year}]", f"pups[{year}]"))).values()
    key, how = "estimate", f"By a {QUICK_LOOK}, the" if is_quick_look(fit) else "The"
    if posterior:
        key, how, series = "mean", "By the posterior's mean, the", posterior._draws.series
        total, pups = (
            {name: column[solution.case.now] for name, column in series[own].items()}
            for own in ("total", "pups")
        )
    return (
        f"{how} stock in {year} is estimated at {about(total[key])} seals{_interval(total)}, of "
        f"which {about(pups[key])} are pups."
    )


def _zone(fit: Fit, advice: Advice, posterior: Posterior | None) -> str:
    """Return the sentence on where the stock stands, by the total that the advice rests on."""
    year, points = fit.assessment_year, advice.reference_points
    share, is_drawn = advice.total / points[advice.reference], advice._details.get("has_own_stock")
    own = f"The {QUICK_LOOK if is_quick_look(fit) else 'fit'}'s total"
    whose = f"The {advice.uncertainty}'s median" if is_drawn else own
    subject = f"{whose}, {about(advice.total)}," if is_drawn or posterior else "That"
    if advice.reference != NMAX and (capacity := advice.carrying_capacity):
        return (
            f"{subject} is {share:.0%} of the carrying capacity of {about(capacity['estimate'])}"
            f"{_interval(capacity)}, so it is {advice.zone} ({_ZONES} that capacity)."
        )
    peak = fit.trajectory["total"].loc[:year].idxmax()
    size = f"{share:.0%} of its largest size (Nmax, {about(points[NMAX])}"
    size += ")" if is_drawn else f" in {peak})"
    if peak == year and not is_drawn:
        size = "its largest size so far (Nmax)"
    return f"{subject} is {size}, so it is {advice.zone} ({_ZONES} Nmax)."


def _projection(advice: Advice) -> str:
    options, sentences = records(advice._options), []
    year = advice.fit.assessment_year + advice._case.scenario.timeline.horizon
    current = f"At the current catch of {about(options['current']['total'])} a year"
    has_others = (advice._details.get("removals") or {}).get("others")
    none = "With no catch but the other removals" if has_others else "With no catch"
    for name, lead in (("no_catch", none), ("current", current)):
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
    if advice._details and advice.uncertainty != DELTA:
        sentences.append("Each change is the median over the futures.")
    if period := advice._details.get("environment"):
        sentences.append(
            f"The environment is taken to be as in {period['from']} to {period['to']}."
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
    removals = advice._details.get("removals")
    # Other removals and losses count against PBR, and may leave no quota at all.
    if removals and not advice._rules["pbr_limit"] < options["pbr"]["total"] + 0.5:
        limit = f"{advice._rules['pbr_limit']:,.0f}"
        kept = f", which keeps all kills within the potential biological removal of {limit},"
        rules["pbr"] = ("PBR catch", kept)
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
        if removals:
            lands = f" that {removals['quota_source']} lands" if removals["quota_source"] else ""
            others = ", and the other removals go on beside it" if removals["others"] else ""
            sentences.append(f"Each is the quota{lands}{others}.")
    return " ".join(sentences)


def summary(assessment: Assessment) -> dict[str, str]:
    """Return the opening paragraphs, each under its heading word."""
    fit, advice, posterior = assessment.fit, assessment.advice, assessment.posterior
    if advice is None or not fit.converged:
        return {}
    return {
        "Status": f"{_size(fit, posterior)} {_zone(fit, advice, posterior)}",
        "Advice": _advice(advice),
        "Projection": _projection(advice),
    }
