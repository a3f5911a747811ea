"""The functions that move stocks and results in and out of files."""

from sealjax.api.admb import admb, compare
from sealjax.api.stock_files import check, convert, get_data, init, stocks

__all__ = ["admb", "check", "compare", "convert", "get_data", "init", "stocks"]
