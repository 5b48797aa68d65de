"""What the readers of model files share: the model as it is being read, and their errors."""

import math
import re
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import count
from typing import Any, Literal

import casadi as ca
import numpy as np

from orbitbench.modeling.declaring.symbols import uneven_guess, whole_bounds
from orbitbench.modeling.errors import InputError
from orbitbench.modeling.expressions.choices import Choice, OrderedSet, SemiContinuous
from orbitbench.modeling.expressions.quadratic import Quadratic, QuadraticRows
from orbitbench.modeling.expressions.triplets import Indices, Triplets
from orbitbench.modeling.named.layout import Layout, Parts, Scalars
from orbitbench.modeling.named.named_program import NamedProgram
from orbitbench.modeling.program import DeclaredGuess, Program, Symbolic, Vector

INFINITE = 1e20  # from here on, a limit in an MPS or LP file stands for none
OBJECTIVE = 0  # the objective is function 0, and constraint k is function k + 1
ONE = "ONE_VAR_CONSTANT"  # not every reader takes a constant, so Pyomo and we write a multiple of this
LONGEST_QUOTE = 40
FORTRAN_NUMBER = re.compile(r"([-+]?[\d.]+)(?:[dD]([-+]?\d+)|([-+]\d+))")


class Malformed(InputError):
    """A fault of a model file. `place` is its line, or its byte in a binary file."""

    def __init__(self, cause: str, place: int = 0, unit: str = "line") -> None:
        super().__init__(cause)
        self.place = place
        self.unit = unit


def quoted(text: Any) -> str:
    """A piece of a file for a message: short, and with no control character."""
    text = str(text)
    return repr(text if len(text) <= LONGEST_QUOTE else f"{text[:LONGEST_QUOTE]}...")


def read_number(text: str) -> float:
    """A number that may be infinite, also with an exponent as Fortran writes it."""
    try:
        value = float(text)
    except ValueError:
        fortran = FORTRAN_NUMBER.fullmatch(text)
        is_fortran = fortran is not None and fortran[1].count(".") <= 1 and fortran[1].strip("+-.")
        value = float(f"{fortran[1]}e{fortran[2] or fortran[3]}") if fortran and is_fortran else math.nan
    if value != value or "_" in text:
        raise Malformed(f"{quoted(text)} should be a number.")
    return value


def read_coefficient(text: str) -> float:
    """A finite number."""
    value = read_number(text)
    if math.isinf(value):
        raise Malformed(f"the coefficient {quoted(text)} should be finite.")
    return value


def read_limit(text: str) -> float:
    """A bound or a right-hand side, of which a huge one stands for none."""
    value = read_number(text)
    return value if abs(value) < INFINITE else math.copysign(math.inf, value)


