"""Parameters as a model declares them: single numbers or arrays, fixed effects or random."""

from __future__ import annotations

import hashlib
import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sealjax.engine.parameters import Floats, Prior, Scalar
from sealjax.errors import InputError
from sealjax.inference.levels import HELD, Levels, levels_from, read_map
from sealjax.inference.terms.foreign import support_of
from sealjax.settings.changes import Settings
from sealjax.settings.parameter_keys import DECLARED_PRIOR


@dataclass(frozen=True, eq=False)
class Parameter:
    """A number or an array to estimate.

    Parameters
    ----------
    name : str
        Letters, digits and underscores. An element of an array is named as in ``"b[2]"``, from 0.
    start : float or array_like, default 0
        The starting value, which also gives the parameter its shape. An array may be empty.
    lower, upper : float or array_like, optional
        The bounds.
    prior : tuple or distribution, optional
        ``(mean, sd)`` for a normal prior, as numbers or arrays. Any other prior is a distribution
        with NumPyro's interface, such as ``numpyro.distributions.Gamma(2, 20)``. The bounds
        are narrowed to its support.
    phase : int, default 1
        The parameter waits at its start until the earlier phases have been fitted. A random one is
        not integrated out while it waits.
    fixed : bool or array_like, default False
        Whether the parameter, or each of its elements, is held at its start.
    map : array_like, optional
        A level for each element: whole numbers, text or a categorical. Elements with the same level
        share one estimate. A missing level, or a negative number, holds the element at its start.
    log_scale : bool, default False
        Whether the solver moves the parameter by its logarithm, which keeps it above 0. The model
        and the results see the natural scale.
    random : bool, default False
        Whether the parameter is integrated out by Laplace's approximation.
    """

    name: str
    start: Any = 0.0
    _: KW_ONLY
    lower: Any = -math.inf
    upper: Any = math.inf
    prior: Any = None
    phase: int = 1
    fixed: Any = False
    map: Any = None
    log_scale: bool = False
    random: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(r"[A-Za-z]\w*", self.name):
            raise InputError(f"A parameter's name is letters, digits and _, not {self.name!r}.")
        if not isinstance(self.phase, int) or self.phase < 1:
            raise InputError(f"The phase of {self.name} must be 1 or more. To fix it, use fixed.")
        self._columns()  # This refuses a start or bounds that are not numbers.
        if self.map is not None:
            object.__setattr__(self, "map", read_map(self.name, self.map, self.shape))
            self._agreed(
                "are fixed and some are not", self.fixed, levels_from(self.shape, self.map)
            )
        if self.random and self._what_limits_it:
            raise InputError(
                f"{self.name} is random, so it has no bounds, prior or log scale. Give its density "
                "in a term, or in the objective."
            )
        if self._has_other_prior:
            self._narrow_to_support()
        if not self.random:
            self.scalars()  # This refuses a start that is outside its bounds.

    def _narrow_to_support(self) -> None:
        """Make the prior's support into bounds, so that an estimate at its edge is found."""
        if (support := support_of(self.prior)) is None:
            raise InputError(
                f"The prior of {self.name} ties its numbers together, as a sum of 1 does, and "
                "bounds cannot keep them so. Estimate free numbers, such as logits, in its place."
            )
        lowest, highest = support
        object.__setattr__(self, "lower", np.maximum(self.lower, lowest))
        object.__setattr__(self, "upper", np.minimum(self.upper, highest))
        outside = (self.start < self.lower) | (self.start > self.upper)
        if self._levels.reduced(np.maximum, outside).any():
            raise InputError(
                f"The start of {self.name} is outside its bounds or the support of its prior, "
                f"which leave {self.lower} to {self.upper}. Give a start inside."
            )

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of the start."""
        return tuple(np.shape(self.start))

    @property
    def labels(self) -> list[str]:
        """The name of each element."""
        return labels(self.name, self.shape)

    @cached_property
    def _levels(self) -> Levels:
        """The numbers that are estimated. A fixed random effect is not among them.

        Any other fixed number is, because its bounds hold it and a setting can then free it.
        """
        codes = self.map
        if self.random and np.any(self.fixed):
            own = np.arange(math.prod(self.shape)).reshape(self.shape) if codes is None else codes
            codes = np.where(self.fixed, HELD, own)
        return levels_from(self.shape, codes)

    @cached_property
    def _level_labels(self) -> list[str]:
        """The name of each level, which is that of its first element."""
        if self._levels.codes is None:
            return self.labels
        places = np.arange(math.prod(self.shape))[self._levels.firsts]
        return [_label(self.name, np.unravel_index(at, self.shape)) for at in places]

    def _place_of(self, label: str) -> tuple[int, ...]:
        """Return the index of the element with this `label`, such as "b[2]"."""
        numbers = re.fullmatch(rf"{self.name}(?:\[([0-9]+(?:,[0-9]+)*)\])?", label.replace(" ", ""))
        at = tuple(map(int, numbers[1].split(","))) if numbers and numbers[1] else ()
        if len(at) != len(self.shape) or not numbers or np.greater_equal(at, self.shape).any():
            raise InputError(
                f"There is no element '{label}'. {self.name} has the shape {self.shape}, and its "
                "elements are counted from 0."
            )
        return at

    @property
    def _held_key(self) -> str:
        """The key of the input that has the values of the elements with no level."""
        return f"held {self.name}"

    @property
    def _what_limits_it(self) -> str:
        """In words, what the parameter has that a random one cannot have, if anything."""
        if self.prior is not None:
            return "a prior"
        if self.log_scale:
            return "a log scale"
        return "" if np.isinf(self.lower).all() and np.isinf(self.upper).all() else "bounds"

    @property
    def _has_other_prior(self) -> bool:
        """Whether the prior is a distribution, and not the two numbers of a normal one."""
        return hasattr(self.prior, "log_prob")

    @property
    def _prior_term(self) -> str:
        return f"prior {self.name}"

    def _columns(self) -> list[Any]:
        """Check and return the start, bounds, fixed, and the normal prior's mean and SD.

        Each is left as small as it was given, because a random parameter may be very long.
        """
        normal = None if self._has_other_prior else self.prior
        try:
            mean, sd = (0, 1) if normal is None else normal
            given = (self.start, self.lower, self.upper, self.fixed, mean, sd)
            columns = [np.asarray(column, float) for column in given]
            for column in columns:
                np.broadcast_to(column, columns[0].shape)
        except (TypeError, ValueError):
            raise InputError(
                f"The start of {self.name} must be numbers, and its bounds, fixed and prior "
                "(mean, sd) single numbers or arrays of the same shape."
            ) from None
        if not all(np.isfinite(columns[at]).all() for at in (0, 4, 5)):
            raise InputError(f"The start and prior of {self.name} must be finite.")
        return columns

    def _agreed(self, trouble: str, elements: Any, levels: Levels) -> Floats:
        """Return the value that the `elements` of each level have, and refuse any that differ."""
        if not np.ndim(elements):
            return np.full(levels.count, elements, float)
        lowest = levels.reduced(np.minimum, elements)
        for first in levels.firsts[lowest != levels.reduced(np.maximum, elements)][:1]:
            label = _label(self.name, np.unravel_index(first, self.shape))
            raise InputError(
                f"The elements in the level of {label} share one estimate, but some {trouble}. "
                "Make them alike, or change the map."
            )
        return lowest

    @cached_property
    def _declaration(self) -> Any:
        """Plain values that change with what was declared. A random array gives only a digest."""
        own: Any
        if self.random and self.shape:
            start = np.ascontiguousarray(self.start, float)
            own = self.name, self.shape, self.phase, hashlib.sha256(start.ravel().data).hexdigest()
        else:
            own = self.scalars()
        return (own, self.random) if self._levels.is_plain else (own, self._layout)

    @property
    def _layout(self) -> Hashable:
        """All about the parameter's shape and levels that compiled code depends on."""
        return self.name, self.shape, bool(self.random), self._levels.digest

    def scalars(self) -> list[Scalar]:
        """Split the parameter into single numbers, as the solvers take them.

        Returns
        -------
        list
            Each level, with its name, start, bounds, normal prior and phase. It starts at the mean
            of its elements' starts, and keeps within the bounds of them all.
        """
        normal = None if self._has_other_prior else self.prior
        levels, (starts, lowers, uppers, held, *prior) = self._levels, self._columns()
        if levels.codes is not None and held.any():
            self._agreed("are fixed at other values", np.where(held, starts, 0.0), levels)
        columns = [
            levels.mean(starts),
            levels.reduced(np.maximum, lowers),
            levels.reduced(np.minimum, uppers),
            levels.of_first(held),
            *(self._agreed("have other priors", part, levels) for part in prior),
        ]
        return [
            Scalar(
                label,
                start,
                max(lower, 0) if self.log_scale else lower,
                upper,
                None if normal is None else Prior(mean, sd),
                self.phase,
                bool(fixed),
                self.log_scale,
            )
            for label, start, lower, upper, fixed, mean, sd in zip(
                self._level_labels, *(column.tolist() for column in columns), strict=True
            )
        ]


