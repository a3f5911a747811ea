"""Compile a function once for each shape of its arguments, in float64, and keep the code."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from threading import Lock
from typing import Any

import numpy as np

from sealjax.engine.backend import code_cache
from sealjax.engine.backend.memory import require_memory
from sealjax.engine.backend.runtime import chosen_device, compiler_settings, jax, jnp, lax

_CPU_TUNING = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_copy_insertion_use_region_analysis": True,
}
# XLA hands sums to a library that is slow along a short axis, such as that of a few directions.
# The library keeps the matrix products, at which it is fast.
_OWN_SUMS = {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"}
_ONE = np.ones(1)


def _compile(lowered: Any, tuning: dict[str, Any]) -> Any:
    try:
        return lowered.compile(tuning)
    except jax.errors.JaxRuntimeError as error:
        # This version of XLA may lack one of the tuning options.
        known = {option: value for option, value in tuning.items() if option not in str(error)}
        if known == tuning:
            raise
        return _compile(lowered, known)


def _stored(key: str, device: Any) -> Any:
    serial = import_module("jax.experimental.serialize_executable")
    with suppress(Exception):
        return serial.deserialize_and_load(*code_cache.read(key), "cpu", [device])
    return None


def _executable(
    function: Any, arguments: Any, name: str | None, device: Any, tuning: dict[str, Any]
) -> tuple[Any, Any]:
    """Return the compiled code for these arguments, and the layout of its packed results.

    Tracing a packed `function` sets its `layout` attribute. For other functions the layout is None.
    """
    if device.platform != "cpu" or device.id:
        return _compile(jax.jit(function).lower(*arguments), tuning), getattr(
            function, "layout", None
        )
    setup = (
        jax.__version__,
        import_module("jaxlib").__version__,
        compiler_settings(),
        code_cache.machine(),
    )
    alias = name and code_cache.digest(setup, name)
    if alias and (known := code_cache.read(alias)) and (code := _stored(known[0], device)):
        return code, known[1]

    lowered = jax.jit(function).lower(*arguments)
    program, layout = lowered.as_text(), getattr(function, "layout", None)
    # The program's text omits unused arguments, but the compiled code still checks their shapes and
    # types. So those are part of the key.
    kinds = [(array.shape, array.dtype) for array in jax.tree.leaves(arguments)]
    key = code_cache.digest(setup, tuning, program, kinds, lowered.in_tree, lowered.out_tree)
    # From JAX 0.12, the text also omits constant arrays, although the stored code contains them.
    if "jax.const" in program:
        if not alias:
            return _compile(lowered, tuning), layout
        key = code_cache.digest(key, alias)
    code = _stored(key, device)
    if code is None:
        code = _compile(lowered, tuning)
        # If JAX's own cache is on, code that comes from it may lack the parts that must be stored.
        if not jax.config.values["jax_compilation_cache_dir"] and "callback" not in program:
            with suppress(Exception):
                serial = import_module("jax.experimental.serialize_executable")
                code_cache.write(key, serial.serialize(code))
    # Code that calls a library, such as LAPACK, gets no alias, because only the step of lowering
    # loads that library.
    if alias and "custom_call" not in program:
        code_cache.write(alias, (key, layout))
    return code, layout


def _refuse_too_large(code: Any, device: Any) -> None:
    """Refuse compiled code whose arrays cannot fit in memory. Running it could end the process."""
    if device.platform == "cpu" and (sizes := code.memory_analysis()):
        require_memory(
            sizes.temp_size_in_bytes + sizes.output_size_in_bytes,
            "Computing the model and its derivatives",
            "Look for an array in the model that is larger than it need be, such as a table of "
            "every random effect by every other.",
        )


def as_one_kernel(function: Callable[[Any], Any], argument: Any, one: Any) -> Any:
    """Evaluate a function inside a loop that runs once, which makes it faster.

    XLA compiles a loop to a single kernel, whereas it otherwise makes a separate task of each
    operation. It also computes a loop's results only once, whereas it otherwise repeats a cheap sum
    in each place that uses it.

    Parameters
    ----------
    function : callable
        The function to evaluate.
    argument : Array
        The function's argument.
    one : Array
        The number 1. It must not be a constant, or XLA would remove the loop.

    Returns
    -------
    object
        The result of ``function(argument)``.
    """
    traced = jax.jit(function)
    empty = jax.tree.map(jnp.zeros_like, jax.eval_shape(traced, argument))
    # The loop's counter is always 0. Adding it stops XLA from moving the work out of the loop.
    return lax.fori_loop(0, one.astype(int), lambda turn, _: traced(argument + turn), empty)


class _Packed:
    """A function whose arguments are packed into one flat array, and so are its results.

    Passing each separate array to compiled code costs more than a small fit. The array of arguments
    ends with the number 1, for `as_one_kernel`.
    """

    def __init__(self, function: Callable[..., Any], tree: Any, kinds: Any, whole: bool) -> None:
        self.__name__ = "packed"
        self._function, self._tree, self._kinds, self._whole = function, tree, kinds, whole
        self.layout: Any = None

    def _flat(self, flat: Any) -> Any:
        arguments = _unpacked(flat, (self._tree, _places(self._kinds)))
        leaves, tree = jax.tree.flatten(self._function(*arguments))
        self.layout = tree, _places([(leaf.shape, np.dtype(leaf.dtype)) for leaf in leaves])
        return jnp.concatenate([jnp.ravel(leaf).astype(float) for leaf in leaves])

    def __call__(self, flat: Any) -> Any:
        return as_one_kernel(self._flat, flat, flat[-1]) if self._whole else self._flat(flat)


def _places(kinds: Any) -> list[tuple[slice, Any, Any]]:
    ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape, _ in kinds)]).tolist()
    return [
        (slice(ends[at], ends[at + 1]), shape, None if kind == np.float64 else kind)
        for at, (shape, kind) in enumerate(kinds)
    ]


def _unpacked(flat: Any, layout: Any) -> Any:
    tree, places = layout
    return tree.unflatten(
        [
            flat[at].reshape(shape) if kind is None else flat[at].reshape(shape).astype(kind)
            for at, shape, kind in places
        ]
    )


def held(arrays: Any) -> Any:
    """Copy `arrays` to the device, for the many calls of a function that is not packed."""
    with jax.enable_x64(True):
        return jax.device_put(arrays, chosen_device.get() or jax.local_devices(backend="cpu")[0])


class Compiled:
    """A function that `compiled` has wrapped. It computes in float64, and returns NumPy arrays."""

    def __init__(self, ready: Callable[[Any], tuple[Any, Any, Any]], packed: bool) -> None:
        self._ready, self._packed, self._float64 = ready, packed, jax.enable_x64

    def _run(self, code: Any, layout: Any, arguments: Any) -> Any:
        with self._float64(True):
            result = code(*arguments)
        if self._packed:
            return _unpacked(np.asarray(result), layout)
        return jax.tree.map(np.asarray, result)

    def __call__(self, *arguments: Any) -> Any:
        """Return the function's results for these `arguments`."""
        return self._run(*self._ready(arguments))

    def of_first(self, vector: Any, *others: Any) -> Callable[[Any], Any]:
        """Return a packed function as one of its first argument alone, which is like `vector`.

        The `others` are packed only once, so many calls are quicker.
        """
        code, layout, (flat,) = self._ready((vector, *others))
        rest = flat[len(vector) :]
        return lambda own: self._run(code, layout, (np.concatenate([own, rest]),))


