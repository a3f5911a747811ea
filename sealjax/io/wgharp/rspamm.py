"""Read a stock from one of the working group's rSPAMM folders."""

from __future__ import annotations

from sealjax.io.parsing.text import Folder
from sealjax.io.stocks.builder import StockBuilder
from sealjax.io.wgharp.group_tables import (
    OGIVE_FILES,
    add_ogives,
    add_priors,
    add_starts,
    add_table,
)

MARKER = "catch_data.dat"

_REQUIRED = {
    MARKER: "the catches",
    "pup_production.dat": "the surveys",
    "fecundity.dat": "the fecundity",
    "priors.dat": "the priors",
    **OGIVE_FILES,
}
_STARTS = "initial_values.dat"
_OUTPUTS = (".par", ".std", ".cor", ".rep")


def read_rspamm(folder: Folder, *, note_stale: bool = True) -> StockBuilder:
    """Read the stock in an rSPAMM folder.

    Parameters
    ----------
    folder : Folder
        The folder.
    note_stale : bool, optional
        Whether to add a note that names the ADMB input files in the folder, which are ignored.

    Returns
    -------
    StockBuilder
        A builder that holds the stock's data and any problems.
    """
    folder.require(_REQUIRED)
    builder = StockBuilder(folder.path.resolve().name)
    add_table(builder, "catches", folder[MARKER])
    add_table(builder, "surveys", folder["pup_production.dat"])
    add_table(builder, "fecundity", folder["fecundity.dat"])
    add_ogives(builder, folder)
    add_priors(builder, folder["priors.dat"])
    if _STARTS in folder:
        add_starts(builder, folder[_STARTS])
    builder.settings["projection_rates"] = "group"
    inputs = (n for n in folder.names() if n.startswith("wgharp.") and not n.endswith(_OUTPUTS))
    if note_stale and (stale := ", ".join(n for n in inputs if n not in OGIVE_FILES)):
        builder.notes.append(
            f"This is an rSPAMM folder, so these ADMB files are ignored as stale: {stale}."
        )
    return builder
