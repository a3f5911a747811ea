"""Saving, reopening, exporting and comparing results."""