def compiled(
    function: Callable[..., Any],
    *,
    recipe: Any = None,
    packed: bool = False,
    whole: bool = False,
    own_sums: bool = False,
) -> Compiled:
    """Wrap a function so that it is compiled once for each shape of its arguments.

    Parameters
    ----------
    function : callable
        A function that JAX can trace.
    recipe : object, optional
        Everything that the function was made from. With it, a later process can find the compiled
        code without tracing the function.
    packed : bool, optional
        Whether to pass all the arguments as one array of floats, and likewise the results. Any
        integers among them must be exact as floats.
    whole : bool, optional
        Whether to compile a packed function as a single kernel, by `as_one_kernel`.
    own_sums : bool, optional
        Whether XLA must compile each sum itself, and not call a library for it.

    Returns
    -------
    callable
        A function that computes in float64, whatever the caller's JAX settings are, and returns
        NumPy arrays.
    """
    float64, default_device, flatten = jax.enable_x64, jax.default_device, jax.tree.flatten
    processor = jax.local_devices(backend="cpu")[0]
    known: dict[Any, tuple[Any, Any]] = {}
    lock, tuning = Lock(), _CPU_TUNING | (_OWN_SUMS if own_sums else {})

    def prepare(signature: Any, arguments: Any) -> tuple[Any, Any]:
        with lock, float64(True):
            if signature not in known:
                device, tree, kinds = signature
                made_from = None if recipe is None else code_cache.identity(recipe)
                name = made_from and code_cache.digest(
                    made_from, packed, whole, tuning, tree, kinds
                )
                traced = _Packed(function, tree, kinds, whole) if packed else function
                with default_device(device):
                    code, layout = _executable(traced, arguments, name, device, tuning)
                _refuse_too_large(code, device)
                known[signature] = code, layout
        return known[signature]

    def ready(arguments: Any) -> tuple[Any, Any, Any]:
        """Return the code for these arguments, its results' layout, and what to pass to it."""
        tree: Any
        leaves, tree = flatten(arguments)
        arrays = [leaf if hasattr(leaf, "shape") else np.asarray(leaf) for leaf in leaves]
        kinds = tuple([(array.shape, array.dtype) for array in arrays])
        signature = chosen_device.get() or processor, tree, kinds
        if packed:
            arguments = (np.concatenate([*arrays, _ONE], axis=None, dtype=float),)
        else:
            arguments = tree.unflatten(arrays)
        return *(known.get(signature) or prepare(signature, arguments)), arguments

    return Compiled(ready, packed)
