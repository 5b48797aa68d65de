"""Reads the arguments of `Program.black_box`."""

from numbers import Integral
from typing import Any

import numpy as np

from orbitbench.modeling.declaring.mistakes import mistake
from orbitbench.modeling.declaring.symbols import read_bounds
from orbitbench.modeling.expressions.body import Vector


def read_box(function: Any, lower: Any, upper: Any, guess: Any, objectives: Any) -> tuple[Vector, Vector]:
    """The bounds, one entry for each variable. The other arguments are checked, and may set the size."""
    if not callable(function):
        raise mistake(f"a black box needs a function of the point, not {function!r:.60}.")
    if not isinstance(objectives, Integral) or int(objectives) < 0:
        raise mistake(f"`objectives` should be their number, or 0 for equations, not {objectives!r:.60}.")
    sizes = (np.array(part, object).size for part in (lower, upper, guess))
    shape = (next((size for size in sizes if size != 1), 1),)
    if shape == (0,):
        raise mistake("the black box has no variable. Give `lower` and `upper` one entry for each.")
    return read_bounds((lower, upper), shape, "the black box")


def middle_of(lower: Vector, upper: Vector) -> Vector:
    """The middle of a box. Where it is open, the point nearest to zero."""
    boxed = np.isfinite(lower) & np.isfinite(upper)
    return np.clip((np.where(boxed, lower, 0) + np.where(boxed, upper, 0)) / 2, lower, upper)


def read_constraint_bounds(constraint_bounds: Any) -> tuple[Vector, Vector]:
    """A list of pairs as all lower limits and all upper ones."""
    pairs = np.array(constraint_bounds, object)
    if pairs.size and pairs.shape[-1:] != (2,):
        raise mistake(
            "`constraint_bounds` should be a list of pairs (lower, upper), one for each constraint."
        )
    sides = pairs.reshape(-1, 2).T
    return read_bounds(tuple(sides.tolist()), sides.shape[1:], "`constraint_bounds`")
