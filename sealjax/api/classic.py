"""Puts the namespace `classic` and the function `reproduce` in `sealjax`."""

from sealjax import classic
from sealjax.papers import reproduce

__all__ = ["classic", "reproduce"]
