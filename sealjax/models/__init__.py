"""The population models, one to a file, behind the interface in `model.py`."""

import os

from sealjax.errors import InputError, suggestion
from sealjax.models import own
from sealjax.models.dfo import DFO
from sealjax.models.seal_model import SealModel
from sealjax.models.state_space import STATE_SPACE
from sealjax.models.wgharp import WGHARP, WGHARP_ORIGINAL

MODELS = {model.name: model for model in (WGHARP, WGHARP_ORIGINAL, DFO, STATE_SPACE)}


def model_named(name: str) -> SealModel:
    """The name may come from a file, so this runs no user's code."""
    if name in MODELS:
        return MODELS[name]
    if model := own.known(str(name)):
        return model
    if name == "jacobsen":
        raise InputError(
            "The model jacobsen is fitted to age samples, not to surveys. Run: sealjax classic "
            "jacobsen SAMPLES --catches STOCK (in Python, sealjax.classic.jacobsen)."
        )
    hint = suggestion(str(name), MODELS)
    raise InputError(
        f"There is no model '{name}'.{hint} The models: {', '.join(MODELS)}; "
        "or your own, as path.py:name."
    )


def chosen_model(model: str | SealModel) -> SealModel:
    """The one that the user asked for, which may be in a file of theirs, as it is at present."""
    if isinstance(model, SealModel):
        return own.current(model)
    if not isinstance(model, str | os.PathLike):
        raise InputError("The model comes second, by name. Give settings as settings={...}.")
    if own.names_a_file(str(model)):
        return own.load_model(str(model))
    return own.current(model_named(model))
