"""Build and run the TMB models. This needs Debian's r-cran-tmb, r-cran-rcppeigen and r-base-dev."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import sealjax
from sealjax.assessment.fit import case_of
from sealjax.inference.fit import solution_of

Floats = NDArray[np.float64]

SOURCES = Path(__file__).resolve().parent / "tmb"
BUILD = SOURCES.parent / ".build"


def _rscript(name: str, *arguments: str) -> None:
    if shutil.which("Rscript") is None:
        sys.exit("The peer needs R: apt-get install r-cran-tmb r-cran-rcppeigen r-base-dev")
    command = ["Rscript", str(SOURCES / name), *arguments]
    done = subprocess.run(command, cwd=BUILD, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{name} failed:\n{done.stdout}{done.stderr}")


def build(name: str = "wgharp") -> None:
    """Compile the TMB template with this `name`, unless it is unchanged since the last build."""
    BUILD.mkdir(exist_ok=True)
    template, stamp = (SOURCES / f"{name}.cpp").read_text(), BUILD / f"{name}.built"
    template = template.replace('#include "floor.hpp"', (SOURCES / "floor.hpp").read_text())
    if not stamp.exists() or stamp.read_text() != template:
        print("Compiling the TMB template...", file=sys.stderr)
        (BUILD / f"{name}.cpp").write_text(template)
        _rscript("compile.R", f"{name}.cpp")
        stamp.write_text(template)


def compile_afresh(name: str) -> float:
    """Compile the template with this `name`, changed or not, and return the CPU seconds."""
    for file in BUILD.glob(f"{name}.*"):
        file.unlink()
    before = os.times()
    build(name)
    return sum(os.times()[2:4]) - sum(before[2:4])


def versions() -> str:
    """Return a line that names the version of TMB, and the BLAS that R uses."""
    code = 'cat("TMB ", format(packageVersion("TMB")), ", with ", extSoftVersion()["BLAS"], sep="")'
    return subprocess.run(["Rscript", "-e", code], capture_output=True, text=True).stdout


def _as_r(value: Any) -> str:
    if isinstance(value, dict):
        return f"list({', '.join(f'{key} = {_as_r(item)}' for key, item in value.items())})"
    array = np.asarray(value, float)
    numbers = f"c({', '.join(map(repr, array.ravel().tolist())).replace('inf', 'Inf')})"
    return f"matrix({numbers}, {len(array)}, byrow = TRUE)" if array.ndim == 2 else numbers


def run(script: str, job: dict[str, Any], *arguments: str) -> tuple[float, Floats]:
    """Run an R `script` on a `job`. Return the seconds spent on fitting alone, and the results."""
    (BUILD / "job.R").write_text(_as_r(job))
    _rscript(script, *arguments)
    numbers = np.fromfile(BUILD / "result.bin")
    return float(numbers[0]), numbers[1:]


def stock_data(fit: sealjax.Fit, years: int) -> dict[str, Any]:
    """Return the data of a `fit` that every template takes, for its first `years` years."""
    scenario = case_of(fit).scenario
    assert scenario.ogive is not None
    past, future = scenario.past_catch[:years], scenario.future_catch[:years]
    return {
        "pup_catch": past[:, 0] + future[:, 0],
        "one_plus_catch": past[:, 1:].sum(axis=1) + future[:, 1],
        "ogive": np.broadcast_to(scenario.ogive[:years], (years, scenario.ogive.shape[1])),
        "survey_index": fit.surveys.year.to_numpy() - scenario.timeline.first_year,
        "survey_se": fit.surveys.se,
        "surveys": fit.surveys.observed,
        "prior_mean": fit.parameters.prior_mean,
        "prior_sd": fit.parameters.prior_sd,
    }


def data_for(fit: sealjax.Fit, *, projecting: bool, whitened: bool) -> dict[str, Any]:
    """Return the data of a `fit` for the wgharp template, with the future years if `projecting`.

    Like sealjax, the template gets no ages beyond the one at which the ogives level off.

    If `whitened` is True, TMB's coordinates are scaled by the fit's covariance, which saves the
    optimiser its first iterations. Otherwise they are the logarithm of K and the two mortalities.
    """
    scenario = case_of(fit).scenario
    time, optimum = scenario.timeline, solution_of(fit).optimum
    assert scenario.fecundity is not None
    index = fit.surveys.year.to_numpy() - time.first_year
    years = len(time.years) if projecting else max(time.now, index.max() + 1)
    return {
        **stock_data(fit, years),
        "fecundity": scenario.fecundity[:years],
        "now": time.now,
        "horizon": time.horizon,
        "centre": optimum.point,
        "axes": np.linalg.cholesky(optimum.covariance) if whitened else np.eye(3),
    }
