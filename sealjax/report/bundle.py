"""Every file of a report, by its name in the report's folder."""

from __future__ import annotations

import re

from sealjax.assessment.assessment import Assessment
from sealjax.io.results.export import _about
from sealjax.io.results.local_paths import without_folders
from sealjax.io.results.quick_look import marked, posterior_table_names
from sealjax.io.results.spreadsheet import Rows, csv_text, rows_of, workbook_bytes
from sealjax.report import folder
from sealjax.report.diagnostics import Diagnostics, diagnose
from sealjax.report.document import compose
from sealjax.report.page import page
from sealjax.report.warnings import predictive_doubts

# These tables are left out of the workbook, as writing them there takes longer than drawing them.
_CSV_ONLY = ("bootstrap_replicates", "posterior_draws")


def _tables(assessment: Assessment, checks: Diagnostics) -> dict[str, Rows]:
    warnings = (("warning", text) for text in (*predictive_doubts(assessment), *checks.warnings))
    about = [("item", "value"), *_about(assessment), *warnings]
    tables, advice = assessment.tables() | checks.tables(), assessment.advice
    tables |= {"projections": advice.projections} if advice and advice._details else {}
    # The tables of a posterior, and of its advice, come first. The others are the fit's.
    drawn = {name: tables[name] for name in posterior_table_names(tables, assessment)}
    tables = drawn | marked(tables, assessment)
    return {"about": about} | {re.sub(r"\W", "_", n): rows_of(t) for n, t in tables.items()}


def report_files(assessment: Assessment, word: bool) -> dict[str, bytes]:
    """Run the diagnostics, and return the contents of each file of the report."""
    checks = diagnose(assessment.fit)
    document, tables = without_folders((compose(assessment, checks), _tables(assessment, checks)))
    files: dict[str, bytes] = {}
    if word:
        from sealjax.report.word import word_file

        files[folder.WORD] = word_file(document)
    files[folder.WORKBOOK] = workbook_bytes({n: t for n, t in tables.items() if n not in _CSV_ONLY})
    texts = {f"{folder.TABLES}/{name}.csv": csv_text(rows) for name, rows in tables.items()}
    texts |= {f"{folder.INPUTS}/{name}": text for name, text in document.inputs.items()}
    files |= {name: text.encode(errors="replace") for name, text in texts.items()}
    for picture in document.pictures:
        files |= {f"{folder.FIGURES}/{picture.name}.{k}": c for k, c in picture.files.items()}
    return files | {folder.PAGE: page(document).encode(errors="replace")}
