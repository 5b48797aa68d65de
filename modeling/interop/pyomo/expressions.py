"""Records Pyomo expressions on a tape. Whatever holds no free variable becomes a number on the way."""

from collections.abc import Callable, Sequence
from functools import reduce
from math import isnan, log
from typing import Any

import casadi as ca
from pyomo.core import expr as pe
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.relational_expr import NotEqualExpression

from orbitbench.modeling.expressions.tape import Tape

Term = int | float  # an int is a node of the tape, and a float is a constant

_NAMED = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil"
_FUNCTIONS = {name: getattr(ca, f"OP_{name.upper()}") for name in _NAMED.split()} | {"abs": ca.OP_FABS}
_FOLDS = {
    pe.ProductExpression: ca.OP_MUL,
    pe.DivisionExpression: ca.OP_DIV,
    pe.PowExpression: ca.OP_POW,
    pe.EqualityExpression: ca.OP_EQ,
    NotEqualExpression: ca.OP_NE,
    MaxExpression: ca.OP_FMAX,
    MinExpression: ca.OP_FMIN,
}
_VARIABLES = {VarData, ScalarVar}


class Untranslatable(Exception):
    """The cause and the cure, as words to follow the name of the component."""


class Recorder:
    """`variables` holds the free variables met so far, and `known` the term of each object, both by id."""

    def __init__(self) -> None:
        self.tape = Tape()
        self.variables: dict[int, Any] = {}
        self.known: dict[int, Term] = {}
        self._roots: list[Any] = []  # kept alive, or a later expression could take over an id
        self._rules: dict[type, Callable[[Any, list[Term]], Term]] = {}

    def record(self, root: Any) -> Term:
        """The term of a Pyomo expression.

        The walk has no recursion, as a chain may be thousands deep, and visits what is shared once.
        """
        self._roots.append(root)
        known = self.known
        node, pending = None, iter((root,))
        operands: list[Term] = []
        stack: list[Any] = []
        while True:
            for child in pending:
                term = known.get(id(child))
                if term is None:
                    term = self._simple(child)
                if term is None:
                    stack.append((node, pending, operands))
                    node, pending, operands = child, iter(_children(child)), []
                    break
                operands.append(term)
            else:
                if node is None:
                    return operands[0]
                term = known[id(node)] = self._combine(node, operands)
                node, pending, operands = stack.pop()
                operands.append(term)

    def node(self, term: Term) -> int:
        """A term's node on the tape. A constant gets one."""
        return term if isinstance(term, int) else self.tape.constant(term)

    def _simple(self, leaf: Any) -> Term | None:
        """The term of a leaf or a linear sum; None for anything that must be walked."""
        kind = leaf.__class__
        if kind is pe.LinearExpression:
            term = self.known[id(leaf)] = self._linear(leaf.args)
            return term
        if kind in _VARIABLES:
            return self._variable(leaf)
        if kind in pe.native_types:
            return _number(leaf)
        if leaf.is_expression_type():
            return None
        if leaf.is_indexed():
            raise Untranslatable(f"uses all of '{leaf.name}' where one entry is needed. Give an index.")
        return self._variable(leaf) if leaf.is_variable_type() else _number(leaf)

    def _variable(self, variable: Any) -> Term:
        key = id(variable)
        if variable.fixed:
            self.known[key] = _number(variable)
        else:
            self.variables[key], self.known[key] = variable, self.tape.leaf()
        return self.known[key]

    def _linear(self, parts: Sequence[Any]) -> Term:
        """The term of a linear sum. Most of a large model passes through here."""
        known, weights, terms = self.known, [], []
        for part in parts:
            weight = 1.0
            if part.__class__ is pe.MonomialTermExpression:
                weight, part = part.args
                weight = _number(weight) if weight.__class__ in pe.native_types else self.record(weight)
            term = known.get(id(part))
            if term is None:
                term = self._variable(part) if part.__class__ in _VARIABLES else self.record(part)
            if weight:
                weights.append(weight)
                terms.append(term)
        return self._sum(weights, terms)

    def _sum(self, weights: list[float], terms: list[Term]) -> Term:
        if float not in map(type, terms):
            return self.tape.weighted_sum(weights, terms) if terms else 0.0  # type: ignore[arg-type]
        pairs = list(zip(weights, terms, strict=True))
        constant = _number(sum(weight * term for weight, term in pairs if type(term) is float))
        free = [(weight, term) for weight, term in pairs if type(term) is int]
        if not free:
            return constant
        free.append((constant, self.tape.constant(1.0)))
        return self.tape.weighted_sum(*map(list, zip(*free, strict=True)))

    def _combine(self, node: Any, operands: list[Term]) -> Term:
        """The term of an operation, from those of its operands."""
        rule = self._rules.get(node.__class__)
        if rule is None:
            rule = self._rules[node.__class__] = self._rule(node)
        if int in map(type, operands) or rule is _same:
            return rule(node, operands)
        try:
            if isinstance(node, pe.Expr_ifExpression):
                return operands[0]  # `_children` has chosen the branch
            return _number(node._apply_operation(operands))
        except (ArithmeticError, ValueError) as error:
            raise Untranslatable(
                f"holds {node!s:.60}, which has no value ({error}). Mend its data."
            ) from None

    def _rule(self, node: Any) -> Callable[[Any, list[Term]], Term]:
        """How operations of this node's class are recorded."""
        if node.is_named_expression_type():
            return _same
        if isinstance(node, pe.SumExpression):
            return lambda _, terms: self._sum([1.0] * len(terms), terms)
        if isinstance(node, pe.NegationExpression):
            return lambda _, terms: self.tape.unary(ca.OP_NEG, self.node(terms[0]))
        if isinstance(node, pe.UnaryFunctionExpression):
            return self._function
        if isinstance(node, pe.InequalityExpression | pe.RangedExpression):
            return self._inequality
        if isinstance(node, pe.Expr_ifExpression):
            return self._choice
        for kind, code in _FOLDS.items():
            if isinstance(node, kind):
                return lambda _, terms: reduce(lambda a, b: self._binary(code, a, b), terms)
        return _refuse

    def _binary(self, code: int, first: Term, second: Term) -> int:
        return self.tape.binary(code, self.node(first), self.node(second))

    def _function(self, node: Any, terms: list[Term]) -> Term:
        name, operand = node.getname(), self.node(terms[0])
        if name == "log10":
            return self._binary(ca.OP_DIV, self.tape.unary(ca.OP_LOG, operand), log(10))
        return self.tape.unary(_FUNCTIONS[name], operand) if name in _FUNCTIONS else _refuse(node, terms)

    def _inequality(self, node: Any, terms: list[Term]) -> Term:
        strict = node.strict if len(terms) == 3 else [node.strict]
        sides = [self._binary(ca.OP_LT if s else ca.OP_LE, *terms[i : i + 2]) for i, s in enumerate(strict)]
        return reduce(lambda a, b: self._binary(ca.OP_AND, a, b), sides)

    def _choice(self, node: Any, terms: list[Term]) -> Term:
        if len(terms) == 1:
            return terms[0]
        condition, then, otherwise = terms
        negated = self.tape.unary(ca.OP_NOT, self.node(condition))
        first = self._binary(ca.OP_IF_ELSE_ZERO, condition, then)
        return self._binary(ca.OP_ADD, first, self._binary(ca.OP_IF_ELSE_ZERO, negated, otherwise))


def _children(node: Any) -> Sequence[Any]:
    if node.__class__ in (pe.Expr_ifExpression, pe.NPV_Expr_ifExpression):
        condition, then, otherwise = node.args
        if pe.is_fixed(condition):  # the other branch may have no value
            return [then if _number(condition) else otherwise]
    return node.args


def _same(node: Any, terms: list[Term]) -> Term:
    return terms[0]


def _refuse(node: Any, terms: list[Term]) -> Term:
    kind = "external function" if isinstance(node, pe.ExternalFunctionExpression) else "operation"
    raise Untranslatable(
        f"uses the {kind} '{node.getname()}', which has no algebraic form. Use Pyomo's own functions."
    )


def _number(leaf: Any) -> float:
    if leaf.__class__ is float and not isnan(leaf):
        return leaf
    try:
        number = float(leaf if leaf.__class__ in pe.native_types else leaf(exception=False))
    except (TypeError, ValueError, OverflowError):
        number = float("nan")
    if isnan(number):
        name = f"'{leaf.name}'" if hasattr(leaf, "parent_block") else f"{leaf!s:.60}"
        raise Untranslatable(f"holds {name}, which has no real value. Give it a number.")
    return number