def _label(name: str, at: Sequence[Any]) -> str:
    return f"{name}[{','.join(map(str, at))}]" if at else name


def labels(name: str, shape: tuple[int, ...]) -> list[str]:
    """Return the name of each element of an array."""
    return [_label(name, at) for at in np.ndindex(shape)]


def effects_of(parameters: Sequence[Parameter], arrays: Mapping[str, Any] | None = None) -> Floats:
    """Return the levels of all the random parameters in one vector, as the engine holds them.

    They are taken from `arrays` of whole parameters by name, or else from the starts.
    """
    random = (p for p in parameters if p.random)
    levels = [p._levels.mean(p.start if arrays is None else arrays[p.name]) for p in random]
    return np.concatenate([np.zeros(0), *levels])


def level_notes(parameters: Sequence[Parameter], reml: Sequence[str] = ()) -> list[str]:
    """Return a note for each parameter whose elements are not all estimated on their own."""
    notes = []
    for p in (p for p in parameters if p._levels.codes is not None):
        size, held, count = math.prod(p.shape), p._levels.held, p._levels.count
        facts = [f"{held:,} of its {size:,} elements fixed"] if held else []
        if count + held < size:
            estimates = "one estimate" if count == 1 else f"{count:,} estimates"
            facts.append(f"{estimates} shared among {size - held:,} elements")
        note = f"{p.name} has {', and '.join(facts)}." if count else f"{p.name} is fixed."
        has_density = p.random and p.name not in reml
        notes.append(f"{note} Its density still counts in full." if has_density else note)
    return notes


def declared_settings(parameters: Sequence[Parameter]) -> Settings:
    """Return what was declared as settings, so that a refit can change or remove it."""
    settings: dict[str, Any] = {}
    for parameter in (p for p in parameters if not p.random):
        for one in parameter.scalars():
            if one.fixed:
                settings[f"fix.{one.name}"] = one.start
            if one.prior:
                settings[f"priors.{one.name}.mean"] = one.prior.mean
                settings[f"priors.{one.name}.sd"] = one.prior.sd
            if parameter._has_other_prior:
                settings[DECLARED_PRIOR.replace("NAME", one.name)] = True
    return settings
