"""The five source papers' results, computed through the public API and set beside the printed ones.

A paper's module holds its inputs and never sees its published figures, which are data files.
"""

from sealjax.papers.comparison import reproduce

__all__ = ["reproduce"]
