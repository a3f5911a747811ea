"""Scenarios side by side, as numbers to export and as a table to read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sealjax.app.state.scenario import FittedScenario
from sealjax.app.state.session import Pinned
from sealjax.assessment.advice.catch_rules import EVERY_YEAR, RULES
from sealjax.display import Section, figure, seals
from sealjax.engine.optimize.convergence import listed
from sealjax.inference.output import Table

ON_SCREEN = "On screen"

_RULES = (*RULES, EVERY_YEAR)


def _record(name: str, scenario: FittedScenario | None, remark: str) -> dict[str, Any]:
    if scenario is None:
        return {"scenario": name, "converged": False, "remarks": remark}
    results, advice = scenario.results, scenario.advice
    options = advice.to_dict()["options"] if advice else {}
    closed = ["below Nlim: no catch"] if advice and advice.no_catch else []
    return {
        "scenario": name,
        "converged": scenario.fit.converged,
        "remarks": "; ".join(
            filter(None, [scenario.basis, *scenario.short_warnings, *closed, remark])
        ),
        "model": scenario.model,
        "changes": scenario.in_words,
        "assessment_year": results["assessment_year"],
        **{key: row["estimate"] for key, row in results["parameters"].items()},
        **{series: scenario.today(series)["estimate"] for series in ("pups", "one_plus", "total")},
        "total_se": scenario.today("total")["se"],
        **{key: row["estimate"] for key, row in results["derived"].items()},
        **{f"{rule}_catch": options[rule]["total"] for rule in _RULES if options},
    }


def _records(pinned: Sequence[Pinned]) -> list[dict[str, Any]]:
    return [_record(each.pin.name, each.scenario, each.remark) for each in pinned]


def comparison_table(pinned: Sequence[Pinned]) -> Table:
    """Return the pinned scenarios' numbers for export, with a row for each."""
    records = _records(pinned)
    columns = dict.fromkeys(key for record in records for key in record)
    return {key: [record.get(key) for record in records] for key in columns}


def comparison_section(scenario: FittedScenario, pinned: Sequence[Pinned]) -> Section:
    """Return the table that compares the scenario on screen with the pinned ones.

    It has room for only the first three parameters of the model on screen.
    """
    names = list(scenario.results["parameters"])[:3]
    numbers = [*((name, figure) for name in names), ("total", seals), ("D", "{:.2f}".format)]

    def row(record: dict[str, Any]) -> list[str]:
        sound = record["converged"]
        cells = [
            shown(record[key]) if sound and record.get(key) is not None else "-"
            for key, shown in numbers
        ]
        catches = (record.get(f"{rule}_catch") for rule in _RULES)
        cells += [seals(c) if c is not None else "none" if sound else "-" for c in catches]
        remarks = (record["remarks"], record.get("changes"))
        return [
            record["scenario"],
            record.get("model", "-"),
            *cells,
            "; ".join(filter(None, remarks)),
        ]

    rules = ("Sustainable", "N70", "PBR", "Every year")
    return Section(
        header=("Scenario", "Model", *names, "Total", "D", *rules, ""),
        rows=[row(record) for record in (_record(ON_SCREEN, scenario, ""), *_records(pinned))],
        caption=f"Total is for the assessment year. {listed(rules)} are yearly catches.",
    )
