"""Finding, building, checking and converting a stock, whatever its format."""
