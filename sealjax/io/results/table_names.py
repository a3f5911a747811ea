"""The tables that each command may export, so that their files can be checked before it runs."""

from __future__ import annotations

import re
from collections.abc import Sequence

_FIT = "parameters derived trajectory surveys components"
_SAMPLE = "parameters derived trajectory diagnostics draws predictive_checks predictive_data"
_ADVICE = "options reference_points"

# The main table comes first.
TABLE_NAMES = {
    command: tuple(names.split())
    for command, names in {
        "assess": f"{_FIT} {_ADVICE} bootstrap_parameters bootstrap_derived bootstrap_trajectory "
        f"bootstrap_replicates {' '.join(f'posterior_{name}' for name in _SAMPLE.split())}",
        "fit": _FIT,
        "bootstrap": "parameters derived trajectory replicates",
        "advice": _ADVICE,
        "sweep": "scenarios trajectories",
        "sample": _SAMPLE,
        "sensitivity": "sensitivity",
        "residuals": "residuals components tests",
        "check_laplace": "bias tests scores",
        "profile": "profile",
        "retrospective": "peels trajectories",
        "leave_one_out": "left_out",
        "jitter": "starts",
        "self_test": "recovery simulations",
        "diff": "estimates inputs trajectory",
        "reproduce": "checks values",
        "catch_curve": "estimates tests curve comparisons",
        "natural_survival": "grid values",
        "leslie": "ages matrix values",
        "hunted_growth": "grid catch_ages values",
        "backtrack": "year_classes values",
        "sex_ratio": "groups comparisons values",
        "survival_index": "by_sample year_classes regressions values",
        "project_females": "trajectory numbers breeders check values",
        "equilibrium_yield": "values",
        "jacobsen": "parameters derived trajectory numbers samples composition values "
        "over_mortality_grid over_mortality_values bootstrap_parameters bootstrap_derived "
        "bootstrap_trajectory bootstrap_estimates bootstrap_values",
        "jacobsen_projection": "trajectory numbers values",
    }.items()
}
# These results have no command that exports them: a user's own fit, and a comparison with ADMB.
_OTHERS = (("reported", *_FIT.split()), ("summary", "mismatches"))


def are_exported_sheets(names: Sequence[str]) -> bool:
    """Tell whether the export of some one result may have all the sheets with these `names`."""
    # A table that is too long for a sheet goes on in numbered sheets.
    stems = (re.sub(r" [0-9]{1,2}$", "", name) for name in names)
    tables = {stem if stem in names else name for stem, name in zip(stems, names, strict=True)}
    kinds = (*TABLE_NAMES.values(), *_OTHERS)
    return "about" in tables and any(tables <= {"about", *kind} for kind in kinds)
