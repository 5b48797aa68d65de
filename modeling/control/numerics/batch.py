"""Evaluates CasADi expressions at many points in few compiled calls."""

from itertools import accumulate, pairwise
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.modeling.program import Vector

CHUNK = 32  # points in one compiled call: more would cost small batches more than it saves large ones
FEW = 2  # points, which are evaluated one by one


class _Runner:
    """A function at so many points, with the arrays that it reads and writes: a row a point."""

    def __init__(self, function: ca.Function, count: int) -> None:
        self.points = np.zeros((count, function.nnz_in(0)))
        self.nonzeros = np.zeros((count, function.nnz_out(0)))
        self._buffer, self.run = (function.map(count) if count > 1 else function).buffer()
        self._buffer.set_arg(0, self.points.data)
        self._buffer.set_res(0, self.nonzeros.data)


class Batch:
    """An expression as a function of columns of symbols. An argument has a row a point, or one for all."""

    def __init__(self, inputs: list[ca.SX], output: ca.SX) -> None:
        edges = [0, *accumulate(symbols.numel() for symbols in inputs)]
        self._columns = [slice(*pair) for pair in pairwise(edges)]
        self._width = edges[-1]
        self._function = ca.Function("batch", [ca.vertcat(*inputs)], [output])
        self._shape = output.shape
        self._entries = np.array(output.sparsity().find(), int)
        self._runners: dict[int, _Runner] = {}

    def __call__(self, *arguments: Vector) -> Vector:
        """The matrix at each point, in an array of shape (points, rows, columns)."""
        count = max([len(argument) for argument in arguments if argument.ndim == 2], default=1)
        chunk = 1 if count <= FEW else CHUNK
        rows, columns = self._shape
        points = np.zeros((count + -count % chunk, self._width))
        for place, argument in zip(self._columns, arguments, strict=True):
            points[:count, place] = argument
        nonzeros = self._evaluate(points, chunk)[:count]
        dense = nonzeros
        if self._entries.size < rows * columns:
            dense = np.zeros((count, rows * columns))
            dense[:, self._entries] = nonzeros
        return dense.reshape(count, columns, rows).swapaxes(1, 2)

    def _evaluate(self, points: Vector, chunk: int) -> Vector:
        nonzeros = np.empty((len(points), self._entries.size))
        if nonzeros.size:
            # A runner is taken out while in use, so that no two threads share it.
            runner = self._runners.pop(chunk, None) or _Runner(self._function, chunk)
            for first in range(0, len(points), chunk):
                runner.points[:] = points[first : first + chunk]
                runner.run()
                nonzeros[first : first + chunk] = runner.nonzeros
            self._runners[chunk] = runner
        return nonzeros

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_runners": {}}
