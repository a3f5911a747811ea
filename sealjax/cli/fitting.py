"""The commands that lead from a fit to advice: assess, fit, bootstrap, advice, sweep and sample."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import sealjax
from sealjax import InputError
from sealjax.api.advising import advice_of_fit, advice_of_sample, advice_settings
from sealjax.api.reporting import check_report
from sealjax.assessment.advice.basis import POSTERIOR, check_uncertainty, usual_uncertainty
from sealjax.assessment.advice.catch_options import read_catches
from sealjax.assessment.resolver import StockResolver, make_case
from sealjax.cli.options import (
    Fitting,
    Output,
    Quiet,
    Replicates,
    Resampling,
    Running,
    Seed,
    StockName,
    Threads,
    option,
    pairs_from,
    whole_option,
    with_groups,
)
from sealjax.cli.outputs import REPORT
from sealjax.display import printable
from sealjax.inference.analyses.bootstrap import DEFAULT_REPLICATES, DEFAULT_SEED, checked_size
from sealjax.inference.analyses.scenarios import expand
from sealjax.io.claims import claim
from sealjax.io.files import as_path, check_writable_folder
from sealjax.io.results.netcdf import check_netcdf, write_netcdf
from sealjax.io.results.quick_look import is_quick_look
from sealjax.io.results.saved import is_saved
from sealjax.io.tables.scenario_table import read_scenarios
from sealjax.models import MODELS, chosen_model, model_named
from sealjax.report.folder import places_to_claim
from sealjax.stock.settings import ONLY_FUTURE


@dataclass
class Advising:
    """The options that shape the catch advice."""

    pup_share: Annotated[
        float | None,
        option(
            "--pup-share",
            metavar="SHARE",
            help="The share of pups in each catch option. [default: 0]",
        ),
    ] = None
    catches: Annotated[
        list[str] | None,
        option(
            "--catch",
            metavar="[NAME=]CATCH",
            help="An option of your own: a yearly total, or PUPS:ONE_PLUS. May be repeated.",
        ),
    ] = None
    uncertainty: Annotated[
        str | None,
        option(
            "--uncertainty",
            metavar="SOURCE",
            help="The source of the advice's uncertainty: delta, simulation, bootstrap or "
            "posterior. [default: the model's]",
        ),
    ] = None
    futures: Annotated[
        int | None, whole_option("--futures", help="How many futures to simulate.")
    ] = None
    chance: Annotated[
        float | None,
        option(
            "--chance",
            metavar="SHARE",
            help="The chance of staying above N70 in every year that a catch must keep. "
            "[default: 0.8]",
        ),
    ] = None
    reference: Annotated[
        str | None,
        option(
            "--reference",
            metavar="NAME",
            help="What N70, N50 and Nlim are shares of: carrying-capacity or nmax.",
        ),
    ] = None
    environment: Annotated[
        str | None,
        option(
            "--environment",
            metavar="FIRST-LAST",
            help="The years whose ice and climate the future resembles, such as 2010-2019.",
        ),
    ] = None
    other_removals: Annotated[
        list[str] | None,
        option(
            "--other-removals",
            metavar="SOURCE=TOTAL[:PUP_SHARE]",
            help="Yearly removals beside the quota, such as Greenland=50000:0.14. May be repeated.",
        ),
    ] = None

    def __post_init__(self) -> None:
        # These find a typing mistake before the slow work starts.
        read_catches(self.scenarios)
        check_uncertainty(self.uncertainty)

    @property
    def settings(self) -> dict[str, Any]:
        """The settings for those of these options that were given."""
        sources = pairs_from("--other-removals", self.other_removals, "Greenland=50000:0.14")
        others = {
            source: dict(zip(("total", "pup_share"), text.split(":", 1), strict=False))
            for source, text in sources.items()
        }
        choices = {"chance": self.chance, "reference": self.reference, "futures": self.futures}
        return advice_settings(self.environment, others, pup_share=self.pup_share, **choices)

    @property
    def scenarios(self) -> dict[str, Any]:
        """The user's own catch options by name, in the form that `sealjax.advice` takes."""
        scenarios: dict[str, Any] = {}
        for text in self.catches or ():
            name, _, catch = text.rpartition("=")
            if name in scenarios:
                raise InputError(f"--catch names '{name}' twice. Give each its own name.")
            pups, split, one_plus = catch.partition(":")
            scenarios[name or f"catch {catch}"] = (
                {"pups": pups, "one_plus": one_plus} if split else catch
            )
        return scenarios


