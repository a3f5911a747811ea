"""The document of a saved result: its subject, its fits, and the result itself.

The document holds plain data in named fields. Every name is written out here, in `kinds.py` or in
`subjects.py`, and none is taken from a class or an attribute. So the code can be renamed freely,
but a change to one of these names needs a new format and a migration. Formats 3 and 4 only add
fields, so each of those is read with the default that an earlier file implies.

The subject is the model with its data, which all the fits of one result share. A fit stores its
settings and what the solver found. Its case is made again by the resolver, as a fresh fit's is.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from sealjax.engine.delta import Linearised
from sealjax.engine.optimize.convergence import FitWarning
from sealjax.engine.optimize.optimum import Optimum
from sealjax.inference.case import Case
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.resolver import Resolver
from sealjax.inference.solution import Solution
from sealjax.io.results.many_effects import effects_fields, read_effects
from sealjax.io.results.packing import NotStorableError

Fields = dict[str, Any]


@dataclass(frozen=True)
class ResultKind:
    """How one type of result is stored.

    `name` marks it in the document, and `label` is the kind that its provenance shows.
    """

    name: str
    label: str
    result_type: type
    write: Callable[[Any, DocumentWriter], Fields]
    read: Callable[[Fields, DocumentReader], Any]


class Subject(ABC):
    """How one kind of model and its data are stored. `name` marks it in the document."""

    name: ClassVar[str]
    case_type: ClassVar[type[Case]]

    @abstractmethod
    def write(self, solution: Solution) -> Fields:
        """Return the fields of the model and the data that this solution is of."""

    @abstractmethod
    def resolver(self, fields: Fields, model: Any) -> Resolver:
        """Return the resolver for the stored data. `model` is the user's own, or None."""

    @abstractmethod
    def cells(self, case: Any) -> dict[str, Any]:
        """Return each number of the data, by a name that says where it is."""

    def write_fit(self, fit: Any) -> Fields:
        """Return any fields that this kind of fit has beyond its solution."""
        return {}

    def read_fit(self, solution: Solution, fields: Fields) -> ModelFit:
        """Return the fit of a stored solution, with nothing computed by the model."""
        return solution.case.fit(solution)


@dataclass(frozen=True)
class Schema:
    """The kinds of result and the subjects that can be stored."""

    kinds: tuple[ResultKind, ...]
    subjects: tuple[Subject, ...]

    def __add__(self, other: Schema) -> Schema:
        return Schema(self.kinds + other.kinds, self.subjects + other.subjects)

    def kind_of(self, result: Any) -> ResultKind | None:
        """Return the kind that stores a result, or None if it cannot be stored."""
        return next((kind for kind in self.kinds if type(result) is kind.result_type), None)

    def subject_of(self, case: Case) -> Subject:
        """Return the subject that stores a case's model and data."""
        return next(subject for subject in self.subjects if isinstance(case, subject.case_type))


def _by_name(choices: Iterable[Any], name: str) -> Any:
    return {choice.name: choice for choice in choices}[name]


def keep(owner: Any, name: str, value: Any) -> None:
    """Give a cached property its stored value, which would otherwise need the model or ArviZ."""
    vars(owner)[name] = value


def case_fields(case: Case) -> Fields:
    """Return what it takes to make a case again from its subject."""
    return {"settings": case.settings, "changes": case.changes, "replicate_data": case.drawn}


def _solution_fields(solution: Solution) -> Fields:
    optimum, report = solution.optimum, solution.report
    return {
        **case_fields(solution.case),
        "solver": solution.solver,
        "start": solution.start,
        "warnings": [{"code": own.code, "message": own.message} for own in solution.warnings],
        "minimum": optimum.value,
        "constant": solution.case.constant,
        "point": optimum.point,
        "free": optimum.free,
        "newton_step": optimum.step,
        "newton_decrement": optimum.decrement,
        "min_eigenvalue": optimum.min_eigenvalue,
        "min_eigenvector": optimum.min_eigenvector,
        "inverse_hessian": optimum.covariance,
        "scale": optimum.scale,
        "reported": report.values,
        "derivatives": report.derivatives,
        "covariance": report.parameter_covariance,
        **effects_fields(report.given_parameters),
    }


