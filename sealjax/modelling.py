"""Your own models in `jax.numpy`: with likelihood terms, as a bare objective, or for a stock."""

from sealjax.engine.tracing.sparse_data import sparse_matrix
from sealjax.engine.tracing.text_data import levels
from sealjax.inference.densities.gaussian import AR1, GMRF, Separable
from sealjax.inference.densities.tweedie import Tweedie
from sealjax.inference.own.fit import ObjectiveFit
from sealjax.inference.own.objective import Objective, model
from sealjax.inference.own.terms import (
    binomial,
    dirichlet_multinomial,
    lognormal,
    multinomial,
    negative_binomial,
    normal,
    poisson,
    term,
)
from sealjax.inference.parameter import Parameter
from sealjax.models.own import load_model, seal_model
from sealjax.models.wgharp import floor

__all__ = [
    "AR1",
    "GMRF",
    "Objective",
    "ObjectiveFit",
    "Parameter",
    "Separable",
    "Tweedie",
    "binomial",
    "dirichlet_multinomial",
    "floor",
    "levels",
    "load_model",
    "lognormal",
    "model",
    "multinomial",
    "negative_binomial",
    "normal",
    "poisson",
    "seal_model",
    "sparse_matrix",
    "term",
]
