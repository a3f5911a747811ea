"""The device that this thread's kernels run on, and the size of block that suits it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from sealjax.engine.backend.runtime import chosen_device, jax
from sealjax.errors import InputError


class BlockLayout(NamedTuple):
    """How the fits of a batch are divided among calls of compiled code.

    Parameters
    ----------
    width : int
        The number of fits in a block, which are computed side by side.
    blocks : int
        The number of blocks that one call runs, one after another.
    small_blocks : int
        The number of blocks in a call if each fit takes and gives only a few numbers.
    narrow_width : int
        The number of fits in a block if each works on a matrix, as a fit with random effects does.
    """

    width: int
    blocks: int
    small_blocks: int
    narrow_width: int

    @property
    def rows(self) -> int:
        """The number of fits in one call."""
        return self.width * self.blocks


# A CPU is fastest when a block stays in its first-level cache. A GPU is fastest with one large
# block.
LAYOUTS = {"cpu": BlockLayout(64, 16, 64, 16), "gpu": BlockLayout(16_384, 1, 1, 256)}


def check_device(kind: str) -> str:
    """Return `kind` if it names a kind of device, and raise an InputError if it does not."""
    if kind not in LAYOUTS:
        raise InputError(f"There is no device '{kind}'. Choose {' or '.join(LAYOUTS)}.")
    return kind


def local_devices(kind: str) -> list[Any]:
    """Return this computer's devices of one `kind`, or raise an InputError if it has none."""
    try:
        return list(jax.local_devices(backend=check_device(kind)))
    except RuntimeError:
        remedy = 'Use the device cpu, or install JAX for your GPU: pip install "jax[cuda12]".'
        raise InputError(
            f"JAX finds no {kind.upper()}. {remedy if kind == 'gpu' else ''}"
        ) from None


@contextmanager
def on_device(device: Any) -> Iterator[None]:
    """Run this thread's kernels on `device` for the length of a `with` block."""
    token = chosen_device.set(device)
    try:
        yield
    finally:
        chosen_device.reset(token)


def layout() -> BlockLayout:
    """Return the block layout that suits this thread's device."""
    device = chosen_device.get()
    return LAYOUTS["cpu" if device is None or device.platform == "cpu" else "gpu"]
