"""Fitting and analysing any model: its likelihood terms, its fit, and the results of both."""
