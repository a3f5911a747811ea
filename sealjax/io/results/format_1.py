"""Migrate a saved result of format 1 to the document of format 2.

Format 1 stored each object as the name of its class and its attributes. Here those are only text
and dictionaries, so nothing that the file names is imported. Only stocks' results could be saved.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sealjax.io.results.document import Fields
from sealjax.io.results.saved_model import fit_digest

_BUILT_IN_MODELS = ("wgharp", "wgharp-original", "dfo", "state-space")
_STOCK_FIELDS = ("name", "model", "settings", "model_settings", "source", "notes", "origins")
_SURVEY_FIELDS = ("year", "pups", "cv", "se", "guess", "label", "where")
_OGIVE_FIELDS = ("first_years", "last_years", "proportions", "pregnancy", "sample_sizes")
_SWEEP_FIELDS = ("points", "converged", "objective", "flags", "years", "estimates")
_PARAMETER_FIELDS = ("name", "start", "lower", "upper", "phase", "log_scale")
_USUAL_SERIES = ("pups", "one_plus", "total", "survey_residuals")


def migrated(graph: Fields, array: Callable[[int], Any], summary: Fields) -> Fields:
    """Return the document for the file's graph of objects, its arrays and its JSON summary."""
    return _Migration(graph, array, summary).document


def _chosen(old: Fields | None, keys: tuple[str, ...]) -> Any:
    return old and {key: old[key] for key in keys}


def _stock(old: Fields) -> Fields:
    return _chosen(old, _STOCK_FIELDS) | {  # type: ignore[no-any-return]
        "catches": _chosen(old["catches"], ("first_year", "numbers")),
        "surveys": [_chosen(survey, _SURVEY_FIELDS) for survey in old["surveys"]],
        "ogives": _chosen(old["ogives"], _OGIVE_FIELDS),
        "fecundity": _chosen(old["fecundity"], ("years", "values", "se")),
    }


