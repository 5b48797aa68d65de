"""Reads a CasADi comparison as lower <= body <= upper, in the form that fixes the sign of its dual.

The constant side, of numbers and parameters, is the right-hand side. With variables on both sides the
reading is lesser - greater <= 0, or first - second == 0.
"""

from dataclasses import dataclass
from math import inf, isnan
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from orbitbench.modeling.declaring.mistakes import mistake, user_line
from orbitbench.modeling.declaring.symbols import Scope, Shape, column, read_bounds
from orbitbench.modeling.program import Vector

NAN_CURE = "Look for NaN in its data, and for a function of `math` on a symbol: use CasADi's, as casadi.sin."
_COMPARISONS = (ca.OP_LE, ca.OP_LT, ca.OP_EQ, ca.OP_NE)
COMPARED_DEPTH = 8  # how deep two expressions are compared, to see that they are the same


class _Row(NamedTuple):
    body: ca.SX
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Constraint:
    """`body` is a column, and `shape` the user's own. `place` is the line that stated it."""

    body: ca.SX
    lower: Vector
    upper: Vector
    shape: Shape
    place: str


def read_constraint(
    scope: Scope, relation: Any, bounds: Any = None, what: str = "the constraint"
) -> Constraint:
    """A comparison, a list of them, or an expression with its `bounds`."""
    if isinstance(relation, bool | np.bool_):
        raise mistake(f"{what} is plain {relation}: it compares no symbol of the model. {NAN_CURE}")
    matrix = scope.expression(relation, what)
    shape = tuple(n for n in matrix.shape if n != 1)
    if bounds is not None:
        if matrix.numel() and matrix[0].op() in _COMPARISONS:
            raise mistake(f"{what} has both a comparison and bounds. Give one of them.")
        return Constraint(ca.vec(matrix), *read_bounds(bounds, shape, what), shape, user_line())
    rows = [_read_row(scope, entry, what) for entry in matrix.elements()]
    body = ca.vcat([row.body for row in rows]) if rows else column([])
    lower = np.array([row.lower for row in rows], float)
    upper = np.array([row.upper for row in rows], float)
    return Constraint(body, lower, upper, shape, user_line())


def _read_row(scope: Scope, entry: ca.SX, what: str) -> _Row:
    operation = entry.op()
    if operation in (ca.OP_LE, ca.OP_EQ):
        return _read_sides(scope, entry.dep(0), entry.dep(1), operation == ca.OP_EQ, what)
    if operation == ca.OP_AND:
        return _intersect(_read_row(scope, entry.dep(0), what), _read_row(scope, entry.dep(1), what), what)
    if operation == ca.OP_CONST and float(entry) in (0, 1):
        # CasADi has decided it already, as with x**2 >= 0. The row stays, so the duals keep their places.
        return _Row(ca.SX(0), -inf, 1.0 if float(entry) else -1.0)
    if operation in (ca.OP_LT, ca.OP_NE):
        raise mistake(f"{what} uses <, > or !=, which no solver can hold. Use <=, >= or ==.")
    raise mistake(f"{what} is not a comparison. Use <=, >= or ==, or give bounds=(lower, upper).")


def _read_sides(scope: Scope, lesser: ca.SX, greater: ca.SX, equal: bool, what: str) -> _Row:
    if greater.is_constant():
        body, limit, above = lesser, float(greater), False
    elif lesser.is_constant():
        body, limit, above = greater, float(lesser), True
    elif scope.is_constant(lesser) and not scope.is_constant(greater):
        body, limit, above = greater - lesser, 0.0, True
    else:
        body, limit, above = lesser - greater, 0.0, False
    if isnan(limit):
        raise mistake(f"{what} compares with NaN. {NAN_CURE}")
    if body.op() in _COMPARISONS:
        raise mistake(f"{what} compares a comparison. For two sides, write subject_to(x, bounds=(a, b)).")
    lower = limit if equal or above else -inf
    upper = limit if equal or not above else inf
    if lower == inf or upper == -inf:
        raise mistake(f"{what} asks for an infinite value. Give a finite right-hand side.")
    return _Row(body, lower, upper)


def _intersect(first: _Row, second: _Row, what: str) -> _Row:
    if not ca.is_equal(first.body, second.body, COMPARED_DEPTH):
        raise mistake(f"{what} joins comparisons of different expressions. State each by its own subject_to.")
    lower, upper = max(first.lower, second.lower), min(first.upper, second.upper)
    if lower > upper:
        raise mistake(f"the two sides of {what} leave no room: {lower:g} to {upper:g}.")
    return _Row(first.body, lower, upper)


def refuse_nan(expression: ca.SX, what: str, place: str | None = None) -> None:
    """`math.sin(x)` silently gives NaN for a symbol. This walks the graph: call it once a value is NaN."""
    function = ca.Function("scan", [column(ca.symvar(expression))], [expression])
    for step in range(function.n_instructions()):
        if function.instruction_id(step) == ca.OP_CONST and isnan(function.instruction_constant(step)):
            raise mistake(f"{what} holds NaN. {NAN_CURE}", place)
