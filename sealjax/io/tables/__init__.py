"""From rows of cells to a stock's data and other tables."""