@dataclass
class Reporting:
    """The options that say whether and where the report is written."""

    out: Annotated[
        Path | None,
        option(
            "--out", metavar="DIR", help="The folder for the report. [default: a new folder here]"
        ),
    ] = None
    word: Annotated[bool, option("--word", help="Write the report for Word too.")] = False
    overwrite: Annotated[bool, option("--overwrite", help="Replace an earlier report.")] = False
    no_report: Annotated[bool, option("--no-report", help="Only print.")] = False

    def __post_init__(self) -> None:
        if self.no_report and (self.out or self.word):
            raise InputError("--no-report does not go with --out or --word.")
        check_report(self.out, word=self.word, overwrite=self.overwrite)
        if self.out:
            claim("--out", places_to_claim(as_path(self.out)))
        elif not self.no_report:
            try:
                check_writable_folder(Path())
            except InputError as error:
                # The user named no folder, so the assessment is still run and printed.
                self.no_report = True
                print(printable(f"No report: {error} Name a folder with --out."), file=sys.stderr)

    def write(self, result: sealjax.Assessment) -> list[Path]:
        """Write the `result`'s report unless it is turned off, and return its path in a list."""
        if self.no_report:
            return []
        return [sealjax.write_report(result, self.out, word=self.word, overwrite=self.overwrite)]


def assess(
    fitting: Fitting,
    reporting: Reporting,
    advising: Advising,
    resampling: Resampling,
    running: Running,
    output: Output,
    stock: StockName = "nwa-hooded",
    n: Replicates = DEFAULT_REPLICATES,
) -> None:
    """Fit a stock, bootstrap or sample it, give the advice, and write the report.

    For the model integrated, STOCK may be a saved posterior, which is then not sampled again.
    """
    checked_size(n, resampling.seed)
    settings = fitting.settings(resampling.settings | advising.settings)
    # The report shows the posterior's own projection too, so the future must be as it was sampled.
    is_unchanged = all(key.startswith("advice.") for key in settings)
    saved = _saved_posterior(stock, fitting, advising.uncertainty) if is_unchanged else None
    if saved and isinstance(saved.fit, sealjax.Fit) and is_quick_look(saved.fit):
        seed = {} if resampling.seed == DEFAULT_SEED else {"advice.seed": resampling.seed}
        advised = advice_of_sample(saved, {**settings, **seed}, advising.scenarios)
        result = sealjax.Assessment(saved.fit, None, advised, saved)
    else:
        result = sealjax.assess(
            stock,
            fitting.model,
            settings,
            n=n,
            seed=resampling.seed,
            solver=fitting.solver,
            scenarios=advising.scenarios,
            uncertainty=advising.uncertainty,
            **running.options,
        )
    output.finish(result, {REPORT: lambda: reporting.write(result)})


def fit(stock: StockName, fitting: Fitting, output: Output) -> None:
    """Fit a stock, with standard errors and a projection."""
    output.finish(fitting.fit(stock))


def bootstrap(
    stock: StockName,
    fitting: Fitting,
    resampling: Resampling,
    running: Running,
    output: Output,
    n: Replicates = DEFAULT_REPLICATES,
) -> None:
    """Refit thousands of resamples of a stock's data."""
    checked_size(n, resampling.seed)
    fitted = fitting.fit(stock, resampling.settings)
    output.finish(sealjax.bootstrap(fitted, n, resampling.seed, **running.options))


def advice(
    stock: StockName,
    fitting: Fitting,
    advising: Advising,
    resampling: Resampling,
    running: Running,
    output: Output,
    n: Replicates = DEFAULT_REPLICATES,
) -> None:
    """Give reference points and catch options.

    The options include the sustainable, N70, PBR and every-year catches. If the advice is to come
    from the posterior, STOCK may be a saved posterior, which is then not sampled again.
    """
    checked_size(n, resampling.seed)
    seed = {} if resampling.seed == DEFAULT_SEED else {"advice.seed": resampling.seed}
    settings, scenarios = advising.settings | seed, advising.scenarios
    if posterior := _saved_posterior(stock, fitting, advising.uncertainty):
        output.finish(advice_of_sample(posterior, fitting.settings(settings), scenarios))
        return
    fitted = fitting.fit(stock, resampling.settings | settings)
    resample = partial(sealjax.bootstrap, fitted, n, resampling.seed, **running.options)
    source = advising.uncertainty
    output.finish(advice_of_fit(fitted, {}, scenarios, source, resample, running.options))


