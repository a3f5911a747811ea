"""The options that commands share, in groups, and how a command ends."""

from __future__ import annotations

import inspect
import json
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Protocol, get_type_hints

import typer

import sealjax
from sealjax import InputError
from sealjax.api.reporting import check_plot
from sealjax.api.results import check_save
from sealjax.api.running import BatchOptions, checked_runner
from sealjax.cli.outputs import SAVE, Writers, check_distinct, deliver
from sealjax.engine.optimize.minimise import QUASI_NEWTON
from sealjax.io.files import as_path
from sealjax.io.results.export import check_target
from sealjax.settings import values

UNTRUSTWORTHY = 1
BAD_INPUT = 2


def option(*names: str, metavar: str | None = None, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help)


def _parser(reader: Callable[[object], float]) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            return values.checked("it", text, reader)
        except InputError as error:
            raise typer.BadParameter(str(error)) from None

    return parse


def _whole(text: object) -> int:
    """The command that takes the number knows its limits, and checks them."""
    number = values.Counted(values.number)(text)
    if not number.is_integer():
        raise ValueError("must be a whole number")
    return int(number)


def count_option(*names: str, help: str) -> Any:
    """For a number of seals. Typer's own float would read 30.000 as 30."""
    parser = _parser(values.Counted(values.number))
    return typer.Option(*names, metavar="N", help=help, parser=parser)


def whole_option(*names: str, help: str) -> Any:
    """For a whole number that may run into thousands."""
    return typer.Option(*names, metavar="N", help=help, parser=_parser(_whole))


StockName = Annotated[
    str,
    typer.Argument(
        metavar="STOCK",
        help="A stock's name (see 'sealjax data'), a native, ADMB or rSPAMM folder, "
        "a workbook, a zip file, or a saved result.",
    ),
]
ModelName = Annotated[
    str | None,
    option(
        "--model",
        metavar="NAME",
        help="wgharp, wgharp-original, dfo, state-space, or your own as FILE.py:NAME. "
        "[default: the stock's]",
    ),
]
Changes = Annotated[
    list[str] | None,
    option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a setting, such as fecundity=0.7, priors.M.mean=0.12, fix.M0=0.3, "
        "catch.pups=5000 or surveys.2005.omit=true. May be repeated.",
    ),
]
Solver = Annotated[
    str, option("--solver", metavar="NAME", help="For the fit: quasi-newton or least-squares.")
]
AsJson = Annotated[bool, option("--json", help="Print one JSON object instead of tables.")]
Replicates = Annotated[int, whole_option("-n", "--replicates", help="How many.")]
Seed = Annotated[int, option("--seed", metavar="N", help="The same seed gives the same draws.")]
Resample = Annotated[
    list[str] | None,
    option("--resample", metavar="KINDS", help="Any of surveys,reproduction,priors; or all."),
]
Distribution = Annotated[
    str | None,
    option("--distribution", metavar="NAME", help="Of survey draws: normal or lognormal."),
]
Threads = Annotated[
    int | None, option("--threads", metavar="N", help="Cores to use. [default: all]")
]
Export = Annotated[
    Path | None,
    option("--export", metavar="DEST", help="Write its tables: a .xlsx, a .csv or a folder."),
]
Quiet = Annotated[bool, option("--quiet", "-q", help="Show no progress.")]


def pairs_from(flag: str, texts: list[str] | None, example: str) -> dict[str, str]:
    pairs = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"{flag} takes KEY=VALUE, such as {example}, not '{text}'.")
        pairs[key.strip()] = value.strip()
    return pairs


def settings_from(changes: list[str] | None) -> dict[str, str]:
    return pairs_from("--set", changes, "fecundity=0.7")


class Result(Protocol):
    def to_dict(self) -> dict[str, Any]: ...


def show(result: Result, as_json: bool, trustworthy: bool = True) -> None:
    """For a result with no tables to export. `Showing` is for the others."""
    print(json.dumps(result.to_dict(), allow_nan=False) if as_json else result)
    if not trustworthy:
        raise typer.Exit(UNTRUSTWORTHY)


