"""Fits of the model `jacobsen` to age samples."""
