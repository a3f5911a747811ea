"""The command that opens the workbench."""

from __future__ import annotations

import sys
from contextlib import closing, suppress
from typing import Annotated

import typer

from sealjax.cli.options import Changes, ModelName, StockName, option, settings_from
from sealjax.errors import optional
from sealjax.settings.values import whole_argument


def serve(
    stock: StockName = "nwa-hooded",
    model: ModelName = None,
    changes: Changes = None,
    port: Annotated[
        int | None, option("--port", metavar="N", help="0 takes any free one. [default: 5006]")
    ] = None,
    no_browser: Annotated[
        bool, option("--no-browser", help="Print the address, and open nothing.")
    ] = False,
) -> None:
    """Open the live workbench in a browser, on this computer only."""
    import asyncio
    import threading
    import webbrowser

    from sealjax.app.state.pins import workbench_folder
    from sealjax.app.state.scenario import LoadedStock, place_of, whole_path
    from sealjax.assessment.resolver import make_case
    from sealjax.models.own import names_a_file

    if port is not None:
        whole_argument("The port", port, 0, 65535)
    if model and names_a_file(model):
        model = whole_path(model)
    source, settings = LoadedStock.read(place_of(stock)), settings_from(changes)
    make_case(source.stock, model, settings)
    optional("bokeh", "workbench")

    from sealjax.app import server

    def ready(address: str) -> None:
        print(f"The workbench is at {address} (Ctrl+C stops it).", flush=True)
        if not no_browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    with closing(server.listen(port)) as listener, suppress(KeyboardInterrupt):
        print("Compiling the model...", file=sys.stderr, flush=True)
        asyncio.run(
            server.serve(source.under(model, settings), workbench_folder(), listener, ready)
        )


def register(app: typer.Typer) -> None:
    """Add the command to the command line."""
    app.command()(serve)
