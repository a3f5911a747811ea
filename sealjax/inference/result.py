"""The one base of every result."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

from sealjax.display import Displayed
from sealjax.inference.output import RESULT_FORMAT, Table, frame, plain

if TYPE_CHECKING:
    import pandas as pd


class BaseResult(Displayed):
    """A result prints its summary, and carries its warnings into its tables and its JSON."""

    @abstractmethod
    def _tables(self) -> dict[str, Table]:
        """Return the tables by name, the main one first."""

    @abstractmethod
    def _json(self) -> dict[str, Any]:
        """Return the keys of the JSON, whose values may still be NumPy's."""

    @property
    @abstractmethod
    def warnings(self) -> list[str]:
        """All that a reader must be told, the gravest first."""

    @property
    def trustworthy(self) -> bool:
        """False if the numbers are not to be used."""
        return True

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return all the result's tables.

        Returns
        -------
        dict of DataFrame
            By name, the main one first. Each has the warnings in its ``attrs``.
        """
        return {name: self._frame(table) for name, table in self._tables().items()}

    def to_dict(self) -> dict[str, Any]:
        """Return what the result's command prints with ``--json``.

        Returns
        -------
        dict
            Built-in types only, with None for a number that is not known.
        """
        result: dict[str, Any] = plain({"format": RESULT_FORMAT, **self._json()})
        return result

    def _frame(self, table: Table) -> pd.DataFrame:
        return frame(table, warnings=self.warnings)
