"""Check that a traced function's indices lie inside their arrays.

JAX gives no error for an index outside an array. A read gives the nearest element, and a write is
skipped. So the function is run once, separately from the fit, and every index is recorded. The same
run tests the hazards of integer arithmetic.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from sealjax.engine.backend.compiling import compiled
from sealjax.engine.backend.runtime import jnp, lax
from sealjax.engine.tracing import jaxprs
from sealjax.engine.tracing.integer_checks import Hazard, hazards
from sealjax.engine.tracing.jaxprs import Labels, Path
from sealjax.engine.tracing.user_data import R_MISSING_INTEGER
from sealjax.errors import InputError

_READS = ("gather", "dynamic_slice")
# These functions of JAX discard values by writing them outside an array.
_DISCARDING = {"repeat", "nonzero", "unique", "histogram", "histogramdd", "compress", "extract"}
# A read from outside an array is made to give each of these values in turn. If the function's
# results never change, they do not use that read.
_TRIAL_VALUES = (np.nan, 0.0, 1.0, 1e9, -1e9)
_MOST_REMEMBERED = 100_000


def takes_index(equation: Any) -> bool:
    """Return whether an `equation` reads from an array, or writes to one, at an index."""
    name = equation.primitive.name
    return name in (*_READS, "dynamic_update_slice") or name.startswith("scatter")


def _needs_check(path: Path) -> bool:
    """Return whether an equation takes an index, with no rule from the user for a bad one."""
    name, params = path[-1].primitive.name, path[-1].params
    if not takes_index(path[-1]):
        return False
    calls, mode, fill = (
        jaxprs.library_calls(path),
        str(params.get("mode")),
        params.get("fill_value"),
    )
    if calls & _DISCARDING:
        return False
    # Under vmap, JAX turns a dynamic slice into a gather or a scatter that clips.
    if not any(call.startswith(("dynamic_slice", "dynamic_update_slice")) for call in calls):
        if "CLIP" in mode:
            return False
        if name == "gather":
            default_fill = fill is None or fill is True or not abs(fill) < 2**31 - 1
            return default_fill or "FILL" not in mode
    # The trace is the same with and without these modes, so look for the word in the user's code.
    frame, word = jaxprs.users_frame(path), "clip" if name in _READS else "drop"
    return not frame or word not in frame[0].co_consts


def index_positions(equation: Any) -> slice:
    """Return the positions of the indices among the operands of an `equation` that takes any."""
    name = equation.primitive.name
    return {"dynamic_slice": slice(1, None), "dynamic_update_slice": slice(2, None)}.get(
        name, slice(1, 2)
    )


def _axes(equation: Any, operands: Sequence[Any]) -> list[tuple[Any, int, int]]:
    """Return the start indices, the slice width and the length of each axis that is indexed."""
    name, params, shape = equation.primitive.name, equation.params, jnp.shape(operands[0])
    if name.startswith("dynamic"):
        widths = params["slice_sizes"] if name in _READS else jnp.shape(operands[1])
        return list(zip(operands[index_positions(equation)], widths, shape, strict=True))
    numbers = params["dimension_numbers"]
    if name == "gather":
        axes, widths = numbers.start_index_map, params["slice_sizes"]
    else:
        single = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
        windows = (jnp.shape(operands[2])[axis] for axis in numbers.update_window_dims)
        widths = [1 if axis in single else next(windows) for axis in range(len(shape))]
        axes = numbers.scatter_dims_to_operand_dims
    return [(operands[1][..., at], widths[axis], shape[axis]) for at, axis in enumerate(axes)]


class _Recorder:
    """An interpreter that runs a program and records indices that are outside their arrays.

    A site is an equation that takes an index, and `sites` gives each one a number. The array
    `found` has a row for each site. The row holds the bad index and the length of its axis, or two
    zeros if there is no bad index. At the site numbered `trial`, a read from outside the array
    gives `value`. The `risks` are further sites, by number, whose rows hold ones if their results
    are wrong.
    """

    def __init__(
        self, sites: dict[int, int], risks: dict[int, Hazard], trial: Any, value: Any
    ) -> None:
        self._sites, self._trial, self._value = sites, trial, value
        self._risks = {id(hazard.path[-1]): (site, hazard) for site, hazard in risks.items()}
        self._conversions = [(site, key) for site, one in risks.items() for key in one.conversions]

    def run(self, jaxpr: Any, arguments: Sequence[Any], found: Any) -> tuple[list[Any], Any]:
        variables = [*jaxpr.constvars, *jaxpr.invars]
        known = dict(zip(variables, [*getattr(jaxpr, "consts", ()), *arguments], strict=True))

        def read(atom: Any) -> Any:
            return atom.val if jaxprs.is_literal(atom) else known[atom]

        for equation in jaxpr.eqns:
            results, found = self._step(equation, [read(atom) for atom in equation.invars], found)
            if id(equation) in self._risks:
                site, hazard = self._risks[id(equation)]
                wrong = hazard.wrong(*(jnp.asarray(read(atom)) for atom in hazard.operands))
                found = found.at[site].max((jnp.any(wrong) | hazard.is_certain).astype(int))
                if not hazard.conversions:
                    results = [self._tried(site, wrong, self._value, results[0])]
            known.update(zip(equation.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars], found

    def _tried(self, site: int, where: Any, value: Any, result: Any) -> Any:
        return jnp.where(where & (self._trial == site), value.astype(result.dtype), result)

    def _step(self, equation: Any, operands: list[Any], found: Any) -> tuple[list[Any], Any]:
        name, params = equation.primitive.name, equation.params
        if body := jaxprs.called(equation):
            return self.run(body, operands, found)
        if name == "scan":
            return self._scan(equation, operands, found)
        if name == "while":
            return self._while(params, operands, found)
        if name == "cond":
            branches = [lambda b=b: self.run(b, operands[1:], found) for b in params["branches"]]
            results, found = lax.switch(operands[0], branches)
            return results, found
        if equation.effects and not equation.outvars:
            return [], found  # The user's debugging output should not be printed again.
        result = equation.primitive.bind(*operands, **params)
        if name == "convert_element_type" and result.dtype in (np.int32, np.int64):
            result = jnp.where(jnp.isnan(operands[0]), R_MISSING_INTEGER, result)
        for site in (site for site, key in self._conversions if key == id(equation)):
            # A sum of booleans that is true may stand for any count, so several are tried.
            count = jnp.clip(jnp.nan_to_num(self._value) + 3, 2, 100)
            result = self._tried(site, operands[0], count, result)
        if id(equation) in self._sites:
            result, found = self._record(equation, operands, result, found)
        return result if equation.primitive.multiple_results else [result], found

    def _record(self, equation: Any, operands: list[Any], result: Any, found: Any) -> Any:
        site, name = self._sites[id(equation)], equation.primitive.name
        outside: Any = False
        for indices, width, length in _axes(equation, operands):
            first = jnp.ravel(indices).astype(int)
            if first.size:
                # JAX has already added the length to a negative index.
                low, high = first.min(), first.max() + width - 1
                row = jnp.stack([jnp.where(low < 0, low - length, high), length])
                bad = (low < 0) | (high >= length)
                found, outside = found.at[site].set(jnp.where(bad, row, found[site])), outside | bad
        if name == "gather":
            filling = {"mode": lax.GatherScatterMode.FILL_OR_DROP, "fill_value": True}
            inside = jnp.zeros(jnp.shape(operands[0]), bool)
            outside = equation.primitive.bind(inside, operands[1], **equation.params | filling)
        if name in _READS:
            result = self._tried(site, outside, self._value, result)
        return result, found

    def _scan(self, equation: Any, operands: list[Any], found: Any) -> tuple[list[Any], Any]:
        params, (constants, carried) = equation.params, jaxprs.scan_layout(equation)

        def step(state: Any, row: Any) -> Any:
            arguments = [*operands[:constants], *state[0], *row]
            results, found = self.run(params["jaxpr"], arguments, state[1])
            return (results[:carried], found), results[carried:]

        first, rows = operands[constants : constants + carried], operands[constants + carried :]
        (last, found), stacked = lax.scan(
            step, (first, found), rows, params["length"], params["reverse"]
        )
        return [*last, *stacked], found

    def _while(self, params: Any, operands: list[Any], found: Any) -> tuple[list[Any], Any]:
        first = params["cond_nconsts"]
        second = first + params["body_nconsts"]

        def tested(carry: list[Any], found: Any) -> Any:
            (going,), found = self.run(params["cond_jaxpr"], operands[:first] + carry, found)
            return going, carry, found

        def step(state: Any) -> Any:
            carry, found = self.run(
                params["body_jaxpr"], operands[first:second] + state[1], state[2]
            )
            if jnp.ndim(state[0]):  # Under vmap, the rows that have finished keep their values.
                carry = [
                    jnp.where(state[0].T, jnp.transpose(new), jnp.transpose(old)).T
                    for new, old in zip(carry, state[1], strict=True)
                ]
            return tested(carry, found)

        start = tested(operands[second:], found)
        _, last, found = lax.while_loop(lambda state: jnp.any(state[0]), step, start)
        return last, found


class IndexCheck:
    """A check of the indices and the integer arithmetic in one program.

    Parameters
    ----------
    jaxpr : Jaxpr
        The traced program.
    names : sequence of str
        The names of the program's arguments. The parameters come first, and then the data.
    parameters : int
        The number of arguments that are parameters.
    what : str
        The name of the function in messages, such as "The objective".
    """

    def __init__(self, jaxpr: Any, names: Sequence[str], parameters: int, what: str) -> None:
        self._names, self._parameters, self._what = names, parameters, what
        paths = {id(path[-1]): path for path in jaxprs.equations(jaxpr) if _needs_check(path)}
        self._paths = list(paths.values())
        sites = {key: site for site, key in enumerate(paths)}
        self._risks = dict(enumerate(hazards(jaxpr, parameters), len(sites)))
        self._paths += [hazard.path for hazard in self._risks.values()]
        readers = {id(one): site for site, risk in self._risks.items() for one in risk.readers}
        self._sources: list[set[int]] = [set() for _ in self._paths]
        self._passed: set[object] = set()

        def rule(path: Path, operands: list[Labels]) -> Labels:
            if id(path[-1]) in sites:
                self._sources[sites[id(path[-1])]].update(*operands[index_positions(path[-1])])
            if id(path[-1]) in readers:
                self._sources[readers[id(path[-1])]].update(*operands)
            return frozenset().union(*operands)

        def record(arguments: Any, trial: Any = -1, value: Any = 0.0) -> Any:
            nothing = jnp.zeros((len(self._paths), 2), int)
            recorder = _Recorder(sites, self._risks, trial, jnp.asarray(value))
            return recorder.run(jaxpr, arguments, nothing)

        if self._paths:
            data = [frozenset([at] if at >= parameters else []) for at in range(len(names))]
            jaxprs.propagate(jaxpr, data, rule)
        self._deciding = sorted(set().union(*self._sources))
        self._found = compiled(lambda arguments: record(arguments)[1])
        self._tried = compiled(lambda *arguments: record(*arguments)[0])

    @property
    def deciding_data(self) -> list[str]:
        """The names of the data that any index, or any integer that may overflow, depends on."""
        return [self._names[at] for at in self._deciding]

    def __call__(self, arguments: Sequence[Any], used: int | None = None) -> None:
        """Raise an InputError if a bad index or a wrong integer affects the results.

        Parameters
        ----------
        arguments : sequence of ndarray
            The values of the parameters, and then the data.
        used : int, optional
            If only the first rows of the results are used, the number of those rows.
        """
        if not self._paths:
            return
        key = _digest([arguments[at] for at in self._deciding])
        if key in self._passed:
            return
        # Whether a bad read is used can depend on all the data.
        wider_key = used, _digest(arguments[self._parameters :])
        if wider_key in self._passed:
            return
        found = self._found(list(arguments))
        for site in np.flatnonzero(found.any(axis=1)).tolist():
            if self._matters(site, arguments, used):
                raise InputError(self._message(site, *found[site].tolist()))
        if len(self._passed) > _MOST_REMEMBERED:
            self._passed.clear()
        self._passed.add(wider_key if found.any() else key)

    def _matters(self, site: int, arguments: Sequence[Any], used: int | None) -> bool:
        """Return whether the bad index or the wrong integer at `site` affects the results.

        A bad read does no harm if its value is discarded, for example by `jnp.where`.
        """
        if site in self._risks:
            if self._risks[site].is_certain:
                return True
        elif self._paths[site][-1].primitive.name not in _READS:
            return True
        # The parameters are moved slightly, because a factor that starts at zero would hide the
        # value that it multiplies.
        random = np.random.default_rng(0)
        nudged = [
            p + random.uniform(1e-4, 1e-3, p.shape) * np.where(p == 0, 1, -p)
            for p in arguments[: self._parameters]
        ]

        def results(trial: int, value: float) -> Any:
            found = self._tried([*nudged, *arguments[self._parameters :]], trial, value)
            return np.concatenate([np.atleast_1d(result)[:used] for result in found], axis=None)

        plain = results(-1, 0.0)
        return not all(np.array_equal(plain, results(site, value)) for value in _TRIAL_VALUES)

    def _message(self, site: int, index: int, length: int) -> str:
        path = self._paths[site]
        names = " and ".join(f"'{self._names[at]}'" for at in sorted(self._sources[site]))
        if site in self._risks:
            source = f" The values come from the data {names}." if names else ""
            return f"{self._what}{jaxprs.users_line(path)} {self._risks[site].problem}{source}"
        start = f"{self._what}{jaxprs.users_line(path)} uses"
        source = f" The index comes from the data {names}." if names else ""
        if abs(index) > 2**30:
            return f"{start} an index that is missing, or far outside its array.{source}"
        writes = path[-1].primitive.name.startswith("scatter")
        return (
            f"{start} the index {index}, outside an array of {length} elements.{source} Indices "
            f"run from 0 to {length - 1}. If yours start at 1, as in R, subtract 1."
            + (' To skip such writes on purpose, pass mode="drop".' if writes else "")
        )


def _digest(arrays: Sequence[Any]) -> bytes:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()
