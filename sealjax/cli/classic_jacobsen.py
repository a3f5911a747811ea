"""The commands of Jacobsen's model."""

from typing import Annotated, Any

import typer

from sealjax import InputError, classic
from sealjax.classic.age_model.bootstrap import DEFAULT_SEED, checked_options
from sealjax.classic.age_model.projection import PAPERS_RECRUITMENT
from sealjax.cli.classic_methods import CATCHES, Samples, option
from sealjax.cli.options import Seed, Showing, Threads, settings_from, whole_option

Catches = Annotated[str, option("STOCK", CATCHES)]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a setting, such as fix.M=0.12, catch_females=0.6, catch.pups=20000 or "
        "catch.females=1500. May be repeated.",
    ),
]


def jacobsen(
    showing: Showing,
    samples: Samples,
    catches: Catches,
    changes: Changes = None,
    method: Annotated[str, option("NAME", "multinomial or least-squares.")] = "multinomial",
    over_mortality: Annotated[
        str | None, option("LIST", "Also fit at each of these M, such as 0.08:0.16:5.")
    ] = None,
    bootstrap: Annotated[
        int | None, whole_option(help="Also refit N resamples of the ages.")
    ] = None,
    seed: Seed = DEFAULT_SEED,
    threads: Threads = None,
) -> None:
    """Fit pup production, M and recruitment to ages of breeding females."""
    checked_options(1 if bootstrap is None else bootstrap, seed, threads)
    fit = classic.jacobsen(samples, catches, settings_from(changes), method=method)
    more = {}
    if over_mortality is not None:
        more["over_mortality"] = fit.over_mortality(over_mortality)
    if bootstrap is not None and fit.converged:
        more["bootstrap"] = fit.bootstrap(bootstrap, seed, threads=threads)
    showing.finish(fit._along_with(more))


def jacobsen_projection(
    showing: Showing,
    catches: Catches,
    production: Annotated[
        list[str], option("YEAR=PUPS", "A known pup production. Give it twice to find M.")
    ],
    mortality: Annotated[float | None, option("M", "Instantaneous natural mortality.")] = None,
    recruitment: Annotated[
        str, option("LIST", "The share that breeds at each age from the first.")
    ] = ",".join(map(str, PAPERS_RECRUITMENT)),
    changes: Changes = None,
) -> None:
    """Project females through one pup production, or find the M that joins two."""
    known: dict[Any, Any] = dict(text.partition("=")[::2] for text in production)
    if len(known) < len(production) or not all(known.values()):
        raise InputError("--production takes YEAR=PUPS, such as 1968=54000, once for a year.")
    settings = settings_from(changes)
    result = classic.jacobsen_projection(
        catches, known, mortality, settings, recruitment=recruitment
    )
    showing.finish(result)


COMMANDS = (jacobsen, jacobsen_projection)