def _saved_posterior(
    stock: str, fitting: Fitting, uncertainty: str | None
) -> sealjax.Posterior | None:
    """Return the posterior in the saved result `stock`, if it is the one that the advice needs."""
    changes_fit = any(not key.startswith(ONLY_FUTURE) for key in fitting.settings())
    if fitting.model or changes_fit or not is_saved(as_path(stock)):
        return None
    if (loaded := sealjax.load(stock)).model not in MODELS:
        return None
    if (uncertainty or usual_uncertainty(make_case(loaded))) != POSTERIOR:
        return None
    result = sealjax.reopen(stock)
    posterior = result.posterior if isinstance(result, sealjax.Assessment) else result
    return posterior if isinstance(posterior, sealjax.Posterior) else None


def sweep(
    stock: StockName,
    fitting: Fitting,
    running: Running,
    output: Output,
    vary: Annotated[
        list[str] | None,
        option(
            "--vary",
            metavar="KEY=VALUES",
            help="A setting's values, as 0.5,0.7,0.9 or FIRST:LAST:COUNT. Several make a grid.",
        ),
    ] = None,
    table: Annotated[
        Path | None,
        option(
            "--scenarios",
            metavar="FILE",
            help="A CSV file, a workbook or BOOK.xlsx:SHEET: a row a scenario, a column a setting.",
        ),
    ] = None,
    pup_share: Annotated[
        float | None,
        option("--pup-share", metavar="SHARE", help="The share of pups in each catch option."),
    ] = None,
    uncertainty: Annotated[
        str | None,
        option(
            "--uncertainty",
            metavar="SOURCE",
            help="How the catches are worked out: delta or simulation. [default: the model's]",
        ),
    ] = None,
) -> None:
    """Refit under many settings, each with standard errors and advice."""
    grid = pairs_from("--vary", vary, "fecundity=0.5,0.7,0.9")
    if len(grid) < len(vary or ()):
        raise InputError("--vary names a setting twice. Give all its values at once.")
    scenarios = read_scenarios(table) if table else None
    loaded = sealjax.load(stock)
    model = chosen_model(fitting.model or model_named(loaded.model)).under({})
    # Expanding the scenarios now finds a typing mistake before the slow fit.
    expand(StockResolver(loaded, model), grid, scenarios)
    fitted = fitting.fit(loaded, {"advice.pup_share": pup_share, "advice.uncertainty": uncertainty})
    output.finish(sealjax.sweep(fitted, grid, scenarios=scenarios, **running.options))


def sample(
    stock: StockName,
    fitting: Fitting,
    output: Output,
    draws: Annotated[
        int | None,
        whole_option(
            "-n", "--draws", help="The draws from each chain. By default, until they mix."
        ),
    ] = None,
    chains: Annotated[int, option("--chains", metavar="N", help="How many chains.")] = 4,
    warmup: Annotated[int | None, whole_option("--warmup", help="Steps before the draws.")] = None,
    target_accept: Annotated[
        float | None,
        option("--target-accept", metavar="RATE", help="Higher takes shorter, safer steps."),
    ] = None,
    arviz: Annotated[
        Path | None, option("--arviz", metavar="FILE", help="Write the draws as NetCDF, for ArviZ.")
    ] = None,
    seed: Seed = 1,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Sample the posterior by NUTS, in place of ADMB's -mcmc."""
    if arviz:
        check_netcdf(arviz)
        claim("--arviz", [as_path(arviz)])
    result = sealjax.sample(
        fitting.fit(stock),
        draws,
        seed,
        chains=chains,
        warmup=warmup,
        target_accept=target_accept,
        threads=threads,
        progress=not quiet,
    )
    output.finish(result, {"--arviz": lambda: [write_netcdf(result, arviz)]} if arviz else None)


def register(app: typer.Typer) -> None:
    """Add this module's commands to the `app`."""
    for command in (assess, fit, bootstrap, advice, sweep, sample):
        app.command()(with_groups(command))
