"""Evaluates CasADi expressions at many points in one compiled call."""

import casadi as ca
import numpy as np

from orbitbench.modeling.program import Vector


class Batch:
    """An expression as a function of columns of symbols. Each argument has one row a point, or one for all."""

    def __init__(self, inputs: list[ca.SX], output: ca.SX) -> None:
        self._edges = np.cumsum([0, *(symbols.numel() for symbols in inputs)])
        self._function = ca.Function("batch", [ca.vertcat(*inputs)], [output])
        self._shape = output.shape
        self._entries = tuple(np.array(index, int) for index in output.sparsity().get_triplet())

    def __call__(self, *arguments: Vector) -> Vector:
        """The matrix at each point, in an array of shape (points, rows, columns)."""
        count = max((len(argument) for argument in arguments if argument.ndim == 2), default=1)
        points = np.empty((count, self._edges[-1]))
        for start, stop, argument in zip(self._edges, self._edges[1:], arguments, strict=False):
            points[:, start:stop] = argument
        nonzeros = np.empty((count, self._entries[0].size))
        if nonzeros.size:
            buffer, run = self._function.map(count).buffer()
            buffer.set_arg(0, memoryview(points))
            buffer.set_res(0, memoryview(nonzeros))
            run()
        matrices = np.zeros((count, *self._shape))
        matrices[:, self._entries[0], self._entries[1]] = nonzeros
        return matrices
