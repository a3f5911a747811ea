"""Write your own model: any objective in `jax.numpy`, or a seal model for `sealjax.fit`."""

from sealjax.assessment.objective import Objective, ObjectiveFit
from sealjax.engine.declared import Parameter
from sealjax.models.own import load_model, seal_model
from sealjax.models.wgharp import floor

__all__ = ["Objective", "ObjectiveFit", "Parameter", "floor", "load_model", "seal_model"]
