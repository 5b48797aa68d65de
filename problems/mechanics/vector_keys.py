"""Field types for values along three body axes. They hold tuples of floats, as kernels need."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

from orbitbench.problems.mechanics.rigid_body import Rows

LARGEST = 1e30  # so that products of several stay finite


def numbers(value: Any, shapes: list[tuple[int, ...]], expected: str) -> NDArray[np.float64]:
    """An array of finite numbers in one of these shapes; `expected` says so in words."""
    cells = np.array(value, dtype=object)
    numeric = all(isinstance(x, int | float | np.number) and not isinstance(x, bool) for x in cells.flat)
    if cells.shape not in shapes or not numeric:
        raise ValueError(f"should be {expected}")
    if not all(abs(x) < LARGEST for x in cells.flat):
        raise ValueError("should hold finite numbers only, under 1e30 in size")
    return cells.astype(float)


def _vector(value: Any) -> Any:
    return tuple(numbers(value, [(3,)], "three numbers, [x, y, z]").tolist())


def _per_axis(value: Any) -> Any:
    given = numbers(value, [(), (3,)], "one number for all axes, or three")
    return tuple(np.broadcast_to(given, 3).tolist())


def _matrix(value: Any) -> Any:
    given = numbers(value, [(), (3,), (3, 3)], "one number or three for a diagonal, or three rows of three")
    return tuple(map(tuple, (given if given.ndim == 2 else given * np.eye(3)).tolist()))


def _lists(value: Any) -> Any:
    return np.array(value, float).tolist()


Vector = Annotated[tuple[float, float, float], PlainValidator(_vector), PlainSerializer(_lists)]
PerAxis = Annotated[tuple[float, float, float], PlainValidator(_per_axis), PlainSerializer(_lists)]
Matrix = Annotated[Rows, PlainValidator(_matrix), PlainSerializer(_lists)]
