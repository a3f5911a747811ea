"""Predict each datum from the data before it, with the random effects integrated out."""
