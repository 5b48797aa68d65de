"""Turns an S2MPJ problem into expressions, by running its own code on values that record what is done.

Solvers then get exact sparse derivatives at CasADi's speed, and a result can store the model.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from orbitbench.modeling.expressions.quadratic import Quadratic, QuadraticRows
from orbitbench.modeling.expressions.tape import Tape, pick
from orbitbench.modeling.program import Symbolic

# Through the branches of one function. A loop that runs until it converges has no end of them.
MOST_PATHS = 64
LEAST_SCALE = 1e-15  # S2MPJ takes a group's scale under this for none


class Untraceable(Exception):
    """The code does something with a value that no expression can state."""


class _Recording:
    """A tape, and the way that the branches of the function being run are to take."""

    def __init__(self) -> None:
        self.tape = Tape()
        self.planned: list[bool] = []
        self.conditions: list[int] = []

    def node(self, value: Any) -> int:
        value = value.item() if isinstance(value, np.ndarray) else value
        return value.node if isinstance(value, Traced) else self.tape.constant(float(value))

    def branch(self, condition: int) -> bool:
        self.conditions.append(condition)
        if len(self.conditions) > MOST_PATHS:
            raise Untraceable
        return self.planned[len(self.conditions) - 1] if len(self.conditions) <= len(self.planned) else True

    def every_path(self, function: Callable[[], Any]) -> Traced:
        """The function's value on all ways through its branches, each under its conditions."""
        plans: list[list[bool]] = [[]]
        terms = []
        for _ in range(MOST_PATHS):
            self.planned, self.conditions = plans.pop(), []
            try:
                node = self.node(function())
            except UnboundLocalError:  # the branches contradict each other, so no value takes this way
                node = None
            taken = [*self.planned, *[True] * (len(self.conditions) - len(self.planned))]
            plans += [[*taken[:depth], False] for depth in range(len(self.planned), len(taken))]
            terms += [] if node is None else [self._under_conditions(node, taken)]
            if not plans:
                break
        if plans or not terms:
            raise Untraceable
        total = terms[0] if len(terms) == 1 else self.tape.weighted_sum([1.0] * len(terms), terms)
        return Traced(self, total)

    def _under_conditions(self, node: int, taken: list[bool]) -> int:
        for condition, holds in zip(reversed(self.conditions), reversed(taken), strict=True):
            gate = condition if holds else self.tape.unary(ca.OP_NOT, condition)
            node = self.tape.binary(ca.OP_IF_ELSE_ZERO, gate, node)
        return node


def _unary(operation: int) -> Callable[[Traced], Traced]:
    return lambda self: Traced(self.recording, self.recording.tape.unary(operation, self.node))


def _binary(operation: int, is_mirrored: bool = False) -> Any:
    def apply(self: Traced, other: Any) -> Any:
        if isinstance(other, np.ndarray) and other.size > 1:
            return NotImplemented
        first, second = self.node, self.recording.node(other)
        if is_mirrored:
            first, second = second, first
        return Traced(self.recording, self.recording.tape.binary(operation, first, second))

    return apply


class Traced:
    """A number that is a node of a tape. NumPy's functions call its methods of their names."""

    def __init__(self, recording: _Recording, node: int) -> None:
        self.recording = recording
        self.node = node

    __add__ = __radd__ = _binary(ca.OP_ADD)
    __mul__ = __rmul__ = _binary(ca.OP_MUL)
    __sub__, __rsub__ = _binary(ca.OP_SUB), _binary(ca.OP_SUB, is_mirrored=True)
    __truediv__, __rtruediv__ = _binary(ca.OP_DIV), _binary(ca.OP_DIV, is_mirrored=True)
    __pow__, __rpow__ = _binary(ca.OP_POW), _binary(ca.OP_POW, is_mirrored=True)
    __lt__, __gt__ = _binary(ca.OP_LT), _binary(ca.OP_LT, is_mirrored=True)
    __le__, __ge__ = _binary(ca.OP_LE), _binary(ca.OP_LE, is_mirrored=True)
    __eq__, __ne__ = _binary(ca.OP_EQ), _binary(ca.OP_NE)
    __neg__, __abs__ = _unary(ca.OP_NEG), _unary(ca.OP_FABS)
    exp, log, sqrt = _unary(ca.OP_EXP), _unary(ca.OP_LOG), _unary(ca.OP_SQRT)
    sin, cos, tan = _unary(ca.OP_SIN), _unary(ca.OP_COS), _unary(ca.OP_TAN)
    sinh, cosh, tanh = _unary(ca.OP_SINH), _unary(ca.OP_COSH), _unary(ca.OP_TANH)
    arcsin, arccos, arctan = _unary(ca.OP_ASIN), _unary(ca.OP_ACOS), _unary(ca.OP_ATAN)
    arctan2 = _binary(ca.OP_ATAN2)

    def log10(self) -> Traced:
        return self.log() / np.log(10)

    def __pos__(self) -> Traced:
        return self

    def __bool__(self) -> bool:
        return self.recording.branch(self.node)


