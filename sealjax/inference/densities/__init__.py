"""Distributions that TMB has and JAX's libraries lack, with NumPyro's interface."""
