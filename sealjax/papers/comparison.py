"""Compare each published figure with the computed one."""

from __future__ import annotations

import math
import re
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from itertools import groupby
from typing import Any, NamedTuple

from sealjax.classic.result import Result, table_of
from sealjax.display import Section
from sealjax.errors import InputError, suggestion
from sealjax.io.stocks.locate import data_folder
from sealjax.papers import flipse_veling, hammill_stenson, jacobsen, oigard, oritsland_benjaminsen
from sealjax.papers.figures import Figures, MissingData

PAPERS: dict[str, Callable[[], Figures]] = {
    "oritsland-benjaminsen-1975": oritsland_benjaminsen.figures,
    "flipse-veling-1981": flipse_veling.figures,
    "jacobsen-1984": jacobsen.figures,
    "hammill-stenson-2006": hammill_stenson.figures,
    "oigard-et-al-2011": oigard.figures,
}
STATUSES = MATCHES, INFERRED, DIFFERS, NOT_COMPUTABLE = (
    "matches",
    "matches with an inferred input",
    "differs",
    "not computable",
)
UNEXPLAINED = "No reason is known: this is a fault in sealjax."


class FigureCheck(NamedTuple):
    """One published figure beside the computed one. `printed` is its text in the paper."""

    paper: str
    table: str
    quantity: str
    published: float
    computed: float
    status: str
    note: str
    tolerance: float
    printed: str


class Reproduction(Result):
    """The result of `sealjax.reproduce`.

    Attributes
    ----------
    checks : DataFrame
        A row for each published figure, with the computed value, the status, and a note.
    counts : dict
        The number of figures that have each status.
    citations : dict
        The full reference of each paper.
    """

    def __init__(
        self, checks: list[FigureCheck], citations: Mapping[str, str], absent: list[str]
    ) -> None:
        self._checks = checks
        counts = Counter(check.status for check in checks)
        unexplained = [check for check in checks if UNEXPLAINED in check.note]
        warnings = [f"{c.paper}, {c.table}, {c.quantity}: {UNEXPLAINED}" for c in unexplained]
        warnings += [f"Some figures are not computed. {remedy}" for remedy in dict.fromkeys(absent)]
        super().__init__(
            "reproduce",
            "Published and computed figures",
            values={"citations": dict(citations), "counts": {s: counts[s] for s in STATUSES}},
            tables={"checks": table_of(" ".join(FigureCheck._fields), checks)},
            warnings=warnings,
            trustworthy=not unexplained,
        )

    def to_dict(self) -> dict[str, Any]:
        """Return what ``sealjax reproduce --json`` prints.

        Returns
        -------
        dict
            Its ``checks`` is a list with a dictionary for each figure.
        """
        result = super().to_dict()
        rows = zip(*result["checks"].values(), strict=True)
        return result | {
            "checks": [dict(zip(FigureCheck._fields, row, strict=True)) for row in rows]
        }

    def _sections(self) -> list[Section]:
        sections, totals = [], []
        for paper, group in groupby(self._checks, lambda check: check.paper):
            checks = list(group)
            sections += [Section(paper, [self.citations[paper]]), *_paper_sections(checks)]
            totals.append([paper, *(str(sum(c.status == s for c in checks)) for s in STATUSES)])
        header = ("Paper", "Match", "Match, input inferred", "Differ", "Not computable")
        return [*sections, Section(header=header, rows=totals), Section(warnings=self.warnings)]


def _paper_sections(checks: list[FigureCheck]) -> Iterator[Section]:
    for table, group in groupby(checks, lambda check: check.table):
        rows, notes = [], dict[str, int]()
        for check in group:
            mark = f"[{notes.setdefault(check.note, len(notes) + 1)}]" if check.note else ""
            rows.append([check.quantity, *_figures(check), f"{check.status} {mark}".strip()])
        yield Section(header=(table, "Published", "Computed", "Within", ""), rows=rows)
        yield Section(lines=[f"[{number}] {note}" for note, number in notes.items()])


