"""The one door to JAX: imported on first use, and tuned once.

Importing JAX takes longer than most fits, so `jax`, `jnp` and `lax` here are stand-ins that
load it when first touched. Help and input errors never pay for it.
"""

from __future__ import annotations

import os
import re
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["chosen_device", "compiler_settings", "jax", "jnp", "lax"]

# Unless a batch asks for a GPU, kernels run on the CPU, where a single fit is far quicker.
chosen_device: ContextVar[Any] = ContextVar("chosen_device", default=None)

# Without this, XLA before JAX 0.12 runs each operation of a scan as a task of its own.
_EXTRA_OPTIONS = "--xla_backend_extra_options="
_WHOLE_LOOPS = "xla_cpu_small_while_loop_byte_threshold"

# These options of JAX change what it prints or keeps, and not the code that it makes.
_IRRELEVANT_OPTIONS = re.compile(r"_log|cache|dump|traceback|debug_info|default_device|enable_x64")


def with_whole_loops(flags: str) -> str:
    """The user's XLA flags, and ours unless they set it. XLA reads only one list of extras."""
    if _WHOLE_LOOPS in flags:
        return flags
    ours = f"{_EXTRA_OPTIONS}{_WHOLE_LOOPS}=100000000"
    if _EXTRA_OPTIONS in flags:
        return flags.replace(_EXTRA_OPTIONS, ours + ",")
    return f"{flags} {ours}".strip()


@cache
def _load(name: str) -> Any:
    if name != "jax":
        _load("jax")
        return import_module(name)
    os.environ["XLA_FLAGS"] = with_whole_loops(os.environ.get("XLA_FLAGS", ""))
    return import_module("jax")


def compiler_settings() -> tuple[object, ...]:
    """The flags that XLA is using, and the options of JAX.

    XLA reads XLA_FLAGS only once. If the user's program ran JAX before sealjax did, the variable
    holds flags that are not in force, so XLA itself is asked.
    """
    options = _load("jaxlib.xla_client").CompileOptions()
    _ = options.executable_build_options.debug_options  # Reading them fills them from the flags.
    values = sorted(jax.config.values.items())
    return options.SerializeAsString(), [
        item for item in values if not _IRRELEVANT_OPTIONS.search(item[0])
    ]


class _OnFirstUse:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_") and attribute != "__version__":
            raise AttributeError(attribute)
        value = getattr(_load(self._name), attribute)
        setattr(self, attribute, value)
        return value


if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    from jax import lax
else:
    jax, jnp, lax = map(_OnFirstUse, ("jax", "jax.numpy", "jax.lax"))
