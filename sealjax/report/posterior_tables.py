"""A posterior's parameters and stock, as tables for a report."""

from __future__ import annotations

from sealjax.assessment.fit import case_of
from sealjax.display import Section, figure, span
from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.output import Table, records
from sealjax.report.methods import meaning_of

_COLUMNS = ("Posterior mean", "SD", "95% interval")


def _cells(row: Table) -> list[str]:
    return [figure(row["mean"]), figure(row["sd"]), span(row["lower"], row["upper"])]


def parameters_table(posterior: Posterior) -> Section:
    """Return each parameter's posterior, with its prior and its meaning."""
    case, drawn = case_of(posterior.fit), records(posterior._draws.parameters)
    rows = []
    for p in case.sampled.parameters:
        cells = [figure(p.start), "fixed", "-"] if p.fixed else _cells(drawn[p.name])
        normal = p.prior and f"normal({p.prior.mean:.4g}, {p.prior.sd:.4g})"
        prior = "-" if p.fixed else normal or case.prior_in_words(p.name)
        rows.append([p.name, *cells, prior, meaning_of(case, p.name)])
    caption = "Each prior is cut at its parameter's bounds."
    return Section(header=("Parameter", *_COLUMNS, "Prior", ""), rows=rows, caption=caption)


def stock_table(posterior: Posterior) -> Section:
    """Return the posterior of the stock today and at the horizon, with D, D_max and Nmax."""
    case, draws = case_of(posterior.fit), posterior._draws
    time = case.scenario.timeline
    rows = [
        [f"{case.label(name)} {case.years[at]}", *_cells({key: own[key][at] for key in own})]
        for at in (time.now, time.now + time.horizon)
        for name, own in draws.series.items()
    ]
    rows += [[name, *_cells(row)] for name, row in records(draws.derived).items()]
    caption = f"{case.horizon_in_words} Nmax is the largest total up to {time.assessment_year}."
    return Section(header=("Stock", *_COLUMNS), rows=rows, caption=caption)