def _figures(check: FigureCheck) -> tuple[str, str, str]:
    """Return as text the published figure, the computed figure, and the tolerance.

    The computed figure gets one more decimal, unless the published one is a large whole number.
    """
    decimals = len(check.printed.partition(".")[2])
    more = decimals + (abs(check.published) < 100 or decimals > 0)
    computed = f"{check.computed:,.{more}f}" if math.isfinite(check.computed) else "-"
    return f"{check.published:,.{decimals}f}", computed, f"{check.tolerance:.3g}"


def compare_figure(
    group: Mapping[str, Any], printed: str, computed: float | None, absent: str
) -> tuple[str, str, float]:
    """Compare one published figure with the computed one.

    Parameters
    ----------
    group : dict
        The group of figures in the paper's data file that this one belongs to.
    printed : str
        The figure as the paper prints it.
    computed : float or None
        The computed figure, or None if it could not be computed.
    absent : str
        The note to give if the figure was not computed and the group gives no reason.

    Returns
    -------
    status : str
        One of `STATUSES`.
    note : str
        The explanation, if there is one.
    tolerance : float
        Half of the last printed digit, or the group's own tolerance if that is wider.
    """
    rounding = 0.5 * 10.0 ** int(Decimal(printed).as_tuple().exponent)
    tolerance = max(
        rounding, group.get("tolerance", 0), group.get("relative", 0) * abs(float(printed))
    )
    if computed is None:
        missing = f"Missing: {group['missing']}" if "missing" in group else absent
        return NOT_COMPUTABLE, missing or UNEXPLAINED, tolerance
    notes = [group.get("inferred"), group.get("note")]
    if abs(computed - float(printed)) <= tolerance * (1 + 1e-9):
        status = INFERRED if "inferred" in group else MATCHES
    else:
        status, reason = DIFFERS, group.get("differs") if math.isfinite(computed) else None
        notes.insert(0, reason or UNEXPLAINED)
    return status, " ".join(filter(None, notes)), tolerance


def _words(name: str) -> set[str]:
    plain = unicodedata.normalize("NFKD", name.lower().replace("ø", "o"))
    words = re.findall(r"[a-z]+|[0-9]+", plain.encode("ascii", "ignore").decode())
    return set(words) - {"and", "et", "al"}


def _named(paper: object) -> list[str]:
    if paper is None:
        return list(PAPERS)
    found = [name for name in PAPERS if _words(str(paper)) <= _words(name)]
    if len(found) != 1:
        raise InputError(
            f"There is no paper '{paper}'.{suggestion(str(paper), PAPERS)} The papers: "
            f"{', '.join(PAPERS)}. An author or a year is enough."
        )
    return found


def reproduce(paper: str | None = None) -> Reproduction:
    """Compute the results of the source papers, and set them beside the published figures.

    Parameters
    ----------
    paper : str, optional
        A name such as ``"flipse-veling-1981"``, or just an author or a year. By default, all five
        papers are computed.

    Returns
    -------
    Reproduction
        Its table ``checks`` has a row for each figure. A figure whose data are not on this computer
        is "not computable", and a warning says how to get the data.

    Examples
    --------
    >>> checks = sealjax.reproduce("flipse-veling-1981").checks
    """
    checks, citations, remedies = [], {}, []
    for name in _named(paper):
        computed, absent = {}, ""
        try:
            for table, quantity, value in PAPERS[name]():
                computed[table, quantity] = float(value)
        except MissingData as error:
            absent = f"Missing: the working group's catches. {error}"
            remedies.append(str(error))
        published = tomllib.loads((data_folder() / "published" / f"{name}.toml").read_text("utf-8"))
        citations[name] = published["citation"]
        for group in published["group"]:
            for quantity, printed in group["published"].items():
                found = computed.get((group["table"], quantity))
                status, note, tolerance = compare_figure(group, printed, found, absent)
                figures = float(printed), math.nan if found is None else found
                checks.append(
                    FigureCheck(
                        name, group["table"], quantity, *figures, status, note, tolerance, printed
                    )
                )
    return Reproduction(checks, citations, remedies)