class TracingNumpy:
    """NumPy for traced code: its work arrays can hold traced values."""

    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)

    @staticmethod
    def zeros(shape: Any) -> Any:
        return np.full(shape, 0.0, object)


def traced_scalar(value: Any) -> Any:
    """S2MPJ's `to_scalar`, for a value that may be traced."""
    return np.ravel(value)[0] if isinstance(value, np.ndarray) else value


def trace(problem: Any, code: Any) -> Symbolic:
    """The body of a problem. Raises `Untraceable`.

    SIF states each function as a sum of groups: a function of a linear term plus weighted elements.

    Args:
        problem: The S2MPJ problem, with its data.
        code: Its class once more, with `TracingNumpy` for NumPy and `traced_scalar` for `to_scalar`.
    """
    groups = _Groups(problem, code)
    objective = np.asarray(getattr(problem, "objgrps", []), int)
    constraints = np.asarray(getattr(problem, "congrps", []), int)
    functions = np.r_[0 * objective, 1 + np.arange(constraints.size)]
    members = np.r_[objective, constraints]
    shape = (1 + constraints.size, groups.scales.size)
    adding = sparse.csr_array((1 / groups.scales[members], (functions, members)), shape=shape)

    is_plain = np.array([groups.function_of(group) is None for group in range(shape[1])], bool)
    plain = adding[:, is_plain]
    form = sparse.coo_array(getattr(problem, "H", (problem.n, problem.n)))
    products = np.c_[0 * form.row, form.row, form.col, form.data / 2]
    rows = QuadraticRows.of_terms(
        plain @ groups.linear[is_plain], plain @ groups.constants[is_plain], products
    )
    try:
        nodes = [groups.nonlinear_part(group) for group in range(shape[1])]
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise Untraceable from error
    curved = [group for group, node in enumerate(nodes) if node is not None]
    if not curved:
        return Quadratic(rows)
    x = ca.SX.sym("x", problem.n)
    built = groups.recording.tape.build([variable.node for variable in groups.x[:, 0]], x)
    terms = QuadraticRows.of_terms(adding[:, curved], np.zeros(shape[0]))
    whole = rows.expression(x) + terms.expression(pick(built, [nodes[group] or 0 for group in curved]))
    return Symbolic(x, ca.SX(0, 1), whole[0], whole[1:, 0])


class _Groups:
    """A problem's groups. S2MPJ leaves out of its tables whatever has the default value."""

    def __init__(self, problem: Any, code: Any) -> None:
        self.problem, self.code = problem, code
        self.recording = _Recording()
        self.x = np.array([[Traced(self.recording, self.recording.tape.leaf())] for _ in range(problem.n)])
        self._elements: dict[int, int] = {}
        count = len(getattr(problem, "objgrps", ())) + len(getattr(problem, "congrps", ()))
        self.linear = sparse.csr_array(getattr(problem, "A", (count, problem.n)), dtype=float).copy()
        self.linear.resize(count, problem.n)
        constants = [traced_scalar(self._entry("gconst", k, 0.0)) for k in range(count)]
        self.constants = -np.array(constants, float)
        scales = np.array([traced_scalar(self._entry("gscale", k, 1.0)) for k in range(count)], float)
        self.scales = np.where(np.abs(scales) > LEAST_SCALE, scales, 1.0)

    def _entry(self, table: str, group: int, default: Any) -> Any:
        entries = getattr(self.problem, table, ())
        return entries[group] if group < len(entries) and entries[group] is not None else default

    def function_of(self, group: int) -> Any:
        name = self._entry("grftype", group, "TRIVIAL")
        return None if name == "TRIVIAL" else getattr(self.code, name)

    def nonlinear_part(self, group: int) -> int | None:
        """The node of the whole group if it has a function, else that of its elements if it has any."""
        terms = [self._element(int(element)) for element in self._entry("grelt", group, ())]
        weights = [float(weight) for weight in self._entry("grelw", group, [1.0] * len(terms))][: len(terms)]
        tape, function = self.recording.tape, self.function_of(group)
        if function is None:
            return tape.weighted_sum(weights, terms) if terms else None
        span = slice(self.linear.indptr[group], self.linear.indptr[group + 1])
        terms += [*(self.x[column, 0].node for column in self.linear.indices[span]), tape.constant(1.0)]
        weights += [*self.linear.data[span].tolist(), float(self.constants[group])]
        argument = Traced(self.recording, tape.weighted_sum(weights, terms))
        return self.recording.every_path(lambda: function(self.problem, 1, argument, group)).node

    def _element(self, element: int) -> int:
        if element not in self._elements:
            function = getattr(self.code, self.problem.elftype[element])
            variables = self.x[np.array(self.problem.elvar[element], int)]
            value = self.recording.every_path(lambda: function(self.problem, 1, variables.copy(), element))
            self._elements[element] = value.node
        return self._elements[element]
