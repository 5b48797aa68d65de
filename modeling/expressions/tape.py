"""Builds a large CasADi expression in few calls.

A call into CasADi costs microseconds, so scalar operations are first recorded here. Those of one kind and
depth are then made together, as one operation on vectors.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate, chain
from typing import Any

import casadi as ca

_SUM = -1  # stands for a weighted sum among CasADi's operation codes
BATCH_COST = 10  # the time of one operation on vectors, in operations on scalars


class Tape:
    """Nodes are numbered as they are recorded, and operations are CasADi's `OP_` codes."""

    def __init__(self) -> None:
        self._depths: list[int] = []
        self._constants: dict[float, int] = {}
        self._batches: dict[tuple[int, int], list[Any]] = defaultdict(list)

    def leaf(self) -> int:
        """A node whose symbol is given to `build`."""
        self._depths.append(0)
        return len(self._depths) - 1

    def constant(self, value: float) -> int:
        """The node of a number. Equal numbers share one."""
        if value not in self._constants:
            self._constants[value] = self.leaf()
        return self._constants[value]

    def unary(self, operation: int, operand: int) -> int:
        """Record an operation on one node, and return the new node."""
        return self._record(operation, self._depths[operand], (operand,))

    def binary(self, operation: int, first: int, second: int) -> int:
        """Record an operation on two nodes, and return the new node."""
        return self._record(operation, max(self._depths[first], self._depths[second]), (first, second))

    def weighted_sum(self, weights: list[float], terms: list[int]) -> int:
        """Record the sum of the nodes `terms`, each times its weight, and return the new node."""
        return self._record(_SUM, max(map(self._depths.__getitem__, terms)), (weights, terms))

    def _record(self, operation: int, depth: int, operands: tuple[Any, ...]) -> int:
        node = len(self._depths)
        self._depths.append(depth + 1)
        self._batches[depth, operation].append((node, *operands))
        return node

    def build(self, leaves: Sequence[int], symbols: ca.SX) -> ca.SX:
        """The column of all nodes, given the symbol of each leaf. Take nodes from it with `pick`."""
        if len(self._batches) * BATCH_COST > len(self._depths):
            return self._build_singly(leaves, symbols)
        nodes = ca.SX.zeros(len(self._depths))
        _put(nodes, leaves, symbols)
        _put(nodes, list(self._constants.values()), ca.SX(ca.DM(list(self._constants))))
        for (_, operation), batch in sorted(self._batches.items()):
            places, *operands = zip(*batch, strict=True)
            if operation == _SUM:
                values = _sums(nodes, *operands)
            else:
                apply = ca.SX.unary if len(operands) == 1 else ca.SX.binary
                values = apply(operation, *(pick(nodes, operand) for operand in operands))
            _put(nodes, places, values)
        return nodes

    def _build_singly(self, leaves: Sequence[int], symbols: ca.SX) -> ca.SX:
        """For a long chain, whose batches are too small to pay."""
        nodes = dict(zip(leaves, ca.vertsplit(symbols), strict=True))
        nodes |= {place: ca.SX(value) for value, place in self._constants.items()}
        for (_, operation), batch in sorted(self._batches.items()):
            for place, *operands in batch:
                if operation == _SUM:
                    weights, terms = operands
                    nodes[place] = ca.dot(ca.DM(weights), ca.vcat([nodes[term] for term in terms]))
                else:
                    apply = ca.SX.unary if len(operands) == 1 else ca.SX.binary
                    nodes[place] = apply(operation, *(nodes[operand] for operand in operands))
        return ca.densify(ca.vcat([nodes[place] for place in range(len(nodes))]))


def pick(nodes: ca.SX, places: Sequence[int]) -> ca.SX:
    """These nodes of a built tape, as a column."""
    return ca.vec(nodes.get_nz(False, list(places))) if places else ca.SX(0, 1)


def _put(nodes: ca.SX, places: Sequence[int], values: ca.SX) -> None:
    if places:
        nodes.set_nz(ca.densify(values), False, list(places))


def _sums(nodes: ca.SX, weights: Sequence[list[float]], terms: Sequence[list[int]]) -> ca.SX:
    """A column of weighted sums of nodes, made in one operation."""
    products = ca.DM(list(chain.from_iterable(weights))) * pick(nodes, list(chain.from_iterable(terms)))
    starts = [0, *accumulate(map(len, terms))]
    one_sum_a_column = ca.Sparsity(starts[-1], len(terms), starts, list(range(starts[-1])))
    return ca.sum1(ca.SX(one_sum_a_column, products)).T