def _with_reml_levels(case: Case, report: Linearised) -> Linearised:
    """Give each number that REML integrates out its own entry, if the file has only their array."""
    values, derivatives, given = (
        dict(report.values),
        dict(report.derivatives),
        report.given_parameters,
    )
    jacobians = dict(given.jacobians) if given else {}
    for p in (p for p in case.model.parameters if p.name in case.model.reml):
        for label, first in zip(p._level_labels, p._levels.firsts.tolist(), strict=True):
            if label not in values:
                values[label] = values[p.name].flat[first]
                derivatives[label] = np.moveaxis(derivatives[p.name], 0, -1)[p._place_of(label)]
                jacobians |= {label: jacobians[p.name][[first]]} if given else {}
    given = given and replace(given, jacobians=jacobians)
    return Linearised(values, derivatives, report.parameter_covariance, given)


def _solution(case: Case, fields: Fields) -> Solution:
    given_parameters = read_effects(fields, case.model.names)
    optimum = Optimum(
        point=fields["point"],
        # Another version may count other constants in the minimum. The whole objective is kept.
        value=fields["minimum"] + (fields["constant"] - case.constant),
        free=fields["free"],
        step=fields["newton_step"],
        decrement=fields["newton_decrement"],
        min_eigenvalue=fields["min_eigenvalue"],
        min_eigenvector=fields["min_eigenvector"],
        covariance=fields["inverse_hessian"],
        scale=fields["scale"],
        effects=given_parameters.effects if given_parameters else None,
    )
    values = {name: np.asarray(value)[()] for name, value in fields["reported"].items()}
    report = Linearised(values, fields["derivatives"], fields["covariance"], given_parameters)
    report = _with_reml_levels(case, report)
    solution = Solution(case, fields["solver"], fields["start"], optimum, report)
    warnings = (FitWarning(own["code"], own["message"]) for own in fields["warnings"])
    keep(solution, "warnings", tuple(warnings))
    return solution


class DocumentWriter:
    """Writes one document. Each fit is stored once, and results refer to it by its number."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._numbers: dict[Solution, int] = {}
        self._fits: list[Fields] = []

    def document(self, result: Any) -> Fields:
        """Return the whole document. Its subject is None if the result rests on no fit."""
        fields, about = self.result(result), None
        if first := next(iter(self._numbers), None):
            subject = self._schema.subject_of(first.case)
            about = {"kind": subject.name, **subject.write(first)}
        return {"subject": about, "fits": self._fits, "result": fields}

    def result(self, result: Any) -> Fields:
        """Return the fields of a result, or of one that is part of another."""
        if (kind := self._schema.kind_of(result)) is None:
            raise NotStorableError(type(result).__name__)
        return {"kind": kind.name, **kind.write(result, self)}

    def fit(self, fit: ModelFit) -> int:
        """Store a fit, and return its number."""
        if (solution := solution_of(fit)) not in self._numbers:
            self._numbers[solution] = len(self._fits)
            own = self._schema.subject_of(solution.case).write_fit(fit)
            self._fits.append(_solution_fields(solution) | own)
        return self._numbers[solution]


class DocumentReader:
    """Rebuilds the objects of one document. `model` is the user's own, if it is to be used."""

    def __init__(self, schema: Schema, document: Fields, model: Any = None) -> None:
        self._schema, self.fits = schema, list[Any]()
        if about := document["subject"]:
            subject: Subject = _by_name(schema.subjects, about["kind"])
            self._resolver = subject.resolver(about, model)
            for fields in document["fits"]:
                self.fits.append(subject.read_fit(_solution(self.case(fields), fields), fields))

    def case(self, fields: Fields) -> Any:
        """Return the case that `case_fields` described."""
        case = self._resolver.resolve({}, fields["settings"], fields["changes"])
        return case.with_inputs(fields["replicate_data"]) if fields["replicate_data"] else case

    def result(self, fields: Fields) -> Any:
        """Return a result, or one that is part of another."""
        return _by_name(self._schema.kinds, fields["kind"]).read(fields, self)
