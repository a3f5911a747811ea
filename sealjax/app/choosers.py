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
from sealjax.app import uploads
from sealjax.app.scenario import Scenario
from sealjax.app.session import Session
from sealjax.app.widgets import Ask, Kit, asset, on_value
from sealjax.models import MODELS
from sealjax.settings.limits import LARGEST_FILE_BYTES


class Choosers:
    def __init__(self, kit: Kit, bench: Session, ask: Ask, folder: Path) -> None:
        self._bench, self._ask, self._folder = bench, ask, folder
        self._places = [bench.scenario.source.place]
        self._models = list(dict.fromkeys([*MODELS, bench.scenario.model]))
        self._stock, self._model = kit.select("stock", "Stock"), kit.select("model", "Model")
        self.problem = problem = kit.html("problem-stock")
        on_value(self._stock, lambda place: self._open(lambda: place))
        on_value(self._model, lambda name: ask(problem, lambda: bench.choose_model(name)))
        self._uploader = upload = kit.button("Upload a stock")
        limits = {"button": upload, "largest": LARGEST_FILE_BYTES, "most": uploads.MOST_FILES}
        upload.js_on_click(CustomJS(args=limits, code=asset("upload.js")))
        on_value(upload, self._upload, "tags")
        undo = kit.button("Undo changes", lambda: ask(problem, bench.reset))
        rows = kit.row("choices", self._stock, self._model), kit.row("even", upload, undo)
        self.root = kit.column("", *rows, problem)

    def begin(self) -> None:
        """A reload reads the stock's files and the pins again."""

        def read() -> None:
            self._places = [*sealjax.stocks().available, *self._places]
            self._bench.reread()
            self._places = [*self._places, *self._bench.places_with_pins()]
            self._bench.read_pins()

        self._ask(self.problem, read)

    def show(self, scenario: Scenario) -> None:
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
            self._bench.choose_stock(place())
            self._places = [*self._places, self._bench.scenario.source.place]
            self._bench.read_pins()

        self._ask(self.problem, choose)

    def _upload(self, sent: list[Any]) -> None:
        def keep() -> str:
            if None in sent:
                raise InputError(uploads.TOO_LARGE)
            files = [(name, base64.b64decode(content)) for name, content in sent]
            return uploads.keep_upload(files, self._folder)

        if sent:
            self._uploader.tags = []
            self._open(keep)
