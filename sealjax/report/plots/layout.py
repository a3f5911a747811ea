"""Which quantities a fit's figures show, and under which names.

`Layout` gets all its answers from the fit's case, so it suits any model. `StockLayout` has the
arrangement that is usual in seal assessments. No other code of the shared figures tells them apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

from matplotlib.figure import Figure

from sealjax.assessment.advice.catch_rules import levels_of
from sealjax.assessment.fit import Fit, case_of
from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.report.plots import history, series
from sealjax.report.plots.basis import basis_of
from sealjax.report.plots.canvas import first_of, literal
from sealjax.report.plots.curves import Curve

MOST_RESULTS = 6


class Layout:
    """The layout of figures of one or more fits. The first fit decides wherever they differ.

    `lead` is that fit, or its posterior. It gives the reference lines.
    """

    # With more residuals than this, each term gets a panel in place of a bar for each datum.
    most_residual_bars: ClassVar[int] = 30
    # The parameters to plot against each other, if both are estimated.
    usual_pair: ClassVar[tuple[str, ...]] = ()
    # The value of a result that means "no change". It is marked with a line.
    neutral_values: ClassVar[dict[str, float]] = {}

    def __init__(self, fits: Sequence[Any], lead: Any) -> None:
        self.fits, self.lead, self.case = fits, lead, solution_of(fits[0]).case

    @property
    def series(self) -> list[str]:
        """The yearly series that all the fits have."""
        cases = [solution_of(fit).case for fit in self.fits]
        return [name for name in self.case.series if all(name in case.series for case in cases)]

    @property
    def series_height(self) -> float:
        """The inches that `draw_series` needs."""
        return series.series_height(len(self.series))

    @property
    def series_note(self) -> str:
        """What a figure of the series says after its subject."""
        return first_of(series.MOST_SERIES, len(self.series), "series")

    @property
    def comparison_note(self) -> str:
        """What a figure that compares the fits' series says about their reference lines."""
        return ""

    def draw_series(self, figure: Figure, curves: Sequence[Curve], references: bool = True) -> None:
        """Draw the curves in a panel for each series, with any reference lines if asked."""
        series.draw_series(figure, self.fits[0], curves, self.series)

    def label(self, quantity: str) -> str:
        """Return a quantity's name for an axis. A series is named with its headline year."""
        if quantity in self.case.series:
            return literal(f"{self.case.label(quantity)} {self.case.years[self.case.now]}")
        return literal(quantity)

    @property
    def derived(self) -> tuple[str, ...]:
        """The derived quantities whose draws are shown beside those of the parameters."""
        return self.case.derived

    @property
    def results(self) -> list[str]:
        """The results by which fits are compared, the most important first."""
        free = (parameter.name for parameter in self.case.parameters if not parameter.fixed)
        return list(dict.fromkeys([*self.case.series, *self.case.derived, *free])) or [
            *self.case.model.names
        ]

    def sweep_results(self) -> dict[str, str]:
        """Return the columns of a sweep's table that are drawn, each with its title."""
        return {name: self.label(name) for name in self.results[:MOST_RESULTS]}

    def sensitivity_results(self) -> dict[str, str]:
        """Return the results whose sensitivity is drawn, each with its title."""
        return {name: self.label(name) for name in self.results[:3]}

    def starts_at_zero(self, result: str) -> bool:
        """Tell whether the axis of a result begins at 0."""
        return result in self.case.series and self.case.is_positive(result)


class StockLayout(Layout):
    """The layout of figures of stocks' fits: the total above the pups, and the catch options."""

    most_residual_bars = 80
    usual_pair = ("K", "M")
    neutral_values: ClassVar = {"D": 1.0}

    _LABELS: ClassVar = {
        "K": "K, the stock at the start",
        "M": "M, mortality of 1+",
        "M0": "M0, mortality of pups",
        "D": "D, change in 1+",
    }

    @property
    def series_height(self) -> float:
        """The inches that `draw_series` needs."""
        return history.HEIGHT

    @property
    def series_note(self) -> str:
        """The future catch of the projection."""
        return f". Projected with {case_of(self.fits[0]).future_catch_in_words}."

    @property
    def comparison_note(self) -> str:
        """Which fit the reference lines belong to, if they are drawn."""
        one_stock = len({fit.stock.name for fit in self.fits}) == 1
        return "Reference lines are of the first." if one_stock and self.fits[0].converged else ""

    def draw_series(self, figure: Figure, curves: Sequence[Curve], references: bool = True) -> None:
        """Draw the curves of the total and the pups, with Nlim, N50 and N70 if asked."""
        levels = levels_of(basis_of(self.lead).derived("Nmax")) if references else None
        history.draw_history(figure, self.fits, curves, levels=levels)

    def label(self, quantity: str) -> str:
        """Return a quantity's name for an axis, with its meaning if it is a usual one."""
        return self._LABELS.get(quantity) or super().label(quantity)

    @property
    def derived(self) -> tuple[str, ...]:
        """D alone, on which the advice rests."""
        return ("D",)

    @property
    def results(self) -> list[str]:
        """The total, D, and then the estimated parameters."""
        return ["total", "D", *(p.name for p in self.case.parameters if not p.fixed)]

    def sweep_results(self) -> dict[str, str]:
        """Return the total, D and two catch options, each with its title."""
        catches = {"sustainable_catch": "Sustainable catch", "pbr_catch": "PBR"}
        return {"total": "Total stock today", "D": self.label("D"), **catches}

    def sensitivity_results(self) -> dict[str, str]:
        """Return the total, D and the sustainable catch, each with its title."""
        return {"total": self.label("total"), "D": "D", "sustainable_catch": "Sustainable catch"}

    def starts_at_zero(self, result: str) -> bool:
        """Tell whether the axis of a result begins at 0, as all but a parameter's do."""
        return result not in self.case.model.names


def layout_of(*fits: ModelFit, posterior: Posterior | None = None) -> Layout:
    """Return the layout that suits all these fits, or one fit with its `posterior`."""
    kind = StockLayout if all(isinstance(fit, Fit) for fit in fits) else Layout
    return kind(fits, posterior or fits[0])
