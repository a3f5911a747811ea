"""Methods for stocks that have age samples and catches, but no pup surveys.

The names here are public, and the modules in this package are private.

Wherever a function takes a table, you may give a CSV file, a workbook, the name of one of the
`examples()`, a DataFrame, a dictionary of columns, or an array. Wherever it takes a list of
numbers, you may also give text, such as ``"0.85,0.9"``, or ``"0.8:0.95:4"`` for four evenly spaced
values.
"""

from sealjax.classic.age_model.fit import AgeFit, jacobsen
from sealjax.classic.age_model.projection import jacobsen_projection
from sealjax.classic.backtracking import backtrack
from sealjax.classic.growth import hunted_growth, leslie
from sealjax.classic.projection import equilibrium_yield, project_females
from sealjax.classic.result import Result
from sealjax.classic.sexes import sex_ratio
from sealjax.classic.survival import catch_curve, natural_survival
from sealjax.classic.year_classes import survival_index
from sealjax.io.tables.sources import examples

__all__ = [
    "AgeFit",
    "Result",
    "backtrack",
    "catch_curve",
    "equilibrium_yield",
    "examples",
    "hunted_growth",
    "jacobsen",
    "jacobsen_projection",
    "leslie",
    "natural_survival",
    "project_females",
    "sex_ratio",
    "survival_index",
]
