"""The data, settings, fit and projection of Jacobsen's model."""
