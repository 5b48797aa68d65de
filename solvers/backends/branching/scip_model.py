"""States a program in a model of SCIP: a linear one from its matrix, and any other from its graph."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from math import inf, isfinite, log
from operator import add
from typing import Any

import numpy as np
import pyscipopt as scip
from pyscipopt.scip import Expr, ExprCons, Term, buildGenExprObj

from orbitbench.modeling.expressions.affine import linear_form
from orbitbench.modeling.expressions.graph import program_graph
from orbitbench.modeling.program import Program

CONSTANT = Term()
# PySCIPOpt copies a shared expression wherever it is used, and walks it by recursion. So one that is shared
# and has more nodes than this, or that is deeper, is given a variable of its own.
LARGEST_COPY, DEEPEST = 30, 100
SUMS = {"add": (1.0, 1.0), "sub": (1.0, -1.0), "neg": (-1.0,), "twice": (2.0,)}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": scip.exp,
    "log": scip.log,
    "sqrt": scip.sqrt,
    "sin": scip.sin,
    "cos": scip.cos,
    "fabs": abs,
    "sq": lambda a: a**2,
    "inv": lambda a: a**-1,
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a * b**-1,
    "tan": lambda a: scip.sin(a) / scip.cos(a),
    "sinh": lambda a: (scip.exp(a) - scip.exp(-a)) / 2,
    "cosh": lambda a: (scip.exp(a) + scip.exp(-a)) / 2,
    "tanh": lambda a: 1 - 2 / (scip.exp(2 * a) + 1),
    "log1p": lambda a: scip.log(1 + a),
    "expm1": lambda a: scip.exp(a) - 1,
    "hypot": lambda a, b: scip.sqrt(a**2 + b**2),
    "fmin": lambda a, b: (a + b - abs(a - b)) / 2,
    "fmax": lambda a, b: (a + b + abs(a - b)) / 2,
}


class NotFinite(Exception):
    """A coefficient is infinite, or no number."""


def state_program(model: Any, program: Program) -> list[Any]:
    """Add the variables, the constraints and the objective to an empty model. Returns the variables."""
    variables = [
        model.addVar(f"x{index}", _variable_type(lower, upper, is_integer), _side(lower), _side(upper))
        for index, (lower, upper, is_integer) in enumerate(
            zip(program.lower.tolist(), program.upper.tolist(), program.integer.tolist(), strict=True)
        )
    ]
    if program.kind == "linear":
        objective, *rows = _linear_rows(program, variables)
    else:
        objective, *rows = _Translation(model, variables).translate(program_graph(program))
    sides = zip(program.constraint_lower.tolist(), program.constraint_upper.tolist(), strict=True)
    for row, (lower, upper) in zip(rows, sides, strict=True):
        is_stated = lower == upper == 0 and _state_as_ordered_set(model, row)
        if not is_stated and (lower > -inf or upper < inf):
            model.addCons(ExprCons(row, _side(lower), _side(upper)))
    if objective.degree() > 1:  # SCIP's objective is linear
        ceiling = model.addVar("objective", lb=None)
        model.addCons(objective - ceiling <= 0)
        objective = ceiling
    model.setObjective(objective)
    return variables


def _variable_type(lower: float, upper: float, is_integer: bool) -> str:
    if not is_integer:
        return "C"
    return "B" if lower in (0, 1) and upper in (0, 1) else "I"


def _side(limit: float) -> float | None:
    return limit if isfinite(limit) else None


def _linear_rows(program: Program, variables: list[Any]) -> list[Any]:
    """The objective, and then the constraints."""
    form = linear_form(program)
    if not np.isfinite(np.r_[form.matrix.data, form.shift, form.cost, form.offset]).all():
        raise NotFinite
    terms = [Term(variable) for variable in variables]
    rows = [Expr(dict(zip(terms, form.cost.tolist(), strict=True)) | {CONSTANT: form.offset})]
    entries = list(
        zip(map(terms.__getitem__, form.matrix.indices.tolist()), form.matrix.data.tolist(), strict=True)
    )
    starts = form.matrix.indptr.tolist()
    for start, stop, shift in zip(starts, starts[1:], form.shift.tolist(), strict=False):
        rows.append(Expr(dict(entries[start:stop]) | {CONSTANT: shift}))
    return rows


def _state_as_ordered_set(model: Any, row: Any) -> bool:
    """State x (c + sum of c_k b_k) = 0, with binary b_k, as a set in which only one factor is not zero.

    As a product it has no relaxation unless x is bounded, and a tolerance on b_k lets a large x through.

    Returns:
        Whether the row, which must be zero, has that form.
    """
    if row.degree() != 2:
        return False
    terms = {term: weight for term, weight in row.terms.items() if weight}
    product = next((term for term in terms if len(term) == 2), CONSTANT)
    for gated in product.vartuple:
        factor = {}
        for term, weight in terms.items():
            others = [variable for variable in term.vartuple if variable is not gated]
            if len(others) != len(term) - 1 or any(variable.vtype() != "BINARY" for variable in others):
                break
            factor[Term(*others)] = weight / abs(terms[product])
        else:
            gate = model.addVar(lb=None)
            model.addCons(Expr(factor) - gate == 0)
            model.addConsSOS1([gated, gate])
            return True
    return False


@dataclass
class _Sum:
    """A node of the graph as a weighted sum of SCIP's expressions, and how large and deep its tree is."""

    parts: list[tuple[float, Any]]
    size: int = 1
    depth: int = 1

    def expression(self) -> Any:
        """A polynomial if every part is one. Adding them in turn would take quadratic time."""
        polynomial: dict[Any, float] = defaultdict(float)
        others = []
        for weight, part in self.parts:
            if isinstance(part, Expr):
                for term, coefficient in part.terms.items():
                    polynomial[term] += weight * coefficient
            else:
                others.append(part if weight == 1 else weight * part)
        total = Expr({term: weight for term, weight in polynomial.items() if weight})
        return reduce(add, [*others, total] if total.terms or not others else others)


