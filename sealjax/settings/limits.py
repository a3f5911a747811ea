"""Sizes beyond which a request is taken for a mistake and refused at once."""

EARLIEST_YEAR = 1000
LATEST_YEAR = 3000
MOST_YEARS = 1000
MOST_PROJECTION_YEARS = 500
MOST_AGES = 300
MOST_SURVEYS = 1000
MOST_SEALS = 1e12
MOST_REPLICATES = 10_000_000
MOST_SCENARIOS = 100_000
LARGEST_FILE_BYTES = 20_000_000
# A CV beyond this is far more likely a percentage.
LARGEST_CV = 3.0
