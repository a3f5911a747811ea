"""The command line, which is a thin layer over the Python API."""

from sealjax.cli.main import main

__all__ = ["main"]
