"""Compile a function once for each shape of its arguments, in float64, and keep the code."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from threading import Lock
from typing import Any

import numpy as np

from sealjax.engine.backend import code_cache
from sealjax.engine.backend.runtime import chosen_device, compiler_settings, jax, jnp, lax

_CPU_TUNING = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_copy_insertion_use_region_analysis": True,
}
_ONE = np.ones(1)


def _compile(lowered: Any) -> Any:
    try:
        return lowered.compile(_CPU_TUNING)
    except jax.errors.JaxRuntimeError as error:
        if not any(option in str(error) for option in _CPU_TUNING):
            raise
        return lowered.compile()  # This version of XLA lacks one of the tuning options.


def _stored(key: str, device: Any) -> Any:
    serial = import_module("jax.experimental.serialize_executable")
    with suppress(Exception):
        return serial.deserialize_and_load(*code_cache.read(key), "cpu", [device])
    return None


def _executable(function: Any, arguments: Any, name: str | None, device: Any) -> tuple[Any, Any]:
    """Return the compiled code for these arguments, and the layout of its packed results.

    Tracing a packed `function` sets its `layout` attribute. For other functions the layout is None.
    """
    if device.platform != "cpu" or device.id:
        return _compile(jax.jit(function).lower(*arguments)), getattr(function, "layout", None)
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
    key = code_cache.digest(setup, _CPU_TUNING, program, kinds, lowered.in_tree, lowered.out_tree)
    # From JAX 0.12, the text also omits constant arrays, although the stored code contains them.
    if "jax.const" in program:
        if not alias:
            return _compile(lowered), layout
        key = code_cache.digest(key, alias)
    code = _stored(key, device)
    if code is None:
        code = _compile(lowered)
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


def compiled(
    function: Callable[..., Any], *, recipe: Any = None, packed: bool = False, whole: bool = False
) -> Callable[..., Any]:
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

    Returns
    -------
    callable
        A function that computes in float64, whatever the caller's JAX settings are, and returns
        NumPy arrays.
    """
    float64, default_device, flatten = jax.enable_x64, jax.default_device, jax.tree.flatten
    processor = jax.local_devices(backend="cpu")[0]
    known: dict[Any, tuple[Any, Any]] = {}
    lock = Lock()

    def prepare(signature: Any, arguments: Any) -> tuple[Any, Any]:
        with lock:
            if signature not in known:
                device, tree, kinds = signature
                made_from = None if recipe is None else code_cache.identity(recipe)
                name = made_from and code_cache.digest(made_from, packed, whole, tree, kinds)
                traced = _Packed(function, tree, kinds, whole) if packed else function
                with default_device(device):
                    known[signature] = _executable(traced, arguments, name, device)
        return known[signature]

    def call(*arguments: Any) -> Any:
        tree: Any
        leaves, tree = flatten(arguments)
        arrays = list(map(np.asarray, leaves))
        kinds = tuple([(array.shape, array.dtype) for array in arrays])
        signature = chosen_device.get() or processor, tree, kinds
        if packed:
            arguments = (np.concatenate([*arrays, _ONE], axis=None, dtype=float),)
        else:
            arguments = tree.unflatten(arrays)
        with float64(True):
            code, layout = known.get(signature) or prepare(signature, arguments)
            result = code(*arguments)
        return _unpacked(np.asarray(result), layout) if packed else jax.tree.map(np.asarray, result)

    return call
