"""The likelihood terms that users declare.

In each, `observed` names data. It may name a parameter or a state instead, and the term is then a
prior, or the density of random effects. Every other argument is a number, the name of a state, a
parameter or data, or a function ``f(states, data)``.
"""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from typing import Any

from sealjax.errors import InputError
from sealjax.inference.terms import families
from sealjax.inference.terms.distributed import DistributionTerm
from sealjax.inference.terms.foreign import Foreign
from sealjax.inference.terms.term import Term

Argument = str | float | Callable[[Any, Any], Any]


def _term(
    family: families.Family, observed: str, name: str | None, time: str | None, **arguments: Any
) -> Term:
    if not isinstance(observed, str) or not isinstance(time or "", str):
        raise InputError("A term takes the names of its data and of their years, not the arrays.")
    for key, argument in arguments.items():
        if not (isinstance(argument, str | Real) or callable(argument)):
            raise InputError(
                f"In the term {name or observed}, the {key} must be a number, a name, or a "
                "function of the states and the data. Put an array in the data, and give its name."
            )
    given = {key: float(x) if isinstance(x, Real) else x for key, x in arguments.items()}
    return DistributionTerm(str(name or observed), observed, family, given, time)


def normal(
    observed: str, mean: Argument, sd: Argument, *, name: str | None = None, time: str | None = None
) -> Term:
    """Declare that data are normal.

    Parameters
    ----------
    observed : str
        The name of the data, or of a parameter. Missing values are left out.
    mean, sd : str, float or function
        The name of a state, a parameter or data; a number; or ``f(states, data)``.
    name : str, optional
        The term's name in results and settings. By default, that of the data.
    time : str, optional
        The name of the data that hold each row's year. The model's series are then read in those
        years, and a retrospective analysis can drop the later rows.

    Returns
    -------
    Term
        For the ``terms`` of `model` or `seal_model`.

    Examples
    --------
    >>> from sealjax import modelling
    >>> term = modelling.normal("count", "stock", "se", time="year")
    """
    return _term(families.Normal(), observed, name, time, mean=mean, sd=sd)


def lognormal(
    observed: str,
    median: Argument,
    sd: Argument,
    *,
    name: str | None = None,
    time: str | None = None,
) -> Term:
    """Declare that the logarithms of data are normal.

    Parameters
    ----------
    observed : str
        The name of the data, or of a parameter.
    median : str, float or function
        The median, on the scale of the data.
    sd : str, float or function
        The SD of the logarithm.
    name, time : str, optional
        As for `normal`.

    Returns
    -------
    Term
        For the ``terms`` of `model` or `seal_model`.
    """
    return _term(families.LogNormal(), observed, name, time, median=median, sd=sd)


def poisson(
    observed: str, mean: Argument, *, name: str | None = None, time: str | None = None
) -> Term:
    """Declare that counts are Poisson.

    Parameters
    ----------
    observed : str
        The name of the counts.
    mean : str, float or function
        The expected count.
    name, time : str, optional
        As for `normal`.

    Returns
    -------
    Term
        For the ``terms`` of `model` or `seal_model`.
    """
    return _term(families.Poisson(), observed, name, time, mean=mean)


def negative_binomial(
    observed: str,
    mean: Argument,
    size: Argument,
    *,
    name: str | None = None,
    time: str | None = None,
) -> Term:
    """Declare that counts are negative binomial, as R's ``dnbinom(mu=, size=)`` has it.

    Parameters
    ----------
    observed : str
        The name of the counts.
    mean : str, float or function
        The expected count.
    size : str, float or function
        The variance is ``mean + mean**2 / size``.
    name, time : str, optional
        As for `normal`.

    Returns
    -------
    Term
        For the ``terms`` of `model` or `seal_model`.
    """
    return _term(families.NegativeBinomial(), observed, name, time, mean=mean, size=size)


def binomial(
    observed: str,
    trials: Argument,
    probability: Argument,
    *,
    name: str | None = None,
    time: str | None = None,
) -> Term:
    """Declare that counts are binomial, such as the pregnant among the females examined.

    Parameters
    ----------
    observed : str
        The name of the counts of successes.
    trials : str, float or function
        The number of trials.
    probability : str, float or function
        The chance of success in each trial.
    name, time : str, optional
        As for `normal`.

    Returns
    -------
    Term
        For the ``terms`` of `model` or `seal_model`.
    """
    return _term(families.Binomial(), observed, name, time, trials=trials, probability=probability)


def multinomial(
    observed: str, shares: Argument, *, name: str | None = None, time: str | None = None
) -> Term:
    """Declare that counts by class, such as an age sample, are multinomial.

    Parameters
    ----------
    observed : str
        The name of the counts, with a row a sample and a column a class.
    shares : str or function
        The expected share of each class. Each row is scaled to sum to 1, so numbers at age will do.
    name, time : str, optional
        As for `normal`.

    Returns
    -------
    Term
        For the ``terms`` of `model` or `seal_model`.
    """
    return _term(families.Multinomial(), observed, name, time, shares=shares)


def dirichlet_multinomial(
    observed: str,
    shares: Argument,
    concentration: Argument,
    *,
    name: str | None = None,
    time: str | None = None,
) -> Term:
    """Declare that counts by class vary more than multinomial ones do.

    Parameters
    ----------
    observed : str
        The name of the counts, with a row a sample and a column a class.
    shares : str or function
        The expected share of each class. Each row is scaled to sum to 1.
    concentration : str, float or function
        The sum of the Dirichlet's weights, for all rows or for each. The higher it is, the nearer
        the counts are to multinomial.
    name, time : str, optional
        As for `normal`.

    Returns
    -------
    Term
        For the ``terms`` of `model` or `seal_model`.
    """
    family = families.DirichletMultinomial()
    return _term(family, observed, name, time, shares=shares, concentration=concentration)


def term(
    observed: str, distribution: Any, *, name: str | None = None, time: str | None = None
) -> Term:
    """Declare that data follow any distribution that has NumPyro's interface.

    Parameters
    ----------
    observed : str
        The name of the data, or of a parameter.
    distribution : function or distribution
        ``f(states, data)`` returns an object with the method ``log_prob``. The bootstrap and the
        self-test also need its ``sample``, and residuals its ``mean`` and ``variance``.
    name, time : str, optional
        As for `normal`.

    Returns
    -------
    Term
        For the ``terms`` of `model` or `seal_model`.

    Examples
    --------
    >>> import numpyro.distributions as dist
    >>> from sealjax import modelling
    >>> robust = modelling.term("y", lambda s, data: dist.StudentT(4, s["mean"], s["sd"]))
    """
    if not (callable(distribution) or hasattr(distribution, "log_prob")):
        raise InputError(
            f"The distribution of the term {name or observed} must be a function of the states and "
            "the data, or have the method log_prob."
        )
    declared = _term(Foreign(), observed, name, time)
    return DistributionTerm(
        declared.name, observed, Foreign(), {"distribution": distribution}, time
    )
