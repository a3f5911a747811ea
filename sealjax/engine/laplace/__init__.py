"""Laplace's approximation, which integrates random effects out."""