@dataclass
class Statement:
    """A model as its file states it, filled in by a reader.

    Attributes:
        columns: The place of each variable, by name.
        rows: The number of each constraint's function, by name.
        products: An entry (function, variable, variable, weight) for each quadratic term.
        indicators: For a constraint's function, the binary variable and the value at which it must hold.
    """

    name: str
    maximize: bool = False
    columns: dict[str, int] = field(default_factory=dict)
    lower: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    integer: set[int] = field(default_factory=set)
    semicontinuous: set[int] = field(default_factory=set)
    guess: dict[int, float] = field(default_factory=dict)
    rows: dict[str, int] = field(default_factory=dict)
    row_lower: list[float] = field(default_factory=lambda: [-math.inf])
    row_upper: list[float] = field(default_factory=lambda: [math.inf])
    constants: list[float] = field(default_factory=lambda: [0.0])
    term_rows: "array[int]" = field(default_factory=lambda: array("q"))
    term_columns: "array[int]" = field(default_factory=lambda: array("q"))
    term_values: "array[float]" = field(default_factory=lambda: array("d"))
    products: list[tuple[int, int, int, float]] = field(default_factory=list)
    indicators: dict[int, tuple[int, bool]] = field(default_factory=dict)
    sets: list[OrderedSet] = field(default_factory=list)

    def column(self, name: str) -> int:
        """The place of a variable. A new one lies between zero and infinity."""
        place = self.columns.setdefault(name, len(self.lower))
        if place == len(self.lower):
            self.lower.append(0.0)
            self.upper.append(math.inf)
        return place

    def add_row(self, name: str, lower: float = -math.inf, upper: float = math.inf) -> int:
        """Declare a constraint. Returns the number of its function."""
        if name in self.rows:
            raise Malformed(f"there are two constraints named {quoted(name)}. Rename one.")
        self.rows[name] = len(self.constants)
        self.row_lower.append(lower)
        self.row_upper.append(upper)
        self.constants.append(0.0)
        return self.rows[name]

    def add_term(self, row: int, column: int, value: float) -> None:
        self.term_rows.append(row)
        self.term_columns.append(column)
        self.term_values.append(value)

    def add_columns(self, names: Iterable[str]) -> None:
        """As `column`, for many names, which may repeat."""
        new = [name for name in dict.fromkeys(names) if name not in self.columns]
        self.columns.update(zip(new, count(len(self.lower))))
        self.lower += [0.0] * len(new)
        self.upper += [math.inf] * len(new)

    def add_rows(self, names: list[str]) -> range:
        """As `add_row`, for many names that are all new."""
        numbers = range(len(self.constants), len(self.constants) + len(names))
        self.rows.update(zip(names, numbers, strict=True))
        self.row_lower += [-math.inf] * len(names)
        self.row_upper += [math.inf] * len(names)
        self.constants += [0.0] * len(names)
        return numbers

    def add_terms(self, rows: Indices, columns: Indices, values: Vector) -> None:
        self.term_rows.frombytes(rows.astype(np.int64).tobytes())
        self.term_columns.frombytes(columns.astype(np.int64).tobytes())
        self.term_values.frombytes(values.tobytes())

    def add_set(self, name: str, order: Literal[1, 2], weights: dict[int, float]) -> None:
        """Declare a special ordered set, from the weight of each member."""
        if len(weights) > order:  # a smaller one forbids nothing
            members = tuple(sorted(weights, key=weights.__getitem__))
            self.sets.append(OrderedSet(name or f"set {len(self.sets) + 1}", order, members))

    def named(self, nonlinear: tuple[Any, Any] | None = None, is_anonymous: bool = False) -> NamedProgram:
        """The model that was read.

        Args:
            nonlinear: A column of symbols, and in them a further term for each function.
            is_anonymous: The file has no names, so the variables are one vector `x` and the constraints `g`.
        """
        if not self.columns:
            raise Malformed("has no variable, so there is nothing to solve.")
        integer = np.zeros(len(self.columns), bool)
        integer[list(self.integer)] = True
        lower, upper = whole_bounds(np.array(self.lower), np.array(self.upper), integer)
        choices: list[Choice] = [*self._free_to_vanish(lower, upper), *self.sets]
        self._uncross_bounds(lower, upper)
        self._apply_indicators()
        origins = self._uncross_rows()

        typed, adjusted = np.zeros(lower.size), uneven_guess(lower, upper, integer)
        given = list(self.guess)
        typed[given] = adjusted[given] = list(self.guess.values())
        guess = DeclaredGuess(typed, adjusted.clip(lower, upper))
        layout = Layout(
            _parts(self.columns, "x" if is_anonymous else None),
            _parts(self.rows, "g" if is_anonymous else None),
            Parts(),
        )
        program = Program(
            self._body(nonlinear, origins),
            lower,
            upper,
            guess.adjusted,
            integer,
            np.array(self.row_lower[1:]),
            np.array(self.row_upper[1:]),
            variables=layout.variables.slices(),
            constraints=layout.constraints.slices(),
            maximize=self.maximize,
            declared=guess,
            choices=tuple(choices),
        )
        return NamedProgram(self.name, program, layout)

    def _linear(self) -> Triplets:
        rows, columns = np.array(self.term_rows, np.intp), np.array(self.term_columns, np.intp)
        shape = (len(self.constants), len(self.columns))
        return Triplets(rows, columns, np.array(self.term_values), shape)

    def _body(self, nonlinear: tuple[Any, Any] | None, origins: list[int]) -> Symbolic:
        """The functions, of which the k-th is a copy of function `origins[k]`."""
        rows = QuadraticRows.of_terms(self._linear(), np.array(self.constants), self.products)
        if origins[-1] != len(origins) - 1:  # the copies come last
            rows = rows.select(origins)
        signs = np.ones(len(origins))
        signs[OBJECTIVE] = -1.0 if self.maximize else 1.0
        if nonlinear is None:
            return Quadratic(rows.scaled(signs) if self.maximize else rows)
        x, terms = nonlinear
        terms = ca.vertcat(terms, ca.SX.zeros(len(origins) - terms.numel()))[origins, 0]
        functions = signs * (terms + rows.expression(x))
        return Symbolic(x, ca.SX(0, 1), functions[OBJECTIVE], functions[1:, 0])

    def _free_to_vanish(self, lower: Vector, upper: Vector) -> list[SemiContinuous]:
        """Widen the bounds of semi-continuous variables to hold zero, and return the gaps that this opens."""
        gaps = []
        for place in sorted(self.semicontinuous):
            low, high = float(lower[place]), float(upper[place])
            if low > high or (math.isinf(low) and low == high):
                lower[place] = upper[place] = 0.0
            elif not low <= 0 <= high:
                lower[place], upper[place] = min(low, 0.0), max(high, 0.0)
                gaps.append(SemiContinuous(place, low, high))
        return gaps

    def _uncross_bounds(self, lower: Vector, upper: Vector) -> None:
        """Solvers refuse crossed bounds. As a constraint, one of them makes a model that is infeasible."""
        names = list(self.columns)
        for place in _crossed(lower, upper):
            if lower[place] == np.inf or upper[place] == -np.inf:
                raise Malformed(f"the bounds of {quoted(names[place])} ask for an infinite value.")
            row = self.add_row(f"upper bound of {names[place]}", upper=float(upper[place]))
            self.add_term(row, place, 1.0)
            upper[place] = np.inf

    def _uncross_rows(self) -> list[int]:
        """The same for constraints. Returns, for each function, the one that it is a copy of."""
        origins = list(range(len(self.constants)))
        lower, upper = np.array(self.row_lower), np.array(self.row_upper)
        names = ["objective", *self.rows]
        for row in _crossed(lower, upper):
            if lower[row] == np.inf or upper[row] == -np.inf:
                raise Malformed(f"constraint {quoted(names[row])} asks for an infinite value.")
            self.add_row(f"upper bound of {names[row]}", upper=self.row_upper[row])
            self.row_upper[row] = math.inf
            origins.append(row)
        return origins

    def _apply_indicators(self) -> None:
        """State `if b then a x <= r` as `b (a x - r) <= 0`, which is exact and needs no bound on x."""
        if not self.indicators:
            return
        linear, names = self._linear().by_rows(), list(self.rows)
        curved = {row for row, *_ in self.products}
        for row, (switch, value) in self.indicators.items():
            limits = {limit for limit in (self.row_lower[row], self.row_upper[row]) if math.isfinite(limit)}
            is_binary = switch in self.integer and self.lower[switch] >= 0 and self.upper[switch] <= 1
            if len(limits) != 1 or row in curved or not is_binary:
                raise Malformed(
                    f"the indicator constraint {quoted(names[row - 1])} should be linear, "
                    "have one right-hand side, and depend on a binary variable."
                )
            limit, sign = limits.pop(), 1.0 if value else -1.0
            span = slice(linear.indptr[row], linear.indptr[row + 1])
            for column, weight in zip(linear.indices[span].tolist(), linear.data[span].tolist(), strict=True):
                self.products.append((row, switch, column, sign * weight))
                if value:
                    self.add_term(row, column, -weight)
            offset = self.constants[row] - limit
            self.add_term(row, switch, sign * offset)
            self.constants[row] = 0.0 if value else offset
            self.row_lower[row] -= limit
            self.row_upper[row] -= limit


def _crossed(lower: Vector, upper: Vector) -> list[int]:
    """The places at which no number lies between the limits."""
    return np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf)).tolist()


def _parts(names: dict[str, int], whole: str | None) -> Parts:
    """A scalar for each name, or else one vector of that name."""
    if whole is None or not names:
        return Scalars(names)
    return Parts.of([(whole, (len(names),), None)])
