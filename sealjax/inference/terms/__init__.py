"""Likelihood terms, each of which ties one table of data to a model's states."""
