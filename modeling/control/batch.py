"""Evaluates CasADi expressions at many points in few compiled calls."""

from typing import Any

import casadi as ca
import numpy as np

from orbitbench.modeling.program import Vector

CHUNK = 32


class Batch:
    """An expression as a function of columns of symbols. An argument has a row a point, or one for all."""

    def __init__(self, inputs: list[ca.SX], output: ca.SX) -> None:
        self._edges = np.cumsum([0, *(symbols.numel() for symbols in inputs)]).tolist()
        self._function = ca.Function("batch", [ca.vertcat(*inputs)], [output])
        self._shape = output.shape
        self._entries = np.array(output.sparsity().find(), int)
        self._buffers: dict[int, Any] = {}

    def __call__(self, *arguments: Vector) -> Vector:
        """The matrix at each point, in an array of shape (points, rows, columns)."""
        count = max((len(argument) for argument in arguments if argument.ndim == 2), default=1)
        chunk = 1 if count <= 2 else CHUNK
        points = np.zeros((count + -count % chunk, self._edges[-1]))
        for start, stop, argument in zip(self._edges, self._edges[1:], arguments, strict=False):
            points[:count, start:stop] = argument
        nonzeros = self._evaluate(points, chunk)[:count]
        rows, columns = self._shape
        if self._entries.size < rows * columns:
            nonzeros, sparse = np.zeros((count, rows * columns)), nonzeros
            nonzeros[:, self._entries] = sparse
        return nonzeros.reshape(count, columns, rows).swapaxes(1, 2)

    def _evaluate(self, points: Vector, chunk: int) -> Vector:
        nonzeros = np.empty((len(points), self._entries.size))
        if nonzeros.size:
            # A buffer is taken out while in use, so that no two threads share it.
            buffer, run = self._buffers.pop(chunk, None) or self._function.map(chunk).buffer()
            for first in range(0, len(points), chunk):
                buffer.set_arg(0, points[first : first + chunk].data)
                buffer.set_res(0, nonzeros[first : first + chunk].data)
                run()
            self._buffers[chunk] = buffer, run
        return nonzeros

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_buffers": {}}
