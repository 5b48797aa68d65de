"""Reads a program's expression graph as affine terms, products of two of them, and norms.

A zero second derivative proves nothing (floor has one), so the operations themselves are read.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray
    from scipy import sparse

    from orbitbench.modeling.expressions.affine import AffineMap
    from orbitbench.modeling.program import Symbolic, Vector

CONSTANT, AFFINE, CURVED = range(3)
SUMS = {ca.OP_ADD: (1.0, 1.0), ca.OP_SUB: (1.0, -1.0), ca.OP_NEG: (-1.0,), ca.OP_TWICE: (2.0,)}


@dataclass(frozen=True, eq=False)
class Lifted:
    """`rows`, which are (f, g), and `radicands` are affine in x and in two kinds of new symbol.

    `norms` stand for sqrt(radicands), and `products` for left * right, both affine in x.
    """

    x: Any
    p: Any
    rows: Any
    norms: Any
    radicands: Any
    products: Any
    left: Any
    right: Any

    @property
    def is_linear(self) -> bool:
        return self.norms.is_empty() and self.products.is_empty()

    def matrix(self, parameters: Vector) -> sparse.csr_array:
        """(rows, radicands, left, right) over the columns (x, norms, products, 1)."""
        return self._map(parameters)

    @cached_property
    def _map(self) -> AffineMap:
        from orbitbench.modeling.expressions.affine import AffineMap  # SciPy is slow to import

        rows = ca.vertcat(self.rows, self.radicands, self.left, self.right)
        return AffineMap(rows, ca.vertcat(self.x, self.norms, self.products), self.p)


def bent_rows(body: Symbolic) -> NDArray[np.bool_]:
    """Which rows of (f, g) have a derivative that depends on x."""
    rows = ca.densify(ca.vertcat(body.f, body.g))
    try:
        return np.array(ca.which_depends(rows, body.x, 2, True), bool).reshape(rows.numel())
    except (RuntimeError, ValueError):  # a callback without derivatives
        return np.ones(rows.numel(), bool)


def lift(body: Symbolic) -> Lifted | None:
    """The lifted form of a body, or None if it holds anything else."""
    x, p, rows = body.x, body.p, ca.vertcat(body.f, body.g)
    if isinstance(x, ca.MX):
        x, p = ca.SX.sym("x", body.x.numel()), ca.SX.sym("p", body.p.numel())
        try:
            rows = ca.vertcat(*body.function.expand()(x, p))
        except RuntimeError:  # integrators and the like have no scalar form
            return None
    p, rows = ca.vec(ca.SX(p)), ca.densify(ca.SX(rows))
    suspects = np.flatnonzero(body.bent).tolist()
    try:
        graph = _Graph(x, p, rows[suspects, 0])
        if len(suspects) < rows.numel() and _has_steps(x, p, rows):
            suspects, graph = list(range(rows.numel())), _Graph(x, p, rows)
    except _Unliftable:
        return None
    lifted = graph.lift()
    rows[suspects, 0] = lifted.rows
    return replace(lifted, rows=rows)


def _has_steps(x: Any, p: Any, rows: Any) -> bool:
    """Whether the rows hold what derivatives may not show: a rounding, a comparison or a call."""
    return not rows.is_smooth() or bool(ca.Function("tape", [x, p], [rows]).find_functions())


class _Unliftable(Exception):
    pass


class _Graph:
    """One pass over the instructions. Nodes are numbered by the instruction that makes them.

    Attributes:
        degree: Of each node: constant, affine or curved.
        inputs: The place in (x, p) of each node that is a symbol.
        numbers: The value of each node that is a number.
        outputs: The node of each row.
        sums: The terms, each with its weight, of each curved node that is a sum.
        norms: The radicand of each node that is a norm.
        products: The two factors of each node that is a product of affine nodes.
    """

    def __init__(self, x: Any, p: Any, rows: Any) -> None:
        self.x, self.p = x, p
        self.tape = ca.Function("tape", [x, p], [rows])
        self.symbols = ca.vertcat(x, p)
        self.size = self.tape.n_instructions()
        self.degree: dict[int, int] = {}
        self.inputs: dict[int, int] = {}
        self.numbers: dict[int, float] = {}
        self.outputs: dict[int, int] = {}
        self.sums: dict[int, list[tuple[int, Any]]] = {}
        self.norms: dict[int, int] = {}
        self.products: dict[int, tuple[int, int]] = {}
        self._read_instructions()

    def _read_instructions(self) -> None:
        tape, variables = self.tape, self.x.numel()
        held: dict[int, int] = {}  # CasADi reuses its registers; this is the node that each holds now
        for node in range(tape.n_instructions()):
            operation = tape.instruction_id(node)
            sources, targets = tape.instruction_input(node), tape.instruction_output(node)
            if operation == ca.OP_OUTPUT:
                self.outputs[targets[1]] = held[sources[0]]
                continue
            if operation == ca.OP_INPUT:
                is_parameter, entry = sources
                self.inputs[node] = is_parameter * variables + entry
                self.degree[node] = CONSTANT if is_parameter else AFFINE
            elif operation == ca.OP_CONST:
                self.numbers[node] = tape.instruction_constant(node)
                self.degree[node] = CONSTANT
            else:
                self.degree[node] = self._read_operation(node, operation, [held[slot] for slot in sources])
            held[targets[0]] = node

    def _read_operation(self, node: int, operation: int, operands: list[int]) -> int:
        """Enter a node among the sums, products or norms if it is curved. Returns its degree."""
        if operation == ca.OP_CALL:
            raise _Unliftable
        degrees = [self.degree[operand] for operand in operands]
        degree = max(degrees)
        if degree == CONSTANT:
            return degree
        is_multiple = operation == ca.OP_MUL and CONSTANT in degrees
        is_fraction = operation == ca.OP_DIV and degrees[1] == CONSTANT
        if operation in SUMS:
            if degree == CURVED:
                self.sums[node] = list(zip(operands, SUMS[operation], strict=True))
        elif is_multiple or is_fraction:
            if degree == CURVED:
                term, constant = operands if degrees[1] == CONSTANT else operands[::-1]
                factor = self.numbers.get(constant) or self._expression(constant)
                self.sums[node] = [(term, factor if is_multiple else 1 / factor)]
        elif operation in (ca.OP_MUL, ca.OP_SQ) and degree == AFFINE:
            self.products[node] = (operands[0], operands[-1])
            return CURVED
        elif operation in (ca.OP_FABS, ca.OP_HYPOT) and degree == AFFINE:
            self.norms[node] = self._sum_of_squares(operands)
            return CURVED
        elif operation == ca.OP_SQRT and degree == CURVED:
            self.norms[node] = operands[0]
        else:
            raise _Unliftable
        return degree

    def _sum_of_squares(self, operands: list[int]) -> int:
        """Adds nodes, past the last instruction, for the radicand that fabs and hypot leave unwritten."""
        first, total = self.size, self.size + len(operands)
        self.products.update({first + k: (operand, operand) for k, operand in enumerate(operands)})
        self.sums[total] = [(square, 1.0) for square in range(first, total)]
        self.size = total + 1
        return total

    @cached_property
    def _instructions(self) -> Any:
        return self.tape.instructions_sx()

    def _expression(self, node: int) -> Any:
        return self.symbols[self.inputs[node]] if node in self.inputs else self._instructions[node]

    def _terms(self, root: int) -> dict[int, Any]:
        """The weights of the terms that a node sums. Latest first, so a shared sum is opened once."""
        weights: dict[int, Any] = {root: 1.0}
        sums = [-root] if root in self.sums else []
        while sums:
            node = -heapq.heappop(sums)
            weight = weights.pop(node)
            for term, factor in self.sums[node]:
                if term in self.sums and term not in weights:
                    heapq.heappush(sums, -term)
                weights[term] = weights.get(term, 0.0) + weight * factor
        return weights

    def lift(self) -> Lifted:
        """The graph's rows, with a new symbol for each norm and each product."""
        norms = ca.SX.sym("norm", len(self.norms))
        products = ca.SX.sym("product", len(self.products))
        nodes = ca.vertcat(self._instructions, ca.SX.zeros(self.size - self.tape.n_instructions()))
        nodes[list(self.inputs), 0] = self.symbols[list(self.inputs.values()), 0]
        nodes[list(self.numbers), 0] = ca.DM(list(self.numbers.values()))
        nodes[[*self.norms, *self.products], 0] = ca.vertcat(norms, products)
        return Lifted(
            self.x,
            self.p,
            rows=self._add_up([self.outputs[row] for row in range(len(self.outputs))], nodes),
            norms=norms,
            radicands=self._add_up(list(self.norms.values()), nodes),
            products=products,
            left=nodes[[left for left, _ in self.products.values()], 0],
            right=nodes[[right for _, right in self.products.values()], 0],
        )

    def _add_up(self, roots: list[int], nodes: Any) -> Any:
        """A column with each root as the weighted sum of its terms, in few calls to CasADi."""
        sums = [self._terms(root) for root in roots]
        terms = [term for one in sums for term in one]
        weights = [weight for one in sums for weight in one.values()]
        owners = [number for number, one in enumerate(sums) for _ in one]
        are_numbers = all(type(weight) is float for weight in weights)
        weighted = (ca.DM(weights) if are_numbers else ca.vcat(weights)) * nodes[terms, 0]
        adding = ca.Sparsity.triplet(len(roots), len(owners), owners, range(len(owners)))
        return ca.densify(ca.DM(adding, 1.0) @ weighted)
