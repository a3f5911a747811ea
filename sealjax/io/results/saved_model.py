"""Tell whether a user's model is the one that a saved result was made with.

A name proves nothing. The digest of the traced program does, and needs no compiling. But a digest
changes with the software, format 1 has none, and a program that calls back to Python has no lasting
one. Only then may a model pass by giving the numbers that were saved, which is weaker evidence.
"""

from __future__ import annotations

import platform
from contextlib import suppress
from enum import Enum, auto
from importlib import metadata
from typing import Any

import numpy as np

from sealjax.engine.backend.batching import run_one
from sealjax.engine.backend.cluster import software_versions
from sealjax.engine.backend.code_cache import digest
from sealjax.engine.delta import linearise, values_at
from sealjax.engine.derivatives import with_gradient
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs
from sealjax.inference.case import Case
from sealjax.inference.model import Model
from sealjax.inference.output import plain
from sealjax.inference.own.function_model import FunctionModel
from sealjax.inference.solution import Solution
from sealjax.inference.terms.distributed import DistributionTerm
from sealjax.io.results.declarations import absent_subject, write_terms
from sealjax.io.results.document import Fields
from sealjax.models.recursion import Recursion
from sealjax.models.seal_model import SealModel
from sealjax.settings.changes import Settings

_TOLERANCE = 1e-6
_CATCHES = ("past_catch", "future_catch")


class Evidence(Enum):
    """What shows that a model is the saved one."""

    SAME_PROGRAM = auto()
    SAME_NUMBERS = auto()


def _digest(case: Case) -> str:
    return digest(case.model.identity(case.inputs))


def _program_digest(case: Case) -> str | None:
    """Return a digest of the traced functions alone, or None if they call back to Python.

    The model's whole identity will not serve to refuse it. That also changes with the starts, and
    with the address in memory of a function that a term or a prior holds.
    """
    model = case.model
    traced = model.recursion if isinstance(model, SealModel) else model
    assert isinstance(traced, Recursion | FunctionModel)
    # A program that calls back gets a new digest each time that it is asked.
    first, second = traced.digests(case.inputs), traced.digests(case.inputs)
    return digest(first) if first == second else None


def _tracer_digest() -> str:
    """Return a digest of all that may give one unchanged model another program."""
    versions = software_versions()
    with suppress(metadata.PackageNotFoundError):
        versions["numpyro"] = metadata.version("numpyro")
    return digest(versions, platform.system(), platform.machine())


def _trial_run(solution: Solution) -> Fields:
    """Return the model's numbers at other parameters and catches, where two models may part."""
    model, point, inputs = solution.case.model, solution.optimum.point, solution.case.inputs
    moved = point + 0.01 * np.cos(np.arange(len(point))) ** 2
    inputs = {**inputs, **{key: inputs[key] + 10.0 for key in _CATCHES if key in inputs}}
    found: Fields = values_at(model.problem, moved, inputs)
    # The objective of any other model follows from its report, its terms and its data.
    if isinstance(model, FunctionModel) and model.unreported:
        value, gradient = run_one(with_gradient, model.problem, moved, inputs)
        found |= {"the objective": value, "its gradient": gradient}
    return found


def fit_digest(settings: Settings, replicate_data: Inputs, point: Floats) -> str:
    """Return a text that tells one fit of a subject from another."""
    return digest(sorted(plain(settings).items()), plain(replicate_data), plain(point))


def checks_of(solution: Solution) -> Fields:
    """Return the fields by which the solution's model will be known again."""
    case = solution.case
    where = fit_digest(case.settings, case.drawn, solution.optimum.point)
    if (subject := absent_subject(case.model)) is None:
        return {
            "digest": _digest(case),
            "program": _program_digest(case),
            "traced_by": _tracer_digest(),
            "trial": _trial_run(solution),
            "trial_of": where,
        }
    # An absent model can only pass on what it was given, and a trial is of one fit alone.
    checks: Fields = subject["checks"]
    return checks if checks["trial_of"] == where else checks | {"trial": {}}


def _close(saved: Any, found: Any, is_derivative: bool) -> bool:
    old, new = np.asarray(saved, float), np.asarray(found, float)
    # A derivative may be zero but for rounding, so allow for the size of its row.
    axes = tuple(range(1, old.ndim)) if is_derivative and old.ndim > 1 else None
    size = np.abs(old).max(axis=axes, keepdims=True, where=np.isfinite(old), initial=0.0)
    slack = _TOLERANCE * size * (1 if is_derivative else 1e-6)
    return old.shape == new.shape and np.allclose(new, old, _TOLERANCE, slack, equal_nan=True)


def _agree(case: Case, saved: Inputs, found: Inputs, is_derivative: bool = False) -> bool:
    """Compare each saved quantity. The years after those that are shown only pad a series."""
    years = slice(len(case.years))
    shown = (slice(None), years) if is_derivative else (years,)
    for name, old in saved.items():
        if name not in found:
            return False
        if np.asarray(old).dtype.kind == "V":  # A whole number has only an empty derivative.
            continue
        pair = (old[shown], found[name][shown]) if name in case.yearly else (old, found[name])
        if not _close(*pair, is_derivative):
            return False
    return True


def _declared(model: Model) -> Any:
    terms = write_terms(term for term in model.terms if isinstance(term, DistributionTerm))
    mapped = [p._layout for p in model.parameters if not p._levels.is_plain]
    return model.names, model.problem.log_scale, mapped, set(model.series), len(model.terms), terms


def evidence_for(saved: Solution, offered: Solution, checks: Fields) -> Evidence | None:
    """Return what shows that the `offered` model is the absent one, or None if it is not.

    The inputs hold the model's own data, its bounds and its priors.
    """
    case, inputs = offered.case, saved.case.inputs
    if _declared(case.model) != _declared(saved.case.model) or inputs.keys() != case.inputs.keys():
        return None
    if not all(np.array_equal(inputs[key], case.inputs[key], equal_nan=True) for key in inputs):
        return None
    if checks["digest"] == _digest(case):
        return Evidence.SAME_PROGRAM
    if program := checks.get("program"):
        if program == _program_digest(case):
            return Evidence.SAME_PROGRAM
        if checks["traced_by"] == _tracer_digest():
            return None
    report, found = saved.report, linearise(case.model.problem, saved.optimum, case.inputs)
    values, derivatives = found.values, found.derivatives
    agrees = (
        values.keys() == report.values.keys()
        and _agree(case, report.values, values)
        and _agree(case, report.derivatives, derivatives, is_derivative=True)
        and _agree(case, checks["trial"], _trial_run(offered))
    )
    return Evidence.SAME_NUMBERS if agrees else None
