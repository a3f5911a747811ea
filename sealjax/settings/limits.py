"""Limits on sizes. A request beyond them is taken to be a mistake, and is refused at once."""

EARLIEST_YEAR = 1000
LATEST_YEAR = 3000
MOST_YEARS = 1000
MOST_PROJECTION_YEARS = 500
MOST_AGES = 300
MOST_SURVEYS = 1000
# This limits the sources of removals, and the herds.
MOST_NAMES = 100
MOST_SEALS = 1e12
MOST_REPLICATES = 10_000_000
MOST_SCENARIOS = 100_000
LARGEST_FILE_BYTES = 20_000_000
# A CV above this is far more likely to be a percentage that was typed by mistake.
LARGEST_CV = 3.0
