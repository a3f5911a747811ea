"""The working group's rSPAMM folder."""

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
    folder.require(_REQUIRED)
    draft = StockBuilder(folder.path.resolve().name)
    add_table(draft, "catches", folder[MARKER])
    add_table(draft, "surveys", folder["pup_production.dat"])
    add_table(draft, "fecundity", folder["fecundity.dat"])
    add_ogives(draft, folder)
    add_priors(draft, folder["priors.dat"])
    if _STARTS in folder:
        add_starts(draft, folder[_STARTS])
    draft.settings["projection_rates"] = "group"
    inputs = (n for n in folder.names() if n.startswith("wgharp.") and not n.endswith(_OUTPUTS))
    if note_stale and (stale := ", ".join(n for n in inputs if n not in OGIVE_FILES)):
        draft.notes.append(
            f"This is an rSPAMM folder, so these ADMB files are ignored as stale: {stale}."
        )
    return draft
