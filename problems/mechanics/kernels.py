"""What the compiled kernels share: their decorators, rows as tuples, and batches over all cores."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from math import prod, sqrt
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import ArrayLike

from orbitbench.problems.mechanics.vectors import Floats, Triple, blend, cross, dot, scale


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, free of the GIL, and keep the code on disk where any folder is writable."""
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def part(function: Callable[..., Any]) -> Any:
    """A function that kernels may call. From Python it runs as written."""
    return register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A `part` that is copied into its callers."""
    return register_jitable(forceinline=True, error_model="numpy", no_cfunc_wrapper=True)(function)


for _function in (dot, cross, scale, blend):
    inlined(_function)


def in_parallel(work: Callable[[slice], object], count: int, grain: int = 2048) -> None:
    """Call `work` on slices of `range(count)`, of about `grain` items or more, on NUMBA_NUM_THREADS threads.

    The threads end with the call. Numba's own pools outlive it, and are unsafe across a fork or a thread.
    """
    threads = min(numba.config.NUMBA_NUM_THREADS, count // grain)
    if threads < 2:
        work(slice(0, count))
        return
    size = max(grain, -(-count // (8 * threads)))
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, [slice(start, start + size) for start in range(0, count, size)]))


def over_batch(
    rows: Callable[..., None], vectors: Sequence[ArrayLike], times: ArrayLike, *constants: Any
) -> tuple[Floats, Floats]:
    """Broadcast vectors (..., 3) and times (...), and let `rows` fill two vectors for each case."""
    arrays, time = [np.asarray(vector, float) for vector in vectors], np.asarray(times, float)
    if any(array.shape[-1:] != (3,) for array in arrays):
        raise ValueError("Vectors need 3 components, along their last axis.")
    shape = np.broadcast_shapes(time.shape, *(array.shape[:-1] for array in arrays))
    inputs = [_flat(array, shape, (3,)) for array in arrays] + [_flat(time, shape, ())]
    first, second = np.empty((2, prod(shape), 3))
    in_parallel(lambda cut: rows(*(a[cut] for a in inputs), *constants, first[cut], second[cut]), len(first))
    return first.reshape(*shape, 3), second.reshape(*shape, 3)


def _flat(array: Floats, shape: tuple[int, ...], item: tuple[int, ...]) -> Floats:
    # Always contiguous and read-only, so that a kernel is compiled for one type of array.
    flat = np.ascontiguousarray(np.broadcast_to(array, shape + item)).reshape(-1, *item)
    flat.flags.writeable = False
    return flat


@part
def norm(a: Triple) -> float:
    return sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@part
def row(array: Floats, i: int) -> Triple:
    return array[i, 0], array[i, 1], array[i, 2]


@part
def put(array: Floats, i: int, a: Triple) -> None:
    array[i, 0], array[i, 1], array[i, 2] = a
