"""The version number of sealjax."""

__version__ = "0.1.0"
