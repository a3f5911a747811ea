"""The controls that choose or upload a stock, and choose its model."""

from __future__ import annotations

import base64
from collections import Counter
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from bokeh.models import CustomJS

import sealjax
from sealjax import InputError
from sealjax.app.state import uploads
from sealjax.app.state.scenario import FittedScenario
from sealjax.app.state.session import Session
from sealjax.app.views.widgets import Submit, WidgetFactory, asset, on_value
from sealjax.models import MODELS
from sealjax.settings.limits import LARGEST_FILE_BYTES


class Choosers:
    """The lists of stocks and models, and the buttons to upload and to undo."""

    def __init__(
        self, factory: WidgetFactory, session: Session, submit: Submit, folder: Path
    ) -> None:
        self._session, self._submit, self._folder = session, submit, folder
        self._places = [session.scenario.source.place]
        self._models = list(dict.fromkeys([*MODELS, session.scenario.model]))
        self._stock, self._model = (
            factory.select("stock", "Stock"),
            factory.select("model", "Model"),
        )
        self.problem = problem = factory.html("problem-stock")
        on_value(self._stock, lambda place: self._open(lambda: place))
        on_value(self._model, lambda name: submit(problem, lambda: session.choose_model(name)))
        self._uploader = upload = factory.button("Upload a stock")
        limits = {"button": upload, "largest": LARGEST_FILE_BYTES, "most": uploads.MOST_FILES}
        upload.js_on_click(CustomJS(args=limits, code=asset("upload.js")))
        on_value(upload, self._upload, "tags")
        undo = factory.button("Undo changes", lambda: submit(problem, session.reset))
        rows = factory.row("choices", self._stock, self._model), factory.row("even", upload, undo)
        self.root = factory.column("", *rows, problem)

    def begin(self) -> None:
        """Read the stock's files and the pins again, whenever the page has loaded."""

        def read() -> None:
            self._places = [*sealjax.stocks().available, *self._places]
            self._session.reread()
            self._places = [*self._places, *self._session.places_with_pins()]
            self._session.read_pins()

        self._submit(self.problem, read)

    def show(self, scenario: FittedScenario) -> None:
        """Update the lists, and select the scenario's stock and model."""
        names = {place: PurePosixPath(place).name for place in self._places}
        uses = Counter(names.values())
        options = [
            (place, name if place == name or uses[name] == 1 else f"{name} ({place})")
            for place, name in names.items()
        ]
        self._stock.update(options=options, value=scenario.source.place)
        self._model.update(options=self._models, value=scenario.model)

    def _open(self, place: Callable[[], str]) -> None:
        def choose() -> None:
            self._session.choose_stock(place())
            self._places = [*self._places, self._session.scenario.source.place]
            self._session.read_pins()

        self._submit(self.problem, choose)

    def _upload(self, sent: list[Any]) -> None:
        def keep() -> str:
            if None in sent:
                raise InputError(uploads.TOO_LARGE)
            files = [(name, base64.b64decode(content)) for name, content in sent]
            return uploads.keep_upload(files, self._folder)

        if sent:
            self._uploader.tags = []
            self._open(keep)
