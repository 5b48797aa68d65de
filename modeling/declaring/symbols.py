"""Declaring the symbols of a model: names, sizes, bounds, guesses and parameter values."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Set, ValuesView
from dataclasses import dataclass
from math import isfinite, prod
from numbers import Integral
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.modeling.declaring.mistakes import mistake
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.modeling.expressions.body import Vector

MAX_SIZE = 10_000_000
NEARLY_WHOLE = 1e-9  # a computed bound may miss its whole number by rounding
GOLDEN_RATIO = (5**0.5 - 1) / 2
LEAST_NUDGE, NUDGE_SPREAD = 0.05, 0.1  # of a default guess, as shares of the room above it or of 1
Shape = tuple[int, ...]  # () for a scalar, (n,) for a vector, (rows, columns) for a matrix


class Scope:
    """The symbols that one model has declared. Its expressions may hold no others."""

    def __init__(self) -> None:
        self.symbols: dict[str, ca.SX] = {}
        self._is_constant: dict[int, bool] = {}

    @property
    def size(self) -> int:
        return len(self._is_constant)

    def declare(self, name: str, shape: Shape = (), *, constant: bool = False) -> ca.SX:
        """A new symbol. A `constant` one, such as a parameter, can be a right-hand side."""
        read_name(name, self.symbols)
        symbol = self.symbols[name] = ca.SX.sym(name, *shape)
        self._is_constant.update(dict.fromkeys(map(ca.SX.element_hash, symbol.elements()), constant))
        return symbol[:, :]  # a copy, since `x[0] = ...` changes a matrix in place

    def symbol(self, name: str, known: Collection[str] | None = None) -> ca.SX:
        """The symbol of this name. `known` are the names that a user may ask for, if not all."""
        known = self.symbols if known is None else known
        if not isinstance(name, str) or name not in known:
            raise mistake(f"the model has no symbol {name!r}. {suggest(str(name), known)}")
        return self.symbols[name][:, :]

    def copy(self) -> "Scope":
        """A scope with the same symbols, to which others can be added."""
        twin = Scope()
        twin.symbols, twin._is_constant = dict(self.symbols), dict(self._is_constant)
        return twin

    def expression(self, value: Any, what: str) -> ca.SX:
        """A number, an expression or a list of them as one dense matrix of this model's own symbols."""
        expression = _matrix(value, what)
        for symbol in ca.symvar(expression):
            if symbol.element_hash() not in self._is_constant:
                raise mistake(
                    f"{what} holds the symbol '{symbol}', which belongs to another model. "
                    "Declare it on this one."
                )
        return expression

    def is_constant(self, expression: ca.SX) -> bool:
        """Whether it is made only of numbers and constant symbols."""
        if expression.is_symbolic():
            return all(self._is_constant[symbol.element_hash()] for symbol in expression.elements())
        return all(self._is_constant[symbol.element_hash()] for symbol in ca.symvar(expression))


def _matrix(value: Any, what: str) -> ca.SX:
    if isinstance(value, ca.SX) and value.is_dense():
        return value[:, :]  # a copy, and quicker than by the constructor
    if isinstance(value, ca.MX):
        raise mistake(f"{what} is a casadi.MX. Build it from the symbols that this model returned.")
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, list | tuple | Iterator | ValuesView):
        return column(_matrix(item, what) for item in value)
    try:
        if isinstance(value, Mapping | Set | str):  # CasADi would take some of these for an empty matrix
            raise TypeError
        return ca.densify(ca.SX(value))
    except (NotImplementedError, TypeError, RuntimeError):
        raise mistake(f"{what} should be an expression or a number, not {type(value).__name__}.") from None


def column(parts: Iterable[ca.SX]) -> ca.SX:
    """All entries in one column, each matrix column by column."""
    return ca.veccat(ca.SX(0, 1), *parts)


def join(parts: Iterable[Any], dtype: type = float) -> Any:
    """Flat arrays end to end; there may be none."""
    return np.concatenate([np.empty(0, dtype), *parts])


