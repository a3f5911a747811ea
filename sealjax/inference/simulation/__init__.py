"""Simulate from a fit: new random effects, and then data."""
