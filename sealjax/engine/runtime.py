"""The one door to JAX: imported on first use, tuned once, and always run in float64.

Importing JAX takes longer than most fits, so `jax`, `jnp` and `lax` here are stand-ins that
load it when first touched. Help and input errors never pay for it.
"""

from __future__ import annotations

import hashlib
import os
import platform
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

__all__ = ["chosen_device", "compiled", "jax", "jnp", "lax"]

# Unless a batch asks for a GPU, kernels run on the CPU, where a single fit is far quicker.
chosen_device: ContextVar[Any] = ContextVar("chosen_device", default=None)

# Without this, XLA before JAX 0.12 runs each operation of a scan as a task of its own.
_EXTRA_OPTIONS = "--xla_backend_extra_options="
_WHOLE_LOOPS = "xla_cpu_small_while_loop_byte_threshold"

_CPU_TUNING = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_copy_insertion_use_region_analysis": True,
}


def with_whole_loops(flags: str) -> str:
    """The user's XLA flags, and ours unless they set it. XLA reads only one list of extras."""
    if _WHOLE_LOOPS in flags:
        return flags
    ours = f"{_EXTRA_OPTIONS}{_WHOLE_LOOPS}=100000000"
    if _EXTRA_OPTIONS in flags:
        return flags.replace(_EXTRA_OPTIONS, ours + ",")
    return f"{flags} {ours}".strip()


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    chosen = os.environ.get("SEALJAX_CACHE")
    return Path(chosen) if chosen else user_cache_path("sealjax", appauthor=False)


def _keep_compiled_code(config: Any) -> None:
    if config.jax_compilation_cache_dir is not None:
        return
    # Machine code must not travel with a roaming home folder to another processor.
    machine = hashlib.sha256(f"{platform.node()} {platform.machine()}".encode()).hexdigest()[:12]
    folder = cache_folder() / "compiled" / machine
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return
    config.update("jax_compilation_cache_dir", str(folder))
    config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


@cache
def _load(name: str) -> Any:
    if name != "jax":
        _load("jax")
        return import_module(name)
    os.environ["XLA_FLAGS"] = with_whole_loops(os.environ.get("XLA_FLAGS", ""))
    module = import_module("jax")
    _keep_compiled_code(module.config)
    return module


class _OnFirstUse:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        return getattr(_load(self._name), attribute)


if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    from jax import lax
else:
    jax, jnp, lax = map(_OnFirstUse, ("jax", "jax.numpy", "jax.lax"))


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` under `jit`, in float64 whatever the caller's setting, returning NumPy arrays."""
    jitted = jax.jit(function, compiler_options=_CPU_TUNING)
    float64, device, to_numpy = jax.enable_x64, jax.default_device, jax.tree.map
    processor = jax.local_devices(backend="cpu")[0]

    def call(*arguments: Any) -> Any:
        nonlocal jitted
        with float64(True), device(chosen_device.get() or processor):
            try:
                result = jitted(*arguments)
            except jax.errors.JaxRuntimeError as error:
                if not any(option in str(error) for option in _CPU_TUNING):
                    raise
                jitted = jax.jit(function)  # This XLA has dropped a tuning option.
                result = jitted(*arguments)
        return to_numpy(np.asarray, result)

    return call
