"""The device that this thread's kernels run on, and the size of block that suits it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from sealjax.engine.backend.runtime import chosen_device, jax
from sealjax.errors import InputError


class BlockLayout(NamedTuple):
    """A call runs `blocks` blocks, one after another, each of `lanes` fits side by side.

    Where a fit takes and gives only a few numbers, there is room for `slim_blocks`.
    """

    width: int
    blocks: int
    small_blocks: int

    @property
    def rows(self) -> int:
        return self.width * self.blocks


# A processor wants a block that stays in its first-level cache; a GPU wants all at once.
LAYOUTS = {"cpu": BlockLayout(64, 16, 64), "gpu": BlockLayout(16_384, 1, 1)}


def check_device(kind: str) -> str:
    if kind not in LAYOUTS:
        raise InputError(f"There is no device '{kind}'. Choose {' or '.join(LAYOUTS)}.")
    return kind


def local_devices(kind: str) -> list[Any]:
    try:
        return list(jax.local_devices(backend=check_device(kind)))
    except RuntimeError:
        remedy = 'Use the device cpu, or install JAX for your GPU: pip install "jax[cuda12]".'
        raise InputError(
            f"JAX finds no {kind.upper()}. {remedy if kind == 'gpu' else ''}"
        ) from None


@contextmanager
def on_device(device: Any) -> Iterator[None]:
    token = chosen_device.set(device)
    try:
        yield
    finally:
        chosen_device.reset(token)


def layout() -> BlockLayout:
    device = chosen_device.get()
    return LAYOUTS["cpu" if device is None or device.platform == "cpu" else "gpu"]
