"""The population models, each in its own file. `seal_model.py` defines a stock's model."""

import os

from sealjax.errors import InputError, suggestion
from sealjax.models import own
from sealjax.models.dfo import DFO
from sealjax.models.integrated.model import INTEGRATED
from sealjax.models.seal_model import SealModel
from sealjax.models.state_space import STATE_SPACE
from sealjax.models.wgharp import WGHARP, WGHARP_ORIGINAL

MODELS = {model.name: model for model in (WGHARP, WGHARP_ORIGINAL, DFO, STATE_SPACE, INTEGRATED)}


def model_named(name: str) -> SealModel:
    """Find a model by its name, without running any of the user's code.

    The name may come from a file that someone else wrote, so it must never cause code to run.

    Parameters
    ----------
    name : str
        The name of one of sealjax's models, or of a user's model.

    Returns
    -------
    SealModel
        The model. For a user's file that has not been loaded, it is a placeholder that refuses to
        be fitted.
    """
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
    """Return the model that the user asked for, and run its file if it has one.

    Parameters
    ----------
    model : str or SealModel
        A model, its name, or ``"path.py:name"``.

    Returns
    -------
    SealModel
        The model. A user's model follows the user's code as it is at present.
    """
    if isinstance(model, SealModel):
        return own.current(model)
    if not isinstance(model, str | os.PathLike):
        raise InputError("The model comes second, by name. Give settings as settings={...}.")
    if own.names_a_file(str(model)):
        return own.load_model(str(model))
    return own.current(model_named(model))
