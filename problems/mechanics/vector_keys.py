"""Field types for values along three body axes. They hold tuples, which are hashable and suit kernels."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

from orbitbench.problems.mechanics.rigid_body import Rows

LARGEST = 1e30  # so that products of several stay finite
LARGEST_MOMENT = 1e100  # of an inertia, which enters products of two at most
TYPED_DIGITS = 1e-9  # relative: what a tensor that was copied to ten digits may be off by
NO_MOMENT = 1e-14  # of the greatest one: the rounding of an eigenvalue


def read_array(
    value: Any, shapes: list[tuple[int, ...]], expected: str, largest: float = LARGEST
) -> NDArray[np.float64]:
    """An array of finite numbers in one of these shapes; `expected` says so in words."""
    cells = np.array(value, dtype=object)
    numeric = all(isinstance(x, int | float | np.number) and not isinstance(x, bool) for x in cells.flat)
    if cells.shape not in shapes or not numeric:
        raise ValueError(f"should be {expected}")
    if not all(abs(x) < largest for x in cells.flat):
        raise ValueError(f"should hold finite numbers only, under 1e{np.log10(largest):.0f} in size")
    return cells.astype(float)


def _read_vector(value: Any) -> Any:
    return tuple(read_array(value, [(3,)], "three numbers, [x, y, z]").tolist())


def _read_per_axis(value: Any) -> Any:
    given = read_array(value, [(), (3,)], "one number for all axes, or three")
    return tuple(np.broadcast_to(given, 3).tolist())


def _read_matrix(value: Any) -> Any:
    given = read_array(
        value, [(), (3,), (3, 3)], "one number or three for a diagonal, or three rows of three"
    )
    return tuple(map(tuple, (given if given.ndim == 2 else given * np.eye(3)).tolist()))


def _read_inertia(value: Any) -> Any:
    """The tensor of three principal moments or of three rows. Refuses one that no body can have."""
    expected = "three principal moments, or a tensor as three rows of three numbers"
    given = read_array(value, [(3,), (3, 3)], expected, LARGEST_MOMENT)
    tensor = given if given.ndim == 2 else np.diag(given)
    skew = np.abs(tensor - tensor.T)
    if skew.max() > TYPED_DIGITS * np.abs(tensor).max():
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise ValueError(
            f"is not symmetric: row {i + 1}, column {j + 1} is {tensor[i, j]:.10g}, but row {j + 1}, "
            f"column {i + 1} is {tensor[j, i]:.10g}; make them equal"
        )
    tensor = (tensor + tensor.T) / 2
    least, middle, greatest = np.linalg.eigvalsh(tensor)
    moments = f"{least:.10g}, {middle:.10g} and {greatest:.10g}"
    fault = f"has the principal moments {moments}, which no body can have"
    if least <= NO_MOMENT * greatest:
        raise ValueError(f"{fault}: all three must be positive")
    if greatest > (least + middle) * (1 + TYPED_DIGITS):
        raise ValueError(f"{fault}: none may exceed the sum of the other two (the triangle inequality)")
    return tuple(map(tuple, tensor.tolist()))


def _write_inertia(rows: Rows) -> list[Any]:
    """The principal moments alone, where the tensor is diagonal."""
    tensor = np.array(rows)
    return (tensor if np.count_nonzero(tensor) > 3 else tensor.diagonal()).tolist()


AsLists = PlainSerializer(lambda value: np.array(value, float).tolist())
Vector = Annotated[tuple[float, float, float], PlainValidator(_read_vector), AsLists]
PerAxis = Annotated[tuple[float, float, float], PlainValidator(_read_per_axis), AsLists]
Matrix = Annotated[Rows, PlainValidator(_read_matrix), AsLists]
Inertia = Annotated[Rows, PlainValidator(_read_inertia), PlainSerializer(_write_inertia)]
