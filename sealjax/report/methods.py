"""What a report says about its model, its data and its methods."""

from __future__ import annotations

from collections.abc import Iterator

from sealjax.assessment.advice.basis import BOOTSTRAP, DELTA, POSTERIOR, SIMULATION
from sealjax.assessment.advice.reference import CARRYING_CAPACITY, LAST, SETTLED
from sealjax.assessment.assessment import Assessment
from sealjax.assessment.case import StockCase
from sealjax.assessment.fit import case_of
from sealjax.display import Section
from sealjax.engine.optimize.convergence import listed
from sealjax.io.results.quick_look import QUICK_LOOK
from sealjax.models.integrated.model import IntegratedModel
from sealjax.models.integrated.parameters import is_area_parameter

_INTEGRATED_PARAMETERS = {
    "N0": "1+ seals at the start",
    "alpha0": "Mortality at prime age",
    "alpha1": "More when young",
    "alpha2": "More when old",
    "beta1": "Pregnancy of adults",
    "beta2": "Less when young",
    "phiF": "Crowding on pregnancy",
    "phiS": "Crowding on survival",
    "thetaF": "Power of phiF's effect",
    "thetaS": "Power of phiS's effect",
    "zeta": "Crowding fades with age",
    "deltaF": "Climate on pregnancy",
    "deltaS": "Climate on pup mortality",
    "psi2": "Slope of the ice hazard",
    "g0": "Usual removal of pups",
    "g1": "Usual removal of 1+",
    "sigmaF": "Yearly SD, pregnancy",
    "sigmaS": "Yearly SD, pup mortality",
    "sigmaH": "Yearly SD, removals",
    "tau10": "Precision of age samples",
}
_CHANCES = {
    DELTA: "the delta method",
    SIMULATION: "futures simulated about the fit, each with its own parameters and effects",
    BOOTSTRAP: "projecting each replicate of the bootstrap",
    POSTERIOR: "projecting each draw of the posterior",
}


def meaning_of(case: StockCase, name: str) -> str:
    """Return what a parameter of the integrated model stands for, or "" in any other model."""
    if not isinstance(case.model, IntegratedModel):
        return ""
    return "Ice hazard of an area" if is_area_parameter(name) else _INTEGRATED_PARAMETERS[name]


def _integrated(case: StockCase, model: IntegratedModel) -> Iterator[str]:
    """Yield the paragraphs on the integrated model, as it is for this stock's kinds of data."""
    kinds, breeds = model.kinds, case.inputs["breeds"]
    climate = ["the climate"] if kinds.climate else []
    ice = ", from poor ice" if kinds.areas else ""
    yield (
        "The model is that of Tinker, Stenson, Mosnier and Hammill (2023). It follows both sexes "
        f"together, by age from 1 to {len(case.inputs['starting_ages'])} and older. Females breed "
        f"from age {int(breeds.argmax()) + 1}, and are adult at {len(breeds)}. Their pregnancy "
        f"rate depends on {listed(['age', 'the size of the stock', *climate, 'a year effect'])}. "
        f"Pups die from natural causes{ice} and from removals, and their natural mortality depends "
        f"on {listed(['the size of the stock', *climate, 'a year effect'])}. Older seals die from "
        "natural causes, which depend on age and the size of the stock, and from removals."
    )
    lost = (
        "The kills include the seals that are struck and lost, at each source's own rate."
        if case.scenario.stock.removals
        else "No seals count as struck and lost."
    )
    yield (
        "Removals are estimated as yearly rates, and the reported numbers are data with a CV of "
        f"{float(case.inputs['removal_cv']):g}. {lost}"
    )
    optional = {
        "pregnancy samples": kinds.pregnancy,
        "age samples": kinds.ages,
        "ice data": kinds.areas,
        "climate data": kinds.climate,
    }
    if lacking := [name for name, is_used in optional.items() if not is_used]:
        yield f"This fit has {listed([f'no {name}' for name in lacking])}."


def _data(case: StockCase) -> Section:
    rows = [
        [
            data.term.name,
            data.term.family.name,
            f"{int(data.used.sum()):,}",
            f"{min(data.years)} to {max(data.years)}" if data.years else "-",
        ]
        for data in case.observations
    ]
    return Section(header=("Data that are fitted", "Distribution", "Numbers", "Years"), rows=rows)


def _fitting(assessment: Assessment) -> Iterator[str]:
    case = case_of(assessment.fit)
    if assessment.posterior:
        yield (
            "The posterior was sampled by the No-U-Turn sampler. Its intervals hold the middle 95% "
            "of the draws."
        )
    if case.model.joint_mode:
        yield (
            "The quick look is the joint mode of the parameters and the year effects, with the SDs "
            "of those effects held fixed. Its SEs are by the delta method. It is not the full "
            "answer, which is the posterior."
        )
    else:
        effects = ", with its random effects integrated out by Laplace's approximation"
        yield (
            "The fit minimises the negative log-likelihood with any priors"
            f"{effects if case.model.random else ''}. Its SEs are by the delta method."
        )
    if case.model.random:
        own = QUICK_LOOK if case.model.joint_mode else "fit"
        yield (
            f"The {own}'s own projection has every future effect at zero, so its D differs from "
            "that of advice from draws."
        )


def _advising(assessment: Assessment) -> Iterator[str]:
    if (advice := assessment.advice) is None or not assessment.fit.converged:
        return
    size = "Nmax, the largest total so far"
    if advice.reference == CARRYING_CAPACITY:
        size = (
            f"the carrying capacity, which is the mean total from {SETTLED} to {LAST} years ahead "
            "with almost no removals"
        )
    yield (
        f"The advice's intervals and chances come from {_CHANCES[advice.uncertainty]}. N70, N50 "
        f"and Nlim are 70%, 50% and 30% of {size}."
    )


def sections(assessment: Assessment) -> list[Section]:
    """Return the description of the model, the table of its data, and the methods."""
    case = case_of(assessment.fit)
    model = case.model
    described = list(_integrated(case, model)) if isinstance(model, IntegratedModel) else []
    methods = " ".join(_fitting(assessment)), " ".join(_advising(assessment))
    return [Section(lines=described), _data(case), Section(lines=list(filter(None, methods)))]
