"""Fast assessment of harp and hooded seal stocks.

The names here, with those in `classic` and `modelling`, are the whole public API. Every other
module is private.

Examples
--------
>>> import sealjax
>>> fit = sealjax.fit("nwa-hooded")
>>> options = sealjax.advice(fit).options
"""

from sealjax import classic, modelling
from sealjax.api.admb import admb, compare
from sealjax.api.advising import advice, assess
from sealjax.api.analyses import (
    check_laplace,
    jitter,
    leave_one_out,
    profile,
    residuals,
    retrospective,
    sample,
    self_test,
    sensitivity,
    sweep,
)
from sealjax.api.fitting import bootstrap, fit, load
from sealjax.api.reporting import plot, write_report
from sealjax.api.results import diff, export, reopen, save
from sealjax.api.stock_files import check, convert, get_data, init, stocks
from sealjax.assessment.advice.advice import Advice
from sealjax.assessment.assessment import Assessment
from sealjax.assessment.fit import Fit
from sealjax.errors import FitError, InputError
from sealjax.inference.analyses.bootstrap import Bootstrap
from sealjax.inference.analyses.posterior import Posterior
from sealjax.inference.analyses.sweep import Sweep
from sealjax.papers import reproduce
from sealjax.stock.stock import Stock
from sealjax.version import __version__

__all__ = [
    "Advice",
    "Assessment",
    "Bootstrap",
    "Fit",
    "FitError",
    "InputError",
    "Posterior",
    "Stock",
    "Sweep",
    "__version__",
    "admb",
    "advice",
    "assess",
    "bootstrap",
    "check",
    "check_laplace",
    "classic",
    "compare",
    "convert",
    "diff",
    "export",
    "fit",
    "get_data",
    "init",
    "jitter",
    "leave_one_out",
    "load",
    "modelling",
    "plot",
    "profile",
    "reopen",
    "reproduce",
    "residuals",
    "retrospective",
    "sample",
    "save",
    "self_test",
    "sensitivity",
    "stocks",
    "sweep",
    "write_report",
]
