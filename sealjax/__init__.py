"""Fast assessment of harp and hooded seal stocks.

The names here are the whole public API. Every module below is private.
"""

from sealjax.api.classic import *  # noqa: F403
from sealjax.api.exchange import *  # noqa: F403
from sealjax.api.fitting import assess, bootstrap, fit, load
from sealjax.assessment.assessment import Assessment
from sealjax.assessment.bootstrap import Bootstrap
from sealjax.assessment.fit import Fit
from sealjax.errors import FitError, InputError
from sealjax.stock.stock import Stock
from sealjax.version import __version__

__all__ = [
    "Assessment",
    "Bootstrap",
    "Fit",
    "FitError",
    "InputError",
    "Stock",
    "__version__",
    "assess",
    "bootstrap",
    "fit",
    "load",
]
