"""The groups of options that commands share, and how a command prints its result and exits."""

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
from sealjax.cli.outputs import Writers, deliver, exported
from sealjax.engine.optimize.minimise import QUASI_NEWTON
from sealjax.io.claims import SAVE, claim, reading_outputs, watch_python
from sealjax.io.files import as_path
from sealjax.io.results.export import EXPORT, claim_target
from sealjax.io.results.table_names import TABLE_NAMES
from sealjax.models.own import names_a_file
from sealjax.settings import values

UNTRUSTWORTHY = 1
BAD_INPUT = 2


def option(*names: str, metavar: str | None = None, help: str) -> Any:
    """Return an option with these `names` and this `help`, whose value is shown as `metavar`."""
    return typer.Option(*names, metavar=metavar, help=help)


def _parser(reader: Callable[[object], float]) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            return values.checked("it", text, reader)
        except InputError as error:
            raise typer.BadParameter(str(error)) from None

    return parse


def _whole(text: object) -> int:
    """Read a whole number. Its limits are checked by the command that uses it."""
    number = values.Counted(values.number)(text)
    if not number.is_integer():
        raise ValueError("must be a whole number")
    return int(number)


def count_option(*names: str, help: str) -> Any:
    """Return an option for a number of seals, with these `names` and this `help`.

    Typer's own float is not used, because it would read 30.000 as 30 when the user may mean thirty
    thousand.
    """
    parser = _parser(values.Counted(values.number))
    return typer.Option(*names, metavar="N", help=help, parser=parser)


def whole_option(*names: str, help: str) -> Any:
    """Return an option for a whole number that may be in the thousands, with `names` and `help`."""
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
    str,
    option("--solver", metavar="NAME", help="The solver: quasi-newton, least-squares or newton."),
]
AsJson = Annotated[bool, option("--json", help="Print one JSON object instead of tables.")]
Replicates = Annotated[int, whole_option("-n", "--replicates", help="The number of replicates.")]
Seed = Annotated[int, option("--seed", metavar="N", help="The same seed gives the same draws.")]
Resample = Annotated[
    list[str] | None,
    option("--resample", metavar="KINDS", help="Any of surveys,reproduction,priors; or all."),
]
Distribution = Annotated[
    str | None,
    option("--distribution", metavar="NAME", help="How surveys are drawn: normal or lognormal."),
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
    """Return the KEY=VALUE `texts` of a `flag` as a dictionary. An error shows the `example`."""
    pairs = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"{flag} takes KEY=VALUE, such as {example}, not '{text}'.")
        pairs[key.strip()] = value.strip()
    return pairs


def settings_from(changes: list[str] | None) -> dict[str, str]:
    """Return the `changes` that were given with --set as a dictionary of settings."""
    return pairs_from("--set", changes, "fecundity=0.7")


class JsonResult(Protocol):
    """A result that can be printed as JSON."""

    def to_dict(self) -> dict[str, Any]:
        """Return the result in built-in types."""


def show(result: JsonResult, as_json: bool, trustworthy: bool = True) -> None:
    """Print a `result`, as JSON if `as_json` is True, and exit with 1 unless it is `trustworthy`.

    This is for results that have no tables to export. The others use `Showing`.
    """
    print(json.dumps(result.to_dict(), allow_nan=False) if as_json else result)
    if not trustworthy:
        raise typer.Exit(UNTRUSTWORTHY)


@dataclass
class Fitting:
    """The options that choose the model, its settings and the solver."""

    model: ModelName = None
    changes: Changes = None
    solver: Solver = QUASI_NEWTON

    def __post_init__(self) -> None:
        if self.model and names_a_file(self.model):
            watch_python()

    def settings(self, from_options: dict[str, Any] | None = None) -> dict[str, Any]:
        """Return the settings from --set, together with those `from_options`.

        Some settings have an option of their own, such as --pup-share. Their value is None if that
        option was not given.
        """
        given = {key: value for key, value in (from_options or {}).items() if value is not None}
        return settings_from(self.changes) | given

    def fit(
        self, stock: str | sealjax.Stock, from_options: dict[str, Any] | None = None
    ) -> sealjax.Fit:
        """Return the fit of a `stock`, under the settings from --set and those `from_options`."""
        return sealjax.fit(stock, self.model, self.settings(from_options), solver=self.solver)


@dataclass
class Resampling:
    """The options that say which data are resampled, and how."""

    seed: Seed = 1
    resample: Resample = None
    distribution: Distribution = None

    @property
    def kinds(self) -> str | None:
        """The kinds of data to resample, joined by commas, or None if none were named."""
        return ",".join(self.resample) if self.resample else None

    @property
    def settings(self) -> dict[str, Any]:
        """These options as settings. The value is None for an option that was not given."""
        return {"bootstrap.resample": self.kinds, "bootstrap.distribution": self.distribution}


@dataclass
class Running:
    """The options that say where and how a batch of fits runs."""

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
        if self.checkpoint:
            # Other outputs may share the folder, so only a file in it is claimed.
            claim("--checkpoint", [as_path(self.checkpoint) / "block.npz"])

    @property
    def options(self) -> BatchOptions:
        """These options as the keyword arguments that the Python API takes."""
        return {
            "threads": self.threads,
            "device": self.device,
            "scheduler": self.scheduler,
            "checkpoint": self.checkpoint,
            "progress": not self.quiet,
        }


@dataclass
class Showing:
    """The options that print, export and plot a result."""

    as_json: AsJson = False
    export: Export = None
    plot: Annotated[
        Path | None, option("--plot", metavar="FILE", help="Draw it as .png, .svg or .pdf.")
    ] = None

    def claim(self, command: str) -> None:
        """Refuse, before the `command` runs, any output that cannot or must not be written."""
        if self.export:
            claim_target(as_path(self.export), TABLE_NAMES[command])
        if self.plot:
            check_plot(self.plot)
            claim("--plot", [as_path(self.plot)])

    def _plotted(self, result: Any, path: Path) -> list[Path]:
        sealjax.plot(result, path)
        return [path]

    def writers(self, result: Any, others: Writers) -> Writers:
        """Return the `others`, and a function for each export or plot of the `result` to write."""
        writers = dict(others)
        if export := self.export:
            writers[EXPORT] = lambda: exported(result, export)
        if plot := self.plot:
            writers["--plot"] = lambda: self._plotted(result, plot)
        return writers

    def finish(self, result: Any, others: Writers | None = None) -> None:
        """Print the `result`, and write the requested files and the command's `others`.

        The exit code is 2 if an output could not be written, and otherwise 1 if the result cannot
        be trusted.
        """
        if not deliver(result, self.as_json, self.writers(result, others or {})):
            raise typer.Exit(BAD_INPUT)
        if not (result.converged if isinstance(result, sealjax.Fit) else result.trustworthy):
            raise typer.Exit(UNTRUSTWORTHY)


@dataclass
class Output(Showing):
    """The output options of a fit or an analysis, which can also be saved."""

    save: Annotated[
        Path | None,
        option("--save", metavar="FILE", help="Keep the whole result, to reopen later."),
    ] = None

    def claim(self, command: str) -> None:
        """Refuse, before the `command` runs, any output that cannot or must not be written."""
        if self.save:
            claim(SAVE, [check_save(self.save)])
        super().claim(command)

    def writers(self, result: Any, others: Writers) -> Writers:
        """Return the functions that write the `result`'s outputs, including the `others`.

        The saved result comes first, because every other output can be made from it.
        """
        rest = super().writers(result, others)
        if save := self.save:
            return {SAVE: lambda: [sealjax.save(result, save)], **rest}
        return rest


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Return a `command` with each dataclass argument replaced by that dataclass's fields.

    Typer then sees every field as an option, and the command still receives the dataclasses.
    """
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
        with reading_outputs():
            gathered = {
                name: group(**{field.name: given.pop(field.name) for field in fields(group)})
                for name, group in groups.items()
            }
            for group in gathered.values():
                if isinstance(group, Showing):
                    group.claim(command.__name__)
        command(**given, **gathered)

    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread
