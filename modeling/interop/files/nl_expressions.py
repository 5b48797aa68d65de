"""Records the expressions of an .nl file, which stand in prefix order, by Gay's (2005) operation codes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import pairwise

import casadi as ca

from orbitbench.modeling.expressions.tape import Tape
from orbitbench.modeling.interop.files.nl_source import CUT_OFF, Source
from orbitbench.modeling.interop.files.statement import Malformed, quoted

UNARY = {
    13: ca.OP_FLOOR, 14: ca.OP_CEIL, 15: ca.OP_FABS, 16: ca.OP_NEG, 34: ca.OP_NOT, 37: ca.OP_TANH,
    38: ca.OP_TAN, 39: ca.OP_SQRT, 40: ca.OP_SINH, 41: ca.OP_SIN, 43: ca.OP_LOG, 44: ca.OP_EXP,
    45: ca.OP_COSH, 46: ca.OP_COS, 47: ca.OP_ATANH, 49: ca.OP_ATAN, 50: ca.OP_ASINH, 51: ca.OP_ASIN,
    52: ca.OP_ACOSH, 53: ca.OP_ACOS, 77: ca.OP_SQ,
}  # fmt: skip
BINARY = {
    0: ca.OP_ADD, 1: ca.OP_SUB, 2: ca.OP_MUL, 3: ca.OP_DIV, 4: ca.OP_FMOD, 5: ca.OP_POW, 20: ca.OP_OR,
    21: ca.OP_AND, 22: ca.OP_LT, 23: ca.OP_LE, 24: ca.OP_EQ, 30: ca.OP_NE, 48: ca.OP_ATAN2, 76: ca.OP_POW,
    78: ca.OP_POW,
}  # fmt: skip
FOLDED = {11: ca.OP_FMIN, 12: ca.OP_FMAX, 70: ca.OP_AND, 71: ca.OP_OR}  # over a list of operands
PIECEWISE_LINEAR = 64
REFUSED = {
    56: "precision", 57: "round", 58: "trunc", 60: "numberof", 61: "numberof", 62: "atleast", 63: "atmost",
    65: "an if on text", 66: "exactly", 67: "atleast", 68: "atmost", 69: "exactly", 74: "alldiff",
    75: "alldiff",
}  # fmt: skip
LIST = -1  # in place of an operation's number of operands, where the file gives it


@dataclass
class _Pending:
    """An operation whose operands are being read."""

    apply: Callable[..., int]
    count: int
    operands: list[int] = field(default_factory=list)


class Expressions:
    """The tape of one file.

    Attributes:
        tape: What has been recorded.
        variables: The node of each variable, and after them that of each defined variable that has been read.
        constants: The value of each node that is a number.
    """

    def __init__(self, source: Source, variables: int) -> None:
        self.tape = tape = Tape()
        self.variables = {place: tape.leaf() for place in range(variables)}
        self.constants: dict[int, float] = {}
        self._source = source
        self._operations: dict[int, tuple[int, Callable[..., int]]] = {
            **{code: (1, partial(tape.unary, operation)) for code, operation in UNARY.items()},
            **{code: (2, partial(tape.binary, operation)) for code, operation in BINARY.items()},
            **{code: (LIST, partial(self._fold, operation)) for code, operation in FOLDED.items()},
            6: (2, lambda a, b: self._positive_part(tape.binary(ca.OP_SUB, a, b))),  # a less b
            28: (2, lambda a, b: tape.binary(ca.OP_LE, b, a)),  # a >= b
            29: (2, lambda a, b: tape.binary(ca.OP_LT, b, a)),  # a > b
            35: (3, self._if),
            42: (1, lambda a: tape.weighted_sum([1 / math.log(10)], [tape.unary(ca.OP_LOG, a)])),  # log10
            54: (LIST, self._sum),
            55: (2, self._whole_quotient),
            59: (LIST, self._sum),  # the count of true conditions
            72: (3, self._if),  # a implies b, else c
            73: (2, self._if_and_only_if),
        }

    def read(self) -> int:
        """The node of the expression that comes next. It may be nested deeper than Python can recurse."""
        pending: list[_Pending] = []
        while True:
            letter = self._source.letter()
            if letter == "o":
                pending.append(self._operation())
                continue
            node = self._variable() if letter == "v" else self._constant(self._number(letter))
            while pending:
                innermost = pending[-1]
                innermost.operands.append(node)
                if len(innermost.operands) < innermost.count:
                    break
                node = pending.pop().apply(*innermost.operands)
            else:
                return node

    def node_of(self, variable: int) -> int:
        """The node of a variable or a defined variable, by its number in the file."""
        if variable not in self.variables:
            raise Malformed(f"variable {variable} is neither declared nor defined before its use.")
        return self.variables[variable]

    def _variable(self) -> int:
        return self.node_of(*self._source.rest("i"))

    def _number(self, letter: str) -> float:
        if letter in ("f", "h"):
            raise Malformed("the model calls an imported function, which orbitbench cannot evaluate.")
        if letter not in ("n", "l", "s"):
            raise Malformed(f"{quoted(letter)} starts no part of an expression." if letter else CUT_OFF)
        return float(*self._source.rest({"n": "d", "l": "i", "s": "h"}[letter]))

    def _constant(self, value: float) -> int:
        node = self.tape.constant(value)
        self.constants[node] = value
        return node

    def _operation(self) -> _Pending:
        (code,) = self._source.rest("i")
        if code == PIECEWISE_LINEAR:
            numbers = [self._number(self._source.letter()) for _ in range(2 * self._count() - 1)]
            return _Pending(partial(self._piecewise_linear, numbers[::2], numbers[1::2]), 1)
        if code in REFUSED:
            raise Malformed(f"the model uses {REFUSED[code]}, which orbitbench cannot solve.")
        if code not in self._operations:
            raise Malformed(f"{code} is the code of no operation.")
        count, apply = self._operations[code]
        return _Pending(apply, self._count() if count == LIST else count)

    def _count(self) -> int:
        (count,) = self._source.record("i")
        if count < 1:
            raise Malformed(f"an operation cannot have {count} operands.")
        return count

    def _sum(self, *terms: int) -> int:
        return self.tape.weighted_sum([1.0] * len(terms), list(terms))

    def _fold(self, operation: int, *operands: int) -> int:
        return reduce(partial(self.tape.binary, operation), operands)

    def _if(self, condition: int, then: int, otherwise: int) -> int:
        tape = self.tape
        first = tape.binary(ca.OP_IF_ELSE_ZERO, condition, then)
        second = tape.binary(ca.OP_IF_ELSE_ZERO, tape.unary(ca.OP_NOT, condition), otherwise)
        return tape.binary(ca.OP_ADD, first, second)

    def _if_and_only_if(self, a: int, b: int) -> int:
        tape = self.tape
        return tape.binary(ca.OP_EQ, tape.unary(ca.OP_NOT, a), tape.unary(ca.OP_NOT, b))

    def _positive_part(self, node: int) -> int:
        return self.tape.binary(ca.OP_FMAX, node, self._constant(0.0))

    def _whole_quotient(self, a: int, b: int) -> int:
        tape = self.tape
        quotient = tape.binary(ca.OP_DIV, a, b)
        size = tape.unary(ca.OP_FLOOR, tape.unary(ca.OP_FABS, quotient))
        return tape.binary(ca.OP_COPYSIGN, size, quotient)

    def _piecewise_linear(self, slopes: list[float], breaks: list[float], argument: int) -> int:
        """The function with these slopes that is zero at zero. As absolute values, a convex one is conic."""
        tape = self.tape
        bends = [(after - before) / 2 for before, after in pairwise(slopes)]
        distances = [
            tape.unary(ca.OP_FABS, tape.binary(ca.OP_SUB, argument, self._constant(at))) for at in breaks
        ]
        at_zero = sum(bend * abs(at) for bend, at in zip(bends, breaks, strict=True))
        weights = [(slopes[0] + slopes[-1]) / 2, *bends, -at_zero]
        return tape.weighted_sum(weights, [argument, *distances, self._constant(1.0)])
