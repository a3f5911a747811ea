"""Import JAX when it is first used, and set its compiler flags once.

The rest of sealjax imports JAX only through this module. Importing JAX takes longer than most fits,
so `jax`, `jnp` and `lax` here are proxies that import it when one of their attributes is first
read. Help texts and input errors therefore never wait for it.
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

# Without this option, XLA before JAX 0.12 runs each operation of a scan as a separate task.
_EXTRA_OPTIONS = "--xla_backend_extra_options="
_WHOLE_LOOPS = "xla_cpu_small_while_loop_byte_threshold"

# These options change what JAX prints or stores. They do not change the compiled code.
_IRRELEVANT_OPTIONS = re.compile(r"_log|cache|dump|traceback|debug_info|default_device|enable_x64")


def with_whole_loops(flags: str) -> str:
    """Add the XLA option that compiles each loop as one kernel, unless the user has set it.

    XLA reads only one list of extra options, so the option joins the user's list if there is one.

    Parameters
    ----------
    flags : str
        The user's value of XLA_FLAGS.

    Returns
    -------
    str
        The new value of XLA_FLAGS.
    """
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
    """Return the flags that XLA is using, and the JAX options that affect compiled code.

    XLA reads XLA_FLAGS only once. If the user's program ran JAX before sealjax did, the variable
    holds flags that are not in force. So the flags are read from XLA itself.
    """
    options = _load("jaxlib.xla_client").CompileOptions()
    # Reading the debug options makes XLA fill them in from its flags.
    _ = options.executable_build_options.debug_options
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
