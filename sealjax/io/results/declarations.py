"""What a user's model declares, which is stored in place of its code.

From its parameters and terms comes an absent model. That can describe a finished fit, so a saved
result can be read without the user's files. It refuses to compute anything.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import partial
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np

from sealjax.engine.problem import Inputs, Values
from sealjax.errors import InputError
from sealjax.inference.model import Model
from sealjax.inference.own.binding import Binding
from sealjax.inference.own.function_model import FunctionModel, function_model
from sealjax.inference.parameter import Parameter
from sealjax.inference.terms import families
from sealjax.inference.terms.distributed import DistributionTerm
from sealjax.inference.terms.foreign import Foreign
from sealjax.io.results.document import Fields
from sealjax.io.results.stored_data import read_stored_data, write_data
from sealjax.models import own
from sealjax.models.recursion import Recursion
from sealjax.models.seal_model import SealModel
from sealjax.models.seal_terms import SURVEY_TERMS
from sealjax.stock.scenario import Scenario

_FAMILIES: dict[str, type[families.Family]] = {
    "normal": families.Normal,
    "lognormal": families.LogNormal,
    "poisson": families.Poisson,
    "negative binomial": families.NegativeBinomial,
    "binomial": families.Binomial,
    "multinomial": families.Multinomial,
    "dirichlet-multinomial": families.DirichletMultinomial,
    "own": Foreign,
}
_FAMILY_NAMES = {family: name for name, family in _FAMILIES.items()}


def _write_parameter(p: Parameter) -> Fields:
    normal = p.prior is not None and not p._has_other_prior
    return {
        "name": p.name,
        "start": np.asarray(p.start, float),
        "lower": np.asarray(p.lower, float),
        "upper": np.asarray(p.upper, float),
        "normal_prior": [np.asarray(part, float) for part in p.prior] if normal else None,
        "other_prior": p._has_other_prior,
        "phase": p.phase,
        "fixed": np.asarray(p.fixed, bool),
        "map": p.map,
        "log_scale": bool(p.log_scale),
        "random": bool(p.random),
    }


def _read_parameter(stored: Fields, refuse: Any) -> Parameter:
    return Parameter(
        stored["name"],
        stored["start"],
        lower=stored["lower"],
        upper=stored["upper"],
        prior=SimpleNamespace(log_prob=refuse) if stored["other_prior"] else stored["normal_prior"],
        phase=stored["phase"],
        fixed=stored["fixed"],
        map=stored.get("map"),
        log_scale=stored["log_scale"],
        random=stored["random"],
    )


def write_terms(terms: Iterable[DistributionTerm]) -> list[Fields]:
    """Return the fields of each term. An argument is a name, a number, or None for code."""
    return [
        {
            "name": term.name,
            "observed": term.observed,
            "distribution": _FAMILY_NAMES[type(term.family)],
            "arguments": {
                key: argument if isinstance(argument, str | float) else None
                for key, argument in term.arguments.items()
            },
            "time": term.time,
        }
        for term in terms
    ]


def _read_term(stored: Fields, refuse: Any) -> DistributionTerm:
    arguments = {key: refuse if x is None else x for key, x in stored["arguments"].items()}
    family = _FAMILIES[stored["distribution"]]()
    return DistributionTerm(stored["name"], stored["observed"], family, arguments, stored["time"])


def write_recursion(recursion: Recursion) -> Fields:
    """Return all that was given to `modelling.seal_model`, apart from its code."""
    return {
        "parameters": [_write_parameter(p) for p in recursion.parameters],
        "terms": write_terms(recursion.terms),
        "series": list(recursion.series),
        "uses_fecundity": bool(recursion.uses_fecundity),
        "surveys": "lognormal" if recursion.survey_term.is_lognormal else "normal",
        **write_data(recursion.data),
        "factors_read": sorted(recursion.factors_read),
    }


def write_functions(model: FunctionModel, inputs: Inputs) -> Fields:
    """Return what a model or a bare objective declares, and what tracing it has shown."""
    programs = model.programs(inputs)
    return {
        "parameters": [_write_parameter(p) for p in model.parameters],
        "terms": write_terms(model.binding.declared),
        "series": list(model.series),
        "years": model.years,
        "bare_objective": model.unreported is not None,
        "state_shapes": {name: list(shape) for name, shape in programs[-1].shapes.items()},
        "compared_data": sorted(programs[0].compared_data),
        "factors_read": sorted(model.factors_read(inputs)),
    }


def _refuse(message: str, *_: Any) -> NoReturn:
    raise InputError(message)


class _AbsentRecursion(Recursion):
    """`subject` has the stored fields that this was made from."""

    subject: Fields

    def is_current(self) -> bool:
        return True

    def digests(self, inputs: Inputs) -> Any:
        return self.simulate({}, inputs)

    def _check(self, scenario: Scenario, inputs: Inputs) -> set[str]:
        return set()

    def _population(self, p: Values, inputs: Inputs, projecting: bool) -> Any:
        return self.simulate(p, inputs)


def absent_seal_model(subject: Fields) -> SealModel:
    """Return a stock's model as it was declared, with no code."""
    remedy = "Then reopen the result, or pass the model as in sealjax.reopen(path, model=...)."
    stored = subject["own_model"]
    refuse = partial(_refuse, f"{own.not_loaded(subject['model'])} {remedy}")
    recursion = _AbsentRecursion(
        simulate=refuse,
        parameters=tuple(_read_parameter(p, refuse) for p in stored["parameters"]),
        series=tuple(stored["series"]),
        uses_fecundity=stored["uses_fecundity"],
        terms=tuple(_read_term(term, refuse) for term in stored["terms"]),
        data=read_stored_data(stored),
        survey_term=SURVEY_TERMS[stored["surveys"]],
    )
    recursion.subject, recursion.factors_read = subject, set(stored.get("factors_read", ()))
    return recursion.model(subject["model"])


