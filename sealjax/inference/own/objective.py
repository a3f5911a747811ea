"""A user's own model: states with likelihood terms, or a bare objective."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sealjax.engine.backend.batching import run_one
from sealjax.engine.derivatives import with_gradient
from sealjax.engine.laplace.marginal import MarginalObjective
from sealjax.engine.parameters import Floats
from sealjax.engine.tracing.programs import Function, Signature, signature_of
from sealjax.engine.tracing.user_data import user_arrays
from sealjax.errors import FitError, InputError
from sealjax.inference import fit_arguments
from sealjax.inference.own.binding import Binding, declared_terms
from sealjax.inference.own.case import OwnCase, OwnResolver
from sealjax.inference.own.fit import ObjectiveFit
from sealjax.inference.own.function_model import FunctionModel, function_model
from sealjax.inference.parameter import Parameter
from sealjax.inference.solution import solve
from sealjax.inference.terms.term import Term
from sealjax.settings.changes import Settings


class OwnModel:
    """A model of your own, as `model` makes it. Keep the object: it holds the compiled code."""

    def __init__(
        self,
        name: str,
        parameters: Sequence[Parameter],
        states: Function | None,
        terms: Sequence[Term] = (),
        objective: Function | None = None,
        years: str | None = None,
        series: Sequence[str] = (),
    ) -> None:
        listed = list(parameters) if isinstance(parameters, Sequence) else [None]
        self._parameters = {p.name: p for p in listed if isinstance(p, Parameter)}
        if len(self._parameters) < len(listed):
            raise InputError("parameters must be a list of Parameter, each with its own name.")
        if not self._parameters:
            raise InputError("A model needs at least one Parameter.")
        self._name, self._states, self._objective = name, states, objective
        self._terms = declared_terms(terms, list(self._parameters.values()))
        self._years, self._series = years, tuple(series)
        self._simulators: tuple[Callable[..., Any], ...] = ()
        self._versions: dict[Signature, FunctionModel] = {}

    def fit(
        self,
        data: Any = None,
        *,
        start: Any = None,
        fix: Mapping[str, Any] | None = None,
        map: Mapping[str, Any] | None = None,
        reml: Sequence[str] | str = (),
        settings: Settings | None = None,
    ) -> ObjectiveFit:
        """Fit the model to data.

        Parameters
        ----------
        data : dict of array_like, or DataFrame, optional
            The data, which are copied.
        start : dict or fit, optional
            Starting values by name, in place of the declared ones. An earlier fit, of any model,
            gives its estimates to the parameters and random effects that have the same names and
            are not fixed.
        fix : dict, optional
            Values by name at which parameters, random effects or elements such as ``"b[2]"`` are
            held.
        map : dict, optional
            Levels by name, as for `Parameter`, in place of the declared ones.
        reml : list of str, optional
            The fixed effects to integrate out with the random ones, for restricted maximum
            likelihood. They can have no bounds, prior or log scale.
        settings : dict, optional
            Such as ``{"priors.a.mean": 1, "priors.a.sd": 0.5}``.

        Returns
        -------
        ObjectiveFit
            A fit that did not converge is returned too: see its ``converged`` and ``warnings``.
        """
        return ObjectiveFit(solve(self._case(data, start, fix, settings, map, reml)))

    def evaluate(
        self,
        data: Any = None,
        at: Any = None,
        *,
        map: Mapping[str, Any] | None = None,
        reml: Sequence[str] | str = (),
    ) -> tuple[float, dict[str, Floats]]:
        """Work out the objective and its gradient, with no fit.

        Parameters
        ----------
        data : dict of array_like, or DataFrame, optional
            The data.
        at : dict or fit, optional
            Values of parameters by name, or a fit that has them. The others are at their starts.
        map : dict, optional
            As for `fit`.
        reml : list of str, optional
            As for `fit`.

        Returns
        -------
        objective : float
            With random effects, it is Laplace's approximation of the marginal one.
        gradient : dict of ndarray
            By each parameter that is not random, in that parameter's shape. Under a map, each
            element has the derivative by its level, or 0 if it has none.
        """
        if earlier := fit_arguments.earlier_fit(at):
            at = fit_arguments.values_in(self._parameters, earlier)
        case = self._case(data, at, None, None, map, reml)
        problem, inputs = case.model.problem, case.inputs
        point = problem.joint(problem.to_point(case.start), inputs)
        if not problem.random:
            value, gradient = run_one(with_gradient, problem, point, inputs)
        elif here := MarginalObjective(problem, inputs).at(point):
            value, gradient = here.value, here.gradient
        else:
            raise FitError("The objective is not finite here, or the random effects have no mode.")
        natural = gradient / np.where(problem.logged, case.start, 1)
        by_name = case.model.arrays(dict(zip(problem.names, natural, strict=True)))
        return float(value + case.constant), {key: np.asarray(x) for key, x in by_name.items()}

    def _case(
        self,
        data: Any,
        start: Any,
        fix: Mapping[str, Any] | None,
        settings: Settings | None,
        maps: Mapping[str, Any] | None = None,
        reml: Sequence[str] | str = (),
    ) -> OwnCase:
        declared, notes = fit_arguments.with_maps(self._parameters, maps), list[str]()
        names = fit_arguments.reml_names(declared, reml)
        declared = fit_arguments.integrated(declared, names)
        if earlier := fit_arguments.earlier_fit(start):
            declared = fit_arguments.with_values(declared, fix, fixing=True)
            declared, notes = fit_arguments.from_earlier_fit(declared, earlier)
        else:
            declared = fit_arguments.with_values(declared, start, fixing=False)
            declared = fit_arguments.with_values(declared, fix, fixing=True)
        arrays = user_arrays(data)
        resolver = OwnResolver(self._current(arrays), [*declared.values()], arrays, names, notes)
        case: OwnCase = resolver.case(settings)
        return case

    def _current(self, data: Mapping[str, Any]) -> FunctionModel:
        """Return the model as its functions are at present. Earlier fits keep their own version."""
        signature = signature_of({}, dict(sorted(data.items())))
        version = self._versions.get(signature)
        if version is None or not version.is_current():
            binding = Binding(self._terms, frozenset(data), self._series)
            parameters = list(self._parameters.values())
            version = function_model(
                self._name, parameters, binding, self._states, self._objective, self._years
            )
            version = self._versions[signature] = replace(version, simulators=self._simulators)
        return version


class Objective(OwnModel):
    """A bare negative log-likelihood. Keep the object: it holds the compiled code.

    sealjax cannot see the data inside it. For the bootstrap, residuals and the other analyses of
    data, write the model with `model` and likelihood terms.

    Parameters
    ----------
    function : function
        ``function(p, data)`` returns one number. Both arguments are dictionaries of arrays.
    parameters : list of Parameter
        What is estimated.
    report : function, optional
        ``report(p, data)`` returns a dictionary of further quantities, which get standard errors.
    simulate : function or list of functions, optional
        ``simulate(p, data, random)`` returns a dictionary of new random effects and data, drawn
        with the NumPy generator ``random``. It serves ``fit.simulate`` and `sealjax.check_laplace`.
        Several functions are called in turn, and each sees what the earlier ones drew.

    Examples
    --------
    >>> from sealjax.modelling import Objective, Parameter
    >>> squares = Objective(lambda p, data: ((data["y"] - p["a"]) ** 2).sum(), [Parameter("a")])
    >>> round(squares.fit({"y": [1.0, 2.0, 6.0]}).estimate("a"), 6)
    3.0
    """

    def __init__(
        self,
        function: Function,
        parameters: Sequence[Parameter],
        report: Function | None = None,
        *,
        simulate: Callable[..., Any] | Sequence[Callable[..., Any]] | None = None,
    ) -> None:
        super().__init__("objective", parameters, report, objective=function)
        if simulate is not None:
            self._simulators = tuple(simulate) if isinstance(simulate, Sequence) else (simulate,)
        if not all(map(callable, self._simulators)):
            raise InputError("simulate must be a function, or a list of functions.")


def model(
    states: Function | None,
    parameters: Sequence[Parameter],
    terms: Sequence[Term],
    *,
    years: str | None = None,
    series: Sequence[str] = (),
    name: str = "own",
) -> OwnModel:
    """Make a model from its states and likelihood terms. Its fit gets every analysis.

    Parameters
    ----------
    states : function or None
        ``states(p, data)`` returns a dictionary of arrays, all of which get standard errors. It
        may be None if the terms need only the parameters.
    parameters : list of Parameter
        What is estimated. A random one needs a term for its density.
    terms : list of Term
        Such as `normal`, `binomial` or `term`. Each ties some data to the states.
    years : str, optional
        The name of the data that hold the model's years, with no gap.
    series : list of str, optional
        The states that have a row for each of those years.
    name : str, default "own"
        The model's name in results.

    Returns
    -------
    OwnModel
        Call its ``fit`` with the data.

    Examples
    --------
    >>> from sealjax import modelling
    >>> rate = modelling.Parameter("rate", 1, log_scale=True)
    >>> counts = modelling.model(None, [rate], [modelling.poisson("y", "rate")])
    >>> round(counts.fit({"y": [2, 3, 7]}).estimate("rate"), 6)
    4.0
    """
    if not terms:
        raise InputError("A model needs at least one term, such as modelling.normal(...).")
    if series and years is None:
        raise InputError("A model with series needs years: the name of the data that hold them.")
    series = [series] if isinstance(series, str) else series
    return OwnModel(str(name), parameters, states, terms, years=years, series=series)
