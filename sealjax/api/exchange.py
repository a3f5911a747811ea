"""The functions that move stocks and results in and out of files."""

from sealjax.api.admb import admb, compare
from sealjax.api.results import diff, export, reopen, save
from sealjax.api.stock_files import check, convert, get_data, init, stocks

__all__ = [
    "admb",
    "check",
    "compare",
    "convert",
    "diff",
    "export",
    "get_data",
    "init",
    "reopen",
    "save",
    "stocks",
]
