"""The working group's rSPAMM folder."""

from __future__ import annotations

from sealjax.io.group_tables import (
    CATCH_ROW,
    OGIVE_FILES,
    SURVEY_ROW,
    FolderSettings,
    read_fecundity,
    read_ogives,
    surveys_from,
)
from sealjax.io.group_text import read_rows
from sealjax.io.text import Folder
from sealjax.stock.catches import catches_from
from sealjax.stock.stock import Stock

MARKER = "catch_data.dat"

_REQUIRED = {
    MARKER: "the catches",
    "pup_production.dat": "the surveys",
    "fecundity.dat": "the fecundity",
    "priors.dat": "the priors",
    **OGIVE_FILES,
}
_STARTS = "initial_values.dat"


def read_rspamm(folder: Folder) -> Stock:
    folder.require(_REQUIRED)
    settings = FolderSettings()
    settings.add_priors(folder["priors.dat"])
    if _STARTS in folder:
        settings.add_starts(folder[_STARTS])
    stale = [n for n in folder.names() if n.startswith("wgharp.") and n not in OGIVE_FILES]
    note = (
        f"This is an rSPAMM folder, so these ADMB files are ignored as stale: {', '.join(stale)}."
    )
    return Stock(
        name=folder.path.resolve().name,
        model="wgharp",
        catches=catches_from(read_rows(folder[MARKER], 3, CATCH_ROW)),
        surveys=surveys_from(read_rows(folder["pup_production.dat"], 3, SURVEY_ROW)),
        ogives=read_ogives(folder),
        fecundity=read_fecundity(folder["fecundity.dat"]),
        settings={**settings.values, "projection_rates": "group"},
        notes=(note,) if stale else (),
        origins=settings.origins,
    )