def slices(sizes: Iterable[tuple[str, int]]) -> dict[str, slice]:
    """Where each named part lies when they are laid end to end."""
    places, start = {}, 0
    for name, size in sizes:
        places[name] = slice(start, start + size)
        start += size
    return places


def read_name(name: Any, taken: Any = ()) -> str:
    """A user's name for a part of a model. It must not be among those `taken`."""
    if not isinstance(name, str) or not name.strip():
        raise mistake(f"a name should be some text, not {name!r}.")
    if name in taken:
        raise mistake(f"the name '{name}' is already used in this model. Choose another.")
    return name


def require_constraint(name: Any, known: Collection[str]) -> None:
    """Refuse the name of a constraint that the model does not have."""
    if not isinstance(name, str) or name not in known:
        raise mistake(f"the model has no constraint {name!r}. {suggest(str(name), known)}")


def read_size(size: Any, what: str) -> Shape:
    """A `size` argument as a shape. None and 1 are a scalar."""
    shape = tuple(size) if isinstance(size, tuple | list) else (1 if size is None else size,)
    if len(shape) not in (1, 2) or not all(isinstance(n, Integral) and int(n) > 0 for n in shape):
        raise mistake(f"the size of {what} should be a positive integer or a pair of them, not {size!r}.")
    if prod(shape) > MAX_SIZE:
        raise mistake(f"{what} has {prod(shape):,} entries, and the limit is {MAX_SIZE:,}.")
    return () if size is None or size == 1 else tuple(map(int, shape))


def read_numbers(value: Any, shape: Shape, what: str, *, missing: float | None = None) -> Vector:
    """One number for all entries, or one each, as a flat array in CasADi's order.

    They must be finite, unless `missing` gives the infinity that None stands for.
    """
    try:
        return _numbers(value, shape, missing)
    except ValueError as error:
        raise mistake(f"{what} {error}") from None


def _numbers(value: Any, shape: Shape, missing: float | None = None) -> Vector:
    """As `read_numbers`. A `ValueError` holds the words that follow the value's name."""
    if not shape and isinstance(value, float) and isfinite(value):  # the usual step of a sweep
        return np.array([value])
    array, size = _array(value, missing), prod(shape)
    if array.size != 1 and array.shape != shape and array.squeeze().shape != (size,):
        found, needed = ("x".join(map(str, each or (1,))) for each in (array.shape, shape))
        raise ValueError(f"has size {found}, but {needed} is needed. Give one number, or one for each entry.")
    flat = np.full(size, array.ravel(order="F"), float)
    cure = "Give finite numbers." if missing is None else "Write None for no bound."
    if np.isnan(flat).any():
        raise ValueError(f"holds NaN. {cure}")
    if missing is None and np.isinf(flat).any():
        raise ValueError(f"holds an infinity. {cure}")
    return flat


def _array(value: Any, missing: float | None) -> Any:
    """The value as an array of numbers of any shape, with `missing` in place of None."""
    is_list = isinstance(value, list | tuple)
    entries = value if is_list else [value]
    if any(isinstance(entry, ca.SX | ca.MX) for entry in entries):
        raise ValueError("should be numbers, not symbols. State a relation between symbols by subject_to.")
    if missing is not None:
        filled = [missing if entry is None else entry for entry in entries]
        value = filled if is_list else filled[0]
    try:
        array = np.asarray(value.full() if isinstance(value, ca.DM) else value)
        if array.dtype.kind not in "biuf":
            raise TypeError
    except (TypeError, ValueError):
        raise ValueError(f"should be a number or a list of numbers, not {value!r:.60}.") from None
    return array


