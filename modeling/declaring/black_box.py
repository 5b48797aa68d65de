"""Reads the arguments of `Program.black_box`."""

from numbers import Integral
from typing import Any

import numpy as np

from orbitbench.modeling.declaring.mistakes import mistake
from orbitbench.modeling.declaring.symbols import read_bounds, read_numbers
from orbitbench.modeling.program import BlackBox, DeclaredGuess, Program, Vector


def read_black_box(
    function: Any, lower: Any, upper: Any, guess: Any, integer: Any, objectives: Any, constraint_bounds: Any
) -> Program:
    if not callable(function):
        raise mistake(f"a black box needs a function of the point, not {function!r:.60}.")
    if not isinstance(objectives, Integral) or int(objectives) < 0:
        raise mistake(f"`objectives` should be their number, or 0 for equations, not {objectives!r:.60}.")
    sizes = (np.array(part, object).size for part in (lower, upper, guess))
    shape = (next((size for size in sizes if size != 1), 1),)
    if shape == (0,):
        raise mistake("the black box has no variable. Give `lower` and `upper` one entry for each.")
    low, high = read_bounds((lower, upper), shape, "the black box")
    if guess is None:
        start = DeclaredGuess(typed=np.zeros(shape), adjusted=_middle(low, high))
    else:
        typed = read_numbers(guess, shape, "the guess of the black box")
        start = DeclaredGuess(typed, typed)
    return Program(
        BlackBox(function, int(objectives)),
        low,
        high,
        start.adjusted,
        read_numbers(integer, shape, "`integer` of the black box") != 0,
        *read_constraint_bounds(constraint_bounds),
        declared=start,
    )


def _middle(lower: Vector, upper: Vector) -> Vector:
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
