"""Turn rows of cells into a stock's data and other tables."""