class _Translation:
    """Turns the nodes of a graph into SCIP's expressions, each a number or a `_Sum`."""

    def __init__(self, model: Any, variables: list[Any]) -> None:
        self._model = model
        self._nodes: list[float | _Sum] = [_Sum([(1.0, variable)]) for variable in variables]

    def translate(self, graph: dict[str, Any]) -> list[Any]:
        """The objective, and then the constraints."""
        outputs = [*graph["outputs"]["f"], *graph["outputs"]["g"]]
        uses = Counter(outputs)
        uses.update(place for name, *places in graph["nodes"] if name != "constant" for place in places)
        for name, *operands in graph["nodes"]:
            if name == "constant":
                if not isfinite(float(operands[0])):
                    raise NotFinite
                self._nodes.append(operands[0])
                continue
            node = self._apply(name, [self._nodes[place] for place in operands], uses[operands[0]] == 1)
            self._nodes.append(self._settle(node, is_shared=uses[len(self._nodes)] > 1))
        return [_as_sum(self._nodes[place]).expression() for place in outputs]

    def _apply(self, name: str, operands: list[float | _Sum], may_reuse_first: bool) -> _Sum:
        first, last = operands[0], operands[-1]
        if name in SUMS:
            return _add(SUMS[name], [_as_sum(each) for each in operands], may_reuse_first)
        if name == "mul" and not isinstance(first, _Sum):
            return _add((first,), [_as_sum(last)])
        if name in ("mul", "div") and not isinstance(last, _Sum):
            if name == "div" and last == 0:
                raise NotFinite
            return _add((last if name == "mul" else 1 / last,), [_as_sum(first)])

        sums = [_as_sum(each) for each in operands]
        arguments = [each.expression() for each in sums]
        if name in ("mul", "sq") and _is_plain_product(arguments[0], arguments[-1]):
            value = arguments[0] * arguments[-1]
        elif name not in ("pow", "constpow"):
            value = FUNCTIONS[name](*map(buildGenExprObj, arguments))
        elif isinstance(last, _Sum):
            assert not isinstance(first, _Sum)
            value = scip.exp(log(first) * arguments[-1])
        else:
            value = buildGenExprObj(arguments[0]) ** last
        return _Sum([(1.0, value)], 1 + sum(each.size for each in sums), 1 + max(each.depth for each in sums))

    def _settle(self, node: _Sum, is_shared: bool) -> _Sum:
        """The node, with its parts added up if it is shared, or as a new variable if it is too large."""
        if not is_shared and node.depth <= DEEPEST:
            return node
        expression = node.expression()
        if expression.degree() <= 1:
            return _Sum([(1.0, expression)], len(expression.terms))
        if node.size <= LARGEST_COPY and node.depth <= DEEPEST:
            return _Sum([(1.0, expression)], node.size, node.depth)
        variable = self._model.addVar(lb=None)
        self._model.addCons(expression - variable == 0)
        return _Sum([(1.0, variable)])


def _as_sum(node: float | _Sum) -> _Sum:
    return node if isinstance(node, _Sum) else _Sum([(node, Expr({CONSTANT: 1.0}))])


def _add(weights: tuple[float, ...], sums: list[_Sum], may_reuse_first: bool = False) -> _Sum:
    """A weighted sum. A long one grows by a term at a time, so the list of the first is kept if it can be."""
    kept = int(may_reuse_first and weights[0] == 1)
    parts = sums[0].parts if kept else []
    for weight, each in zip(weights[kept:], sums[kept:], strict=True):
        parts += [(weight * inner, part) for inner, part in each.parts]
    return _Sum(parts, sum(each.size for each in sums), max(each.depth for each in sums))


def _is_plain_product(left: Any, right: Any) -> bool:
    """Whether both are affine and one is a single term, so that multiplying out adds no terms."""
    return left.degree() <= 1 and right.degree() <= 1 and min(len(left.terms), len(right.terms)) <= 1
