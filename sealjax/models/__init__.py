"""The population models, one to a file, behind the interface in `model.py`."""

from sealjax.errors import InputError, suggestion
from sealjax.models.dfo import DFO
from sealjax.models.model import Model
from sealjax.models.wgharp import WGHARP, WGHARP_ORIGINAL

MODELS = {model.name: model for model in (WGHARP, WGHARP_ORIGINAL, DFO)}


def model_named(name: str) -> Model:
    if name not in MODELS:
        hint = suggestion(str(name), MODELS)
        raise InputError(f"There is no model '{name}'.{hint} The models: {', '.join(MODELS)}.")
    return MODELS[name]