def _own_model(solution: Fields) -> Fields:
    """Return what a user's model must have declared, as far as its fit shows."""
    case, inputs = solution["case"], solution["case"]["inputs"]
    plain = {"normal_prior": None, "other_prior": False, "fixed": False, "random": False}
    parameters = [_chosen(p, _PARAMETER_FIELDS) | plain for p in case["parameters"]]
    # The names of random parameters were not stored, and no result shows them.
    free = {"start": 0.0, "lower": -np.inf, "upper": np.inf, "phase": 1, "log_scale": False}
    for number in range(len(inputs.get("random effects", ())) // len(inputs["catch_years"])):
        parameters.append(plain | free | {"name": f"random_effect_{number}", "random": True})
    yearly = (name for name, value in solution["report"]["values"].items() if np.ndim(value))
    return {
        "parameters": parameters,
        "terms": [],
        "series": [name for name in yearly if name not in _USUAL_SERIES],
        "uses_fecundity": "fecundity" in inputs,
        "surveys": "normal",
        "data": {},
    }


def _case(old: Fields) -> Fields:
    settings, drawn = old["scenario"]["settings"], old.get("drawn", {})
    return {"settings": settings, "changes": old["changes"], "replicate_data": drawn}


def _fit(solution: Fields) -> Fields:
    optimum, report, inputs = solution["optimum"], solution["report"], solution["case"]["inputs"]
    weights = inputs["prior_weight"]
    return {
        **_case(solution["case"]),
        "solver": solution["solver"],
        "start": solution["start"],
        "warnings": [_chosen(flag, ("code", "message")) for flag in solution["flags"]],
        "minimum": optimum["value"],
        "constant": float(
            inputs.get("objective constant", 0.0) - np.log(weights[weights > 0]).sum()
        ),
        "point": optimum["point"],
        "free": optimum["free"],
        "newton_step": optimum["step"],
        "newton_decrement": optimum["decrement"],
        "min_eigenvalue": optimum["least_curvature"],
        "min_eigenvector": optimum["weakest"],
        "inverse_hessian": optimum["covariance"],
        "scale": optimum.get("scale"),
        "reported": report["values"],
        "derivatives": report["derivatives"],
        "covariance": report["parameter_covariance"],
    }


def _replicates(sample: Fields) -> Fields:
    resampled = [
        _chosen(source, ("kind", "description", "columns")) | {"draws": source["draw"]}
        for source in sample["sources"]
    ]
    return {
        "seed": sample["seed"],
        "points": sample["points"],
        "converged": sample["usable"],
        "reported": sample["scalars"],
        "resampled": resampled,
        "not_resampled": sample["not_resampled"],
    }


def _posterior(old: Fields) -> Fields:
    return {
        "seed": old["seed"],
        "points": old["_draws"]["points"],
        "reported": old["_draws"]["scalars"],
        "trajectory": old["_draws"]["series"],
        "sample_stats": old["_record"],
        "diagnostics": old["_diagnostics"],
    }


def _advice(old: Fields) -> Fields:
    return {
        **_case(old["_case"]),
        "options": old["_options"],
        "rules": old["_rules"],
        "uncertainty": old["uncertainty"],
        "uncertainty_warnings": old["_doubts"],
        "nmax_note": old.get("_nmax_note", ""),
    }


def _sweep(old: Fields) -> Fields:
    arrays = old["_arrays"]
    return {
        **_chosen(arrays, _SWEEP_FIELDS),
        "names": old["_names"],
        "settings": old["_settings"],
        "warnings": [lines.decode() for lines in arrays["warnings"].tolist()],
        "standard_errors": arrays["errors"],
        "trajectories": arrays["series"],
        "advice": {k.removeprefix("advice_"): arrays[k] for k in arrays if k.startswith("advice_")},
    }


def _profile(old: Fields) -> Fields:
    lower, upper = (
        _chosen(end, ("value", "closed", "at_jump")) | {"failed": False} for end in old["_ends"]
    )
    own = _chosen(old, ("quantity", "level", "estimate"))
    return {**own, "lower": lower, "upper": upper, "points": old["_points"]}


class _Migration:
    """Reads the graph, in which an object comes after all those that it refers to."""

    def __init__(self, graph: Fields, array: Callable[[int], Any], summary: Fields) -> None:
        self._array, self._summary = array, summary
        self._objects: list[Fields] = []
        self._solutions: list[Fields] = []
        for stored in graph["objects"]:
            attributes = {name: self._value(item) for name, item in stored["attributes"].items()}
            self._objects.append(attributes | {"class": stored["class"]})
        result = self._result(self._value(graph["root"]))
        first, case = self._solutions[0], self._solutions[0]["case"]
        stock, model = _stock(case["scenario"]["stock"]), case["model"]
        subject = {"kind": "stock", "model": model, "stock": stock}
        fits = [_fit(solution) for solution in self._solutions]
        if model not in _BUILT_IN_MODELS:
            trial = self._value(graph.get("model_trial")) or {}
            tried = fit_digest(fits[0]["settings"], fits[0]["replicate_data"], fits[0]["point"])
            checks = {"digest": None, "trial": trial, "trial_of": tried}
            subject |= {"own_model": _own_model(first), "checks": checks}
        self.document = {"subject": subject, "fits": fits, "result": result}

    def _value(self, stored: Any) -> Any:
        if isinstance(stored, list):
            return [self._value(item) for item in stored]
        if not isinstance(stored, dict):
            return stored
        ((tag, content),) = stored.items()
        readers: dict[str, Callable[[], Any]] = {
            "object": lambda: self._objects[content],
            "array": lambda: self._array(content[0]),
            "objects": lambda: np.fromiter(self._value(content[1]), object).reshape(content[0]),
            "scalar": lambda: self._value(content[1]),
            "float": lambda: float(content),
            "range": lambda: range(*content),
            "model": lambda: str(content),
            "dict": lambda: dict(self._value(content)),
            "tuple": lambda: tuple(self._value(content)),
        }
        return readers[tag]()

    def _number(self, fit: Fields) -> int:
        solution = fit["_solution"]
        if not any(solution is known for known in self._solutions):
            self._solutions.append(solution)
        return next(at for at, known in enumerate(self._solutions) if solution is known)

    def _result(self, old: Fields) -> Fields:
        if old["class"] == "assessment.fit.Fit":
            return {"kind": "stock fit", "fit": self._number(old)}
        fit = self._number(old["fit"])
        kind, fields = self._analysis(old)
        return {"kind": kind, "fit": fit, **fields}

    def _refits(self, old: Fields) -> list[Fields]:
        return [{"label": label, "fit": self._number(fit)} for label, fit in old["fits"].items()]

    def _predictions(self) -> Fields:
        """Return a leave-one-out's predictions, which format 1 has only in its summary."""
        rows, columns = self._summary["left_out"], ("observed", "predicted", "residual")
        return {key: np.array([row[key] for row in rows], float) for key in columns}

    def _analysis(self, old: Fields) -> tuple[str, Fields]:
        kinds: dict[str, Callable[[], tuple[str, Fields]]] = {
            "advice.Advice": lambda: ("advice", _advice(old)),
            "assessment.Assessment": lambda: (
                "assessment",
                {key: old[key] and self._result(old[key]) for key in ("bootstrap", "advice")},
            ),
            "bootstrap.Bootstrap": lambda: (
                "bootstrap",
                _replicates(old["_sample"]) | {"trajectory": old["_sample"]["series"]},
            ),
            "jitter.Jitter": lambda: (
                "jitter",
                {"solver": old["solver"], "starts": old["_starts"]},
            ),
            "posterior.Posterior": lambda: ("posterior", _posterior(old)),
            "profile.Profile": lambda: ("profile", _profile(old)),
            "refits.LeaveOneOut": lambda: (
                "leave-one-out",
                {"refits": self._refits(old), "predictions": self._predictions()},
            ),
            "refits.Retrospective": lambda: (
                "retrospective",
                {"refits": self._refits(old), "peels_asked_for": old["_asked"]},
            ),
            "residuals.Residuals": lambda: ("residuals", {}),
            "self_test.SelfTest": lambda: ("self-test", _replicates(old["_sample"])),
            "sensitivity.Sensitivity": lambda: (
                "stock sensitivity",
                {
                    "results": old["_results"],
                    "settings": old["_values"],
                    "derivatives": old["_derivatives"],
                },
            ),
            "sweep.Sweep": lambda: ("stock sweep", _sweep(old)),
        }
        return kinds[old["class"].removeprefix("assessment.")]()
