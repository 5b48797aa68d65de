"""A CVXPY problem as a program, through CVXPY's own reduction to cones, and the way back for its values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import casadi as ca
import cvxpy as cp
import numpy as np
from cvxpy.constraints import SOC, Equality, ExpCone, Inequality, NonNeg, Zero
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from scipy import sparse

from orbitbench.modeling.declaring.symbols import Shape, uneven_guess, whole_bounds
from orbitbench.modeling.errors import InputError, Residual, suggest
from orbitbench.modeling.expressions.quadratic import Quadratic, QuadraticRows, to_casadi
from orbitbench.modeling.named.layout import Layout, Parts
from orbitbench.modeling.named.named_program import NamedProgram, Restated
from orbitbench.modeling.program import DeclaredGuess, Program, Symbolic, Vector

TOLERANCE = 1e-6  # of a constraint as CVXPY evaluates it, over the larger of 1 and its sides
LEAST_POSITIVE = 1e-12  # of the arguments of a logarithm
PartList = list[tuple[str, Shape, None]]


class _Cones(ConicSolver):
    """Tells CVXPY which cones to reduce a problem to. It never solves."""

    MIP_CAPABLE = BOUNDED_VARIABLES = True
    SUPPORTED_CONSTRAINTS = MI_SUPPORTED_CONSTRAINTS = [Zero, NonNeg, SOC, ExpCone]
    EXP_CONE_ORDER = [0, 1, 2]

    def name(self) -> str:
        return "ORBITBENCH"

    def import_solver(self) -> None:
        pass

    def supports_quad_obj(self) -> bool:
        return True

    def solve_via_data(self, *arguments: Any, **options: Any) -> None:
        raise NotImplementedError

    def cite(self, data: Any) -> str:
        return ""


def from_cvxpy(problem: Any, overrides: Mapping[str, Any] | None = None) -> NamedProgram:
    """The problem as it now stands. `overrides` are values for its parameters, by their names."""
    parameters = _parameter_values(problem, overrides or {})
    if not problem.variables():
        raise InputError("The CVXPY problem has no variable.")
    if not problem.is_dcp():
        raise InputError(
            "The CVXPY problem breaks the rules of DCP. State it as an ob.Model, which need not."
        )
    fresh = cp.Problem(problem.objective, problem.constraints)  # the user's own keeps its cache
    with _assign_temporarily(parameters), np.errstate(all="ignore"):
        try:
            data, chain, inverse = fresh.get_problem_data(_Cones(), ignore_dpp=True)
        except cp.error.SolverError:
            raise InputError(
                "The CVXPY problem needs a semidefinite or a power cone, which orbitbench cannot solve."
            ) from None
    reduced = _Reduced(problem, parameters, data, chain, inverse)
    program, layout = reduced.program()
    return NamedProgram("cvxpy", program, layout, reduced.load, reduced.restate)


@dataclass(eq=False)
class _Reduced:
    """Minimize x P x / 2 + c x with b - A x in the cones, as `data` has it, and the chain that led there."""

    problem: Any
    parameters: list[tuple[Any, Any]]
    data: dict[str, Any]
    chain: Any
    inverse: list[Any]

    def __post_init__(self) -> None:
        self.stuffed, self.cones = self.data["param_prob"], self.data["dims"]
        self.size = self.data["c"].size
        self.maximize = isinstance(self.problem.objective, cp.Maximize)
        self.row_parts, self.row_signs = self._linear_parts()

    def program(self) -> tuple[Program, Layout]:
        rows = self._linear_rows()
        is_equation = np.arange(self.row_signs.size) < self.cones.zero
        sides = self.row_signs * self.data["b"][: self.row_signs.size]
        least = np.where(is_equation | (self.row_signs < 0), sides, -np.inf)
        most = np.where(is_equation | (self.row_signs > 0), sides, np.inf)
        lower, upper, integer, variables = self._variables()
        constraints = list(self.row_parts)
        body: Symbolic = Quadratic(rows)
        if self.cones.soc or self.cones.exp:
            body, cones, positive = self._with_cones(rows)
            least = np.r_[least, np.full(cones, -np.inf), np.zeros(positive)]
            most = np.r_[most, np.zeros(cones + positive)]
            lower = np.r_[lower, np.full(positive, LEAST_POSITIVE)]
            upper = np.r_[upper, np.full(positive, np.inf)]
            integer = np.r_[integer, np.zeros(positive, bool)]
            constraints.append(("cones", (cones + positive,), None))
            variables += [("auxiliary positives", (positive,), None)] if positive else []
        layout = Layout(Parts.of(variables), Parts.of(constraints), Parts())
        guess = self._guess(layout.variables, lower, upper, integer)
        program = Program(
            body,
            lower,
            upper,
            guess.adjusted,
            integer,
            least,
            most,
            variables=layout.variables.slices(),
            constraints=layout.constraints.slices(),
            maximize=self.maximize,
            declared=guess,
        )
        return program, layout

    def _linear_parts(self) -> tuple[PartList, Vector]:
        """The linear constraints by name, and -1 for each row whose numbers the user wrote on the left."""
        own = {each.id: (number, each) for number, each in enumerate(self.problem.constraints, 1)}
        parts: PartList = []
        signs = [np.empty(0)]
        for each in self.stuffed.constraints:
            if isinstance(each, Zero | NonNeg):
                number, written = own.get(each.id, (None, None))
                is_flipped = isinstance(written, Equality | Inequality) and written.args[0].is_constant()
                name = f"constraint {number}" if number else f"auxiliary {len(parts) + 1}"
                parts.append((name, _shape(each if written is None else written, each.size), None))
                signs.append(np.full(each.size, -1.0 if is_flipped else 1.0))
        return parts, np.concatenate(signs)

    def _linear_rows(self) -> QuadraticRows:
        matrix = sparse.csr_array(self.data["A"])[: self.row_signs.size] * self.row_signs[:, None]
        linear = sparse.vstack([sparse.csr_array(self.data["c"][None]), matrix])
        constant = np.zeros(linear.shape[0])
        constant[0] = float(self.inverse[-1]["offset"])
        form = sparse.coo_array(self.data.get("P", (self.size, self.size)))
        products = np.c_[0 * form.row, form.row, form.col, form.data / 2]
        return QuadraticRows.of_terms(linear, constant, products)

    def _with_cones(self, rows: QuadraticRows) -> tuple[Symbolic, int, int]:
        """The body with a row for each cone. Also returns their number, and that of the variables added.

        An exponential cone y exp(x / y) <= z whose y varies is well behaved only as x <= y log(z / y), in
        two new variables that their bounds keep positive.
        """
        x = ca.SX.sym("x", self.size)
        matrix = sparse.csr_array(self.data["A"])[self.row_signs.size :]
        entries = ca.densify(self.data["b"][self.row_signs.size :] - to_casadi(matrix) @ x)
        sizes = [*self.cones.soc, *[3] * self.cones.exp]
        pieces = ca.vertsplit(entries, np.r_[0, np.cumsum(sizes)].tolist())
        cones = [ca.norm_2(piece[1:, 0]) - piece[0] for piece in pieces[: len(self.cones.soc)]]
        positives, links = [], []
        for piece in pieces[len(self.cones.soc) :]:
            exponent, scale, limit = ca.vertsplit(piece)
            if scale.is_constant() and float(scale) > 0:
                cones.append(scale * ca.exp(exponent / scale) - limit)
                continue
            y, z = ca.SX.sym("y"), ca.SX.sym("z")
            positives += [y, z]
            links += [y - scale, z - limit]
            cones.append(exponent - y * ca.log(z / y))
        functions = rows.expression(x)
        g = ca.vertcat(functions[1:, 0], *cones, *links)
        return Symbolic(ca.vertcat(x, *positives), ca.SX(0, 1), functions[0], g), len(cones), len(positives)

    def _variables(self) -> tuple[Vector, Vector, Any, PartList]:
        """The bounds, which entries are whole, and the parts: under the user's names, or as auxiliary."""
        lower, upper = (
            np.full(self.size, default) if self.data.get(key) is None else np.array(self.data[key], float)
            for key, default in (("lower_bounds", -np.inf), ("upper_bounds", np.inf))
        )
        binary = np.ravel(self.stuffed.x.boolean_idx or []).astype(int)
        whole = np.ravel(self.stuffed.x.integer_idx or []).astype(int)
        lower[binary], upper[binary] = lower[binary].clip(min=0), upper[binary].clip(max=1)
        integer = np.isin(np.arange(self.size), np.r_[binary, whole])
        own = {variable.id: variable for variable in self.problem.variables()}
        parts: dict[str, Shape] = {}
        for each in sorted(self.stuffed.variables, key=lambda each: self.stuffed.var_id_to_col[each.id]):
            written = own.get(each.id)
            name = f"auxiliary {len(parts) + 1}" if written is None else written.name()
            if written is not None and written.size != each.size:  # as a symmetric matrix is
                name += " (packed)"
            parts[f"{name} {each.id}" if name in parts else name] = _shape(each, each.size)
        return *whole_bounds(lower, upper, integer), integer, [(*part, None) for part in parts.items()]

    def _guess(self, parts: Parts, lower: Vector, upper: Vector, integer: Any) -> DeclaredGuess:
        typed, adjusted = np.zeros(lower.size), uneven_guess(lower, upper, integer)
        for variable in self.problem.variables():
            part = parts.get(variable.name())
            if part and variable.value is not None and (values := part.flat(variable.value)) is not None:
                typed[part.place] = adjusted[part.place] = values
        return DeclaredGuess(typed, adjusted.clip(lower, upper))

    def _solution(self, x: Vector, duals: Vector | None) -> Any:
        """CVXPY's solution of the user's problem, at this point of the reduced one."""
        multipliers = np.zeros(self.data["b"].size)
        if duals is not None:
            count = self.row_signs.size
            multipliers[:count] = duals[:count] * self.row_signs * (1.0 if self.maximize else -1.0)
        reply = {"status": cp.OPTIMAL, "value": 0.0, "primal": x[: self.size]}
        reply |= {"eq_dual": multipliers[: self.cones.zero], "ineq_dual": multipliers[self.cones.zero :]}
        return self.chain.invert(reply, self.inverse)

    def load(self, x: Vector, duals: Vector | None, bound_duals: Vector | None) -> None:
        """Put the point into the user's variables, and the duals into the plain constraints."""
        solution = self._solution(x, duals)
        with _assign_temporarily(self.parameters):
            self.problem.unpack(solution)
        for constraint in self.problem.constraints:
            if duals is None or not isinstance(constraint, Equality | Inequality | Zero | NonNeg):
                for dual in constraint.dual_variables:
                    dual.save_value(None)

    def restate(self, x: Vector) -> Restated:
        """The objective and the worst violation, as CVXPY evaluates the user's own expressions."""
        point = self._solution(x, None).primal_vars
        values = [(variable, point[variable.id]) for variable in self.problem.variables()]
        with _assign_temporarily([*self.parameters, *values]), np.errstate(all="ignore"):
            violations = [_relative_violation(constraint) for constraint in self.problem.constraints]
            objective = float(self.problem.objective.value)
        worst = float(np.max(violations, initial=0.0))
        return Restated(objective, [Residual("constraints in CVXPY", worst, TOLERANCE)])