def read_bounds(bounds: Any, shape: Shape, what: str) -> tuple[Vector, Vector]:
    """None, or a pair (lower, upper) of which each is None, a number or one for each entry."""
    try:
        low, high = (None, None) if bounds is None else bounds
    except Exception:  # CasADi refuses iteration with a bare Exception
        raise mistake(
            f"the bounds of {what} should be a pair (lower, upper), with None for no bound."
        ) from None
    if isinstance(bounds, list) and shape == (2,) and isinstance(low, tuple) and isinstance(high, tuple):
        raise mistake(
            f"the bounds of {what} could be a pair for each entry, or all lower and then all upper ones. "
            "Write ([lower, lower], [upper, upper])."
        )
    lower = read_numbers(low, shape, f"the lower bound of {what}", missing=-np.inf)
    upper = read_numbers(high, shape, f"the upper bound of {what}", missing=np.inf)
    if (crossed := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        at = crossed.argmax()
        raise mistake(
            f"the bounds of {what} leave no room: {lower[at]:g} to {upper[at]:g}. Write (lower, upper)."
        )
    return lower, upper


def whole_bounds(lower: Vector, upper: Vector, integer: Any) -> tuple[Vector, Vector]:
    """The bounds, with those of integers moved inward to whole numbers."""
    whole_lower = np.ceil(lower - NEARLY_WHOLE) + 0.0  # the sum turns -0.0 into 0.0
    whole_upper = np.floor(upper + NEARLY_WHOLE)
    return np.where(integer, whole_lower, lower), np.where(integer, whole_upper, upper)


def uneven(count: int, first: int = 0) -> Vector:
    """Fixed numbers between 0 and 1, no two alike: the multiples of the golden ratio."""
    return np.arange(first + 1, first + count + 1, dtype=np.float64) * GOLDEN_RATIO % 1


def uneven_guess(lower: Vector, upper: Vector, integer: Any, first: int = 0) -> Vector:
    """The default guess, moved a little and unevenly: at zero or on a diagonal, many models are singular."""
    plain = default_guess(lower, upper)
    shift = np.minimum(1.0, upper - plain) * (LEAST_NUDGE + NUDGE_SPREAD * uneven(plain.size, first))
    return np.where(integer, plain.round(), plain + shift)


def default_guess(lower: Vector, upper: Vector) -> Vector:
    """Zero where the bounds allow, else a little inside the nearer one, where roots and logarithms exist."""
    nearest = np.clip(0.0, lower, upper)
    inward = np.minimum(np.maximum(1.0, abs(nearest)), (upper - lower) / 2)
    return nearest + inward * (nearest == lower) - inward * (nearest == upper)


@dataclass(frozen=True, eq=False)
class Parameter:
    """A constant that a run may override. `value` is flat, and None where every run must give it."""

    name: str
    symbol: ca.SX
    shape: Shape
    value: Vector | None


def declare_parameter(scope: Scope, name: str, value: Any = None, size: Any = None) -> Parameter:
    """The size is that of the value, unless it is given."""
    what = f"parameter '{name}'"
    if size is None and isinstance(value, list | tuple | np.ndarray | ca.DM):
        found = value.shape if isinstance(value, ca.DM) else np.asarray(value, object).shape
        size = tuple(n for n in found if n != 1) or None
    shape = read_size(size, what)
    numbers = None if value is None else read_numbers(value, shape, f"the value of {what}")
    return Parameter(name, scope.declare(name, shape, constant=True), shape, numbers)


def parameter_values(parameters: Mapping[str, Parameter], overrides: Mapping[str, Any] | None) -> Vector:
    """All values end to end, with those of `overrides` in place of the declared ones."""
    values = {name: parameter.value for name, parameter in parameters.items()}
    for name, value in (overrides or {}).items():
        if name not in parameters:
            raise InputError(f"The model has no parameter '{name}'. {suggest(str(name), parameters)}")
        try:
            values[name] = _numbers(value, parameters[name].shape)
        except ValueError as error:
            raise InputError(f"The value of parameter '{name}' {error}") from None
    for name, value in values.items():
        if value is None:
            raise InputError(
                f"Parameter '{name}' has no value. Give one where it is declared, or override it."
            )
    return join(values.values())
