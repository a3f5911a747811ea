"""Find, build, check and convert a stock, whatever its format."""
