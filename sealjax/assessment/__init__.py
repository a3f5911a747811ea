"""Fits and bootstraps of any model, and their results."""
