"""A `Program` as a Pyomo model, for Pyomo's solvers and file writers."""

import operator
from collections import Counter
from collections.abc import Callable
from itertools import pairwise
from math import inf, isinf, pi
from typing import Any

import casadi as ca
import pyomo.core as po
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from orbitbench.modeling.declaring.symbols import whole_bounds
from orbitbench.modeling.errors import InputError, Stopped
from orbitbench.modeling.expressions.affine import linear_form
from orbitbench.modeling.expressions.graph import to_graph
from orbitbench.modeling.program import Program

_if = po.Expr_if


def _atan2(y: Any, x: Any) -> Any:
    radius = po.sqrt(x**2 + y**2)
    behind = _if(y >= 0, pi, -pi) - 2 * po.atan(y / (radius - x))
    return _if(x >= 0, 2 * po.atan(y / (radius + x)), behind)


_SAME_NAME = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil"
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(po, name) for name in _SAME_NAME.split()},
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow")},
    "constant": float,
    "div": operator.truediv,
    "constpow": operator.pow,
    "fabs": abs,
    "sq": lambda a: a**2,
    "twice": lambda a: 2 * a,
    "inv": lambda a: 1 / a,
    "log1p": lambda a: po.log(1 + a),
    "expm1": lambda a: po.exp(a) - 1,
    "hypot": lambda a, b: po.sqrt(a**2 + b**2),
    "atan2": _atan2,
    "fmin": lambda a, b: _if(a <= b, a, b),
    "fmax": lambda a, b: _if(a <= b, b, a),
    "sign": lambda a: _if(a <= 0, _if(a >= 0, 0, -1), 1),
    "copysign": lambda a, b: _if(b >= 0, abs(a), -abs(a)),
    "fmod": lambda a, b: a - b * _if(a / b >= 0, po.floor(a / b), po.ceil(a / b)),
    "lt": lambda a, b: _if(b <= a, 0, 1),
    "le": lambda a, b: _if(a <= b, 1, 0),
    "eq": lambda a, b: _if(a == b, 1, 0),
    "ne": lambda a, b: _if(a == b, 0, 1),
    "not": lambda a: _if(a == 0, 1, 0),
    "and": lambda a, b: _if(a == 0, 0, _if(b == 0, 0, 1)),
    "or": lambda a, b: _if(a == 0, _if(b == 0, 0, 1), 1),
    "if_else_zero": lambda condition, a: _if(condition == 0, 0, a),
}
_REPEATS_OPERANDS = {"atan2", "fmin", "fmax", "sign", "copysign", "fmod", "or"}


def to_pyomo(program: Program) -> Any:
    """A model with variables `x[i]`, constraints `g[i]` and the objective `f`, which it minimizes.

    A row with no bound is left out, and so is a row with no variable that holds.
    """
    with PauseGC():
        model = po.ConcreteModel()
        x = _declare_variables(model, program)
        f, g = _linear(program, x) if program.kind == "linear" else _nonlinear(program, x, model)
        model.f = po.Objective(expr=f)
        model.g = po.Constraint(po.Any)
        limits = zip(program.constraint_lower.tolist(), program.constraint_upper.tolist(), strict=True)
        for row, (body, (lower, upper)) in enumerate(zip(g, limits, strict=True)):
            if isinstance(body, float | int):
                if lower <= body <= upper:
                    continue
                body = LinearExpression([body, MonomialTermExpression((0.0, x[0]))])
            if lower == upper:
                model.g[row] = (body, upper)
            elif lower > -inf or upper < inf:
                model.g[row] = (_bound(lower), body, _bound(upper))
    return model


def _declare_variables(model: Any, program: Program) -> list[Any]:
    model.x = po.Var(range(program.lower.size))
    x = list(model.x.values())
    bounds = whole_bounds(program.lower, program.upper, program.integer)  # GLPK refuses others
    columns = [column.tolist() for column in (*bounds, program.guess, program.integer)]
    for variable, lower, upper, guess, integer in zip(x, *columns, strict=True):
        variable.lower = _bound(lower)
        variable.upper = _bound(upper)
        variable.set_value(guess, skip_validation=True)
        if integer:
            variable.domain = po.Integers
    return x


def _bound(value: float) -> float | None:
    return None if isinf(value) else value


def _linear(program: Program, x: list[Any]) -> tuple[Any, list[Any]]:
    """The objective and the rows of a linear program, in the variables x."""
    form = linear_form(program)
    entries = zip(form.matrix.data.tolist(), map(x.__getitem__, form.matrix.indices.tolist()), strict=True)
    terms = list(map(MonomialTermExpression, entries))
    rows = []
    for (start, end), shift in zip(pairwise(form.matrix.indptr.tolist()), form.shift.tolist(), strict=True):
        constant = [shift] if shift else []
        rows.append(LinearExpression(terms[start:end] + constant) if end > start else shift)
    # Zero costs too, so that the solver knows every variable from the start.
    costs = map(MonomialTermExpression, zip(form.cost.tolist(), x, strict=True))
    return LinearExpression([*costs, form.offset]), rows


def _nonlinear(program: Program, x: list[Any], model: Any) -> tuple[Any, list[Any]]:
    """The objective and the rows of any program. What they share becomes an expression of the model."""
    symbols = ca.SX.sym("x", len(x))
    try:
        f, g = program.symbolic.function.expand()(symbols, program.parameters)
        graph = to_graph({"x": symbols}, {"f": f, "g": g})
    except (RuntimeError, InputError):
        raise Stopped(
            "unsupported", "Pyomo takes plain arithmetic only, with no interpolant or callback."
        ) from None
    uses = Counter(graph["outputs"]["f"] + graph["outputs"]["g"])
    for name, *operands in graph["nodes"]:
        uses.update(() if name == "constant" else operands * (1 + (name in _REPEATS_OPERANDS)))
    model.shared = po.Expression(po.Any)
    values = list(x)
    for name, *operands in graph["nodes"]:
        if name not in _OPERATIONS:
            cause = f"Pyomo has no function {name}, which {_name_user(program, graph, len(values))} uses"
            raise Stopped("unsupported", f"{cause}. Restate it, or use a solver of CasADi or SciPy.")
        value = _OPERATIONS[name](*(operands if name == "constant" else [values[i] for i in operands]))
        if name != "constant" and uses[len(values)] > 1:  # named, or the writers would copy it at each use
            model.shared[len(values)] = value
            value = model.shared[len(values)]
        values.append(value)
    return values[graph["outputs"]["f"][0]], [values[i] for i in graph["outputs"]["g"]]


def _name_user(program: Program, graph: dict[str, Any], node: int) -> str:
    """Words for the first named constraint that depends on a node of the graph, or else for the objective."""
    dependents = {node}
    for place, (name, *operands) in enumerate(graph["nodes"], program.lower.size):
        if name != "constant" and not dependents.isdisjoint(operands):
            dependents.add(place)
    for name, rows in program.constraints.items():
        if not dependents.isdisjoint(graph["outputs"]["g"][rows]):
            return f"constraint '{name}'"
    return "a constraint" if dependents.isdisjoint(graph["outputs"]["f"]) else "the objective"