@dataclass(frozen=True, eq=False, kw_only=True)
class _AbsentFunctions(FunctionModel):
    """`subject` has the stored fields that this was made from."""

    subject: Fields

    def states(self, p: Values, inputs: Inputs) -> Any:
        return self.reported.function(p, inputs)

    def report(self, p: Values, inputs: Inputs) -> Any:
        return self.states(p, inputs)

    def identity(self, inputs: Inputs) -> Any:
        return self.states({}, inputs)

    def suited_to(self, data: Inputs, inputs: Inputs) -> FunctionModel:
        return self

    def factors_read(self, inputs: Inputs) -> set[str]:
        return set(self.subject["own_model"].get("factors_read", ()))

    def programs(self, inputs: Inputs) -> list[Any]:
        stored = self.subject["own_model"]
        shapes = {name: tuple(shape) for name, shape in stored["state_shapes"].items()}
        return [SimpleNamespace(shapes=shapes, compared_data=stored["compared_data"])]

    def check_indices(self, p: Inputs, inputs: Inputs, rows: Inputs | None = None) -> None:
        """Do nothing, because the indices were checked when the model was fitted."""


def absent_functions(subject: Fields) -> FunctionModel:
    """Return a model or a bare objective as it was declared, with no code."""
    stored, name = subject["own_model"], subject["model"]
    refuse = partial(
        _refuse,
        f"This needs the model '{name}' itself, and a saved result holds no code. Make the model "
        "again, and pass it as in sealjax.reopen(path, model=...).",
    )
    terms = tuple(_read_term(term, refuse) for term in stored["terms"])
    model = function_model(
        name,
        [_read_parameter(p, refuse) for p in stored["parameters"]],
        Binding(terms, frozenset(subject["data"]), tuple(stored["series"])),
        refuse,
        refuse if stored["bare_objective"] else None,
        stored["years"],
    )
    parts = {field.name: getattr(model, field.name) for field in fields(model)}
    parts["reml"] = tuple(subject.get("reml", ()))
    return _AbsentFunctions(**parts, subject=subject)


def absent_subject(model: Model) -> Fields | None:
    """Return the stored fields that an absent model was made from, or None for a real model."""
    holder = model.recursion if isinstance(model, SealModel) else model
    return holder.subject if isinstance(holder, _AbsentRecursion | _AbsentFunctions) else None
