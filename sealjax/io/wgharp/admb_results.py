"""The results that `sealjax.admb` and `sealjax.compare` return."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sealjax.assessment.fit import Fit
from sealjax.display import Displayed, Section
from sealjax.inference.output import RESULT_FORMAT, Table, frame, plain
from sealjax.io.wgharp.admb_parity import ParityCheck

if TYPE_CHECKING:
    import pandas as pd

_MOST_SHOWN = 25


@dataclass(frozen=True, repr=False)
class AdmbRun(Displayed):
    """The result of `sealjax.admb`: a fit, and the ADMB output files that were written for it.

    Parameters
    ----------
    fit : Fit
        The fit of the folder's inputs.
    files : list of Path
        The files that were written. The list is empty if the fit did not converge.
    backup : Path or None
        The folder that holds the earlier outputs, or None if none was changed.
    """

    fit: Fit
    files: list[Path]
    backup: Path | None

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data.

        Returns
        -------
        dict
            The same content that ``sealjax admb --json`` prints: the fit's keys, the files and the
            backup.
        """
        backup = self.backup and str(self.backup)
        return {**self.fit.to_dict(), "files": [*map(str, self.files)], "backup": backup}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables of the fit.

        Returns
        -------
        dict of DataFrame
            The same tables as `Fit.tables`, by name.
        """
        return self.fit.tables()

    def _sections(self) -> list[Section]:
        lines = ["No outputs were written, as the fit did not converge."]
        if self.files:
            lines = [f"Wrote {', '.join(f.name for f in self.files)} in {self.files[0].parent}"]
        lines += [f"The earlier outputs are in {self.backup}"] if self.backup else []
        return [*self.fit._sections(), Section(lines=lines)]


def _shown(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _columns(rows: list[dict[str, Any]], names: tuple[str, ...]) -> Table:
    return {name: [row[name] for row in rows] for name in names}


@dataclass(frozen=True, repr=False)
class Comparison(Displayed):
    """The result of `sealjax.compare`: ADMB's outputs checked against a fit by sealjax.

    The attribute `fit` is the fit by sealjax, and `notes` holds remarks about the comparison.
    """

    fit: Fit
    notes: list[str]
    _checks: list[ParityCheck]

    @cached_property
    def _mismatches(self) -> list[ParityCheck]:
        return [check for check in self._checks if not check.agrees]

    @property
    def agrees(self) -> bool:
        """Whether the fit converged and every number is within its tolerance."""
        return self.fit.converged and not self._mismatches

    @property
    def mismatches(self) -> pd.DataFrame:
        """A table of the numbers that are beyond their tolerance, each with its file and line."""
        return frame(_columns([check._asdict() for check in self._mismatches], ParityCheck._fields))

    @property
    def summary(self) -> pd.DataFrame:
        """A table of counts and the largest difference, for each kind of number in each file."""
        return frame(_columns(self._groups, tuple(self._groups[0]) if self._groups else ("file",)))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables of the comparison.

        Returns
        -------
        dict of DataFrame
            The tables ``"summary"`` and ``"mismatches"``.
        """
        return {"summary": self.summary, "mismatches": self.mismatches}

    @cached_property
    def _groups(self) -> list[dict[str, Any]]:
        groups: dict[tuple[str, str], list[ParityCheck]] = {}
        for check in self._checks:
            groups.setdefault((check.file, check.kind), []).append(check)
        return [_summarised(file, kind, checks) for (file, kind), checks in groups.items()]

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data.

        Returns
        -------
        dict
            The same content that ``sealjax compare --json`` prints.
        """
        result: dict[str, Any] = plain(
            {
                "format": RESULT_FORMAT,
                "stock": self.fit.stock.name,
                "model": self.fit.model,
                "agrees": self.agrees,
                "converged": self.fit.converged,
                "warnings": self.fit.warnings,
                "notes": [*self.fit.notes, *self.notes],
                "summary": self._groups,
                "mismatches": [check._asdict() for check in self._mismatches],
            }
        )
        return result

    def _verdict(self) -> str:
        if not self.fit.converged:
            return "Nothing was compared, as the fit did not converge."
        count = sum(not check.exempt for check in self._checks)
        if self.agrees:
            return f"All {count:,} checks agree."
        return f"MISMATCH: {len(self._mismatches):,} of {count:,} checks are beyond tolerance."

    def _sections(self) -> list[Section]:
        def row(group: dict[str, Any]) -> list[str]:
            counts = (f"{group[key]:,}" for key in ("compared", "exempt", "mismatches"))
            sizes = [f"{group['largest_difference']:.1e}", f"{group['share_of_allowed']:.2f}"]
            measured = group["kind"] != "layout" and group["compared"]
            return [f"{group['file']} {group['kind']}", *counts, *(sizes if measured else "--")]

        hidden = len(self._mismatches) - _MOST_SHOWN
        return [
            Section(
                f"{self.fit.stock.name}: sealjax against ADMB",
                [self._verdict(), *self.notes],
                self.fit.warnings,
            ),
            Section(
                header=("", "Compared", "Exempt", "Mismatches", "Largest difference", "Of allowed"),
                rows=[row(group) for group in self._groups],
                caption="Differences are relative, but absolute for correlations and the "
                "determinant. They include ADMB's rounding."
                if self._groups
                else "",
            ),
            Section(
                header=("Where", "Quantity", "ADMB", "sealjax", "Allowed"),
                rows=[
                    (
                        f"{c.file}, line {c.line}",
                        c.quantity,
                        _shown(c.admb),
                        _shown(c.sealjax),
                        f"{c.allowed:.2g}",
                    )
                    for c in self._mismatches[:_MOST_SHOWN]
                ],
                caption=f"... and {hidden:,} more, which --json lists." if hidden > 0 else "",
            ),
            Section(lines=[f"Note: {note}" for note in self.fit.notes]),
        ]


def _summarised(file: str, kind: str, checks: list[ParityCheck]) -> dict[str, Any]:
    compared = [check for check in checks if not check.exempt]
    relative = kind not in ("layout", "correlations", "determinant")
    sizes = (abs(c.difference) / ((relative and abs(c.sealjax)) or 1) for c in compared)
    shares = (abs(c.difference) / c.allowed for c in compared if c.allowed)
    return {
        "file": file,
        "kind": kind,
        "compared": len(compared),
        "exempt": len(checks) - len(compared),
        "mismatches": sum(not check.agrees for check in compared),
        "largest_difference": max(sizes, default=math.nan),
        "share_of_allowed": max(shares, default=math.nan),
    }
