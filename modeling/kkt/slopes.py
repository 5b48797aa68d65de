"""A program around one point: its values, its derivatives, and the sizes of its variables."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from threading import get_ident
from typing import TYPE_CHECKING, NamedTuple, cast

import casadi as ca
import numpy as np

from orbitbench.modeling.expressions.compiled import Buffered, function_of
from orbitbench.modeling.expressions.triplets import Indices, Triplets, sum_by
from orbitbench.modeling.kkt.sizes import magnitude, variable_sizes
from orbitbench.modeling.program import Program, Symbolic, Vector

if TYPE_CHECKING:
    from orbitbench.modeling.expressions.affine import LinearForm
    from orbitbench.modeling.expressions.conic import ConicForm

STEP = 0.1  # to the neighbors, as a share of each variable's size
GOLDEN_ANGLE = 2.4  # its multiples have cosines without a pattern
LARGE = 2000  # variables; differentiation takes quadratic time where a long row meets a long column


class Slopes:
    """The first derivatives of a symbolic program at a point.

    Attributes:
        sizes: Of the variables.
        f: The objectives.
        gradient: Of the objective; zero if there are several.
        g: The constraints' values.
        entries: Of the Jacobian, at `rows` and `columns`.
    """

    def __init__(self, program: Program, x: Vector, sizes: Vector | None = None) -> None:
        self.program, self.x = program, x
        self.sizes = variable_sizes(program, x) if sizes is None else sizes
        self._neighbors: tuple[Slopes, Slopes] | None = None
        self._form = _matrix_form(program)
        if self._form is None:
            self._differentiate()
        else:
            self._read_matrices(self._form)

    def _differentiate(self) -> None:
        function, self.rows, self.columns = _compiled(self.program.symbolic, _first_derivatives)
        self.f, self.gradient, self.g, self.entries = map(np.array, function(self.x, self.program.parameters))

    def _read_matrices(self, form: LinearForm) -> None:
        self.rows, self.columns, self.entries, _ = form.matrix_entries
        bent = 0.0 if self.is_linear else cast("ConicForm", form).quadratic_entries.times(self.x)
        self.gradient = form.cost + bent
        self.f = np.array([(form.cost + bent / 2) @ self.x + form.offset])
        self.g = form.matrix_entries.times(self.x) + form.shift

    def by_row(self, terms: Vector) -> Vector:
        """Sums one number for each entry of the Jacobian over each row."""
        return sum_by(self.rows, terms, self.g.size)

    def by_column(self, terms: Vector) -> Vector:
        return sum_by(self.columns, terms, self.x.size)

    @cached_property
    def steepness(self) -> Vector:
        """The magnitudes of the Jacobian's entries, with 0 for what is not finite."""
        return magnitude(self.entries)

    @cached_property
    def reach(self) -> Vector:
        """How far each row moves when its variables move by their own sizes."""
        return self.by_row(self.steepness * self.sizes[self.columns])

    def moved(self, step: Vector) -> Slopes:
        """The same a step away, within the bounds."""
        point = np.minimum(np.maximum(self.x + step, self.program.lower), self.program.upper)
        return Slopes(self.program, point, self.sizes)

    @property
    def is_linear(self) -> bool:
        """Whether the slopes are the same everywhere."""
        return self.program.lifted is not None and self.program.lifted.is_linear

    @property
    def neighbors(self) -> tuple[Slopes, Slopes]:
        """A step to either side, along a fixed direction that no model is likely to be flat in."""
        # Not a cached_property, whose lock in Python 3.11 would be held while a user's function runs.
        if self._neighbors is None:
            step = STEP * self.sizes * np.cos(GOLDEN_ANGLE * np.arange(self.x.size))
            self._neighbors = self.moved(step), self.moved(-step)
        return self._neighbors

    def hessian(self, multipliers: Vector) -> Triplets:
        """Of f - multipliers @ g, with both triangles, and with 0 for what is not finite."""
        program, size = self.program, self.x.size
        if self.is_linear:
            return Triplets.zeros(size)
        if self._form is not None:
            return cast("ConicForm", self._form).quadratic_entries
        function, rows, columns = _compiled(program.symbolic, _second_derivatives)
        (values,) = function(self.x, program.parameters, -multipliers)
        return Triplets(rows, columns, np.where(np.isfinite(values), values, 0.0), (size, size))


def _matrix_form(program: Program) -> LinearForm | None:
    """The matrices of a program with linear rows and a convex quadratic objective, where they save time.

    They are a `ConicForm` unless the program is linear.
    """
    is_worthwhile = program.lower.size > LARGE or program.symbolic.matrices is not None
    if not is_worthwhile or program.body.objectives != 1 or program.lifted is None:
        return None
    if program.symbolic.matrices is not None and program.lifted.is_linear:
        return program.symbolic.matrices.linear_part
    from orbitbench.modeling.expressions.conic import conic_form  # SciPy is slow to import

    form = conic_form(program)
    return None if form is None or form.cone_sizes.size else form


class _Compiled(NamedTuple):
    """A function, and the places of the entries of its last result."""

    function: Buffered
    rows: Indices
    columns: Indices


def _compiled(body: Symbolic, build: Callable[[Symbolic], ca.Function]) -> _Compiled:
    key = build, get_ident()  # threads must not share buffers
    if key not in body.cache:
        function = build(body)
        rows, columns = function.sparsity_out(function.n_out() - 1).get_triplet()
        body.cache[key] = _Compiled(Buffered(function), np.array(rows, np.intp), np.array(columns, np.intp))
    return body.cache[key]


def _first_derivatives(body: Symbolic) -> ca.Function:
    x, p = ca.MX.sym("x", body.x.numel()), ca.MX.sym("p", body.p.numel())
    if body.objectives == 1:
        f, gradient = function_of(body, "grad_f")(x, p)
    else:
        f, gradient = function_of(body, "values")(x, p)[0], ca.MX(x.numel(), 1)
    g, jacobian = function_of(body, "jac_g")(x, p)
    return ca.Function("slopes", [x, p], [*map(ca.densify, (f, gradient, g)), jacobian])


def _second_derivatives(body: Symbolic) -> ca.Function:
    x, p = ca.MX.sym("x", body.x.numel()), ca.MX.sym("p", body.p.numel())
    weights = ca.MX.sym("weights", body.g.numel())
    try:
        hessian = ca.triu2symm(function_of(body, "hess_lag")(x, p, 1, weights))
    except RuntimeError:  # a callback may have first derivatives only
        hessian = ca.MX(x.numel(), x.numel())
    return ca.Function("curvature", [x, p, weights], [hessian])
