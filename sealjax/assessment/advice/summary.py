"""The summary that catch advice prints."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from sealjax.assessment.advice.basis import BOOTSTRAP, DELTA, SIMULATION
from sealjax.assessment.advice.reference import CARRYING_CAPACITY, NMAX
from sealjax.assessment.advice.removals import recent_years
from sealjax.display import Section, percent, seals
from sealjax.engine.optimize.convergence import listed
from sealjax.inference.output import Table, records

if TYPE_CHECKING:
    from sealjax.assessment.advice.advice import Advice

LABELS = {
    "no_catch": "No catch",
    "current": "Current",
    "sustainable": "Sustainable",
    "n70": "N70",
    "pbr": "PBR",
    "set": "As set",
}
REFERENCE_WORDS = {NMAX: "Nmax", CARRYING_CAPACITY: "the carrying capacity"}

_CHANCES = {
    "p_above_n70": "Above N70",
    "p_above_n70_every_year": "Every year",
    "p_above_nlim": "Above Nlim",
}
_MISHAPS = {
    "p_collapse": (
        "Futures that count as a stock of 0, because some year's catch is more than the seals of "
        "that age"
    ),
    "p_catch_short": "Futures in which some year has too few pups for the whole catch",
}
# A mishap is mentioned from this share of the futures, which is printed as 1%.
_NOTICED = 0.005


def status_lines(advice: Advice) -> list[str]:
    """Return the sentences on where the stock stands. The last one gives the reference points."""
    points, name = advice.reference_points, advice.reference
    whose = f", the {advice.uncertainty}'s median," if advice._details.get("has_own_stock") else ""
    lines = [
        f"The {advice.fit.assessment_year} total of {seals(advice.total)}{whose} is "
        f"{advice.total / points[name]:.0%} of {REFERENCE_WORDS[name]}, and {advice.zone}."
    ]
    if advice.no_catch:
        lines.append("The advice is NO CATCH. That overrules the options below.")
    if name == CARRYING_CAPACITY and (capacity := advice.carrying_capacity):
        lines.append(
            f"The carrying capacity is {seals(capacity['estimate'])} (95% interval "
            f"{seals(capacity['lower'])} to {seals(capacity['upper'])}). N70, N50 and Nlim are "
            "shares of it."
        )
    levels = (f"{key} {seals(level)}" for key, level in points.items() if key != CARRYING_CAPACITY)
    return [*lines, ", ".join(levels) + "."]


def _source(advice: Advice) -> str:
    """Return the end of the sentence that says where D and the chances come from."""
    details, source = advice._details, advice.uncertainty
    if source == DELTA:
        return "by the delta method (the chances normal, the interval lognormal)."
    if not details:
        return f"by the {source}."
    count = details["futures"]
    if source == SIMULATION:
        about = "the quick look" if advice._case.model.joint_mode else "the fit"
        draws = f"{count:,} futures simulated about {about} (seed {details['seed']})"
    else:
        draws = f"{count:,} {'replicates' if source == BOOTSTRAP else 'draws'} of the {source}"
    return f"from {draws}. D is their median."


def _method(advice: Advice) -> str:
    time, policy, details = advice._case.scenario.timeline, advice._policy, advice._details
    last = time.assessment_year + time.horizon
    steady = "D"
    if details and advice.uncertainty != DELTA:
        steady = "the median D" if advice._case.model.random else "the fit's own D"
    column = rule = ""
    if details:
        column = (
            "The column Every year is the chance of being above N70 in all the years from "
            f"{time.assessment_year + 1} to {last}. "
        )
        rule = (
            "; Every year is the largest catch that keeps its column at "
            f"{100 * policy.chance[0]:.3g}%"
        )
    return (
        f"Catches are yearly. D and the chances are for {last}, {_source(advice)} {column}"
        f"Current is the mean of the last {recent_years(advice._case)} years. "
        f"At {100 * advice.pup_share:.3g}% pups: Sustainable keeps {steady} at 1; N70 leaves a "
        f"{1 - policy.quantile[0]:.0%} chance of being above N70; PBR has a recovery factor "
        f"of {policy.recovery_factor[0]:g}{rule}."
    )


def _remarks(advice: Advice, options: dict[str, Table]) -> Iterator[str]:
    """Yield a line for each option with no number, and for what the table cannot show."""
    labels = {name: advice._labels.get(name, name) for name in options}
    for name, row in options.items():
        if row["reason"]:
            yield f"{labels[name]}: none; {row['reason']}."
    if not options["sustainable"]["reason"]:
        yield f"The sustainable catch has an SE of {seals(options['sustainable']['se'])}."
    for key, words in _MISHAPS.items():
        shares = {name: row[key] for name, row in options.items() if row.get(key, 0) >= _NOTICED}
        if shares and advice.uncertainty == DELTA:
            short = listed([labels[name] for name in shares])
            yield f"Some year has too few pups for the whole catch under: {short}."
        elif shares:
            yield f"{words}: {', '.join(f'{labels[n]} {percent(p)}' for n, p in shares.items())}."
    if advice.uncertainty == SIMULATION and (left_out := advice._details["left_out"]):
        yield f"Simulated futures left out, as they cannot match the surveys: {left_out:,}."
    if advice._details.get("removals"):
        source = advice._details["removals"]["quota_source"]
        yield (
            f"Each catch is the quota {f'that {source} lands' if source else 'alone'}. The other "
            "removals go on under every option, even No catch."
        )
    if period := advice._details.get("environment"):
        yield f"The future environment resembles that of {period['from']} to {period['to']}."
    if advice._case.model.joint_mode and advice.uncertainty in (DELTA, SIMULATION):
        yield "This advice rests on a quick look. For the full answer, take it from the posterior."
    elif advice.uncertainty == SIMULATION:
        yield "Simulated futures can be more hopeful than the posterior, which is the full answer."


def options_section(advice: Advice) -> Section:
    """Return the table of catch options, with the words that explain it."""
    options = records(advice._options)
    chances = {key: heading for key, heading in _CHANCES.items() if key in advice._options}
    means = ["Mean D"] if advice._details and advice.uncertainty != DELTA else []
    header = ("Catch option", "Pups", "1+", "Total", "D (95% interval)", *means, *chances.values())
    rows = []
    for name, row in options.items():
        label = advice._labels.get(name, name)
        if row["reason"]:
            rows.append([label, "-", "-", "none", *["-"] * (len(header) - 4)])
            continue
        rows.append(
            [
                f"{label} (overruled)" if row["overruled"] else label,
                *(seals(row[key]) for key in ("pups", "one_plus", "total")),
                f"{row['D']:.2f} ({row['D_lower']:.2f} to {row['D_upper']:.2f})",
                *([f"{row['D_mean']:.2f}"] if means else []),
                *(percent(row[key]) for key in chances),
            ]
        )
    caption = "\n".join([*_remarks(advice, options), _method(advice)])
    return Section(header=header, rows=rows, caption=caption)


def removals_sections(advice: Advice) -> list[Section]:
    """Return the table of all that each option kills, if that is more than its quota."""
    if not (removals := advice._details.get("removals")):
        return []
    keys = ("total", "other_removals", "struck_and_lost", "killed")
    rows = [
        [advice._labels.get(name, name), *(seals(row[key]) for key in keys)]
        for name, row in records(advice._options).items()
        if not row["reason"]
    ]
    others = [
        f"{name} {seals(total)} ({100 * own['pups'] / total:.3g}% pups)"
        for name, own in removals["others"].items()
        if (total := own["pups"] + own["one_plus"])
    ]
    sentences = [f"The other removals are {listed(others)}."] if others else []
    if removals["pups_lost"] or removals["one_plus_lost"]:
        sentences.append(
            f"The quota's hunt loses {removals['pups_lost']:.0%} of the pups that it kills, and "
            f"{removals['one_plus_lost']:.0%} of the 1+ seals."
        )
    limit = seals(advice._rules["pbr_limit"])
    sentences.append(f"PBR limits all kills to {limit}, and its quota is what is left.")
    header = ("Yearly kills", "Quota", "Other removals", "Struck and lost", "All kills")
    return [Section(header=header, rows=rows, caption=" ".join(sentences))]