def _shape(item: Any, size: int) -> Shape:
    return tuple(item.shape) if item.size == size and len(item.shape) <= 2 else (size,)


def _relative_violation(constraint: Any) -> float:
    """Over the size of the constraint's sides, or of its variables where those cancel."""
    parts = [*constraint.args, *constraint.variables()]
    values = [part.value.data if sparse.issparse(part.value) else part.value for part in parts]
    size = max(np.max(np.abs(value), initial=1.0) for value in values)
    return float(np.max(constraint.violation(), initial=0.0) / size)


def _parameter_values(problem: Any, overrides: Mapping[str, Any]) -> list[tuple[Any, Any]]:
    known = {parameter.name(): parameter for parameter in problem.parameters()}
    values = {parameter.id: parameter.value for parameter in problem.parameters()}
    for name, value in overrides.items():
        if name not in known:
            raise InputError(f"The model has no parameter '{name}'. {suggest(str(name), known)}")
        parameter, earlier = known[name], known[name].value
        try:
            parameter.value = np.asarray(value, float)  # CVXPY checks the shape and the sign
        except (TypeError, ValueError) as error:
            raise InputError(f"The value of parameter '{name}' does not fit: {error}") from None
        values[parameter.id] = parameter.value
        parameter.save_value(earlier)
    for parameter in problem.parameters():
        if values[parameter.id] is None:
            raise InputError(f"Parameter '{parameter.name()}' has no value. Give it one, or override it.")
    return [(parameter, values[parameter.id]) for parameter in problem.parameters()]


@contextmanager
def _assign_temporarily(values: list[tuple[Any, Any]]) -> Iterator[None]:
    """Give these variables or parameters these values for a while."""
    earlier = [(leaf, leaf.value) for leaf, _ in values]
    try:
        for leaf, value in values:
            leaf.save_value(value)
        yield
    finally:
        for leaf, value in earlier:
            leaf.save_value(value)
