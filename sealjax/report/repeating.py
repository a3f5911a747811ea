"""What it takes to repeat an assessment: the command, the settings and the versions."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from sealjax.assessment.advice.basis import usual_uncertainty
from sealjax.assessment.assessment import Assessment
from sealjax.assessment.fit import Fit, case_of
from sealjax.assessment.resolver import takes
from sealjax.display import Section
from sealjax.engine.optimize.minimise import LEAST_SQUARES
from sealjax.inference.output import rows_of
from sealjax.io.native.folder import native_files
from sealjax.io.results.saved import provenance, stock_to_share
from sealjax.models import MODELS
from sealjax.report.commands import command_line, typed
from sealjax.report.folder import INPUTS
from sealjax.settings import numerals
from sealjax.settings.changes import written
from sealjax.settings.parameter_keys import DECLARED_PRIOR, parameter_key

# These are data, and are shown with the input files.
_COVARIATE_VALUE = re.compile(r"covariates\.[^.]+\.[0-9]+")


def _own_settings(fit: Fit) -> dict[str, Any]:
    """Return the settings that only the user's own model has. The command gives them by --set."""
    settings = stock_to_share(fit).settings
    shared = {key for key in settings for model in MODELS.values() if takes(model, key)}
    return {key: value for key, value in settings.items() if key not in shared}


def input_files(fit: Fit) -> dict[str, str]:
    """Return the text of each file of the stock, with the fit's settings in it."""
    stock, own = stock_to_share(fit), _own_settings(fit)
    settings = {key: value for key, value in stock.settings.items() if key not in own}
    return native_files(replace(stock, settings=settings))


def _set_options(fit: Fit) -> dict[str, str | None]:
    """Return the `--set` option of each of the model's own settings, or None if it is unsafe."""
    # A prior that is a distribution comes with the model's file. It can be removed, but not set.
    own = {
        key: value
        for key, value in _own_settings(fit).items()
        if value is None or parameter_key(key)[0] != DECLARED_PRIOR
    }
    return {key: command_line(["--set", f"{key}={typed(value)}"]) for key, value in own.items()}


def unquotable_settings(fit: Fit) -> list[str]:
    """Return the settings that the command lacks, because no quoting makes their names safe."""
    return [key for key, option in _set_options(fit).items() if option is None]


def command(assessment: Assessment) -> str:
    """Return the command that repeats an assessment from the report's folder.

    It holds no text of the user's that a shell would act on.
    """
    fit, resampled, advice = assessment.fit, assessment.bootstrap, assessment.advice
    words = ["sealjax assess", INPUTS]
    words += [] if fit.model in MODELS else ["--model FILE.py:NAME"]
    words += filter(None, _set_options(fit).values())
    words += [f"--solver {fit.solver}"] if fit.solver == LEAST_SQUARES else []
    words += [f"-n {resampled.replicates} --seed {resampled.seed}"] if resampled else []
    if assessment.posterior and not resampled:
        words.append(f"--seed {assessment.posterior.seed}")
    if advice:
        if advice.uncertainty != usual_uncertainty(case_of(fit)):
            words.append(f"--uncertainty {advice.uncertainty}")
        if advice.pup_share != fit.settings.get("advice.pup_share", 0):
            words.append(f"--pup-share {advice.pup_share!r}")
        for key, value in advice._case.settings.items():
            if key != "advice.pup_share" and value != fit.settings.get(key):
                words += filter(None, [command_line(["--set", f"{key}={typed(value)}"])])
        taken = set(advice._labels)
        for row in rows_of(advice._options):
            if row["option"] not in advice._labels and not row["reason"]:
                name = re.sub(r"[^A-Za-z0-9]+", "_", row["option"]).strip("_")
                name = f"{name}=" if name and name not in taken else ""
                taken.add(name.removesuffix("="))
                pups, one_plus = (
                    numerals.written(float(f"{row[group]:.10g}")) for group in ("pups", "one_plus")
                )
                words.append(f"--catch {name}{pups}:{one_plus}")
    return " ".join(words)


def sections(assessment: Assessment) -> list[Section]:
    """Return the source of the data, the versions of the software, and the settings."""
    fit, made = assessment.fit, provenance(assessment)
    changed = case_of(fit).changes
    settings = [
        [key, written(value), "changed for this run" if key in changed else ""]
        for key, value in fit.settings.items()
        if not _COVARIATE_VALUE.fullmatch(key)
    ]
    software = ", ".join(f"{name} {version}" for name, version in made["software"].items())
    source = [f"Source of the data: {fit.stock.source}"] if fit.stock.source else []
    return [
        Section(lines=[*source, f"Run with {software}, on {made['platform']}."]),
        Section(header=("Setting", "Value", ""), rows=settings),
    ]
