"""The functions that move stocks and results in and out of files."""

from sealjax.api.stock_files import get_data, stocks

__all__ = ["get_data", "stocks"]
