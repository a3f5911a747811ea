"""Puts the namespace `classic` in `sealjax`."""

from sealjax import classic

__all__ = ["classic"]
