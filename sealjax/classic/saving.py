"""The fields that store Jacobsen's fit and the classic methods' results in a saved result."""

from __future__ import annotations

from typing import Any

import numpy as np

from sealjax.classic.age_model.case import AgeCase, AgeResolver
from sealjax.classic.age_model.fit import AgeFit
from sealjax.classic.age_model.limits import Limits, age_case
from sealjax.classic.result import Result
from sealjax.display import Section
from sealjax.inference.solution import Solution
from sealjax.io.results.document import (
    DocumentReader,
    DocumentWriter,
    Fields,
    ResultKind,
    Schema,
    Subject,
)
from sealjax.io.results.subjects import (
    read_age_sample,
    read_catches,
    write_age_sample,
    write_catches,
)
from sealjax.stock.hunt import Hunt


class AgeSubject(Subject):
    """Age samples and catches under Jacobsen's model. Each fit stores its confidence limits."""

    name = "age samples"
    case_type = AgeCase

    def write(self, solution: Solution) -> Fields:
        """Return the method, the age samples and the catches."""
        resolver = age_case(solution).resolver
        return {
            "method": resolver.method,
            "samples": [write_age_sample(sample) for sample in resolver.samples],
            "sample_notes": list(resolver.reading_notes),
            "catches": write_catches(resolver.hunt.catches),
            "shared_catches": resolver.hunt.shared,
            "female_share": resolver.hunt.female_share,
            "catch_notes": list(resolver.hunt.notes),
        }

    def resolver(self, fields: Fields, model: Any) -> AgeResolver:
        """Return the resolver of the stored samples and catches. It needs no `model`."""
        catches, notes = read_catches(fields["catches"]), tuple(fields["catch_notes"])
        hunt = Hunt(catches, fields["shared_catches"], fields["female_share"], notes)
        samples = [read_age_sample(sample) for sample in fields["samples"]]
        return AgeResolver(samples, hunt, fields["method"], fields["sample_notes"])

    def write_fit(self, fit: AgeFit) -> Fields:
        """Return the confidence limits of a `fit`, which would take many refits to find again."""
        return {"limits": fit._limits.values, "limits_set_by_catches": fit._limits.set_by_catches}

    def read_fit(self, solution: Solution, fields: Fields) -> AgeFit:
        """Return the `solution` as a fit, with the confidence limits that were stored."""
        return AgeFit(solution, Limits(fields["limits"], fields["limits_set_by_catches"]))

    def cells(self, case: AgeCase) -> dict[str, Any]:
        """Return each number in the samples and the catches, under its label."""
        hunt, cells = case.resolver.hunt, dict[str, Any](method=case.resolver.method)
        labels = [sample.label for sample in case.resolver.samples]
        for row, sample in enumerate(case.resolver.samples):
            label = f"{sample.label} ({row})" if labels.count(sample.label) > 1 else sample.label
            cells[f"samples {label}, year"] = sample.year
            for age, count in enumerate(sample.counts.tolist()):
                cells[f"samples {label}, age {age}"] = count
        older = range(1, hunt.catches.numbers.shape[1])
        ages = [f"age {age}" for age in older] if hunt.catches.by_age else ["one_plus"]
        table = np.column_stack([hunt.catches.numbers, hunt.shared, hunt.female_share])
        for year, numbers in enumerate(table.tolist(), hunt.catches.first_year):
            for name, x in zip(("pups", *ages, "shared", "female_share"), numbers, strict=True):
                cells[f"catches {year}, {name}"] = None if np.isnan(x) else x
        return cells


def _write_parts(result: Result, writer: DocumentWriter) -> Fields:
    return {name: writer.result(part) for name, part in result._parts.items()}


def _with_parts(result: Result, fields: Fields, reader: DocumentReader) -> Result:
    parts = {name: reader.result(part) for name, part in fields["parts"].items()}
    return result._along_with(parts) if parts else result


def _write_age_fit(fit: AgeFit, writer: DocumentWriter) -> Fields:
    return {"fit": writer.fit(fit), "parts": _write_parts(fit, writer)}


def _read_age_fit(fields: Fields, reader: DocumentReader) -> Result:
    return _with_parts(reader.fits[fields["fit"]], fields, reader)


def _write_section(section: Section) -> Fields:
    return {
        "title": section.title,
        "lines": section.lines,
        "warnings": section.warnings,
        "header": section.header,
        "rows": section.rows,
        "caption": section.caption,
    }


def _read_section(fields: Fields) -> Section:
    keys = ("title", "lines", "warnings", "header", "rows", "caption")
    return Section(*(fields[key] for key in keys))


def _write_classic(result: Result, writer: DocumentWriter) -> Fields:
    heading, *sections = result._summary
    return {
        "method": result.method,
        "title": heading.title,
        "lines": heading.lines,
        "sections": [_write_section(section) for section in sections],
        "values": result._values,
        "tables": result._columns,
        "warnings": result.warnings,
        "notes": result.notes,
        "trustworthy": result.trustworthy,
        "fit": result._fit and writer.fit(result._fit),
        "parts": _write_parts(result, writer),
    }


def _read_classic(fields: Fields, reader: DocumentReader) -> Result:
    result = Result(
        fields["method"],
        fields["title"],
        values=fields["values"],
        tables=fields["tables"],
        lines=fields["lines"],
        sections=[_read_section(section) for section in fields["sections"]],
        warnings=fields["warnings"],
        notes=fields["notes"],
        trustworthy=fields["trustworthy"],
        fit=None if fields["fit"] is None else reader.fits[fields["fit"]],
    )
    return _with_parts(result, fields, reader)


CLASSIC_SCHEMA = Schema(
    (
        ResultKind("age fit", "AgeFit", AgeFit, _write_age_fit, _read_age_fit),
        ResultKind("classic result", "Result", Result, _write_classic, _read_classic),
    ),
    (AgeSubject(),),
)
