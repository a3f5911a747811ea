"""Run one kernel on many points at once, each with its own share of the inputs.

A kernel works on a block of lanes, with the lanes on the last axis, where the processor's
vector instructions want them. Blocks are small enough to stay in its first-level cache, and
one call loops over many of them. Every call has the same shapes, so it compiles once.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from threading import Lock
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sealjax.engine.backend.compiling import compiled
from sealjax.engine.backend.devices import layout
from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs, Problem

if TYPE_CHECKING:
    from jax import Array

_MOST_SMALL_INPUTS = 48


@dataclass(frozen=True)
class Batch:
    """The inputs of many fits. `varying` replaces some of `shared`, with a row for each fit.

    Fits that go `singly` use the code of a single fit, and so spare compiling a batch's.
    """

    shared: Inputs
    varying: Inputs = field(default_factory=dict)
    singly: bool = False

    @property
    def merged(self) -> dict[str, Any]:
        return {**self.shared, **self.varying}

    def row(self, at: int) -> Inputs:
        return {**self.shared, **{key: rows[at] for key, rows in self.varying.items()}}

    def take(self, rows: NDArray[Any] | slice) -> Batch:
        varying = {key: array[rows] for key, array in self.varying.items()}
        return Batch(self.shared, varying, self.singly)

    def sharing(self, **more: Any) -> Batch:
        varying = {key: array for key, array in self.varying.items() if key not in more}
        return Batch({**self.shared, **more}, varying, self.singly)


@dataclass(frozen=True)
class Block:
    """What a kernel sees of a batch."""

    shared: Inputs
    varying: Inputs

    def each(self, function: Callable[[Array, Inputs], Any]) -> Callable[[Array], Any]:
        """`function` of one point and its inputs, as a function of the block's points."""

        def one(point: Array, own: Inputs) -> Any:
            return function(point, {**self.shared, **own})

        return lambda points: jax.vmap(one, in_axes=-1, out_axes=-1)(points, self.varying)

    def __getitem__(self, key: str) -> Any:
        return self.varying[key] if key in self.varying else self.shared[key][..., None]


Kernel = Callable[[Problem, "Array", Block], Any]


def with_derivatives(function: Callable[[Array], Any], points: Array) -> tuple[Any, Any]:
    """A block function's value, and its derivatives with the parameters on a new first axis.

    Forward mode gives both in one pass. Mapping directions outside lanes keeps lanes last.
    """

    def along(direction: Array) -> Any:
        return jax.jvp(function, (points,), (jnp.broadcast_to(direction[:, None], points.shape),))

    value, derivatives = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(points)))
    return value, derivatives


def for_one_point(kernel: Kernel, problem: Problem) -> Callable[[Array, Inputs], Any]:
    def single(point: Array, inputs: Inputs) -> Any:
        result = kernel(problem, point[:, None], Block(inputs, {}))
        return jax.tree.map(lambda leaf: leaf[..., 0], result)

    return single


def for_blocks(kernel: Kernel, problem: Problem) -> Callable[..., Any]:
    """Arrays come and go with the blocks on their first axis and the lanes on their last."""

    @jax.jit
    def block(points: Array, varying: Inputs, shared: Inputs) -> Any:
        return kernel(problem, points, Block(shared, varying))

    def blocks(points: Array, varying: Inputs, shared: Inputs, used: Array) -> Any:
        def at(index: Any) -> Any:
            return block(*jax.tree.map(lambda leaf: leaf[index], (points, varying)), shared)

        def fill(index: Array, results: Any) -> Any:
            put = partial(lax.dynamic_update_index_in_dim, index=index, axis=0)
            return jax.tree.map(put, results, at(index))

        empty = jax.tree.map(
            lambda leaf: jnp.zeros((len(points), *leaf.shape), leaf.dtype), jax.eval_shape(at, 0)
        )
        return lax.fori_loop(0, used, fill, empty)

    return blocks


_COMPILING = Lock()


def _compile(wrap: Callable[..., Any], kernel: Kernel, problem: Problem) -> Callable[..., Any]:
    with _COMPILING:  # Or two threads would each compile their own.
        return _compile_once(wrap, kernel, problem)


@cache
def _compile_once(wrap: Callable[..., Any], kernel: Kernel, problem: Problem) -> Callable[..., Any]:
    single = wrap is for_one_point
    return compiled(
        wrap(kernel, problem),
        recipe=(wrap, kernel, problem),
        packed=single,
        # Larger problems have matrix products, which XLA's own kernels do better.
        whole=single and problem.small,
    )


def run_one(kernel: Kernel, problem: Problem, point: Floats, inputs: Inputs) -> Any:
    return _compile(for_one_point, kernel, problem)(point, inputs)


def run(kernel: Kernel, problem: Problem, points: Floats, batch: Batch) -> Any:
    """The kernel's results with a row for each row of `points`, whatever their number."""
    if len(points) == 1 and not batch.varying:
        single = run_one(kernel, problem, points[0], batch.shared)
        return jax.tree.map(lambda leaf: leaf[None], single)
    if batch.singly:
        rows = [run_one(kernel, problem, point, batch.row(at)) for at, point in enumerate(points)]
        return jax.tree.map(lambda *leaves: np.array(leaves), *rows)
    return run_many(kernel, problem, points, batch)


def run_many(
    kernel: Kernel, problem: Problem, points: Floats, batch: Batch, small_output: bool = False
) -> Any:
    """As `run`, but by the batch kernel even for one point.

    The rows of a result stay side by side in memory, as the kernel left them. A `slim`
    kernel gives only a few numbers for each.
    """
    width, blocks, small_blocks = layout()
    if (
        small_output
        and sum(array[0].size for array in batch.varying.values()) <= _MOST_SMALL_INPUTS
    ):
        blocks = small_blocks
    used = -(-len(points) // width)

    def in_blocks(array: Floats) -> Floats:
        shape = array.shape[1:]
        padded = np.empty((-(-used // blocks) * blocks, *shape, width), array.dtype)
        by_row, whole = padded.transpose(0, -1, *range(1, array.ndim)), len(array) // width
        by_row[:whole] = array[: whole * width].reshape(whole, width, *shape)
        if whole < used:
            by_row[whole] = array[-1]
            by_row[whole, : len(array) % width] = array[whole * width :]
        return padded

    def in_rows(*parts: Floats) -> Floats:
        shape = parts[0].shape[1:-1]
        result = np.empty((*shape, used, width), parts[0].dtype)
        by_block = result.transpose(-2, *range(len(shape)), -1)
        for first, part in zip(firsts, parts, strict=True):
            by_block[first : first + blocks] = part[: used - first]
        return result.reshape(*shape, used * width).transpose(-1, *range(len(shape)))[: len(points)]

    call, firsts = _compile(for_blocks, kernel, problem), range(0, used, blocks)
    starts, varying = in_blocks(points), {key: in_blocks(a) for key, a in batch.varying.items()}
    parts = [
        call(
            starts[first : first + blocks],
            {key: array[first : first + blocks] for key, array in varying.items()},
            batch.shared,
            np.int64(min(blocks, used - first)),
        )
        for first in firsts
    ]
    return jax.tree.map(in_rows, *parts)


def join(parts: list[Any]) -> Any:
    """Results of consecutive rows as one."""
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
