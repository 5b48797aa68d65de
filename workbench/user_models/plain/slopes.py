"""A program around one point: its values, its derivatives, and the sizes that these give to its parts."""

from functools import cached_property

import casadi as ca
import numpy as np

from orbitbench.modeling.program import Program, Symbolic, Vector
from orbitbench.solvers.compiled import Buffered, function_of

SMALL = 1e-3  # a model or a box under this size is taken to be in small units
STEP = 0.1  # to the neighbors, as a share of each variable's size
LARGE_LINEAR = 2000


class Slopes:
    """The objective's gradient, and the Jacobian as `entries` at `rows` and `columns`."""

    def __init__(self, program: Program, x: Vector) -> None:
        self.program, self.x = program, x
        if x.size > LARGE_LINEAR and program.body.objectives == 1 and program.kind == "linear":
            self._from_matrices()  # differentiation is quadratic where a long row meets a long column
            return
        if "slopes" not in program.symbolic.cache:
            program.symbolic.cache["slopes"] = _compile(program.symbolic)
        objective, constraints, self.rows, self.columns = program.symbolic.cache["slopes"]
        self.f, self.gradient = (part.copy() for part in objective(x, program.parameters))
        self.g, self.entries = (part.copy() for part in constraints(x, program.parameters))

    def _from_matrices(self) -> None:
        from orbitbench.modeling.affine import linear_form  # SciPy is slow to import

        form = linear_form(self.program)
        matrix = form.matrix.tocoo()
        self.f, self.g = self.program.evaluate(self.x)
        self.gradient, self.entries, self.rows, self.columns = form.cost, matrix.data, matrix.row, matrix.col

    def by_row(self, terms: Vector) -> Vector:
        return np.bincount(self.rows, terms, self.g.size).astype(float, copy=False)

    def by_column(self, terms: Vector) -> Vector:
        return np.bincount(self.columns, terms, self.x.size).astype(float, copy=False)

    @cached_property
    def steepness(self) -> Vector:
        return magnitude(self.entries)

    @cached_property
    def limits(self) -> Vector:
        """The size of each constraint's right-hand side; of the nearer one where it has two."""
        lower, upper = self.program.constraint_lower, self.program.constraint_upper
        return magnitude(np.where(self.g - lower < upper - self.g, lower, upper))

    @cached_property
    def sizes(self) -> Vector:
        """Each variable's own magnitude, but at least its unit: 1, or less where the data are all small."""
        program, magnitudes = self.program, np.abs(self.x)
        box = np.maximum(-program.lower, program.upper)
        unit = 1.0
        if magnitudes.max() < SMALL:
            implied = magnitude(self.limits / self.by_row(self.steepness))
            data = np.r_[implied, magnitude(program.lower), magnitude(program.upper)].max()
            unit = max(data, magnitudes.max()) if 0 < data < SMALL else 1.0
        return np.maximum(magnitudes, np.where(((box > 0) & (box < SMALL)), box, unit + (1 - unit) * program.integer))

    @cached_property
    def neighbors(self) -> tuple["Slopes", "Slopes"]:
        """A step to either side, along a fixed direction that no model is likely to be flat in."""
        step = STEP * self.sizes * np.cos(2.4 * np.arange(self.x.size))
        ahead, behind = (np.clip(self.x + s, self.program.lower, self.program.upper) for s in (step, -step))
        return Slopes(self.program, ahead), Slopes(self.program, behind)


def magnitude(values: Vector) -> Vector:
    """Absolute values, with 0 for what is not finite."""
    sizes = np.abs(values)
    return np.where(sizes < np.inf, sizes, 0.0)


def _compile(body: Symbolic) -> tuple[Buffered, Buffered, Vector, Vector]:
    x, p = ca.MX.sym("x", body.x.numel()), ca.MX.sym("p", body.p.numel())
    if body.objectives == 1:
        f, gradient = function_of(body, "grad_f")(x, p)
    else:
        f, gradient = function_of(body, "values")(x, p)[0], ca.MX(x.numel(), 1)
    objective = ca.Function("objective", [x, p], [ca.densify(f), ca.densify(gradient)])
    g, jacobian = function_of(body, "jac_g")(x, p)
    constraints = ca.Function("constraints", [x, p], [ca.densify(g), jacobian])
    rows, columns = (np.array(index, np.intp) for index in jacobian.sparsity().get_triplet())
    return Buffered(objective), Buffered(constraints), rows, columns
