"""Take a result apart into JSON and arrays, and put it together again.

An object is stored as its class and its attributes, whatever they are, so new models and new
fields need nothing here. Only sealjax's own classes of data can be named, and no code is stored:
a model goes by its name, and a source of resampled data as the draws that it gave.
"""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Callable, Mapping
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from sealjax.display import Displayed
from sealjax.inference import resampling
from sealjax.models import MODELS
from sealjax.models.seal_model import SealModel as Model

_CLASS_NAME = re.compile(r"(assessment|engine|stock|models)\.(?!workers|cluster|own)\w+\.\w+")
_SEQUENCES: dict[str, Callable[..., Any]] = {"tuple": tuple, "set": set, "frozenset": frozenset}


class NotStorableError(TypeError):
    pass


def _class_named(name: str) -> Any:
    if _CLASS_NAME.fullmatch(name):
        module, _, own = f"sealjax.{name}".rpartition(".")
        found = getattr(import_module(module), own, None)
        if (
            isinstance(found, type)
            and found.__module__ == module
            and found is not Model
            and (dataclasses.is_dataclass(found) or issubclass(found, tuple | Displayed))
        ):
            return found
    raise NotStorableError(name)


def _is_cached(kind: type, attribute: str) -> bool:
    return isinstance(getattr(kind, attribute, None), cached_property)


class Taker:
    """Fills `objects` and `arrays`. What appears twice is stored once."""

    def __init__(self) -> None:
        self.objects: list[Any] = []
        self.arrays: list[Any] = []
        self._seen: dict[int, tuple[Any, Any]] = {}

    def take(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            return {"scalar": [value.dtype.str, self.take(value.item())]}
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, int | float | str):
            return value
        if isinstance(value, bytes):
            return {"bytes": value.decode("latin-1")}
        if isinstance(value, range):
            return {"range": [value.start, value.stop, value.step]}
        if isinstance(value, Model):
            return {"model": value.name}
        if isinstance(value, Mapping):
            return {"dict": [[self.take(key), self.take(item)] for key, item in value.items()]}
        if type(value) in (list, *_SEQUENCES.values()):
            items = [self.take(item) for item in value]
            return items if isinstance(value, list) else {type(value).__name__: items}
        if id(value) not in self._seen:
            stored = self._array(value) if isinstance(value, np.ndarray) else self._object(value)
            self._seen[id(value)] = value, stored  # Held, so that its id is not used again.
        return self._seen[id(value)][1]

    def _array(self, array: Any) -> Any:
        if array.dtype.hasobject:
            return {"objects": [list(array.shape), self.take(array.ravel().tolist())]}
        self.arrays.append(array)
        return {"array": [len(self.arrays) - 1, array.flags.writeable]}

    def _object(self, value: Any) -> Any:
        kind = type(value)
        name = f"{kind.__module__.removeprefix('sealjax.')}.{kind.__name__}"
        _class_named(name)
        attributes = value._asdict() if isinstance(value, tuple) else dict(vars(value))  # type: ignore[attr-defined]
        if attributes.get("sources"):
            attributes["sources"] = [_drawn(source, value.count) for source in value.sources]
        stored = {}
        for attribute, item in attributes.items():
            try:
                stored[attribute] = self.take(item)
            except NotStorableError:
                if not _is_cached(kind, attribute):
                    raise
        self.objects.append({"class": name, "attributes": stored})
        return {"object": len(self.objects) - 1}


def _drawn(source: resampling.Source, count: int) -> dict[str, Any]:
    """Another NumPy may give other numbers for the seed, so the draws themselves are kept."""
    data = {name: value for name, value in vars(source).items() if not callable(value)}
    return {**data, "draw": source.draw(range(count))}


def _source(stored: dict[str, Any], case: Any) -> resampling.Source:
    (fresh,), _ = resampling.sources(case, (stored["kind"],), 0, "normal")
    draws = stored["draw"]
    return dataclasses.replace(fresh, **{**stored, "draw": lambda r: draws[r.start : r.stop]})


def model_names(objects: list[Any]) -> set[str]:
    """The names of the models that the stored objects were fitted with."""
    stored = (one["attributes"].get("model") for one in objects)
    return {str(item["model"]) for item in stored if isinstance(item, dict) and "model" in item}


class Builder:
    """The inverse of `Taker`. An object comes after all that it refers to."""

    def __init__(
        self, objects: list[Any], array: Callable[[int], Any], models: Mapping[str, Model] = MODELS
    ) -> None:
        self._array, self._models = array, models
        self._objects: list[Any] = []
        for stored in objects:
            self._objects.append(self._object(stored))

    def build(self, stored: Any) -> Any:
        if isinstance(stored, list):
            return [self.build(item) for item in stored]
        if not isinstance(stored, dict):
            return stored
        ((tag, content),) = stored.items()
        match tag:
            case "object":
                return self._objects[content]
            case "array":
                array = self._array(content[0])
                array.flags.writeable = content[1]
                return array
            case "objects":
                return np.fromiter(self.build(content[1]), object).reshape(content[0])
            case "scalar":
                return np.dtype(content[0]).type(self.build(content[1]))
            case "float":
                return float(content)
            case "bytes":
                return content.encode("latin-1")
            case "range":
                return range(*content)
            case "model":
                return self._models[content]
            case "dict":
                return {self.build(key): self.build(item) for key, item in content}
        return _SEQUENCES[tag](self.build(content))

    def _object(self, stored: Any) -> Any:
        """A field that the class has gained since takes its default."""
        kind = _class_named(stored["class"])
        attributes = {name: self.build(item) for name, item in stored["attributes"].items()}
        if issubclass(kind, tuple):
            return kind(**attributes)
        if attributes.get("sources"):
            case = attributes["solution"].case
            attributes["sources"] = [_source(source, case) for source in attributes["sources"]]
        if dataclasses.is_dataclass(kind):
            fields = {field.name for field in dataclasses.fields(kind) if field.init}
            built = kind(**{name: attributes.pop(name) for name in fields & attributes.keys()})  # type: ignore[operator]
        else:
            built = object.__new__(kind)
        vars(built).update(attributes)
        return built
