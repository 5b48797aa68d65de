"""Reads the arguments that declare a state, a control or a variable."""

from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from orbitbench.modeling.control.numerics.batch import Batch
from orbitbench.modeling.declaring.mistakes import mistake
from orbitbench.modeling.declaring.symbols import Scope, Shape, column, read_bounds, read_numbers, read_size
from orbitbench.modeling.program import Vector

MAX_SIZE = 1000
WIDEST_RANGE = 100  # the guess of a duration is the geometric mean of its bounds, taken at most so far apart


class Duration(NamedTuple):
    least: float
    greatest: float
    guess: float


@dataclass(frozen=True, eq=False)
class Quantity:
    """`limits` has the columns lower, upper, initial and final, which may hold parameters."""

    shape: Shape
    limits: ca.SX
    guess: Vector
    place: str


def read_shape(size: Any, what: str) -> Shape:
    shape = read_size(size, what)
    if len(shape) > 1:
        raise mistake(f"{what} should be a scalar or a vector. Declare a vector, and use casadi.reshape.")
    if prod(shape) > MAX_SIZE:
        raise mistake(f"{what} has {prod(shape):,} entries, and the limit is {MAX_SIZE:,}.")
    return shape


def read_duration(duration: Any, guess: Any) -> Duration:
    """A number, a pair of bounds or None, with a guess that lies within them."""
    if duration is None or isinstance(duration, tuple | list | np.ndarray):
        (low,), (high,) = read_bounds(duration, (), "the duration")
        low = 0.0 if low == -np.inf else low
    else:
        low = high = read_numbers(duration, (), "the duration")[0]
    if low < 0 or high <= 0:
        raise mistake("the duration should be positive: a number, or a pair (least, greatest).")
    if guess is not None:
        start = read_numbers(guess, (), "duration_guess")[0]
        if start <= 0:
            raise mistake("duration_guess should be positive.")
    elif high == np.inf:
        start = max(1.0, 2 * low)
    else:
        start = np.sqrt(max(low, high / WIDEST_RANGE) * high)
    return Duration(float(low), float(high), float(np.clip(start, low, high)))


def read_limits(
    scope: Scope, shape: Shape, what: str, bounds: Any, initial: Any = None, final: Any = None
) -> ca.SX:
    """The four columns of `Quantity.limits`. A free end is infinite."""
    if isinstance(bounds, tuple | list) and len(bounds) == 2 and any(map(_is_symbolic, bounds)):
        lower = _read_column(scope, bounds[0], shape, f"the lower bound of {what}", -np.inf)
        upper = _read_column(scope, bounds[1], shape, f"the upper bound of {what}", np.inf)
    else:
        lower, upper = read_bounds(bounds, shape, what)
    start = _read_column(scope, initial, shape, f"the initial value of {what}", np.inf)
    end = _read_column(scope, final, shape, f"the final value of {what}", np.inf)
    columns: list[Any] = [lower, upper, start, end]
    return ca.horzcat(*columns) if _is_symbolic(columns) else ca.SX(np.array(columns).T)


def _is_symbolic(value: Any) -> bool:
    return any(isinstance(entry, ca.SX) for entry in (value if isinstance(value, list | tuple) else [value]))


def _read_column(scope: Scope, value: Any, shape: Shape, what: str, missing: float) -> ca.SX | Vector:
    if not _is_symbolic(value):
        return read_numbers(value, shape, what, missing=missing)
    if isinstance(value, list | tuple):
        value = [missing if entry is None else entry for entry in value]
    entries = read_sized(scope, value, shape, what)
    if not scope.is_constant(entries):
        raise mistake(f"{what} may hold only numbers and parameters. State other relations by subject_to.")
    return entries


def read_sized(scope: Scope, value: Any, shape: Shape, what: str) -> ca.SX:
    """An expression with one entry for each of the shape's. One constant stands for all."""
    entries = scope.expression(value, what)
    size = prod(shape)
    if entries.shape == (size, 1):
        return entries
    if entries.numel() == 1 and scope.is_constant(entries):
        return ca.repmat(entries, size)
    if entries.numel() != size or not entries.is_vector():
        found = entries.numel() if entries.is_vector() else f"{entries.size1()}x{entries.size2()}"
        raise mistake(
            f"{what} has size {found}, but {size} is needed. Give one entry for each, or change `size`."
        )
    return ca.vec(entries)


def _read_function_of(time: ca.SX, guess: Any, shape: Shape, what: str) -> ca.SX:
    """An expression that holds no symbol but `time`."""
    entries = guess if isinstance(guess, list | tuple) else [guess]
    symbols = ca.symvar(column(entry for entry in entries if isinstance(entry, ca.SX)))
    if any(not ca.is_equal(symbol, time) for symbol in symbols):
        raise mistake(f"{what} may hold no symbol but `time`, `start` and `duration` of its own phase.")
    scope = Scope()
    own_time = scope.declare("time")
    entries = [ca.substitute(each, time, own_time) if isinstance(each, ca.SX) else each for each in entries]
    checked = read_sized(scope, entries if isinstance(guess, list | tuple) else entries[0], shape, what)
    return ca.substitute(checked, own_time, time)


def substitute_in_guess(guess: Any, symbol: ca.SX, value: float) -> Any:
    """A guess of any form, with a number in the place of a symbol."""
    if isinstance(guess, list | tuple) and _is_symbolic(guess):
        return [substitute_in_guess(entry, symbol, value) for entry in guess]
    return ca.substitute(guess, symbol, ca.SX(value)) if isinstance(guess, ca.SX) else guess


def read_guess(time: ca.SX, guess: Any, shape: Shape, what: str, times: Vector, start: float = 0.0) -> Vector:
    """One row for each time: from a number, a vector, a Python function of time or an expression of it.

    `time` and `times` count from the phase's `start`. A Python function gets the whole model's time.
    """
    what = f"the guess of {what}"
    if guess is None:
        return np.full((times.size, prod(shape)), np.nan)
    if _is_symbolic(guess):
        entries = _read_function_of(time, guess, shape, what)
        rows = list(Batch([time], entries)(times[:, None])[..., 0])
    elif callable(guess):
        rows = [guess(float(start + time)) for time in times]
    else:
        return np.tile(read_numbers(guess, shape, what), (times.size, 1))
    try:
        table = np.array(rows, float).reshape(times.size, prod(shape))
        if np.isfinite(table).all():
            return table
    except (TypeError, ValueError, RuntimeError):
        pass  # the slower reading below says what is wrong
    return np.array([read_numbers(row, shape, what) for row in rows])
