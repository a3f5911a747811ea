"""A stock's validated, immutable data, and the settings that turn it into a scenario."""