@dataclass
class Fitting:
    model: ModelName = None
    changes: Changes = None
    solver: Solver = QUASI_NEWTON

    def settings(self, flags: dict[str, Any] | None = None) -> dict[str, Any]:
        """`flags` are settings that have an option of their own, and None if it was not given."""
        given = {key: value for key, value in (flags or {}).items() if value is not None}
        return settings_from(self.changes) | given

    def fit(self, stock: str | sealjax.Stock, flags: dict[str, Any] | None = None) -> sealjax.Fit:
        return sealjax.fit(stock, self.model, self.settings(flags), solver=self.solver)


@dataclass
class Resampling:
    seed: Seed = 1
    resample: Resample = None
    distribution: Distribution = None

    @property
    def kinds(self) -> str | None:
        return ",".join(self.resample) if self.resample else None

    @property
    def flags(self) -> dict[str, Any]:
        return {"bootstrap.resample": self.kinds, "bootstrap.distribution": self.distribution}


@dataclass
class Running:
    threads: Threads = None
    device: Annotated[str, option("--device", metavar="NAME", help="cpu or gpu.")] = "cpu"
    scheduler: Annotated[
        str | None, option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None
    checkpoint: Annotated[
        Path | None,
        option(
            "--checkpoint", metavar="DIR", help="Keep finished blocks here, and resume from them."
        ),
    ] = None
    quiet: Quiet = False

    def __post_init__(self) -> None:
        checked_runner(self.options)

    @property
    def options(self) -> BatchOptions:
        return {
            "threads": self.threads,
            "device": self.device,
            "scheduler": self.scheduler,
            "checkpoint": self.checkpoint,
            "progress": not self.quiet,
        }


@dataclass
class Showing:
    as_json: AsJson = False
    export: Export = None
    plot: Annotated[
        Path | None, option("--plot", metavar="FILE", help="Draw it as .png, .svg or .pdf.")
    ] = None

    def __post_init__(self) -> None:
        if self.export:
            check_target(as_path(self.export))
        check_plot(self.plot)

    def _plotted(self, result: Any, path: Path) -> list[Path]:
        sealjax.plot(result, path)
        return [path]

    def writers(self, result: Any, others: Writers) -> Writers:
        writers = dict(others)
        if export := self.export:
            writers["--export"] = lambda: sealjax.export(result, export)
        if plot := self.plot:
            writers["--plot"] = lambda: self._plotted(result, plot)
        return writers

    def finish(self, result: Any, others: Writers | None = None) -> None:
        """Print the result, and write these outputs and the command's `others`."""
        if not deliver(result, self.as_json, self.writers(result, others or {})):
            raise typer.Exit(BAD_INPUT)
        if not (result.converged if isinstance(result, sealjax.Fit) else result.trustworthy):
            raise typer.Exit(UNTRUSTWORTHY)


@dataclass
class Output(Showing):
    """For an analysis of a fit, which can be saved too."""

    save: Annotated[
        Path | None,
        option("--save", metavar="FILE", help="Keep the whole result, to reopen later."),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.save:
            check_save(self.save)
        check_distinct(self.paths)

    @property
    def paths(self) -> dict[str, Path | None]:
        return {SAVE: self.save, "--export": self.export, "--plot": self.plot}

    def writers(self, result: Any, others: Writers) -> Writers:
        """The saved result comes first, because every other output can be made from it."""
        rest = super().writers(result, others)
        if save := self.save:
            return {SAVE: lambda: [sealjax.save(result, save)], **rest}
        return rest


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each of a command's dataclass arguments into its fields, for Typer to see."""
    hints = get_type_hints(command, include_extras=True)
    groups: dict[str, Any] = {name: kind for name, kind in hints.items() if is_dataclass(kind)}
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [
        parameter.replace(annotation=hints[name], kind=keyword)
        for name, parameter in inspect.signature(command).parameters.items()
        if name not in groups
    ]
    for group in groups.values():
        kinds = get_type_hints(group, include_extras=True)
        parameters += [
            inspect.Parameter(
                field.name, keyword, default=field.default, annotation=kinds[field.name]
            )
            for field in fields(group)
        ]

    @wraps(command)
    def spread(**given: Any) -> None:
        gathered = {
            name: group(**{field.name: given.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**given, **gathered)

    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread
