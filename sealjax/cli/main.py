"""The `sealjax` command, and its exit codes."""

from __future__ import annotations

import atexit
import gc
import json
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from sealjax import FitError, InputError, __version__
from sealjax.cli import classic, diagnostics, exchange, fitting, reporting, serve
from sealjax.cli.options import BAD_INPUT, UNTRUSTWORTHY
from sealjax.cli.outputs import print_warning
from sealjax.cli.streams import guarded_streams, printing_failure
from sealjax.display import printable
from sealjax.io.claims import claiming

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for commands in (fitting, serve, reporting, diagnostics, exchange, classic):
    commands.register(app)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"sealjax {__version__}")
        raise typer.Exit


@app.callback()
def sealjax(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Assess harp and hooded seal stocks.

    Exit 0: done, perhaps with warnings. Exit 1: no trustworthy answer. Exit 2: bad input.
    """


def _collect_garbage_seldom() -> None:
    """Make Python's garbage collector run less often, and skip its work at exit.

    Otherwise it spends a tenth of a short command on scanning the objects that JAX and SciPy
    import.
    """
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _run(arguments: Sequence[str]) -> None:
    try:
        with claiming():
            app(arguments, prog_name="sealjax")
    except (InputError, FitError, OSError) as error:
        # An OSError comes from a library that could not use its own files, as on a full disk.
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        if "--json" in arguments:
            print(json.dumps({"error": str(error)}))
        sys.exit(UNTRUSTWORTHY if isinstance(error, FitError) else BAD_INPUT)
    except SystemExit as ending:
        # Typer reports a wrong option only as text. A program that reads JSON needs the error too.
        message = getattr(ending.__context__, "format_message", None)
        if message and "--json" in arguments:
            print(json.dumps({"error": message()}))
        raise


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command, and exit with its code.

    Parameters
    ----------
    arguments : list of str, optional
        The words after ``sealjax``. By default, they are taken from the command line.
    """
    if arguments is None:
        arguments = sys.argv[1:]
        _collect_garbage_seldom()
    with guarded_streams(), warnings.catch_warnings():
        warnings.showwarning = print_warning
        try:
            _run(arguments)
        except SystemExit:
            if failure := printing_failure():
                print(f"Error: {failure}", file=sys.stderr)
                sys.exit(BAD_INPUT)
            raise
