"""Compute the results of the five source papers, and compare them with the published ones.

Each paper has a module that holds its inputs and uses only the public API. The published figures
are in separate data files, which those modules never read.
"""

from sealjax.papers.comparison import reproduce

__all__ = ["reproduce"]
