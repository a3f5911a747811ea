"""Jacobsen's model as users meet it: its data and settings, its fit, and its projection."""
