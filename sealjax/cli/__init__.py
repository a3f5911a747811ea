"""The command line: a thin front over the Python API."""

from sealjax.cli.main import main

__all__ = ["main"]
