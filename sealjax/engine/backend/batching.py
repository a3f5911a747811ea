"""Run one kernel on many points at once, where each point may have inputs of its own.

A kernel is a function that is compiled. It works on a block of fits. The fits are on the last axis
of each array, which suits the processor's vector instructions. A block is small enough to stay in
the processor's first-level cache, and one call loops over many blocks. Every call has the same
shapes, so the kernel is compiled only once.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from threading import Lock
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sealjax.engine.backend.compiling import Compiled, compiled
from sealjax.engine.backend.devices import layout
from sealjax.engine.backend.runtime import jax, jnp, lax
from sealjax.engine.parameters import Floats
from sealjax.engine.problem import Inputs, Problem

if TYPE_CHECKING:
    from jax import Array

# This many fits can be made one by one in the time that a batch's code takes to load.
MOST_SINGLY = 32
_MOST_SMALL_INPUTS = 48


@dataclass(frozen=True)
class Batch:
    """The inputs of many fits.

    Parameters
    ----------
    shared : dict
        The inputs that are the same for every fit.
    varying : dict, optional
        The inputs that differ, with one row for each fit. They replace those in `shared`.
    singly : bool, optional
        Whether to run the fits one at a time. They then use the compiled code of a single fit, so
        the code for a batch need not be compiled.
    """

    shared: Inputs
    varying: Inputs = field(default_factory=dict)
    singly: bool = False

    @property
    def merged(self) -> dict[str, Any]:
        """The shared and the varying inputs in one dictionary."""
        return {**self.shared, **self.varying}

    def row(self, at: int) -> Inputs:
        """Return all the inputs of the fit in row `at`."""
        return {**self.shared, **{key: rows[at] for key, rows in self.varying.items()}}

    def take(self, rows: NDArray[Any] | slice) -> Batch:
        """Return a batch of only the fits that `rows` selects."""
        varying = {key: array[rows] for key, array in self.varying.items()}
        return Batch(self.shared, varying, self.singly)

    def sharing(self, **more: Any) -> Batch:
        """Return a copy of the batch in which every fit has the inputs given in `more`."""
        varying = {key: array for key, array in self.varying.items() if key not in more}
        return Batch({**self.shared, **more}, varying, self.singly)


@dataclass(frozen=True)
class Block:
    """The inputs of one block of fits, as a kernel receives them.

    Parameters
    ----------
    shared : dict
        The inputs that are the same for every fit.
    varying : dict
        The inputs that differ, with the fits on the last axis.
    """

    shared: Inputs
    varying: Inputs

    def each(self, function: Callable[[Array, Inputs], Any]) -> Callable[[Array], Any]:
        """Vectorise a function over the fits of the block.

        Parameters
        ----------
        function : callable
            A function of one point and the inputs of that point's fit.

        Returns
        -------
        callable
            A function of all the block's points. Its argument and results have the fits last.
        """

        def one(point: Array, own: Inputs) -> Any:
            return function(point, {**self.shared, **own})

        return lambda points: jax.vmap(one, in_axes=-1, out_axes=-1)(points, self.varying)

    def __getitem__(self, key: str) -> Any:
        return self.varying[key] if key in self.varying else self.shared[key][..., None]


Kernel = Callable[[Problem, "Array", Block], Any]


def with_derivatives(function: Callable[[Array], Any], points: Array) -> tuple[Any, Any]:
    """Evaluate a function of a block's points, together with its Jacobian.

    Forward mode gives both in one pass. The map over directions is outside the map over fits, so
    the fits stay on the last axis.

    Parameters
    ----------
    function : callable
        A function of the block's points.
    points : Array
        The points, with one row for each parameter and one column for each fit.

    Returns
    -------
    tuple
        The value, and its derivatives with the parameters on a new first axis.
    """

    def along(direction: Array) -> Any:
        return jax.jvp(function, (points,), (jnp.broadcast_to(direction[:, None], points.shape),))

    value, derivatives = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(points)))
    return value, derivatives


def for_one_point(kernel: Kernel, problem: Problem) -> Callable[[Array, Inputs], Any]:
    """Turn a kernel into a function of a single point.

    Parameters
    ----------
    kernel : callable
        A function of the problem, a block's points and the block's inputs.
    problem : Problem
        The problem, which holds the code of the objective.

    Returns
    -------
    callable
        A function of one point and its inputs. It is not yet compiled.
    """

    def single(point: Array, inputs: Inputs) -> Any:
        result = kernel(problem, point[:, None], Block(inputs, {}))
        return jax.tree.map(lambda leaf: leaf[..., 0], result)

    return single


def for_blocks(kernel: Kernel, problem: Problem) -> Callable[..., Any]:
    """Turn a kernel into a function that loops over several blocks.

    Parameters
    ----------
    kernel : callable
        A function of the problem, a block's points and the block's inputs.
    problem : Problem
        The problem, which holds the code of the objective.

    Returns
    -------
    callable
        A function of the points, the varying inputs, the shared inputs and the number of blocks in
        use. The points, varying inputs and results have the blocks on their first axis and the fits
        on their last.
    """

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


def _compile(wrap: Callable[..., Any], kernel: Kernel, problem: Problem) -> Compiled:
    with _COMPILING:  # Without the lock, two threads would each compile the kernel.
        return _compile_once(wrap, kernel, problem)


@cache
def _compile_once(wrap: Callable[..., Any], kernel: Kernel, problem: Problem) -> Compiled:
    single = wrap is for_one_point
    return compiled(
        wrap(kernel, problem),
        recipe=(wrap, kernel, problem),
        packed=single,
        # Larger problems have matrix products, which are faster in XLA's own kernels.
        whole=single and problem.small,
        # A call of a library inside a scan stops XLA from compiling the scan as one kernel.
        own_sums=problem.joint_mode or (problem.random and not single),
    )


def run_one(kernel: Kernel, problem: Problem, point: Floats, inputs: Inputs) -> Any:
    """Run a kernel on a single point, compiling it if necessary.

    Parameters
    ----------
    kernel : callable
        A function of the problem, a block's points and the block's inputs.
    problem : Problem
        The problem, which holds the code of the objective.
    point : ndarray
        A point in solver coordinates.
    inputs : dict
        The data, bounds and priors.

    Returns
    -------
    object
        The kernel's results, as NumPy arrays.
    """
    return _compile(for_one_point, kernel, problem)(point, inputs)


def at_any_point(
    kernel: Kernel, problem: Problem, like: Floats, inputs: Inputs
) -> Callable[[Floats], Any]:
    """Return `run_one` of a `kernel`, `problem` and `inputs`, for many points `like` this one."""
    return _compile(for_one_point, kernel, problem).of_first(like, inputs)


def run(kernel: Kernel, problem: Problem, points: Floats, batch: Batch) -> Any:
    """Run a kernel on any number of points, with the compiled code that suits their number.

    Parameters
    ----------
    kernel : callable
        A function of the problem, a block's points and the block's inputs.
    problem : Problem
        The problem, which holds the code of the objective.
    points : ndarray
        The points in solver coordinates, with one row for each fit.
    batch : Batch
        The inputs of all the fits.

    Returns
    -------
    object
        The kernel's results, with one row for each point.
    """
    if len(points) == 1 and not batch.varying:
        single = run_one(kernel, problem, points[0], batch.shared)
        return jax.tree.map(lambda leaf: leaf[None], single)
    if batch.singly:
        rows = [run_one(kernel, problem, point, batch.row(at)) for at, point in enumerate(points)]
        return jax.tree.map(lambda *leaves: np.array(leaves), *rows)
    return run_many(kernel, problem, points, batch)


def run_many(
    kernel: Kernel,
    problem: Problem,
    points: Floats,
    batch: Batch,
    small_output: bool = False,
    narrow: bool = False,
) -> Any:
    """Run a kernel with the compiled code for a batch, even if there is only one point.

    Parameters
    ----------
    kernel : callable
        A function of the problem, a block's points and the block's inputs.
    problem : Problem
        The problem, which holds the code of the objective.
    points : ndarray
        The points in solver coordinates, with one row for each fit.
    batch : Batch
        The inputs of all the fits.
    small_output : bool, optional
        Whether the kernel gives only a few numbers for each point. One call can then run more
        blocks.
    narrow : bool, optional
        Whether the kernel works on a matrix for each point, so that few points fill the cache. The
        results are then copied so that each row lies together in memory.

    Returns
    -------
    object
        The kernel's results, with one row for each point. In memory the fits stay next to each
        other, as the kernel left them.
    """
    width, blocks, small_blocks, narrow_width = layout()
    width = narrow_width if narrow else width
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
        if narrow:
            result = np.empty((used, width, *shape), parts[0].dtype)
            for first, part in zip(firsts, parts, strict=True):
                result[first : first + blocks] = np.moveaxis(part[: used - first], -1, 1)
            return result.reshape(used * width, *shape)[: len(points)]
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
    """Join `parts`, which are the results for consecutive rows, and return them as one result."""
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
