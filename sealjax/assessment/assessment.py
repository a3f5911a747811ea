"""A whole assessment: the fit, its bootstrap or posterior, and the advice together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from sealjax.assessment.advice.advice import Advice
from sealjax.assessment.fit import Fit
from sealjax.display import Section
from sealjax.inference.analyses.bootstrap import Bootstrap
from sealjax.inference.analyses.draws_summary import bootstrap_section
from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.output import Table, frame
from sealjax.inference.result import BaseResult
from sealjax.inference.summary import notes_section


@dataclass(frozen=True, repr=False)
class Assessment(BaseResult):
    """The result of `sealjax.assess`.

    Attributes
    ----------
    fit : Fit
        The fit.
    bootstrap : Bootstrap or None
        Its bootstrap, or None if the fit did not converge or the posterior took its place.
    advice : Advice or None
        Its catch advice, or None if the fit did not converge.
    posterior : Posterior or None
        Its posterior, if that was sampled.
    """

    fit: Fit
    bootstrap: Bootstrap | None
    advice: Advice | None
    posterior: Posterior | None = None

    @property
    def _samples(self) -> dict[str, Bootstrap | Posterior]:
        samples = {"bootstrap": self.bootstrap, "posterior": self.posterior}
        return {name: sample for name, sample in samples.items() if sample is not None}

    @property
    def trustworthy(self) -> bool:
        """Whether the fit converged, and its bootstrap or posterior can be trusted."""
        return bool(self._samples) and all(own.trustworthy for own in self._samples.values())

    @property
    def warnings(self) -> list[str]:
        """The warnings of the fit, the samples and the advice, each given once."""
        parts = (self.fit, self.bootstrap, self.posterior, self.advice)
        return list(dict.fromkeys(warning for part in parts if part for warning in part.warnings))

    def _tables(self) -> dict[str, Table]:
        tables = self.fit._tables() | (self.advice._tables() if self.advice else {})
        for kind, sample in self._samples.items():
            tables |= {f"{kind}_{name}": table for name, table in sample._tables().items()}
        return tables

    def _frame(self, table: Table) -> Any:
        failed = {"failed": self.bootstrap.failed} if self.bootstrap else {}
        return frame(table, converged=self.fit.converged, **failed, warnings=self.warnings)

    def _json(self) -> dict[str, Any]:
        return {
            "trustworthy": self.trustworthy,
            "warnings": self.warnings,
            "fit": self.fit.to_dict(),
            "bootstrap": self.bootstrap.to_dict() if self.bootstrap else None,
            "posterior": self.posterior.to_dict() if self.posterior else None,
            "advice": self.advice.to_dict() if self.advice else None,
        }

    def _sections(self) -> list[Section]:
        *tables, notes = self.fit._sections()
        if self.advice is None:
            refusal = Section(lines=["No bootstrap and no advice: the fit did not converge."])
            return [*tables, refusal, notes]
        tables += [bootstrap_section(self.bootstrap._sample)] if self.bootstrap else []
        tables += self.posterior._body() if self.posterior else []
        status, *options = self.advice._body()
        said = {warning for sample in self._samples.values() for warning in sample.warnings}
        unsaid = [warning for warning in status.warnings if warning not in said]
        notes = notes_section(self.advice.notes)
        return [*tables, replace(status, warnings=unsaid), *options, notes]
