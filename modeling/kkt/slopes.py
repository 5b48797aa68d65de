"""A program around one point: its values, its derivatives, and the sizes of its variables."""

from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from orbitbench.modeling.expressions.compiled import Buffered, function_of
from orbitbench.modeling.kkt.sizes import magnitude, variable_sizes
from orbitbench.modeling.program import Program, Symbolic, Vector

STEP = 0.1  # to the neighbors, as a share of each variable's size
LARGE_LINEAR = 2000


class Slopes:
    """The objective's gradient, and the Jacobian as `entries` at `rows` and `columns`."""

    def __init__(self, program: Program, x: Vector, sizes: Vector | None = None) -> None:
        self.program, self.x = program, x
        self.sizes = variable_sizes(program, x) if sizes is None else sizes
        if x.size > LARGE_LINEAR and program.body.objectives == 1 and program.kind == "linear":
            self._from_matrices()  # differentiation is quadratic where a long row meets a long column
        else:
            self._from_graph()
        self.steepness = magnitude(self.entries)

    def _from_graph(self) -> None:
        body = self.program.symbolic
        if "slopes" not in body.cache:
            body.cache["slopes"] = _compile(body)
        function, self.rows, self.columns = body.cache["slopes"]
        self.f, self.gradient, self.g, self.entries = map(np.array, function(self.x, self.program.parameters))

    def _from_matrices(self) -> None:
        from orbitbench.modeling.expressions.affine import linear_form  # SciPy is slow to import

        form = linear_form(self.program)
        matrix = form.matrix.tocoo()
        self.f, self.g = self.program.evaluate(self.x)
        self.gradient, self.entries, self.rows, self.columns = form.cost, matrix.data, matrix.row, matrix.col

    def by_row(self, terms: Vector) -> Vector:
        return np.bincount(self.rows, terms, self.g.size).astype(float, copy=False)

    def by_column(self, terms: Vector) -> Vector:
        return np.bincount(self.columns, terms, self.x.size).astype(float, copy=False)

    @cached_property
    def reach(self) -> Vector:
        """How far each row moves when its variables move by their own sizes."""
        return self.by_row(self.steepness * self.sizes[self.columns])

    def moved(self, step: Vector) -> "Slopes":
        """The same a step away, within the bounds."""
        point = np.minimum(np.maximum(self.x + step, self.program.lower), self.program.upper)
        return Slopes(self.program, point, self.sizes)

    @cached_property
    def neighbors(self) -> tuple["Slopes", "Slopes"]:
        """A step to either side, along a fixed direction that no model is likely to be flat in."""
        step = STEP * self.sizes * np.cos(2.4 * np.arange(self.x.size))
        return self.moved(step), self.moved(-step)


def _compile(body: Symbolic) -> tuple[Buffered, NDArray[np.intp], NDArray[np.intp]]:
    x, p = ca.MX.sym("x", body.x.numel()), ca.MX.sym("p", body.p.numel())
    if body.objectives == 1:
        f, gradient = function_of(body, "grad_f")(x, p)
    else:
        f, gradient = function_of(body, "values")(x, p)[0], ca.MX(x.numel(), 1)
    g, jacobian = function_of(body, "jac_g")(x, p)
    function = ca.Function("slopes", [x, p], [*map(ca.densify, (f, gradient, g)), jacobian])
    rows, columns = (np.array(index, np.intp) for index in jacobian.sparsity().get_triplet())
    return Buffered(function), rows, columns
