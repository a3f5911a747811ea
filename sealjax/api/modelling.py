"""Users' own models, under the one name `sealjax.modelling`."""

from sealjax.api import toolkit as modelling

__all__ = ["modelling"]
