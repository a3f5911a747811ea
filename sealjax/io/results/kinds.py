"""The fields that each kind of result stores. A result refers to its fit by the fit's number."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sealjax.assessment.advice.advice import Advice
from sealjax.assessment.assessment import Assessment
from sealjax.assessment.fit import Fit
from sealjax.assessment.sensitivity import StockSensitivity
from sealjax.assessment.sweep import StockSweep
from sealjax.engine.mcmc.sampling import Tuning
from sealjax.engine.profile import End
from sealjax.inference.analyses.bootstrap import Bootstrap
from sealjax.inference.analyses.bootstrap_draws import BootstrapDraws
from sealjax.inference.analyses.jitter import Jitter
from sealjax.inference.analyses.laplace_check import LaplaceCheck
from sealjax.inference.analyses.leave_one_out import LeaveOneOut
from sealjax.inference.analyses.one_step_residuals import OneStepResiduals
from sealjax.inference.analyses.posterior import Posterior, RunDetails, sampled_solution
from sealjax.inference.analyses.profile import Profile
from sealjax.inference.analyses.refits import Refits
from sealjax.inference.analyses.residuals import Residuals
from sealjax.inference.analyses.retrospective import Retrospective
from sealjax.inference.analyses.self_test import SelfTest
from sealjax.inference.analyses.sensitivity import Sensitivity
from sealjax.inference.analyses.sweep import Sweep
from sealjax.inference.batches.draws import Draws
from sealjax.inference.fit import ModelFit, solution_of
from sealjax.inference.own.fit import ObjectiveFit
from sealjax.inference.resampling import Plan, Source
from sealjax.inference.solution import Solution
from sealjax.inference.terms.foreign import ForeignTerm
from sealjax.io.results.document import (
    DocumentReader,
    DocumentWriter,
    Fields,
    ResultKind,
    Schema,
    case_fields,
    keep,
)
from sealjax.io.results.subjects import OwnSubject, StockSubject

_ADVICE = "advice_"


def _write_fit(fit: ModelFit, writer: DocumentWriter) -> Fields:
    return {"fit": writer.fit(fit)}


def _read_fit(fields: Fields, reader: DocumentReader) -> Any:
    return reader.fits[fields["fit"]]


def _write_replicates(sample: BootstrapDraws) -> Fields:
    """Store the resampled data too, because another NumPy may draw other numbers from the seed."""
    resampled = [
        {
            "kind": source.kind,
            "description": source.description,
            "columns": source.columns,
            "draws": source.draw(range(sample.count)),
        }
        for source in sample.sources
    ]
    return {
        "seed": sample.seed,
        "points": sample.points,
        "converged": sample.usable,
        "reported": sample.scalars,
        "resampled": resampled,
        "not_resampled": sample.not_resampled,
    }


def _source(fields: Fields, solution: Solution, plan: Plan) -> Source:
    case, kind, draws = solution.case, fields["kind"], fields["draws"]
    # The source of a user's own distribution would run the user's code, which may be absent.
    foreign = (own for own in case.observations if isinstance(own.term, ForeignTerm))
    place: Any = next((own for own in foreign if own.kind == kind), None)
    place = place or case.source(kind, solution.report.values, plan)
    return Source(
        kind,
        fields["description"],
        fields["columns"],
        lambda rows: draws[rows.start : rows.stop],
        place.key,
        place.as_input,
    )


def _read_replicates(fields: Fields, fit: ModelFit, about_model: bool) -> BootstrapDraws:
    solution, plan = solution_of(fit), Plan(fields["seed"], about_model=about_model)
    return BootstrapDraws(
        solution=solution,
        points=fields["points"],
        scalars=fields["reported"],
        usable=fields["converged"],
        sources=[_source(own, solution, plan) for own in fields["resampled"]],
        threads=None,
        not_resampled=fields["not_resampled"],
        seed=fields["seed"],
        new_effects=fields.get("new_effects", False),
    )


def _write_bootstrap(result: Bootstrap, _: DocumentWriter) -> Fields:
    new = {"new_effects": True} if result._sample.new_effects else {}
    return _write_replicates(result._sample) | {"trajectory": result._sample.series} | new


def _read_bootstrap(fit: ModelFit, fields: Fields, _: DocumentReader) -> Bootstrap:
    sample = _read_replicates(fields, fit, about_model=False)
    keep(sample, "series", fields["trajectory"])
    return Bootstrap(fit, sample)


def _write_self_test(result: SelfTest, _: DocumentWriter) -> Fields:
    return _write_replicates(result._sample)


def _read_self_test(fit: ModelFit, fields: Fields, _: DocumentReader) -> SelfTest:
    return SelfTest(fit, _read_replicates(fields, fit, about_model=True))


def _write_posterior(result: Posterior, _: DocumentWriter) -> Fields:
    run = result._run
    return {
        **({"run": run._asdict() | {"tuning": run.tuning._asdict()}} if run else {}),
        "seed": result.seed,
        "points": result._draws.points,
        "reported": result._draws.scalars,
        "trajectory": result._draws.series,
        "sample_stats": result._record,
        "diagnostics": result._diagnostics,
        "predictive": result._predictive,
    }


def _read_posterior(fit: ModelFit, fields: Fields, _: DocumentReader) -> Posterior:
    usable = np.ones(len(fields["points"]), bool)
    draws = Draws(sampled_solution(fit), fields["points"], fields["reported"], usable, [], None)
    keep(draws, "series", fields["trajectory"])
    run = fields.get("run")
    run = RunDetails(**run | {"tuning": Tuning(**run["tuning"])}) if run else None
    result = Posterior(fit, draws, fields["sample_stats"], fields["seed"], run)
    keep(result, "_diagnostics", fields["diagnostics"])
    keep(result, "_predictive", fields.get("predictive", {}))
    return result


def _write_sweep(result: Sweep, _: DocumentWriter) -> Fields:
    arrays = result._arrays
    return {
        "names": result._names,
        "settings": result._settings,
        "points": arrays["points"],
        "converged": arrays["converged"],
        "objective": arrays["objective"],
        "flags": arrays["flags"],
        "warnings": [lines.decode() for lines in arrays["warnings"].tolist()],
        "years": arrays["years"],
        "estimates": arrays["estimates"],
        "standard_errors": arrays["errors"],
        "trajectories": arrays["series"],
        "advice": {k.removeprefix(_ADVICE): x for k, x in arrays.items() if k.startswith(_ADVICE)},
    }


def _read_sweep(kind: type[Sweep], fit: ModelFit, fields: Fields, _: DocumentReader) -> Sweep:
    arrays = {
        "points": fields["points"],
        "converged": fields["converged"],
        "objective": fields["objective"],
        "flags": fields["flags"],
        "warnings": np.array([lines.encode() for lines in fields["warnings"]]),
        "years": fields["years"],
        "estimates": fields["estimates"],
        "errors": fields["standard_errors"],
        "series": fields["trajectories"],
        **{_ADVICE + key: column for key, column in fields["advice"].items()},
    }
    return kind(fit, fields["names"], fields["settings"], arrays)


def _write_sensitivity(result: Sensitivity, _: DocumentWriter) -> Fields:
    return {
        "results": result._results,
        "settings": result._values,
        "derivatives": result._derivatives,
    }


def _read_sensitivity(
    kind: type[Sensitivity], fit: ModelFit, fields: Fields, _: DocumentReader
) -> Sensitivity:
    return kind(fit, fields["results"], fields["settings"], fields["derivatives"])


def _write_profile(result: Profile, _: DocumentWriter) -> Fields:
    lower, upper = (
        {"value": end.value, "closed": end.closed, "at_jump": end.at_jump, "failed": end.failed}
        for end in result._ends
    )
    return {
        "quantity": result.quantity,
        "level": result.level,
        "estimate": result.estimate,
        "lower": lower,
        "upper": upper,
        "points": result._points,
    }


def _read_profile(fit: ModelFit, fields: Fields, _: DocumentReader) -> Profile:
    lower, upper = (
        End(end["value"], end["closed"], end["at_jump"], end["failed"])
        for end in (fields["lower"], fields["upper"])
    )
    quantity, level, estimate = fields["quantity"], fields["level"], fields["estimate"]
    return Profile(fit, quantity, level, estimate, (lower, upper), fields["points"])


def _write_refits(result: Refits, writer: DocumentWriter) -> list[Fields]:
    return [{"label": label, "fit": writer.fit(fit)} for label, fit in result.fits.items()]


def _read_refits(fields: Fields, reader: DocumentReader) -> dict[Any, Any]:
    return {refit["label"]: reader.fits[refit["fit"]] for refit in fields["refits"]}


def _write_retrospective(result: Retrospective, writer: DocumentWriter) -> Fields:
    return {"refits": _write_refits(result, writer), "peels_asked_for": result._asked}


def _read_retrospective(fit: ModelFit, fields: Fields, reader: DocumentReader) -> Retrospective:
    return Retrospective(fit, _read_refits(fields, reader), fields["peels_asked_for"])


def _write_leave_one_out(result: LeaveOneOut, writer: DocumentWriter) -> Fields:
    return {"refits": _write_refits(result, writer), "predictions": result._predictions}


def _read_leave_one_out(fit: ModelFit, fields: Fields, reader: DocumentReader) -> LeaveOneOut:
    return LeaveOneOut(fit, _read_refits(fields, reader), fields["predictions"])


def _write_jitter(result: Jitter, _: DocumentWriter) -> Fields:
    return {"solver": result.solver, "starts": result._starts}


def _read_jitter(fit: ModelFit, fields: Fields, _: DocumentReader) -> Jitter:
    return Jitter(fit, fields["solver"], fields["starts"])


def _write_one_step(result: OneStepResiduals, _: DocumentWriter) -> Fields:
    return {
        "table": result._table,
        "conditional": result.conditional,
        "seed": result.seed,
        "obstacles": result._obstacles,
    }


def _read_one_step(fit: ModelFit, fields: Fields, _: DocumentReader) -> OneStepResiduals:
    table, obstacles = fields["table"], fields["obstacles"]
    return OneStepResiduals(fit, table, fields["conditional"], fields["seed"], obstacles)


def _write_laplace_check(result: LaplaceCheck, _: DocumentWriter) -> Fields:
    return {
        "scores": result._scores,
        "seed": result.seed,
        "held": result._held,
        "has_priors": result._has_priors,
    }


def _read_laplace_check(fit: ModelFit, fields: Fields, _: DocumentReader) -> LaplaceCheck:
    return LaplaceCheck(fit, fields["scores"], fields["seed"], fields["held"], fields["has_priors"])


def _write_advice(result: Advice, _: DocumentWriter) -> Fields:
    return {
        **case_fields(result._case),
        "options": result._options,
        "rules": result._rules,
        "uncertainty": result.uncertainty,
        "uncertainty_warnings": result._draw_warnings,
        "nmax_note": result._nmax_note,
        "details": result._details,
    }


def _read_advice(fit: Fit, fields: Fields, reader: DocumentReader) -> Advice:
    return Advice(
        fit,
        reader.case(fields),
        fields["options"],
        fields["rules"],
        fields["uncertainty"],
        fields["uncertainty_warnings"],
        fields["nmax_note"],
        fields.get("details", {}),
    )


def _write_assessment(result: Assessment, writer: DocumentWriter) -> Fields:
    parts = {"bootstrap": result.bootstrap, "advice": result.advice, "posterior": result.posterior}
    return {name: part and writer.result(part) for name, part in parts.items()}


def _read_assessment(fit: Fit, fields: Fields, reader: DocumentReader) -> Assessment:
    parts = (fields.get(name) for name in ("bootstrap", "advice", "posterior"))
    return Assessment(fit, *(reader.result(part) if part else None for part in parts))


def _analysis(
    name: str,
    label: str,
    result_type: type,
    write: Callable[[Any, DocumentWriter], Fields],
    read: Callable[[Any, Fields, DocumentReader], Any],
) -> ResultKind:
    """Return the kind of a result that has a fit, and beside it the fields that `write` gives."""
    return ResultKind(
        name,
        label,
        result_type,
        lambda result, writer: _write_fit(result.fit, writer) | write(result, writer),
        lambda fields, reader: read(_read_fit(fields, reader), fields, reader),
    )


def _sweep(name: str, kind: type[Sweep]) -> ResultKind:
    return _analysis(name, "Sweep", kind, _write_sweep, partial(_read_sweep, kind))


def _sensitivity(name: str, kind: type[Sensitivity]) -> ResultKind:
    read = partial(_read_sensitivity, kind)
    return _analysis(name, "Sensitivity", kind, _write_sensitivity, read)


# The classic methods lie above this package, and add their own schema to this one.
SCHEMA = Schema(
    (
        ResultKind("stock fit", "Fit", Fit, _write_fit, _read_fit),
        ResultKind("own fit", "ObjectiveFit", ObjectiveFit, _write_fit, _read_fit),
        _analysis("advice", "Advice", Advice, _write_advice, _read_advice),
        _analysis("assessment", "Assessment", Assessment, _write_assessment, _read_assessment),
        _analysis("bootstrap", "Bootstrap", Bootstrap, _write_bootstrap, _read_bootstrap),
        _analysis("self-test", "SelfTest", SelfTest, _write_self_test, _read_self_test),
        _analysis("posterior", "Posterior", Posterior, _write_posterior, _read_posterior),
        _analysis("profile", "Profile", Profile, _write_profile, _read_profile),
        _analysis("jitter", "Jitter", Jitter, _write_jitter, _read_jitter),
        _analysis("residuals", "Residuals", Residuals, lambda *_: {}, lambda f, *_: Residuals(f)),
        _analysis(
            "one-step residuals",
            "OneStepResiduals",
            OneStepResiduals,
            _write_one_step,
            _read_one_step,
        ),
        _analysis(
            "Laplace check", "LaplaceCheck", LaplaceCheck, _write_laplace_check, _read_laplace_check
        ),
        _analysis(
            "retrospective",
            "Retrospective",
            Retrospective,
            _write_retrospective,
            _read_retrospective,
        ),
        _analysis(
            "leave-one-out", "LeaveOneOut", LeaveOneOut, _write_leave_one_out, _read_leave_one_out
        ),
        _sweep("sweep", Sweep),
        _sweep("stock sweep", StockSweep),
        _sensitivity("sensitivity", Sensitivity),
        _sensitivity("stock sensitivity", StockSensitivity),
    ),
    (StockSubject(), OwnSubject()),
)
