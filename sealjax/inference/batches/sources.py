"""Choose which kinds of data a bootstrap or a self-test draws."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sealjax.engine.backend.batching import run_one
from sealjax.engine.derivatives import reported
from sealjax.errors import InputError
from sealjax.inference.resampling import Plan, Source
from sealjax.inference.solution import Solution
from sealjax.inference.terms.distributed import DistributionTerm
from sealjax.settings import values
from sealjax.settings.changes import is_removal

# A draw of counts may equal the data by chance, so a few are tried.
_TRIAL_DRAWS = 4


def checked_distribution(distribution: str | None) -> str | None:
    """Return the user's choice of `distribution` for the surveys, or None if there is none."""
    if is_removal(distribution):
        return None
    reader = values.one_of("normal", "lognormal")
    return values.checked("The setting bootstrap.distribution", distribution, reader)


def chosen_sources(
    solution: Solution, resample: str | Sequence[str], plan: Plan
) -> tuple[list[Source], list[str]]:
    """Return the sources of the kinds to resample, and a sentence for each kind that has none."""
    case, reasons = solution.case, solution.case.resamplable
    by_word = {kind.lower(): kind for kind in reasons}
    words = values.checked("The setting bootstrap.resample", resample, values.some_of(*by_word))
    kinds = [by_word[word] for word in words]
    made = {kind: case.source(kind, solution.report.values, plan) for kind in kinds}
    absent = [f"Could not resample {kind}: {reasons[kind]}." for kind in kinds if not made[kind]]
    sources = [source for source in made.values() if source]
    if len({source.key for source in sources}) < len(sources):
        raise InputError("Two terms have the same data, so the data cannot be simulated.")
    return sources, absent


def refuse_data_that_feed_the_model(
    solution: Solution, sources: Sequence[Source], densities: Sequence[DistributionTerm] = ()
) -> None:
    """Refuse to simulate a user's data if the distribution of any term is worked out from them.

    All data are drawn at once, from the distributions of the fit. Those of an autoregression, say,
    would have to be drawn one after another. `densities` are those of any effects that are drawn.
    """
    case, point = solution.case, solution.optimum.point
    own = {term.prefix + term.observed: term for term in case.model.data_terms if term.omittable}
    if not (simulated := [source for source in sources if source.key in own]):
        return
    terms = (term for term in (*case.model.data_terms, *densities) if term.is_in_use(case.inputs))
    fitted = {term: term.argument_values(solution.states, case.inputs) for term in terms}
    for source in simulated:
        for drawn in source.as_input(source.draw(range(_TRIAL_DRAWS))):
            inputs = {**case.inputs, source.key: drawn}
            values = run_one(reported, case.model.problem, point, inputs)
            states = case.states({**solution.report.values, **values})
            for term, before in fitted.items():
                pairs = zip(term.argument_values(states, inputs), before, strict=True)
                if not all(np.allclose(*pair, 1e-9, 0, equal_nan=True) for pair in pairs):
                    name = own[source.key].observed
                    raise InputError(
                        f"The data '{name}' cannot be simulated, because the distribution of the "
                        f"term {term.name} depends on them. Leave {source.kind} out of resample. "
                        f"Or give the model a copy of '{name}' under another name to read, which "
                        "then stays as it was observed."
                    )
